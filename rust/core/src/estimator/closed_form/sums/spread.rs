//! The whole distribution of the residuals, for a design in each lane whose fitted runs are independent.
//!
//! The runs and the prior's rows together have a mean m and a covariance Ω. With the whitened terms as the
//! orthonormal columns of Z, the residuals of the first few have the mean (I − Z Zᵀ) m and the covariance
//! (I − Z Zᵀ) Ω (I − Z Zᵀ).

use crate::estimator::closed_form::logarithm::SumOfSquares;
use crate::estimator::closed_form::regressors::Regressors;
use altdesign_base::Rows;
use altdesign_base::linalg::{
    Tridiagonal, add_cross, add_outer, dot, packed, symmetric_product, triangle, whiten_direction,
};
use altdesign_base::simd::prelude::*;

pub struct Spread<S: Simd> {
    /// The runs and the prior's rows.
    size: usize,
    /// Ω, packed, with m as a further row.
    bordered: Vec<Vector<S>>,
    /// Each column of Z in turn.
    columns: Vec<Vector<S>>,
    projected: Vec<Vector<S>>,
    scratch: Vec<Vector<S>>,
    form: Tridiagonal<S>,
}

impl<S: Simd> Default for Spread<S> {
    fn default() -> Self {
        Self {
            size: 0,
            bordered: Vec::new(),
            columns: Vec::new(),
            projected: Vec::new(),
            scratch: Vec::new(),
            form: Tridiagonal::default(),
        }
    }
}

impl<S: Simd> Spread<S> {
    /// The arguments are those of the batch's workspace.
    #[simd]
    pub fn fill(
        &mut self,
        s: S,
        regressors: &Regressors,
        functions: &Rows,
        covariance: &Rows,
        loadings: &Rows,
        root: &[Vector<S>],
    ) {
        let zero = splat(s, 0.0);
        let runs = functions.vectors();
        let terms = regressors.terms;
        let size = runs + regressors.prior_rows.nrows();
        self.size = size;
        self.bordered.clear();
        self.bordered.resize(triangle(size + 1), zero);
        for run in 0..runs {
            if covariance.rows() == 1 {
                self.bordered[packed(run, run)] = covariance.load(s, 0, run);
                continue;
            }
            for (entry, lanes) in self.bordered[triangle(run)..][..=run].iter_mut().zip(covariance.lanes(run))
            {
                *entry = load(s, lanes);
            }
        }
        self.scratch.resize(size.max(terms), zero);
        for (departure, of_prior) in regressors.prior_departures.column_iter().enumerate() {
            let column = &mut self.scratch[..size];
            for (run, entry) in column[..runs].iter_mut().enumerate() {
                *entry = if departure < regressors.departures {
                    functions.load(s, terms + departure, run)
                } else {
                    zero
                };
            }
            for (entry, &of_prior) in column[runs..].iter_mut().zip(of_prior.iter()) {
                *entry = splat(s, of_prior);
            }
            match departure {
                0 => self.bordered[triangle(size)..][..size].copy_from_slice(column),
                _ => add_outer(&mut self.bordered, splat(s, 1.0), column),
            }
        }

        self.columns.resize(terms * size, zero);
        for (term, column) in self.columns.chunks_mut(size).enumerate() {
            for (entry, lanes) in column.iter_mut().zip(loadings.lanes(term)) {
                *entry = load(s, lanes);
            }
        }
        for (row, of_prior) in regressors.prior_rows.transpose().as_slice().chunks(terms).enumerate() {
            let first = whiten_direction(s, root, of_prior, &mut self.scratch);
            for (term, column) in self.columns.chunks_mut(size).enumerate() {
                column[runs + row] = if term < first { zero } else { self.scratch[term] };
            }
        }
    }

    /// Of the `squares` that the prior brings, plus those of the residuals of the first so many `terms`.
    #[simd]
    pub fn mean_logarithm(&mut self, s: S, squares: SumOfSquares, terms: usize) -> Vector<S> {
        let size = self.size;
        self.projected.clone_from(&self.bordered);
        let (covariance, border) = self.projected.split_at_mut(triangle(size));
        let partner = &mut self.scratch[..size];
        for column in self.columns.chunks(size).take(terms) {
            symmetric_product(s, covariance, column, partner);
            let along = dot(s, column, partner) * 0.5;
            let of_mean = dot(s, column, border);
            for ((partner, mean), &entry) in partner.iter_mut().zip(border.iter_mut()).zip(column) {
                *partner = along.mul_sub(entry, *partner);
                *mean = of_mean.mul_add(-entry, *mean);
            }
            add_cross(covariance, column, partner);
        }
        self.form.reduce(s, &mut self.projected, size + 1);
        squares.mean_logarithm(s, &self.form.diagonal[..size], &self.form.couplings)
    }
}
