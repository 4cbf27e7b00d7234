//! The random numbers of the simulated data sets, placed so that their average has little noise.
//!
//! There is a stratum for each member of the designer with each tilt.

use super::method::{Inference, MonteCarlo};
use crate::belief::Scale;
use crate::estimator::draws::{Chunk, Draws, Request};
use crate::model::{Member, Randomness};

/// Directions of the noise that get Sobol points of their own.
const MOST_LEADING: usize = 8;
/// With more directions than this, their squared errors even each other out and need no help.
const MOST_STRETCHED: usize = 3;
/// A parameter whose logarithm has a larger spread than this is skewed enough to be stretched.
const SKEWED_SPREAD: f64 = 0.5;
/// A probability nearer to 1 than this would round to it.
const LEAST_TAIL: f64 = 1e-15;

/// A chunk's random numbers.
pub struct Sets {
    pub randomness: Randomness,
    /// The index of the member that gives the data.
    pub member: usize,
    pub noise_multiple: f64,
    /// What undoes the stretching of each set's random numbers.
    pub weights: Vec<f64>,
}

/// A squared error grows with the variance of the noise and the square of the noise itself, so a few draws
/// in the tails would decide its mean. Those dimensions are drawn more often in their tails, and weighted back:
/// a tail probability t becomes t², with the weight 2t.
#[derive(Clone, Copy, PartialEq)]
enum Stretch {
    None,
    Upward,
    BothWays,
}

impl Stretch {
    fn tail(self, uniform: f64) -> f64 {
        if self == Self::Upward { 1.0 - uniform } else { 2.0 * uniform.min(1.0 - uniform) }
    }

    fn moved(self, uniform: f64) -> f64 {
        let tail = || self.tail(uniform).powi(2).max(LEAST_TAIL);
        match self {
            Self::None => uniform,
            Self::Upward => 1.0 - tail(),
            Self::BothWays => 0.5 + (0.5 - 0.5 * tail()).copysign(uniform - 0.5),
        }
    }
}

impl MonteCarlo<'_> {
    /// The probability of each stratum.
    pub(super) fn strata(&self) -> Vec<f64> {
        let members = self.study.sources().iter();
        members.flat_map(|member| self.tilts.iter().map(|tilt| tilt.share * member.probability)).collect()
    }

    pub(super) fn outer_draws(&self, request: Request) -> Draws<Sets> {
        let probabilities = self.strata();
        let allocation = self.tuning.allocation.get().filter(|_| self.tilts.len() > 1);
        Draws::allocated(request, &probabilities, allocation.unwrap_or(&probabilities), true)
    }

    /// How many directions of the noise are matched to the fitted model's Jacobian.
    pub(super) fn leading(&self) -> usize {
        match &self.study.fitted[..] {
            [fitted] if self.inference == Inference::Laplace && fitted.predictor.exists() => {
                fitted.mean_parameters.min(MOST_LEADING)
            }
            _ => 0,
        }
    }

    pub(super) fn sets(&self, chunk: &Chunk, runs: usize) -> Sets {
        let member = chunk.stratum / self.tilts.len();
        let noise_multiple = self.tilts[chunk.stratum % self.tilts.len()].noise_multiple;
        let designer = &self.study.sources()[member];
        let streams = chunk.streams.clone();
        let mut weights = vec![1.0; chunk.draws()];
        // The paper's estimator draws plainly.
        if self.inference == Inference::Nested {
            let randomness =
                Randomness::new(designer, runs, 0, streams, |dimension, set| chunk.plain(dimension, set));
            return Sets { randomness, member, noise_multiple, weights };
        }
        let stretches = self.stretches(designer, runs);
        for (dimension, stretch) in
            stretches.iter().enumerate().filter(|(_, stretch)| **stretch != Stretch::None)
        {
            for (set, weight) in weights.iter_mut().enumerate() {
                *weight *= 2.0 * stretch.tail(chunk.sobol(dimension, set));
            }
        }
        let uniform = |dimension: usize, set| {
            stretches.get(dimension).unwrap_or(&Stretch::None).moved(chunk.sobol(dimension, set))
        };
        Sets {
            randomness: Randomness::new(designer, runs, self.leading(), streams, uniform),
            member,
            noise_multiple,
            weights,
        }
    }

    /// For the first dimensions: the designer's parameters, then the leading directions of the noise.
    fn stretches(&self, designer: &Member, runs: usize) -> Vec<Stretch> {
        let loss = &self.study.loss;
        let mut stretches = vec![Stretch::None; designer.parameters.len()];
        if !loss.is_squared() {
            return stretches;
        }
        let of_noise = designer.families().iter().filter_map(|family| family.settings().next());
        let of_discrepancy = designer.discrepancy.iter().map(|discrepancy| discrepancy.variance_ratio);
        let sizes = of_noise.chain(of_discrepancy).filter_map(|size| size.parameter());
        for index in sizes.chain(self.skewed_parameters(designer)).take(MOST_STRETCHED) {
            stretches[index] = Stretch::Upward;
        }
        let noise_enters_loss = loss.traits.compares_with_truth && !self.averages_over_posterior();
        if noise_enters_loss && self.leading() <= MOST_STRETCHED && designer.responses.are_normal() {
            let directions = self.leading().min(runs * designer.responses.count());
            stretches.extend(std::iter::repeat_n(Stretch::BothWays, directions));
        }
        stretches
    }

    /// The designer's parameters of interest whose priors span orders of magnitude, as their plain errors then do.
    fn skewed_parameters(&self, designer: &Member) -> Vec<usize> {
        let fitted = &self.study.fitted[0];
        let loss = &self.study.loss;
        if fitted.interest.targets.is_some() || loss.traits.is_relative || loss.is_predictive() {
            return Vec::new();
        }
        let common = fitted.common_with(designer);
        let is_skewed = |&index: &usize| {
            let coordinate = &designer.belief.coordinates[index];
            coordinate.scale == Scale::Log && coordinate.spread > SKEWED_SPREAD
        };
        fitted.interest.parameters.iter().filter_map(|&index| common[index]).filter(is_skewed).collect()
    }
}
