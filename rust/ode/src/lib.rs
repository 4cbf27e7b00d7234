//! Means that are solutions of differential equations, for many draws at once.
//!
//! Linear systems are propagated by matrix exponentials (`exponential`). The others take adaptive steps
//! (`adaptive`) of an explicit method, or of a Rosenbrock method once they prove stiff (`methods`).

mod adaptive;
mod cache;
mod cycles;
mod exponential;
mod floors;
mod methods;
mod plan;
mod switches;
mod system;
#[cfg(test)]
mod tests;
mod trajectory;

pub use plan::{DosePlan, OdePlan};

use adaptive::Stepper;
use altdesign_base::differences::Differences;
use altdesign_base::simd::LANES;
use altdesign_base::tape::Registers;
use altdesign_base::{Context, Jacobian, Result, Rows, problem};

use cache::OdeCache;
use exponential::Propagator;
use std::sync::OnceLock;
use switches::Switches;
use system::{Accuracy, Batch, System};
use trajectory::Trajectory;

/// Vectors of draws that are solved together.
const BLOCK: usize = 8;
/// The relative step of a central difference, and the tolerance that it needs.
const DIFFERENCE: (f64, f64) = (1e-4, 1e-9);

pub struct Ode {
    plan: OdePlan,
    columns: usize,
    switches: Switches,
    /// Runs that agree in these columns share a solution.
    shaping_columns: Vec<usize>,
    plain: System,
    /// With sensitivities, or else accurate enough for differences.
    for_derivatives: OnceLock<System>,
    /// The steps of each method in a typical solution.
    steps: [f64; 2],
}

#[derive(Default)]
pub struct OdeScratch {
    batch: Batch,
    stepper: Stepper,
    propagator: Propagator,
    trajectory: Trajectory,
    means: Rows,
    registers: Registers,
    cache: Option<OdeCache>,
}

impl OdeScratch {
    /// For a caller whose draws are the same on every call, which lets solutions be reused.
    pub fn for_fixed_parameters() -> Self {
        Self { cache: Some(OdeCache::default()), ..Self::default() }
    }
}

/// Where a solution is wanted: the columns of one point after another.
struct Points<'a> {
    values: &'a [f64],
    columns: usize,
}

impl Points<'_> {
    fn runs(&self) -> usize {
        self.values.len() / self.columns
    }

    fn run(&self, index: usize) -> &[f64] {
        &self.values[index * self.columns..][..self.columns]
    }
}

/// Runs that share a solution, in order of time.
struct Group {
    key: Vec<u64>,
    runs: Vec<usize>,
    times: Vec<f64>,
}

impl Ode {
    pub fn new(plan: &OdePlan, columns: usize, proportional_noise: bool) -> Self {
        let floor = floors::of_response(plan, proportional_noise);
        let switches = Switches::find(plan, columns);
        Self {
            plain: System::new(
                plan,
                columns,
                &switches,
                false,
                Accuracy { tolerance: plan.tolerance, floor },
            ),
            shaping_columns: (0..columns)
                .filter(|&column| column != plan.time_column && system::shapes_solution(plan, column))
                .collect(),
            plan: plan.clone(),
            columns,
            switches,
            for_derivatives: OnceLock::new(),
            steps: [0.0; 2],
        }
    }

    /// Refuses a design with a run before the solution begins.
    fn check(&self, design: &Points) -> Result<()> {
        match design
            .values
            .chunks_exact(self.columns)
            .map(|run| run[self.plan.time_column])
            .find(|time| !is_reachable(*time))
        {
            Some(time) => Err(problem!(
                "time: a run is at time {time}, but solutions begin at time 0. Measure time from the start."
            )),
            None => Ok(()),
        }
    }

    /// Gives `out` a row for each output at each of `points`, which holds their columns one point after another.
    /// The first rows of `draws` are the parameters. A draw whose solution fails is NaN from then on.
    pub fn values(
        &self,
        points: &[f64],
        draws: &Rows,
        out: &mut Rows,
        scratch: &mut OdeScratch,
        context: &Context,
    ) -> Result<()> {
        self.solve(&self.plain, (&self.points(points), draws), out, scratch, context)
    }

    /// As [`Self::values`], with the derivatives by each parameter.
    pub fn jacobian(
        &self,
        points: &[f64],
        draws: &Rows,
        out: &mut Jacobian,
        scratch: &mut OdeScratch,
        context: &Context,
    ) -> Result<()> {
        let design = &self.points(points);
        let system = self.for_derivatives();
        let rows = out.rows_to_fill(self.plain.parameters());
        if !self.switches.move_with_draws {
            return self.solve(system, (design, draws), rows, scratch, context);
        }
        // Forward sensitivities would miss the effect of moving a jump in the rates, such as a lag time.
        let differences =
            Differences { points: draws, relative_steps: &vec![DIFFERENCE.0; self.plain.parameters()] };
        let cache = scratch.cache.take();
        let solved = self.solve(system, (design, &differences.shifted()), rows, scratch, context);
        scratch.cache = cache;
        solved?;
        *out = differences.jacobian(rows);
        Ok(())
    }

    fn points<'a>(&self, values: &'a [f64]) -> Points<'a> {
        Points { values, columns: self.columns }
    }

    /// Learns how many steps a solution takes, which stiffness or oscillation can raise a hundredfold.
    pub fn count_steps(&mut self, points: &[f64], draws: &Rows) -> Result<()> {
        let design = &self.points(points);
        let (mut scratch, mut out) = (OdeScratch::default(), Rows::default());
        self.solve(&self.plain, (design, draws), &mut out, &mut scratch, &Context::default())?;
        let solutions = self.groups(design).len() * draws.vectors().div_ceil(BLOCK);
        self.steps = scratch.stepper.steps.map(|steps| steps as f64 / solutions.max(1) as f64);
        Ok(())
    }

    /// What stops the solution for these parameters short of the design's times, if anything does.
    pub fn explain_failure(&self, points: &[f64], parameters: &[f64]) -> Option<String> {
        let design = &self.points(points);
        if let Err(altdesign_base::Error::Problem(fault)) = self.check(design) {
            return Some(fault.cause);
        }
        let draws = Rows::from_fn(parameters.len(), 1, |row, _| parameters[row]);
        let OdeScratch { batch, stepper, trajectory, .. } = &mut OdeScratch::default();
        self.groups(design).iter().find_map(|group| {
            batch.begin(&self.plain, design.run(group.runs[0]), &draws, 0);
            let horizon = group.times[group.times.len() - 1];
            stepper.solve(&self.plain, batch, &group.times, horizon, trajectory);
            stepper.explain_failure(&self.plain, batch, horizon, &self.plan.states)
        })
    }

    /// About how many nanoseconds one draw takes.
    pub fn cost(&self, runs: usize, derivatives: bool) -> f64 {
        let solutions = if self.shaping_columns.is_empty() { 1 } else { runs };
        let cost = |system: &System| system.cost(solutions, runs, self.steps);
        match (derivatives, self.switches.move_with_draws) {
            (false, _) => cost(&self.plain),
            (true, false) => cost(self.for_derivatives()),
            (true, true) => cost(self.for_derivatives()) * (1 + 2 * self.plain.parameters()) as f64,
        }
    }

    fn for_derivatives(&self) -> &System {
        self.for_derivatives.get_or_init(|| {
            let by_differences = self.switches.move_with_draws;
            let tolerance = self.plan.tolerance.min(if by_differences { DIFFERENCE.1 } else { 1.0 });
            System::new(
                &self.plan,
                self.columns,
                &self.switches,
                !by_differences,
                Accuracy { tolerance, ..self.plain.accuracy },
            )
        })
    }

    fn solve(
        &self,
        system: &System,
        (design, draws): (&Points, &Rows),
        out: &mut Rows,
        scratch: &mut OdeScratch,
        context: &Context,
    ) -> Result<()> {
        let outputs = system.mean.outputs();
        out.reshape(design.runs() * outputs, draws.width());
        if self.check(design).is_err() {
            out.fill(f64::NAN);
            return Ok(());
        }
        let OdeScratch { batch, stepper, propagator, trajectory, means, registers, cache } = scratch;
        for group in self.groups(design) {
            for first in (0..draws.vectors()).step_by(BLOCK) {
                context.check()?;
                batch.begin(system, design.run(group.runs[0]), draws, first);
                let mut observe = |index: usize, batch: &mut Batch| {
                    batch.set_run(design.run(group.runs[index]));
                    system.mean.run(&[], &batch.inputs, means, registers);
                    for output in 0..outputs {
                        let row = &mut out.lanes_mut(group.runs[index] * outputs + output)[first..];
                        row[..means.vectors()].copy_from_slice(means.lanes(output));
                    }
                };
                if propagator.solve(system, batch, &group.times, &mut observe) {
                    continue;
                }
                let horizon = group.times[group.times.len() - 1];
                let mut solve = |horizon, into: &mut Trajectory| {
                    stepper.solve(system, batch, &group.times, horizon, into)
                };
                let solution = match cache {
                    Some(cache) => {
                        cache.find_or_solve(system, &group.key, first * LANES, horizon, trajectory, solve)
                    }
                    None => {
                        solve(horizon, trajectory);
                        &*trajectory
                    }
                };
                solution.sample(system, batch, &group.times, &mut observe);
            }
        }
        Ok(())
    }

    fn groups(&self, design: &Points) -> Vec<Group> {
        let key =
            |run: usize| self.shaping_columns.iter().map(move |&column| design.run(run)[column].to_bits());
        let time = |run: usize| design.run(run)[self.plan.time_column];
        let mut order: Vec<usize> = (0..design.runs()).collect();
        order.sort_by(|&a, &b| key(a).cmp(key(b)).then(time(a).total_cmp(&time(b))));
        let group = |runs: &[usize]| Group {
            key: key(runs[0]).collect(),
            runs: runs.to_vec(),
            times: runs.iter().map(|&run| time(run)).collect(),
        };
        order.chunk_by(|&a, &b| key(a).eq(key(b))).map(group).collect()
    }
}

fn is_reachable(time: f64) -> bool {
    (0.0..f64::INFINITY).contains(&time)
}
