//! Evaluates the terms at a vector of trial runs, redoing only what reads a changed column.

use altdesign_base::simd::prelude::*;
use altdesign_base::tape::Op;
use altdesign_base::{Rows, Tape};
use std::hint::select_unpredictable;

/// Each node of the tape has a register for the run in focus and, after all those, one for the trials.
pub struct TrialPrograms {
    nodes: usize,
    constants: Vec<Constant>,
    /// Sets the registers of the run in focus.
    focus: Part,
    /// One for each column, and a last one for trials that change several.
    changes: Vec<Part>,
}

/// The part of a tape that reads some columns.
pub struct Part {
    inputs: Vec<Input>,
    steps: Vec<Step>,
    /// The terms that it gives, in order, and their registers.
    pub terms: Vec<usize>,
    pub results: Vec<usize>,
}

struct Constant {
    register: usize,
    value: f64,
}

/// A column of the design, and the register that it goes to.
struct Input {
    column: usize,
    register: usize,
}

/// An operation on registers.
struct Step {
    op: Op,
    operands: [usize; 3],
    result: usize,
}

impl TrialPrograms {
    pub fn new(tape: &Tape) -> Self {
        let nodes = tape.nodes.len();
        let constants = tape.nodes.iter().enumerate().filter(|(_, node)| node.op == Op::Constant);
        let part = |column| Part::new(tape, nodes, |input| input == column || column == tape.inputs);
        Self {
            nodes,
            constants: constants.map(|(register, node)| Constant { register, value: node.value }).collect(),
            focus: Part::new(tape, 0, |_| true),
            changes: (0..=tape.inputs).map(part).collect(),
        }
    }

    pub fn registers(&self) -> Rows {
        let mut registers = Rows::zeros(1, 2 * self.nodes * LANES);
        for &Constant { register, value } in &self.constants {
            *registers.at_mut(0, register) = [value; LANES];
        }
        registers
    }

    /// Afterwards the register of each node of the tape holds its value at `run`.
    #[inline(always)]
    pub fn focus<S: Simd>(&self, s: S, run: &[f64], registers: &mut [Lanes]) {
        for &Input { column, register } in &self.focus.inputs {
            registers[register] = [run[column]; LANES];
        }
        self.focus.execute(s, registers);
    }

    /// Evaluates up to a vector of `trials` that would replace `run`, which is in focus. The spare
    /// lanes repeat the last trial.
    #[inline(always)]
    pub fn vary<S: Simd>(&self, s: S, run: &[f64], trials: &[f64], registers: &mut [Lanes]) -> &Part {
        let columns = run.len();
        // The first and last changed columns, found without branches that could not be predicted.
        let mut lowest = columns;
        let mut highest = 0;
        for trial in trials.chunks_exact(columns) {
            for (column, (new, old)) in trial.iter().zip(run).enumerate() {
                let differs = new.to_bits() != old.to_bits();
                lowest = lowest.min(select_unpredictable(differs, column, columns));
                highest = highest.max(select_unpredictable(differs, column, 0));
            }
        }
        let part = &self.changes[if lowest < highest { columns } else { highest }];
        let last = trials.len() - columns;
        for &Input { column, register } in &part.inputs {
            registers[register] = std::array::from_fn(|lane| trials[(lane * columns).min(last) + column]);
        }
        part.execute(s, registers);
        part
    }
}

impl Part {
    /// The nodes that read a `chosen` column, in registers that are moved up by `offset`.
    fn new(tape: &Tape, offset: usize, chosen: impl Fn(usize) -> bool) -> Self {
        let reads = tape.nodes_reading(chosen);
        let register = |node: usize| if reads[node] { node + offset } else { node };
        let mut inputs = Vec::new();
        let mut steps = Vec::new();
        for (index, node) in tape.nodes.iter().enumerate().filter(|&(index, _)| reads[index]) {
            match node.op {
                Op::Input => inputs.push(Input { column: node.args[0], register: register(index) }),
                op => steps.push(Step { op, operands: node.args.map(register), result: register(index) }),
            }
        }
        let read = tape.outputs.iter().enumerate().filter(|&(_, &node)| reads[node]);
        let (terms, results) = read.map(|(term, &node)| (term, register(node))).unzip();
        Self { inputs, steps, terms, results }
    }

    #[simd]
    fn execute<S: Simd>(&self, s: S, registers: &mut [Lanes]) {
        for &Step { op, operands: [first, second, third], result } in &self.steps {
            let a = load(s, &registers[first]);
            let b = load(s, &registers[second]);
            // Polynomial terms and indicators need only these.
            registers[result] = match op {
                Op::Mul => (a * b).into(),
                Op::Add => (a + b).into(),
                Op::Sub => (a - b).into(),
                Op::Div => (a / b).into(),
                Op::Equal => a.simd_eq(b).select(splat(s, 1.0), splat(s, 0.0)).into(),
                _ => lane_by_lane(op, [&registers[first], &registers[second], &registers[third]]),
            };
        }
    }
}

#[inline(never)]
fn lane_by_lane(op: Op, [a, b, c]: [&Lanes; 3]) -> Lanes {
    std::array::from_fn(|lane| op.apply(a[lane], b[lane], c[lane]))
}
