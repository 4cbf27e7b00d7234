//! Heavy tails in an average of the inverse information, which grows without bound where the runs stop telling.

use super::batch::Batch;
use super::contributions::PairedDraws;
use super::edges::owner;
use super::scorer::InformationScorer;
use super::stratum::Stratum;
use super::sums::Reading;
use crate::belief::{Form, Scale};
use crate::estimate::Estimate;
use crate::estimator::average::Average;
use crate::estimator::draws::{Chunk, Draws, Origin, Request};
use crate::estimator::stretch::{Stretch, Stretches};
use crate::loss::Losses;
use crate::warning::Warning;
use altdesign_base::{Result, if_possible};
use altdesign_design::Design;

/// The priors' tails are oversampled once the largest hundredth of the draws make up this share of the mean. That of
/// an exponential distribution makes up 0.056, and plain draws serve it well.
const LONG_TAIL: f64 = 0.08;
/// Where they make up less than this of the estimate's own draws, there is no need for a second opinion.
const SHORT_TAIL: f64 = 0.04;
/// At this share the mean is not to be had, and medians stand for the errors that a logarithmic loss reports.
const HEAVY_TAIL: f64 = 0.25;
const TOP_SHARE: usize = 100;
/// Either is judged from as many draws as the estimate has, within these limits.
const JUDGED_DRAWS: usize = 4096;
const FEWEST_JUDGED: usize = 1024;
/// More oversampled parameters than this would add more noise than they take away.
const MOST_STRETCHED: usize = 4;
/// A prior's tails are not looked into beyond this probability.
const REMOTE: f64 = 1e-9;
/// A pole is sought at these shares of the prior's width from 0.
const NEAR_ZERO: [f64; 2] = [1e-4, 1e-6];

/// The share of a sum that its largest hundredth make up. It reorders the `values`.
fn share_of_top(values: &mut [f64]) -> f64 {
    let top = values.len().div_ceil(TOP_SHARE);
    values.select_nth_unstable_by(top - 1, |one, other| other.total_cmp(one));
    values[..top].iter().sum::<f64>() / values.iter().sum::<f64>()
}

/// A logarithmic loss can be well behaved where the mean of a target's error is not to be had.
fn report_medians_if_heavy(pilot: &[Losses], estimate: &mut Estimate) {
    let of_target = |target| pilot.iter().flat_map(|losses| losses.parts.row(target)).copied().collect();
    let mut errors: Vec<Vec<f64>> = (0..estimate.errors.len()).map(of_target).collect();
    let shares: Vec<f64> = errors.iter_mut().map(|own| share_of_top(own)).collect();
    if shares.iter().any(|&share| share > HEAVY_TAIL) {
        let median = |own: &mut Vec<f64>| {
            let middle = own.len() / 2;
            *own.select_nth_unstable_by(middle, |one, other| other.total_cmp(one)).1
        };
        estimate.errors = errors.iter_mut().map(median).collect();
        estimate.report("median_errors", 1.0);
    }
}

impl InformationScorer<'_> {
    /// Whether enough draws have shown that an average of positive losses has a short tail.
    pub(super) fn has_short_tail(average: &Average) -> bool {
        let top = average.tail.sum_of_largest(average.draws.div_ceil(TOP_SHARE));
        average.draws >= FEWEST_JUDGED && top.is_some_and(|top| top < SHORT_TAIL * average.value())
    }

    /// Improves an `estimate` that is, or has errors that are, the mean of something with a heavy tail.
    pub(super) fn allow_for_tails(&self, design: &Design, estimate: &mut Estimate) -> Result<()> {
        let shows_errors = self.reading() == Reading::Detailed && !estimate.errors.is_empty();
        let has_nothing_to_improve = self.loss.study.loss.is_logarithmic() && !shows_errors;
        if estimate.replicates.len() == 1
            || !estimate.value().is_finite()
            || self.loss.strata.len() > 1
            || has_nothing_to_improve
        {
            return Ok(());
        }
        let stratum = &self.loss.strata[0];
        let correlations = stratum.correlations(design);
        // The seed is fixed, so that every seed's estimate is treated alike.
        let request =
            Request { seed: 0, draws: self.at_least(FEWEST_JUDGED).min(JUDGED_DRAWS), ..self.request };
        let pilot = self.pilot.get_or_init(|| Draws::new(request, &[1.0], true));
        let make = |chunk: &Chunk| Batch::new(stratum, chunk);
        let score = |batch: &Batch| stratum.losses(batch, design, &correlations, self.reading());
        match if_possible(pilot.map(make, |batch, _| score(batch)))? {
            // The estimate's own draws were all defined.
            None => {}
            Some(pilot) if self.loss.study.loss.is_logarithmic() => report_medians_if_heavy(&pilot, estimate),
            Some(pilot) => self.oversample_if_long(&pilot, design, estimate)?,
        }
        Ok(())
    }

    /// Warns of a parameter whose prior reaches across 0, if the loss has a pole there that no mean survives.
    pub(super) fn check_poles(&self, design: &Design, estimate: &mut Estimate) -> Result<()> {
        if self.loss.study.loss.is_logarithmic()
            || !estimate.value().is_finite()
            || !estimate.warnings.is_empty()
        {
            return Ok(());
        }
        for (index, stratum) in self.loss.strata.iter().enumerate() {
            for parameter in 0..stratum.fitted.mean_parameters {
                let (member, own) = owner(stratum, parameter);
                let Some(prior) = member.belief.distribution(own) else { continue };
                if prior.quantile(REMOTE) * prior.quantile(1.0 - REMOTE) >= 0.0 {
                    continue;
                }
                let near_zero = NEAR_ZERO.map(|share| {
                    let mut values = PairedDraws::fitted_medians(stratum);
                    values[parameter] = share * (prior.quantile(0.75) - prior.quantile(0.25));
                    values
                });
                let losses = if_possible(stratum.losses_at(index, design, &near_zero))?;
                if losses.is_some_and(|losses| losses[1] * NEAR_ZERO[1] > losses[0] * NEAR_ZERO[0]) {
                    let parameter = stratum.fitted.parameters[parameter].clone();
                    estimate.warnings.push(Warning::Pole { parameter });
                    return Ok(());
                }
            }
        }
        Ok(())
    }

    /// The estimate's draws, or so many if that is more and there is time.
    fn at_least(&self, draws: usize) -> usize {
        if self.request.origin == Origin::TimeLimit {
            self.request.draws
        } else {
            self.request.draws.max(draws)
        }
    }

    fn oversample_if_long(&self, pilot: &[Losses], design: &Design, estimate: &mut Estimate) -> Result<()> {
        let mut losses: Vec<f64> = pilot.iter().flat_map(|losses| &losses.values).copied().collect();
        let share = share_of_top(&mut losses);
        if share <= LONG_TAIL || losses.len() < TOP_SHARE {
            return Ok(());
        }
        match if_possible(self.oversampled(&self.loss.strata[0], design))? {
            Some(better) if better.value().is_finite() => *estimate = better,
            // The far tail is undefined or infinite.
            _ if estimate.warnings.is_empty() => {
                let draws = losses.len();
                estimate.warnings.push(Warning::HeavyTail {
                    share,
                    largest: draws.div_ceil(TOP_SHARE),
                    draws,
                });
            }
            _ => {}
        }
        Ok(())
    }

    /// With the priors' tails drawn more often, and on enough draws to judge what is left of the loss's.
    fn oversampled(&self, stratum: &Stratum, design: &Design) -> Result<Estimate> {
        let belief = &stratum.designer.belief;
        let mut stretched: Vec<usize> = (0..belief.parameters())
            .filter(|&index| matches!(belief.block_of(index).form, Form::Single(_)))
            .collect();
        // Priors that span decades come first.
        let skew = |index: usize| {
            if belief.coordinates[index].scale == Scale::Log { belief.coordinates[index].spread } else { 0.0 }
        };
        stretched.sort_by(|&one, &other| skew(other).total_cmp(&skew(one)));
        stretched.truncate(MOST_STRETCHED);
        let stretch = |index| stretched.contains(&index).then_some(Stretch::BOTH_WAYS);
        let stretches = Stretches((0..belief.parameters()).map(stretch).collect());
        let draw = |chunk: &Chunk| {
            let uniform = |dimension, draw| chunk.sobol(dimension, draw);
            let moved = |dimension, draw| stretches.moved(dimension, uniform(dimension, draw));
            let weights = stretches.weigh(vec![1.0; chunk.draws()], uniform);
            (PairedDraws::new(stratum, chunk.draws(), moved), weights)
        };
        let request = self.request.once(self.at_least(2 * JUDGED_DRAWS));
        Ok(stratum.weighted_average(design, request, draw)?.to_estimate(&[], false))
    }
}
