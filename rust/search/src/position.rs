//! A design and its loss, changed a few runs at a time.

use crate::worker::Worker;
use crate::{Objective, Walker};
use altdesign_base::Result;
use altdesign_design::{Design, Region};

/// A smaller share of the loss than this is rounding error, not a gain.
const NOISE: f64 = 1e-12;

/// A walker's update costs about as much as this many trials.
const UPDATE_TRIALS: f64 = 6.0;

pub(crate) fn is_better(loss: f64, than: f64, tolerance: f64) -> bool {
    loss < than && (than.is_infinite() || than - loss > tolerance * than.abs())
}

/// Uses the objective's walker if it has one, and otherwise scores whole designs.
pub(crate) struct Position<'a> {
    pub worker: &'a Worker<'a>,
    pub region: &'a Region,
    objective: &'a dyn Objective,
    walker: Option<Box<dyn Walker + 'a>>,
    trial_cost: f64,
    design: Design,
    loss: f64,
    losses: Vec<f64>,
}

impl<'a> Position<'a> {
    pub fn new(worker: &'a Worker<'a>, objective: &'a dyn Objective, design: &Design) -> Result<Self> {
        let mut position = Self {
            worker,
            region: worker.region,
            objective,
            walker: None,
            trial_cost: objective.trial_cost() + worker.region.move_cost(),
            design: design.clone(),
            loss: f64::INFINITY,
            losses: Vec::new(),
        };
        position.jump(design)?;
        Ok(position)
    }

    pub fn design(&self) -> &Design {
        &self.design
    }

    pub fn loss(&self) -> f64 {
        self.loss
    }

    pub fn trial_cost(&self) -> f64 {
        self.trial_cost
    }

    /// Goes to `design` and scores it afresh.
    pub fn jump(&mut self, design: &Design) -> Result<()> {
        let walker = self.objective.walker(design)?;
        self.loss = match &walker {
            Some(walker) => {
                self.worker.spend(1, self.objective.cost());
                walker.value().min(f64::INFINITY)
            }
            None => self.worker.value(self.objective, design)?,
        };
        self.walker = walker;
        self.design.clone_from(design);
        Ok(())
    }

    /// For each run in `trials`, the loss if it replaced all of `rows`.
    pub fn try_runs(&mut self, rows: &[usize], trials: &[f64]) -> Result<&[f64]> {
        let runs = trials.chunks_exact(self.design.columns());
        self.losses.resize(runs.len(), 0.0);
        if let Some(walker) = &mut self.walker {
            self.worker.context.check()?;
            self.worker.spend(runs.len(), runs.len() as f64 * self.trial_cost);
            walker.try_runs(rows, trials, &mut self.losses)?;
        } else {
            let mut design = self.design.clone();
            for (loss, run) in self.losses.iter_mut().zip(runs) {
                rows.iter().for_each(|&row| design.run_mut(row).copy_from_slice(run));
                *loss = self.worker.value(self.objective, &design)?;
            }
        }
        Ok(&self.losses)
    }

    /// Replaces all of `rows` with `run`, for which `try_runs` gave `loss`.
    pub fn set_run(&mut self, rows: &[usize], run: &[f64], loss: f64) -> Result<()> {
        self.loss = match &mut self.walker {
            Some(walker) => {
                self.worker.spend(0, UPDATE_TRIALS * self.trial_cost);
                walker.set_run(rows, run)?;
                walker.value().min(f64::INFINITY)
            }
            None => loss,
        };
        rows.iter().for_each(|&row| self.design.run_mut(row).copy_from_slice(run));
        Ok(())
    }

    /// The best of `trials` for `rows` and its loss, if any has a finite one.
    pub fn best_of<'t>(&mut self, rows: &[usize], trials: &'t [f64]) -> Result<Option<(&'t [f64], f64)>> {
        if trials.is_empty() {
            return Ok(None);
        }
        let runs = trials.chunks_exact(self.design.columns());
        let scored =
            runs.zip(self.try_runs(rows, trials)?.iter().copied()).filter(|(_, loss)| loss.is_finite());
        Ok(scored.reduce(|best, next| if next.1 < best.1 { next } else { best }))
    }

    /// `set_run`, if that lowers the loss.
    pub fn accept(&mut self, rows: &[usize], run: &[f64], loss: f64) -> Result<bool> {
        let before = self.loss;
        if is_better(loss, before, NOISE) {
            self.set_run(rows, run, loss)?;
        }
        Ok(is_better(self.loss, before, NOISE))
    }

    /// Goes to `design`, if that lowers the loss.
    pub fn improve_to(&mut self, design: &Design) -> Result<bool> {
        let loss = self.worker.value(self.objective, design)?;
        let better = is_better(loss, self.loss, 100.0 * NOISE);
        if better && self.walker.is_some() {
            self.jump(design)?;
        } else if better {
            (self.design, self.loss) = (design.clone(), loss);
        }
        Ok(better)
    }

    /// Puts `first_run` at `first` and `second_run` at `second`, if together they lower the loss.
    pub fn improve_pair(
        &mut self,
        [first, second]: [usize; 2],
        first_run: &[f64],
        second_run: &[f64],
    ) -> Result<bool> {
        let halfway =
            if self.walker.is_some() { self.try_runs(&[first], first_run)?[0] } else { f64::INFINITY };
        if !halfway.is_finite() {
            let mut design = self.design.clone();
            design.run_mut(first).copy_from_slice(first_run);
            design.run_mut(second).copy_from_slice(second_run);
            return self.improve_to(&design);
        }
        let (before, old_run) = (self.loss, self.design.run(first).to_vec());
        self.set_run(&[first], first_run, halfway)?;
        let loss = self.try_runs(&[second], second_run)?[0];
        let better = is_better(loss, before, 100.0 * NOISE);
        if better {
            self.set_run(&[second], second_run, loss)?
        } else {
            self.set_run(&[first], &old_run, before)?
        }
        Ok(better)
    }

    /// Fills `rows` with the new runs that equal the one at `row`, unless an earlier one does: it then
    /// stands for them all, and `rows` is left empty.
    pub fn replicates_of(&self, row: usize, rows: &mut Vec<usize>) {
        let run = self.design.run(row);
        // Without a branch for each factor, which would be mispredicted on a grid.
        let is_same = |other: &[f64]| other.iter().zip(run).fold(true, |same, (a, b)| same & (a == b));
        rows.clear();
        for other in self.region.free_rows().filter(|&other| is_same(self.design.run(other))) {
            if other < row {
                return;
            }
            rows.push(other);
        }
        self.worker.spend(0, 2.0 * self.design.values().len() as f64);
    }
}
