//! Stochastic approximation (Kiefer and Wolfowitz, 1952): many damped Newton steps, each on fresh draws.
//!
//! ```text
//! x ← x − a g / h
//! ```
//!
//! For each coordinate x, the slope g comes from central differences on common random numbers, and h is a
//! running mean of the second differences. The caller lowers the gain a from step to step.
//!
//! A climb on one sample ends at that sample's optimum. Here the noise of the steps averages out, so the
//! design is as good as if it had been fitted to all the samples together. Lengths are on the unit scale.

use super::parabola::{Parabola, Probe};
use super::slider::Slider;
use crate::objective::Objective;
use crate::scoring::worker::Worker;
use altdesign_base::Result;
use altdesign_base::random::Rng;
use altdesign_design::{Design, Direction};

/// The half-width of the differences: at first, at least and at most.
const FIRST_RADIUS: f64 = 0.015;
const LEAST_RADIUS: f64 = 0.001;
const GREATEST_RADIUS: f64 = 0.06;
/// The most that a radius grows or shrinks in a step, as the curvature that sets it is noisy.
const GROWTH: f64 = 1.5;
const SHRINKAGE: f64 = 0.5;
/// Radii are tuned until the probes of all coordinates together raise the loss by this share.
const PROBE_RISE: f64 = 0.01;
/// The mean curvature forgets steps that are older than about this many, as the design has moved since.
const CURVATURE_MEMORY: usize = 8;
/// A Newton step reaches at most this multiple of the probes' offsets, where the parabola still holds.
const TRUSTED_REACH: f64 = 2.0;

pub(crate) struct StochasticApproximation<'a> {
    worker: &'a Worker<'a>,
    pub design: Design,
    coordinates: Vec<Coordinate>,
    steps: usize,
    rng: Rng,
}

/// A slider, and what the probes have learnt of the loss along it.
struct Coordinate {
    slider: Slider,
    radius: f64,
    /// The mean over recent steps, as one step's estimate is too noisy to divide by.
    curvature: f64,
}

impl<'a> StochasticApproximation<'a> {
    pub fn new(worker: &'a Worker<'a>, design: Design, rng: Rng) -> Self {
        let coordinate = |slider| Coordinate { slider, radius: FIRST_RADIUS, curvature: 0.0 };
        let coordinates = Slider::all(worker.region, &design).into_iter().map(coordinate).collect();
        Self { worker, design, coordinates, steps: 0, rng }
    }

    /// Probes every coordinate on both sides, then moves each by `gain` times its Newton step.
    pub fn step(&mut self, objective: &dyn Objective, gain: f64) -> Result<()> {
        let loss = self.worker.loss(objective, &self.design)?;
        if !loss.is_finite() {
            return Ok(());
        }
        self.steps += 1;
        let wanted_rise = PROBE_RISE * loss.abs() / self.coordinates.len() as f64;
        let mut distances = Vec::new();
        for index in 0..self.coordinates.len() {
            let left = self.probe(objective, loss, index, Direction::Down)?;
            let right = self.probe(objective, loss, index, Direction::Up)?;
            let coordinate = &mut self.coordinates[index];
            let step = if let Some(left) = left
                && let Some(right) = right
            {
                coordinate.newton_step(left, right, wanted_rise, self.steps)
            } else {
                // At a boundary, go to the one probe there is if the loss falls there.
                left.or(right).filter(|probe| probe.rise < 0.0).map_or(0.0, |probe| probe.offset)
            };
            distances.push(gain * step);
        }
        for (coordinate, distance) in self.coordinates.iter_mut().zip(distances) {
            coordinate.slider.slide(self.worker.region, &mut self.design, distance, &mut self.rng);
        }
        Ok(())
    }

    /// The rise from `loss` on one side of the coordinate `index`, if the region lets it go that way.
    fn probe(
        &mut self,
        objective: &dyn Objective,
        loss: f64,
        index: usize,
        side: Direction,
    ) -> Result<Option<Probe>> {
        let region = self.worker.region;
        let Coordinate { slider, radius, .. } = &self.coordinates[index];
        let factor = region.factor(slider.axis.factor);
        let value = factor.step_from(slider.value(&self.design), side.sign() * radius);
        let Some(moved) = slider.moved(region, &self.design, value, &mut self.rng) else {
            return Ok(None);
        };
        let rise = self.worker.loss(objective, &moved.design)? - loss;
        let is_usable = rise.is_finite() && moved.offset * side.sign() > 0.0;
        Ok(is_usable.then_some(Probe { offset: moved.offset, rise }))
    }
}

impl Coordinate {
    /// Updates the curvature and the radius from the probes of step number `steps`, and returns −g / h.
    fn newton_step(&mut self, left: Probe, right: Probe, wanted_rise: f64, steps: usize) -> f64 {
        let parabola = Parabola::through(left, right);
        self.curvature += (parabola.curvature - self.curvature) / steps.min(CURVATURE_MEMORY) as f64;
        // A probe at the radius r rises by about ½ h r².
        let wanted_radius = (2.0 * wanted_rise / self.curvature.abs()).sqrt();
        let radius = wanted_radius.min(GROWTH * self.radius).max(SHRINKAGE * self.radius);
        self.radius = radius.clamp(LEAST_RADIUS, GREATEST_RADIUS);
        // Against a neighbour's gap the two sides move different runs, and no parabola fits.
        if self.slider.has_gap && left.rise >= 0.0 && right.rise >= 0.0 {
            return 0.0;
        }
        // A flat or concave loss is given the curvature that has the wanted rise at the longest step.
        let least_curvature = 2.0 * wanted_rise / (TRUSTED_REACH * GREATEST_RADIUS).powi(2);
        let curvature = self.curvature.max(least_curvature).max(f64::MIN_POSITIVE);
        (-parabola.slope() / curvature).clamp(TRUSTED_REACH * left.offset, TRUSTED_REACH * right.offset)
    }
}
