//! What one task works with, and the count of what it has spent.

use super::estimates::orderable;
use crate::objective::{Gradient, Objective};
use altdesign_base::{Context, Result};
use altdesign_design::{Design, Region};
use std::cell::Cell;
use std::rc::Rc;

/// Work is counted in the nanoseconds that objectives say they cost, never read from a clock.
pub(crate) struct Worker<'a> {
    pub region: &'a Region,
    /// Says when the task must stop.
    pub context: &'a Context,
    work: Rc<Cell<f64>>,
    evaluations: Rc<Cell<u64>>,
}

impl<'a> Worker<'a> {
    pub fn new(region: &'a Region, context: &'a Context) -> Self {
        Self { region, context, work: Rc::default(), evaluations: Rc::default() }
    }

    /// One for another region, whose work counts as this one's.
    pub fn within<'b>(&self, region: &'b Region) -> Worker<'b>
    where
        'a: 'b,
    {
        Worker {
            region,
            context: self.context,
            work: self.work.clone(),
            evaluations: self.evaluations.clone(),
        }
    }

    pub fn work(&self) -> f64 {
        self.work.get()
    }

    /// Designs scored so far, trials included.
    pub fn evaluations(&self) -> u64 {
        self.evaluations.get()
    }

    pub fn spend(&self, evaluations: usize, work: f64) {
        self.evaluations.set(self.evaluations.get() + evaluations as u64);
        self.work.set(self.work.get() + work);
    }

    /// Independent estimates of the loss.
    pub fn replicates(&self, objective: &dyn Objective, design: &Design) -> Result<Vec<f64>> {
        self.context.check()?;
        self.spend(1, objective.cost());
        objective.replicates(design)
    }

    pub fn gradient(&self, objective: &dyn Objective, design: &Design) -> Result<Option<Gradient>> {
        self.checked_gradient(objective, || objective.gradient(design))
    }

    /// A slope that is not finite, as at the end of a square root, counts as 0 and is left to other moves.
    pub fn checked_gradient(
        &self,
        objective: &dyn Objective,
        gradient: impl FnOnce() -> Result<Option<Gradient>>,
    ) -> Result<Option<Gradient>> {
        self.context.check()?;
        self.spend(1, objective.gradient_work());
        let mut gradient = gradient()?.filter(|gradient| gradient.loss.is_finite());
        let slopes = gradient.iter_mut().flat_map(|gradient| &mut gradient.slopes);
        slopes.filter(|slope| !slope.is_finite()).for_each(|slope| *slope = 0.0);
        Ok(gradient)
    }

    /// The allowed design that is nearest to `design` plus a `multiple` of a `direction`.
    pub fn moved_by(&self, design: &Design, direction: &[f64], multiple: f64) -> Design {
        self.spend(0, self.region.projection_cost());
        self.region.moved_by(design, &direction.iter().map(|entry| multiple * entry).collect::<Vec<_>>())
    }

    /// The loss, with NaN as infinity.
    pub fn loss(&self, objective: &dyn Objective, design: &Design) -> Result<f64> {
        self.context.check()?;
        self.spend(1, objective.cost());
        objective.value(design).map(orderable)
    }
}
