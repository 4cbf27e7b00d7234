//! The fitted posterior at a design, as linear maps of the data less their fitted prior mean.

use super::designer::Correlation;
use super::scope::Variance;
use crate::model::{Prior, Setup};
use crate::objective::linear::Basis;
use crate::plan::{MeanPlan, MemberPlan};
use altdesign_base::{Result, Tape, problem};
use altdesign_design::Region;
use nalgebra::{DMatrix, DVector};

/// Its vectors and matrices have the coefficients in a chosen order.
pub(super) struct Fitted {
    pub variance: Variance,
    pub prior_mean: DVector<f64>,
    /// The prior, as further runs with responses of 0.
    prior_rows: DMatrix<f64>,
    is_flat: Vec<bool>,
    /// Block effects are flat whatever σ² is, and so each takes a degree of freedom.
    block_effects: usize,
    order: Vec<usize>,
    basis: Basis,
    offset: f64,
    discrepancy: Option<Correlation>,
}

pub(super) struct Analysis {
    /// Xμ.
    pub prior_means: DVector<f64>,
    /// The QR factorisation's R, then Qᵀ times the whitened data.
    reduced: DMatrix<f64>,
    size: usize,
}

impl Fitted {
    pub fn new(plan: &MemberPlan, order: &[usize], region: &Region) -> Result<Self> {
        let (MeanPlan::Linear { terms, offset }, Some(variance)) = (&plan.mean, Variance::of(plan)) else {
            unreachable!("the scope was checked")
        };
        let (prior, size) = (Prior::new(plan)?, order.len());
        let (mut mean, mut root) = (DVector::zeros(size), DMatrix::zeros(size, size));
        let (mut is_flat, mut block_effects) = (vec![true; size], 0);
        for block in prior.blocks.iter().filter(|block| block.parameters[0] < size) {
            block_effects += if block.scaled_by.is_none() { block.parameters.len() } else { 0 };
            let Some(joint) = &block.joint else { continue };
            for (place, &row) in block.parameters.iter().enumerate() {
                (mean[row], is_flat[row]) = (joint.mean[place], false);
                for (other, &column) in block.parameters.iter().enumerate() {
                    root[(row, column)] = joint.precision_root[(place, other)];
                }
            }
        }
        let proper: Vec<usize> = (0..size).filter(|&row| !is_flat[row]).collect();
        Ok(Self {
            variance,
            prior_mean: mean.select_rows(order),
            prior_rows: root.select_rows(&proper).select_columns(order),
            is_flat: order.iter().map(|&index| is_flat[index]).collect(),
            block_effects,
            order: order.to_vec(),
            basis: Basis::new(terms, &plan.parameters, order, region),
            offset: *offset,
            discrepancy: plan.discrepancy.as_ref().map(|plan| Correlation::new(plan, &prior)),
        })
    }

    pub fn terms(&self) -> &Tape {
        self.basis.original()
    }

    /// The prior as further runs, with the coefficients in the model's own order.
    pub fn prior_rows(&self) -> DMatrix<f64> {
        let mut rows = self.prior_rows.clone();
        self.order
            .iter()
            .zip(self.prior_rows.column_iter())
            .for_each(|(&term, column)| rows.set_column(term, &column));
        rows
    }

    pub fn is_flat(&self) -> bool {
        self.prior_rows.nrows() == 0
    }

    /// â. A flat prior on coefficients is the limit of ever wider normal priors, and takes none away.
    pub fn degrees(&self, runs: usize) -> f64 {
        match self.variance {
            Variance::Known(_) => f64::INFINITY,
            Variance::InverseGamma { a, .. } => a + runs as f64 - self.block_effects as f64,
        }
    }

    /// `None` if the design leaves a flat coefficient undetermined.
    pub fn analyse(&self, setup: Setup, with_data: bool) -> Result<Option<Analysis>> {
        let (runs, size) = (setup.design.runs(), self.order.len());
        let rows = runs + self.prior_rows.nrows();
        if rows < size {
            return Ok(None);
        }
        let mut stack = DMatrix::zeros(rows, size + if with_data { runs } else { 0 });
        let (mut values, mut nodes) = (vec![0.0; size], Vec::new());
        for (row, run) in setup.design.iter().enumerate() {
            self.terms().evaluate(run, &mut values, &mut nodes);
            if values.iter().any(|value| !value.is_finite()) {
                self.basis.check_defined(run, setup.region)?;
            }
            self.order.iter().enumerate().for_each(|(column, &term)| stack[(row, column)] = values[term]);
        }
        let prior_means = (stack.view((0, 0), (runs, size)) * &self.prior_mean).add_scalar(self.offset);
        stack.columns_range_mut(size..).fill_diagonal(1.0);
        if let Some(discrepancy) = &self.discrepancy {
            let covariance = discrepancy.matrix(setup) + DMatrix::identity(runs, runs);
            let too_large =
                || problem!("fitted.discrepancy.variance_ratio: too large to compute with. Lower it.");
            let root = covariance.cholesky().ok_or_else(too_large)?;
            root.l_dirty().solve_lower_triangular_mut(&mut stack.rows_mut(0, runs));
        }
        stack.view_mut((runs, 0), self.prior_rows.shape()).copy_from(&self.prior_rows);

        for column in 0..size {
            let length = stack.column(column).norm();
            let pivot = reflect(&mut stack, column);
            if !pivot.is_finite() || (self.is_flat[column] && self.basis.is_negligible(column, pivot, length))
            {
                return Ok(None);
            }
        }
        Ok(Some(Analysis { prior_means, reduced: stack, size }))
    }
}

/// Zeroes a column below its diagonal by a Householder reflection, and returns the diagonal entry's size.
fn reflect(matrix: &mut DMatrix<f64>, column: usize) -> f64 {
    let (mut pivot, mut later) = matrix.columns_range_pair_mut(column, column + 1..);
    let mut normal = pivot.rows_range_mut(column..);
    let diagonal = -normal.norm().copysign(normal[0]);
    normal[0] -= diagonal;
    let scale = (diagonal * normal[0]).recip();
    for mut other in later.rows_range_mut(column..).column_iter_mut() {
        other.axpy(scale * normal.dot(&other), &normal, 1.0);
    }
    normal.fill(0.0);
    normal[0] = diagonal;
    diagonal.abs()
}

impl Analysis {
    /// ln det of R from row and column `first` on.
    pub fn ln_root(&self, first: usize) -> f64 {
        (first..self.size).map(|index| self.reduced[(index, index)].abs().ln()).sum()
    }

    /// R⁻ᵀ times the targets: their slopes in the independent entries of R β.
    pub fn loadings(&self, targets: &DMatrix<f64>) -> DMatrix<f64> {
        self.reduced.view((0, 0), (self.size, self.size)).tr_solve_upper_triangular_unchecked(targets)
    }

    /// The map to R (μ̂ − μ).
    pub fn fit(&self) -> DMatrix<f64> {
        self.reduced.view_range(..self.size, self.size..).into()
    }

    /// The map to a vector whose squared length is b̂ − b.
    pub fn residual(&self) -> DMatrix<f64> {
        self.reduced.view_range(self.size.., self.size..).into()
    }

    /// w is the second matrix times θ − μ, less the first times the data.
    pub fn misses(&self, common: usize) -> (DMatrix<f64>, DMatrix<f64>) {
        let rows = self.size - common..self.size;
        (
            self.reduced.view_range(rows.clone(), self.size..).into(),
            self.reduced.view_range(rows.clone(), rows).into(),
        )
    }
}
