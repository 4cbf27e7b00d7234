//! How far rounding can take a tape's outputs from their exact values.

use super::{Op, Tape};

/// A computed number, with a bound on its distance from the exact one.
#[derive(Clone, Copy, Debug)]
pub struct Rounded {
    pub value: f64,
    pub error: f64,
}

impl Tape {
    /// Each output at one point, with a first-order bound on its rounding error.
    pub fn with_rounding_errors(&self, inputs: &[f64]) -> Vec<Rounded> {
        let mut values = Vec::new();
        self.evaluate(inputs, &mut [], &mut values);
        let mut errors: Vec<f64> = Vec::with_capacity(values.len());
        for (node, &value) in self.nodes.iter().zip(&values) {
            let carried = |(side, &operand): (usize, &usize)| {
                let mut moved = node.args.map(|arg| values[arg]);
                moved[side] += errors[operand];
                Some((node.op.apply(moved[0], moved[1], moved[2]) - value).abs()).filter(|by| by.is_finite())
            };
            errors.push(match node.op {
                op if op.arity() == 0 || op.is_step() => 0.0,
                Op::Where => errors[node.args[if values[node.args[0]] != 0.0 { 1 } else { 2 }]],
                _ => {
                    f64::EPSILON * value.abs()
                        + node.operands().iter().enumerate().filter_map(carried).sum::<f64>()
                }
            });
        }
        self.outputs.iter().map(|&node| Rounded { value: values[node], error: errors[node] }).collect()
    }
}
