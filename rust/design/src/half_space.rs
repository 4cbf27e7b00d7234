//! Linear inequalities, of which a region may have thousands.

use altdesign_base::Tape;
use altdesign_base::tape::Op;

/// Within this share of its terms' size from the boundary, a run is left to the rules for rounding and strictness.
const MARGIN: f64 = 1e-6;

/// The runs x with `constant` + Σ coefficient · x ≤ 0.
#[derive(Clone, Debug)]
pub(crate) struct HalfSpace {
    constant: f64,
    /// By factor, without the zeros.
    coefficients: Vec<(usize, f64)>,
}

impl HalfSpace {
    /// `None` unless the tape compares two linear functions.
    pub fn of(tape: &Tape) -> Option<Self> {
        let root = tape.nodes[tape.outputs[0]];
        if !matches!(root.op, Op::Less | Op::LessEqual) {
            return None;
        }
        let varies = tape.nodes_reading(|_| true);
        let at_zero = tape.node_values(&vec![0.0; tape.inputs]);
        // From the comparison back to the factors, what each node is multiplied by in the left side less the right.
        let mut multiples = vec![0.0; tape.nodes.len()];
        multiples[root.args[0]] += 1.0;
        multiples[root.args[1]] -= 1.0;
        let mut coefficients = Vec::new();
        for (index, node) in tape.nodes.iter().enumerate().rev().filter(|&(index, _)| varies[index]) {
            let multiple = multiples[index];
            let [left, right, _] = node.args;
            match node.op {
                _ if multiple == 0.0 => {}
                Op::Input => coefficients.push((left, multiple)),
                Op::Neg => multiples[left] -= multiple,
                Op::Add | Op::Sub => {
                    multiples[left] += multiple;
                    multiples[right] += if node.op == Op::Add { multiple } else { -multiple };
                }
                Op::Mul if !varies[left] => multiples[right] += multiple * at_zero[left],
                Op::Mul if !varies[right] => multiples[left] += multiple * at_zero[right],
                Op::Div if !varies[right] => multiples[left] += multiple / at_zero[right],
                _ => return None,
            }
        }
        Some(Self { constant: at_zero[root.args[0]] - at_zero[root.args[1]], coefficients })
    }

    /// By how much a run exceeds the bound, unless it is too near to tell.
    #[inline]
    pub fn clear_excess(&self, run: &[f64]) -> Option<f64> {
        let mut excess = self.constant;
        let mut size = self.constant.abs();
        for &(factor, coefficient) in &self.coefficients {
            let term = coefficient * run[factor];
            excess += term;
            size += term.abs();
        }
        (excess.abs() > MARGIN * size).then_some(excess)
    }
}
