//! The short moves of the exchange search, which are not tied to a grid.
//!
//! A move is for `rows`: one row of the design, or the rows of a run's replicates, which then move together.
//! Each has a *radius*, its length on the unit scale, which grows when the move gains and shrinks when not.

use super::climber::Climber;
use crate::algorithms::parabola::{Parabola, Probe};
use crate::algorithms::quasi_newton::QuasiNewton;
use crate::effort::climb::{FINE, FINE_TOLERANCE, ROUGH, Refinement};
use crate::effort::exploring;
use crate::scoring::position::{Position, Trial};
use altdesign_base::{Result, until_stopped};
use altdesign_design::{Axis, Direction};

/// A parabola is trusted up to this many radii from the run.
pub(super) const TRUSTED_RADII: f64 = 4.0;

impl Climber<'_> {
    /// One pass of them, where each run moves alone.
    pub(super) fn step_runs(&mut self) -> Result<()> {
        self.pass(Self::try_nearby)?;
        self.push_neighbours()
    }

    /// Makes passes of `short_moves` until they stop gaining.
    pub(super) fn refine(&mut self, short_moves: fn(&mut Self) -> Result<()>) -> Result<()> {
        let refinement = if self.tolerance < FINE_TOLERANCE { FINE } else { ROUGH };
        let region = self.position.region;
        // Single moves still polish at a kink, slide along a curved boundary, and move stepped factors.
        let is_enough = self.tolerance >= exploring::TOLERANCE
            && region.is_unrestricted()
            && region.suits_gradient_steps();
        if self.follow_gradient(&refinement)? && is_enough {
            return Ok(());
        }
        let mut idle_passes = 0;
        for _ in 0..refinement.passes {
            let before = self.position.loss();
            short_moves(self)?;
            idle_passes = if self.has_gained_since(before) { 0 } else { idle_passes + 1 };
            if idle_passes == refinement.patience {
                break;
            }
        }
        Ok(())
    }

    /// Descends by steps of all the runs at once, if the loss has a gradient that is worth its cost, and says
    /// whether.
    fn follow_gradient(&mut self, refinement: &Refinement) -> Result<bool> {
        let Position { worker, region, objective, .. } = self.position;
        let Some(cost) = objective.gradient_cost().filter(|cost| !cost.is_stochastic) else {
            return Ok(false);
        };
        let of_runs = || region.free_rows().len() * region.continuous_factors().len();
        let coordinates = region.grouped().map_or_else(of_runs, |grouped| grouped.coordinates().len());
        let dearest = coordinates as f64 * self.position.trial_cost() * refinement.gradient_trials;
        if cost.work + 2.0 * region.projection_cost() > dearest {
            return Ok(false);
        }
        let mut best = self.position.snapshot();
        let mut descent = QuasiNewton::new(worker, objective, &best.design);
        let ended = until_stopped(|| {
            let has_gradient = descent.descend(&mut best, self.tolerance, self.limit)?;
            if best.loss < self.position.loss() {
                self.position.jump(&best.design)?;
            }
            Ok(has_gradient)
        });
        if ended.is_err() {
            self.position.rest_at(best);
        }
        ended
    }

    /// Takes a step along each axis that has many settings.
    fn try_nearby(&mut self, rows: &[usize]) -> Result<bool> {
        let before = self.position.loss();
        for index in 0..self.radii.axes.len() {
            let radius = self.radii.step(rows[0], index).get();
            let distance = self.parabolic_step(rows, self.radii.axes[index], radius)?;
            self.radii.step(rows[0], index).after_step(distance);
        }
        Ok(self.position.loss() < before)
    }

    /// Parabolic interpolation: looks to both sides, and at the lowest point of the parabola through the
    /// three losses. Takes the best if it gains, and returns how far it went.
    fn parabolic_step(&mut self, rows: &[usize], axis: Axis, radius: f64) -> Result<f64> {
        let factor = self.position.region.factor(axis.factor);
        let from = self.position.design().run(rows[0])[axis.factor];
        let loss = self.position.loss();
        let offset = |run: &[f64]| factor.unit(run[axis.factor]) - factor.unit(from);
        let columns = self.position.region.columns();
        let place_in_queue = |index: usize| index * columns..(index + 1) * columns;

        // The losses of the queued runs: up to two sides, and then the vertex.
        let mut losses = [f64::INFINITY; 3];
        let has_left = self.queue_along(rows, axis, factor.step_from(from, -radius));
        let has_right = self.queue_along(rows, axis, factor.step_from(from, radius));
        if has_left || has_right {
            let sides = self.position.try_runs(rows, &self.queue)?;
            losses[..sides.len()].copy_from_slice(sides);
        }
        if has_left && has_right {
            let probe = |index| Probe {
                offset: offset(&self.queue[place_in_queue(index)]),
                rise: losses[index] - loss,
            };
            if let Some(vertex) = Parabola::through(probe(0), probe(1)).vertex() {
                let step = vertex.clamp(-TRUSTED_RADII * radius, TRUSTED_RADII * radius);
                if self.queue_along(rows, axis, factor.snap(factor.at_unit(factor.unit(from) + step))) {
                    losses[2] = self.position.try_run(rows, &self.queue[place_in_queue(2)])?.loss;
                }
            }
        }

        let best = index_of_least(&losses);
        let mut distance = 0.0;
        if losses[best] < loss {
            let trial = Trial { run: &self.queue[place_in_queue(best)], loss: losses[best] };
            if self.position.take_if_better(rows, trial)? {
                distance = offset(trial.run).abs();
            }
        }
        self.queue.clear();
        Ok(distance)
    }

    /// Runs packed at their least gap can only move by pushing the ones beside them.
    fn push_neighbours(&mut self) -> Result<()> {
        let region = self.position.region;
        for gap in 0..region.gapped().len() {
            for row in region.free_rows() {
                for direction in Direction::BOTH {
                    self.try_push(row, gap, direction)?;
                }
            }
        }
        Ok(())
    }

    /// `gap` is an index into the factors that have a `min_gap`.
    fn try_push(&mut self, row: usize, gap: usize, direction: Direction) -> Result<()> {
        let region = self.position.region;
        let factor = region.gapped()[gap];
        let radius = self.radii.push(row, gap, direction).get();
        let from = self.position.design().run(row)[factor];
        let value = region.factor(factor).step_from(from, direction.sign() * radius);
        if value == from || self.is_spent() {
            return Ok(());
        }
        let gained = match region.pushed(self.position.design(), row, Axis::of(factor), value) {
            Some(pushed) => self.position.jump_if_better(&pushed)?,
            None => false,
        };
        self.radii.push(row, gap, direction).after_push(gained);
        Ok(())
    }
}

/// The first, if several tie.
fn index_of_least(losses: &[f64]) -> usize {
    let mut least = 0;
    for index in 1..losses.len() {
        if losses[index] < losses[least] {
            least = index;
        }
    }
    least
}
