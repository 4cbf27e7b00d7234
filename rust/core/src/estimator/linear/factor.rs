//! The Cholesky factor L of XᵀX for a vector of designs.

use super::criterion::LinearCriterion;
use crate::estimator::batches::settings_in_lanes;
use altdesign_base::Rows;
use altdesign_base::linalg::{
    PANEL, add_gram, cholesky, dot, householder_update, triangle, whiten_direction,
};
use altdesign_base::simd::prelude::*;
use altdesign_base::tape::Registers;

/// The quick way is trusted where each pivot is above this share of its diagonal entry.
const WELL_CONDITIONED: f64 = 1e-3;
/// Terms are near 1 in size over the region, so a column whose squared length is far below this is rounding error. It
/// is added to that length wherever a pivot is judged against it.
pub const SHORT_COLUMN: f64 = 1e-6;

#[derive(Clone, Copy, PartialEq)]
pub enum Way {
    /// From XᵀX, which loses twice as many digits.
    Quick,
    /// By a QR factorisation of X, which leaves a wide gap between a poor design and rounding error.
    Careful,
}

pub struct Factoriser<'a, S: Simd> {
    criterion: &'a LinearCriterion,
    /// As `linalg::cholesky` leaves it.
    pub factor: Vec<Vector<S>>,
    /// The squared length of each column of X.
    squares: Vec<Vector<S>>,
    /// A panel of runs: a row for each column of the design, and then for each term, with a vector for each run.
    settings: Rows,
    terms: Rows,
    registers: Registers,
}

impl<'a, S: Simd> Factoriser<'a, S> {
    #[inline(always)]
    pub fn new(s: S, criterion: &'a LinearCriterion) -> Self {
        Self {
            criterion,
            factor: vec![splat(s, 0.0); triangle(criterion.size())],
            squares: vec![splat(s, 0.0); criterion.size()],
            settings: Rows::default(),
            terms: Rows::default(),
            registers: Registers::default(),
        }
    }

    /// Returns the lanes in which this way finds the design to be of full rank.
    #[simd]
    pub fn factorise(&mut self, s: S, designs: [&[f64]; LANES], way: Way) -> Mask<S> {
        let runs = designs[0].len() / self.criterion.region.columns();
        self.factor.fill(splat(s, 0.0));
        for first in (0..runs).step_by(PANEL) {
            self.evaluate_terms(designs, first, PANEL.min(runs - first));
            match way {
                Way::Quick => add_gram(s, &self.terms, &mut self.factor),
                Way::Careful => householder_update(s, &mut self.terms, &mut self.factor),
            }
        }
        for (term, square) in self.squares.iter_mut().enumerate() {
            let row = &mut self.factor[triangle(term)..][..=term];
            *square = row[term];
            if way == Way::Careful {
                *square = dot(s, row, row);
                row[term] = row[term].recip();
            }
        }
        let mut is_regular = Mask::splat(s, true);
        let mut least_share = self.criterion.basis.tolerance.powi(2);
        if way == Way::Quick {
            is_regular = cholesky(s, &mut self.factor, self.squares.len(), 0.0);
            least_share = WELL_CONDITIONED;
        }
        for (term, &square) in self.squares.iter().enumerate() {
            let reciprocal = self.factor[triangle(term) + term];
            is_regular &= ((square + SHORT_COLUMN) * least_share * reciprocal * reciprocal).simd_lt(1.0);
        }
        is_regular
    }

    /// At so many `runs` of each design, from the run `first` on.
    #[inline(always)]
    fn evaluate_terms(&mut self, designs: [&[f64]; LANES], first: usize, runs: usize) {
        let columns = self.criterion.region.columns();
        settings_in_lanes(
            designs.map(|design| &design[first * columns..][..runs * columns]),
            columns,
            &mut self.settings,
        );
        self.criterion.terms.program.run(&[], &self.settings, &mut self.terms, &mut self.registers);
    }

    /// Whether every term of the last designs was finite.
    #[inline(always)]
    pub fn is_finite(&self, s: S) -> bool {
        dot(s, &self.squares, &self.squares).is_finite().all_true()
    }

    /// Returns gᵀ (XᵀX)⁻¹ g, and leaves L⁻¹ g in `whitened` from the first entry of g that is not 0 on.
    #[inline(always)]
    pub fn variance_along(&self, s: S, direction: &[f64], whitened: &mut [Vector<S>]) -> Vector<S> {
        let first = whiten_direction(s, &self.factor, direction, whitened);
        dot(s, &whitened[first..direction.len()], &whitened[first..])
    }
}
