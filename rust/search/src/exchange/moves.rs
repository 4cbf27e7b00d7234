//! The long moves of the exchange search: along a whole axis, to another run, and between blocks.

use super::Climber;
use altdesign_base::Result;
use altdesign_design::Axis;
use altdesign_design::Region;

/// Trials are scored at least this many at a time, which fills a walker's vector lanes.
const BATCH: usize = 8;
/// Nanoseconds that one run's turn at whole-run moves may cost, which sets how many are tried.
const TURN_COST: f64 = 40_000.0;

/// Runs waiting to be scored.
pub(super) struct Trials {
    pub runs: Vec<f64>,
    values: Vec<f64>,
    /// Values spread over an axis that has too many settings to try them all.
    spread: usize,
    /// Whether a trial needs no check, as is worth knowing when it costs only nanoseconds to score.
    unrestricted: bool,
}

impl Trials {
    pub fn new(region: &Region) -> Self {
        let spread = (12 / region.axes().len().max(1)).clamp(5, 10);
        Self { runs: Vec::new(), values: Vec::new(), spread, unrestricted: region.is_unrestricted() }
    }
}

impl Climber<'_> {
    /// Queues the run at `rows` moved along `axis` to about `value`. False if it cannot go there.
    pub(super) fn offer(&mut self, rows: &[usize], axis: Axis, value: f64) -> bool {
        let (region, design) = (self.position.region, self.position.design());
        let (current, start) = (design.run(rows[0]), self.trials.runs.len());
        if value == current[axis.factor] {
            return false;
        }
        self.trials.runs.extend_from_slice(current);
        let run = &mut self.trials.runs[start..];
        if self.trials.unrestricted {
            run[axis.factor] = value;
        } else if !region.moved(design, rows, (axis, value), run, &mut self.rng) {
            self.trials.runs.truncate(start);
        }
        self.trials.runs.len() > start
    }

    /// Queues an allowed run, or that of the row `source`, in the block of `rows`.
    fn offer_run(&mut self, rows: &[usize], source: Source) {
        let (region, design) = (self.position.region, self.position.design());
        let (factors, start) = (region.factors(), self.trials.runs.len());
        self.trials.runs.extend_from_slice(design.run(rows[0]));
        let run = &mut self.trials.runs[start..];
        let is_allowed = match source {
            Source::Random => region.draw_run(&[], run, &mut self.rng),
            Source::Listed(settings) => {
                run[..factors].copy_from_slice(settings);
                true
            }
            Source::Row(row) => {
                run[..factors].copy_from_slice(&design.run(row)[..factors]);
                // An existing run may lie outside the region.
                region.free_rows().contains(&row) || region.contains(run)
            }
        };
        if !(is_allowed && region.make_room(design, rows, run)) {
            self.trials.runs.truncate(start);
        }
    }

    /// Takes the best of the queued runs, if it gains or the thermostat lets it.
    fn flush(&mut self, rows: &[usize]) -> Result<bool> {
        let mut moved = false;
        if let Some((run, loss)) = self.position.best_of(rows, &self.trials.runs)? {
            moved = self.position.accept(rows, run, loss)?;
            let rise = loss - self.position.loss();
            if !moved && self.thermostat.as_mut().is_some_and(|heat| heat.takes(rise, self.rng.uniform())) {
                self.position.set_run(rows, run, loss)?;
            }
        }
        self.trials.runs.clear();
        Ok(moved)
    }

    /// Coordinate exchange: tries the whole length of every axis.
    pub(super) fn try_axes(&mut self, rows: &[usize]) -> Result<bool> {
        let region = self.position.region;
        let mut improved = false;
        for &axis in region.axes() {
            if let Some(settings) = region.factor(axis.factor).few_settings() {
                settings.iter().for_each(|&value| _ = self.offer(rows, axis, value));
            } else {
                self.spread_values(rows[0], axis);
                (0..self.trials.values.len())
                    .for_each(|index| _ = self.offer(rows, axis, self.trials.values[index]));
            }
            if self.trials.runs.len() >= BATCH * region.columns() {
                improved |= self.flush(rows)?;
            }
        }
        Ok(self.flush(rows)? || improved)
    }

    /// The ends and the middle, where optima often lie, and an even grid at a random offset.
    fn spread_values(&mut self, row: usize, axis: Axis) {
        let region = self.position.region;
        let factor = region.factor(axis.factor);
        let (low, high) = region.span(axis, self.position.design().run(row));
        let (start, length) = (factor.unit(low), factor.distance(low, high));
        let (offset, spread) = (self.rng.uniform(), self.trials.spread);
        let shares = (0..spread).map(|index| (index as f64 + offset) / spread as f64).chain([0.5]);
        let values = &mut self.trials.values;
        values.clear();
        values.extend(shares.map(|share| factor.at_unit(start + share * length)).chain([low, high]));
        values.iter_mut().for_each(|value| *value = factor.snap(*value));
    }

    /// Tries copies of the other runs, and runs from anywhere in the region.
    pub(super) fn try_whole_runs(&mut self, rows: &[usize]) -> Result<bool> {
        let region = self.position.region;
        let affordable = ((TURN_COST / self.position.trial_cost()) as usize).clamp(8, 256);
        let design = self.position.design();
        let is_first = |&row: &usize| design.iter().take(row).all(|run| run != design.run(row));
        let others = (0..design.runs()).cycle().skip(self.rng.below(design.runs())).take(design.runs());
        let others: Vec<usize> = others.filter(is_first).take(affordable.min(16)).collect();
        others.into_iter().for_each(|row| self.offer_run(rows, Source::Row(row)));
        match region.catalogue() {
            Some(listed) if listed.len() <= affordable && (listed.len() <= 64 || !region.has_plain_box()) => {
                listed.iter().for_each(|settings| self.offer_run(rows, Source::Listed(settings)));
            }
            _ if region.has_plain_box() => {}
            _ => (0..affordable.min(32)).for_each(|_| self.offer_run(rows, Source::Random)),
        }
        self.flush(rows)
    }

    /// Tries to let runs of different blocks change places.
    pub(super) fn swap_between_blocks(&mut self) -> Result<()> {
        const PARTNERS: usize = 16;
        let (free, block) = (self.position.region.free_rows(), self.position.region.factors());
        if self.position.region.columns() == block {
            return Ok(());
        }
        for first in free.clone() {
            let mut partners: Vec<usize> = (first..free.end).collect();
            partners.retain(|&row| {
                self.position.design().run(row)[block] != self.position.design().run(first)[block]
            });
            self.rng.shuffle(&mut partners);
            for second in partners.into_iter().take(PARTNERS) {
                let [mut to_first, mut to_second] =
                    [second, first].map(|row| self.position.design().run(row).to_vec());
                std::mem::swap(&mut to_first[block], &mut to_second[block]);
                if to_first[..block] != to_second[..block] && !self.is_spent() {
                    self.position.improve_pair([first, second], &to_first, &to_second)?;
                }
            }
        }
        Ok(())
    }

    /// Makes a few random moves, whatever they cost, as long as the loss stays finite.
    pub(super) fn kick(&mut self) -> Result<()> {
        let (free, mut rows) = (self.position.region.free_rows(), Vec::new());
        for _ in 0..1 + self.rng.below(3) {
            let row = free.start + self.rng.below(free.len());
            self.position.replicates_of(row, &mut rows);
            if rows.is_empty() || self.rng.below(2) == 0 {
                rows = vec![row];
            }
            self.offer_run(&rows, Source::Random);
            if let Some((run, loss)) = self.position.best_of(&rows, &self.trials.runs)? {
                self.position.set_run(&rows, run, loss)?;
            }
            self.trials.runs.clear();
        }
        Ok(())
    }
}

#[derive(Clone, Copy)]
enum Source<'a> {
    Random,
    Listed(&'a [f64]),
    Row(usize),
}
