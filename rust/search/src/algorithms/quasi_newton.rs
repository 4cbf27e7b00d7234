//! Moves every continuous coordinate at once, down the gradient: limited-memory BFGS (Nocedal, 1980),
//! projected.
//!
//! It works with the *projected* gradient, the part that the region lets the runs follow. While the same
//! boundaries bind, its steps then stay along them, whatever their shape. Lengths are on the unit scale.

use super::replicates::Replicates;
use crate::effort::quasi_newton::{IDLE_STEPS, MEMORY, MOST_STEPS, SHARE_OF_TOLERANCE};
use crate::objective::Objective;
use crate::scoring::estimates::is_better;
use crate::scoring::position::ScoredDesign;
use crate::scoring::worker::Worker;
use altdesign_base::Result;
use altdesign_base::linalg::single::dot;
use altdesign_design::{Design, Region};
use std::collections::VecDeque;

/// The longest move of any coordinate: in the probe that projects the gradient, in a first step, and in any
/// step.
const PROBE: f64 = 1e-6;
const FIRST_STEP: f64 = 0.02;
const LONGEST_STEP: f64 = 0.25;
/// A step that does not gain is shortened by this factor, at most so many times.
const SHORTENING: f64 = 0.25;
const MOST_SHORTENINGS: usize = 6;

pub(crate) struct QuasiNewton<'a> {
    worker: &'a Worker<'a>,
    objective: &'a dyn Objective,
    replicates: Replicates<'a>,
    /// The last few, newest first.
    steps: VecDeque<Step>,
}

struct Point {
    scored: ScoredDesign,
    projected_gradient: Vec<f64>,
}

/// A move, and what it changed the gradient by.
struct Step {
    movement: Vec<f64>,
    change: Vec<f64>,
    /// Their dot product.
    curvature: f64,
}

impl<'a> QuasiNewton<'a> {
    /// The replicates of `design` stay together.
    pub fn new(worker: &'a Worker<'a>, objective: &'a dyn Objective, design: &Design) -> Self {
        Self { worker, objective, replicates: Replicates::of(worker.region, design), steps: VecDeque::new() }
    }

    /// Descends until steps gain far less than the share `tolerance`, or the work reaches `limit`. `best` is
    /// the start, and keeps up with the descent also if that is interrupted. False if the start has no
    /// gradient.
    pub fn descend(&mut self, best: &mut ScoredDesign, tolerance: f64, limit: f64) -> Result<bool> {
        let Some(mut here) = self.point(best.design.clone(), f64::INFINITY)? else { return Ok(false) };
        let mut idle_steps = 0;
        for _ in 0..MOST_STEPS {
            if idle_steps == IDLE_STEPS || self.worker.work() >= limit {
                break;
            }
            let Some(next) = self.search_line(&here)? else {
                if self.steps.is_empty() {
                    break;
                }
                // What it has learnt may belong to other boundaries.
                self.steps.clear();
                continue;
            };
            let has_gained = is_better(next.scored.loss, here.scored.loss, SHARE_OF_TOLERANCE * tolerance);
            idle_steps = if has_gained { 0 } else { idle_steps + 1 };
            self.remember(&here, &next);
            best.clone_from(&next.scored);
            here = next;
        }
        Ok(true)
    }

    /// `None` unless the design has a gradient, and a loss below the `ceiling`.
    fn point(&self, design: Design, ceiling: f64) -> Result<Option<Point>> {
        let gradient = self.worker.gradient(self.objective, &design)?;
        let Some(mut gradient) = gradient.filter(|gradient| gradient.loss < ceiling) else { return Ok(None) };
        self.replicates.tie(&design, &mut gradient.slopes);
        let scale = PROBE / largest(&gradient.slopes).max(f64::MIN_POSITIVE);
        let probed = self.worker.moved_by(&design, &gradient.slopes, -scale);
        let mut projected_gradient = movement(self.worker.region, &probed, &design);
        projected_gradient.iter_mut().for_each(|slope| *slope /= scale);
        Ok(Some(Point { scored: ScoredDesign { design, loss: gradient.loss }, projected_gradient }))
    }

    fn search_line(&self, here: &Point) -> Result<Option<Point>> {
        let uphill = self.newton_direction(&here.projected_gradient);
        let length = largest(&uphill);
        if !length.is_normal() {
            return Ok(None);
        }
        let mut share =
            if self.steps.is_empty() { FIRST_STEP / length } else { (LONGEST_STEP / length).min(1.0) };
        for _ in 0..=MOST_SHORTENINGS {
            let design = self.worker.moved_by(&here.scored.design, &uphill, -share);
            if let lower @ Some(_) = self.point(design, here.scored.loss)? {
                return Ok(lower);
            }
            share *= SHORTENING;
        }
        Ok(None)
    }

    /// The gradient times the inverse curvature that the last steps imply, by the two-loop recursion.
    fn newton_direction(&self, gradient: &[f64]) -> Vec<f64> {
        let mut direction = gradient.to_vec();
        let mut multiples = Vec::with_capacity(self.steps.len());
        for step in &self.steps {
            let multiple = dot(&step.movement, &direction) / step.curvature;
            add_multiple(&mut direction, -multiple, &step.change);
            multiples.push(multiple);
        }
        let scale = self.steps.front().map_or(1.0, |last| last.curvature / dot(&last.change, &last.change));
        direction.iter_mut().for_each(|entry| *entry *= scale);
        for (step, multiple) in self.steps.iter().zip(multiples).rev() {
            let correction = multiple - dot(&step.change, &direction) / step.curvature;
            add_multiple(&mut direction, correction, &step.movement);
        }
        // What is held at a bound stays there.
        direction
            .iter_mut()
            .zip(gradient)
            .filter(|(_, slope)| **slope == 0.0)
            .for_each(|(entry, _)| *entry = 0.0);
        direction
    }

    fn remember(&mut self, from: &Point, to: &Point) {
        let movement = movement(self.worker.region, &from.scored.design, &to.scored.design);
        // A slope that a bound has just cut off, or let go, tells nothing of the curvature.
        let change_of = |(&old, &new): (&f64, &f64)| if old == 0.0 || new == 0.0 { 0.0 } else { new - old };
        let change: Vec<f64> =
            from.projected_gradient.iter().zip(&to.projected_gradient).map(change_of).collect();
        let curvature = dot(&movement, &change);
        if curvature > 0.0 {
            self.steps.truncate(MEMORY - 1);
            self.steps.push_front(Step { movement, change, curvature });
        }
    }
}

/// The signed move of each value of a design.
pub(super) fn movement(region: &Region, from: &Design, to: &Design) -> Vec<f64> {
    let pairs = from.values().iter().zip(to.values()).zip((0..region.columns()).cycle());
    let of_value = |((&old, &new), column): ((&f64, &f64), usize)| match old == new
        || !region.factor(column).is_chosen()
    {
        true => 0.0,
        false => region.factor(column).unit(new) - region.factor(column).unit(old),
    };
    pairs.map(of_value).collect()
}

fn largest(entries: &[f64]) -> f64 {
    entries.iter().fold(0.0, |largest, entry| entry.abs().max(largest))
}

fn add_multiple(sum: &mut [f64], multiple: f64, other: &[f64]) {
    sum.iter_mut().zip(other).for_each(|(sum, entry)| *sum += multiple * entry);
}
