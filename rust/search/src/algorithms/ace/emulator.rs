//! A Gaussian process in one dimension, which smooths noisy losses along a coordinate.
//!
//! The centred losses y at n inputs are taken to be N(0, σ² K), with
//! Kᵢⱼ = exp(−½ ((xᵢ − xⱼ) / ℓ)²) + η δᵢⱼ. The prediction at x is k(x)ᵀ K⁻¹ y, where k(x) holds the
//! correlations of x with the inputs. The length scale ℓ and the nugget η are chosen from a grid, to
//! minimise the deviance with σ² profiled out: n ln(yᵀ K⁻¹ y) + ln det K.

use nalgebra::{DMatrix, DVector};

/// From about the spacing of twenty inputs to their whole range.
const LENGTH_SCALES: [f64; 5] = [0.06, 0.12, 0.25, 0.5, 1.0];
/// As shares of the process's variance. The least keeps K positive definite in floating point.
const NUGGETS: [f64; 4] = [1e-6, 1e-4, 1e-2, 0.3];

pub(super) struct Emulator<'a> {
    inputs: &'a [f64],
    /// K⁻¹ y.
    weights: DVector<f64>,
    length_scale: f64,
    deviance: f64,
}

impl<'a> Emulator<'a> {
    /// The inputs lie between 0 and 1. `None` if the losses are all the same.
    pub fn fit(inputs: &'a [f64], losses: &[f64]) -> Option<Self> {
        let mean = losses.iter().sum::<f64>() / losses.len() as f64;
        let mut scaled = DVector::from_column_slice(losses).add_scalar(-mean);
        scaled /= scaled.amax();
        let mut best: Option<Self> = None;
        for length_scale in LENGTH_SCALES {
            for nugget in NUGGETS {
                let Some(fit) = Self::with(inputs, &scaled, length_scale, nugget) else { continue };
                if best.as_ref().is_none_or(|best| fit.deviance < best.deviance) {
                    best = Some(fit);
                }
            }
        }
        best
    }

    fn with(inputs: &'a [f64], losses: &DVector<f64>, length_scale: f64, nugget: f64) -> Option<Self> {
        let size = inputs.len();
        let covariance = DMatrix::from_fn(size, size, |i, j| {
            correlation(inputs[i], inputs[j], length_scale) + if i == j { nugget } else { 0.0 }
        });
        let cholesky = covariance.cholesky()?;
        let weights = cholesky.solve(losses);
        let deviance = size as f64 * weights.dot(losses).ln() + cholesky.ln_determinant();
        deviance.is_finite().then_some(Self { inputs, weights, length_scale, deviance })
    }

    /// The smoothed loss, on a scale of its own.
    pub fn predict(&self, input: f64) -> f64 {
        let mut prediction = 0.0;
        for (&known, weight) in self.inputs.iter().zip(self.weights.as_slice()) {
            prediction += weight * correlation(known, input, self.length_scale);
        }
        prediction
    }
}

fn correlation(a: f64, b: f64, length_scale: f64) -> f64 {
    (-0.5 * ((a - b) / length_scale).powi(2)).exp()
}

#[cfg(test)]
mod tests {
    use super::*;
    use altdesign_base::random::Stream;

    #[test]
    fn finds_the_bottom_of_a_noisy_parabola() {
        let mut rng = Stream::new(1).rng();
        let inputs: Vec<f64> = (0..20).map(|k| f64::from(k) / 19.0).collect();
        let losses: Vec<f64> =
            inputs.iter().map(|x| 100.0 + (x - 0.3) * (x - 0.3) + 0.003 * rng.normal()).collect();
        let emulator = Emulator::fit(&inputs, &losses).unwrap();
        let grid = (0..=100).map(|k| f64::from(k) / 100.0);
        let lowest = grid.min_by(|&a, &b| emulator.predict(a).total_cmp(&emulator.predict(b))).unwrap();
        assert!((lowest - 0.3).abs() < 0.04, "{lowest}");
    }

    #[test]
    fn has_nothing_to_say_of_a_constant() {
        assert!(Emulator::fit(&[0.0, 0.5, 1.0], &[2.0; 3]).is_none());
    }
}
