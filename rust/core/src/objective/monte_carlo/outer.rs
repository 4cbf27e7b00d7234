//! The random numbers of the simulated data sets, placed so that their average has little noise.

use super::{Inference, MonteCarlo};
use crate::model::{Member, Randomness};
use crate::objective::draws::{Chunk, Draws, Request};
use crate::plan::ResponsePlan;

/// Directions of the noise that get Sobol points of their own.
const MOST_LEADING: usize = 8;
/// With more directions than this, their squared errors even each other out and need no help.
const MOST_STRETCHED: usize = 3;
/// Data that leave the members of an average in doubt are rare, yet carry most of the internal predictive
/// loss. So some data sets get a multiple of the noise, and are weighted back: (multiple, share of the sets).
pub const TILTS: [(f64, f64); 3] = [(1.0, 0.5), (3.0, 0.25), (9.0, 0.25)];

/// A chunk's random numbers, with the member of the designer and the multiple of its noise.
pub struct Sets {
    pub randomness: Randomness,
    pub member: usize,
    pub noise: f64,
    /// What undoes the stretching of each set's random numbers.
    pub weights: Vec<f64>,
}

/// A squared error grows with the variance of the noise and the square of the noise itself, so a few draws
/// in the tails would decide its mean. Those dimensions are drawn more often in their tails, and weighted back.
#[derive(Clone, Copy, PartialEq)]
enum Stretch {
    None,
    Upward,
    Outward,
}

impl Stretch {
    /// The moved uniform, and its weight.
    fn apply(self, uniform: f64) -> (f64, f64) {
        let tail = match self {
            Self::None => return (uniform, 1.0),
            Self::Upward => 1.0 - uniform,
            Self::Outward => 2.0 * uniform.min(1.0 - uniform),
        };
        // A probability nearer to 1 than this would round to it.
        let beyond = (tail * tail).max(1e-15);
        let moved = if self == Self::Upward {
            1.0 - beyond
        } else {
            0.5 + (0.5 - 0.5 * beyond).copysign(uniform - 0.5)
        };
        (moved, 2.0 * tail)
    }
}

impl MonteCarlo<'_> {
    pub(super) fn outer_draws(&self, request: Request) -> Draws<Sets> {
        let of_member = |member: &Member| {
            let probability = member.plan.probability;
            self.tilts.iter().map(move |tilt| tilt.1 * probability)
        };
        Draws::new(request, &self.problem.designer().iter().flat_map(of_member).collect::<Vec<_>>(), true)
    }

    /// How many directions of the noise are matched to the fitted model's derivatives.
    pub(super) fn leading(&self) -> usize {
        let fitted = &self.problem.fitted[0];
        let aligned =
            self.inference == Inference::Laplace && self.problem.fitted.len() == 1 && fitted.mean.exists();
        if aligned { fitted.plan.mean_parameters.min(MOST_LEADING) } else { 0 }
    }

    /// For the first dimensions: the designer's parameters, then the leading directions of the noise.
    fn stretches(&self, designer: &Member, runs: usize) -> Vec<Stretch> {
        let (plan, loss) = (&designer.plan, &self.problem.plan.loss);
        let mut stretches = vec![Stretch::None; plan.parameters.len()];
        if !loss.is_squared() {
            return stretches;
        }
        let sizes = plan.responses.iter().filter_map(|response| response.settings().next());
        let sizes = sizes.chain(plan.discrepancy.iter().map(|of| of.variance_ratio));
        for index in sizes.filter_map(|size| size.parameter()).take(MOST_STRETCHED) {
            stretches[index] = Stretch::Upward;
        }
        let is_felt = loss.compares_with_truth() && !self.is_averaged_over_posterior();
        if is_felt && self.leading() <= MOST_STRETCHED && plan.responses.iter().all(ResponsePlan::is_normal) {
            stretches.extend(vec![Stretch::Outward; self.leading().min(runs * designer.responses())]);
        }
        stretches
    }

    pub(super) fn sets(&self, chunk: &Chunk, runs: usize) -> Sets {
        let (member, noise) =
            (chunk.stratum / self.tilts.len(), self.tilts[chunk.stratum % self.tilts.len()].0);
        let (designer, shape, streams) =
            (&self.problem.designer()[member], (runs, self.leading()), chunk.streams.clone());
        let mut weights = vec![1.0; streams.len()];
        if self.inference == Inference::Nested {
            let randomness =
                Randomness::new(designer, shape, streams, |dimension, set| chunk.plain(dimension, set));
            return Sets { randomness, member, noise, weights };
        }
        let stretches = self.stretches(designer, runs);
        let draw = |dimension: usize, set| {
            stretches.get(dimension).unwrap_or(&Stretch::None).apply(chunk.sobol(dimension, set))
        };
        for dimension in (0..stretches.len()).filter(|&dimension| stretches[dimension] != Stretch::None) {
            weights.iter_mut().enumerate().for_each(|(set, weight)| *weight *= draw(dimension, set).1);
        }
        Sets {
            randomness: Randomness::new(designer, shape, streams, |dimension, set| draw(dimension, set).0),
            member,
            noise,
            weights,
        }
    }
}
