//! The terms of a linear model, whose predictor is an offset plus the sum of each term times its coefficient.

use altdesign_base::tape::{Builder, Op};
use altdesign_base::{Result, Tape, problem};
use altdesign_design::{Design, Region};
use nalgebra::DMatrix;

#[derive(Clone)]
pub struct Terms {
    /// From the design's columns to each term. A full-treatment model has none.
    pub tape: Tape,
    pub names: Vec<String>,
    pub offset: f64,
}

impl Terms {
    pub fn count(&self) -> usize {
        self.tape.outputs.len()
    }

    /// From the design's columns and then the coefficients to the predictor.
    pub fn predictor_tape(&self) -> Tape {
        let columns = self.tape.inputs;
        let mut builder = Builder::new(columns + self.count());
        let run: Vec<usize> = (0..columns).map(|column| builder.input(column)).collect();
        let mut sum = builder.constant(self.offset);
        for (index, term) in builder.inline(&self.tape, &run).into_iter().enumerate() {
            let coefficient = builder.input(columns + index);
            let product = builder.binary(Op::Mul, term, coefficient);
            sum = builder.binary(Op::Add, sum, product);
        }
        builder.finish(&[sum])
    }

    /// X, with a row for each run. Its entries need not be finite.
    pub fn model_matrix(&self, design: &Design) -> DMatrix<f64> {
        let mut matrix = DMatrix::zeros(design.runs(), self.count());
        let mut values = vec![0.0; self.count()];
        let mut scratch = Vec::new();
        for (run, mut row) in design.iter().zip(matrix.row_iter_mut()) {
            self.tape.evaluate(run, &mut values, &mut scratch);
            row.copy_from_slice(&values);
        }
        matrix
    }

    /// Fails if a term has no finite value at the run.
    pub fn check_defined(&self, run: &[f64], region: &Region) -> Result<()> {
        let Some(term) = self.tape.at(run).iter().position(|value| !value.is_finite()) else {
            return Ok(());
        };
        Err(problem!(
            Undefined,
            "terms",
            "`{}` is undefined at the run {}. Change the term, or keep the factors' ranges inside its domain. Terms \
             see factors coded to [-1, 1] unless coded = false.",
            self.names[term],
            region.describe_run(run)
        ))
    }
}
