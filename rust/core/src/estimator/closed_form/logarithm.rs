//! The mean logarithm of a constant plus a sum of squared normals, by one integral.
//!
//! ln x = ∫₀^∞ (e⁻ᵗ − e⁻ᵗˣ) dt / t (Frullani's integral), and the mean of e⁻ᵗˣ is known in closed form. For a
//! normal vector z with the mean m and the covariance C, E exp(−u |z|²) = exp(−u mᵀ A⁻¹ m) / √det A, where
//! A = I + 2uC. If C is tridiagonal and m lies along its last axis, both follow from the pivots of A.

use crate::posterior::conjugate::ConjugateVariance;
use altdesign_base::simd::prelude::*;
use altdesign_base::special::digamma;
use nalgebra::{DMatrix, DVector};

/// The trapezoid rule in ln t: its spacing, its first node and the most nodes. Its error is about 10⁻¹¹.
const SPACING: f64 = 0.4;
const FIRST: f64 = -14.0;
const MOST_NODES: usize = 1700;
/// Nodes whose pivots are found side by side, so that they do not wait for each other.
const STRIP: usize = 4;
/// The rule ends once both exponentials are below this.
const NEGLIGIBLE: f64 = 1e-13;

/// b + |x|² + σ² χ², where x given σ² is normal with σ² times some covariance, and χ² has `further` degrees
/// of freedom.
#[derive(Clone, Copy)]
pub struct SumOfSquares {
    pub b: f64,
    pub further: usize,
    /// σ².
    pub variance: ConjugateVariance,
}

impl SumOfSquares {
    /// Its mean logarithm, where x has this `mean` and `covariance`.
    pub fn mean_logarithm_of(self, mean: DVector<f64>, covariance: DMatrix<f64>) -> f64 {
        #[simd]
        fn kernel<S: Simd>(s: S, squares: SumOfSquares, diagonal: &[f64], below: &[f64]) -> f64 {
            let mut entries = Vec::new();
            let mut couplings = vec![splat(s, 0.0)];
            for (&entry, &below) in diagonal[1..].iter().zip(below).rev() {
                entries.push(splat(s, entry));
                couplings.push(splat(s, below * below));
            }
            squares.mean_logarithm(s, &entries, &couplings)[0]
        }
        // The reflections leave the first axis alone, and turn the border onto the second.
        let mut bordered = covariance.insert_row(0, 0.0).insert_column(0, 0.0);
        bordered.view_range_mut(1.., 0).copy_from(&mean);
        let (diagonal, below) = bordered.symmetric_tridiagonalize().unpack_tridiagonal();
        dispatch!(s => kernel(s, self, diagonal.as_slice(), below.as_slice()))
    }

    /// The same in each lane, for a covariance in the form of a `Tridiagonal`. A last coupling holds |m|².
    #[simd]
    pub fn mean_logarithm<S: Simd>(self, s: S, diagonal: &[Vector<S>], couplings: &[Vector<S>]) -> Vector<S> {
        let Self { b, further, variance } = self;
        let squared_mean = couplings[diagonal.len()];
        let (mean_precision, mean_ln_variance) = match variance {
            ConjugateVariance::Known(variance) => (variance.recip(), variance.ln()),
            ConjugateVariance::InverseGamma { degrees, squares } => {
                (degrees / squares, (0.5 * squares).ln() - digamma(0.5 * degrees))
            }
        };
        // Over σ² and this, the sum has mean 1, and the integrand vanishes as t².
        let mut size = (squared_mean + b) * mean_precision + further as f64;
        for &entry in diagonal {
            size += entry;
        }
        let mut integral = splat(s, 0.0);
        let mut is_open = Mask::splat(s, true);
        let mut t = FIRST.exp();
        for _ in 0..MOST_NODES / STRIP {
            let mut rates = [size; STRIP];
            let mut nodes = [t; STRIP];
            for (rate, node) in rates.iter_mut().zip(&mut nodes) {
                *rate = splat(s, 2.0 * t) / size;
                *node = t;
                t *= SPACING.exp();
            }
            let mut determinants = [splat(s, 1.0); STRIP];
            let mut reciprocals = determinants;
            for (&entry, &coupling) in diagonal.iter().zip(couplings) {
                for node in 0..STRIP {
                    // Rounding can take a variance of 0 just below that.
                    let variance = (entry - rates[node] * coupling * reciprocals[node]).max(0.0);
                    let pivot = rates[node].mul_add(variance, 1.0);
                    determinants[node] *= pivot;
                    reciprocals[node] = pivot.recip();
                }
            }
            for node in 0..STRIP {
                let exponent = squared_mean.mul_add(reciprocals[node], b) * rates[node];
                // −2 ln of the mean of exp(−x / 2σ²) at that x, and then of the other factors.
                let mut decay = match variance {
                    ConjugateVariance::Known(variance) => exponent * variance.recip(),
                    ConjugateVariance::InverseGamma { degrees, squares } => {
                        math::ln_1p(exponent * squares.recip()) * degrees
                    }
                };
                if further > 0 {
                    decay += math::ln_1p(rates[node]) * further as f64;
                }
                let expected = math::exp((decay + math::ln(determinants[node])) * -0.5);
                let of_one = math::exp(splat(s, -nodes[node]));
                integral += is_open.select(of_one - expected, splat(s, 0.0));
                is_open &= expected.max(of_one).simd_ge(NEGLIGIBLE);
            }
            if !is_open.any_true() {
                break;
            }
        }
        integral.mul_add(SPACING, math::ln(size) + mean_ln_variance)
    }
}
