//! The operations of a tape, and their values on single numbers.

use crate::series;
use crate::special;
use serde::Deserialize;

/// Named in snake case in Python. Truth is 1 or 0, and any non-zero value counts as true.
#[derive(Clone, Copy, Debug, Deserialize, PartialEq, Eq, Hash)]
#[serde(rename_all = "snake_case")]
pub enum Op {
    Input,
    Constant,
    Neg,
    Abs,
    Sign,
    Floor,
    Ceil,
    Sqrt,
    Exp,
    Expm1,
    Log,
    Log1p,
    Sin,
    Cos,
    Tan,
    Arcsin,
    Arccos,
    Arctan,
    Sinh,
    Cosh,
    Tanh,
    Erf,
    /// The standard normal distribution function.
    Ndtr,
    /// The logistic function, 1 / (1 + e⁻ˣ).
    Expit,
    /// (eˣ − 1) / x.
    Exprel,
    /// The derivative of `Exprel`.
    ExprelSlope,
    Not,
    Add,
    Sub,
    Mul,
    Div,
    Pow,
    Minimum,
    Maximum,
    Less,
    LessEqual,
    Equal,
    NotEqual,
    And,
    Or,
    /// A product that is 0 when either side is, even if the other is infinite. It keeps derivatives
    /// finite where the function is flat, as a dose-response curve is in its parameters at dose 0.
    Chain,
    /// The second operand if the first is true, or else the third.
    Where,
}

impl Op {
    /// The number of operands.
    pub fn arity(self) -> usize {
        use Op::*;
        match self {
            Input | Constant => 0,
            Add | Sub | Mul | Div | Pow | Minimum | Maximum | Less | LessEqual | Equal | NotEqual | And
            | Or | Chain => 2,
            Where => 3,
            _ => 1,
        }
    }

    /// Whether the result is constant between jumps.
    pub fn is_step(self) -> bool {
        use Op::*;
        matches!(self, Sign | Floor | Ceil | Not | Less | LessEqual | Equal | NotEqual | And | Or)
    }

    /// Whether the result or its slope has jumps.
    pub fn has_kink(self) -> bool {
        self.is_step() || matches!(self, Self::Abs | Self::Minimum | Self::Maximum)
    }

    /// Operands beyond the [`Self::arity`] are ignored.
    #[inline]
    pub fn apply(self, a: f64, b: f64, c: f64) -> f64 {
        use Op::*;
        match self {
            Input | Constant => a,
            Neg => -a,
            Abs => a.abs(),
            Sign if a == 0.0 => 0.0,
            Sign => a.signum(),
            Floor => a.floor(),
            Ceil => a.ceil(),
            Sqrt => a.sqrt(),
            Exp => a.exp(),
            Expm1 => a.exp_m1(),
            Log => a.ln(),
            Log1p => a.ln_1p(),
            Sin => a.sin(),
            Cos => a.cos(),
            Tan => a.tan(),
            Arcsin => a.asin(),
            Arccos => a.acos(),
            Arctan => a.atan(),
            Sinh => a.sinh(),
            Cosh => a.cosh(),
            Tanh => a.tanh(),
            Erf => libm::erf(a),
            Ndtr => special::normal_cdf(a),
            Expit => 1.0 / (1.0 + (-a).exp()),
            Exprel if a == 0.0 => 1.0,
            Exprel => a.exp_m1() / a,
            ExprelSlope if a.abs() < series::EXPREL_DERIVATIVE_RADIUS => {
                series::EXPREL_DERIVATIVE.iter().fold(0.0, |sum, term| sum * a + term)
            }
            ExprelSlope => (a.exp() - a.exp_m1() / a) / a,
            Not => f64::from(a == 0.0),
            Add => a + b,
            Sub => a - b,
            Mul => a * b,
            Div => a / b,
            Pow => a.powf(b),
            Minimum | Maximum if a.is_nan() || b.is_nan() => f64::NAN,
            Minimum => a.min(b),
            Maximum => a.max(b),
            Less => f64::from(a < b),
            LessEqual => f64::from(a <= b),
            Equal => f64::from(a == b),
            NotEqual => f64::from(a != b),
            And => f64::from(a != 0.0 && b != 0.0),
            Or => f64::from(a != 0.0 || b != 0.0),
            Chain if a == 0.0 || b == 0.0 => 0.0,
            Chain => a * b,
            Where if a != 0.0 => b,
            Where => c,
        }
    }
}
