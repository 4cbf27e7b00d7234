//! Moves of one run that stay in the region.

use super::Region;
use super::constraint::judge;
use altdesign_base::random::Rng;

const NEWTON_STEPS: usize = 24;

/// A direction in which a run can move: one factor, or one part of a mixture at the expense of another.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Axis {
    pub factor: usize,
    pub partner: Option<usize>,
}

impl Axis {
    pub fn moves(self, factor: usize) -> bool {
        self.factor == factor || self.partner == Some(factor)
    }

    /// Sets the factor to `value`, whether or not that is allowed.
    fn place(self, value: f64, run: &mut [f64]) {
        if let Some(partner) = self.partner {
            run[partner] += run[self.factor] - value;
        }
        run[self.factor] = value;
    }
}

impl Region {
    /// The least and greatest values that the bounds let the axis's factor take from `run`.
    pub fn span(&self, axis: Axis, run: &[f64]) -> (f64, f64) {
        let factor = &self.factors[axis.factor];
        let Some(partner) = axis.partner else { return (factor.low, factor.high) };
        let (sum, partner) = (run[axis.factor] + run[partner], &self.factors[partner]);
        let low = factor.low.max(sum - partner.high);
        (low, factor.high.min(sum - partner.low).max(low))
    }

    /// Moves along `axis` to the setting nearest `value`. The constraints may then fail.
    pub(super) fn shift(&self, axis: Axis, value: f64, run: &mut [f64]) {
        let factor = &self.factors[axis.factor];
        let Some(partner) = axis.partner else { return run[axis.factor] = factor.snap(value) };
        let (low, high) = self.span(axis, run);
        let sum = run[axis.factor] + run[partner];
        let other = self.factors[partner].snap(sum - factor.snap(value.clamp(low, high)));
        let own = factor.snap(sum - other);
        if (own + other - sum).abs() <= 1e-12 * sum.abs() {
            (run[axis.factor], run[partner]) = (own, other);
        }
    }

    /// After a shift along `moved`, returns to the region: to the nearest candidate, or across to the
    /// boundary along another axis, which is how a run slides round a curve. False if that fails.
    pub(super) fn settle(&self, moved: Axis, run: &mut [f64], rng: &mut Rng) -> bool {
        if let Some(candidates) = self.candidates() {
            let near = candidates.near(&self.factors, run);
            return near.map(|near| run[..near.len()].copy_from_slice(near)).is_some();
        }
        if self.meets_constraints(run) {
            return true;
        }
        let first = rng.below(self.axes.len());
        let in_turn = self.axes.iter().cycle().skip(first).take(self.axes.len());
        in_turn.filter(|axis| !axis.moves(moved.factor)).take(4).any(|&axis| self.pull(axis, run))
    }

    /// Moves along `axis` to a nearby point where the constraints hold. If it finds none, it goes where
    /// they come closest and returns false.
    pub(super) fn pull(&self, axis: Axis, run: &mut [f64]) -> bool {
        let factor = &self.factors[axis.factor];
        let from = run[axis.factor];
        let values: Vec<f64> = match factor.few_settings() {
            Some(settings) => settings.to_vec(),
            None => {
                let root = self.find_boundary(axis, &mut run.to_vec());
                vec![factor.snap_towards(root, false), factor.snap_towards(root, true)]
            }
        };
        let mut trial = run.to_vec();
        let rank = |value: f64| {
            self.shift(axis, value, &mut trial);
            let verdict = judge(&self.constraints, &trial);
            (!verdict.holds, if verdict.holds { 0.0 } else { verdict.to_true }, (value - from).abs(), value)
        };
        let best = values.into_iter().map(rank).reduce(|best, next| if next < best { next } else { best });
        self.shift(axis, best.map_or(from, |best| best.3), run);
        self.meets_constraints(run)
    }

    /// Damped Newton steps on the constraints' distance from holding, with steps and levels ignored.
    pub(super) fn find_boundary(&self, axis: Axis, run: &mut [f64]) -> f64 {
        let (low, high) = self.span(axis, run);
        let mut value = run[axis.factor];
        let mut at = |value: f64| {
            axis.place(value, run);
            judge(&self.constraints, run)
        };
        let mut here = at(value);
        for _ in 0..NEWTON_STEPS {
            let probe = 1e-6 * if self.factors[axis.factor].log { value } else { high - low };
            // The steeper side is the one that does not cross the kink of an equality.
            let slopes = [probe, -probe].map(|probe| (at(value + probe).to_true - here.to_true) / probe);
            let slope = slopes
                .into_iter()
                .filter(|slope| slope.is_finite())
                .max_by(|a, b| a.abs().total_cmp(&b.abs()));
            let step = -here.to_true / slope.unwrap_or(0.0);
            if !step.is_finite() || (here.holds && step.abs() < 1e-3 * probe) {
                break;
            }
            let full = (value + step).clamp(low, high) - value;
            let mut tries =
                [1.0, 0.5, 0.2, 0.05].into_iter().map(|share| value + share * full).map(|x| (x, at(x)));
            let closer = tries
                .find(|(_, there)| (there.holds && !here.holds) || there.to_true.abs() < here.to_true.abs());
            let Some(closer) = closer else { break };
            // Near a root the distance falls fast. If it does not, this line misses the region.
            let is_stalling = !closer.1.holds && !here.holds && closer.1.to_true > 0.7 * here.to_true;
            (value, here) = closer;
            if is_stalling {
                break;
            }
        }
        axis.place(value, run);
        value
    }
}
