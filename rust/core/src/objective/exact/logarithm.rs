//! The mean logarithm of a constant plus a sum of squared normals, by one integral.
//!
//! ln x = ∫₀^∞ (e⁻ᵗ − e⁻ᵗˣ) dt / t, and the mean of e⁻ᵗˣ is known in closed form.

use super::scope::Variance;
use altdesign_base::special::digamma;
use nalgebra::{DMatrix, DVector};

/// The trapezoid rule in ln t: its spacing, its first node and the most nodes. Its error is about 10⁻¹¹.
const SPACING: f64 = 0.4;
const FIRST: f64 = -14.0;
const MOST_NODES: usize = 1700;

/// E ln(b + |x|² + σ² χ²), where x given σ² is normal with `mean` and σ² times `covariance`, and χ² has
/// `further` degrees of freedom.
pub(super) fn mean_logarithm(
    b: f64,
    mean: DVector<f64>,
    covariance: DMatrix<f64>,
    further: usize,
    variance: Variance,
) -> f64 {
    let mut parts: Vec<(f64, f64)> = vec![(1.0, 0.0); further];
    if mean.iter().any(|&entry| entry != 0.0) {
        let eigen = covariance.symmetric_eigen();
        let shifts = eigen.eigenvectors.tr_mul(&mean);
        parts.extend(
            eigen.eigenvalues.iter().zip(&shifts).map(|(value, shift)| (value.max(0.0), shift * shift)),
        );
    } else if !mean.is_empty() {
        parts.extend(covariance.symmetric_eigenvalues().iter().map(|value| (value.max(0.0), 0.0)));
    }
    let (mean_precision, mean_ln_variance) = match variance {
        Variance::Known(variance) => (variance.recip(), variance.ln()),
        Variance::InverseGamma { a, b } => (a / b, (0.5 * b).ln() - digamma(0.5 * a)),
    };
    // The mean of exp(−x / σ²).
    let transform = |x: f64| match variance {
        Variance::Known(variance) => (-x / variance).exp(),
        Variance::InverseGamma { a, b } => (-0.5 * a * (2.0 * x / b).ln_1p()).exp(),
    };
    // Over σ² and this, the sum has mean 1, and the integrand vanishes as t².
    let size =
        b * mean_precision + parts.iter().map(|(value, shift)| value + shift * mean_precision).sum::<f64>();
    let mut integral = 0.0;
    for node in 0..MOST_NODES {
        let t = (FIRST + SPACING * node as f64).exp();
        let (mut product, mut constant) = (1.0, b);
        for (value, shift) in &parts {
            let widening = 1.0 + 2.0 * t / size * value;
            (product, constant) = (product * widening, constant + shift / widening);
        }
        let expected = transform(t / size * constant) / product.sqrt();
        integral += SPACING * ((-t).exp() - expected);
        if t > 30.0 && expected < 1e-13 {
            break;
        }
    }
    mean_ln_variance + size.ln() + integral
}
