//! Follows a design through a search. One run and its copies are *in focus*, and trials that would replace them are
//! scored a vector at a time, by rank-two updates of the inverse of XᵀX.

use super::criterion::LinearCriterion;
use super::inverse::Inverse;
use super::quadratic_form::Change;
use super::trial_terms::Part;
use crate::information::PureError;
use altdesign_base::simd::prelude::*;
use altdesign_base::{Result, Rows};
use altdesign_design::Design;
use altdesign_search::Walker;
use nalgebra::DMatrix;

/// Singular designs score above this, and less as their rank grows, so that a search repairs them.
pub const SINGULAR_SCORE: f64 = 1e200;
/// So much for each term keeps their −ln det positive.
const SINGULAR_OFFSET: f64 = 100.0;

pub struct LinearWalker<'a> {
    criterion: &'a LinearCriterion,
    design: Design,
    /// The model matrix X, and then any prior as further rows.
    terms: Rows,
    inverse: Inverse<'a>,
    adjustment: f64,
    /// The rows of the copies in focus.
    focus: Vec<usize>,
    /// Of the runs that are not in focus.
    pure_error: PureError,
    /// The adjustment for a trial that is not, and one that is, a replicate of those runs.
    trial_adjustments: [f64; 2],
    /// For the trial programs.
    registers: Rows,
    /// δ, a vector for each term that the last trials changed.
    changes: Rows,
}

impl<'a> LinearWalker<'a> {
    /// The rows of `prior` are in the criterion's basis. `shift` is that of [`Inverse::shift`].
    pub fn new(
        criterion: &'a LinearCriterion,
        design: &Design,
        prior: &DMatrix<f64>,
        shift: f64,
    ) -> Result<Self> {
        let size = criterion.size();
        let prior_entry =
            |row: usize, term| row.checked_sub(design.runs()).map_or(0.0, |row| prior[(row, term)]);
        let mut walker = Self {
            criterion,
            design: design.clone(),
            terms: Rows::from_fn(design.runs() + prior.nrows(), size, prior_entry),
            inverse: Inverse::new(criterion, shift),
            adjustment: 0.0,
            focus: Vec::new(),
            pure_error: PureError::new(&criterion.region),
            trial_adjustments: [criterion.adjustment(design.runs(), 0); 2],
            registers: criterion.trial_programs.registers(),
            changes: Rows::zeros(1, size * LANES),
        };
        dispatch!(s => walker.start(s))?;
        Ok(walker)
    }

    /// The covariance of the criterion's directions, unless the design is singular.
    pub fn covariance(&self) -> Option<DMatrix<f64>> {
        let directions = &self.criterion.directions;
        self.inverse.matrix().map(|inverse| directions.tr_mul(&inverse) * directions)
    }

    #[simd]
    fn start<S: Simd>(&mut self, s: S) -> Result<()> {
        let criterion = self.criterion;
        for (row, run) in self.design.iter().enumerate() {
            criterion.trial_programs.focus(s, run, self.registers.lanes_mut(0));
            for (term, &node) in self.terms.row_mut(row).iter_mut().zip(&criterion.basis.tape.outputs) {
                *term = self.registers.at(0, node)[0];
            }
            if self.terms.row(row).iter().any(|term| !term.is_finite()) {
                criterion.basis.original.check_defined(run, &criterion.region)?;
            }
            if criterion.counts_pure_error() {
                self.pure_error.add(run);
            }
        }
        self.adjustment = criterion.adjustment(self.design.runs(), self.pure_error.degrees());
        self.inverse.refresh(s, &self.terms);
        Ok(())
    }

    /// Whether `rows` hold copies of one run, which is then in focus.
    #[inline(always)]
    fn can_focus_on(&mut self, rows: &[usize]) -> bool {
        // Comparing slices would call a library function, which is slow for one number.
        let is_in_focus = !rows.is_empty()
            && rows.len() == self.focus.len()
            && rows.iter().zip(&self.focus).all(|(a, b)| a == b);
        is_in_focus || dispatch!(s => self.move_focus(s, rows))
    }

    #[simd]
    fn move_focus<S: Simd>(&mut self, s: S, rows: &[usize]) -> bool {
        let Some((&first, others)) = rows.split_first() else { return false };
        if others.iter().any(|&row| self.design.run(row) != self.design.run(first)) {
            return false;
        }
        self.focus_terms(s, first);
        if self.criterion.counts_pure_error() {
            self.pure_error.clear();
            for row in (0..self.design.runs()).filter(|row| !rows.contains(row)) {
                self.pure_error.add(self.design.run(row));
            }
            let degrees = self.pure_error.degrees() + others.len();
            self.trial_adjustments =
                [0, 1].map(|more| self.criterion.adjustment(self.design.runs(), degrees + more));
        }
        self.focus.clear();
        self.focus.extend_from_slice(rows);
        true
    }

    #[simd]
    fn focus_terms<S: Simd>(&mut self, s: S, row: usize) {
        self.criterion.trial_programs.focus(s, self.design.run(row), self.registers.lanes_mut(0));
        self.inverse.focus(s, self.terms.row(row));
    }

    /// Evaluates the terms of up to a vector of trials. Puts δ in `changes`, and returns the part of the tape that changed.
    #[inline(always)]
    fn vary<S: Simd>(&mut self, s: S, trials: &[f64]) -> &'a Part {
        let row = self.focus[0];
        let registers = self.registers.lanes_mut(0);
        let part = self.criterion.trial_programs.vary(s, self.design.run(row), trials, registers);
        let before = self.terms.row(row);
        for ((change, &term), &result) in
            self.changes.lanes_mut(0).iter_mut().zip(&part.terms).zip(&part.results)
        {
            *change = (load(s, &registers[result]) - before[term]).into();
        }
        part
    }

    /// The measure after each of the trials that were last varied.
    #[inline(always)]
    fn measures<S: Simd>(&self, s: S, part: &Part, trials: &[f64]) -> Result<Vector<S>> {
        let change = Change { terms: &part.terms, values: self.changes.lanes(0) };
        let outcome = self.inverse.try_change(s, change, self.focus.len() as f64);
        if !outcome.is_defined {
            let mut runs = trials.chunks(self.design.columns());
            runs.try_for_each(|run| {
                self.criterion.basis.original.check_defined(run, &self.criterion.region)
            })?;
        }
        Ok(outcome.measure)
    }

    #[inline(always)]
    fn adjustment_with(&self, run: &[f64]) -> f64 {
        self.trial_adjustments
            [usize::from(self.criterion.counts_pure_error() && self.pure_error.is_replicate(run))]
    }

    #[inline(always)]
    fn score(&self, measure: f64, adjustment: f64) -> f64 {
        if self.inverse.is_singular {
            SINGULAR_SCORE * (measure + SINGULAR_OFFSET * self.terms.width() as f64).max(1.0)
        } else {
            self.criterion.combine(measure, adjustment)
        }
    }

    #[simd]
    fn try_in_focus<S: Simd>(&mut self, s: S, trials: &[f64], values: &mut [f64]) -> Result<()> {
        let columns = self.design.columns();
        for (trials, values) in trials.chunks(LANES * columns).zip(values.chunks_mut(LANES)) {
            let part = self.vary(s, trials);
            let measures = Lanes::from(self.measures(s, part, trials)?);
            for (lane, value) in values.iter_mut().enumerate() {
                *value =
                    self.score(measures[lane], self.adjustment_with(&trials[lane * columns..][..columns]));
            }
        }
        Ok(())
    }

    #[simd]
    fn replace_focus<S: Simd>(&mut self, s: S, run: &[f64]) -> Result<()> {
        let part = self.vary(s, run);
        let measure = self.measures(s, part, run)?[0];
        self.adjustment = self.adjustment_with(run);
        for &row in &self.focus {
            self.design.run_mut(row).copy_from_slice(run);
            for (&term, &result) in part.terms.iter().zip(&part.results) {
                self.terms[(row, term)] = self.registers.at(0, result)[0];
            }
        }
        let change = Change { terms: &part.terms, values: self.changes.lanes(0) };
        self.inverse.make_change(s, change, self.focus.len() as f64, measure, &self.terms);
        self.focus_terms(s, self.focus[0]);
        Ok(())
    }

    /// For rows that are not copies of one run, whose replacement is not of rank two.
    fn rebuilt(&self, rows: &[usize], run: &[f64]) -> Result<Self> {
        let mut design = self.design.clone();
        rows.iter().for_each(|&row| design.run_mut(row).copy_from_slice(run));
        let runs = design.runs();
        let prior = DMatrix::from_fn(self.terms.rows() - runs, self.terms.width(), |row, term| {
            self.terms[(runs + row, term)]
        });
        Self::new(self.criterion, &design, &prior, self.inverse.shift)
    }
}

impl Walker for LinearWalker<'_> {
    fn value(&self) -> f64 {
        self.score(self.inverse.measure, self.adjustment)
    }

    fn try_runs(&mut self, rows: &[usize], trials: &[f64], values: &mut [f64]) -> Result<()> {
        if self.can_focus_on(rows) {
            return dispatch!(s => self.try_in_focus(s, trials, values));
        }
        for (run, value) in trials.chunks(self.design.columns()).zip(values) {
            *value = self.rebuilt(rows, run)?.value();
        }
        Ok(())
    }

    fn set_run(&mut self, rows: &[usize], run: &[f64]) -> Result<()> {
        if self.can_focus_on(rows) {
            return dispatch!(s => self.replace_focus(s, run));
        }
        *self = self.rebuilt(rows, run)?;
        Ok(())
    }
}
