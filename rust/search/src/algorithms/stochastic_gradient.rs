//! Stochastic gradient descent: many short steps of all the coordinates, each on fresh draws.
//!
//! A coordinate moves by the step size times its slope over the root mean square of its recent slopes
//! (RMSprop), so the scale of the loss does not matter. The design is the mean of the later steps, in which
//! their noise cancels (Polyak and Juditsky, 1992). Lengths are on the unit scale.
//!
//! A factor with a `step` stays on its settings. It ends up going to and fro between the two beside the optimum, and
//! is at the nearer one more often.

use super::quasi_newton::movement;
use super::replicates::Replicates;
use super::slider::Slider;
use crate::effort::decayed;
use crate::objective::{Objective, RunningMeans};
use crate::scoring::worker::Worker;
use altdesign_base::Result;
use altdesign_base::random::{Rng, Stream};
use altdesign_design::Design;

/// The mean square forgets slopes that are older than about this many steps.
const MEMORY: usize = 64;
/// So many samples in a row without a gradient are no accident.
const MOST_MISSES: usize = 3;
/// The steps after this share of them are averaged.
const SETTLING_SHARE: f64 = 0.4;
/// A coordinate that has been this share of the averaged steps near an end of its range is pressed against
/// it, and only noise has kept it away. Near is within so many step sizes.
const PRESSED_SHARE: f64 = 0.5;
const NEAR_END: f64 = 1e-3;

pub(crate) struct StochasticGradient<'a> {
    worker: &'a Worker<'a>,
    /// After the last step.
    design: Design,
    replicates: Replicates<'a>,
    /// The coordinates of factors with steps, and the random numbers of their moves.
    sliders: Vec<Slider>,
    rng: Rng,
    step_size: f64,
    planned_steps: usize,
    steps: usize,
    /// How many of the latest samples had no gradient.
    misses: usize,
    mean_squares: Vec<f64>,
    averaged: Vec<Design>,
    /// See [`Objective::step_gradient`].
    means: RunningMeans,
}

impl<'a> StochasticGradient<'a> {
    pub fn new(worker: &'a Worker<'a>, design: Design, step_size: f64, planned_steps: usize) -> Self {
        let mut sliders = Slider::all(worker.region, &design);
        sliders.retain(|slider| worker.region.factor(slider.axis.factor).has_fine_steps());
        Self {
            worker,
            sliders,
            rng: Stream::new(0).named("sliding").rng(),
            replicates: Replicates::of(worker.region, &design),
            mean_squares: vec![0.0; design.values().len()],
            design,
            step_size,
            planned_steps,
            steps: 0,
            misses: 0,
            averaged: Vec::new(),
            means: RunningMeans::default(),
        }
    }

    /// A sample on which the design has no gradient leaves it where it is.
    pub fn step(&mut self, objective: &dyn Objective) -> Result<()> {
        let of_step = || objective.step_gradient(&self.design, &mut self.means);
        let Some(gradient) = self.worker.checked_gradient(objective, of_step)? else {
            self.misses += 1;
            return Ok(());
        };
        self.misses = 0;
        let mut slopes = gradient.slopes;
        self.replicates.tie(&self.design, &mut slopes);
        self.steps += 1;
        for (mean_square, slope) in self.mean_squares.iter_mut().zip(&slopes) {
            *mean_square += (slope * slope - *mean_square) / self.steps.min(MEMORY) as f64;
        }
        for (slope, mean_square) in slopes.iter_mut().zip(self.pooled_mean_squares()) {
            *slope /= mean_square.sqrt().max(f64::MIN_POSITIVE);
        }
        let progress = self.steps as f64 / self.planned_steps as f64;
        let multiple = -decayed(self.step_size, progress);
        self.design = self.worker.moved_by(&self.design, &slopes, multiple);
        for slider in &mut self.sliders {
            let distance = multiple * slopes[slider.place(&self.design)];
            slider.slide(self.worker.region, &mut self.design, distance, &mut self.rng);
        }
        if progress > SETTLING_SHARE {
            self.averaged.push(self.design.clone());
        }
        Ok(())
    }

    pub fn is_stuck(&self) -> bool {
        self.misses >= MOST_MISSES
    }

    /// Coordinates that a boundary ties together share one scale, or their descent would come to rest in the
    /// wrong place.
    fn pooled_mean_squares(&self) -> Vec<f64> {
        let region = self.worker.region;
        let columns = region.columns();
        let mut pooled = self.mean_squares.clone();
        if !region.has_plain_box() && region.grouped().is_none() {
            for run in pooled.chunks_mut(columns) {
                run.fill(run.iter().sum::<f64>() / columns as f64);
            }
        }
        for &factor in region.gapped() {
            let mean =
                pooled[factor..].iter().step_by(columns).sum::<f64>() / region.free_rows().len() as f64;
            pooled[factor..].iter_mut().step_by(columns).for_each(|own| *own = mean);
        }
        pooled
    }

    /// The allowed design that is nearest to the mean of the later steps.
    pub fn into_mean(mut self) -> Design {
        let region = self.worker.region;
        let count = self.averaged.len() as f64;
        let mut step = vec![0.0; self.design.values().len()];
        for design in &self.averaged {
            let moves = movement(region, &self.design, design);
            step.iter_mut().zip(moves).for_each(|(mean, own)| *mean += own / count);
        }
        for factor in region.continuous_factors().into_iter().filter(|_| region.is_unrestricted()) {
            for row in region.free_rows() {
                let units =
                    self.averaged.iter().map(|design| region.factor(factor).unit(design.run(row)[factor]));
                for (end, outwards) in [(0.0, -1.0), (1.0, 1.0)] {
                    let near = units.clone().filter(|unit| (unit - end).abs() < NEAR_END * self.step_size);
                    if near.count() as f64 > PRESSED_SHARE * count {
                        step[row * region.columns() + factor] = outwards;
                    }
                }
            }
        }
        let mut mean = self.worker.moved_by(&self.design, &step, 1.0);
        for slider in &self.sliders {
            let factor = region.factor(slider.axis.factor);
            let unit = factor.unit(slider.value(&self.design)) + step[slider.place(&mean)];
            if let Some(moved) = slider.moved(region, &mean, factor.snap(factor.at_unit(unit)), &mut self.rng)
            {
                mean = moved.design;
            }
        }
        mean
    }
}
