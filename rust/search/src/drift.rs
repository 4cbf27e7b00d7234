//! Stochastic approximation (Kiefer and Wolfowitz): many damped Newton steps, each on fresh draws.
//!
//! A climb on one sample ends at that sample's optimum. Here the noise of the steps averages out, so the
//! design is as good as if it had been fitted to all the samples together.

use crate::Objective;
use crate::worker::Worker;
use altdesign_base::Result;
use altdesign_base::random::Rng;
use altdesign_design::Axis;
use altdesign_design::{Design, Region};

/// On the unit scale.
const FIRST_RADIUS: f64 = 0.015;
const RADIUS_LIMITS: (f64, f64) = (0.001, 0.06);
/// Radii are tuned until the probes of all coordinates together raise the loss by this share.
const PROBE_RISE: f64 = 0.01;

/// A run, with its replicates, along one axis.
struct Coordinate {
    rows: Vec<usize>,
    axis: Axis,
    radius: f64,
    /// The mean over the steps so far, as one step's estimate is too noisy to divide by.
    curvature: f64,
    /// Movement that was too small for the factor's step, and is still due.
    owed: f64,
}

pub(crate) struct Drift<'a> {
    worker: &'a Worker<'a>,
    pub design: Design,
    coordinates: Vec<Coordinate>,
    steps: usize,
    rng: Rng,
}

impl<'a> Drift<'a> {
    /// Replicates stay together.
    pub fn new(worker: &'a Worker<'a>, design: Design, rng: Rng) -> Self {
        let region = worker.region;
        let mut coordinates = Vec::new();
        for row in region.free_rows() {
            let is_copy = |&other: &usize| design.run(other) == design.run(row);
            let rows: Vec<usize> = region.free_rows().filter(is_copy).collect();
            coordinates.extend(region.fine_axes().filter(|_| rows[0] == row).map(|axis| Coordinate {
                rows: rows.clone(),
                axis,
                radius: FIRST_RADIUS,
                curvature: 0.0,
                owed: 0.0,
            }));
        }
        Self { worker, design, coordinates, steps: 0, rng }
    }

    /// Probes every coordinate on both sides, then moves each by `gain` times its Newton step.
    pub fn step(&mut self, objective: &dyn Objective, gain: f64) -> Result<()> {
        let (worker, region) = (self.worker, self.worker.region);
        let here = worker.value(objective, &self.design)?;
        if !here.is_finite() {
            return Ok(());
        }
        self.steps += 1;
        let wanted_rise = PROBE_RISE * here.abs() / self.coordinates.len() as f64;
        for coordinate in &mut self.coordinates {
            let mut probes = [None; 2];
            for (probe, side) in probes.iter_mut().zip([-1.0, 1.0]) {
                let from = self.design.run(coordinate.rows[0])[coordinate.axis.factor];
                let value = region.factor(coordinate.axis.factor).beside(from, side * coordinate.radius);
                if let Some((design, offset)) = coordinate.moved(region, &self.design, value, &mut self.rng) {
                    let rise = worker.value(objective, &design)? - here;
                    *probe = (rise.is_finite() && offset * side > 0.0).then_some((offset, rise));
                }
            }
            let has_kink = region.gapped().contains(&coordinate.axis.factor);
            coordinate.owed += gain * coordinate.newton_step(probes, has_kink, wanted_rise, self.steps);
        }
        for coordinate in &mut self.coordinates {
            let factor = region.factor(coordinate.axis.factor);
            let from = factor.unit(self.design.run(coordinate.rows[0])[coordinate.axis.factor]);
            let value = factor.snap(factor.at_unit(from + coordinate.owed));
            if let Some((design, offset)) = coordinate.moved(region, &self.design, value, &mut self.rng) {
                (self.design, coordinate.owed) = (design, coordinate.owed - offset);
            }
            if factor.is_continuous() {
                coordinate.owed = 0.0;
            }
        }
        Ok(())
    }
}

impl Coordinate {
    /// The design with this coordinate near `value`, and how far it went on the unit scale.
    fn moved(&self, region: &Region, design: &Design, value: f64, rng: &mut Rng) -> Option<(Design, f64)> {
        let (row, index) = (self.rows[0], self.axis.factor);
        if value == design.run(row)[index] {
            return None;
        }
        let pushed = region.gapped().contains(&index).then(|| region.pushed(design, row, index, value));
        let moved = pushed.flatten().or_else(|| {
            let (mut moved, mut run) = (design.clone(), design.run(row).to_vec());
            let is_allowed = region.moved(design, &self.rows, (self.axis, value), &mut run, rng);
            self.rows.iter().for_each(|&row| moved.run_mut(row).copy_from_slice(&run));
            is_allowed.then_some(moved)
        })?;
        let offset = region.factor(index).unit(moved.run(row)[index])
            - region.factor(index).unit(design.run(row)[index]);
        Some((moved, offset))
    }

    /// From the offset and the rise in loss on each side that could be reached.
    fn newton_step(
        &mut self,
        probes: [Option<(f64, f64)>; 2],
        has_kink: bool,
        wanted_rise: f64,
        steps: usize,
    ) -> f64 {
        let [Some((left, left_rise)), Some((right, right_rise))] = probes else {
            let falling = probes.into_iter().flatten().find(|&(_, rise)| rise < 0.0);
            return falling.map_or(0.0, |(offset, _)| offset);
        };
        let curvature = 2.0 * (right_rise / right - left_rise / left) / (right - left);
        let slope = right_rise / right - 0.5 * curvature * right;
        self.curvature += (curvature - self.curvature) / steps.min(8) as f64;
        let fitting =
            (2.0 * wanted_rise / self.curvature.abs()).sqrt().min(1.5 * self.radius).max(self.radius / 2.0);
        self.radius = fitting.clamp(RADIUS_LIMITS.0, RADIUS_LIMITS.1);
        // Against a neighbour's gap the two sides move different runs, and no parabola fits.
        if has_kink && left_rise >= 0.0 && right_rise >= 0.0 {
            return 0.0;
        }
        // Where the loss is flat or concave, the probes' reach stands in for the curvature.
        let least = 2.0 * wanted_rise / RADIUS_LIMITS.1.powi(2) / 4.0;
        (-slope / self.curvature.max(least).max(f64::MIN_POSITIVE)).clamp(2.0 * left, 2.0 * right)
    }
}
