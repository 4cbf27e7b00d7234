//! The losses of a design in each lane.
//!
//! With M = L Lᵀ, each run's terms are whitened by L⁻¹. Then N is the identity, and F and Q pick out its
//! first and last rows. A fitted discrepancy with the covariance V puts V⁻¹X in the place of X wherever it
//! meets the data.

use super::spread::Spread;
use crate::estimator::batches::{Designs, settings_in_lanes};
use crate::estimator::closed_form::case::{Case, Means, Traces};
use crate::estimator::closed_form::formula::ClosedForm;
use crate::estimator::closed_form::regressors::Regressors;
use crate::estimator::closed_form::scope::DataDependence;
use crate::model::{LaneCorrelations, MeanCorrelation, Places};
use altdesign_base::Rows;
use altdesign_base::linalg::{
    add_gram, add_outer, cholesky, dot, dot_products, ln_determinant, packed, solve_lower, solve_lower_rows,
    solve_upper, triangle, whiten_direction,
};
use altdesign_base::simd::prelude::*;
use altdesign_base::tape::Registers;

/// The sums are trusted where each pivot is above this share of its diagonal entry,
const WELL_CONDITIONED: f64 = 1e-4;
/// and above this beside terms that are near 1 in size,
const LEAST_PIVOT: f64 = 1e-9;
/// and the posterior's sum of squares is above this share of the data's.
const LEAST_RESIDUAL_SHARE: f64 = 1e-6;

/// Everything has a vector for each run, unless it is packed.
struct Workspace<'a, S: Simd> {
    form: &'a ClosedForm,
    settings: Rows,
    registers: Registers,
    functions: Rows,
    /// A row for each term: X or V⁻¹X, and then that whitened.
    loadings: Rows,
    /// Of V, and of M.
    fitted_root: Vec<Vector<S>>,
    root: Vec<Vector<S>>,
    correlations: LaneCorrelations,
    /// Σ, and the loadings times it.
    covariance: Rows,
    coloured: Rows,
    products: Rows,
    /// U, whitened.
    moments: Vec<Vector<S>>,
    column: Vec<Vector<S>>,
    places: Places,
    kernel: Rows,
    spread: Spread<S>,
}

/// Writes each design's loss, or NaN where the sums cannot be trusted.
#[simd]
pub fn score_vectors<S: Simd>(s: S, form: &ClosedForm, designs: Designs, values: &mut [f64]) {
    let formula = form.formula(designs.runs);
    let mut workspace = Workspace::new(form);
    let mut means = vec![[Means::default(); LANES]; form.cases.len()];
    for (designs, values) in designs.chunks(LANES).zip(values.chunks_mut(LANES)) {
        settings_in_lanes(designs.in_lanes(0), designs.columns, &mut workspace.settings);
        let mut is_sound = Mask::splat(s, true);
        for ((case, regressors), means) in form.regressed_cases().zip(&mut means) {
            is_sound &= workspace.factorise(s, regressors);
            let traces = workspace.traces(s, case, regressors);
            for (lane, means) in means.iter_mut().enumerate() {
                *means = formula.means(case, traces.map(|trace| trace[lane]));
            }
            if form.dependence == DataDependence::Distribution {
                let [squares, squares_given] = workspace.mean_logarithms(s, case, regressors);
                for (lane, means) in means.iter_mut().enumerate() {
                    means.squares = squares[lane];
                    means.squares_given = squares_given[lane];
                }
            }
        }
        for (lane, value) in values.iter_mut().enumerate() {
            let loss = formula.loss(means.iter().map(|of_case| of_case[lane]));
            *value = if is_sound.to_bitmask() >> lane & 1 == 1 && loss.is_finite() { loss } else { f64::NAN };
        }
    }
}

impl<'a, S: Simd> Workspace<'a, S> {
    fn new(form: &'a ClosedForm) -> Self {
        Self {
            form,
            settings: Rows::default(),
            registers: Registers::default(),
            functions: Rows::default(),
            loadings: Rows::default(),
            fitted_root: Vec::new(),
            root: Vec::new(),
            correlations: LaneCorrelations::default(),
            covariance: Rows::default(),
            coloured: Rows::default(),
            products: Rows::default(),
            moments: Vec::new(),
            column: Vec::new(),
            places: Places::default(),
            kernel: Rows::default(),
            spread: Spread::default(),
        }
    }

    fn runs(&self) -> usize {
        self.settings.vectors()
    }

    /// Finds L, and returns the lanes in which it can be trusted.
    #[simd]
    fn factorise(&mut self, s: S, regressors: &Regressors) -> Mask<S> {
        let terms = regressors.terms;
        regressors.functions.program.run(&[], &self.settings, &mut self.functions, &mut self.registers);
        let fitted_noise = &self.form.study.fitted[0].noise;
        let mut is_sound = Mask::splat(s, true);
        let has_copy = regressors.has_data() || fitted_noise.correlation().is_some();
        if has_copy {
            self.loadings.reshape(terms, self.settings.width());
            for term in 0..terms {
                self.loadings.lanes_mut(term).copy_from_slice(self.functions.lanes(term));
            }
        }
        if let Some(correlation) = fitted_noise.correlation() {
            is_sound = self.whiten_runs(s, correlation, fitted_noise.variance_ratio());
        }
        self.root.resize(triangle(terms), splat(s, 0.0));
        for (row, of_prior) in regressors.prior_precision.as_slice().chunks(terms).enumerate() {
            for (entry, &of_prior) in self.root[triangle(row)..][..=row].iter_mut().zip(of_prior) {
                *entry = splat(s, of_prior);
            }
        }
        add_gram(s, if has_copy { &self.loadings } else { &self.functions }, &mut self.root);
        is_sound &= cholesky(s, &mut self.root, terms, WELL_CONDITIONED);
        for term in 0..terms {
            is_sound &= self.root[packed(term, term)].simd_lt(LEAST_PIVOT.sqrt().recip());
        }
        is_sound
    }

    /// Factorises V, and whitens the loadings with that. Returns the lanes in which it can be trusted.
    #[simd]
    fn whiten_runs(&mut self, s: S, correlation: &MeanCorrelation, ratio: f64) -> Mask<S> {
        let runs = self.runs();
        self.correlations.fill(s, correlation, &self.settings, &self.form.study.region);
        self.correlations.scaled(s, splat(s, ratio), &mut self.fitted_root);
        for run in 0..runs {
            self.fitted_root[packed(run, run)] += 1.0;
        }
        let is_sound = cholesky(s, &mut self.fitted_root, runs, WELL_CONDITIONED);
        solve_each_row(s, &self.fitted_root, false, &mut self.loadings, &mut self.column);
        is_sound
    }

    #[simd]
    fn traces(&mut self, s: S, case: &Case, regressors: &Regressors) -> Traces<Vector<S>> {
        let Regressors { terms, nuisances, free, .. } = *regressors;
        let zero = splat(s, 0.0);
        let mut traces =
            Traces { error: zero, free: zero, distance: zero, residual: zero, ln_determinant: zero };
        if self.form.study.loss.is_logarithmic() {
            traces.ln_determinant = ln_determinant(s, &self.root, nuisances..terms);
        }
        if regressors.has_data() {
            self.fill_covariance(s, case, regressors);
            if !self.fitted_root.is_empty() {
                solve_each_row(s, &self.fitted_root, true, &mut self.loadings, &mut self.column);
            }
            solve_lower_rows(s, &self.root, &mut self.loadings);
        }
        let has_moments = regressors.has_data() && self.form.dependence == DataDependence::Moments;
        if has_moments {
            self.fill_moments(s, regressors);
            for term in free..terms {
                traces.distance += self.moments[packed(term, term)];
            }
            traces.error = self.covariance_with_truth(s, case, regressors) * -2.0 + regressors.unavoidable;
            if let Some(prior_squares) = self.form.model.variance.prior_squares() {
                let squares = self.sum_of_squares(s, regressors);
                let mut residual = squares - traces.distance;
                for term in 0..free {
                    residual -= self.moments[packed(term, term)];
                }
                let is_kept = (residual + prior_squares).simd_gt(squares * LEAST_RESIDUAL_SHARE);
                traces.residual = is_kept.select(residual, splat(s, f64::NAN));
            }
        }
        self.column.resize(terms, zero);
        for direction in regressors.directions.as_slice().chunks(terms) {
            let first = whiten_direction(s, &self.root, direction, &mut self.column);
            let middle = first.max(free);
            traces.free += dot(s, &self.column[first..middle], &self.column[first..middle]);
            for row in middle..terms {
                let entries = &self.moments[triangle(row)..][..=row];
                let own = self.column[row];
                let off_diagonal = dot(s, &entries[middle..row], &self.column[middle..row]);
                traces.error = off_diagonal.mul_add(2.0, entries[row] * own).mul_add(own, traces.error);
            }
        }
        traces
    }

    /// Σ; or only its diagonal, as one row, if the designer's runs are independent.
    #[simd]
    fn fill_covariance(&mut self, s: S, case: &Case, regressors: &Regressors) {
        let study = &self.form.study;
        let runs = self.runs();
        let variances = self.functions.lanes(regressors.variance_row());
        let Some(correlation) = case.correlation(study) else {
            self.covariance.reshape(1, runs * LANES);
            return self.covariance.lanes_mut(0).copy_from_slice(variances);
        };
        self.correlations.fill(s, correlation, &self.settings, &study.region);
        self.covariance.reshape(runs, runs * LANES);
        for run in 0..runs {
            let row = &self.correlations.packed()[triangle(run)..][..=run];
            for (other, correlation) in row.iter().enumerate() {
                let covariance = load(s, correlation) * regressors.discrepancy_variance;
                self.covariance.store(run, other, covariance);
                self.covariance.store(other, run, covariance);
            }
            self.covariance.store(run, run, self.covariance.load(s, run, run) + load(s, &variances[run]));
        }
    }

    #[simd]
    fn fill_moments(&mut self, s: S, regressors: &Regressors) {
        let terms = regressors.terms;
        if self.covariance.rows() == 1 {
            self.coloured.reshape(terms, self.settings.width());
            for term in 0..terms {
                let pairs = self.loadings.lanes(term).iter().zip(self.covariance.lanes(0));
                for (coloured, (loading, variance)) in self.coloured.lanes_mut(term).iter_mut().zip(pairs) {
                    *coloured = (load(s, loading) * load(s, variance)).into();
                }
            }
        } else {
            dot_products(s, &self.loadings, 0..terms, &self.covariance, false, &mut self.coloured);
        }
        dot_products(s, &self.coloured, 0..terms, &self.loadings, true, &mut self.products);
        self.moments.resize(triangle(terms), splat(s, 0.0));
        for row in 0..terms {
            for (entry, lanes) in
                self.moments[triangle(row)..][..=row].iter_mut().zip(self.products.lanes(row))
            {
                *entry = load(s, lanes);
            }
        }
        let departures = terms..terms + regressors.departures;
        dot_products(s, &self.functions, departures, &self.loadings, false, &mut self.products);
        self.column.resize(terms, splat(s, 0.0));
        for (departure, of_prior) in regressors.prior_score.as_slice().chunks(terms).enumerate() {
            let first = whiten_direction(s, &self.root, of_prior, &mut self.column);
            self.column[..first].fill(splat(s, 0.0));
            if departure < regressors.departures {
                for (entry, of_runs) in self.column.iter_mut().zip(self.products.lanes(departure)) {
                    *entry += load(s, of_runs);
                }
            }
            add_outer(&mut self.moments, splat(s, 1.0), &self.column);
        }
    }

    /// The mean of |g + e|², whitened by any fitted discrepancy, and of the prior's rows.
    #[simd]
    fn sum_of_squares(&mut self, s: S, regressors: &Regressors) -> Vector<S> {
        let runs = self.runs();
        let zero = splat(s, 0.0);
        let is_diagonal = self.covariance.rows() == 1;
        let mut sum = splat(s, regressors.prior_departures.norm_squared());
        self.column.resize(runs, zero);
        for departure in regressors.terms..regressors.variance_row() {
            for (entry, lanes) in self.column.iter_mut().zip(self.functions.lanes(departure)) {
                *entry = load(s, lanes);
            }
            if !self.fitted_root.is_empty() {
                solve_lower(s, &self.fitted_root, &mut self.column);
            }
            sum += dot(s, &self.column, &self.column);
        }
        for run in 0..runs {
            let row = if is_diagonal { 0 } else { run };
            if self.fitted_root.is_empty() {
                sum += self.covariance.load(s, row, run);
                continue;
            }
            // The diagonal entry of V⁻¹Σ.
            for (other, entry) in self.column.iter_mut().enumerate() {
                *entry = if is_diagonal && other != run { zero } else { self.covariance.load(s, row, other) };
            }
            solve_lower(s, &self.fitted_root, &mut self.column);
            solve_upper(&self.fitted_root, &mut self.column);
            sum += self.column[run];
        }
        sum
    }

    /// tr(N XᵀK): the mean over the region of the covariance between the prediction and the discrepancy.
    #[simd]
    fn covariance_with_truth(&mut self, s: S, case: &Case, regressors: &Regressors) -> Vector<S> {
        let study = &self.form.study;
        let mut sum = splat(s, 0.0);
        let Some((moments, correlation)) = case.kernel_moments.as_ref().zip(case.correlation(study)) else {
            return sum;
        };
        self.places.fill(s, &self.settings, &study.region);
        moments.at(correlation, &self.places, &[], &mut self.kernel);
        solve_lower_rows(s, &self.root, &mut self.kernel);
        for term in 0..regressors.terms {
            for (moment, loading) in self.kernel.lanes(term).iter().zip(self.loadings.lanes(term)) {
                sum = load(s, moment).mul_add(load(s, loading), sum);
            }
        }
        sum * regressors.discrepancy_variance
    }

    /// The means of ln b̂ and ln(b̂ + |w|²).
    #[inline(always)]
    fn mean_logarithms(&mut self, s: S, case: &Case, regressors: &Regressors) -> [Vector<S>; 2] {
        let squares = case.sum_of_squares(&self.form.study, &self.form.model);
        self.spread.fill(s, regressors, &self.functions, &self.covariance, &self.loadings, &self.root);
        let of_residuals = self.spread.mean_logarithm(s, squares, regressors.terms);
        [
            of_residuals,
            if case.common == 0 {
                of_residuals
            } else {
                self.spread.mean_logarithm(s, squares, regressors.free)
            },
        ]
    }
}

/// Multiplies each of the `rows` by the inverse of a Cholesky factor, or of its transpose.
#[simd]
fn solve_each_row<S: Simd>(
    s: S,
    factor: &[Vector<S>],
    is_transposed: bool,
    rows: &mut Rows,
    scratch: &mut Vec<Vector<S>>,
) {
    scratch.resize(rows.vectors(), splat(s, 0.0));
    for row in 0..rows.rows() {
        for (entry, lanes) in scratch.iter_mut().zip(rows.lanes(row)) {
            *entry = load(s, lanes);
        }
        if is_transposed {
            solve_upper(factor, scratch)
        } else {
            solve_lower(s, factor, scratch)
        }
        for (&entry, lanes) in scratch.iter().zip(rows.lanes_mut(row)) {
            *lanes = entry.into();
        }
    }
}
