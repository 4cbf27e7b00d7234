//! Neyman's allocation of the draws among tilted strata, a few of which carry most of the noise.
//!
//! A stratum's share is in proportion to its probability times the root mean square of its losses.

use super::method::MonteCarlo;
use super::pipeline::{Inner, Pipeline};
use crate::estimator::draws::{Chunk, Draws, Origin, Request};
use altdesign_base::Result;

const PILOT_DRAWS: usize = 8192;
/// This share of the draws stays in proportion to the probabilities, for designs at which other strata matter.
const PROPORTIONAL_SHARE: f64 = 0.25;

impl MonteCarlo<'_> {
    /// Finds the allocation once for a study, at a spread-out design.
    pub(super) fn allocate_draws(&self) -> Result<()> {
        if self.tilts.len() == 1 || self.tuning.allocation.get().is_some() {
            return Ok(());
        }
        let Ok(design) = self.study.region.space_filling(0) else { return Ok(()) };
        let probabilities = self.strata();
        let request = Request::pilot(0, PILOT_DRAWS, design.runs(), Origin::User);
        let pipeline = Pipeline::new(self, &design, Inner::at(self.effort))?;
        let squares_of = |chunk: &Chunk| {
            let losses = pipeline.losses(&self.sets(chunk, design.runs(), None), false)?;
            Ok(Squares { stratum: chunk.stratum, sum: losses.values.iter().map(|loss| loss * loss).sum() })
        };
        let weighted =
            |own: &std::sync::Arc<Squares>, weight: f64| Ok(Squares { sum: weight * own.sum, ..**own });
        // Each stratum's probability times the mean square of its losses.
        let mut squares = vec![0.0; probabilities.len()];
        for Squares { stratum, sum } in Draws::new(request, &probabilities, true).map(squares_of, weighted)? {
            squares[stratum] += sum;
        }

        let sizes: Vec<f64> = squares
            .iter()
            .zip(&probabilities)
            .map(|(squares, probability)| (squares * probability).sqrt())
            .collect();
        let total: f64 = sizes.iter().sum();
        let share = |(size, &probability): (&f64, &f64)| match total.is_normal() {
            true => (1.0 - PROPORTIONAL_SHARE) * size / total + PROPORTIONAL_SHARE * probability,
            false => probability,
        };
        self.tuning.allocation.get_or_init(|| sizes.iter().zip(&probabilities).map(share).collect());
        Ok(())
    }
}

/// The sum of squared losses of one chunk.
#[derive(Clone, Copy)]
struct Squares {
    stratum: usize,
    sum: f64,
}
