//! Evaluates a tape at every pair of a run and a draw.
//!
//! A run is the tape's first inputs, such as the settings of the factors. A draw is the rest, such as the
//! parameters. There are many draws, so they fill the lanes of the vectors.

use super::compile::{Compiled, compile};
use super::costs;
use super::expression::Tape;
use super::step::{BLOCK, Operand, execute};
use crate::rows::Rows;
use crate::simd::prelude::*;
use std::cell::Cell;

/// How far back a run looks for a replicate, whose outputs it can copy. The limit keeps the search linear.
const LOOK_BACK: usize = 32;

#[derive(Clone, Debug)]
pub struct Program {
    code: Compiled,
}

/// Scratch for [`Program::run`].
#[derive(Default)]
pub struct Registers {
    /// The registers, end to end in one row.
    vectors: Rows,
    /// For each run in turn, the values that are the same for every draw.
    uniform: Vec<f64>,
    /// Scratch for [`Tape::evaluate`].
    nodes: Vec<f64>,
    /// For each run, an earlier one whose outputs are the same, or else itself.
    originals: Vec<usize>,
}

#[derive(Clone, Copy, Default)]
struct FirstRows {
    of_draws: usize,
    of_outputs: usize,
}

impl Program {
    /// The first `columns` inputs of the tape come from the run, the others from the draw.
    pub fn new(tape: &Tape, columns: usize) -> Self {
        Self { code: compile(tape, columns) }
    }

    pub fn outputs(&self) -> usize {
        self.code.outputs.len()
    }

    /// About how many nanoseconds one draw takes at one run.
    pub fn cost(&self) -> f64 {
        let steps = if self.columns() == 0 { &self.code.per_draw } else { &self.code.per_run };
        costs::of_program(steps, self.outputs())
    }

    /// Gives `out` a column for each column of `draws`, and a row for each output of each run in turn.
    /// `runs` holds the runs one after another; a program without columns has one empty run.
    pub fn run(&self, runs: &[f64], draws: &Rows, out: &mut Rows, scratch: &mut Registers) {
        // With few draws, a replicate is not worth looking for.
        let look_back = if draws.vectors() >= BLOCK { LOOK_BACK } else { 0 };
        self.prepare_runs(runs, look_back, scratch);
        let outputs = self.outputs();
        scratch.vectors.reshape(1, self.code.registers * BLOCK * LANES);
        out.reshape(scratch.originals.len() * outputs, draws.width());
        dispatch!(s => self.run_blocks(s, draws, FirstRows::default(), out, scratch));
        for (run, &original) in scratch.originals.iter().enumerate() {
            if original < run {
                out.copy_rows(original * outputs, run * outputs, outputs);
            }
        }
    }

    /// For a program without columns. `draws` holds several sets of so many `inputs`, one below another, and
    /// `out` gets the outputs of each set in turn.
    pub fn run_stacked(&self, draws: &Rows, inputs: usize, out: &mut Rows, scratch: &mut Registers) {
        let sets = draws.rows() / inputs;
        self.prepare_runs(&[], 0, scratch);
        scratch.vectors.reshape(1, self.code.registers * BLOCK * LANES);
        out.reshape(sets * self.outputs(), draws.width());
        for set in 0..sets {
            let first = FirstRows { of_draws: set * inputs, of_outputs: set * self.outputs() };
            dispatch!(s => self.run_blocks(s, draws, first, out, scratch));
        }
    }

    fn columns(&self) -> usize {
        self.code.uniform.inputs
    }

    /// Finds the replicates, and computes the uniform values of the other runs.
    #[inline(always)]
    fn prepare_runs(&self, runs: &[f64], look_back: usize, scratch: &mut Registers) {
        let columns = self.columns();
        let uniform = self.code.uniform.outputs.len();
        let count = runs.len().checked_div(columns).unwrap_or(1);
        let settings = |run: usize| &runs[run * columns..][..columns];
        scratch.uniform.resize(count * uniform, 0.0);
        scratch.originals.clear();
        for run in 0..count {
            let mut earlier = run.saturating_sub(look_back)..run;
            let original =
                earlier.find(|&other| have_same_bits(settings(other), settings(run))).unwrap_or(run);
            scratch.originals.push(original);
            if original == run {
                let values = &mut scratch.uniform[run * uniform..][..uniform];
                self.code.uniform.evaluate(settings(run), values, &mut scratch.nodes);
            }
        }
    }

    /// Takes as many draws at a time as fill a register, through every run that is not a replicate.
    #[simd]
    fn run_blocks<S: Simd>(
        &self,
        s: S,
        draws: &Rows,
        rows: FirstRows,
        out: &mut Rows,
        scratch: &mut Registers,
    ) {
        let code = &self.code;
        let cells = Cell::from_mut(scratch.vectors.lanes_mut(0)).as_slice_of_cells();
        let (registers, _) = cells.as_chunks::<BLOCK>();
        let uniform = code.uniform.outputs.len();
        for first in (0..draws.vectors()).step_by(BLOCK) {
            let length = BLOCK.min(draws.vectors() - first);
            for load in &code.loads {
                for (cell, lanes) in
                    registers[load.register].iter().zip(&draws.lanes(rows.of_draws + load.row)[first..])
                {
                    cell.set(*lanes);
                }
            }
            for (run, &original) in scratch.originals.iter().enumerate() {
                if original != run {
                    continue;
                }
                for (register, &value) in registers.iter().zip(&scratch.uniform[run * uniform..][..uniform]) {
                    register[0].set([value; LANES]);
                }
                // These steps read constants, which are in their registers only now.
                if run == 0 {
                    execute(s, &code.per_draw, registers, uniform, length);
                }
                execute(s, &code.per_run, registers, uniform, length);
                for (output, &register) in code.outputs.iter().enumerate() {
                    let operand = Operand::new(registers, register, uniform);
                    let row = out.lanes_mut(rows.of_outputs + run * code.outputs.len() + output);
                    for (vector, lanes) in row[first..][..length].iter_mut().enumerate() {
                        *lanes = operand.get(s, vector).into();
                    }
                }
            }
        }
    }
}

fn have_same_bits(left: &[f64], right: &[f64]) -> bool {
    left.iter().zip(right).all(|(a, b)| a.to_bits() == b.to_bits())
}
