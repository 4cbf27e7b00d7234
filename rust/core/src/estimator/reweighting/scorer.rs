//! Which studies a reweighted sample serves, how large it must be, and its averages.

use super::gradient::ByMeans;
use super::sample::{Prior, Sample};
use crate::belief::{Block, Form, entropy};
use crate::costs::reweighting as costs;
use crate::estimate::Estimate;
use crate::estimator::draws::{REPLICATES, Request};
use crate::estimator::interface::{Sampler, Scorer};
use crate::loss::Subject;
use crate::model::{DataModel, Family, Member, Support, Targets};
use crate::study::Study;
use altdesign_base::random::Stream;
use altdesign_base::simd::prelude::*;
use altdesign_base::{Context, Result, if_possible};
use altdesign_design::Design;
use altdesign_search::{Gradient, GradientCost, Precision};
use rayon::prelude::*;
use std::ops::Range;
use std::sync::OnceLock;

/// The sample is large enough once a posterior rests on so many effective draws, as a harmonic mean. Its size
/// is a power of two within these limits, and is judged on so many data sets.
const EFFECTIVE_DRAWS: f64 = 16.0;
const FEWEST_DRAWS: usize = 256;
const MOST_DRAWS: usize = 4096;
const PILOT_SETS: usize = 256;
/// Each target takes as much work in a gradient as all the rest.
const MOST_TARGETS: usize = 16;
/// The most observations times targets, which keeps a gradient's arrays within tens of megabytes.
const MOST_TERMS: usize = 1024;
/// Replicates have samples of their own, so that those add to the standard error, once each has so many data
/// sets.
const SETS_PER_SAMPLE: usize = 256;
/// Data sets whose weights stay in the cache together.
const BLOCK: usize = 32;

pub struct Reweighting<'a> {
    study: &'a Study,
    member: &'a Member,
    /// For a squared error.
    targets: Option<Targets<'a>>,
    /// What is added to every data set's loss: for a logarithmic one, the prior's entropy.
    offset: f64,
    draws: usize,
    context: &'a Context,
}

struct ReweightingScorer<'a> {
    method: &'a Reweighting<'a>,
    stream: Stream,
    priors: Vec<OnceLock<Prior>>,
    /// For each of those.
    sets: usize,
}

impl<'a> Reweighting<'a> {
    /// `None` if the study is of another kind. It is not to be used before it has its [`Self::with_draws`].
    pub fn of(study: &'a Study, context: &'a Context) -> Option<Self> {
        let [member] = &study.fitted[..] else { return None };
        let traits = study.loss.traits;
        let is_plain_count = |family: &Family| {
            let has_natural_parameter =
                dispatch!(s => family.with_settings(s, [0.0; 3]).natural_parameter(splat(s, 1.0)).is_some());
            matches!(family.support(), Support::Counts { .. })
                && family.settings().next().is_none()
                && has_natural_parameter
        };
        let is_drawn = |block: &Block| match &block.form {
            Form::Single(distribution) => distribution.tail_index().is_infinite(),
            Form::Joint(joint) => joint.is_normal(),
            Form::Flat | Form::Guess(_) | Form::Sampled(_) => false,
        };
        let is_plain = study.designer.is_none()
            && study.history().is_none()
            && member.predictor.exists()
            && member.has_independent_runs()
            && member.families().iter().all(is_plain_count)
            && member.belief.blocks.iter().all(is_drawn)
            && traits.subject == Subject::Parameters
            && !traits.is_relative;
        let targets = study.loss.is_squared().then(|| Targets::new(member, None, false));
        let offset = match &targets {
            _ if !is_plain => return None,
            Some(targets) => (targets.rows() <= MOST_TARGETS).then_some(0.0)?,
            None if study.loss.is_logarithmic()
                && member.interest.parameters.len() == member.parameters.len() =>
            {
                entropy(&member.belief, &member.interest.parameters)?
            }
            None => return None,
        };
        let method = Self { study, member, targets, offset, draws: MOST_DRAWS, context };
        (method.size(study.region.total_runs()).terms() <= MOST_TERMS as f64).then_some(method)
    }

    /// The draws that the posteriors at some `pilots` need, unless those are too many.
    pub fn draws_needed(&self, pilots: &[Design]) -> Result<Option<usize>> {
        let mut needed = FEWEST_DRAWS;
        for design in pilots {
            let prior = self.prior(design, Stream::new(0).named("pilot"))?;
            let Some(sample) = if_possible(Sample::new(&prior, self.model(design)))? else { return Ok(None) };
            let posteriors = blocks(PILOT_SETS).map(|sets| sample.posteriors(sets));
            let mean = posteriors.flat_map(|own| own.concentrations).sum::<f64>() / PILOT_SETS as f64;
            if prior.features.first_undefined().is_some() || mean * EFFECTIVE_DRAWS > 1.0 {
                return Ok(None);
            }
            needed = needed.max((mean * EFFECTIVE_DRAWS * self.draws as f64) as usize);
        }
        Ok(Some(needed.next_power_of_two()))
    }

    pub fn with_draws(self, draws: usize) -> Self {
        Self { draws, ..self }
    }

    fn model<'b>(&'b self, design: &'b Design) -> DataModel<'b> {
        DataModel::new(self.member, self.study.setup(design, self.context))
    }

    fn prior(&self, design: &Design, stream: Stream) -> Result<Prior> {
        Prior::new(&self.model(design), self.targets.as_ref(), stream, self.draws)
    }

    fn size(&self, runs: usize) -> costs::Size {
        costs::Size {
            draws: self.draws as f64,
            parameters: self.member.parameters.len() as f64,
            observations: (runs * self.member.responses.count()) as f64,
            features: 1.0 + self.targets.as_ref().map_or(0, Targets::rows) as f64,
            predictors: self.member.predictor.cost(runs),
        }
    }
}

impl Sampler for Reweighting<'_> {
    fn scorer(&self, request: Request) -> Result<Box<dyn Scorer + '_>> {
        let sets = request.draws.next_multiple_of(REPLICATES);
        let samples = 1 << (sets / SETS_PER_SAMPLE).clamp(1, REPLICATES).ilog2();
        Ok(Box::new(ReweightingScorer {
            method: self,
            stream: Stream::new(request.seed).named("reweighting"),
            priors: (0..samples).map(|_| OnceLock::new()).collect(),
            sets: sets / samples,
        }))
    }

    fn cost(&self, runs: usize) -> f64 {
        self.size(runs).data_set()
    }

    fn setup_cost(&self, runs: usize) -> f64 {
        self.size(runs).sample()
    }

    fn precision(&self) -> Precision {
        Precision::Simulated
    }
}

impl ReweightingScorer<'_> {
    /// Applies `work` to each sample.
    fn map<T: Send>(&self, design: &Design, work: impl Fn(&Sample) -> Result<T> + Sync) -> Result<Vec<T>> {
        let of_prior = |(index, kept): (usize, &OnceLock<Prior>)| {
            let prior = match kept.get() {
                Some(prior) => prior,
                None => {
                    let made = self.method.prior(design, self.stream.child(index))?;
                    kept.get_or_init(|| made)
                }
            };
            work(&Sample::new(prior, self.method.model(design))?)
        };
        self.priors.par_iter().enumerate().map(of_prior).collect::<Vec<_>>().into_iter().collect()
    }
}

impl Scorer for ReweightingScorer<'_> {
    fn replicates(&self, design: &Design) -> Result<Vec<f64>> {
        let losses = self.map(design, |sample| {
            let of_block = |sets| self.method.context.check().map(|()| sample.posteriors(sets).losses);
            Ok(blocks(self.sets).map(of_block).collect::<Result<Vec<_>>>()?.concat())
        })?;
        let mean = |losses: &[f64]| self.method.offset + losses.iter().sum::<f64>() / losses.len() as f64;
        Ok(losses.concat().chunks(self.draws() / REPLICATES).map(mean).collect())
    }

    fn estimate(&self, design: &Design) -> Result<Estimate> {
        Ok(Estimate { replicates: self.replicates(design)?, ..Estimate::default() })
    }

    fn draws(&self) -> usize {
        self.sets * self.priors.len()
    }

    fn gradient_cost(&self, runs: usize, _of_value: f64) -> Option<GradientCost> {
        let factors = self.method.study.region.fine_factors().len();
        let work = self.priors.len() as f64 * self.method.size(runs).gradient(self.sets, factors);
        Some(GradientCost::stochastic(work, self.method.study.is_defined_between_settings()))
    }

    fn gradient(&self, design: &Design) -> Result<Option<Gradient>> {
        let of_samples = self.map(design, |sample| {
            let mut by_means = ByMeans::new(sample);
            let mut loss = self.method.offset * self.sets as f64;
            for sets in blocks(self.sets) {
                self.method.context.check()?;
                let posteriors = sample.posteriors(sets);
                dispatch!(s => by_means.add(s, &posteriors));
                loss += posteriors.losses.iter().sum::<f64>();
            }
            Ok(if_possible(by_means.into_slopes())?.map(|slopes| Gradient { loss, slopes }))
        })?;
        Ok(Gradient::sum(of_samples.into_iter().map(|own| (own, (self.draws() as f64).recip()))))
    }
}

fn blocks(sets: usize) -> impl Iterator<Item = Range<usize>> {
    (0..sets).step_by(BLOCK).map(move |first| first..sets.min(first + BLOCK))
}
