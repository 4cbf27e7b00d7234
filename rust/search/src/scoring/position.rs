//! A design and its loss, changed a few runs at a time.

use super::estimates::{is_better, orderable};
use super::worker::Worker;
use crate::effort::cost;
use crate::objective::{GroupWalker, Objective, Walker};
use altdesign_base::Result;
use altdesign_design::{Design, Draft, Region};

/// A smaller share of the loss than this is rounding error, not a gain.
const ROUNDING: f64 = 1e-12;
/// The same for two losses that were computed by different routes, such as by updates and afresh.
pub(crate) const ROUNDING_BETWEEN_ROUTES: f64 = 100.0 * ROUNDING;

#[derive(Clone)]
pub(crate) struct ScoredDesign {
    pub design: Design,
    pub loss: f64,
}

/// A run, and the loss that the design would have with it.
#[derive(Clone, Copy)]
pub(crate) struct Trial<'a> {
    pub run: &'a [f64],
    pub loss: f64,
}

/// Uses the objective's walker if it has one, and otherwise scores whole designs.
pub(crate) struct Position<'a> {
    pub worker: &'a Worker<'a>,
    pub region: &'a Region,
    pub objective: &'a dyn Objective,
    pub(super) walker: Option<Box<dyn Walker + 'a>>,
    /// Where runs come in groups: the design with a move on trial, and a walker for such moves.
    pub(super) draft: Option<Draft>,
    pub(super) group_walker: Option<Box<dyn GroupWalker + 'a>>,
    /// The work of preparing and scoring one trial.
    pub(super) trial_cost: f64,
    /// The part of that which prepares it.
    pub(super) move_cost: f64,
    /// That of scoring a whole design.
    pub(super) design_cost: f64,
    pub(super) design: Design,
    pub(super) loss: f64,
    /// The losses of the last trials, kept to save an allocation.
    trial_losses: Vec<f64>,
}

impl<'a> Position<'a> {
    pub fn new(worker: &'a Worker<'a>, objective: &'a dyn Objective, design: &Design) -> Result<Self> {
        let move_cost = worker.region.move_cost();
        let mut position = Self {
            worker,
            region: worker.region,
            objective,
            walker: None,
            draft: None,
            group_walker: None,
            trial_cost: objective.trial_cost() + move_cost,
            move_cost,
            design_cost: objective.cost(),
            design: design.clone(),
            loss: f64::INFINITY,
            trial_losses: Vec::new(),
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

    pub fn snapshot(&self) -> ScoredDesign {
        ScoredDesign { design: self.design.clone(), loss: self.loss }
    }

    pub fn trial_cost(&self) -> f64 {
        self.trial_cost
    }

    /// Goes to `design` and scores it afresh.
    pub fn jump(&mut self, design: &Design) -> Result<()> {
        let is_grouped = self.region.grouped().is_some();
        let group_walker = if is_grouped { self.objective.group_walker(design)? } else { None };
        let walker = if group_walker.is_none() { self.objective.walker(design)? } else { None };
        let of_walker = walker.as_ref().map(|walker| walker.value());
        let loss = match group_walker.as_ref().map(|walker| walker.value()).or(of_walker) {
            Some(value) => {
                self.worker.spend(1, self.objective.cost());
                orderable(value)
            }
            None => self.worker.loss(self.objective, design)?,
        };
        self.walker = walker;
        self.group_walker = group_walker;
        self.settle(design, loss);
        Ok(())
    }

    fn settle(&mut self, design: &Design, loss: f64) {
        self.design.clone_from(design);
        self.draft = self.region.grouped().map(|_| Draft::new(design.clone()));
        self.loss = loss;
    }

    /// Goes to a design whose loss is known, for a search that has been stopped and can score no more.
    pub fn rest_at(&mut self, found: ScoredDesign) {
        self.walker = None;
        self.group_walker = None;
        self.settle(&found.design, found.loss);
    }

    /// For each of `runs`, which follow one another, the loss if it replaced all of `rows`.
    pub fn try_runs(&mut self, rows: &[usize], runs: &[f64]) -> Result<&[f64]> {
        let columns = self.design.columns();
        let count = runs.len() / columns;
        self.trial_losses.resize(count, 0.0);
        if let Some(walker) = &mut self.walker {
            self.worker.context.check()?;
            self.worker.spend(count, count as f64 * self.trial_cost);
            walker.try_runs(rows, runs, &mut self.trial_losses)?;
        } else {
            let mut design = self.design.clone();
            for (loss, run) in self.trial_losses.iter_mut().zip(runs.chunks_exact(columns)) {
                design.set_runs(rows, run);
                *loss = self.worker.loss(self.objective, &design)?;
            }
        }
        Ok(&self.trial_losses)
    }

    /// The same for one run.
    pub fn try_run<'r>(&mut self, rows: &[usize], run: &'r [f64]) -> Result<Trial<'r>> {
        Ok(Trial { run, loss: self.try_runs(rows, run)?[0] })
    }

    /// The best of `runs` to replace `rows`, if any has a finite loss.
    pub fn best_of<'r>(&mut self, rows: &[usize], runs: &'r [f64]) -> Result<Option<Trial<'r>>> {
        if runs.is_empty() {
            return Ok(None);
        }
        let columns = self.design.columns();
        let mut best: Option<Trial> = None;
        for (run, &loss) in runs.chunks_exact(columns).zip(self.try_runs(rows, runs)?) {
            if loss.is_finite() && best.is_none_or(|best| loss < best.loss) {
                best = Some(Trial { run, loss });
            }
        }
        Ok(best)
    }

    /// Replaces all of `rows` with the trial's run.
    pub fn take(&mut self, rows: &[usize], trial: Trial) -> Result<()> {
        self.loss = match &mut self.walker {
            Some(walker) => {
                self.worker.spend(0, cost::UPDATE_IN_TRIALS * self.trial_cost);
                walker.set_run(rows, trial.run)?;
                orderable(walker.value())
            }
            None => trial.loss,
        };
        self.design.set_runs(rows, trial.run);
        Ok(())
    }

    /// Takes the trial if it promises a lower loss, and says whether the loss then fell.
    pub fn take_if_better(&mut self, rows: &[usize], trial: Trial) -> Result<bool> {
        let before = self.loss;
        if is_better(trial.loss, before, ROUNDING) {
            self.take(rows, trial)?;
        }
        Ok(is_better(self.loss, before, ROUNDING))
    }

    /// Goes to `design`, if that lowers the loss.
    pub fn jump_if_better(&mut self, design: &Design) -> Result<bool> {
        let loss = self.worker.loss(self.objective, design)?;
        if !is_better(loss, self.loss, ROUNDING_BETWEEN_ROUTES) {
            return Ok(false);
        }
        if self.walker.is_some() || self.group_walker.is_some() {
            self.jump(design)?;
        } else {
            self.settle(design, loss);
        }
        Ok(true)
    }

    /// Lets the runs at two rows exchange their settings, if that lowers the loss. Each row keeps its block.
    pub fn swap_if_better(&mut self, first: usize, second: usize) -> Result<()> {
        let old_first = self.design.run(first).to_vec();
        let mut new_first = old_first.clone();
        let mut new_second = self.design.run(second).to_vec();
        self.region.copy_settings(&new_second, &mut new_first);
        self.region.copy_settings(&old_first, &mut new_second);

        // A walker makes the swap in two steps, unless the design between them is singular.
        let halfway = if self.walker.is_some() { Some(self.try_run(&[first], &new_first)?) } else { None };
        let Some(halfway) = halfway.filter(|halfway| halfway.loss.is_finite()) else {
            let mut design = self.design.clone();
            design.set_runs(&[first], &new_first);
            design.set_runs(&[second], &new_second);
            return self.jump_if_better(&design).map(drop);
        };
        let before = self.loss;
        self.take(&[first], halfway)?;
        let swapped = self.try_run(&[second], &new_second)?;
        if is_better(swapped.loss, before, ROUNDING_BETWEEN_ROUTES) {
            self.take(&[second], swapped)
        } else {
            self.take(&[first], Trial { run: &old_first, loss: before })
        }
    }

    /// Fills `rows` with the new runs that equal the one at `row`, unless an earlier one does: it then
    /// stands for them all, and `rows` is left empty.
    pub fn replicates_of(&self, row: usize, rows: &mut Vec<usize>) {
        let run = self.design.run(row);
        // Without a branch for each factor, which would be mispredicted on a grid.
        let is_same = |other: &[f64]| other.iter().zip(run).fold(true, |same, (a, b)| same & (a == b));
        rows.clear();
        for other in self.region.free_rows() {
            if is_same(self.design.run(other)) {
                if other < row {
                    return;
                }
                rows.push(other);
            }
        }
        self.worker.spend(0, cost::COMPARISON * self.design.values().len() as f64);
    }
}
