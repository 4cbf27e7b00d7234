//! Theorem 3.1 where the designer differs from the fitted model.
//!
//! For each draw of the parameters of the designer's mean, this finds the fitted parameters nearest in
//! Kullback-Leibler divergence. The settings of the designer's noise and discrepancy are averaged out first.

mod sandwich;
mod table;

use super::draws::{Average, Chunk, Draws, Losses, Request};
use super::estimate::Estimate;
use super::information::{Information, inestimable};
use super::sampled::{Sampler, Scorer};
use super::targets::Targets;
use crate::Problem;
use crate::model::{Likelihood, MeanScratch, Member, Moments, NoiseAverage};
use crate::plan::{LossPlan, ResponsePlan};
use crate::posterior::laplace::{Starts, Surface};
use altdesign_base::linalg::packed;
use altdesign_base::{Context, Result, Rows};
use altdesign_design::Design;
use altdesign_search::Precision;

/// Starts of the search for the nearest parameters, where the designer does not tell them all.
const STARTS: usize = 4;

pub struct Asymptotic<'a> {
    problem: &'a Problem,
    context: &'a Context,
    fitted: &'a Member,
    targets: Targets<'a>,
    /// For each member of the designer.
    noises: Vec<NoiseAverage>,
}

/// The designer's data near one batch of its draws: quadrature nodes for each observation, and moments.
struct Expected {
    nodes: Vec<(f64, Rows)>,
    moments: Moments,
}

impl<'a> Asymptotic<'a> {
    pub fn obstacle(problem: &Problem) -> Option<&'static str> {
        let predictive = problem.plan.loss == LossPlan::PredictiveSquaredError;
        let of_designer = |member: &Member| match member.mean.exists() {
            false => {
                Some("the theorem needs the designer's mean and covariance, which a simulator does not tell")
            }
            true if !NoiseAverage::new(member).is_finite() => {
                Some("the variance of the designer's data is infinite")
            }
            true if predictive && member.plan.discrepancy.is_some() => {
                Some("the theorem says nothing of predicting a discrepancy")
            }
            true => None,
        };
        match &problem.fitted[..] {
            _ if !problem.plan.loss.traits().asymptotic => Some("the theorem does not cover this loss"),
            [_, _, ..] => Some("the theorem needs a single fitted model"),
            [fitted] if problem.designer.is_some() && fitted.plan.discrepancy.is_some() => {
                Some("against another designer, the theorem needs a fitted model without a discrepancy")
            }
            _ => Information::obstacle(problem).or_else(|| problem.designer().iter().find_map(of_designer)),
        }
    }

    pub fn new(problem: &'a Problem, context: &'a Context) -> Result<Self> {
        let (fitted, noises) =
            (&problem.fitted[0], problem.designer().iter().map(NoiseAverage::new).collect());
        Ok(Self {
            problem,
            context,
            fitted,
            targets: Targets::new(fitted, problem.prediction_rule(context)?),
            noises,
        })
    }

    fn expected(
        &self,
        design: &Design,
        member: usize,
        draws: &Rows,
        correlations: &[f64],
    ) -> Result<Expected> {
        let (designer, noise) = (&self.problem.designer()[member], &self.noises[member]);
        let (mut means, mut moments) = (Rows::default(), Moments::default());
        designer.defined_means(
            self.problem.setup(design, self.context),
            draws,
            false,
            &mut means,
            &mut MeanScratch::default(),
        )?;
        noise.moments(&means, 1, &mut moments);
        if let Some((row, draw)) = moments.own_variance.first_undefined() {
            return Err(designer.out_of_range(
                self.problem.setup(design, self.context),
                row,
                &draws.column(draw),
            ));
        }
        let fine = self
            .fitted
            .plan
            .responses
            .iter()
            .any(|response| matches!(response, ResponsePlan::Continuous { df: Some(_), .. }));
        let rules: Vec<_> = (0..designer.responses()).map(|response| noise.rule(response, fine)).collect();
        let mut variances =
            Rows::from_fn(means.rows(), means.width(), |row, draw| moments.own_variance[(row, draw)]);
        for row in 0..means.rows() {
            let own = correlations.get(packed(row / rules.len(), row / rules.len())).unwrap_or(&0.0);
            variances
                .row_mut(row)
                .iter_mut()
                .zip(moments.loading.row(row))
                .for_each(|(sum, loading)| *sum += own * loading * loading);
        }
        let node = |node: usize| {
            let at = |row: usize, draw| {
                moments.mean[(row, draw)] + rules[row % rules.len()][node].0 * variances[(row, draw)].sqrt()
            };
            (rules[0][node].1, Rows::from_fn(means.rows(), means.width(), at))
        };
        Ok(Expected { nodes: (0..rules[0].len()).map(node).collect(), moments })
    }

    /// The nearest parameters for each draw, and for how many draws the search did not settle.
    fn nearest(
        &self,
        likelihood: &Likelihood,
        starts: &Starts,
        expected: &Expected,
        truth: &Rows,
    ) -> Result<(Rows, usize)> {
        let data: Vec<(f64, &Rows)> = expected.nodes.iter().map(|(weight, rows)| (*weight, rows)).collect();
        let (from, owners) = starts.choose(likelihood, &expected.moments.mean, truth, &[])?;
        let peaks = Surface { likelihood, data: &data, with_prior: false, free: &likelihood.parameters() }
            .climb(&owners, from, 1e-11)?;
        let each = owners.len() / truth.width();
        // A later start must be clearly better: of two that fit alike, the one that began at the truth is meant.
        let is_better = |start: usize, best: usize| {
            peaks.values[start] - 1e-6 - 1e-9 * peaks.values[start].abs() > peaks.values[best]
        };
        let best = |draw: usize| {
            (draw * each..(draw + 1) * each)
                .fold(draw * each, |best, start| if is_better(start, best) { start } else { best })
        };
        let (chosen, mut natural): (Vec<usize>, _) =
            ((0..truth.width()).map(best).collect(), Rows::default());
        self.fitted.prior.to_natural(&peaks.points.gather(&chosen), &mut natural);
        Ok((natural, chosen.iter().filter(|&&start| !peaks.settled[start]).count()))
    }

    /// For how many draws the fitted prior rules the nearest parameters out.
    fn count_ruled_out(&self, nearest: &Rows) -> usize {
        let coordinates = &self.fitted.prior.coordinates[..self.fitted.plan.mean_parameters];
        let is_ruled_out =
            |&draw: &usize| coordinates.iter().enumerate().any(|(row, of)| !of.admits(nearest[(row, draw)]));
        (0..nearest.width()).filter(is_ruled_out).count()
    }

    fn average(&self, design: &Design, draws: &Draws<(usize, Rows)>) -> Result<Average> {
        let likelihood = Likelihood::new(self.fitted, self.problem.setup(design, self.context));
        let is_compatible = |member: &Member| self.fitted.common_with(member).iter().all(Option::is_some);
        let starts = Starts::new(
            &likelihood,
            if self.problem.designer().iter().all(is_compatible) { 1 } else { STARTS },
        )?;
        let correlations: Vec<_> =
            self.noises.iter().map(|noise| noise.correlations(design, &self.problem.region)).collect();
        let make = |chunk: &Chunk| {
            let prior = &self.problem.designer()[chunk.stratum].prior;
            Ok((chunk.stratum, prior.draw(chunk.streams.len(), |index, draw| chunk.sobol(index, draw))))
        };
        let score = |(member, draws): &(usize, Rows)| -> Result<Losses> {
            let (truth, expected) = (
                self.fitted.truth(&self.problem.designer()[*member], draws),
                self.expected(design, *member, draws, &correlations[*member])?,
            );
            let (nearest, unsettled) = self.nearest(&likelihood, &starts, &expected, &truth)?;
            let sandwich = sandwich::Sandwich::new(&likelihood, &nearest, &expected, &correlations[*member])?;
            let mut losses = self.cells(&sandwich, &nearest, &truth, (*member, draws))?;
            losses.health.doubtful = unsettled;
            losses.health.undefined = self.count_ruled_out(&nearest) as f64;
            Ok(losses)
        };
        draws.average(self.context, make, score)
    }
}

impl Sampler for Asymptotic<'_> {
    fn scorer(&self, request: Request) -> Result<Box<dyn Scorer + '_>> {
        let shares: Vec<f64> = self.problem.designer().iter().map(|member| member.plan.probability).collect();
        Ok(Box::new(AsymptoticScorer {
            method: self,
            draws: Draws::new(request, &shares, self.precision() != Precision::Exact),
        }))
    }

    fn cost(&self, runs: usize) -> f64 {
        let size = self.fitted.plan.mean_parameters as f64;
        (6.0 + 2.0 * size) * self.fitted.mean.cost(runs, true)
            + runs as f64 * (150.0 + 3.0 * size * size)
            + 1500.0
    }

    fn precision(&self) -> Precision {
        let is_random = |member: &Member| {
            (0..member.plan.mean_parameters).any(|index| member.prior.block_of(index).law.is_proper())
        };
        if self.problem.designer().iter().any(is_random) {
            Precision::Averaged { draws: 64 }
        } else {
            Precision::Exact
        }
    }
}

struct AsymptoticScorer<'a> {
    method: &'a Asymptotic<'a>,
    draws: Draws<(usize, Rows)>,
}

impl Scorer for AsymptoticScorer<'_> {
    fn replicates(&self, design: &Design) -> Result<Vec<f64>> {
        Ok(self.method.average(design, &self.draws)?.replicates)
    }

    fn estimate(&self, design: &Design) -> Result<Estimate> {
        let (Asymptotic { problem, context, fitted, .. }, average) =
            (self.method, self.method.average(design, &self.draws)?);
        let mut estimate =
            Estimate::from_average(&average, &table::SPLIT, problem.plan.loss.traits().logarithmic);
        if estimate.value().is_infinite() {
            let unreached = || {
                "for some draws the nearest fitted parameters are not unique, or lie at infinity".to_owned()
            };
            estimate.note =
                Some(inestimable(fitted, problem.setup(design, context), false)?.unwrap_or_else(unreached));
        } else if average.health.doubtful > 0 {
            estimate.warnings.push(format!(
                "for {} of {} draws the fitted parameters nearest to the designer were not found: they may lie at \
                 infinity, where Theorem 3.1 does not hold. Use a method that simulates",
                average.health.doubtful, average.draws
            ));
        }
        if average.health.undefined > 0.05 * average.draws as f64 {
            estimate.warnings.push(format!(
                "for {:.0}% of the draws the fitted parameters nearest to the designer lie outside the fitted prior, \
                 where Theorem 3.1 does not hold. Use a method that simulates, or widen that prior",
                100.0 * average.health.undefined / average.draws as f64
            ));
        }
        Ok(estimate)
    }

    fn draws(&self) -> usize {
        self.draws.count()
    }
}
