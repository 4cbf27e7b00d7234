//! Functions of one run, such as a linear model's terms, with their exact derivatives by the continuous
//! factors.

use super::places::by_columns;
use altdesign_base::tape::{Program, Registers};
use altdesign_base::{Rows, Tape};
use altdesign_design::{Design, Region};
use nalgebra::DMatrix;
use std::sync::OnceLock;

pub struct RunFunctions {
    tape: Tape,
    /// For a run in each lane.
    pub program: Program,
    derivatives: OnceLock<Program>,
}

impl RunFunctions {
    /// The tape's inputs are the design's columns.
    pub fn new(tape: Tape) -> Self {
        Self { program: Program::new(&tape, 0), tape, derivatives: OnceLock::new() }
    }

    /// A row for each function, and a column for each of some runs that follow one another.
    pub fn in_lanes(&self, runs: &[f64]) -> Rows {
        self.run(&self.program, runs)
    }

    /// The same as a matrix.
    pub fn at(&self, runs: &[f64]) -> DMatrix<f64> {
        self.in_lanes(runs).to_matrix()
    }

    /// The chain rule: from a loss's derivatives by [`Self::at`], its slopes as a search takes them.
    pub fn add_slopes(&self, design: &Design, region: &Region, by_values: &DMatrix<f64>, slopes: &mut [f64]) {
        let factors = region.continuous_factors();
        let differentiate = || Program::new(&self.tape.with_derivatives(factors.iter().copied()), 0);
        let derivatives = self.run(self.derivatives.get_or_init(differentiate), design.values());
        for (place, &factor) in factors.iter().enumerate() {
            let mut sums = vec![0.0; design.runs()];
            for (function, by_value) in by_values.row_iter().enumerate() {
                let own = derivatives.row(function * (1 + factors.len()) + 1 + place);
                sums.iter_mut()
                    .zip(own)
                    .zip(&by_value)
                    .for_each(|((sum, slope), weight)| *sum += slope * weight);
            }
            for ((run, sum), slopes) in design.iter().zip(sums).zip(slopes.chunks_mut(design.columns())) {
                slopes[factor] += sum * region.factor(factor).natural_per_unit(run[factor]);
            }
        }
    }

    fn run(&self, program: &Program, runs: &[f64]) -> Rows {
        let mut out = Rows::default();
        program.run(&[], &by_columns(runs, self.tape.inputs), &mut out, &mut Registers::default());
        out
    }
}
