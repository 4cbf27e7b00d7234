//! Makes a found design fit for a run sheet: true replicates, short numbers, and runs in order.

use crate::Objective;
use crate::position::Position;
use crate::worker::Worker;
use altdesign_base::Result;
use altdesign_base::random::Stream;
use altdesign_design::Design;
use serde::{Deserialize, Serialize};

/// Runs further apart than this, on the unit scale, are not thought to be replicates.
const NEAR: f64 = 0.02;
/// The digits kept for a simulated loss. Its noise would let coarser values pass that cost whole percents.
pub(crate) const NOISY_DIGITS: i32 = 3;
const MOST_DIGITS: i32 = 9;

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Tidiness {
    /// The share of the loss that merging runs and choosing round values may cost.
    pub slack: f64,
    /// Digits of each factor's range to keep, unless more are needed.
    pub digits: i32,
    /// The share of the loss that rounding may cost before more digits are kept.
    pub rounding: f64,
    /// Work after which the design is only rounded.
    pub allowance: f64,
}

impl Tidiness {
    pub fn apply(
        &self,
        worker: &Worker,
        objective: &dyn Objective,
        design: &Design,
    ) -> Result<(Design, f64)> {
        let mut position = Position::new(worker, objective, design)?;
        let ceiling = position.loss() + self.slack * position.loss().abs();
        if ceiling.is_finite() {
            self.merge(&mut position, ceiling)?;
            if self.digits > NOISY_DIGITS {
                self.simplify(&mut position, ceiling)?;
            }
        }
        // A walker may rank singular designs by finite scores.
        let unrounded = worker.value(objective, position.design())?;
        let mut tidy = (position.design().clone(), unrounded);
        for digits in self.digits..=MOST_DIGITS {
            let Some(rounded) = worker.region.rounded(position.design(), digits) else { continue };
            let loss = worker.value(objective, &rounded)?;
            // Rounding may have to push runs apart, which is not worth a real loss.
            if loss.is_finite() && loss <= unrounded + 100.0 * self.rounding * unrounded.abs().max(1.0) {
                tidy = (rounded, loss);
            }
            if loss <= unrounded + self.rounding * unrounded.abs() {
                break;
            }
        }
        Ok((worker.region.sorted(&tidy.0), tidy.1))
    }

    /// Moves runs onto their nearest neighbours.
    fn merge(&self, position: &mut Position, ceiling: f64) -> Result<()> {
        let (region, mut rows) = (position.region, Vec::new());
        for row in region.free_rows().chain(region.free_rows()) {
            if !self.takes_turn(position, row, &mut rows) {
                continue;
            }
            let (design, mut run) = (position.design(), position.design().run(row).to_vec());
            let distances = design.iter().map(|other| (region.unit_distance(&run, other), other));
            let near = distances.filter(|(distance, _)| *distance > 0.0 && *distance < NEAR);
            let nearest = near.min_by(|a, b| a.0.total_cmp(&b.0));
            let Some((_, nearest)) = nearest else { continue };
            run[..region.factors()].copy_from_slice(&nearest[..region.factors()]);
            if region.contains(&run) && region.fits_in(design, &rows, &run) {
                self.take(position, &rows, &run, ceiling)?;
            }
        }
        Ok(())
    }

    /// Takes round values that are as good, such as 0 for 0.00002.
    fn simplify(&self, position: &mut Position, ceiling: f64) -> Result<()> {
        let (region, mut rows) = (position.region, Vec::new());
        let mut rng = Stream::new(0).named("simplify").rng();
        for row in region.free_rows() {
            if !self.takes_turn(position, row, &mut rows) {
                continue;
            }
            for &axis in region.axes() {
                let mut run = position.design().run(row).to_vec();
                let value = region.rounded_value(axis.factor, run[axis.factor], 2);
                if value != run[axis.factor]
                    && region.moved(position.design(), &rows, (axis, value), &mut run, &mut rng)
                {
                    self.take(position, &rows, &run, ceiling)?;
                }
            }
        }
        Ok(())
    }

    /// Whether work is left, and the run at `row` leads the replicates that are now in `rows`.
    fn takes_turn(&self, position: &Position, row: usize, rows: &mut Vec<usize>) -> bool {
        if position.worker.work() >= self.allowance {
            return false;
        }
        position.replicates_of(row, rows);
        !rows.is_empty()
    }

    fn take(&self, position: &mut Position, rows: &[usize], run: &[f64], ceiling: f64) -> Result<()> {
        if position.worker.work() < self.allowance {
            let loss = position.try_runs(rows, run)?[0];
            if loss <= ceiling {
                position.set_run(rows, run, loss)?;
            }
        }
        Ok(())
    }
}
