//! Rough times of a program's steps, in nanoseconds for one lane. Callers use them to budget their work.

use super::op::Op;
use super::step::Step;

/// A sum, a product, a comparison or a choice.
const ARITHMETIC: f64 = 0.2;
/// a ± b c, as one step.
const SUM_WITH_PRODUCT: f64 = 0.3;
const DIVISION_OR_ROOT: f64 = 0.6;
/// An exponential, a logarithm, or a function that is made of one.
const EXPONENTIAL: f64 = 3.0;
const POWER: f64 = 9.0;
/// Any other function of one number. Most are computed a lane at a time.
const OTHER_FUNCTION: f64 = 10.0;
/// Copying a result out of its register.
const OUTPUT: f64 = 0.2;

pub(super) fn of_program(steps: &[Step], outputs: usize) -> f64 {
    steps.iter().map(of_step).sum::<f64>() + OUTPUT * outputs as f64
}

fn of_step(step: &Step) -> f64 {
    match step.op {
        _ if step.has_product => SUM_WITH_PRODUCT,
        Op::Div | Op::Sqrt => DIVISION_OR_ROOT,
        Op::Exp | Op::Log | Op::Expit | Op::Exprel | Op::ExprelSlope | Op::Expm1 | Op::Log1p => EXPONENTIAL,
        Op::Pow => POWER,
        op if op.arity() == 1 && op != Op::Neg => OTHER_FUNCTION,
        _ => ARITHMETIC,
    }
}
