//! Runs as points on the unit scale, across the lanes of vectors, for the distances that a discrepancy
//! depends on.

use super::mean_correlation::MeanCorrelation;
use altdesign_base::Rows;
use altdesign_base::simd::prelude::*;
use altdesign_design::{Design, Region};

/// The distances are those of [`Region::unit_distance`].
#[derive(Clone, Default)]
pub struct Places {
    /// A row for each factor.
    pub units: Rows,
    /// For each factor, the most that it can add to a squared distance. Different text levels are 1 apart.
    caps: Vec<f64>,
}

impl Places {
    pub fn of(design: &Design, region: &Region) -> Self {
        let mut places = Self::default();
        dispatch!(s => places.fill(s, &by_columns(design.values(), design.columns()), region));
        places
    }

    /// `settings` has a row for each column of a design.
    #[simd]
    pub fn fill<S: Simd>(&mut self, s: S, settings: &Rows, region: &Region) {
        self.units.reshape(region.factors(), settings.width());
        self.caps.clear();
        for index in 0..region.factors() {
            let factor = region.factor(index);
            let widest = if factor.is_text() { 1.0 } else { f64::INFINITY };
            self.caps.push(if factor.has_distance() { widest } else { 0.0 });
            let origin = factor.at_unit(0.0);
            let scale =
                factor.unit(factor.at_unit(1.0)) / (factor.at_unit(1.0) - origin).max(f64::MIN_POSITIVE);
            for (unit, lanes) in self.units.lanes_mut(index).iter_mut().zip(settings.lanes(index)) {
                *unit = match factor.is_log() {
                    true => lanes.map(|value| factor.unit(value)),
                    false => ((load(s, lanes) - origin) * scale).into(),
                };
            }
        }
    }

    /// Writes to `out` the squared distances from the first vectors to a place in each lane, which `unit`
    /// gives by factor.
    #[inline(always)]
    pub fn squared_distances<S: Simd>(&self, s: S, unit: impl Fn(usize) -> Lanes, out: &mut [Lanes]) {
        out.fill([0.0; LANES]);
        for (factor, &cap) in self.caps.iter().enumerate() {
            let own = load(s, &unit(factor));
            for (square, other) in out.iter_mut().zip(self.units.lanes(factor)) {
                let offset = own - load(s, other);
                *square = (load(s, square) + (offset * offset).min(cap)).into();
            }
        }
    }

    /// The chain rule through the runs' correlations. `by_pairs(run, out)` writes a loss's derivative by the
    /// correlation of that run with each run, and `slopes` has so many `columns` for each run.
    #[simd]
    pub fn add_slopes<S: Simd>(
        &self,
        s: S,
        correlation: &MeanCorrelation,
        factors: &[usize],
        by_pairs: impl Fn(usize, &mut [f64]),
        columns: usize,
        slopes: &mut [f64],
    ) {
        let mut by_correlations = Rows::zeros(1, self.units.width());
        let mut by_squares = vec![[0.0; LANES]; self.units.vectors()];
        for (run, slopes) in slopes.chunks_mut(columns).enumerate() {
            by_pairs(run, by_correlations.row_mut(0));
            self.squared_distances(s, |factor| [self.units[(factor, run)]; LANES], &mut by_squares);
            for (entry, by_correlation) in by_squares.iter_mut().zip(by_correlations.lanes(0)) {
                *entry = (correlation.with_slope(load(s, entry))[1] * load(s, by_correlation)).into();
            }
            for &factor in factors {
                let mut sum = splat(s, 0.0);
                for (by_square, other) in by_squares.iter().zip(self.units.lanes(factor)) {
                    sum = (load(s, other) - self.units[(factor, run)]).mul_add(load(s, by_square), sum);
                }
                slopes[factor] -= 2.0 * sum.reduce_sum();
            }
        }
    }
}

/// A row for each column of some runs, which follow one another.
pub fn by_columns(runs: &[f64], columns: usize) -> Rows {
    Rows::from_fn(columns, runs.len() / columns, |column, run| runs[run * columns + column])
}
