//! The long moves of the exchange search: along a whole axis, to another run, between blocks, and at random.
//!
//! A move is for `rows`: one row of the design, or the rows of a run's replicates, which then move together.

use super::climber::Climber;
use crate::effort::climb::{
    BATCH, FEWEST_GRID_POINTS, FEWEST_WHOLE_RUNS, GRID_POINTS, KICK_MOVES, MOST_COPIES, MOST_GRID_POINTS,
    MOST_GRID_RUNS, MOST_RANDOM_RUNS, MOST_WHOLE_RUNS, SHORTEST_LEAP, SWAP_PARTNERS, TURN_WORK,
};
use altdesign_base::Result;
use altdesign_design::{Axis, Interval};

/// Where the settings of a whole trial run come from.
#[derive(Clone, Copy)]
enum Source<'a> {
    /// Anywhere in the region.
    Random,
    /// The region's catalogue.
    Listed(&'a [f64]),
    /// Another row of the design.
    Row(usize),
}

impl Climber<'_> {
    /// Coordinate exchange: tries the whole length of every axis.
    pub(super) fn try_axes(&mut self, rows: &[usize]) -> Result<bool> {
        let region = self.position.region;
        let mut gained = false;
        for &axis in region.axes() {
            if let Some(settings) = region.factor(axis.factor).few_settings() {
                for &value in settings {
                    self.queue_along(rows, axis, value);
                }
            } else {
                let run = self.position.design().run(rows[0]);
                for value in self.grid(axis, region.span(axis, run), run[axis.factor]) {
                    self.queue_along(rows, axis, value);
                }
            }
            if self.queue.len() >= BATCH * region.columns() {
                gained |= self.take_best_queued(rows)?;
            }
        }
        gained |= self.take_best_queued(rows)?;
        Ok(gained)
    }

    /// The settings to try in a `span` of an axis with many, coming `from` one: an even grid at a random offset, then
    /// the middle and the ends, where optima often lie.
    pub(super) fn grid(&mut self, axis: Axis, span: Interval, from: f64) -> Vec<f64> {
        let region = self.position.region;
        let factor = region.factor(axis.factor);
        let start = factor.unit(span.low);
        let length = factor.distance(span.low, span.high);
        let at_share = |share: f64| factor.at_unit(start + share * length);
        let landmarks = [at_share(0.5), span.low, span.high].into_iter();
        if self.thermostat.is_some() && self.has_many_fine_axes() {
            // The best of a fine grid is always next to the run, so annealing on it would never leave a
            // basin.
            let is_leap =
                |&value: &f64| factor.distance(from.min(value), from.max(value)) > SHORTEST_LEAP * length;
            return landmarks.filter(is_leap).map(|value| factor.snap(value)).collect();
        }
        let points = (GRID_POINTS / region.axes().len()).clamp(FEWEST_GRID_POINTS, MOST_GRID_POINTS);
        let offset = self.rng.uniform();
        let even = (0..points).map(|point| at_share((point as f64 + offset) / points as f64));
        even.chain(landmarks).map(|value| factor.snap(value)).collect()
    }

    /// Point exchange: tries copies of the other runs, and runs from anywhere in the region.
    pub(super) fn try_whole_runs(&mut self, rows: &[usize]) -> Result<bool> {
        let region = self.position.region;
        let affordable = (TURN_WORK / self.position.trial_cost()) as usize;
        let affordable = affordable.clamp(FEWEST_WHOLE_RUNS, MOST_WHOLE_RUNS);
        for row in self.distinct_rows(affordable.min(MOST_COPIES)) {
            self.queue_whole_run(rows, Source::Row(row));
        }
        // In a plain box the moves along the axes reach every run, so only a small grid is worth listing.
        let most_listed = if region.has_plain_box() { affordable.min(MOST_GRID_RUNS) } else { affordable };
        if let Some(catalogue) = region.catalogue().filter(|catalogue| catalogue.len() <= most_listed) {
            for settings in catalogue.iter() {
                self.queue_whole_run(rows, Source::Listed(settings));
            }
        } else if !region.has_plain_box() {
            for _ in 0..affordable.min(MOST_RANDOM_RUNS) {
                self.queue_whole_run(rows, Source::Random);
            }
        }
        self.take_best_queued(rows)
    }

    /// Up to `count` rows whose runs differ, existing ones included, from a random row on.
    fn distinct_rows(&mut self, count: usize) -> Vec<usize> {
        let design = self.position.design();
        let first = self.rng.below(design.runs());
        let is_first_of_its_kind = |&row: &usize| design.iter().take(row).all(|run| run != design.run(row));
        (first..design.runs()).chain(0..first).filter(is_first_of_its_kind).take(count).collect()
    }

    /// Queues a run with the settings of `source` in the block of `rows`, if the region allows it.
    fn queue_whole_run(&mut self, rows: &[usize], source: Source) {
        let region = self.position.region;
        let design = self.position.design();
        let start = self.queue.len();
        self.queue.extend_from_slice(design.run(rows[0]));
        let run = &mut self.queue[start..];
        let is_allowed = match source {
            Source::Random => region.draw_run(run, &mut self.rng),
            Source::Listed(settings) => {
                region.copy_settings(settings, run);
                true
            }
            Source::Row(row) => {
                region.copy_settings(design.run(row), run);
                // An existing run may lie outside the region.
                region.free_rows().contains(&row) || region.contains(run)
            }
        };
        if !(is_allowed && region.make_room(design, rows, run)) {
            self.queue.truncate(start);
        }
    }

    /// Tries to let runs of different blocks change places.
    pub(super) fn swap_between_blocks(&mut self) -> Result<()> {
        let region = self.position.region;
        if region.block_column().is_none() {
            return Ok(());
        }
        for first in region.free_rows() {
            let design = self.position.design();
            let mut partners: Vec<usize> = (first..design.runs()).collect();
            partners.retain(|&row| !region.in_same_block(design.run(row), design.run(first)));
            self.rng.shuffle(&mut partners);
            partners.truncate(SWAP_PARTNERS);
            for second in partners {
                let settings = |row: usize| &self.position.design().run(row)[..region.factors()];
                if settings(first) != settings(second) && !self.is_spent() {
                    self.position.swap_if_better(first, second)?;
                }
            }
        }
        Ok(())
    }

    /// Makes a few random moves, whatever they cost, as long as the loss stays finite.
    pub(super) fn kick(&mut self) -> Result<()> {
        let free = self.position.region.free_rows();
        let mut rows = Vec::new();
        let moves = 1 + self.rng.below(KICK_MOVES);
        for _ in 0..moves {
            let row = free.start + self.rng.below(free.len());
            self.position.replicates_of(row, &mut rows);
            // The first of several replicates takes the others along half of the time.
            if rows.is_empty() || self.rng.below(2) == 0 {
                rows.clear();
                rows.push(row);
            }
            self.queue_whole_run(&rows, Source::Random);
            if let Some(trial) = self.position.best_of(&rows, &self.queue)? {
                self.position.take(&rows, trial)?;
            }
            self.queue.clear();
        }
        Ok(())
    }
}
