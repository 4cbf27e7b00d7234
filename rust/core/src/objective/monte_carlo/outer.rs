//! The random numbers of the simulated data sets, placed so that their average has little noise.

use super::{Inference, MonteCarlo};
use crate::model::{Member, Randomness, Scale};
use crate::objective::draws::{Chunk, Draws, Origin, Request};
use crate::plan::ResponsePlan;
use altdesign_base::Result;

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
    /// The probability of each stratum: each member of the designer with each tilt.
    fn shares(&self) -> Vec<f64> {
        let of_member = |member: &Member| {
            let probability = member.plan.probability;
            self.tilts.iter().map(move |tilt| tilt.1 * probability)
        };
        self.problem.designer().iter().flat_map(of_member).collect()
    }

    pub(super) fn outer_draws(&self, request: Request) -> Draws<Sets> {
        let shares = self.shares();
        Draws::allotted(
            request,
            &shares,
            self.problem.allotment.get().filter(|_| self.tilts.len() > 1).unwrap_or(&shares),
            true,
        )
    }

    /// A few of the tilted strata carry most of the noise. This finds them once, at a spread-out design, and
    /// gives them most of the draws (Neyman's allocation).
    pub(super) fn allot_draws(&self) -> Result<()> {
        if self.tilts.len() == 1 || self.problem.allotment.get().is_some() {
            return Ok(());
        }
        let (shares, Ok(design)) = (self.shares(), self.problem.region.space_filling(0)) else {
            return Ok(());
        };
        let request =
            Request { seed: 0, draws: 8192, runs: design.runs(), reused: false, origin: Origin::User };
        let score = self.pipeline(&design, (self.effort, &[]), false)?;
        let make = |chunk: &Chunk| Ok((chunk.stratum, self.sets(chunk, design.runs())));
        let mut squares = vec![0.0; shares.len()];
        for (stratum, sum) in Draws::new(request, &shares, true).map(make, |made, weight| {
            Ok((made.0, weight * score(&made.1)?.values.iter().map(|loss| loss * loss).sum::<f64>()))
        })? {
            squares[stratum] += sum;
        }
        let sizes: Vec<f64> =
            squares.iter().zip(&shares).map(|(squares, share)| (squares * share).sqrt()).collect();
        let total: f64 = sizes.iter().sum();
        // A quarter stays in proportion, for designs at which other strata matter.
        let part = |(size, &share): (&f64, &f64)| {
            if total.is_normal() { 0.75 * size / total + 0.25 * share } else { share }
        };
        self.problem.allotment.get_or_init(|| sizes.iter().zip(&shares).map(part).collect());
        Ok(())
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
        if !loss.traits().squared {
            return stretches;
        }
        let sizes = plan.responses.iter().filter_map(|response| response.settings().next());
        let sizes = sizes.chain(plan.discrepancy.iter().map(|of| of.variance_ratio));
        // So does the error of a parameter whose prior spans orders of magnitude.
        let fitted = &self.problem.fitted[0];
        let is_plain = fitted.plan.targets.is_none() && !loss.traits().relative && !loss.traits().predictive;
        let common = fitted.common_with(designer);
        let skewed = fitted.plan.interest.iter().filter_map(|&index| common[index]).filter(|&index| {
            let coordinate = &designer.prior.coordinates[index];
            is_plain && coordinate.scale == Scale::Log && coordinate.spread > 0.5
        });
        for index in sizes.filter_map(|size| size.parameter()).chain(skewed).take(MOST_STRETCHED) {
            stretches[index] = Stretch::Upward;
        }
        let is_felt = loss.traits().compares_with_truth && !self.is_averaged_over_posterior();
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
