//! A member's mean (for counts, its predictor) and its derivatives, for batches of draws.

use super::prior::Prior;
use crate::plan::{CallbackId, MeanPlan, MemberPlan, ResponsePlan, Setting};
use altdesign_base::differences::{Differences, steady_steps};
use altdesign_base::tape::{Builder, Op, Program, Registers};
use altdesign_base::{Context, Result, Rows, Tape, Tensor, problem};
use altdesign_design::{Design, Region};
use altdesign_ode::{Ode, OdeScratch};
use std::sync::OnceLock;

const TYPICAL_RUNS: usize = 8;

pub struct Mean {
    source: Source,
    parameters: usize,
    responses: usize,
}

enum Source {
    Tape { tape: Tape, values: Box<Program>, slopes: OnceLock<Box<Program>> },
    Ode(Box<Ode>),
    Callback(Box<Callback>),
    Absent,
}

struct Callback {
    function: CallbackId,
    /// The runs and draws at which the steps of its differences are chosen, and then those.
    probe: (Design, Rows),
    steps: OnceLock<Vec<f64>>,
}

#[derive(Default)]
pub struct MeanScratch {
    registers: Registers,
    ode: OdeScratch,
}

impl MeanScratch {
    /// For a caller whose draws are the same on every call, which lets solutions be reused.
    pub fn for_fixed_draws() -> Self {
        Self { ode: OdeScratch::for_fixed_parameters(), ..Self::default() }
    }
}

pub fn design_tensor(design: &Design) -> Tensor {
    Tensor { shape: vec![design.runs(), design.columns()], values: design.values().to_vec() }
}

/// Calls a user's function that returns `rows × width` values.
pub fn call_for_rows(
    context: &Context,
    function: CallbackId,
    arguments: Vec<Tensor>,
    (rows, width): (usize, usize),
) -> Result<Rows> {
    let values = context.call(function, arguments)?;
    if values.len() != rows * width {
        return Err(problem!("a function returned {} values where {rows} x {width} were due", values.len()));
    }
    Ok(Rows::from_fn(rows, width, |row, column| values[row * width + column]))
}

impl Mean {
    pub fn new(plan: &MemberPlan, prior: &Prior, region: &Region) -> Result<Self> {
        let columns = region.columns();
        let from_tape = |tape: Tape| Source::Tape {
            values: Program::new(&tape, columns).into(),
            tape,
            slopes: OnceLock::new(),
        };
        let source = match &plan.mean {
            MeanPlan::Expression { tape } => from_tape(tape.clone()),
            MeanPlan::Linear { terms, offset } => from_tape(weighted_sum(terms, *offset, columns)),
            MeanPlan::Ode(ode) => {
                let mut ode = Ode::new(ode, columns, plan.responses.iter().any(has_no_noise_floor));
                let sample = region.sample_runs(TYPICAL_RUNS, 0);
                let runs = sample.iter().chain(region.existing().iter().take(TYPICAL_RUNS));
                ode.count_steps(&runs.flatten().copied().collect::<Vec<_>>(), &prior.typical_draws(32))?;
                Source::Ode(Box::new(ode))
            }
            MeanPlan::Callback { function } => {
                let probe = (region.sample_runs(128, 0), prior.typical_draws(2));
                Source::Callback(Box::new(Callback { function: *function, probe, steps: OnceLock::new() }))
            }
            MeanPlan::Absent => Source::Absent,
        };
        Ok(Self { source, parameters: plan.mean_parameters, responses: plan.responses.len() })
    }

    pub fn exists(&self) -> bool {
        !matches!(self.source, Source::Absent)
    }

    /// Gives `out` a row for each response of each run. With `derivatives`, each is followed by a row for
    /// its derivative by each parameter of the mean. Undefined values are NaN.
    pub fn evaluate(
        &self,
        (design, draws): (&Design, &Rows),
        derivatives: bool,
        out: &mut Rows,
        scratch: &mut MeanScratch,
        context: &Context,
    ) -> Result<()> {
        context.check()?;
        match &self.source {
            Source::Tape { tape, values, slopes } => {
                let differentiate = || {
                    Program::new(&tape.with_derivatives(design.columns()..tape.inputs), design.columns())
                        .into()
                };
                let program = if derivatives { slopes.get_or_init(differentiate) } else { values };
                program.run(design.values(), draws, out, &mut scratch.registers);
            }
            Source::Ode(ode) if derivatives => {
                let mut jacobian = altdesign_base::Jacobian::default();
                std::mem::swap(jacobian.rows_to_fill(0), out);
                ode.jacobian(design.values(), draws, &mut jacobian, &mut scratch.ode, context)?;
                std::mem::swap(jacobian.rows_to_fill(0), out);
            }
            Source::Ode(ode) => ode.values(design.values(), draws, out, &mut scratch.ode, context)?,
            Source::Callback(callback) if derivatives => {
                let differences =
                    Differences { points: draws, relative_steps: self.steps(callback, context)? };
                let mut jacobian = differences.jacobian(&self.call(
                    callback.function,
                    design,
                    &differences.shifted(),
                    context,
                )?);
                std::mem::swap(jacobian.rows_to_fill(0), out);
            }
            Source::Callback(callback) => *out = self.call(callback.function, design, draws, context)?,
            Source::Absent => out.reshape(0, draws.width()),
        }
        Ok(())
    }

    fn steps<'a>(&self, callback: &'a Callback, context: &Context) -> Result<&'a [f64]> {
        let Callback { function, probe: (runs, draws), steps } = callback;
        if let Some(steps) = steps.get() {
            return Ok(steps);
        }
        let chosen =
            steady_steps(draws, self.parameters, |draws| self.call(*function, runs, draws, context))?;
        Ok(steps.get_or_init(|| chosen))
    }

    fn call(&self, function: CallbackId, design: &Design, draws: &Rows, context: &Context) -> Result<Rows> {
        let arguments = vec![draws.to_tensor(self.parameters), design_tensor(design)];
        call_for_rows(context, function, arguments, (design.runs() * self.responses, draws.width()))
    }

    /// Why a solver gave up on these parameters, if one did.
    pub fn solver_failure(&self, design: &Design, parameters: &[f64]) -> Option<String> {
        match &self.source {
            Source::Ode(ode) => ode.explain_failure(design.values(), &parameters[..self.parameters]),
            _ => None,
        }
    }

    /// About how many nanoseconds one draw takes.
    pub fn cost(&self, runs: usize, derivatives: bool) -> f64 {
        let copies = if derivatives { 1.0 + self.parameters as f64 } else { 1.0 };
        match &self.source {
            Source::Tape { values, .. } => values.cost() * runs as f64 * copies,
            Source::Ode(ode) => ode.cost(runs, derivatives),
            Source::Callback(_) | Source::Absent => 40.0 * runs as f64 * (2.0 * copies - 1.0),
        }
    }

    /// How many draws make a call worth its overhead.
    pub fn batch(&self) -> usize {
        if matches!(self.source, Source::Callback(_) | Source::Absent) { 8192 } else { 128 }
    }
}

fn has_no_noise_floor(response: &ResponsePlan) -> bool {
    matches!(response, ResponsePlan::Continuous { variance: Setting::Known { value: 0.0 }, .. })
}

fn weighted_sum(terms: &Tape, offset: f64, columns: usize) -> Tape {
    let mut builder = Builder::new(columns + terms.outputs.len());
    let run: Vec<usize> = (0..columns).map(|column| builder.input(column)).collect();
    let mut sum = builder.constant(offset);
    for (index, term) in builder.inline(terms, &run).into_iter().enumerate() {
        let coefficient = builder.input(columns + index);
        let product = builder.binary(Op::Mul, term, coefficient);
        sum = builder.binary(Op::Add, sum, product);
    }
    builder.finish(&[sum])
}
