//! Expected losses by simulation: data from the designer, the fitted posterior of each data set, its loss.

mod audit;
mod loss;
mod outer;
mod pipeline;
mod scorer;

use super::draws::{Origin, Request};
use super::sampled::{Sampler, Scorer};
use super::targets::prediction_weights;
use crate::Problem;
use crate::model::Member;
use crate::plan::{LawPlan, LossPlan, ResponsePlan};
use crate::posterior::laplace::{Effort, MOST_DIMENSIONS};
use crate::posterior::{AffineFeatures, Conjugate, Features};
use altdesign_base::random::Stream;
use altdesign_base::{Context, Result};
use altdesign_search::Precision;
use scorer::MonteCarloScorer;

/// The paper's numbers of outer and inner draws.
const NESTED_DRAWS: usize = 20_000;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Inference {
    Conjugate,
    Laplace,
    Nested,
}

pub struct MonteCarlo<'a> {
    problem: &'a Problem,
    context: &'a Context,
    inference: Inference,
    /// For each fitted member.
    features: Vec<Features>,
    /// The same as matrices, for conjugate posteriors.
    affine: Option<AffineFeatures>,
    /// The weight of each target or prediction.
    weights: Vec<f64>,
    tilts: &'static [(f64, f64)],
    /// What an estimate starts its audit from, and what a search uses throughout.
    pub effort: Effort,
}

impl<'a> MonteCarlo<'a> {
    pub fn obstacle(problem: &Problem, inference: Inference) -> Option<&'static str> {
        let loss = &problem.plan.loss;
        let of_designer = |member: &Member| match member.plan.responses[0] {
            ResponsePlan::Custom { simulate: None, .. } => {
                Some("the model that gives the data has no `simulate` function")
            }
            _ if *loss != LossPlan::PredictiveSquaredError => None,
            ResponsePlan::Custom { .. } => {
                Some("a predictive loss needs the designer's mean, which a simulator does not tell")
            }
            _ => member.plan.discrepancy.as_ref().filter(|of| of.kernel.is_treatment()).map(
                |_| "a full-treatment designer has no mean between the runs, so there is nothing to predict",
            ),
        };
        let of_fitted = |member: &Member| {
            let has =
                |wanted: fn(&LawPlan) -> bool| member.prior.blocks.iter().any(|block| wanted(&block.law));
            let flat_terms =
                member.plan.interest.iter().any(|&index| member.prior.block_of(index).law == LawPlan::Flat);
            member.likelihood_obstacle().or(match inference {
                _ if has(|law| matches!(law, LawPlan::Guess { .. })) => {
                    Some("a best guess is not a prior, so there is no posterior")
                }
                _ if problem.fitted.len() > 1 && flat_terms => {
                    Some("flat coefficients leave the members of an average without posterior probabilities")
                }
                _ if *loss == LossPlan::PredictiveSquaredError
                    && (member.plan.discrepancy.is_some() || !member.mean.exists()) =>
                {
                    Some("a predictive loss needs a fitted mean without a discrepancy")
                }
                Inference::Nested if has(|law| *law == LawPlan::Flat) => {
                    Some("flat coefficients and block effects cannot be drawn from their prior")
                }
                Inference::Laplace | Inference::Nested if member.plan.parameters.len() > MOST_DIMENSIONS => {
                    Some("the fitted model has over 64 parameters")
                }
                Inference::Conjugate => Conjugate::obstacle(member).or_else(|| {
                    let linear = member.plan.has_linear_targets()
                        && !loss.traits().relative
                        && !matches!(loss, LossPlan::Callback { .. });
                    (!linear).then_some("the loss is not a function of the posterior's mean and covariance")
                }),
                _ => None,
            })
        };
        match loss {
            LossPlan::Criterion { .. } => {
                Some("a criterion of the information matrix needs no simulated data")
            }
            LossPlan::Callback { .. } if problem.fitted.len() > 1 => {
                Some("a loss function of your own needs a single fitted model")
            }
            _ => problem
                .fitted
                .iter()
                .find_map(of_fitted)
                .or_else(|| problem.designer().iter().find_map(of_designer)),
        }
    }

    pub fn new(
        problem: &'a Problem,
        context: &'a Context,
        inference: Inference,
        inner_draws: Option<usize>,
    ) -> Result<Self> {
        let (rule, first) = (problem.prediction_rule(context)?, &problem.fitted[0]);
        let features = |member: &Member| match rule {
            Some(rule) => Features::Predictions(rule.points.clone()),
            None => Features::targets(&member.plan, problem.plan.loss.traits().relative),
        };
        let tilted = inference == Inference::Conjugate
            && problem.designer.is_none()
            && problem.fitted.len() > 1
            && rule.is_some();
        let tilted = tilted && problem.fitted.iter().all(|member| member.plan.discrepancy.is_none());
        let features: Vec<Features> = problem.fitted.iter().map(features).collect();
        let mut weights =
            rule.map_or_else(|| first.plan.weights.clone(), |rule| prediction_weights(first, &rule.weights));
        let anywhere = problem.setup(problem.region.existing(), context);
        let affine = (inference == Inference::Conjugate)
            .then(|| AffineFeatures::new(&problem.fitted, &features, anywhere, &weights));
        let affine = affine.transpose()?;
        if let Some(count) = affine.as_ref().and_then(AffineFeatures::coordinates) {
            weights = vec![1.0; count];
        }
        let tilts: &[_] = if tilted { &outer::TILTS } else { &[(1.0, 1.0)] };
        Ok(Self {
            problem,
            context,
            inference,
            features,
            affine,
            weights,
            tilts,
            effort: Effort::new(0, inner_draws),
        })
    }

    fn inner_draws(&self, effort: Effort) -> usize {
        match self.inference {
            Inference::Conjugate => 0,
            Inference::Laplace => self
                .problem
                .fitted
                .iter()
                .map(|member| effort.draws(member.sampled_parameters()))
                .max()
                .unwrap_or(0),
            Inference::Nested => effort.draws.unwrap_or(NESTED_DRAWS),
        }
    }

    /// About how many nanoseconds one data set takes.
    fn cost_at(&self, runs: usize, effort: Effort) -> f64 {
        let (inner, size) = (self.inner_draws(effort) as f64, runs as f64);
        let factorising = |member: &Member| {
            member.plan.discrepancy.as_ref().map_or(0.0, |_| size * size * (1.5 + size / 80.0))
        };
        let points =
            if self.problem.plan.loss == LossPlan::PredictiveSquaredError { self.weights.len() } else { 0 };
        let simulate = |member: &Member| {
            let curves = member.mean.cost(points, false) + 2.0 * factorising(member) * points as f64 / size;
            member.plan.probability
                * (member.mean.cost(runs, false) + factorising(member) + curves + 100.0 + 15.0 * size)
        };
        let infer = |member: &Member| {
            let per_observation = match member.plan.responses[0] {
                ResponsePlan::Continuous { cv: None, df: None, .. } => 0.2,
                ResponsePlan::Continuous { df: None, .. } => 1.2,
                _ => 6.0,
            };
            let (dimensions, weigh) =
                (member.sampled_parameters() as f64, size * per_observation + factorising(member));
            let draw = member.mean.cost(runs, false)
                + member.mean.cost(points, false)
                + weigh
                + 10.0
                + 10.0 * dimensions;
            let climb =
                4.0 * (member.mean.cost(runs, true) + 2.0 * weigh + size * dimensions) + 150.0 * dimensions;
            match self.inference {
                Inference::Conjugate => {
                    60.0 + 50.0 * self.tilts.len() as f64
                        + (size + self.weights.len() as f64) * (1.0 + 0.1 * size)
                }
                Inference::Laplace => inner * draw * effort.load + climb * effort.starts() as f64,
                Inference::Nested => {
                    500.0 + inner * (weigh + 1.0) * if per_observation < 1.0 { 0.04 } else { 0.2 }
                }
            }
        };
        self.problem.designer().iter().map(simulate).sum::<f64>()
            + self.problem.fitted.iter().map(infer).sum::<f64>()
    }
}

impl Sampler for MonteCarlo<'_> {
    fn scorer(&self, request: Request) -> Result<Box<dyn Scorer + '_>> {
        self.allot_draws()?;
        let mut pools = Vec::new();
        for (index, member) in
            self.problem.fitted.iter().enumerate().filter(|_| self.inference == Inference::Nested)
        {
            // A search pairs its cheap estimates with as small an inner sample, as the paper's search does.
            let count = self.effort.draws.unwrap_or(if request.origin == Origin::Search {
                request.draws.clamp(1000, NESTED_DRAWS)
            } else {
                NESTED_DRAWS
            });
            let rows = 3 * request.runs * member.responses()
                + 3 * self.weights.len()
                + member.plan.parameters.len()
                + 16;
            crate::problem::afford(count as f64 * rows as f64, "inner_draws")?;
            let stream = Stream::new(request.seed).named("inner").child(index);
            pools.push(member.prior.draw(count, |parameter, draw| stream.child(parameter).uniform(draw)));
        }
        Ok(Box::new(MonteCarloScorer { method: self, request, draws: self.outer_draws(request), pools }))
    }

    fn cost(&self, runs: usize) -> f64 {
        self.cost_at(runs, self.effort)
    }

    fn setup_cost(&self, runs: usize) -> f64 {
        let each = match self.inference {
            Inference::Conjugate => 15_000.0 + 2.0 * (runs as f64).powi(3),
            Inference::Laplace | Inference::Nested => 30_000.0,
        };
        // Each stratum is a chunk of its own, however few the draws.
        let chunks = self.problem.designer().len() * self.tilts.len();
        (each + 1000.0 + 1500.0 * chunks as f64) * (self.problem.fitted.len() * self.tilts.len()) as f64
    }

    fn precision(&self) -> Precision {
        Precision::Simulated
    }

    fn default_draws(&self, runs: usize) -> usize {
        match self.inference {
            Inference::Nested => NESTED_DRAWS,
            Inference::Conjugate if self.cost(runs) < 5000.0 => 65_536,
            _ => super::sampled::affordable_draws(self.cost(runs)),
        }
    }
}
