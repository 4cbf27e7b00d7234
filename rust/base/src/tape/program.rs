//! Runs a tape over a batch of draws at several runs.
//!
//! What depends on the run alone is computed once a run, what depends on the draw alone once a draw.

use super::{Op, Tape};
use crate::simd::prelude::*;
use crate::{Rows, special};
use std::cell::Cell;

/// Vectors in a register: enough work to hide the cost of interpreting a step.
const BLOCK: usize = 8;
/// How far back a run looks for a replicate, whose outputs it can copy.
const LOOK_BACK: usize = 32;

#[derive(Clone, Debug)]
pub struct Program {
    /// From a run to the values that are the same in every lane. They take the first registers.
    uniform: Tape,
    /// (row of the draws, register)
    loads: Vec<(usize, usize)>,
    per_draw: Vec<Step>,
    per_run: Vec<Step>,
    outputs: Vec<usize>,
    registers: usize,
}

#[derive(Clone, Copy, Debug)]
struct Step {
    op: Op,
    /// Whether a sum's or a difference's second operand is the product of the last two `args`. It is rounded as
    /// if it stood alone, so that what cancels exactly still does.
    has_product: bool,
    args: [usize; 3],
    result: usize,
}

/// Scratch for [`Program::run`].
#[derive(Default)]
pub struct Registers {
    vectors: Rows,
    uniform: Vec<f64>,
    nodes: Vec<f64>,
    /// For each run, an earlier one whose outputs are the same, or else itself.
    originals: Vec<usize>,
}

impl Program {
    /// The first `columns` inputs of the tape come from the run, the others from the draw.
    pub fn new(tape: &Tape, columns: usize) -> Self {
        let tape = tape.simplified();
        let by_run = tape.nodes_reading(|input| input < columns);
        let by_draw = tape.nodes_reading(|input| input >= columns);
        let mut last_use = vec![0; tape.nodes.len()];
        for (index, node) in tape.nodes.iter().enumerate().filter(|&(index, _)| by_draw[index]) {
            node.operands().iter().for_each(|&operand| last_use[operand] = index);
        }
        tape.outputs.iter().for_each(|&output| last_use[output] = usize::MAX);

        let uniform_nodes: Vec<usize> =
            (0..tape.nodes.len()).filter(|&index| !by_draw[index] && last_use[index] > 0).collect();
        let mut register = vec![0; tape.nodes.len()];
        uniform_nodes.iter().enumerate().for_each(|(place, &node)| register[node] = place);
        let mut uniform = super::Builder::new(columns);
        let unused = uniform.constant(0.0);
        let inputs: Vec<usize> = (0..tape.inputs)
            .map(|input| if input < columns { uniform.input(input) } else { unused })
            .collect();
        let uniform_outputs =
            uniform.inline(&Tape { outputs: uniform_nodes.clone(), ..tape.clone() }, &inputs);

        let (mut loads, mut per_draw, mut per_run) = (Vec::new(), Vec::new(), Vec::new());
        let (mut registers, mut free) = (uniform_nodes.len(), Vec::new());
        for (index, node) in tape.nodes.iter().enumerate().filter(|&(index, _)| by_draw[index]) {
            // Values that outlive a run keep their registers; the others hand theirs on.
            let is_passing = |node: usize| by_run[node] || columns == 0;
            let reuses = is_passing(index) && node.op != Op::Input;
            register[index] = if reuses { free.pop() } else { None }.unwrap_or_else(|| {
                registers += 1;
                registers - 1
            });
            if node.op == Op::Input {
                loads.push((node.args[0] - columns, register[index]));
                continue;
            }
            let (op, args) = (node.op, node.args.map(|arg| register[arg]));
            let steps: &mut Vec<Step> = if by_run[index] { &mut per_run } else { &mut per_draw };
            // A product that only the next step reads need not be stored.
            let is_product = |side: &usize| {
                let is_last = |last: &Step| last.op == Op::Mul && last.result == args[*side];
                (op == Op::Add || op == Op::Sub && *side == 1)
                    && args[0] != args[1]
                    && last_use[node.args[*side]] == index
                    && steps.last().is_some_and(is_last)
            };
            let product = (0..2).find(is_product).and_then(|side| Some((side, steps.pop()?.args)));
            let args = product.map_or(args, |(side, [a, b, _])| [args[1 - side], a, b]);
            steps.push(Step { op, has_product: product.is_some(), args, result: register[index] });
            for &operand in node.operands() {
                if is_passing(operand) && by_draw[operand] && last_use[operand] == index {
                    last_use[operand] = 0;
                    free.push(register[operand]);
                }
            }
        }
        let outputs = tape.outputs.iter().map(|&output| register[output]).collect();
        Self { uniform: uniform.finish(&uniform_outputs), loads, per_draw, per_run, outputs, registers }
    }

    pub fn outputs(&self) -> usize {
        self.outputs.len()
    }

    /// About how many nanoseconds one draw takes at one run.
    pub fn cost(&self) -> f64 {
        let steps = if self.uniform.inputs == 0 { &self.per_draw } else { &self.per_run };
        let cost = |step: &Step| match step.op {
            _ if step.has_product => 0.3,
            Op::Div | Op::Sqrt => 0.6,
            Op::Exp | Op::Log | Op::Expit | Op::Exprel | Op::ExprelSlope | Op::Expm1 | Op::Log1p => 3.0,
            Op::Pow => 9.0,
            op if op.arity() == 1 && op != Op::Neg => 10.0,
            _ => 0.2,
        };
        steps.iter().map(cost).sum::<f64>() + 0.2 * self.outputs.len() as f64
    }

    /// Gives `out` a column for each column of `draws`, and a row for each output of each run in turn.
    /// `runs` holds the runs one after another; a program without columns has one empty run.
    pub fn run(&self, runs: &[f64], draws: &Rows, out: &mut Rows, scratch: &mut Registers) {
        let (columns, values) = (self.uniform.inputs, self.uniform.outputs.len());
        let count = runs.len().checked_div(columns).unwrap_or(1);
        scratch.uniform.resize(count * values, 0.0);
        scratch.originals.clear();
        let settings = |run: usize| &runs[run * columns..][..columns];
        let reach = if draws.vectors() >= BLOCK { LOOK_BACK } else { 0 };
        for run in 0..count {
            let is_same = |&other: &usize| {
                settings(other).iter().zip(settings(run)).all(|(a, b)| a.to_bits() == b.to_bits())
            };
            let original = (run.saturating_sub(reach)..run).find(is_same).unwrap_or(run);
            scratch.originals.push(original);
            if original == run {
                let uniform = &mut scratch.uniform[run * values..][..values];
                self.uniform.evaluate(settings(run), uniform, &mut scratch.nodes);
            }
        }
        scratch.vectors.reshape(1, self.registers * BLOCK * LANES);
        out.reshape(count * self.outputs.len(), draws.width());
        dispatch!(s => self.run_blocks(s, draws, out, scratch));
        for (run, &original) in
            scratch.originals.iter().enumerate().filter(|&(run, &original)| original < run)
        {
            out.copy_rows(original * self.outputs.len(), run * self.outputs.len(), self.outputs.len());
        }
    }

    #[simd]
    fn run_blocks<S: Simd>(&self, s: S, draws: &Rows, out: &mut Rows, scratch: &mut Registers) {
        let cells = Cell::from_mut(scratch.vectors.lanes_mut(0)).as_slice_of_cells();
        let registers = cells.as_chunks::<BLOCK>().0;
        let uniform = self.uniform.outputs.len();
        for first in (0..draws.vectors()).step_by(BLOCK) {
            let length = BLOCK.min(draws.vectors() - first);
            for &(row, register) in &self.loads {
                for (cell, lanes) in registers[register].iter().zip(&draws.lanes(row)[first..]) {
                    cell.set(*lanes);
                }
            }
            for run in (0..scratch.originals.len()).filter(|&run| scratch.originals[run] == run) {
                for (register, &value) in registers.iter().zip(&scratch.uniform[run * uniform..][..uniform]) {
                    register[0].set([value; LANES]);
                }
                if run == 0 {
                    execute(s, &self.per_draw, registers, uniform, length);
                }
                execute(s, &self.per_run, registers, uniform, length);
                for (output, &register) in self.outputs.iter().enumerate() {
                    let operand = Operand::new(registers, register, uniform);
                    let lanes = &mut out.lanes_mut(run * self.outputs.len() + output)[first..][..length];
                    for (index, lanes) in lanes.iter_mut().enumerate() {
                        *lanes = operand.get(s, index).into();
                    }
                }
            }
        }
    }
}

type Register = [Cell<Lanes>; BLOCK];

/// A register, of which a uniform value fills only the first vector.
#[derive(Clone, Copy)]
struct Operand<'a> {
    register: &'a Register,
    mask: usize,
}

impl<'a> Operand<'a> {
    #[inline(always)]
    fn new(registers: &'a [Register], index: usize, uniform: usize) -> Self {
        Self { register: &registers[index], mask: if index < uniform { 0 } else { BLOCK - 1 } }
    }

    #[inline(always)]
    fn get<S: Simd>(self, s: S, index: usize) -> Vector<S> {
        load(s, &self.register[index & self.mask & (BLOCK - 1)].get())
    }
}

#[simd]
fn execute<S: Simd>(s: S, steps: &[Step], registers: &[Register], uniform: usize, length: usize) {
    let (zero, one) = (splat(s, 0.0), splat(s, 1.0));
    for step in steps {
        let first = Operand::new(registers, step.args[0], uniform);
        let second = Operand::new(registers, step.args[1], uniform);
        let third = Operand::new(registers, step.args[2], uniform);
        let result = &registers[step.result][..length];
        macro_rules! each {
            (|$a:pat_param, $b:pat_param, $index:pat_param| $value:expr) => {
                for (index, cell) in result.iter().enumerate() {
                    let ($a, $b, $index) = (first.get(s, index), second.get(s, index), index);
                    cell.set(Lanes::from($value));
                }
            };
        }
        match step.op {
            Op::Add if step.has_product => each!(|a, b, index| a + b * third.get(s, index)),
            Op::Sub if step.has_product => each!(|a, b, index| a - b * third.get(s, index)),
            Op::Add => each!(|a, b, _| a + b),
            Op::Sub => each!(|a, b, _| a - b),
            Op::Mul => each!(|a, b, _| a * b),
            Op::Div => each!(|a, b, _| a / b),
            Op::Chain => each!(|a, b, _| (a.simd_eq(zero) | b.simd_eq(zero)).select(zero, a * b)),
            Op::Neg => each!(|a, _, _| -a),
            Op::Abs => each!(|a, _, _| a.abs()),
            Op::Sqrt => each!(|a, _, _| a.sqrt()),
            Op::Exp => each!(|a, _, _| math::exp(a)),
            Op::Expm1 => each!(|a, _, _| math::exp_m1(a)),
            Op::Log => each!(|a, _, _| math::ln(a)),
            Op::Log1p => each!(|a, _, _| math::ln_1p(a)),
            Op::Expit => each!(|a, _, _| math::expit(a)),
            Op::Exprel => each!(|a, _, _| math::exprel(a)),
            Op::ExprelSlope => each!(|a, _, _| {
                let exp = math::exp(a);
                let series = math::polynomial(a, &special::EXPREL_SLOPE);
                a.abs().simd_lt(0.25).select(series, (exp - (exp - 1.0) / a) / a)
            }),
            Op::Pow => {
                each!(|a, b, _| math::ln(a) * b);
                each!(|a, b, index| math::pow(a, b, load(s, &result[index].get())));
            }
            Op::Less => each!(|a, b, _| a.simd_lt(b).select(one, zero)),
            Op::LessEqual => each!(|a, b, _| a.simd_le(b).select(one, zero)),
            Op::Equal => each!(|a, b, _| a.simd_eq(b).select(one, zero)),
            Op::Where => each!(|a, b, index| a.simd_eq(zero).select(third.get(s, index), b)),
            op => each!(|a, b, _| lane_by_lane(op, a.into(), b.into())),
        }
    }
}

#[inline(never)]
fn lane_by_lane(op: Op, a: Lanes, b: Lanes) -> Lanes {
    std::array::from_fn(|lane| op.apply(a[lane], b[lane], 0.0))
}
