//! Forward-mode derivatives, written out as further nodes of a tape.
//!
//! A node's tangent is its derivative along a direction in the inputs. By the chain rule, the tangent of
//! v = f(a, b) is v̇ = ∂f/∂a · ȧ + ∂f/∂b · ḃ (Griewank and Walther, Evaluating Derivatives, 2008).

use super::builder::Builder;
use super::expression::Tape;
use super::op::Op;
use std::f64::consts::{FRAC_2_SQRT_PI, TAU};

/// For |x| below this, the second derivative of (eˣ − 1) / x is 1/3 + x/4 + x²/10, as its closed form cancels.
const EXPREL_CURVATURE_RADIUS: f64 = 1e-3;

impl Tape {
    /// A tape that gives, for each output in turn, its value and then its derivative by each of `inputs`.
    pub fn with_derivatives(&self, inputs: impl IntoIterator<Item = usize>) -> Tape {
        let mut builder = Builder::new(self.inputs);
        let values = builder.import(self);
        let mut jacobian_columns = Vec::new();
        for input in inputs {
            jacobian_columns.push(builder.derivatives(&values, input));
        }
        let mut outputs = Vec::new();
        for (output, &value) in values.iter().enumerate() {
            outputs.push(value);
            outputs.extend(jacobian_columns.iter().map(|column| column[output]));
        }
        builder.finish(&outputs)
    }
}

impl Builder {
    /// The partial derivatives of `outputs` by one input.
    pub fn derivatives(&mut self, outputs: &[usize], input: usize) -> Vec<usize> {
        let one = self.constant(1.0);
        self.tangents(outputs, &[(input, one)])
    }

    /// The directional derivatives of `outputs`. `direction` pairs inputs with the nodes of their rates
    /// of change; other inputs stand still.
    pub fn tangents(&mut self, outputs: &[usize], direction: &[(usize, usize)]) -> Vec<usize> {
        let zero = self.constant(0.0);
        let mut tangents: Vec<usize> = Vec::new();
        let Some(&last) = outputs.iter().max() else { return Vec::new() };
        for index in 0..=last {
            let node = self.node(index);
            let [a, b, c] = node.args;
            let tangent = match node.op {
                Op::Input => direction.iter().find(|&&(input, _)| input == a).map_or(zero, |&(_, rate)| rate),
                Op::Where => self.apply(Op::Where, [a, tangents[b], tangents[c]]),
                _ => self.chain_rule(index, &tangents, zero),
            };
            tangents.push(tangent);
        }
        outputs.iter().map(|&output| tangents[output]).collect()
    }

    /// The tangent of the node `result`, from the `tangents` of those before it.
    fn chain_rule(&mut self, result: usize, tangents: &[usize], zero: usize) -> usize {
        let node = self.node(result);
        let mut sum = zero;
        for (side, &operand) in node.operands().iter().enumerate() {
            if self.value_of(tangents[operand]) != Some(0.0) {
                let partial = self.partial(result, side);
                let term = self.binary(Op::Chain, partial, tangents[operand]);
                sum = self.binary(Op::Add, sum, term);
            }
        }
        sum
    }

    /// The derivative of a node by its first operand `a` (`side` 0) or its second, `b` (`side` 1).
    fn partial(&mut self, result: usize, side: usize) -> usize {
        use Op::*;
        let node = self.node(result);
        let [a, b, _] = node.args;
        let one = self.constant(1.0);
        // Prefix notation, since calls that borrow the builder cannot nest: `(Div [0.5] a)` is 0.5 / a.
        macro_rules! build {
            (($op:ident $($operand:tt)+)) => {{
                let operands = [$(build!($operand)),+];
                self.apply($op, std::array::from_fn(|index| operands.get(index).copied().unwrap_or(0)))
            }};
            ([$value:expr]) => { self.constant($value) };
            ($node:ident) => { $node };
        }
        match (node.op, side) {
            (Add, _) | (Sub, 0) => one,
            (Neg | Sub, _) => build!([-1.0]),
            (Mul | Chain, _) => node.args[1 - side],
            (Div, 0) => build!((Div one b)),
            (Div, _) => build!((Neg (Mul result (Div one b)))),
            (Pow, 0) => build!((Chain b (Pow a (Sub b one)))),
            (Pow, _) => build!((Chain result (Log a))),
            (Minimum, 0) => build!((LessEqual a b)),
            (Minimum, _) => build!((Less b a)),
            (Maximum, 0) => build!((LessEqual b a)),
            (Maximum, _) => build!((Less a b)),
            (Abs, _) => build!((Sign a)),
            (Sqrt, _) => build!((Div [0.5] result)),
            (Exp, _) => result,
            (Expm1, _) => build!((Exp a)),
            (Log, _) => build!((Div one a)),
            (Log1p, _) => build!((Div one (Add one a))),
            (Sin, _) => build!((Cos a)),
            (Cos, _) => build!((Neg (Sin a))),
            (Tan, _) => build!((Add one (Mul result result))),
            (Arcsin, _) => build!((Div one (Sqrt (Sub one (Mul a a))))),
            (Arccos, _) => build!((Div [-1.0] (Sqrt (Sub one (Mul a a))))),
            (Arctan, _) => build!((Div one (Add one (Mul a a)))),
            (Sinh, _) => build!((Cosh a)),
            (Cosh, _) => build!((Sinh a)),
            (Tanh, _) => build!((Sub one (Mul result result))),
            (Erf, _) => build!((Mul [FRAC_2_SQRT_PI] (Exp (Neg (Mul a a))))),
            (Ndtr, _) => build!((Mul [TAU.sqrt().recip()] (Exp (Mul [-0.5] (Mul a a))))),
            (Expit, _) => build!((Mul result (Expit (Neg a)))),
            (Exprel, _) => build!((ExprelSlope a)),
            // Only second derivatives come here.
            (ExprelSlope, _) => build!((Where (Less (Abs a) [EXPREL_CURVATURE_RADIUS])
                (Add [1.0 / 3.0] (Mul a (Add [0.25] (Mul a [0.1]))))
                (Div (Sub (Exp a) (Add result result)) a))),
            (Input | Constant | Where | Sign | Floor | Ceil, _)
            | (Not | Less | LessEqual | Equal | NotEqual | And | Or, _) => build!([0.0]),
        }
    }
}
