//! Follows a design through a search by rank-two updates of the inverse V of M = XᵀX.
//!
//! Replacing m copies of a run with terms x by terms x + δ adds U S Uᵀ to M, where U = [x δ] and
//! S = m [0 1; 1 1]. By Woodbury's identity V loses V U C Uᵀ V, where C = (S⁻¹ + Uᵀ V U)⁻¹.

use super::LinearCriterion;
use super::form::{Form, Pair, combine_rows, eliminate, mix, subtract_product};
use super::pure_error::PureError;
use super::trial_terms::Part;
use altdesign_base::simd::prelude::*;
use altdesign_base::{Result, Rows};
use altdesign_design::Design;
use altdesign_search::Walker;
use nalgebra::DMatrix;

/// Singular designs score above this, and less as their rank grows, so that a search repairs them.
const SINGULAR_SCORE: f64 = 1e200;
/// What is added to the diagonal of a singular M, relative to it, for that purpose alone.
const RIDGE: f64 = 1e-7;
/// A design whose variances collinearity inflates by more than this counts as singular. Moves stop
/// well short of it.
const GREATEST_INFLATION: f64 = 1e11;
const UPDATES_BETWEEN_REFRESHES: usize = 200;

pub(super) struct LinearWalker<'a> {
    criterion: &'a LinearCriterion,
    design: Design,
    /// The model matrix X, and then any prior as further rows.
    terms: Rows,
    inverse: Form,
    /// The inverse of the nuisances' block of M.
    nuisance_inverse: Option<Form>,
    /// V W V, for the criterion tr(W V).
    weighted: Option<Form>,
    /// tr(W V), or −ln det; for a singular design, −ln det of M with the ridge.
    measure: f64,
    adjustment: f64,
    is_singular: bool,
    /// The diagonal of M at the last refresh.
    diagonal: Vec<f64>,
    /// Σ Mᵢᵢ Vᵢᵢ, and the largest that it has been since the last refresh.
    inflation: f64,
    peak_inflation: f64,
    updates: usize,
    /// The copies of one run that trials replace.
    focus: Vec<usize>,
    /// Of the runs that are not in focus.
    pure_error: PureError,
    /// The adjustment for a trial that is not, and one that is, a replicate of those runs.
    adjustments: [f64; 2],
    registers: Rows,
    changes: Rows,
    scratch: [Rows; 2],
}

impl<'a> LinearWalker<'a> {
    pub fn new(criterion: &'a LinearCriterion, design: &Design, prior: &DMatrix<f64>) -> Result<Self> {
        let (size, nuisances) = (criterion.size(), criterion.nuisances);
        let mut walker = Self {
            criterion,
            design: design.clone(),
            terms: Rows::from_fn(design.runs() + prior.nrows(), size, |row, term| {
                row.checked_sub(design.runs()).map_or(0.0, |row| prior[(row, term)])
            }),
            inverse: Form::new(size),
            nuisance_inverse: (nuisances > 0).then(|| Form::new(nuisances)),
            weighted: criterion.weighting.as_ref().map(|_| Form::new(size)),
            measure: 0.0,
            adjustment: 0.0,
            is_singular: false,
            diagonal: vec![0.0; size],
            inflation: 0.0,
            peak_inflation: 0.0,
            updates: 0,
            focus: Vec::new(),
            pure_error: PureError::new(criterion.region.factors()),
            adjustments: [criterion.adjustment(design.runs(), 0); 2],
            registers: criterion.trial_programs.registers(),
            changes: Rows::zeros(1, size * LANES),
            scratch: Default::default(),
        };
        dispatch!(s => walker.start(s))?;
        Ok(walker)
    }

    #[simd]
    fn start<S: Simd>(&mut self, s: S) -> Result<()> {
        let criterion = self.criterion;
        for (row, run) in self.design.iter().enumerate() {
            criterion.trial_programs.focus(s, run, self.registers.lanes_mut(0));
            for (term, &node) in self.terms.row_mut(row).iter_mut().zip(&criterion.basis.terms().outputs) {
                *term = self.registers.at(0, node)[0];
            }
            if self.terms.row(row).iter().any(|term| !term.is_finite()) {
                criterion.basis.check_defined(run, &criterion.region)?;
            }
            if criterion.uses_pure_error() {
                self.pure_error.add(run);
            }
        }
        self.adjustment = criterion.adjustment(self.design.runs(), self.pure_error.degrees());
        self.refresh(s);
        Ok(())
    }

    /// Computes everything from X, which ends any drift.
    #[simd]
    fn refresh<S: Simd>(&mut self, s: S) {
        self.is_singular = !self.invert(s, 0.0);
        if self.is_singular {
            self.invert(s, RIDGE);
        } else if let (Some(weighted), Some(weighting)) = (&mut self.weighted, &self.criterion.weighting) {
            let (inverse, product) = (&self.inverse.matrix, &mut self.scratch[0]);
            product.reshape(inverse.rows(), inverse.rows());
            for (row, weights) in weighting.as_slice().chunks(inverse.rows()).enumerate() {
                combine_rows(s, inverse, weights.iter().copied().enumerate(), product.lanes_mut(row));
            }
            for row in 0..inverse.rows() {
                let weights = inverse.row(row).iter().copied().enumerate();
                combine_rows(s, product, weights, weighted.matrix.lanes_mut(row));
            }
            self.measure = (0..inverse.rows()).map(|row| product[(row, row)]).sum();
        }
        (self.peak_inflation, self.updates) = (self.inflation, 0);
    }

    /// Sets the inverses and −ln det, and returns whether M with this ridge is regular.
    #[simd]
    fn invert<S: Simd>(&mut self, s: S, ridge: f64) -> bool {
        let (matrix, terms) = (&mut self.inverse.matrix, &self.terms);
        for term in 0..matrix.rows() {
            let weights = (0..terms.rows()).map(|run| (run, terms[(run, term)]));
            combine_rows(s, terms, weights, matrix.lanes_mut(term));
            // Terms are near 1 in size over the region, so a far smaller column is rounding error.
            self.diagonal[term] = matrix[(term, term)] + 1e-6;
            matrix[(term, term)] += ridge * (self.diagonal[term] + 1.0);
        }
        let first = if ridge == 0.0 { self.criterion.nuisances } else { 0 };
        self.measure = self.criterion.basis.ln_determinant_gain(first);
        for term in 0..matrix.rows() {
            if let Some(nuisance) = self.nuisance_inverse.as_mut().filter(|_| term == first) {
                (0..first)
                    .for_each(|row| nuisance.matrix.row_mut(row).copy_from_slice(&matrix.row(row)[..first]));
            }
            let pivot = matrix[(term, term)];
            if pivot * GREATEST_INFLATION <= self.diagonal[term] {
                return false;
            }
            if term >= first {
                self.measure -= pivot.ln();
            }
            eliminate(s, matrix, term, &mut self.scratch[0]);
        }
        self.measure_inflation();
        self.inflation < GREATEST_INFLATION
    }

    #[inline(always)]
    fn measure_inflation(&mut self) {
        let diagonal = self.diagonal.iter().enumerate();
        self.inflation = diagonal.map(|(term, entry)| entry * self.inverse.matrix[(term, term)]).sum();
    }

    /// Whether `rows` hold copies of one run, which is then in focus.
    #[simd]
    fn focus_on<S: Simd>(&mut self, s: S, rows: &[usize]) -> bool {
        let Some(&first) = rows.first() else { return false };
        let (criterion, run) = (self.criterion, self.design.run(first));
        if rows[1..].iter().any(|&row| self.design.run(row) != run) {
            return false;
        }
        self.focus_terms(s, first);
        if criterion.uses_pure_error() {
            self.pure_error.clear();
            let others = self.design.iter().enumerate().filter(|(row, _)| !rows.contains(row));
            others.for_each(|(_, run)| self.pure_error.add(run));
            let degrees = self.pure_error.degrees() + rows.len() - 1;
            self.adjustments = [0, 1].map(|more| criterion.adjustment(self.design.runs(), degrees + more));
        }
        self.focus.clear();
        self.focus.extend_from_slice(rows);
        true
    }

    #[simd]
    fn focus_terms<S: Simd>(&mut self, s: S, row: usize) {
        self.criterion.trial_programs.focus(s, self.design.run(row), self.registers.lanes_mut(0));
        self.inverse.focus(s, self.terms.row(row));
        for form in [&mut self.nuisance_inverse, &mut self.weighted].into_iter().flatten() {
            form.focus(s, self.terms.row(row));
        }
    }

    #[inline(always)]
    fn is_in_focus(&self, rows: &[usize]) -> bool {
        // Comparing slices would call a library function, which is slow for one number.
        !rows.is_empty()
            && rows.len() == self.focus.len()
            && rows.iter().zip(&self.focus).all(|(a, b)| a == b)
    }

    /// Puts δ in `changes`, and returns the measure after each of up to a vector of trials.
    #[inline(always)]
    fn measure_trials<S: Simd>(&mut self, s: S, trials: &[f64]) -> Result<(&'a Part, Vector<S>)> {
        let (criterion, row, copies) = (self.criterion, self.focus[0], self.focus.len() as f64);
        let (registers, changes) = (self.registers.lanes_mut(0), self.changes.lanes_mut(0));
        let (part, before) =
            (criterion.trial_programs.vary(s, self.design.run(row), trials, registers), self.terms.row(row));
        for ((change, &term), &result) in changes.iter_mut().zip(&part.terms).zip(&part.results) {
            *change = (load(s, &registers[result]) - before[term]).into();
        }
        let pair = self.inverse.pair(s, &part.terms, changes);
        if !pair[2].simd_lt(f64::INFINITY).all_true() {
            let mut runs = trials.chunks(self.design.columns());
            runs.try_for_each(|run| criterion.basis.check_defined(run, &criterion.region))?;
        }
        let ratio = determinant_ratio(pair, copies);
        let least_ratio =
            if self.is_singular { 0.0 } else { (100.0 * self.inflation / GREATEST_INFLATION).min(0.5) };
        let mut regular = ratio.simd_gt(least_ratio);
        let loss = match (&self.weighted, &self.nuisance_inverse) {
            (Some(weighted), _) if !self.is_singular => {
                let ([a, b, c], [x, cross, change]) =
                    (core(pair, copies), weighted.pair(s, &part.terms, changes));
                let loss = a * x + b * cross * 2.0 + c * change;
                regular &= loss.simd_le(self.measure);
                loss
            }
            (_, Some(nuisance)) if !self.is_singular => {
                math::ln(ratio / determinant_ratio(nuisance.pair(s, &part.terms, changes), copies))
            }
            _ => math::ln(ratio),
        };
        Ok((part, (regular & loss.is_finite()).select(-loss + self.measure, splat(s, f64::INFINITY))))
    }

    #[inline(always)]
    fn adjustment_with(&self, run: &[f64]) -> f64 {
        self.adjustments[usize::from(self.criterion.uses_pure_error() && self.pure_error.is_replicate(run))]
    }

    #[inline(always)]
    fn score(&self, measure: f64, adjustment: f64) -> f64 {
        if self.is_singular {
            SINGULAR_SCORE * (measure + 100.0 * self.diagonal.len() as f64).max(1.0)
        } else {
            self.criterion.combine(measure, adjustment)
        }
    }

    #[simd]
    fn try_in_focus<S: Simd>(&mut self, s: S, trials: &[f64], values: &mut [f64]) -> Result<()> {
        let columns = self.design.columns();
        for (trials, values) in trials.chunks(LANES * columns).zip(values.chunks_mut(LANES)) {
            let measures = Lanes::from(self.measure_trials(s, trials)?.1);
            for (lane, value) in values.iter_mut().enumerate() {
                *value =
                    self.score(measures[lane], self.adjustment_with(&trials[lane * columns..][..columns]));
            }
        }
        Ok(())
    }

    #[simd]
    fn replace_focus<S: Simd>(&mut self, s: S, run: &[f64]) -> Result<()> {
        let (part, measure) = self.measure_trials(s, run)?;
        (self.measure, self.adjustment) = (measure[0], self.adjustment_with(run));
        for &row in &self.focus {
            self.design.run_mut(row).copy_from_slice(run);
            for (&term, &result) in part.terms.iter().zip(&part.results) {
                self.terms[(row, term)] = self.registers.at(0, result)[0];
            }
        }
        let can_update =
            !self.is_singular && self.measure.is_finite() && self.updates < UPDATES_BETWEEN_REFRESHES;
        if can_update {
            self.update(s, &part.terms);
        }
        // Errors keep the size that they had at the worst design since the last refresh.
        let is_accurate = (self.peak_inflation / 10.0..1e6).contains(&self.inflation);
        if !(can_update && is_accurate) {
            self.refresh(s);
        }
        self.focus_terms(s, self.focus[0]);
        Ok(())
    }

    #[inline(always)]
    fn update<S: Simd>(&mut self, s: S, terms: &[usize]) {
        let (changes, copies) = (self.changes.lanes(0), self.focus.len() as f64);
        let [gain, correction] = &mut self.scratch;
        // The full inverse comes last, and leaves C Uᵀ V in `gain`.
        for form in self.nuisance_inverse.iter_mut().chain([&mut self.inverse]) {
            form.choose(s, terms, changes);
            mix(s, core(form.pair(s, terms, changes), copies), &form.images, gain);
            subtract_product(s, &mut form.matrix, gain, &form.images);
        }
        // With B = V W V and G = C Uᵀ V, B loses Gᵀ Z + Zᵀ G, where Z = Uᵀ B − Uᵀ B U G / 2.
        if let Some(form) = &mut self.weighted {
            form.choose(s, terms, changes);
            mix(s, form.pair(s, terms, changes), gain, correction);
            for row in 0..2 {
                for (entry, image) in correction.lanes_mut(row).iter_mut().zip(form.images.lanes(row)) {
                    *entry = load(s, entry).mul_add(-0.5, load(s, image)).into();
                }
            }
            subtract_product(s, &mut form.matrix, gain, correction);
            subtract_product(s, &mut form.matrix, correction, gain);
        }
        self.measure_inflation();
        (self.peak_inflation, self.updates) = (self.peak_inflation.max(self.inflation), self.updates + 1);
    }

    /// For rows that are not copies of one run, whose replacement is not of rank two.
    fn rebuilt(&self, rows: &[usize], run: &[f64]) -> Result<Self> {
        let mut design = self.design.clone();
        rows.iter().for_each(|&row| design.run_mut(row).copy_from_slice(run));
        let (runs, terms) = (design.runs(), &self.terms);
        Self::new(
            self.criterion,
            &design,
            &DMatrix::from_fn(terms.rows() - runs, terms.width(), |row, term| terms[(runs + row, term)]),
        )
    }
}

impl Walker for LinearWalker<'_> {
    fn value(&self) -> f64 {
        self.score(self.measure, self.adjustment)
    }

    fn try_runs(&mut self, rows: &[usize], trials: &[f64], values: &mut [f64]) -> Result<()> {
        if self.is_in_focus(rows) || dispatch!(s => self.focus_on(s, rows)) {
            return dispatch!(s => self.try_in_focus(s, trials, values));
        }
        for (run, value) in trials.chunks(self.design.columns()).zip(values) {
            *value = self.rebuilt(rows, run)?.value();
        }
        Ok(())
    }

    fn set_run(&mut self, rows: &[usize], run: &[f64]) -> Result<()> {
        if self.is_in_focus(rows) || dispatch!(s => self.focus_on(s, rows)) {
            return dispatch!(s => self.replace_focus(s, run));
        }
        *self = self.rebuilt(rows, run)?;
        Ok(())
    }
}

/// det M after the change over det M before it, from Uᵀ V U.
#[inline(always)]
fn determinant_ratio<S: Simd>([x, cross, change]: Pair<S>, copies: f64) -> Vector<S> {
    let shifted = cross.mul_add(copies, 1.0);
    shifted.mul_add(shifted, change * copies * x.mul_add(-copies, 1.0))
}

/// C, from Uᵀ V U.
#[inline(always)]
fn core<S: Simd>(pair @ [x, cross, change]: Pair<S>, copies: f64) -> Pair<S> {
    let scale = determinant_ratio(pair, copies).recip() * copies;
    [-change * copies * scale, cross.mul_add(copies, 1.0) * scale, x.mul_add(-copies, 1.0) * scale]
}
