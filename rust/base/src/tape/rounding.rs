//! How far rounding can take a tape's outputs from their exact values.

use super::expression::{Node, Tape};
use super::op::Op;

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
            errors.push(error_bound(node, value, &values, &errors));
        }
        self.outputs.iter().map(|&node| Rounded { value: values[node], error: errors[node] }).collect()
    }
}

/// A running error bound for v = f(a, b), from the `values` and `errors` of the nodes before it:
/// ε |v| + |f(a + δa, b) − v| + |f(a, b + δb) − v|. Inputs, constants and steps count as exact.
fn error_bound(node: &Node, value: f64, values: &[f64], errors: &[f64]) -> f64 {
    if node.op.arity() == 0 || node.op.is_step() {
        return 0.0;
    }
    if node.op == Op::Where {
        let [condition, if_true, if_false] = node.args;
        return if values[condition] != 0.0 { errors[if_true] } else { errors[if_false] };
    }
    let mut inherited = 0.0;
    for (side, &operand) in node.operands().iter().enumerate() {
        let mut moved = node.args.map(|arg| values[arg]);
        moved[side] += errors[operand];
        let change = (node.op.apply(moved[0], moved[1], moved[2]) - value).abs();
        if change.is_finite() {
            inherited += change;
        }
    }
    f64::EPSILON * value.abs() + inherited
}
