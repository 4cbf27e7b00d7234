//! A design whose runs are spread out, in the region and in each factor alone.
//!
//! Random exchanges lower the maximum projection criterion (Joseph, Gul and Ba, 2015), on the unit scale:
//!
//! ```text
//! Σ over pairs of runs (i, j) of  1 / Π over factors k of (|xᵢₖ − xⱼₖ| + δₖ)²
//! ```
//!
//! The offset δₖ keeps it finite where runs share a setting. It is 1/m for a factor with m settings.

use super::definition::Region;
use crate::design::Design;
use crate::effort::space_filling::{COMPARISONS, MOST_OFFERS, SWEEPS};
use altdesign_base::random::Stream;
use altdesign_base::{Result, leave_if_stopped};

/// δ for a continuous factor.
const CONTINUOUS_OFFSET: f64 = 1e-4;
/// The digits of each range that the design keeps.
const DIGITS: i32 = 3;

impl Region {
    pub fn space_filling(&self, seed: u64) -> Result<Design> {
        self.check()?;
        let mut rng = Stream::new(seed).named("space filling").rng();
        let mut design = self.random_design(&mut rng)?;
        let comparisons_per_offer = SWEEPS * self.new_runs * self.total_runs() * self.factors();
        let offers = (COMPARISONS / comparisons_per_offer.max(1)).min(MOST_OFFERS);
        if let Some(grouped) = self.grouped() {
            grouped.improve_by_draws(&mut design, offers, &mut rng, |design, row| {
                self.crowding(design, row, design.run(row))
            });
        }
        let mut run = vec![0.0; self.columns()];
        for row in
            (0..SWEEPS).filter(|_| offers > 0 && self.grouping.is_none()).flat_map(|_| self.free_rows())
        {
            leave_if_stopped();
            run.copy_from_slice(design.run(row));
            let mut least = self.crowding(&design, row, &run);
            for _ in 0..offers {
                if !(self.draw_run(&mut run, &mut rng) && self.can_replace(&design, &[row], &run)) {
                    continue;
                }
                let crowding = self.crowding(&design, row, &run);
                if crowding < least {
                    least = crowding;
                    design.set_runs(&[row], &run);
                }
            }
        }
        let rounded = self.rounded(&design, DIGITS).unwrap_or(design);
        Ok(self.sorted(&rounded))
    }

    /// The criterion's terms that involve `row`, if it held `run`.
    fn crowding(&self, design: &Design, row: usize, run: &[f64]) -> f64 {
        let mut crowding = 0.0;
        for other in (0..design.runs()).filter(|&other| other != row) {
            let other = design.run(other);
            let mut product = 1.0;
            for (index, factor) in self.factors.iter().enumerate().filter(|(_, factor)| factor.has_distance())
            {
                let offset = factor.count().map_or(CONTINUOUS_OFFSET, |count| 1.0 / count as f64);
                product *= factor.distance(run[index], other[index]) + offset;
            }
            crowding += product.powi(-2);
        }
        crowding
    }
}
