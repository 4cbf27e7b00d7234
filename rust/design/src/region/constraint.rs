//! Conditions on a run: whether they hold, and how far they are from holding.

use super::plan::ConstraintPlan;
use altdesign_base::tape::Op;
use std::cell::RefCell;

/// Comparisons forgive this share of their terms' size, so that 0.1 + 0.2 <= 0.3 holds.
const ROUNDING: f64 = 1e-14;
/// An equality of continuous factors can only be met by iteration.
const EQUALITY: f64 = 1e-12;
/// How far inside a strict inequality a run is steered.
const STRICTNESS: f64 = 1e-7;

/// A condition at one run. The distances have the units of the comparisons inside it, and fall
/// below zero once there is room to spare.
#[derive(Clone, Copy, Debug)]
pub struct Verdict {
    pub holds: bool,
    pub to_true: f64,
    to_false: f64,
}

impl Verdict {
    fn plain(holds: bool) -> Self {
        let (to_true, to_false) = if holds { (f64::NEG_INFINITY, 1.0) } else { (1.0, f64::NEG_INFINITY) };
        Self { holds, to_true, to_false }
    }

    fn at_most(a: f64, b: f64, size: f64) -> Self {
        Self { holds: a <= b + ROUNDING * size, to_true: a - b, to_false: b - a + STRICTNESS * size }
    }

    fn equal(a: f64, b: f64, size: f64) -> Self {
        let holds = a == b || (a - b).abs() <= EQUALITY * size;
        if holds { Self::plain(true) } else { Self { to_true: (a - b).abs(), ..Self::plain(false) } }
    }

    fn not(self) -> Self {
        Self { holds: !self.holds, to_true: self.to_false, to_false: self.to_true }
    }

    fn and(self, other: Self) -> Self {
        let (a, b) = (self.to_true, other.to_true);
        let to_true = if a > 0.0 && b > 0.0 { a + b } else { a.max(b) };
        Self { holds: self.holds && other.holds, to_true, to_false: self.to_false.min(other.to_false) }
    }
}

#[derive(Clone, Copy)]
struct Term {
    value: f64,
    /// The largest number that went into a sum, which sets its rounding error.
    size: f64,
    verdict: Verdict,
}

/// All the constraints together.
pub fn judge(constraints: &[ConstraintPlan], run: &[f64]) -> Verdict {
    thread_local!(static TERMS: RefCell<Vec<Term>> = const { RefCell::new(Vec::new()) });
    TERMS.with_borrow_mut(|terms| {
        constraints
            .iter()
            .fold(Verdict::plain(true), |all, constraint| all.and(judge_one(constraint, run, terms)))
    })
}

fn judge_one(constraint: &ConstraintPlan, run: &[f64], terms: &mut Vec<Term>) -> Verdict {
    let number = |value: f64, size: f64| Term { value, size, verdict: Verdict::plain(value.abs() > 0.0) };
    let truth = |verdict: Verdict| Term { value: f64::from(verdict.holds), size: 1.0, verdict };
    terms.clear();
    for node in &constraint.tape.nodes {
        if node.op.arity() == 0 {
            let value = if node.op == Op::Input { run[node.args[0]] } else { node.value };
            terms.push(number(value, value.abs()));
            continue;
        }
        let [a, b, c] = node.args.map(|index| terms[index]);
        let size = Some(a.size.max(b.size)).filter(|size| size.is_finite()).unwrap_or(0.0);
        terms.push(match node.op {
            Op::Less if a.value.is_nan() || b.value.is_nan() => truth(Verdict::plain(false)),
            Op::Less => truth(Verdict::at_most(b.value, a.value, size).not()),
            Op::LessEqual => truth(Verdict::at_most(a.value, b.value, size)),
            Op::Equal => truth(Verdict::equal(a.value, b.value, size)),
            Op::NotEqual => truth(Verdict::equal(a.value, b.value, size).not()),
            Op::Not => truth(a.verdict.not()),
            Op::And => truth(a.verdict.and(b.verdict)),
            Op::Or => truth(a.verdict.not().and(b.verdict.not()).not()),
            Op::Where if a.verdict.holds => b,
            Op::Where => c,
            Op::Add | Op::Sub => number(node.op.apply(a.value, b.value, 0.0), size),
            Op::Neg | Op::Abs => number(node.op.apply(a.value, 0.0, 0.0), a.size),
            op => {
                let value = op.apply(a.value, b.value, c.value);
                number(value, value.abs())
            }
        });
    }
    terms[constraint.tape.outputs[0]].verdict
}

/// Whether some constraint tests `factor`, or something computed from it, for equality.
pub fn is_equated(constraints: &[ConstraintPlan], factor: usize) -> bool {
    constraints.iter().any(|constraint| {
        let mut tests = constraint.tape.clone();
        let is_equality = |&index: &usize| matches!(tests.nodes[index].op, Op::Equal | Op::NotEqual);
        tests.outputs = (0..tests.nodes.len()).filter(is_equality).collect();
        tests.outputs_reading(|input| input == factor).contains(&true)
    })
}
