//! A system's programs, with or without sensitivities, and the rows of draws that they all read.
//!
//! The rows are the design's columns, the parameters, the components (the states, then their derivatives
//! by each parameter that shapes the solution), each state's largest size so far, and the step size.

use super::BLOCK;
use super::exponential::LinearSystem;
use super::methods::{self, Method};
use super::switches::Switches;
use crate::plan::OdePlan;
use altdesign_base::simd::LANES;
use altdesign_base::tape::{Builder, Program, Registers};
use altdesign_base::{Rows, Tape};
use std::ops::Range;
use std::sync::OnceLock;

#[derive(Clone)]
pub(super) struct Layout {
    pub time: usize,
    pub parameters: Range<usize>,
    pub states: Range<usize>,
    pub components: Range<usize>,
    pub peaks: Range<usize>,
    pub step: usize,
    /// The rows of the parameters that have sensitivities.
    pub varied: Vec<usize>,
}

impl Layout {
    /// A builder, and the node of each row.
    pub fn builder(&self) -> (Builder, Vec<usize>) {
        let mut builder = Builder::new(self.step + 1);
        let rows = (0..=self.step).map(|row| builder.input(row)).collect();
        (builder, rows)
    }

    /// The total derivatives of `values`, through the states too, by the parameter in `row`.
    fn derivatives(&self, builder: &mut Builder, values: &[usize], row: usize) -> Vec<usize> {
        let mut direction = vec![(row, builder.constant(1.0))];
        if let Some(place) = self.varied.iter().position(|&varied| varied == row) {
            let offset = (place + 1) * self.states.len();
            direction.extend(self.states.clone().map(|state| (state, builder.input(state + offset))));
        }
        builder.tangents(values, &direction)
    }

    /// `values`, then their sensitivities, in the order of the components.
    pub fn augment(&self, builder: &mut Builder, values: &[usize]) -> Vec<usize> {
        let slopes = self.varied.iter().flat_map(|&row| self.derivatives(builder, values, row));
        values.iter().copied().chain(slopes).collect()
    }
}

#[derive(Clone, Copy)]
pub(super) struct Accuracy {
    pub tolerance: f64,
    /// Errors are relative at least until a state is this far below its own peak.
    pub floor: f64,
}

pub(super) struct Dose {
    pub time: f64,
    /// Each component that jumps, and the row of `Batch::constants` that holds its jump.
    pub jumps: Vec<(usize, usize)>,
}

pub(super) struct System {
    pub layout: Layout,
    pub accuracy: Accuracy,
    pub has_forcing: bool,
    /// In order of time.
    pub doses: Vec<Dose>,
    /// The rows of `Batch::constants` that hold the times of switches.
    pub switch_times: Range<usize>,
    pub mean: Program,
    pub linear: Option<LinearSystem>,
    rates: Tape,
    /// The components at time 0, the doses, and the times of switches.
    constants: Program,
    steps: [OnceLock<Program>; 2],
}

/// Whether the states depend on a column or parameter.
pub(super) fn shapes_solution(plan: &OdePlan, input: usize) -> bool {
    let mut tapes = [&plan.start, &plan.rates].into_iter().chain(plan.doses.iter().map(|dose| &dose.amount));
    tapes.any(|tape| tape.outputs_reading(|other| other == input).contains(&true))
}

impl System {
    pub fn new(
        plan: &OdePlan,
        columns: usize,
        switches: &Switches,
        derivatives: bool,
        accuracy: Accuracy,
    ) -> Self {
        let (size, first) = (plan.states.len(), plan.rates.inputs - plan.states.len());
        let varied: Vec<usize> =
            (columns..first).filter(|&row| derivatives && shapes_solution(plan, row)).collect();
        let end = first + size * (1 + varied.len());
        let layout = Layout {
            time: plan.time_column,
            parameters: columns..first,
            states: first..first + size,
            components: first..end,
            peaks: end..end + size,
            step: end + size,
            varied,
        };

        let (mut builder, mut rows) = layout.builder();
        let mut at_time = |builder: &mut Builder, tape: &Tape, time: f64| {
            rows[layout.time] = builder.constant(time);
            builder.inline(tape, &rows)
        };
        let start = at_time(&mut builder, &plan.start, 0.0);
        let (mut constants, mut doses) = (layout.augment(&mut builder, &start), Vec::new());
        for dose in &plan.doses {
            let amount = at_time(&mut builder, &dose.amount, dose.time);
            let jumps = (0..=layout.varied.len()).map(|k| (k * size + dose.state, constants.len() + k));
            doses.push(Dose { time: dose.time, jumps: jumps.collect() });
            constants.extend(layout.augment(&mut builder, &amount));
        }
        doses.sort_by(|a, b| a.time.total_cmp(&b.time));
        let switch_times = constants.len()..constants.len() + switches.times.outputs.len();
        constants.extend(at_time(&mut builder, &switches.times, 0.0));

        let is_piecewise_constant = !switches.has_forcing && !switches.move_with_draws;
        Self {
            accuracy,
            has_forcing: switches.has_forcing,
            doses,
            switch_times,
            mean: mean_program(&plan.mean, &layout, derivatives),
            linear: is_piecewise_constant.then(|| LinearSystem::new(&plan.rates, &layout)).flatten(),
            rates: plan.rates.clone(),
            constants: Program::new(&builder.finish(&constants), 0),
            steps: Default::default(),
            layout,
        }
    }

    pub fn parameters(&self) -> usize {
        self.layout.parameters.len()
    }

    pub fn step(&self, method: Method) -> &Program {
        self.steps[method as usize].get_or_init(|| {
            Program::new(&methods::step_tape(method, &self.rates, &self.layout, self.accuracy), 0)
        })
    }

    /// About how many nanoseconds one draw takes, if a solution needs so many `steps` of each method.
    pub fn cost(&self, solutions: usize, runs: usize, steps: [f64; 2]) -> f64 {
        let (solutions, runs, segments) = (solutions as f64, runs as f64, 1.0 + self.doses.len() as f64);
        let propagating =
            self.linear.as_ref().map_or(0.0, |of| of.cost(solutions, runs + solutions * segments));
        let used = Method::ALL.into_iter().zip(steps).filter(|&(_, steps)| steps > 0.0);
        let stepping: f64 = used.map(|(method, steps)| steps * (self.step(method).cost() + 15.0)).sum();
        propagating + solutions * stepping + runs * (self.mean.cost() + self.layout.components.len() as f64)
    }
}

fn mean_program(mean: &Tape, layout: &Layout, derivatives: bool) -> Program {
    let (mut builder, rows) = layout.builder();
    let mut outputs = Vec::new();
    for value in builder.inline(mean, &rows) {
        outputs.push(value);
        for row in layout.parameters.clone().filter(|_| derivatives) {
            outputs.extend(layout.derivatives(&mut builder, &[value], row));
        }
    }
    Program::new(&builder.finish(&outputs), 0)
}

/// A block of draws on its way through one solution.
#[derive(Default)]
pub(super) struct Batch {
    pub inputs: Rows,
    pub constants: Rows,
    pub registers: Registers,
}

impl Batch {
    /// Takes the block that starts at vector `first`, at time 0 and before any dose.
    pub fn begin(&mut self, system: &System, run: &[f64], draws: &Rows, first: usize) {
        let (layout, width) = (&system.layout, (draws.width() - first * LANES).min(BLOCK * LANES));
        self.inputs.reshape(layout.step + 1, width);
        self.set_run(run);
        for (parameter, row) in layout.parameters.clone().enumerate() {
            let (values, padding) = self.inputs.lanes_mut(row).as_flattened_mut().split_at_mut(width);
            values.copy_from_slice(&draws.row(parameter)[first * LANES..][..width]);
            padding.fill(values[width - 1]);
        }
        system.constants.run(&[], &self.inputs, &mut self.constants, &mut self.registers);
        self.restart(system);
    }

    pub fn restart(&mut self, system: &System) {
        for (component, row) in system.layout.components.clone().enumerate() {
            self.inputs.lanes_mut(row).copy_from_slice(self.constants.lanes(component));
        }
    }

    pub fn set_run(&mut self, run: &[f64]) {
        run.iter().enumerate().for_each(|(column, &value)| self.set_row(column, value));
    }

    pub fn set_row(&mut self, row: usize, value: f64) {
        self.inputs.lanes_mut(row).fill([value; LANES]);
    }
}
