//! The exchange search: climbs to a local optimum, and kicks that lead from one to the next.

mod anneal;
mod moves;
mod refine;

use crate::position::{Position, is_better};
use altdesign_base::Result;
use altdesign_base::random::Rng;
use altdesign_design::Design;
use anneal::Thermostat;
use moves::Trials;
use refine::Radii;

/// Bounds a climb whose loss is so near 0 that no gain is a negligible share of it.
const MOST_PASSES: usize = 400;
const PROBED_RUNS: usize = 6;

/// A kind of move for the runs at some rows, which says whether it gained.
type Attempt<'a> = fn(&mut Climber<'a>, &[usize]) -> Result<bool>;

pub(crate) struct Climber<'a> {
    pub position: Position<'a>,
    rng: Rng,
    /// A pass that gains less than this share of the loss has gained nothing.
    tolerance: f64,
    /// The worker's count of work at which to stop, wherever the climb has got to.
    limit: f64,
    trials: Trials,
    radii: Radii,
    /// Present while annealing.
    thermostat: Option<Thermostat>,
}

impl<'a> Climber<'a> {
    pub fn new(position: Position<'a>, rng: Rng, tolerance: f64, limit: f64) -> Self {
        let (trials, radii) = (Trials::new(position.region), Radii::new(position.region));
        Self { position, rng, tolerance, limit, trials, radii, thermostat: None }
    }

    /// Goes downhill until no kind of move gains.
    pub fn climb(&mut self) -> Result<()> {
        self.descend()?;
        self.leap()
    }

    /// Kicks the design and climbs again until `patience` kicks in a row have failed, or the worker's
    /// count reaches `until`. `best` keeps up with the best design, also when this is interrupted.
    pub fn iterate(&mut self, patience: usize, until: f64, best: &mut (Design, f64)) -> Result<()> {
        let mut failures = 0;
        while failures < patience && self.position.worker.work() < until {
            self.kick()?;
            self.descend()?;
            if self.position.loss() < best.1 || self.needs_leaps() {
                self.leap()?;
            }
            failures = if is_better(self.position.loss(), best.1, self.tolerance) { 0 } else { failures + 1 };
            if self.position.loss() <= best.1 {
                *best = (self.position.design().clone(), self.position.loss());
            } else {
                self.position.jump(&best.0)?;
            }
        }
        Ok(())
    }

    /// Moves along the axes until that gains nothing.
    fn descend(&mut self) -> Result<()> {
        if self.radii.is_empty() {
            return self.exchange_until_stable();
        }
        self.radii.reset();
        self.while_gaining(|climber| {
            climber.pass(Self::try_axes)?;
            climber.refine()
        })
    }

    /// Tries the moves of whole runs, which cost more, and descends again after any that gains.
    fn leap(&mut self) -> Result<()> {
        self.while_gaining(|climber| {
            let before = climber.position.loss();
            // Elsewhere a few runs show whether the criterion wants replicates at all.
            if climber.needs_leaps() || climber.sample(PROBED_RUNS, Self::try_whole_runs)? {
                climber.pass(Self::try_whole_runs)?;
            }
            climber.swap_between_blocks()?;
            if climber.has_gained_since(before) { climber.descend() } else { Ok(()) }
        })
    }

    /// Whole runs are worth their cost where axes are obstructed, or the criterion favours replicates.
    fn needs_leaps(&self) -> bool {
        let (region, mut rows) = (self.position.region, Vec::new());
        let last_runs = region.free_rows().rev().take(64);
        let is_repeat = |row: &usize| {
            self.position.replicates_of(*row, &mut rows);
            rows.is_empty()
        };
        !region.is_unrestricted()
            || region.columns() > region.factors()
            || region.free_rows().len() <= 2 * PROBED_RUNS
            || 8 * last_runs.clone().filter(is_repeat).count() >= last_runs.len()
    }

    /// With few settings nothing is random, so the climb is over as soon as every run has had its turn.
    fn exchange_until_stable(&mut self) -> Result<()> {
        let free = self.position.region.free_rows();
        let (mut rows, mut unchanged) = (Vec::new(), 0);
        let first = self.rng.below(free.len());
        for row in free.clone().cycle().skip(first).take(MOST_PASSES * free.len()) {
            unchanged = if self.visit(row, &mut rows, Self::try_axes)? { 0 } else { unchanged + 1 };
            if unchanged == free.len() || self.is_spent() {
                break;
            }
        }
        Ok(())
    }

    fn while_gaining(&mut self, mut step: impl FnMut(&mut Self) -> Result<()>) -> Result<()> {
        for _ in 0..MOST_PASSES {
            let before = self.position.loss();
            step(self)?;
            if !self.has_gained_since(before) || self.is_spent() {
                break;
            }
        }
        Ok(())
    }

    /// Gives every run a turn.
    fn pass(&mut self, attempt: Attempt<'a>) -> Result<()> {
        self.sample(usize::MAX, attempt).map(drop)
    }

    /// Gives at most `count` runs a turn, from a random one on, and says whether any moved.
    fn sample(&mut self, count: usize, attempt: Attempt<'a>) -> Result<bool> {
        let (free, mut rows, mut moved) = (self.position.region.free_rows(), Vec::new(), false);
        for row in free.clone().cycle().skip(self.rng.below(free.len())).take(free.len().min(count)) {
            moved |= !self.is_spent() && self.visit(row, &mut rows, attempt)?;
        }
        Ok(moved)
    }

    /// Tries to move a run together with its replicates, and then one after another while that gains.
    fn visit(&mut self, row: usize, rows: &mut Vec<usize>, attempt: Attempt<'a>) -> Result<bool> {
        self.position.replicates_of(row, rows);
        let mut moved = rows.len() > 1 && attempt(self, rows)?;
        for &replicate in rows.iter().rev() {
            if self.is_spent() || !attempt(self, &[replicate])? {
                break;
            }
            moved = true;
        }
        Ok(moved)
    }

    fn has_gained_since(&self, loss: f64) -> bool {
        is_better(self.position.loss(), loss, self.tolerance)
    }

    fn is_spent(&self) -> bool {
        self.position.worker.work() >= self.limit
    }
}
