//! The mean logarithm of a constant plus a sum of squared normals, by one integral.
//!
//! ln x = ∫₀^∞ (e⁻ᵗ − e⁻ᵗˣ) dt / t (Frullani's integral), and the mean of e⁻ᵗˣ is known in closed form.

use crate::posterior::conjugate::ConjugateVariance;
use altdesign_base::special::digamma;
use nalgebra::{DMatrix, DVector};

/// The trapezoid rule in ln t: its spacing, its first node and the most nodes. Its error is about 10⁻¹¹.
const SPACING: f64 = 0.4;
const FIRST: f64 = -14.0;
const MOST_NODES: usize = 1700;
/// The rule ends once both exponentials are below this.
const NEGLIGIBLE: f64 = 1e-13;

/// b + |x|² + σ² χ², where x given σ² is normal with `mean` and σ² times `covariance`, and χ² has `further` degrees of
/// freedom.
pub struct SumOfSquares {
    pub b: f64,
    pub mean: DVector<f64>,
    pub covariance: DMatrix<f64>,
    pub further: usize,
}

/// An independent part of the sum: the square of a normal with this squared mean and σ² times this variance.
#[derive(Clone, Copy)]
struct Square {
    variance: f64,
    squared_mean: f64,
}

impl SumOfSquares {
    /// Its mean logarithm, where σ² is this `variance`.
    pub fn mean_logarithm(self, variance: ConjugateVariance) -> f64 {
        let b = self.b;
        let squares = self.independent_squares();
        let (mean_precision, mean_ln_variance) = match variance {
            ConjugateVariance::Known(variance) => (variance.recip(), variance.ln()),
            ConjugateVariance::InverseGamma { degrees, squares } => {
                (degrees / squares, (0.5 * squares).ln() - digamma(0.5 * degrees))
            }
        };
        // The mean of exp(−x / σ²).
        let transform = |x: f64| match variance {
            ConjugateVariance::Known(variance) => (-x / variance).exp(),
            ConjugateVariance::InverseGamma { degrees, squares } => {
                (-0.5 * degrees * (2.0 * x / squares).ln_1p()).exp()
            }
        };
        // Over σ² and this, the sum has mean 1, and the integrand vanishes as t².
        let of_squares: f64 =
            squares.iter().map(|square| square.variance + square.squared_mean * mean_precision).sum();
        let size = b * mean_precision + of_squares;
        let mut integral = 0.0;
        for node in 0..MOST_NODES {
            let t = (FIRST + SPACING * node as f64).exp();
            // E exp(−u z²) = exp(−u m² / (1 + 2uv)) / √(1 + 2uv) for a normal z with the mean m and the variance v.
            let mut widenings = 1.0;
            let mut exponent = b;
            for square in &squares {
                let widening = 1.0 + 2.0 * t / size * square.variance;
                widenings *= widening;
                exponent += square.squared_mean / widening;
            }
            let expected = transform(t / size * exponent) / widenings.sqrt();
            integral += SPACING * ((-t).exp() - expected);
            if expected < NEGLIGIBLE && (-t).exp() < NEGLIGIBLE {
                break;
            }
        }
        mean_ln_variance + size.ln() + integral
    }

    /// Along the eigenvectors of the covariance.
    fn independent_squares(self) -> Vec<Square> {
        let mut squares = vec![Square { variance: 1.0, squared_mean: 0.0 }; self.further];
        // Rounding can take an eigenvalue of 0 just below that.
        let square =
            |variance: f64, mean: f64| Square { variance: variance.max(0.0), squared_mean: mean * mean };
        if self.mean.iter().any(|&entry| entry != 0.0) {
            let eigen = self.covariance.symmetric_eigen();
            let means = eigen.eigenvectors.tr_mul(&self.mean);
            squares.extend(
                eigen.eigenvalues.iter().zip(&means).map(|(&variance, &mean)| square(variance, mean)),
            );
        } else if !self.mean.is_empty() {
            squares.extend(
                self.covariance.symmetric_eigenvalues().iter().map(|&variance| square(variance, 0.0)),
            );
        }
        squares
    }
}
