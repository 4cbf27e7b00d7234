//! Losses of the information matrix, averaged over the prior: D, A and I for any model, the internal
//! column of the paper's Table 2, and a linearised Bayesian loss that guides the search.

mod batch;
mod factor;
mod measure;
mod support;
#[cfg(test)]
mod tests;
mod walker;

pub use support::inestimable;

use super::draws::{Average, Draws, Losses, Request};
use super::estimate::Estimate;
use super::sampled::{Sampler, Scorer};
use super::targets::Targets;
use crate::Problem;
use crate::model::{Linearised, Member, NoiseAverage};
use crate::plan::{Criterion, Kernel, LossPlan};
use altdesign_base::{Context, Result, Rows};
use altdesign_design::Design;
use altdesign_search::{Precision, Walker};
use batch::Batch;
use factor::Factor;

#[derive(Clone, Copy, PartialEq)]
pub enum Purpose {
    /// The criterion of the Fisher information, with every parameter drawn from its prior.
    Criterion,
    /// Theorem 3.1 where the data come from the fitted model. The settings of the noise are at their means.
    Asymptotic,
    /// As `Asymptotic`, with the prior's precision added, and with the bias and variance that the designer
    /// brings to a linear approximation of the estimate.
    Guide,
}

pub struct Information<'a> {
    problem: &'a Problem,
    context: &'a Context,
    purpose: Purpose,
    strata: Vec<Stratum<'a>>,
}

/// A fitted member, with the member of the designer whose prior it is averaged over.
struct Stratum<'a> {
    fitted: &'a Member,
    designer: &'a Member,
    /// The parameters of the mean, with those of interest last.
    order: Vec<usize>,
    first_of_interest: usize,
    factor: Factor,
    targets: Targets<'a>,
    /// The designer's noise and the fitted model's, where the loss feels the difference.
    mismatch: Option<[NoiseAverage; 2]>,
}

impl<'a> Information<'a> {
    pub fn obstacle(problem: &Problem) -> Option<&'static str> {
        if let LossPlan::Criterion {
            name: Criterion::DE | Criterion::AE | Criterion::DP | Criterion::AP,
            ..
        } = problem.plan.loss
        {
            return Some("this criterion is defined for a linear model with constant normal noise only");
        }
        let of_member = |member: &Member| match member.mean.exists() {
            true => member.likelihood_obstacle(),
            false => Some("a model made of a log likelihood has no Fisher information in closed form"),
        };
        problem.fitted.iter().find_map(of_member)
    }

    /// Whether any draw differs from another.
    pub fn is_random(problem: &Problem, purpose: Purpose) -> bool {
        let drawn = |member: &Member| {
            if purpose == Purpose::Criterion { usize::MAX } else { member.plan.mean_parameters }
        };
        problem.fitted.iter().chain(problem.designer()).any(|member| {
            member
                .prior
                .blocks
                .iter()
                .any(|block| block.law.is_proper() && block.parameters[0] < drawn(member))
        })
    }

    pub fn new(problem: &'a Problem, context: &'a Context, purpose: Purpose) -> Result<Self> {
        let mut strata = Vec::new();
        for fitted in &problem.fitted {
            for designer in problem.designer.as_deref().unwrap_or(std::slice::from_ref(fitted)) {
                let (count, interest) = (fitted.plan.mean_parameters, &fitted.plan.interest);
                let order =
                    (0..count).filter(|index| !interest.contains(index)).chain(interest.iter().copied());
                let (common, generator) =
                    (fitted.common_with(designer), problem.plan.loss.traits().compares_with_truth);
                let compatible =
                    interest.iter().all(|&index| common[index].is_some()) && designer.mean.exists();
                let felt = purpose == Purpose::Guide && problem.designer.is_some() && generator && compatible;
                let mismatch = felt.then(|| [designer, fitted].map(NoiseAverage::new));
                strata.push(Stratum {
                    fitted,
                    designer,
                    order: order.collect(),
                    first_of_interest: count - interest.len(),
                    factor: Factor {
                        size: count,
                        logarithms: purpose != Purpose::Guide
                            && problem.has_extreme_weights(fitted, context)?,
                    },
                    targets: Targets::new(fitted, problem.prediction_rule(context)?),
                    mismatch: mismatch.filter(|both| {
                        both.iter().all(NoiseAverage::is_finite) && fitted.plan.discrepancy.is_none()
                    }),
                });
            }
        }
        Ok(Self { problem, context, purpose, strata })
    }
}

impl Sampler for Information<'_> {
    fn scorer(&self, request: Request) -> Result<Box<dyn Scorer + '_>> {
        let share = |stratum: &Stratum| {
            stratum.fitted.plan.probability
                * self.problem.designer.as_ref().map_or(1.0, |_| stratum.designer.plan.probability)
        };
        let shares: Vec<f64> = self.strata.iter().map(share).collect();
        let draws = Draws::new(request, &shares, Self::is_random(self.problem, self.purpose));
        Ok(Box::new(InformationScorer { information: self, draws }))
    }

    fn cost(&self, runs: usize) -> f64 {
        let cost = |stratum: &Stratum| {
            let (size, observations) =
                (stratum.factor.size as f64, (runs * stratum.fitted.responses()) as f64);
            let update =
                (4.0 + 2.0 * size + 0.4 * size * size) * if stratum.factor.logarithms { 4.0 } else { 1.0 };
            let mismatch = stratum.mismatch.as_ref().map_or(0.0, |_| {
                stratum.designer.mean.cost(runs, false)
                    + observations * (0.1 * observations * size + 0.3 * size * size)
            });
            stratum.fitted.mean.cost(runs, true) + observations * update + mismatch
        };
        self.strata.iter().map(cost).sum::<f64>() / self.strata.len() as f64
    }

    fn precision(&self) -> Precision {
        if Self::is_random(self.problem, self.purpose) {
            Precision::Averaged { draws: 128 }
        } else {
            Precision::Exact
        }
    }
}

struct InformationScorer<'a> {
    information: &'a Information<'a>,
    draws: Draws<Batch>,
}

impl InformationScorer<'_> {
    fn average(&self, design: &Design, detailed: bool) -> Result<Average> {
        let information = self.information;
        let correlations: Vec<_> = information
            .strata
            .iter()
            .map(|stratum| stratum.correlations(design, information.problem))
            .collect();
        let runs: Vec<usize> = (0..design.runs()).collect();
        let score = |batch: &Batch| {
            let (mut atoms, mut scratch) = (Rows::default(), <[Linearised; 2]>::default());
            information.atoms(batch, design, &mut atoms, &mut scratch)?;
            let sums = information.accumulate(batch, &atoms, &runs, &correlations[batch.stratum]);
            let mut losses = Losses::default();
            information.measure(batch, &sums, None, detailed, &mut losses);
            Ok(losses)
        };
        self.draws.average(information.context, |chunk| information.batch(chunk), score)
    }
}

impl Scorer for InformationScorer<'_> {
    fn replicates(&self, design: &Design) -> Result<Vec<f64>> {
        Ok(self.average(design, false)?.replicates)
    }

    fn estimate(&self, design: &Design) -> Result<Estimate> {
        let Information { problem, context, purpose, .. } = *self.information;
        let mut estimate =
            Estimate::from_average(&self.average(design, true)?, &[], problem.plan.loss.traits().logarithmic);
        if purpose == Purpose::Asymptotic {
            let split = [("precision", estimate.value()), ("bias", 0.0), ("variance_mismatch", 0.0)];
            split.into_iter().for_each(|(name, value)| estimate.report(name, value));
        }
        if estimate.value().is_infinite() {
            let reasons = problem
                .fitted
                .iter()
                .map(|member| inestimable(member, problem.setup(design, context), false));
            estimate.note = reasons.collect::<Result<Vec<_>>>()?.into_iter().flatten().next();
        }
        Ok(estimate)
    }

    fn draws(&self) -> usize {
        self.draws.count()
    }

    fn has_walker(&self) -> bool {
        // These tie each run's share of the information to the other runs.
        let entangled = |stratum: &Stratum| {
            stratum.fitted.plan.discrepancy.is_some() || stratum.kernel().is_some_and(Kernel::is_treatment)
        };
        !self.information.strata.iter().any(entangled)
    }

    fn walker(&self, design: &Design) -> Result<Option<Box<dyn Walker + '_>>> {
        let batches = self
            .draws
            .map(|chunk| self.information.batch(chunk), |batch, weight| Ok((batch.clone(), weight)))?;
        Ok(Some(Box::new(walker::InformationWalker::new(self.information, batches, design)?)))
    }
}

impl Stratum<'_> {
    /// The kernel of a discrepancy that the loss feels.
    fn kernel(&self) -> Option<Kernel> {
        self.mismatch.as_ref().and_then(|[designer, _]| designer.kernel())
    }

    /// The designer's average correlation for each pair of runs, packed; empty if there is none.
    fn correlations(&self, design: &Design, problem: &Problem) -> Vec<f64> {
        self.mismatch
            .as_ref()
            .map_or(Vec::new(), |[designer, _]| designer.correlations(design, &problem.region))
    }
}
