//! The discrepancy's average correlations between the runs, for a design in each lane.

use crate::model::discrepancy::Kernel;
use crate::model::mean_correlation::MeanCorrelation;
use crate::model::places::Places;
use altdesign_base::Rows;
use altdesign_base::linalg::triangle;
use altdesign_base::simd::prelude::*;
use altdesign_design::Region;

#[derive(Default)]
pub struct LaneCorrelations {
    places: Places,
    /// One row, which holds the packed triangle.
    entries: Rows,
}

impl LaneCorrelations {
    /// `settings` has a row for each column of the designs, with a vector for each run.
    #[simd]
    pub fn fill<S: Simd>(&mut self, s: S, correlation: &MeanCorrelation, settings: &Rows, region: &Region) {
        let runs = settings.vectors();
        self.places.fill(s, settings, region);
        self.entries.reshape(1, triangle(runs) * LANES);
        let entries = self.entries.lanes_mut(0);
        for run in 0..runs {
            let row = &mut entries[triangle(run)..][..=run];
            self.places.squared_distances(s, |factor| *self.places.units.at(factor, run), row);
        }
        if let Kernel::Treatment { times_runs } = correlation.kernel {
            return share_among_copies(s, if times_runs { runs as f64 } else { 1.0 }, runs, entries);
        }
        for entry in entries {
            *entry = correlation.at(load(s, entry)).into();
        }
    }

    /// Gives `out` a `multiple` of the packed triangle.
    #[inline(always)]
    pub fn scaled<S: Simd>(&self, s: S, multiple: Vector<S>, out: &mut Vec<Vector<S>>) {
        out.resize(self.entries.vectors(), multiple);
        for (entry, correlation) in out.iter_mut().zip(self.packed()) {
            *entry = load(s, correlation) * multiple;
        }
    }

    pub fn packed(&self) -> &[Lanes] {
        self.entries.lanes(0)
    }
}

/// Turns squared distances into a `total` over the number of copies where they are 0, and elsewhere into 0.
#[inline(always)]
fn share_among_copies<S: Simd>(s: S, total: f64, runs: usize, entries: &mut [Lanes]) {
    let zero = splat(s, 0.0);
    // From the last row up, a run's column holds shares already, and its own row still holds distances.
    for run in (0..runs).rev() {
        let mut copies = zero;
        for later in run + 1..runs {
            copies += load(s, &entries[triangle(later) + run]).simd_gt(0.0).select(splat(s, 1.0), zero);
        }
        let row = &mut entries[triangle(run)..][..=run];
        for entry in row.iter() {
            copies += load(s, entry).simd_eq(0.0).select(splat(s, 1.0), zero);
        }
        let share = splat(s, total) / copies;
        for entry in row {
            *entry = load(s, entry).simd_eq(0.0).select(share, zero).into();
        }
    }
}
