//! The one rule by which a function of one random variable is averaged, and one for integrals that can afford few
//! points.
//!
//! E f(X) = ∫ f(F⁻¹(Φ(z))) φ(z) dz, where z is the *normal score* of X. The integrand is smooth and dies away like
//! φ, so the error of the trapezoid rule in z falls geometrically as its nodes come closer.

use nalgebra::DMatrix;

/// A point of a rule. The weights of a rule sum to 1.
#[derive(Clone, Copy, Debug)]
pub struct Node {
    pub value: f64,
    pub weight: f64,
}

/// The trapezoid rule over normal scores, centred on 0.
#[derive(Clone, Copy)]
pub struct NormalRule {
    pub nodes: usize,
    pub spacing: f64,
}

impl NormalRule {
    /// For an average that is taken for every observation of every draw. It reaches 6 standard deviations.
    pub const COARSE: Self = Self { nodes: 25, spacing: 0.5 };
    /// For an average that is taken for every pair of runs. Its nodes fill six vectors.
    pub const MEDIUM: Self = Self { nodes: 48, spacing: 0.25 };
    /// For an average that is taken once. It reaches 7 standard deviations, near the limit of probabilities
    /// that can be told from 1.
    pub const FINE: Self = Self { nodes: 1401, spacing: 0.01 };

    /// The scores, in increasing order, with their weights.
    pub fn nodes(self) -> Vec<Node> {
        let middle = 0.5 * (self.nodes - 1) as f64;
        let scores = (0..self.nodes).map(|node| self.spacing * (node as f64 - middle));
        let density = |score: f64| (-0.5 * score * score).exp();
        let total: f64 = scores.clone().map(density).sum();
        scores.map(|score| Node { value: score, weight: density(score) / total }).collect()
    }
}

/// The rule of so many nodes that averages the most polynomials of a standard normal exactly. They are the
/// eigenvalues of the Hermite polynomials' Jacobi matrix (Golub and Welsch, 1969).
pub fn gauss_hermite(order: usize) -> Vec<Node> {
    let beside_diagonal =
        |row: usize, column: usize| f64::from(row.abs_diff(column) == 1) * (row.max(column) as f64).sqrt();
    let eigen = DMatrix::from_fn(order, order, beside_diagonal).symmetric_eigen();
    (0..order)
        .map(|node| Node { value: eigen.eigenvalues[node], weight: eigen.eigenvectors[(0, node)].powi(2) })
        .collect()
}

/// Σ weight · f(value).
pub fn average(nodes: &[Node], function: impl Fn(f64) -> f64) -> f64 {
    nodes.iter().map(|node| node.weight * function(node.value)).sum()
}
