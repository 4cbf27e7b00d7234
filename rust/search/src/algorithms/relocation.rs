//! Moves single runs to other places, on a simulated loss.
//!
//! A gradient shifts each cluster of runs, but cannot change how many it has, and the guide that chose those numbers
//! is only an approximation. So some moves race on more and more fresh draws, and the winner is made if it clearly
//! gains enough to matter.

use crate::effort::descents::NEGLIGIBLE_GAIN;
use crate::effort::draws;
use crate::effort::relocation::{
    COPIED_SHARE, DECIDING_MULTIPLE, FEWEST_DRAWS, MOST_SCATTERED_SHARE, SHORTEST_MOVE, STAGES,
    TRIES_FOR_EACH,
};
use crate::objective::Landscape;
use crate::scoring::estimates::{PairedChange, size};
use crate::scoring::worker::Worker;
use altdesign_base::Result;
use altdesign_base::random::{Rng, Stream};
use altdesign_design::{Design, Region};

/// For a region that [moves single runs](Region::moves_single_runs).
pub(crate) struct Relocation<'a> {
    pub worker: &'a Worker<'a>,
    pub landscape: &'a dyn Landscape,
    /// The draws of the first stage.
    pub draws: usize,
    pub seeds: Stream,
}

impl Relocation<'_> {
    /// The draws with which one race takes about the `work`, if scoring a design takes `work_of_draw` for each.
    pub fn draws_for(work: f64, work_of_draw: f64) -> usize {
        let in_stages: usize = STAGES.iter().map(|stage| stage.moves * stage.multiple).sum();
        let scorings = in_stages + 2 * DECIDING_MULTIPLE;
        let affordable = (work / (scorings as f64 * work_of_draw)) as usize;
        1 << affordable.clamp(FEWEST_DRAWS, draws::MOST / DECIDING_MULTIPLE).ilog2()
    }

    /// Holds races until one brings no gain, or the work reaches the `allowance`. `None` if the first brings none.
    pub fn improved(&self, design: &Design, allowance: f64) -> Result<Option<Design>> {
        let mut best = None;
        for race in 0..self.worker.region.free_rows().len() {
            let Some(better) = self.race(best.as_ref().unwrap_or(design), self.seeds.child(race))? else {
                break;
            };
            best = Some(better);
            if self.worker.work() >= allowance {
                break;
            }
        }
        Ok(best)
    }

    fn race(&self, design: &Design, seeds: Stream) -> Result<Option<Design>> {
        let mut field = self.entrants(design, &mut seeds.named("moves").rng());
        for (index, stage) in STAGES.iter().enumerate() {
            field.truncate(stage.moves);
            let objective = self.landscape.objective(seeds.bits(index), stage.multiple * self.draws)?;
            let score = |moved: Design| Ok((self.worker.loss(&*objective, &moved)?, moved));
            let mut scored = field.into_iter().map(score).collect::<Result<Vec<_>>>()?;
            scored.sort_by(|one, other| one.0.total_cmp(&other.0));
            field = scored.into_iter().map(|(_, moved)| moved).collect();
        }
        let Some(winner) = field.into_iter().next() else { return Ok(None) };
        let deciding = self.landscape.objective(seeds.bits(STAGES.len()), DECIDING_MULTIPLE * self.draws)?;
        let before = self.worker.replicates(&*deciding, design)?;
        let after = self.worker.replicates(&*deciding, &winner)?;
        let [least_gain, _] = PairedChange::between(&before, &after).range_of_gain();
        let size = size(self.landscape, &before);
        Ok((least_gain > NEGLIGIBLE_GAIN.of(size)).then_some(winner))
    }

    /// Designs in which one run has gone to the settings of another, or to random ones. No two are the same move.
    fn entrants(&self, design: &Design, rng: &mut Rng) -> Vec<Design> {
        let region = self.worker.region;
        let rows = region.free_rows();
        let wanted = STAGES[0].moves;
        let mut entrants: Vec<Design> = Vec::new();
        for _ in 0..TRIES_FOR_EACH * wanted {
            let drawn = design.run(rows.start + rng.below(rows.len()));
            // The first of its replicates stands for them all.
            let Some(row) = rows.clone().find(|&row| design.run(row) == drawn) else { continue };
            let mut run = drawn.to_vec();
            let is_in_region = if rng.uniform() < COPIED_SHARE {
                region.copy_settings(design.run(rng.below(design.runs())), &mut run);
                region.contains(&run)
            } else {
                region.draw_run(&mut run, rng)
            };
            let is_allowed = is_in_region && region.make_room(design, &[row], &mut run);
            if is_allowed && region.unit_distance(drawn, &run) > SHORTEST_MOVE {
                let mut moved = design.clone();
                moved.set_runs(&[row], &run);
                if !entrants.contains(&moved) {
                    entrants.push(moved);
                }
            }
            if entrants.len() == wanted {
                break;
            }
        }
        entrants
    }
}

/// The design with some of the runs that repeat others at random places. A run often gains from moving only once
/// the rest have made way for it, which no race sees but a descent from here does.
pub(crate) fn scattered(region: &Region, mut design: Design, rng: &mut Rng) -> Design {
    let is_near =
        |one: usize, other: usize| region.unit_distance(design.run(one), design.run(other)) <= SHORTEST_MOVE;
    let is_repeat = |&row: &usize| (region.free_rows().start..row).any(|earlier| is_near(row, earlier));
    let mut repeats: Vec<usize> = region.free_rows().filter(is_repeat).collect();
    rng.shuffle(&mut repeats);
    let count = (rng.uniform() * MOST_SCATTERED_SHARE * repeats.len() as f64).ceil() as usize;
    for &row in &repeats[..count] {
        let mut run = design.run(row).to_vec();
        if region.draw_run(&mut run, rng) && region.make_room(&design, &[row], &mut run) {
            design.set_runs(&[row], &run);
        }
    }
    design
}
