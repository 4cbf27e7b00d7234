//! A correlation as a mixture of Gaussians, Σ weight · exp(−rate · d²), each of which is a product over the
//! factors.
//!
//! Matérn's of smoothness ν is the mean of exp(−ν d² / (2 g length²)) over a gamma variable g of shape ν.

use crate::model::MeanCorrelation;
use altdesign_base::quadrature::Node;
use altdesign_base::special::ln_gamma;
use std::f64::consts::PI;

/// The trapezoid rule in the logarithm of the rate, whose error is then about 10⁻⁷, and the range of ln g
/// that it covers.
const SPACING: f64 = 0.45;
const LEAST_LN_G: f64 = -42.0;
const GREATEST_LN_G: f64 = 3.5;
/// A Gaussian whose weighted mean over the region is below this is left out.
const NEGLIGIBLE: f64 = 1e-9;

/// The rates with their weights, for a region with so many continuous `dimensions`.
pub fn gaussians(correlation: &MeanCorrelation, dimensions: usize) -> Vec<Node> {
    let lengths = &correlation.rule;
    let mut mixture: Vec<Node> = match correlation.kernel.smoothness() {
        None => lengths.iter().map(|node| Node { value: 0.5 * node.value, ..*node }).collect(),
        Some(shape) => {
            let centre = |node: &Node| (0.5 * shape * node.value).max(f64::MIN_POSITIVE).ln();
            let first = lengths.iter().map(centre).fold(f64::MAX, f64::min) - GREATEST_LN_G;
            let last = lengths.iter().map(centre).fold(f64::MIN, f64::max) - LEAST_LN_G;
            let at = |ln_rate: f64| {
                let density = |ln_g: f64| (shape * ln_g - ln_g.exp() - ln_gamma(shape)).exp();
                let weight: f64 =
                    lengths.iter().map(|node| node.weight * density(centre(node) - ln_rate)).sum();
                Node { value: ln_rate.exp(), weight: SPACING * weight }
            };
            (0..=((last - first) / SPACING) as usize)
                .map(|place| at(first + SPACING * place as f64))
                .collect()
        }
    };
    mixture.retain(|&node| mass(node, dimensions) > NEGLIGIBLE);
    mixture
}

/// The most that a weighted Gaussian can average over the region.
pub fn mass(gaussian: Node, dimensions: usize) -> f64 {
    gaussian.weight * (PI / gaussian.value).min(1.0).powf(0.5 * dimensions as f64)
}
