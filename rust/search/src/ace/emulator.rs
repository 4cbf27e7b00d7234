//! A Gaussian process in one dimension, which smooths noisy losses along a coordinate.

const LENGTH_SCALES: [f64; 5] = [0.06, 0.12, 0.25, 0.5, 1.0];
/// As shares of the process's variance.
const NUGGETS: [f64; 4] = [1e-6, 1e-4, 1e-2, 0.3];

pub(super) struct Emulator {
    inputs: Vec<f64>,
    weights: Vec<f64>,
    length_scale: f64,
    deviance: f64,
}

impl Emulator {
    /// Takes the length scale and nugget of highest likelihood. The inputs lie between 0 and 1.
    pub fn fit(inputs: &[f64], losses: &[f64]) -> Option<Self> {
        let mean = losses.iter().sum::<f64>() / losses.len() as f64;
        let spread = losses.iter().fold(0.0, |spread: f64, loss| spread.max((loss - mean).abs()));
        let scaled: Vec<f64> = losses.iter().map(|loss| (loss - mean) / spread).collect();
        let settings = LENGTH_SCALES.into_iter().flat_map(|scale| NUGGETS.map(|nugget| (scale, nugget)));
        let fits = settings.map(|(scale, nugget)| Self::with(inputs, &scaled, scale, nugget));
        fits.filter(|fit| fit.deviance.is_finite()).min_by(|a, b| a.deviance.total_cmp(&b.deviance))
    }

    /// Gaussian elimination, whose pivots give the determinant. The nugget keeps them positive.
    fn with(inputs: &[f64], losses: &[f64], length_scale: f64, nugget: f64) -> Self {
        let size = inputs.len();
        let row = |&a: &f64| inputs.iter().map(|&b| correlation(a, b, length_scale)).collect();
        let mut matrix: Vec<Vec<f64>> = inputs.iter().map(row).collect();
        let mut weights = losses.to_vec();
        for k in 0..size {
            matrix[k][k] += nugget;
            for i in k + 1..size {
                let ratio = matrix[k][i] / matrix[k][k];
                (i..size).for_each(|j| matrix[i][j] -= ratio * matrix[k][j]);
                weights[i] -= ratio * weights[k];
            }
        }
        for k in (0..size).rev() {
            weights[k] =
                (weights[k] - (k + 1..size).map(|j| matrix[k][j] * weights[j]).sum::<f64>()) / matrix[k][k];
        }
        let squares: f64 = weights.iter().zip(losses).map(|(weight, loss)| weight * loss).sum();
        let deviance = size as f64 * squares.ln() + (0..size).map(|k| matrix[k][k].ln()).sum::<f64>();
        Self { inputs: inputs.to_vec(), weights, length_scale, deviance }
    }

    /// The smoothed loss, on a scale of its own.
    pub fn predict(&self, input: f64) -> f64 {
        self.inputs
            .iter()
            .zip(&self.weights)
            .map(|(&at, weight)| weight * correlation(at, input, self.length_scale))
            .sum()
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
