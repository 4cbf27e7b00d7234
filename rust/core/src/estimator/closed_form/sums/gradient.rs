//! The exact gradient of a closed form: the chain rule from the loss back through its traces and sums to each
//! run.
//!
//! `by_x` is the loss's derivative by x. An inverse changes by dN = −N dM N.

use super::state::{Columns, Sums};
use crate::estimator::closed_form::case::Traces;
use crate::estimator::closed_form::formula::ClosedForm;
use crate::model::Places;
use altdesign_base::Rows;
use altdesign_base::simd::prelude::*;
use altdesign_design::{Design, Region};
use altdesign_search::Gradient;
use nalgebra::DMatrix;

pub fn gradient(form: &ClosedForm, design: &Design) -> Option<Gradient> {
    let study = &*form.study;
    let formula = form.formula(design.runs());
    let places = Places::of(design, &study.region);
    let factors = study.region.continuous_factors();
    let mut cases = Vec::new();
    for (case, regressors) in form.regressed_cases() {
        let moments = case.kernel_moments_at(study, &places, &factors);
        let columns = Columns::new(study, case, regressors, design, &places, &moments);
        cases.push((columns.sums()?, columns, moments));
    }
    let means = || cases.iter().map(|(sums, columns, _)| formula.means(columns.case, sums.traces));
    let totals = formula.totals(means());
    let mut slopes = vec![0.0; design.values().len()];
    for (sums, columns, moments) in &cases {
        let by_traces = formula.by_traces(columns.case, sums.traces, totals);
        let target = Target { design, region: &study.region, places: &places, factors: &factors };
        target.add(columns, sums, moments, by_traces, &mut slopes);
    }
    Some(Gradient { loss: formula.loss(means()), slopes })
}

/// The design whose slopes are wanted, by these continuous factors.
struct Target<'a> {
    design: &'a Design,
    region: &'a Region,
    places: &'a Places,
    factors: &'a [usize],
}

impl Target<'_> {
    /// One case's part. `moments` has the kernel moments, and then their derivatives by each factor.
    fn add(&self, columns: &Columns, sums: &Sums, moments: &Rows, by: Traces<f64>, slopes: &mut [f64]) {
        let regressors = columns.regressors;
        let size = regressors.terms;
        let count = regressors.departures;
        let Sums { whole, of_free, of_common, .. } = sums;
        let terms = columns.functions.rows(0, size);
        let departures = columns.functions.rows(size, count);

        let by_moments = of_common * &regressors.weighting * of_common * by.error + of_common * by.distance
            - whole * by.residual;
        let by_common = (&sums.weighted_moments + sums.weighted_moments.transpose()) * by.error
            + &sums.moments * by.distance;
        let mut by_whole = &by_common - &sums.moments * by.residual;
        if !sums.with_truth.is_empty() {
            by_whole -= (&sums.with_truth + sums.with_truth.transpose()) * by.error;
        }
        let mut by_precision = (whole - &sums.of_nuisances) * by.ln_determinant - whole * by_whole * whole;
        if regressors.free > 0 {
            by_precision -= of_free * (&regressors.weighting * by.free - by_common) * of_free;
        }

        let by_score = &by_moments * &sums.score * 2.0;
        let mut by_terms = (by_precision * terms + &by_moments * columns.terms_times_covariance()) * 2.0
            + &by_score * departures;
        if !columns.kernel.is_empty() {
            by_terms -= whole * &columns.kernel * (2.0 * by.error);
            let by_kernel = whole * terms * (-2.0 * by.error * regressors.discrepancy_variance);
            self.add_through_kernel(&by_kernel, moments, slopes);
        }
        let mut by_functions = by_terms.insert_rows(size, columns.functions.nrows() - size, 0.0);
        if regressors.has_data() {
            let loadings = by_moments * terms;
            by_functions
                .rows_mut(size, count)
                .copy_from(&(by_score.tr_mul(&terms) + departures * (2.0 * by.residual)));
            by_functions
                .set_row(size + count, &loadings.component_mul(&terms).row_sum().add_scalar(by.residual));
            if let Some(correlation) = columns.correlation {
                let by_pairs = terms.transpose() * loadings * (2.0 * regressors.discrepancy_variance);
                let by_pair =
                    |run: usize, out: &mut [f64]| out.copy_from_slice(by_pairs.column(run).as_slice());
                dispatch!(s => self.places.add_slopes(s, correlation, self.factors, by_pair, self.design.columns(), slopes));
            }
        }
        regressors.functions.add_slopes(self.design, self.region, &by_functions, slopes);
    }

    fn add_through_kernel(&self, by_kernel: &DMatrix<f64>, moments: &Rows, slopes: &mut [f64]) {
        let size = by_kernel.nrows();
        for (run, slopes) in slopes.chunks_mut(self.design.columns()).enumerate() {
            for (place, &factor) in self.factors.iter().enumerate() {
                let of_term =
                    |term: usize| by_kernel[(term, run)] * moments[((1 + place) * size + term, run)];
                slopes[factor] += (0..size).map(of_term).sum::<f64>();
            }
        }
    }
}
