//! Conditions on a run: whether they hold, and how far they are from holding.
//!
//! A constraint is a tape, a list of arithmetic and logical steps. It is evaluated with a signed distance
//! beside each truth value, so that Newton's method can steer a run to the boundary:
//!
//! | Condition | Distance from holding |
//! |---|---|
//! | a ≤ b | a − b |
//! | a = b | \|a − b\| |
//! | p and q | The sum of theirs if both fail, or else the greater |
//! | p or q | The lesser of theirs |

use crate::half_space::HalfSpace;
use crate::plan::ConstraintPlan;
use altdesign_base::tape::Op;
use altdesign_base::{Tape, leave_if_stopped};
use std::cell::RefCell;

/// Comparisons forgive this share of their terms' size, so that 0.1 + 0.2 <= 0.3 holds.
const ROUNDING: f64 = 1e-14;
/// An equality forgives more, as one between continuous factors can only be met by iteration.
const EQUALITY: f64 = 1e-12;
/// How far inside a strict inequality a run is steered, as a share of its terms' size.
const STRICTNESS: f64 = 1e-7;
/// A linear inequality is evaluated about this many times as fast as its tape.
const NODES_IN_A_PRODUCT: usize = 16;

/// A condition at one run. The distances have the units of the comparisons inside it, and fall
/// below zero once there is room to spare.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Verdict {
    pub holds: bool,
    /// The distance from holding.
    pub to_true: f64,
    /// The distance from failing, which negation needs.
    to_false: f64,
}

impl Verdict {
    /// A truth value with no slope to follow.
    fn plain(holds: bool) -> Self {
        if holds {
            Self { holds, to_true: f64::NEG_INFINITY, to_false: 1.0 }
        } else {
            Self { holds, to_true: 1.0, to_false: f64::NEG_INFINITY }
        }
    }

    fn at_most(a: f64, b: f64, size: f64) -> Self {
        Self { holds: a <= b + ROUNDING * size, to_true: a - b, to_false: b - a + STRICTNESS * size }
    }

    fn less(a: f64, b: f64, size: f64) -> Self {
        if a.is_nan() || b.is_nan() { Self::plain(false) } else { Self::at_most(b, a, size).not() }
    }

    fn equal(a: f64, b: f64, size: f64) -> Self {
        let holds = a == b || (a - b).abs() <= EQUALITY * size;
        if holds { Self::plain(true) } else { Self { to_true: (a - b).abs(), ..Self::plain(false) } }
    }

    fn not(self) -> Self {
        Self { holds: !self.holds, to_true: self.to_false, to_false: self.to_true }
    }

    fn and(self, other: Self) -> Self {
        let both_fail = self.to_true > 0.0 && other.to_true > 0.0;
        Self {
            holds: self.holds && other.holds,
            to_true: if both_fail { self.to_true + other.to_true } else { self.to_true.max(other.to_true) },
            to_false: self.to_false.min(other.to_false),
        }
    }

    fn or(self, other: Self) -> Self {
        self.not().and(other.not()).not()
    }
}

/// The result of one step of a tape, both as a number and as a condition.
#[derive(Clone, Copy)]
struct Term {
    value: f64,
    /// The largest number that went into a sum, which sets its rounding error.
    size: f64,
    verdict: Verdict,
}

impl Term {
    fn number(value: f64) -> Self {
        Self { value, size: value.abs(), verdict: Verdict::plain(value.abs() > 0.0) }
    }

    fn truth(verdict: Verdict) -> Self {
        Self { value: f64::from(verdict.holds), size: 1.0, verdict }
    }

    /// `op` on as many of the three arguments as it takes.
    fn apply(op: Op, a: Self, b: Self, c: Self) -> Self {
        let larger = a.size.max(b.size);
        let size = if larger.is_finite() { larger } else { 0.0 };
        match op {
            Op::Less => Self::truth(Verdict::less(a.value, b.value, size)),
            Op::LessEqual => Self::truth(Verdict::at_most(a.value, b.value, size)),
            Op::Equal => Self::truth(Verdict::equal(a.value, b.value, size)),
            Op::NotEqual => Self::truth(Verdict::equal(a.value, b.value, size).not()),
            Op::Not => Self::truth(a.verdict.not()),
            Op::And => Self::truth(a.verdict.and(b.verdict)),
            Op::Or => Self::truth(a.verdict.or(b.verdict)),
            Op::Where if a.verdict.holds => b,
            Op::Where => c,
            Op::Add | Op::Sub => Self { size, ..Self::number(op.apply(a.value, b.value, 0.0)) },
            Op::Neg | Op::Abs => Self { size: a.size, ..Self::number(op.apply(a.value, 0.0, 0.0)) },
            _ => Self::number(op.apply(a.value, b.value, c.value)),
        }
    }
}

/// A constraint, made ready to evaluate.
#[derive(Clone, Debug)]
pub(crate) struct Constraint {
    /// As the user wrote it, for messages.
    pub text: String,
    pub tape: Tape,
    /// If it is a linear inequality, which is far quicker to evaluate than its tape.
    half_space: Option<HalfSpace>,
}

impl Constraint {
    pub fn new(plan: &ConstraintPlan) -> Self {
        Self { text: plan.text.clone(), tape: plan.tape.clone(), half_space: HalfSpace::of(&plan.tape) }
    }

    pub fn reads(&self, factor: usize) -> bool {
        self.tape.nodes.iter().any(|node| node.op == Op::Input && node.args[0] == factor)
    }

    /// Its cost, in nodes of a tape.
    pub fn nodes(&self) -> usize {
        if self.half_space.is_some() {
            1 + self.tape.nodes.len() / NODES_IN_A_PRODUCT
        } else {
            self.tape.nodes.len()
        }
    }

    pub fn verdict(&self, run: &[f64]) -> Verdict {
        // Every trial run of a search comes here, so the working memory is kept.
        thread_local!(static TERMS: RefCell<Vec<Term>> = const { RefCell::new(Vec::new()) });
        match self.half_space.as_ref().and_then(|half_space| half_space.clear_excess(run)) {
            Some(excess) => Verdict::at_most(excess, 0.0, 0.0),
            None => TERMS.with_borrow_mut(|terms| evaluate_one(&self.tape, run, terms)),
        }
    }
}

/// The verdict of all the constraints together.
pub(crate) fn evaluate(constraints: &[Constraint], run: &[f64]) -> Verdict {
    leave_if_stopped();
    constraints.iter().fold(Verdict::plain(true), |all, constraint| all.and(constraint.verdict(run)))
}

/// Whether they all hold, which the first that does not can settle.
pub(crate) fn hold(constraints: &[Constraint], run: &[f64]) -> bool {
    leave_if_stopped();
    constraints.iter().all(|constraint| constraint.verdict(run).holds)
}

fn evaluate_one(tape: &Tape, run: &[f64], terms: &mut Vec<Term>) -> Verdict {
    terms.clear();
    for node in &tape.nodes {
        let term = match node.op {
            Op::Input => Term::number(run[node.args[0]]),
            op if op.arity() == 0 => Term::number(node.value),
            op => Term::apply(op, terms[node.args[0]], terms[node.args[1]], terms[node.args[2]]),
        };
        terms.push(term);
    }
    terms[tape.outputs[0]].verdict
}
