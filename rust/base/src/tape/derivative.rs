//! Forward-mode derivatives, written out as further nodes of a tape.

use super::{Builder, Op, Tape};
use std::f64::consts::{FRAC_2_SQRT_PI, TAU};

impl Tape {
    /// A tape that gives, for each output in turn, its value and then its derivative by each of `inputs`.
    pub fn with_derivatives(&self, inputs: impl IntoIterator<Item = usize>) -> Tape {
        let mut builder = Builder::new(self.inputs);
        let all: Vec<usize> = (0..self.inputs).map(|input| builder.input(input)).collect();
        let values = builder.inline(self, &all);
        let one = builder.constant(1.0);
        let slopes: Vec<_> =
            inputs.into_iter().map(|input| builder.tangents(&values, &[(input, one)])).collect();
        let outputs: Vec<usize> = (0..values.len())
            .flat_map(|output| std::iter::once(values[output]).chain(slopes.iter().map(move |by| by[output])))
            .collect();
        builder.finish(&outputs)
    }
}

impl Builder {
    /// The directional derivatives of `outputs`. `direction` pairs inputs with the nodes of their rates
    /// of change; other inputs stand still.
    pub fn tangents(&mut self, outputs: &[usize], direction: &[(usize, usize)]) -> Vec<usize> {
        let zero = self.constant(0.0);
        let mut tangents: Vec<usize> = Vec::new();
        for index in 0..outputs.iter().max().map_or(0, |last| last + 1) {
            let node = self.node(index);
            let tangent = match node.op {
                Op::Input => direction.iter().find(|pair| pair.0 == node.args[0]).map_or(zero, |pair| pair.1),
                Op::Where => {
                    self.apply(Op::Where, [node.args[0], tangents[node.args[1]], tangents[node.args[2]]])
                }
                _ => node.operands().iter().enumerate().fold(zero, |sum, (side, &operand)| {
                    if self.value_of(tangents[operand]) == Some(0.0) {
                        return sum;
                    }
                    let partial = self.partial(index, side);
                    let term = self.binary(Op::Chain, partial, tangents[operand]);
                    self.binary(Op::Add, sum, term)
                }),
            };
            tangents.push(tangent);
        }
        outputs.iter().map(|&output| tangents[output]).collect()
    }

    /// The derivative of a node by its first or second operand.
    fn partial(&mut self, result: usize, side: usize) -> usize {
        use Op::*;
        let node = self.node(result);
        let [a, b, _] = node.args;
        let one = self.constant(1.0);
        // Prefix notation, since calls that borrow the builder cannot nest.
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
            // Only second derivatives come here. The closed form cancels near 0, where a series serves.
            (ExprelSlope, _) => build!((Where (Less (Abs a) [1e-3])
                (Add [1.0 / 3.0] (Mul a (Add [0.25] (Mul a [0.1]))))
                (Div (Sub (Exp a) (Add result result)) a))),
            (Input | Constant | Where | Sign | Floor | Ceil, _)
            | (Not | Less | LessEqual | Equal | NotEqual | And | Or, _) => build!([0.0]),
        }
    }
}
