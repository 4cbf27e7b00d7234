//! The Cholesky factor of XᵀX for a vector of designs.

use super::LinearCriterion;
use altdesign_base::Rows;
use altdesign_base::linalg::{self, triangle};
use altdesign_base::simd::prelude::*;
use altdesign_base::tape::Registers;

/// Runs whose terms are held at once, so that they stay in the cache.
const PANEL: usize = 32;
/// The quick route is trusted where each pivot is above this share of its diagonal entry.
const WELL_CONDITIONED: f64 = 1e-3;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Route {
    /// From XᵀX, which loses twice as many digits.
    Quick,
    /// By a QR factorisation of X, which leaves a wide gap between a poor design and rounding error.
    Careful,
}

pub(super) struct Factoriser<'a, S: Simd> {
    criterion: &'a LinearCriterion,
    /// As `linalg` holds it.
    pub factor: Vec<Vector<S>>,
    /// The squared length of each column of X.
    squares: Vec<Vector<S>>,
    work: Vec<Vector<S>>,
    settings: Rows,
    terms: Rows,
    registers: Registers,
}

impl<'a, S: Simd> Factoriser<'a, S> {
    #[inline(always)]
    pub fn new(s: S, criterion: &'a LinearCriterion) -> Self {
        let (size, zero) = (criterion.size(), splat(s, 0.0));
        let (settings, terms, registers) = Default::default();
        let (factor, squares, work) = (vec![zero; triangle(size)], vec![zero; size], vec![zero; size]);
        Self { criterion, factor, squares, work, settings, terms, registers }
    }

    /// Returns the lanes in which this route finds the design to be of full rank.
    #[simd]
    pub fn factorise(&mut self, s: S, designs: [&[f64]; LANES], route: Route) -> Mask<S> {
        let (size, columns) = (self.criterion.size(), self.criterion.region.columns());
        self.factor.fill(splat(s, 0.0));
        for first in (0..designs[0].len()).step_by(PANEL * columns) {
            let runs = PANEL.min((designs[0].len() - first) / columns);
            self.settings.reshape(columns, runs * LANES);
            for column in 0..columns {
                let row = self.settings.lanes_mut(column);
                for (lane, design) in designs.iter().enumerate() {
                    let panel = &design[first..][..runs * columns];
                    for (run, lanes) in row.iter_mut().enumerate() {
                        lanes[lane] = panel[run * columns + column];
                    }
                }
            }
            self.criterion.program.run(&[], &self.settings, &mut self.terms, &mut self.registers);
            match route {
                Route::Quick => add_products(s, &self.terms, &mut self.factor),
                Route::Careful => absorb(s, &mut self.terms, &mut self.factor),
            }
        }
        for (term, square) in self.squares.iter_mut().enumerate() {
            let row = &mut self.factor[triangle(term)..][..=term];
            *square = row[term];
            if route == Route::Careful {
                *square = linalg::dot(s, row, row);
                row[term] = row[term].recip();
            }
        }
        let (mut regular, mut least) = (Mask::splat(s, true), self.criterion.basis.tolerance().powi(2));
        if route == Route::Quick {
            (regular, least) = (linalg::cholesky(s, &mut self.factor, size, 0.0), WELL_CONDITIONED);
        }
        for (term, &square) in self.squares.iter().enumerate() {
            // Terms are near 1 in size over the region, so a far shorter column is rounding error.
            let reciprocal = self.factor[triangle(term) + term];
            regular &= ((square + 1e-6) * least * reciprocal * reciprocal).simd_lt(1.0);
        }
        regular
    }

    /// Whether every term of the last designs was finite.
    #[inline(always)]
    pub fn is_finite(&self, s: S) -> bool {
        linalg::dot(s, &self.squares, &self.squares).is_finite().all_true()
    }

    /// gᵀ (XᵀX)⁻¹ g.
    #[inline(always)]
    pub fn variance_along(&mut self, s: S, direction: &[f64]) -> Vector<S> {
        let first = direction.iter().take_while(|&&entry| entry == 0.0).count();
        let mut variance = splat(s, 0.0);
        for row in first..direction.len() {
            let entries = &self.factor[triangle(row)..][..=row];
            let known = linalg::dot(s, &entries[first..row], &self.work[first..row]);
            self.work[row] = (-known + direction[row]) * entries[row];
            variance = self.work[row].mul_add(self.work[row], variance);
        }
        variance
    }
}

/// Adds a panel of runs to a packed XᵀX, two rows by two columns at a time.
#[inline(always)]
fn add_products<S: Simd>(s: S, terms: &Rows, matrix: &mut [Vector<S>]) {
    let (size, runs) = (terms.rows(), terms.vectors());
    let pair = |first: usize| (&terms.lanes(first)[..runs], &terms.lanes((first + 1).min(size - 1))[..runs]);
    for row in (0..size).step_by(2) {
        for column in (0..=row).step_by(2) {
            let ((a, b), (c, d), mut sums) = (pair(row), pair(column), [splat(s, 0.0); 4]);
            for run in 0..runs {
                let (a, b, c, d) = (load(s, &a[run]), load(s, &b[run]), load(s, &c[run]), load(s, &d[run]));
                sums = [
                    a.mul_add(c, sums[0]),
                    a.mul_add(d, sums[1]),
                    b.mul_add(c, sums[2]),
                    b.mul_add(d, sums[3]),
                ];
            }
            for corner in 0..4 {
                let (row, column) = (row + corner / 2, column + corner % 2);
                if row < size && column <= row {
                    matrix[triangle(row) + column] += sums[corner];
                }
            }
        }
    }
}

/// Adds a panel of runs to the transpose of R by Householder reflections, which use the panel up.
#[inline(always)]
fn absorb<S: Simd>(s: S, terms: &mut Rows, factor: &mut [Vector<S>]) {
    let (size, zero) = (terms.rows(), splat(s, 0.0));
    let mut storage = [zero; PANEL];
    let pivot = &mut storage[..terms.vectors()];
    for term in 0..size {
        for (entry, lanes) in pivot.iter_mut().zip(terms.lanes(term)) {
            *entry = load(s, lanes);
        }
        let diagonal = factor[triangle(term) + term];
        let length = diagonal.mul_add(diagonal, linalg::dot(s, pivot, pivot)).sqrt();
        let head = diagonal + length;
        let scale = length.simd_gt(1e-100).select((length * head).recip(), zero);
        factor[triangle(term) + term] = length;
        for later in term + 1..size {
            let (column, entry) = (terms.lanes_mut(later), &mut factor[triangle(later) + term]);
            let mut along = head * *entry;
            for (&pivot, lanes) in pivot.iter().zip(&*column) {
                along = pivot.mul_add(load(s, lanes), along);
            }
            along *= -scale;
            *entry = -along.mul_add(head, *entry);
            for (&pivot, lanes) in pivot.iter().zip(column) {
                *lanes = pivot.mul_add(along, load(s, lanes)).into();
            }
        }
    }
}
