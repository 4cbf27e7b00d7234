//! Scores designs from scratch, one in each lane, by a QR factorisation of the model matrix.
//!
//! Unlike a factorisation of XᵀX, this leaves a wide gap between a poor design and rounding error.

use super::LinearCriterion;
use super::pure_error::PureError;
use altdesign_base::linalg::{self, triangle};
use altdesign_base::simd::prelude::*;
use altdesign_base::tape::Registers;
use altdesign_base::{Context, Result, Rows};
use altdesign_search::Design;
use rayon::prelude::*;

/// Runs whose terms are held at once, so that they stay in the cache.
const PANEL: usize = 32;
const CHUNK_NANOSECONDS: f64 = 3e5;

#[derive(Default)]
struct Scratch {
    settings: Rows,
    terms: Rows,
    registers: Registers,
}

impl LinearCriterion {
    /// The criterion of each design in `designs`, which holds them one after another, `runs` runs each.
    pub fn score(&self, designs: &[f64], runs: usize, context: &Context) -> Result<Vec<f64>> {
        if runs == 0 {
            return Ok(vec![f64::INFINITY]);
        }
        let length = runs * self.region.columns();
        let mut values = vec![0.0; designs.len() / length];
        let chunk = LANES * (CHUNK_NANOSECONDS / self.vector_cost(runs)).ceil() as usize;
        let score_chunk = |(designs, values): (&[f64], &mut [f64])| {
            context.check()?;
            dispatch!(s => self.score_chunk(s, designs, runs, values))
        };
        if values.len() <= chunk {
            score_chunk((designs, &mut values))?;
        } else {
            let chunks = designs.par_chunks(chunk * length).zip(values.par_chunks_mut(chunk));
            // The first fault in order, whichever thread meets one first.
            chunks.map(score_chunk).find_first(Result::is_err).transpose()?;
        }
        Ok(values)
    }

    /// The variance of the estimate of each target. There are none for a singular design.
    pub fn variances(&self, design: &Design) -> Vec<f64> {
        dispatch!(s => self.variances_with(s, design))
    }

    /// About how many nanoseconds one vector of designs takes.
    pub(super) fn vector_cost(&self, runs: usize) -> f64 {
        let size = self.size() as f64;
        runs as f64 * (0.4 * size * size + 8.0 * self.program.cost() + 10.0)
    }

    #[simd]
    fn score_chunk<S: Simd>(&self, s: S, designs: &[f64], runs: usize, values: &mut [f64]) -> Result<()> {
        let (size, columns) = (self.size(), self.region.columns());
        let (mut factor, mut work) = (vec![splat(s, 0.0); triangle(size)], vec![splat(s, 0.0); size]);
        let (mut scratch, mut pure_error) = (Scratch::default(), PureError::new(self.region.factors()));
        let gain = self.basis.ln_determinant_gain(self.nuisances);
        for (designs, values) in designs.chunks(LANES * runs * columns).zip(values.chunks_mut(LANES)) {
            let (regular, finite) = self.factorise(s, designs, runs, &mut factor, &mut scratch);
            if !finite.all_true() {
                designs.chunks(columns).try_for_each(|run| self.basis.check_defined(run, &self.region))?;
            }
            let mut measure = splat(s, 0.0);
            match &self.directions {
                Some(directions) => {
                    for direction in directions.as_slice().chunks(size) {
                        measure += variance_along(s, direction, &factor, &mut work);
                    }
                }
                None => measure = splat(s, gain) - linalg::ln_determinant(s, &factor, self.nuisances..size),
            }
            let measures = Lanes::from(regular.select(measure, splat(s, f64::INFINITY)));
            for ((value, design), measure) in
                values.iter_mut().zip(designs.chunks(runs * columns)).zip(measures)
            {
                if self.uses_pure_error() {
                    pure_error.clear();
                    design.chunks(columns).for_each(|run| pure_error.add(run));
                }
                *value = self.combine(measure, self.adjustment(runs, pure_error.degrees()));
            }
        }
        Ok(())
    }

    #[simd]
    fn variances_with<S: Simd>(&self, s: S, design: &Design) -> Vec<f64> {
        let size = self.size();
        let (mut factor, mut work) = (vec![splat(s, 0.0); triangle(size)], vec![splat(s, 0.0); size]);
        let (regular, _) =
            self.factorise(s, design.values(), design.runs(), &mut factor, &mut Scratch::default());
        let mut variances = Vec::new();
        for target in self.targets.as_slice().chunks(size).filter(|_| regular.all_true()) {
            variances.push(variance_along(s, target, &factor, &mut work)[0] * self.variance.0);
        }
        variances
    }

    /// Makes `factor` the Cholesky factor of XᵀX as `linalg` holds it, for up to a vector of designs.
    /// Returns the lanes of full rank, and those with finite terms.
    #[simd]
    fn factorise<S: Simd>(
        &self,
        s: S,
        designs: &[f64],
        runs: usize,
        factor: &mut [Vector<S>],
        scratch: &mut Scratch,
    ) -> (Mask<S>, Mask<S>) {
        let columns = self.region.columns();
        factor.fill(splat(s, 0.0));
        for first in (0..runs).step_by(PANEL) {
            let last = designs.len() / (runs * columns) - 1;
            let starts: [usize; LANES] =
                std::array::from_fn(|lane| (lane.min(last) * runs + first) * columns);
            scratch.settings.reshape(columns, PANEL.min(runs - first) * LANES);
            for column in 0..columns {
                for (run, lanes) in scratch.settings.lanes_mut(column).iter_mut().enumerate() {
                    *lanes = std::array::from_fn(|lane| designs[starts[lane] + run * columns + column]);
                }
            }
            self.program.run(&[], &scratch.settings, &mut scratch.terms, &mut scratch.registers);
            absorb(s, &mut scratch.terms, factor);
        }
        let (mut regular, mut finite) = (Mask::splat(s, true), Mask::splat(s, true));
        for term in 0..self.size() {
            let row = &mut factor[triangle(term)..][..=term];
            let square = linalg::dot(s, row, row);
            finite &= square.simd_lt(f64::INFINITY);
            regular &= (row[term] * row[term]).simd_gt((square + 1e-6) * self.basis.tolerance().powi(2));
            row[term] = row[term].recip();
        }
        (regular, finite)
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

/// gᵀ (L Lᵀ)⁻¹ g.
#[inline(always)]
fn variance_along<S: Simd>(
    s: S,
    direction: &[f64],
    factor: &[Vector<S>],
    work: &mut [Vector<S>],
) -> Vector<S> {
    for (entry, &value) in work.iter_mut().zip(direction) {
        *entry = splat(s, value);
    }
    linalg::solve_lower(s, factor, work);
    linalg::dot(s, work, work)
}
