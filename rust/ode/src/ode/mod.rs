//! The outputs of a system at a list of points, by whichever solver suits it.

use crate::analysis::accuracy::Accuracy;
use crate::analysis::switches::Switches;
use crate::batch::{BATCH_VECTORS, Batch};
use crate::costs::{self, Workload};
use crate::course::Course;
use crate::methods::{Method, PerMethod};
use crate::plan::OdePlan;
use crate::points::{Group, Points};
use crate::propagator::Propagator;
use crate::stepping::{self, Cache, Request, Stepper, Trajectory};
use crate::system::System;
use altdesign_base::differences::Differences;
use altdesign_base::simd::prelude::*;
use altdesign_base::tape::Registers;
use altdesign_base::{Context, Jacobian, Result, Rows};
use std::sync::OnceLock;

#[cfg(test)]
mod tests;

/// The relative step of a central difference. It divides the error of the solutions, hence their tight tolerance.
const DIFFERENCE_STEP: f64 = 1e-4;
const DIFFERENCE_TOLERANCE: f64 = 1e-9;

/// A system of differential equations, ready to be solved from any thread.
pub struct Ode {
    plan: OdePlan,
    columns: usize,
    /// Points that agree in these columns share a solution.
    shaping_columns: Vec<usize>,
    switches: Switches,
    for_values: System,
    /// With sensitivities, or else accurate enough for differences.
    for_derivatives: OnceLock<System>,
    typical_steps: PerMethod<f64>,
}

/// One thread's working memory for an [`Ode`].
#[derive(Default)]
pub struct OdeScratch {
    batch: Batch,
    propagator: Propagator,
    stepper: Stepper,
    trajectory: Trajectory,
    cache: Option<Cache>,
    /// A batch's outputs at one point, and the registers that compute them.
    outputs: Rows,
    registers: Registers,
}

impl Ode {
    /// Each point will have so many `columns`. With `relative_outputs`, the outputs keep their relative accuracy
    /// even where they are far below their peaks.
    pub fn new(plan: &OdePlan, columns: usize, relative_outputs: bool) -> Self {
        let switches = Switches::find(plan, columns);
        let is_shaping = |&column: &usize| column != plan.time_column && plan.shapes_solution(column);
        Self {
            plan: plan.clone(),
            columns,
            shaping_columns: (0..columns).filter(is_shaping).collect(),
            for_values: System::new(plan, columns, &switches, false, Accuracy::new(plan, relative_outputs)),
            for_derivatives: OnceLock::new(),
            switches,
            typical_steps: PerMethod::default(),
        }
    }

    /// Gives `out` a row for each output at each of `points`, which holds their columns one point after another.
    ///
    /// `parameters` has a column for each set, as `out` will, and its further rows are ignored. A set whose solution
    /// fails is NaN from then on. Everything is NaN if a point's time is not finite.
    pub fn values(
        &self,
        points: &[f64],
        parameters: &Rows,
        out: &mut Rows,
        scratch: &mut OdeScratch,
        context: &Context,
    ) -> Result<()> {
        scratch.solve(&self.for_values, &self.points(points), parameters, out, context)
    }

    /// As [`Self::values`], with the derivatives by each parameter.
    pub fn jacobian(
        &self,
        points: &[f64],
        parameters: &Rows,
        out: &mut Jacobian,
        scratch: &mut OdeScratch,
        context: &Context,
    ) -> Result<()> {
        let points = self.points(points);
        let system = self.for_derivatives();
        let rows = out.rows_to_fill(system.parameters());
        if !self.needs_differences() {
            return scratch.solve(system, &points, parameters, rows, context);
        }
        let differences =
            Differences { points: parameters, relative_steps: &vec![DIFFERENCE_STEP; system.parameters()] };
        // The cache would take the shifted parameters for the usual ones.
        let cache = scratch.cache.take();
        let solved = scratch.solve(system, &points, &differences.shifted(), rows, context);
        scratch.cache = cache;
        solved?;
        *out = differences.jacobian(rows);
        Ok(())
    }

    /// For one set of parameters at very many points. `None` unless they all lie on one solution, with
    /// sensitivities.
    pub fn course(&self, parameters: &[f64]) -> Option<Course<'_>> {
        if !self.shaping_columns.is_empty() || self.needs_differences() || self.depends_on_last_time() {
            return None;
        }
        let system = self.for_derivatives();
        let horizon = self.plan.last_time;
        let OdeScratch { mut batch, mut propagator, mut stepper, mut trajectory, .. } = OdeScratch::default();
        let set = Rows::from_fn(parameters.len(), 1, |row, _| parameters[row]);
        batch.begin(system, &vec![0.0; self.columns], &set, 0);
        let start = batch.constants.column(0)[..system.layout.components.len()].to_vec();
        let pieces = match &system.linear {
            Some(linear) => dispatch!(s => propagator.pieces(s, system, linear, &mut batch, horizon))?,
            None => {
                stepper.solve(system, &mut batch, &[horizon], horizon, &mut trajectory);
                (!trajectory.has_gaps()).then(|| trajectory.pieces(system.layout.components.len()))?
            }
        };
        Some(Course { system, parameters: parameters.to_vec(), start, pieces })
    }

    /// Learns for [`Self::cost`] how many steps a solution takes, which stiffness or oscillation can raise a
    /// hundredfold.
    pub fn count_steps(&mut self, points: &[f64], parameters: &Rows) -> Result<()> {
        let mut scratch = OdeScratch::default();
        self.values(points, parameters, &mut Rows::default(), &mut scratch, &Context::default())?;
        let batches = self.points(points).groups().len() * parameters.vectors().div_ceil(BATCH_VECTORS);
        for method in Method::ALL {
            self.typical_steps[method] = scratch.stepper.steps[method] as f64 / batches.max(1) as f64;
        }
        Ok(())
    }

    /// What stops the solution for one set of parameters short of the points' times, if anything does.
    pub fn explain_failure(&self, points: &[f64], parameters: &[f64]) -> Option<String> {
        let points = self.points(points);
        if !points.have_finite_times() {
            return None;
        }
        let parameters = Rows::from_fn(parameters.len(), 1, |row, _| parameters[row]);
        let mut batch = Batch::default();
        points.groups().iter().find_map(|group| {
            batch.begin(&self.for_values, points.get(group.points[0]), &parameters, 0);
            stepping::explain_failure(&self.for_values, &mut batch, &group.times, &self.plan.states)
        })
    }

    /// About how many nanoseconds one set of parameters takes at so many points.
    pub fn cost(&self, points: usize, derivatives: bool) -> f64 {
        let solutions = if self.shaping_columns.is_empty() { 1 } else { points };
        let work = Workload { solutions: solutions as f64, points: points as f64, steps: self.typical_steps };
        if !derivatives {
            return costs::of_system(&self.for_values, &work);
        }
        let system = self.for_derivatives();
        let copies = if self.needs_differences() { 1 + 2 * system.parameters() } else { 1 };
        costs::of_system(system, &work) * copies as f64
    }

    /// The columns, parameters and states that decide where the rates or the outputs have a kink or a jump.
    pub fn inputs_placing_kinks(&self) -> Vec<usize> {
        let moves = |input: usize| input < self.columns || input >= self.plan.first_state();
        let tapes = [&self.plan.rates, &self.plan.mean];
        tapes
            .iter()
            .flat_map(|tape| tape.inputs_placing_kinks(moves))
            .chain(self.plan.inputs_timing_doses())
            .collect()
    }

    /// Whether the solver's steps, and so its error, depend on the latest of the points.
    pub fn depends_on_last_time(&self) -> bool {
        self.switches.has_forcing
    }

    /// Forward sensitivities would miss the effect of moving a jump in the rates, such as a lag time.
    fn needs_differences(&self) -> bool {
        self.switches.depend_on_parameters
    }

    fn for_derivatives(&self) -> &System {
        self.for_derivatives.get_or_init(|| {
            let with_sensitivities = !self.needs_differences();
            let loosest = if with_sensitivities { 1.0 } else { DIFFERENCE_TOLERANCE };
            let accuracy = self.for_values.accuracy.tightened(loosest);
            System::new(&self.plan, self.columns, &self.switches, with_sensitivities, accuracy)
        })
    }

    fn points<'a>(&'a self, values: &'a [f64]) -> Points<'a> {
        Points {
            values,
            columns: self.columns,
            time_column: self.plan.time_column,
            shaping_columns: &self.shaping_columns,
        }
    }
}

impl OdeScratch {
    /// For a caller whose parameters are the same on every call, which lets solutions be reused.
    pub fn for_fixed_parameters() -> Self {
        Self { cache: Some(Cache::default()), ..Self::default() }
    }

    /// Gives `out` a row for each of the system's outputs at each point in turn.
    fn solve(
        &mut self,
        system: &System,
        points: &Points,
        parameters: &Rows,
        out: &mut Rows,
        context: &Context,
    ) -> Result<()> {
        out.reshape(points.count() * system.outputs.outputs(), parameters.width());
        if !points.have_finite_times() {
            out.fill(f64::NAN);
            return Ok(());
        }
        for group in points.groups() {
            for first_vector in (0..parameters.vectors()).step_by(BATCH_VECTORS) {
                context.check()?;
                self.batch.begin(system, points.get(group.points[0]), parameters, first_vector);
                self.solve_batch(system, points, &group, first_vector, out);
            }
        }
        Ok(())
    }

    /// Fills the rows of `out` for one group of points, in the batch's columns, which begin at `first_vector`.
    fn solve_batch(
        &mut self,
        system: &System,
        points: &Points,
        group: &Group,
        first_vector: usize,
        out: &mut Rows,
    ) {
        let Self { batch, propagator, stepper, trajectory, cache, outputs, registers } = self;
        let mut write_outputs = |index: usize, batch: &mut Batch| {
            let point = group.points[index];
            batch.set_point(points.get(point));
            system.outputs.run(&[], &batch.inputs, outputs, registers);
            for output in 0..outputs.rows() {
                let row = out.lanes_mut(point * outputs.rows() + output);
                row[first_vector..][..outputs.vectors()].copy_from_slice(outputs.lanes(output));
            }
        };
        let baselines = group.times.partition_point(|&time| time < 0.0);
        (0..baselines).for_each(|index| write_outputs(index, batch));
        let times = &group.times[baselines..];
        let mut write_outputs = |index: usize, batch: &mut Batch| write_outputs(baselines + index, batch);
        let Some(&horizon) = times.last() else { return };
        if propagator.solve(system, batch, times, &mut write_outputs) {
            return;
        }
        let mut take_steps =
            |horizon, into: &mut Trajectory| stepper.solve(system, batch, times, horizon, into);
        let solution = match cache {
            Some(cache) => {
                let request = Request { system, columns: &group.key, first_vector, horizon };
                cache.find_or_solve(&request, trajectory, take_steps)
            }
            None => {
                take_steps(horizon, trajectory);
                &*trajectory
            }
        };
        solution.sample(system, batch, times, &mut write_outputs);
    }
}
