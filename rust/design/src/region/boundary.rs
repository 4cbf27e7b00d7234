//! Moves one run along an axis, and brings it back to where the constraints hold.

use super::definition::Region;
use crate::axis::Axis;
use crate::constraint::{self, Verdict};
use crate::effort::repair::NEWTON_STEPS;
use crate::factor::Direction;
use crate::mixture::BLEND_ROUNDING;
use crate::plan::Interval;

/// The step of a finite difference, as a share of the span, or of the value on a log scale.
const DIFFERENCE: f64 = 1e-6;
/// Newton's method has converged once its step is this share of a finite difference's.
const CONVERGED: f64 = 1e-3;
/// The shares of a Newton step that are tried, until one comes closer.
const BACKTRACKING: [f64; 4] = [1.0, 0.5, 0.2, 0.05];
/// Near a root the distance falls fast. If a step leaves more than this share, the line misses the region.
const STALLING: f64 = 0.7;

/// The constraints at one value along an axis.
#[derive(Clone, Copy)]
struct Point {
    value: f64,
    verdict: Verdict,
}

/// How well a setting repairs a run. Less is better, and the fields are compared in their order.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
struct Repair {
    fails: bool,
    /// The constraints' distance from holding, or 0 if they hold.
    shortfall: f64,
    /// How far the run has to move.
    movement: f64,
    value: f64,
}

impl Region {
    /// The values that the bounds let the axis's factor take from `run`.
    pub fn span(&self, axis: Axis, run: &[f64]) -> Interval {
        let factor = &self.factors[axis.factor];
        let Some(partner) = axis.partner() else { return Interval { low: factor.low, high: factor.high } };
        let sum = run[axis.factor] + run[partner];
        let low = factor.low.max(sum - self.factors[partner].high);
        let high = factor.high.min(sum - self.factors[partner].low);
        Interval { low, high: high.max(low) }
    }

    /// Moves along `axis` to the setting nearest `value`. The constraints may then fail. A blend stays
    /// as it is if the two parts' settings cannot keep their sum.
    pub(super) fn shift(&self, axis: Axis, value: f64, run: &mut [f64]) {
        let factor = &self.factors[axis.factor];
        let Some(partner) = axis.partner() else {
            run[axis.factor] = factor.snap(value);
            return;
        };
        let span = self.span(axis, run);
        let sum = run[axis.factor] + run[partner];
        let wanted = factor.snap(value.clamp(span.low, span.high));
        let partner_value = self.factors[partner].snap(sum - wanted);
        let own_value = factor.snap(sum - partner_value);
        if (own_value + partner_value - sum).abs() <= BLEND_ROUNDING * sum.abs() {
            run[axis.factor] = own_value;
            run[partner] = partner_value;
        }
    }

    /// Moves along `axis` to a nearby setting where the constraints hold. If it finds none, it goes where
    /// they come closest and returns false.
    pub(super) fn repair_along(&self, axis: Axis, run: &mut [f64]) -> bool {
        let factor = &self.factors[axis.factor];
        let from = run[axis.factor];
        let around_boundary;
        let settings = match factor.few_settings() {
            Some(settings) => settings,
            None => {
                let root = self.move_to_boundary(axis, &mut run.to_vec());
                around_boundary = Direction::BOTH.map(|direction| factor.snap_towards(root, direction));
                &around_boundary
            }
        };
        let mut trial = run.to_vec();
        let mut best: Option<Repair> = None;
        for &value in settings {
            self.shift(axis, value, &mut trial);
            let verdict = constraint::evaluate(&self.constraints, &trial);
            let shortfall = if verdict.holds { 0.0 } else { verdict.to_true };
            let repair = Repair { fails: !verdict.holds, shortfall, movement: (value - from).abs(), value };
            if best.is_none_or(|best| repair < best) {
                best = Some(repair);
            }
        }
        self.shift(axis, best.map_or(from, |best| best.value), run);
        self.meets_constraints(run)
    }

    /// Solves g(x) = 0 along `axis`, where g is the constraints' distance from holding, by Newton's method
    /// with backtracking: x ← x − t g(x) / g′(x). Steps and levels are ignored. Returns the last x.
    pub(super) fn move_to_boundary(&self, axis: Axis, run: &mut [f64]) -> f64 {
        let span = self.span(axis, run);
        let is_log = self.factors[axis.factor].log;
        let mut here = self.visit(axis, run[axis.factor], run);
        for _ in 0..NEWTON_STEPS {
            let difference = DIFFERENCE * if is_log { here.value } else { span.high - span.low };
            let step = -here.verdict.to_true / self.steeper_slope(axis, here, difference, run);
            if !step.is_finite() || (here.verdict.holds && step.abs() < CONVERGED * difference) {
                break;
            }
            let step = (here.value + step).clamp(span.low, span.high) - here.value;
            let Some(next) = self.backtrack(axis, here, step, run) else { break };
            let is_outside = !next.verdict.holds && !here.verdict.holds;
            let is_stalling = is_outside && next.verdict.to_true > STALLING * here.verdict.to_true;
            here = next;
            if is_stalling {
                break;
            }
        }
        axis.place(here.value, run);
        here.value
    }

    /// The steeper of the one-sided slopes, which is the one that does not cross the kink of an equality.
    /// It is 0 if neither is finite.
    fn steeper_slope(&self, axis: Axis, here: Point, difference: f64, run: &mut [f64]) -> f64 {
        let mut steeper: f64 = 0.0;
        for offset in [difference, -difference] {
            let there = self.visit(axis, here.value + offset, run);
            let slope = (there.verdict.to_true - here.verdict.to_true) / offset;
            if slope.is_finite() && slope.abs() >= steeper.abs() {
                steeper = slope;
            }
        }
        steeper
    }

    /// The longest share of `step` that enters the region or comes closer to its boundary.
    fn backtrack(&self, axis: Axis, here: Point, step: f64, run: &mut [f64]) -> Option<Point> {
        for share in BACKTRACKING {
            let there = self.visit(axis, here.value + share * step, run);
            let enters = there.verdict.holds && !here.verdict.holds;
            if enters || there.verdict.to_true.abs() < here.verdict.to_true.abs() {
                return Some(there);
            }
        }
        None
    }

    /// Puts `run` at `value` along `axis`, and evaluates the constraints there.
    fn visit(&self, axis: Axis, value: f64, run: &mut [f64]) -> Point {
        axis.place(value, run);
        Point { value, verdict: constraint::evaluate(&self.constraints, run) }
    }
}
