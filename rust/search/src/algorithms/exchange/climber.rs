//! The state of a climb, its queue of trial runs, and the order in which runs take turns.
//!
//! A move is for `rows`: one row of the design, or the rows of a run's replicates, which then move together.

use super::radii::Radii;
use super::thermostat::Thermostat;
use crate::scoring::estimates::is_better;
use crate::scoring::group_trials::Change;
use crate::scoring::position::Position;
use altdesign_base::Result;
use altdesign_base::random::Rng;
use altdesign_design::Axis;

/// A kind of move for the run at some rows, which says whether it gained.
pub(super) type Move<'a> = fn(&mut Climber<'a>, &[usize]) -> Result<bool>;

/// What the descents after kicks remember, where every coordinate has few settings.
#[derive(Default)]
pub(super) struct KickMemory {
    /// For each coordinate, by how much its best move changed the loss at its last turn.
    pub changes: Vec<f64>,
    /// After a kick: the loss of the optimum that it left, and the first coordinate beyond those that it moved.
    pub last_kick: Option<(f64, usize)>,
}

pub(crate) struct Climber<'a> {
    pub position: Position<'a>,
    pub(super) rng: Rng,
    /// A pass that gains less than this share of the loss has gained nothing.
    pub(super) tolerance: f64,
    /// The worker's count of work at which to stop, wherever the climb has got to.
    pub(super) limit: f64,
    /// Trial runs that wait to be scored together, one after another.
    pub(super) queue: Vec<f64>,
    /// Where runs come in groups, the best of the moves that have been tried since the last was taken.
    pub(super) best_change: Change,
    pub(super) kicks: KickMemory,
    /// Whether a trial needs no check, as is worth knowing when it costs only nanoseconds to score.
    is_unrestricted: bool,
    pub(super) radii: Radii,
    /// Present while annealing.
    pub(super) thermostat: Option<Thermostat>,
}

impl<'a> Climber<'a> {
    pub fn new(position: Position<'a>, rng: Rng, tolerance: f64, limit: f64) -> Self {
        let region = position.region;
        Self {
            position,
            rng,
            tolerance,
            limit,
            queue: Vec::new(),
            kicks: KickMemory::default(),
            best_change: Change::default(),
            is_unrestricted: region.is_unrestricted(),
            radii: Radii::new(region),
            thermostat: None,
        }
    }

    /// Queues the run at `rows` moved along `axis` to about `value`. False if it cannot go there.
    pub(super) fn queue_along(&mut self, rows: &[usize], axis: Axis, value: f64) -> bool {
        let design = self.position.design();
        let current = design.run(rows[0]);
        if value == current[axis.factor] {
            return false;
        }
        let start = self.queue.len();
        self.queue.extend_from_slice(current);
        let run = &mut self.queue[start..];
        if self.is_unrestricted {
            run[axis.factor] = value;
        } else if !self.position.region.move_run(design, rows, axis, value, run, &mut self.rng) {
            self.queue.truncate(start);
            return false;
        }
        true
    }

    /// Empties the queue, and takes its best run if that gains or the thermostat accepts it. True if it gained.
    pub(super) fn take_best_queued(&mut self, rows: &[usize]) -> Result<bool> {
        let mut gained = false;
        if let Some(best) = self.position.best_of(rows, &self.queue)? {
            gained = self.position.take_if_better(rows, best)?;
            if !gained
                && let Some(thermostat) = &mut self.thermostat
                && thermostat.accepts(best.loss - self.position.loss(), self.rng.uniform())
            {
                self.position.take(rows, best)?;
            }
        }
        self.queue.clear();
        Ok(gained)
    }

    /// Gives every run a turn at a move.
    pub(super) fn pass(&mut self, attempt: Move<'a>) -> Result<()> {
        self.partial_pass(usize::MAX, attempt).map(drop)
    }

    /// Gives at most `count` runs a turn, from a random one on, and says whether any gained.
    pub(super) fn partial_pass(&mut self, count: usize, attempt: Move<'a>) -> Result<bool> {
        let runs = self.position.region.free_rows().len();
        let mut replicates = Vec::new();
        let mut gained = false;
        for row in self.rows_in_rotation().take(runs.min(count)) {
            if self.is_spent() {
                break;
            }
            gained |= self.turn(row, &mut replicates, attempt)?;
        }
        Ok(gained)
    }

    /// The rows of the new runs, from a random one on, round and round without end.
    pub(super) fn rows_in_rotation(&mut self) -> impl Iterator<Item = usize> + use<> {
        let free = self.position.region.free_rows();
        let first = self.rng.below(free.len());
        free.cycle().skip(first)
    }

    /// Tries to move the run at `row` together with its replicates, and then one of them after another
    /// while that gains. `replicates` is working memory.
    pub(super) fn turn(
        &mut self,
        row: usize,
        replicates: &mut Vec<usize>,
        attempt: Move<'a>,
    ) -> Result<bool> {
        self.position.replicates_of(row, replicates);
        let mut gained = replicates.len() > 1 && attempt(self, replicates)?;
        for &replicate in replicates.iter().rev() {
            if self.is_spent() || !attempt(self, &[replicate])? {
                break;
            }
            gained = true;
        }
        Ok(gained)
    }

    pub(super) fn has_many_fine_axes(&self) -> bool {
        self.radii.axes.len() > 1
    }

    pub(super) fn has_gained_since(&self, loss: f64) -> bool {
        is_better(self.position.loss(), loss, self.tolerance)
    }

    /// Whether the work has reached its limit.
    pub(super) fn is_spent(&self) -> bool {
        self.position.worker.work() >= self.limit
    }
}
