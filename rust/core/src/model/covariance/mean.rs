//! The covariance of one response's runs, averaged over the prior of its settings. Closed forms work with this.

use super::block_diagonal::{BlockDiagonal, Unit};
use super::structure::Covariance;
use crate::model::noise_average::NoiseAverage;
use altdesign_base::linalg::packed;
use nalgebra::{DMatrix, DMatrixViewMut, DVector};

/// Σ = diag(`own_variances`) + `discrepancy_variance` · `correlations`.
pub struct MeanCovariance {
    own_variances: DVector<f64>,
    discrepancy_variance: f64,
    correlations: BlockDiagonal,
}

impl Covariance<'_> {
    /// The discrepancy's average correlation for each pair of runs. It has no units if there is no discrepancy.
    pub fn mean_correlations(self, noise: &NoiseAverage) -> BlockDiagonal {
        let mut correlations = self.separations;
        noise.turn_into_correlations(correlations.entries_mut());
        correlations
    }

    /// `unit_variance` is what the discrepancy's ratio multiplies.
    pub fn averaged(
        self,
        noise: &NoiseAverage,
        own_variances: DVector<f64>,
        unit_variance: f64,
    ) -> MeanCovariance {
        MeanCovariance {
            own_variances,
            discrepancy_variance: unit_variance * noise.variance_ratio(),
            correlations: self.mean_correlations(noise),
        }
    }
}

impl MeanCovariance {
    pub fn trace(&self) -> f64 {
        let of_unit = |unit: &Unit| {
            let correlations = &self.correlations.entries()[unit.entries.clone()];
            (0..unit.runs.len()).map(|place| correlations[packed(place, place)]).sum::<f64>()
        };
        self.own_variances.sum()
            + self.discrepancy_variance * self.correlations.units().iter().map(of_unit).sum::<f64>()
    }

    /// `map` · Σ.
    pub fn premultiplied_by(&self, map: &DMatrix<f64>) -> DMatrix<f64> {
        let mut product = map.clone();
        if self.correlations.is_zero() {
            for (mut column, &variance) in product.column_iter_mut().zip(&self.own_variances) {
                column *= variance;
            }
        }
        for unit in self.correlations.units() {
            let part = map.select_columns(&unit.runs) * self.of_unit(unit);
            for (&run, column) in unit.runs.iter().zip(part.column_iter()) {
                product.set_column(run, &column);
            }
        }
        product
    }

    /// matrix ← L⁻¹ matrix, where Σ = L Lᵀ. Returns ln det L, or `None` if Σ is singular in rounding.
    pub fn whiten(&self, mut matrix: DMatrixViewMut<f64>) -> Option<f64> {
        let mut ln_determinant = 0.0;
        if self.correlations.is_zero() {
            for (mut row, &variance) in matrix.row_iter_mut().zip(&self.own_variances) {
                // A linear model's covariance is in units of its variance, so this is seldom needed.
                if variance != 1.0 {
                    row /= variance.sqrt();
                    ln_determinant += 0.5 * variance.ln();
                }
            }
        }
        for unit in self.correlations.units() {
            let root = self.of_unit(unit).cholesky()?.unpack_dirty();
            let mut part = matrix.select_rows(&unit.runs);
            root.solve_lower_triangular_mut(&mut part);
            for (&run, row) in unit.runs.iter().zip(part.row_iter()) {
                matrix.set_row(run, &row);
            }
            ln_determinant += root.diagonal().map(f64::ln).sum();
        }
        Some(ln_determinant)
    }

    fn of_unit(&self, unit: &Unit) -> DMatrix<f64> {
        let correlations = &self.correlations.entries()[unit.entries.clone()];
        let size = unit.runs.len();
        let mut matrix = DMatrix::from_fn(size, size, |row, column| {
            self.discrepancy_variance * correlations[packed(row, column)]
        });
        for (place, &run) in unit.runs.iter().enumerate() {
            matrix[(place, place)] += self.own_variances[run];
        }
        matrix
    }
}
