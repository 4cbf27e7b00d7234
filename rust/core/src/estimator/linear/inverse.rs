//! The inverse V of M = XᵀX and a measure of it, kept up to date as runs move.
//!
//! Replacing m copies of a run with terms x by terms x + δ adds U S Uᵀ to M, where U = [x δ] and S = m [0 1; 1 1]. By
//! Woodbury's identity V loses V U C Uᵀ V, where C = (S⁻¹ + Uᵀ V U)⁻¹ (Fedorov's exchange formula).

use super::criterion::LinearCriterion;
use super::factor::SHORT_COLUMN;
use super::quadratic_form::{Change, QuadraticForm, TwoByTwo, combine_rows, subtract_product};
use altdesign_base::Rows;
use altdesign_base::linalg::single::eliminate;
use altdesign_base::simd::prelude::*;
use nalgebra::DMatrix;

/// What is added to the diagonal of a singular M, relative to it, only so that a search can see its rank grow.
const RIDGE: f64 = 1e-7;
/// A design whose variances collinearity inflates by more than this counts as singular. A move may use up no more than
/// a hundredth of the way there, though it may always halve the determinant.
const GREATEST_INFLATION: f64 = 1e11;
const SAFETY: f64 = 100.0;
const ALWAYS_ALLOWED_RATIO: f64 = 0.5;
/// Updates gather rounding errors, which keep the size that they had at the worst design since the last refresh. So V
/// is computed afresh after so many, above this inflation, or once the inflation has fallen this many times.
const UPDATES_BETWEEN_REFRESHES: usize = 200;
const ACCURATE_INFLATION: f64 = 1e6;
const GREATEST_FALL: f64 = 10.0;

pub struct Inverse<'a> {
    criterion: &'a LinearCriterion,
    /// t, if V is to be the inverse of M − t W. Where that is not positive definite, the design counts as singular.
    pub shift: f64,
    /// V.
    whole: QuadraticForm,
    /// The inverse of the nuisances' block of M.
    of_nuisances: Option<QuadraticForm>,
    /// V W V, for the measure tr(W V).
    weighted: Option<QuadraticForm>,
    /// tr(W V), or −ln det; for a singular design, −ln det of M with the ridge.
    pub measure: f64,
    pub is_singular: bool,
    /// The diagonal of M at the last refresh.
    diagonal: Vec<f64>,
    /// Σ Mᵢᵢ Vᵢᵢ, and the largest that it has been since the last refresh.
    inflation: f64,
    peak_inflation: f64,
    updates: usize,
    scratch: [Rows; 2],
}

/// For a trial in each lane.
pub struct Outcome<S: Simd> {
    /// Infinite where the trial is singular, or too nearly so.
    pub measure: Vector<S>,
    /// Whether the terms of every trial are finite.
    pub is_defined: bool,
}

impl<'a> Inverse<'a> {
    /// It needs a [`Self::refresh`] before anything else.
    pub fn new(criterion: &'a LinearCriterion, shift: f64) -> Self {
        let size = criterion.size();
        Self {
            criterion,
            shift,
            whole: QuadraticForm::new(size),
            of_nuisances: (criterion.nuisances > 0).then(|| QuadraticForm::new(criterion.nuisances)),
            weighted: criterion.weighting.as_ref().map(|_| QuadraticForm::new(size)),
            measure: 0.0,
            is_singular: false,
            diagonal: vec![0.0; size],
            inflation: 0.0,
            peak_inflation: 0.0,
            updates: 0,
            scratch: Default::default(),
        }
    }

    /// V, unless the design is singular.
    pub fn matrix(&self) -> Option<DMatrix<f64>> {
        let size = self.criterion.size();
        (!self.is_singular)
            .then(|| DMatrix::from_fn(size, size, |row, column| self.whole.matrix[(row, column)]))
    }

    /// Computes everything from X.
    #[simd]
    pub fn refresh<S: Simd>(&mut self, s: S, terms: &Rows) {
        self.is_singular = !self.invert(s, terms, 0.0);
        if self.is_singular {
            self.invert(s, terms, RIDGE);
        } else if let (Some(weighted), Some(weighting)) = (&mut self.weighted, &self.criterion.weighting) {
            let inverse = &self.whole.matrix;
            let size = inverse.rows();
            // W V.
            let product = &mut self.scratch[0];
            product.reshape(size, size);
            for (row, weights) in weighting.as_slice().chunks(size).enumerate() {
                combine_rows(s, inverse, weights.iter().copied().enumerate(), product.lanes_mut(row));
            }
            for row in 0..size {
                combine_rows(
                    s,
                    product,
                    inverse.row(row).iter().copied().enumerate(),
                    weighted.matrix.lanes_mut(row),
                );
            }
            self.measure = (0..size).map(|row| product[(row, row)]).sum();
        }
        self.peak_inflation = self.inflation;
        self.updates = 0;
    }

    /// Sets the inverses and −ln det, and returns whether M with this ridge is regular. One sweep of Gauss-Jordan
    /// elimination gives them all, in place and with no allocation, since the nuisances come first.
    #[simd]
    fn invert<S: Simd>(&mut self, s: S, terms: &Rows, ridge: f64) -> bool {
        let matrix = &mut self.whole.matrix;
        for term in 0..matrix.rows() {
            let weights = (0..terms.rows()).map(|run| (run, terms[(run, term)]));
            combine_rows(s, terms, weights, matrix.lanes_mut(term));
            self.diagonal[term] = matrix[(term, term)] + SHORT_COLUMN;
            matrix[(term, term)] += ridge * (self.diagonal[term] + 1.0);
        }
        if let Some(weighting) =
            self.criterion.weighting.as_ref().filter(|_| self.shift > 0.0 && ridge == 0.0)
        {
            for (term, weights) in weighting.column_iter().enumerate() {
                for (entry, weight) in matrix.row_mut(term).iter_mut().zip(&weights) {
                    *entry -= self.shift * weight;
                }
            }
        }
        let first = if ridge == 0.0 { self.criterion.nuisances } else { 0 };
        self.measure = self.criterion.basis.ln_determinant_gain(first);
        for term in 0..matrix.rows() {
            if let Some(of_nuisances) = self.of_nuisances.as_mut().filter(|_| term == first) {
                for row in 0..first {
                    of_nuisances.matrix.row_mut(row).copy_from_slice(&matrix.row(row)[..first]);
                }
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
        self.inflation = self
            .diagonal
            .iter()
            .enumerate()
            .map(|(term, entry)| entry * self.whole.matrix[(term, term)])
            .sum();
    }

    /// Sets x, the terms of the run that trials replace.
    #[inline(always)]
    pub fn focus<S: Simd>(&mut self, s: S, x: &[f64]) {
        self.whole.focus(s, x);
        for form in [&mut self.of_nuisances, &mut self.weighted].into_iter().flatten() {
            form.focus(s, x);
        }
    }

    /// What would come of replacing so many `copies` of the run in focus.
    #[inline(always)]
    pub fn try_change<S: Simd>(&self, s: S, change: Change, copies: f64) -> Outcome<S> {
        let seen = self.whole.seen_by(s, change);
        let ratio = determinant_ratio(seen, copies);
        let least_ratio = match self.is_singular {
            true => 0.0,
            false => (SAFETY * self.inflation / GREATEST_INFLATION).min(ALWAYS_ALLOWED_RATIO),
        };
        let mut is_regular = ratio.simd_gt(least_ratio);
        let fall = match (&self.weighted, &self.of_nuisances) {
            (Some(weighted), _) if !self.is_singular => {
                let fall = woodbury(seen, copies).trace_with(weighted.seen_by(s, change));
                is_regular &= fall.simd_le(self.measure);
                fall
            }
            (_, Some(of_nuisances)) if !self.is_singular => {
                math::ln(ratio / determinant_ratio(of_nuisances.seen_by(s, change), copies))
            }
            _ => math::ln(ratio),
        };
        Outcome {
            measure: (is_regular & fall.is_finite()).select(-fall + self.measure, splat(s, f64::INFINITY)),
            is_defined: seen.of_change.simd_lt(f64::INFINITY).all_true(),
        }
    }

    /// Makes the change in the first lane, which has this `measure`. `terms` is X afterwards.
    #[inline(always)]
    pub fn make_change<S: Simd>(&mut self, s: S, change: Change, copies: f64, measure: f64, terms: &Rows) {
        self.measure = measure;
        let can_update = !self.is_singular && measure.is_finite() && self.updates < UPDATES_BETWEEN_REFRESHES;
        if can_update {
            self.update(s, change, copies);
        }
        let is_accurate = (self.peak_inflation / GREATEST_FALL..ACCURATE_INFLATION).contains(&self.inflation);
        if !(can_update && is_accurate) {
            self.refresh(s, terms);
        }
    }

    #[inline(always)]
    fn update<S: Simd>(&mut self, s: S, change: Change, copies: f64) {
        let [gain, correction] = &mut self.scratch;
        // The whole inverse comes last, and leaves G = C Uᵀ V in `gain`.
        for form in self.of_nuisances.iter_mut().chain([&mut self.whole]) {
            form.choose(s, change);
            woodbury(form.seen_by(s, change), copies).times(s, &form.images, gain);
            subtract_product(s, &mut form.matrix, gain, &form.images);
        }
        // B = V W V loses Gᵀ Z + Zᵀ G, where Z = Uᵀ B − Uᵀ B U G / 2.
        if let Some(form) = &mut self.weighted {
            form.choose(s, change);
            form.seen_by(s, change).times(s, gain, correction);
            for row in 0..2 {
                for (entry, image) in correction.lanes_mut(row).iter_mut().zip(form.images.lanes(row)) {
                    *entry = load(s, entry).mul_add(-0.5, load(s, image)).into();
                }
            }
            subtract_product(s, &mut form.matrix, gain, correction);
            subtract_product(s, &mut form.matrix, correction, gain);
        }
        self.measure_inflation();
        self.peak_inflation = self.peak_inflation.max(self.inflation);
        self.updates += 1;
    }
}

/// det M after the change over det M before it, from Uᵀ V U.
#[inline(always)]
fn determinant_ratio<S: Simd>(seen: TwoByTwo<S>, copies: f64) -> Vector<S> {
    let shifted = seen.cross.mul_add(copies, 1.0);
    shifted.mul_add(shifted, seen.of_change * copies * seen.of_run.mul_add(-copies, 1.0))
}

/// C, from Uᵀ V U.
#[inline(always)]
fn woodbury<S: Simd>(seen: TwoByTwo<S>, copies: f64) -> TwoByTwo<S> {
    let scale = determinant_ratio(seen, copies).recip() * copies;
    TwoByTwo {
        of_run: -seen.of_change * copies * scale,
        cross: seen.cross.mul_add(copies, 1.0) * scale,
        of_change: seen.of_run.mul_add(-copies, 1.0) * scale,
    }
}
