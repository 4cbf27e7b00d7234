//! The covariance of one response's runs, averaged over the prior of its settings. Closed forms work with this.

use super::covariance::{BlockDiagonal, Unit};
use super::member::Member;
use super::random::{Target, Term};
use super::setup::Setup;
use altdesign_base::Jacobian;
use altdesign_base::linalg::packed;
use altdesign_base::{Error, Result, problem};
use altdesign_design::Design;
use nalgebra::{DMatrix, DMatrixViewMut, DVector};

/// Σ = diag(`own_variances`) + `shared`.
pub struct MeanCovariance {
    own_variances: DVector<f64>,
    shared: BlockDiagonal,
}

impl MeanCovariance {
    /// Of a member's only response, whose random effects must be additive. It is in units in which the noise's
    /// variance has the mean `unit_variance`. `own_variance` gives a run's from the variance of its effects.
    pub fn new(
        member: &Member,
        setup: Setup,
        unit_variance: f64,
        own_variance: impl Fn(usize, f64) -> f64,
    ) -> Result<Self> {
        let Setup { design, region, .. } = setup;
        let mut shared = member.covariance(design, region).mean_correlations(&member.noise);
        let discrepancy_variance = unit_variance * member.noise.variance_ratio();
        shared.entries_mut().iter_mut().for_each(|entry| *entry *= discrepancy_variance);
        if member.random.is_empty() {
            return Ok(Self {
                own_variances: DVector::from_fn(design.runs(), |run, _| own_variance(run, 0.0)),
                shared,
            });
        }
        let jacobian = member.loadings_of_additive_effects(setup)?;
        let terms = member.random.terms.iter();
        let terms: Vec<MeanTerm> =
            terms.map(|term| MeanTerm::new(member, term, design, &jacobian, unit_variance)).collect();
        let of_effects =
            |run: usize, other: usize| terms.iter().map(|term| term.between(run, other)).sum::<f64>();
        let units = member.units(design, region).iter().map(<[usize]>::to_vec).collect();
        Ok(Self {
            own_variances: DVector::from_fn(design.runs(), |run, _| own_variance(run, of_effects(run, run))),
            shared: BlockDiagonal::new(units, |_, run, other| {
                shared.get(run, other) + of_effects(run, other)
            }),
        })
    }

    pub fn trace(&self) -> f64 {
        let of_unit = |unit: &Unit| {
            let entries = &self.shared.entries()[unit.entries.clone()];
            (0..unit.runs.len()).map(|place| entries[packed(place, place)]).sum::<f64>()
        };
        self.own_variances.sum() + self.shared.units().iter().map(of_unit).sum::<f64>()
    }

    /// The runs of each unit, with their covariance. There are none if the runs are independent.
    pub fn blocks(&self) -> impl Iterator<Item = (&[usize], DMatrix<f64>)> {
        self.shared.units().iter().map(|unit| (&unit.runs[..], self.of_unit(unit)))
    }

    /// `map` · Σ.
    pub fn premultiplied_by(&self, map: &DMatrix<f64>) -> DMatrix<f64> {
        let mut product = map.clone();
        if self.shared.is_zero() {
            for (mut column, &variance) in product.column_iter_mut().zip(&self.own_variances) {
                column *= variance;
            }
        }
        for unit in self.shared.units() {
            let part = map.select_columns(&unit.runs) * self.of_unit(unit);
            for (&run, column) in unit.runs.iter().zip(part.column_iter()) {
                product.set_column(run, &column);
            }
        }
        product
    }

    /// The refusal of a member whose covariance cannot be factorised.
    pub fn too_large(member: &Member) -> Error {
        let key =
            if member.random.is_empty() { "fitted.discrepancy.variance_ratio" } else { "fitted.random" };
        problem!(InvalidInput, key, "too large to compute with. Lower it.")
    }

    /// matrix ← L⁻¹ matrix, where Σ = L Lᵀ. Returns ln det L, or `None` if Σ is singular in rounding.
    pub fn whiten(&self, mut matrix: DMatrixViewMut<f64>) -> Option<f64> {
        let mut ln_determinant = 0.0;
        if self.shared.is_zero() {
            for (mut row, &variance) in matrix.row_iter_mut().zip(&self.own_variances) {
                // A linear model's covariance is in units of its variance, so this is seldom needed.
                if variance != 1.0 {
                    row /= variance.sqrt();
                    ln_determinant += 0.5 * variance.ln();
                }
            }
        }
        for unit in self.shared.units() {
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
        let entries = &self.shared.entries()[unit.entries.clone()];
        let size = unit.runs.len();
        let mut matrix = DMatrix::from_fn(size, size, |row, column| entries[packed(row, column)]);
        for (place, &run) in unit.runs.iter().enumerate() {
            matrix[(place, place)] += self.own_variances[run];
        }
        matrix
    }
}

/// One term of the random effects, averaged over the prior of its settings.
struct MeanTerm {
    /// L and Ω L, with a column for each run.
    loadings: DMatrix<f64>,
    weighted: DMatrix<f64>,
    numbers: Vec<f64>,
    correlations: Vec<f64>,
}

impl MeanTerm {
    fn new(member: &Member, term: &Term, design: &Design, jacobian: &Jacobian, unit_variance: f64) -> Self {
        let belief = &member.belief;
        let size = term.targets.len();
        let noise = member.families()[0].noise().map_or(1.0, |noise| belief.mean(noise.variance));
        let in_units = if unit_variance == noise { 1.0 } else { unit_variance / noise };
        let scale = if term.scaled_by.is_some() { unit_variance } else { in_units };
        let covariance = DMatrix::from_fn(size, size, |row, column| {
            scale * belief.mean(term.covariance[packed(row, column)])
        });
        let loadings = DMatrix::from_fn(size, design.runs(), |target, run| match term.targets[target] {
            Target::Shift { .. } => 1.0,
            Target::Parameter { index, .. } => jacobian.derivatives(run, index)[0],
        });
        let numbers: Vec<f64> = design.iter().map(|run| run[term.column]).collect();
        let farthest = numbers.iter().copied().fold(0.0, f64::max) as usize;
        Self {
            weighted: covariance * &loadings,
            loadings,
            numbers,
            correlations: term.mean_correlations(belief, farthest),
        }
    }

    fn between(&self, run: usize, other: usize) -> f64 {
        let apart = (self.numbers[run] - self.numbers[other]).abs() as usize;
        let with =
            |correlation: &f64| correlation * self.weighted.column(run).dot(&self.loadings.column(other));
        self.correlations.get(apart).map_or(0.0, with)
    }
}
