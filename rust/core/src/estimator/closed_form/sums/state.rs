//! The sums of one case at one design, with the inverses that its moves and its gradient start from.

use crate::estimator::closed_form::case::{Case, Traces};
use crate::estimator::closed_form::regressors::Regressors;
use crate::information::Inverses;
use crate::model::{MeanCorrelation, Places};
use crate::study::Study;
use altdesign_base::Rows;
use altdesign_base::simd::prelude::*;
use altdesign_design::Design;
use nalgebra::{DMatrix, DVector};

/// What the runs bring, a column for each.
pub struct Columns<'a> {
    pub case: &'a Case,
    pub regressors: &'a Regressors,
    pub correlation: Option<&'a MeanCorrelation>,
    /// The regressors' functions.
    pub functions: DMatrix<f64>,
    /// Kᵀ and C, times the discrepancy's variance. They have no rows where they are not needed.
    pub kernel: DMatrix<f64>,
    pub covariances: DMatrix<f64>,
    /// Xᵀ times the second, or zeros.
    pub coloured: DMatrix<f64>,
}

pub struct Sums {
    /// The inverse of the nuisances' block.
    pub of_nuisances: DMatrix<f64>,
    /// N, F and Q.
    pub whole: DMatrix<f64>,
    pub of_free: DMatrix<f64>,
    pub of_common: DMatrix<f64>,
    /// H, for the runs' departures alone.
    pub score: DMatrix<f64>,
    /// U, U Q Λ, and XᵀK.
    pub moments: DMatrix<f64>,
    pub weighted_moments: DMatrix<f64>,
    pub with_truth: DMatrix<f64>,
    pub traces: Traces<f64>,
}

impl<'a> Columns<'a> {
    /// `moments` are the case's kernel moments at the runs, with any further rows, or have no rows.
    pub fn new(
        study: &'a Study,
        case: &'a Case,
        regressors: &'a Regressors,
        design: &Design,
        places: &Places,
        moments: &Rows,
    ) -> Self {
        let Regressors { terms, discrepancy_variance, .. } = *regressors;
        let runs = design.runs();
        let correlation = case.correlation(study);
        let mut columns = Self {
            case,
            regressors,
            correlation,
            functions: regressors.functions.at(design.values()),
            kernel: DMatrix::from_fn(moments.rows().min(terms), runs, |term, run| moments[(term, run)])
                * discrepancy_variance,
            covariances: DMatrix::zeros(if correlation.is_some() { runs } else { 0 }, runs),
            coloured: DMatrix::zeros(terms, runs),
        };
        if correlation.is_some() {
            let mut scratch = Vec::new();
            for run in 0..runs {
                dispatch!(s => columns.fill_covariances(s, places, run, run + 1, &mut scratch));
            }
            columns.covariances.fill_lower_triangle_with_upper_triangle();
            columns.coloured = columns.functions.rows(0, terms) * &columns.covariances;
        }
        columns
    }

    /// Of one run with the first so many.
    #[simd]
    fn fill_covariances<S: Simd>(
        &mut self,
        s: S,
        places: &Places,
        run: usize,
        count: usize,
        scratch: &mut Vec<Lanes>,
    ) {
        let Some(correlation) = self.correlation else { return };
        scratch.resize(count.div_ceil(LANES), [0.0; LANES]);
        places.squared_distances(s, |factor| [places.units[(factor, run)]; LANES], scratch);
        for entry in scratch.iter_mut() {
            *entry = (correlation.at(load(s, entry)) * self.regressors.discrepancy_variance).into();
        }
        self.covariances.view_range_mut(..count, run).copy_from_slice(&scratch.as_flattened()[..count]);
    }

    /// Gives one run other `functions` and `kernel` moments. `places` has its new place already.
    pub fn replace(&mut self, run: usize, functions: &DVector<f64>, kernel: &DVector<f64>, places: &Places) {
        let terms = self.regressors.terms;
        let old_terms = self.functions.view_range(..terms, run).clone_owned();
        self.functions.set_column(run, functions);
        self.kernel.set_column(run, kernel);
        if self.correlation.is_none() {
            return;
        }
        self.coloured.ger(-1.0, &old_terms, &self.covariances.column(run), 1.0);
        dispatch!(s => self.fill_covariances(s, places, run, self.functions.ncols(), &mut Vec::new()));
        let covariances = self.covariances.column(run).clone_owned();
        self.covariances.set_row(run, &covariances.transpose());
        self.coloured.ger(1.0, &functions.rows(0, terms), &covariances, 1.0);
        self.coloured.set_column(run, &(self.functions.rows(0, terms) * covariances));
    }

    /// XᵀΣ.
    pub fn terms_times_covariance(&self) -> DMatrix<f64> {
        let mut product = self.coloured.clone();
        if self.regressors.has_data() {
            for (mut column, own) in product.column_iter_mut().zip(self.functions.column_iter()) {
                column.axpy(own[self.regressors.variance_row()], &own.rows(0, self.regressors.terms), 1.0);
            }
        }
        product
    }

    /// `None` if the design is too near to singular.
    pub fn sums(&self) -> Option<Sums> {
        let regressors = self.regressors;
        let Regressors { terms: size, departures: count, .. } = *regressors;
        let terms = self.functions.rows(0, size);
        let by_runs = terms.transpose();
        let departures = self.functions.rows(size, count);
        let inverses = Inverses::new(terms * &by_runs + &regressors.prior_precision)?;
        let whole = inverses.of_leading(size);
        let of_free = inverses.of_leading(regressors.free);
        let of_common = &whole - &of_free;

        let mut score = regressors.prior_score.clone();
        score.columns_mut(0, count).gemm(1.0, &terms, &departures.transpose(), 1.0);
        let moments = self.terms_times_covariance() * &by_runs + &score * score.transpose();
        let weighted_moments = &moments * &of_common * &regressors.weighting;
        let with_truth = if self.kernel.is_empty() { DMatrix::zeros(0, 0) } else { &self.kernel * &by_runs };
        let own_variances = self.functions.rows_range(size + count..).sum();
        let squares = regressors.prior_departures.norm_squared()
            + departures.norm_squared()
            + own_variances
            + regressors.discrepancy_variance * self.covariances.nrows() as f64;
        let covariance_with_truth = if with_truth.is_empty() { 0.0 } else { whole.dot(&with_truth) };
        let traces = Traces {
            error: regressors.unavoidable + of_common.dot(&weighted_moments) - 2.0 * covariance_with_truth,
            free: regressors.weighting.dot(&of_free),
            distance: of_common.dot(&moments),
            residual: squares - whole.dot(&moments),
            ln_determinant: inverses.ln_determinant(regressors.nuisances),
        };
        let score = score.columns(0, count).into();
        let of_nuisances = inverses.of_leading(regressors.nuisances);
        Some(Sums {
            of_nuisances,
            whole,
            of_free,
            of_common,
            score,
            moments,
            weighted_moments,
            with_truth,
            traces,
        })
    }
}
