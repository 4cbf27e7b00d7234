//! A model's predictor and its Jacobian, for batches of draws. The predictor is the mean of a measurement, and a
//! link away from the mean of any other response.
//!
//! Its outputs are *observations*: each response of the first run, then each of the second, and so on.

use super::callback::{CallbackId, call_for_rows, design_tensor};
use super::terms::Terms;
use crate::belief::Belief;
use crate::costs;
use altdesign_base::differences::{Differences, steady_steps};
use altdesign_base::tape::{Builder, Program, Registers};
use altdesign_base::{Context, Jacobian, Result, Rows, Tape};
use altdesign_design::{Design, Region};
use altdesign_ode::{Course, CourseScratch, Ode, OdeScratch};
use std::sync::OnceLock;

/// The runs and draws at which the steps of an ODE's solver are counted.
const ODE_PROBE_RUNS: usize = 8;
const ODE_PROBE_DRAWS: usize = 32;
/// The runs and draws at which the steps of a Python function's differences are chosen.
const DIFFERENCE_PROBE_RUNS: usize = 128;
const DIFFERENCE_PROBE_DRAWS: usize = 2;
/// The draws that make a call worth its overhead, in Rust and into Python.
const NATIVE_BATCH: usize = 256;
const PYTHON_BATCH: usize = 8192;

/// The step, on a factor's unit scale, of a difference that any predictor can bear. Its error is far below
/// the noise of a simulation.
pub const COARSE_NUDGE: f64 = 1e-5;

pub struct Predictor {
    source: Source,
    shape: Shape,
}

#[derive(Clone, Copy)]
pub struct Shape {
    /// Of the design.
    pub columns: usize,
    /// Those that the predictor reads, which come first among the model's.
    pub parameters: usize,
    /// Of each run.
    pub responses: usize,
}

enum Source {
    Expression(Box<Expression>),
    Ode(Box<Ode>),
    Callback(Box<Callback>),
    /// The user's own simulator and likelihood take its place.
    Absent,
}

struct Expression {
    /// From the design's columns and then the parameters to each response.
    tape: Tape,
    /// Where the tape is a sum of terms times parameters.
    terms: Option<Terms>,
    values: Program,
    jacobian: OnceLock<Program>,
}

struct Callback {
    function: CallbackId,
    probe_runs: Design,
    probe_draws: Rows,
    relative_steps: OnceLock<Vec<f64>>,
}

#[derive(Default)]
pub struct PredictorScratch {
    registers: Registers,
    ode: OdeScratch,
    course: CourseScratch,
}

/// The Jacobian at fixed parameters, for a design in each lane.
pub enum LocalJacobian<'a> {
    Formula { program: Program, columns: usize },
    Course(Course<'a>),
}

impl LocalJacobian<'_> {
    /// `designs` has a row for each of a design's values.
    pub fn fill(&self, designs: &Rows, out: &mut Rows, scratch: &mut PredictorScratch) {
        match self {
            Self::Formula { program, columns } => {
                program.run_stacked(designs, *columns, out, &mut scratch.registers)
            }
            Self::Course(course) => course.jacobians(designs, out, &mut scratch.course),
        }
    }
}

impl PredictorScratch {
    /// For a caller whose draws are the same on every call, which lets an ODE's solutions be reused.
    pub fn for_fixed_draws() -> Self {
        Self { ode: OdeScratch::for_fixed_parameters(), ..Self::default() }
    }
}

impl Predictor {
    pub fn from_expression(tape: Tape, shape: Shape) -> Self {
        Self::from_tape(tape, None, shape)
    }

    pub fn from_terms(terms: Terms, shape: Shape) -> Self {
        Self::from_tape(terms.predictor_tape(), Some(terms), shape)
    }

    fn from_tape(tape: Tape, terms: Option<Terms>, shape: Shape) -> Self {
        let values = Program::new(&tape, shape.columns);
        Self {
            source: Source::Expression(Box::new(Expression {
                tape,
                terms,
                values,
                jacobian: OnceLock::new(),
            })),
            shape,
        }
    }

    pub fn from_ode(mut ode: Ode, shape: Shape, belief: &Belief, region: &Region) -> Result<Self> {
        let sample = region.sample_runs(ODE_PROBE_RUNS, 0);
        let runs = sample.iter().chain(region.existing().iter().take(ODE_PROBE_RUNS));
        let points: Vec<f64> = runs.flatten().copied().collect();
        ode.count_steps(&points, &belief.typical_draws(ODE_PROBE_DRAWS))?;
        Ok(Self { source: Source::Ode(Box::new(ode)), shape })
    }

    pub fn from_callback(function: CallbackId, shape: Shape, belief: &Belief, region: &Region) -> Self {
        let callback = Callback {
            function,
            probe_runs: region.sample_runs(DIFFERENCE_PROBE_RUNS, 0),
            probe_draws: belief.typical_draws(DIFFERENCE_PROBE_DRAWS),
            relative_steps: OnceLock::new(),
        };
        Self { source: Source::Callback(Box::new(callback)), shape }
    }

    pub fn absent(shape: Shape) -> Self {
        Self { source: Source::Absent, shape }
    }

    pub fn exists(&self) -> bool {
        !matches!(self.source, Source::Absent)
    }

    /// Whether it is a function of the user's.
    pub fn is_callback(&self) -> bool {
        matches!(self.source, Source::Callback(_))
    }

    pub fn is_ode(&self) -> bool {
        matches!(self.source, Source::Ode(_))
    }

    /// Whether a run's value depends, beyond rounding, on which runs are computed with it.
    pub fn depends_on_other_runs(&self) -> bool {
        matches!(&self.source, Source::Ode(ode) if ode.depends_on_last_time())
    }

    /// The terms, if it is a linear model's.
    pub fn terms(&self) -> Option<&Terms> {
        if let Source::Expression(expression) = &self.source { expression.terms.as_ref() } else { None }
    }

    /// The tape, if it is an expression other than a linear model's.
    pub fn expression(&self) -> Option<&Tape> {
        match &self.source {
            Source::Expression(expression) if expression.terms.is_none() => Some(&expression.tape),
            _ => None,
        }
    }

    /// The tape of any expression.
    pub fn tape(&self) -> Option<&Tape> {
        if let Source::Expression(expression) = &self.source { Some(&expression.tape) } else { None }
    }

    /// `None` for a Python function, and for differential equations whose runs have solutions of their own.
    pub fn jacobian_at(&self, values: &[f64]) -> Option<LocalJacobian<'_>> {
        if let Source::Ode(ode) = &self.source {
            return ode.course(values).map(LocalJacobian::Course);
        }
        let Shape { columns, parameters, .. } = self.shape;
        let tape = self.tape()?.with_derivatives(columns..columns + parameters);
        let mut builder = Builder::new(columns);
        let mut inputs = builder.all_inputs();
        inputs.extend(values.iter().map(|&value| builder.constant(value)));
        let outputs = builder.inline(&tape, &inputs);
        Some(LocalJacobian::Formula { program: Program::new(&builder.finish(&outputs), 0), columns })
    }

    /// The step, on a factor's unit scale, of a difference of Jacobians: the root of about their own error.
    pub fn nudge(&self) -> f64 {
        match self.source {
            Source::Expression(_) | Source::Absent => 1e-7,
            Source::Ode(_) | Source::Callback(_) => COARSE_NUDGE,
        }
    }

    /// The parameters that decide where it has a kink or a jump, such as a lag. `None` for a Python function, which
    /// does not tell.
    pub fn kinked_parameters(&self) -> Option<Vec<usize>> {
        let Shape { columns, parameters, .. } = self.shape;
        let inputs = match &self.source {
            Source::Expression(expression) if expression.terms.is_some() => Vec::new(),
            Source::Expression(expression) => expression.tape.inputs_placing_kinks(|input| input < columns),
            Source::Ode(ode) => ode.inputs_placing_kinks(),
            Source::Callback(_) => return None,
            Source::Absent => Vec::new(),
        };
        Some((0..parameters).filter(|parameter| inputs.contains(&(columns + parameter))).collect())
    }

    /// Whether it is known to be affine in a parameter, with a slope that no parameter changes.
    pub fn has_constant_derivative(&self, parameter: usize) -> bool {
        let columns = self.shape.columns;
        let Some(tape) = self.tape() else { return false };
        // For each response, its value and then its derivative.
        let varies = tape.with_derivatives([columns + parameter]).outputs_reading(|input| input >= columns);
        let reads_parameter = tape.nodes_reading(|input| input == columns + parameter);
        let has_step = tape.nodes.iter().zip(reads_parameter).any(|(node, reads)| reads && node.op.is_step());
        !has_step && varies.chunks(2).all(|response| !response[1])
    }

    /// False if it is known that no kink passes any run between two sets of parameters.
    pub fn may_cross_kink(&self, design: &Design, from: &[f64], to: &[f64]) -> bool {
        self.expression().is_none_or(|tape| {
            design.iter().any(|run| tape.has_kink_between(&[run, from].concat(), &[run, to].concat()))
        })
    }

    /// Gives `out` a row for each observation and a column for each draw. Undefined values are NaN.
    pub fn values(
        &self,
        design: &Design,
        draws: &Rows,
        out: &mut Rows,
        scratch: &mut PredictorScratch,
        context: &Context,
    ) -> Result<()> {
        context.check()?;
        match &self.source {
            Source::Expression(expression) => {
                expression.values.run(design.values(), draws, out, &mut scratch.registers)
            }
            Source::Ode(ode) => ode.values(design.values(), draws, out, &mut scratch.ode, context)?,
            Source::Callback(callback) => *out = self.call(callback, design, draws, context)?,
            Source::Absent => out.reshape(0, draws.width()),
        }
        Ok(())
    }

    /// As [`Self::values`], with the derivatives by each parameter that the predictor reads.
    pub fn jacobian(
        &self,
        design: &Design,
        draws: &Rows,
        out: &mut Jacobian,
        scratch: &mut PredictorScratch,
        context: &Context,
    ) -> Result<()> {
        context.check()?;
        let Shape { columns, parameters, .. } = self.shape;
        match &self.source {
            Source::Expression(expression) => {
                let differentiate = || {
                    Program::new(&expression.tape.with_derivatives(columns..columns + parameters), columns)
                };
                let program = expression.jacobian.get_or_init(differentiate);
                program.run(design.values(), draws, out.rows_to_fill(parameters), &mut scratch.registers);
            }
            Source::Ode(ode) => ode.jacobian(design.values(), draws, out, &mut scratch.ode, context)?,
            Source::Callback(callback) => {
                let differences =
                    Differences { points: draws, relative_steps: self.relative_steps(callback, context)? };
                *out = differences.jacobian(&self.call(callback, design, &differences.shifted(), context)?);
            }
            Source::Absent => out.rows_to_fill(parameters).reshape(0, draws.width()),
        }
        Ok(())
    }

    fn relative_steps<'a>(&self, callback: &'a Callback, context: &Context) -> Result<&'a [f64]> {
        if let Some(steps) = callback.relative_steps.get() {
            return Ok(steps);
        }
        let at_probe = |draws: &Rows| self.call(callback, &callback.probe_runs, draws, context);
        let chosen = steady_steps(&callback.probe_draws, self.shape.parameters, at_probe)?;
        Ok(callback.relative_steps.get_or_init(|| chosen))
    }

    fn call(&self, callback: &Callback, design: &Design, draws: &Rows, context: &Context) -> Result<Rows> {
        let arguments = vec![draws.to_tensor(self.shape.parameters), design_tensor(design)];
        call_for_rows(
            context,
            callback.function,
            arguments,
            design.runs() * self.shape.responses,
            draws.width(),
        )
    }

    /// Why a solver gave up on these parameters, if one did.
    pub fn solver_failure(&self, design: &Design, parameters: &[f64]) -> Option<String> {
        let Source::Ode(ode) = &self.source else { return None };
        ode.explain_failure(design.values(), &parameters[..self.shape.parameters])
    }

    /// About how many nanoseconds the values of one draw take.
    pub fn cost(&self, runs: usize) -> f64 {
        self.cost_with(runs, false)
    }

    /// The same for its Jacobian.
    pub fn jacobian_cost(&self, runs: usize) -> f64 {
        self.cost_with(runs, true)
    }

    fn cost_with(&self, runs: usize, has_derivatives: bool) -> f64 {
        let derivatives = if has_derivatives { self.shape.parameters as f64 } else { 0.0 };
        match &self.source {
            Source::Expression(expression) => expression.values.cost() * runs as f64 * (1.0 + derivatives),
            Source::Ode(ode) => ode.cost(runs, has_derivatives),
            Source::Callback(_) | Source::Absent => {
                costs::PYTHON_VALUE * runs as f64 * (1.0 + 2.0 * derivatives)
            }
        }
    }

    /// How many draws make a call worth its overhead.
    pub fn batch(&self) -> usize {
        match self.source {
            Source::Expression(_) | Source::Ode(_) => NATIVE_BATCH,
            Source::Callback(_) | Source::Absent => PYTHON_BATCH,
        }
    }
}
