//! A run that sits on a kink of the mean, such as a sample at the guess of a lag time.
//!
//! The derivatives there depend on how the mean is written: `t < lag`, `t <= lag`, `maximum(t - lag, 0)` and a
//! differential equation all differ. The limits from the two sides do not. So the best guesses are moved a little each
//! way, and if the limits differ the better one is reported, with a warning.

use super::batch::Batch;
use super::contributions::PairedDraws;
use super::edges::owner;
use super::scorer::InformationScorer;
use super::stratum::Stratum;
use super::sums::Reading;
use crate::estimate::Estimate;
use crate::estimator::average::Average;
use crate::study::Study;
use crate::warning::Warning;
use altdesign_base::{Result, Rows, if_possible};
use altdesign_design::Design;

/// The share by which the guesses move. It is beyond the step of any differences that stand for derivatives, and for
/// differential equations beyond what the solver can resolve.
const NUDGE: f64 = 3e-5;
const ODE_NUDGE: f64 = 3e-4;
/// A move so small that only a run that is exactly on a kink can tell.
const TINY_NUDGE: f64 = 1e-9;
/// A change of this many nats, or this share of any other loss, is a jump. One a tenth of it is none.
const JUMP: f64 = 0.01;

/// Moves the guesses among some draws of the fitted parameters by about a `share`.
pub(super) fn nudge(stratum: &Stratum, share: f64, draws: &mut Rows) {
    let count = stratum.fitted.mean_parameters;
    for parameter in guesses(stratum) {
        // Unequal shares, so that a kink at the difference or the ratio of two parameters moves too.
        let own_share = share * (1.0 + parameter as f64 / count as f64);
        for value in draws.lanes_mut(parameter).as_flattened_mut() {
            *value += own_share * if *value == 0.0 { 1.0 } else { value.abs() };
        }
    }
}

/// Those that may place a kink.
pub(super) fn guesses<'a>(stratum: &'a Stratum) -> impl Iterator<Item = usize> + 'a {
    let fitted = stratum.fitted;
    let kinked =
        fitted.predictor.kinked_parameters().unwrap_or_else(|| (0..fitted.mean_parameters).collect());
    kinked.into_iter().filter(|&parameter| {
        let (member, index) = owner(stratum, parameter);
        member.belief.block_of(index).is_guess()
    })
}

/// The share by which the guesses are moved to each side.
pub(super) fn nudge_of(strata: &[Stratum]) -> f64 {
    if strata.iter().any(|stratum| stratum.fitted.predictor.is_ode()) { ODE_NUDGE } else { NUDGE }
}

/// Whether two losses differ by more than so many nats, or this share.
fn differ(study: &Study, one: f64, other: f64, by: f64) -> bool {
    one != other && (one - other).abs() > by * if study.loss.is_logarithmic() { 1.0 } else { one.min(other) }
}

/// Whether the losses on the two sides of the guesses call for a closer look.
pub(super) fn may_jump(study: &Study, below: f64, above: f64) -> bool {
    below.is_nan() || above.is_nan() || differ(study, below, above, JUMP)
}

impl InformationScorer<'_> {
    /// Warns if a design's `estimate` is at a kink, and puts the better limit in its place if it is on neither side.
    pub(super) fn check_kinks(&self, design: &Design, estimate: &mut Estimate) -> Result<()> {
        let strata = &self.loss.strata;
        if strata.iter().all(|stratum| guesses(stratum).next().is_none()) {
            return Ok(());
        }
        // A guess at the end of the mean's domain has no other side.
        let Some(([better, worse], is_on_kink)) = if_possible(self.limits(design))?.flatten() else {
            return Ok(());
        };
        let fitted = strata[0].fitted;
        let is_known = fitted.predictor.kinked_parameters().is_some();
        let named = guesses(&strata[0]).filter(|_| is_known);
        let warning = Warning::OnKink {
            parameters: named.map(|index| fitted.parameters[index].clone()).collect(),
            losses: [better.value(), worse.value()],
        };
        if is_on_kink {
            *estimate = better;
        }
        estimate.warnings.push(warning);
        Ok(())
    }

    /// On the same draws, with the best guesses moved by about a `share`.
    fn nudged(&self, design: &Design, share: f64) -> Result<Average> {
        let strata = &self.loss.strata;
        let correlations: Vec<_> = strata.iter().map(|stratum| stratum.correlations(design)).collect();
        let score = |batch: &Batch| {
            let stratum = &strata[batch.stratum];
            let mut draws = PairedDraws::clone(&batch.draws);
            nudge(stratum, share, &mut draws.fitted);
            stratum.losses(
                &Batch::of_draws(stratum, batch.stratum, draws)?,
                design,
                &correlations[batch.stratum],
                Reading::Detailed,
            )
        };
        self.draws.average(self.loss.context, |chunk| self.loss.batch(chunk), score)
    }

    /// If they differ: the limits, the better first, and whether the design's own value belongs to neither side.
    fn limits(&self, design: &Design) -> Result<Option<([Estimate; 2], bool)>> {
        let is_logarithmic = self.loss.study.loss.is_logarithmic();
        let differ = |one, other, by| differ(self.loss.study, one, other, by);
        let at = |share: f64| self.nudged(design, share);
        let nudge = nudge_of(&self.loss.strata);
        let near = [at(-nudge)?, at(nudge)?];
        if !differ(near[0].value(), near[1].value(), JUMP) {
            return Ok(None);
        }
        let [below, above] = near;
        let mut sides = [extrapolated(below, &at(-2.0 * nudge)?), extrapolated(above, &at(2.0 * nudge)?)];
        sides.sort_by(|one, other| one.value().total_cmp(&other.value()));
        if !differ(sides[0].value(), sides[1].value(), JUMP) {
            return Ok(None);
        }
        // A solver or a difference blurs a kink, where an expression is on one side of it or exactly on it.
        let value = at(0.0)?.value();
        let is_between =
            self.loss.strata.iter().any(|stratum| stratum.fitted.predictor.expression().is_none())
                && sides.iter().all(|side| differ(side.value(), value, 0.1 * JUMP));
        let is_exactly_on = differ(at(-TINY_NUDGE)?.value(), at(TINY_NUDGE)?.value(), JUMP);
        Ok(Some((sides.map(|side| side.to_estimate(&[], is_logarithmic)), is_between || is_exactly_on)))
    }
}

/// To a move of 0, from a move and one twice as large.
fn extrapolated(mut near: Average, far: &Average) -> Average {
    let pairs = near.replicates.iter_mut().zip(&far.replicates).chain(near.parts.iter_mut().zip(&far.parts));
    pairs
        .filter(|(near, far)| (**near + **far).is_finite())
        .for_each(|(near, far)| *near = 2.0 * *near - far);
    near
}
