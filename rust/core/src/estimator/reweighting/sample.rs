//! A sample of the prior at one design, the data that it gives, and their posteriors.

use crate::model::{DataModel, Support, TargetScratch, Targets};
use crate::posterior::normalise;
use altdesign_base::linalg::{multiply, summed_products};
use altdesign_base::random::Stream;
use altdesign_base::simd::prelude::*;
use altdesign_base::special::{binomial_quantile, poisson_quantile};
use altdesign_base::{Result, Rows};
use nalgebra::DMatrix;
use std::ops::Range;

/// A natural parameter is infinite where a count is certain. At this size it is just as certain, and can be
/// multiplied.
const CERTAIN: f64 = 1e4;
/// An estimate of a posterior variance is raised by at most this factor for the few draws that it rests on.
const GREATEST_CORRECTION: f64 = 2.0;

/// The draws, which no design changes.
pub struct Prior {
    pub stream: Stream,
    pub draws: Rows,
    /// A row of ones, and then for a squared error a row for each target: less its mean, times the root of
    /// its weight.
    pub features: Rows,
    /// The sum of the squares of the targets' rows.
    squares: Rows,
}

pub struct Sample<'a> {
    pub prior: &'a Prior,
    pub model: DataModel<'a>,
    pub predictors: Rows,
    /// A row for each observation with its natural parameter, and a last row with the log probability of no
    /// counts.
    pub terms: Rows,
    pub means: Rows,
    /// The derivative of each mean by its predictor.
    pub derivatives: Rows,
}

/// Of a few data sets, a row each.
pub struct Posteriors {
    /// With a last column of ones.
    pub counts: DMatrix<f64>,
    pub weights: Rows,
    /// Of each row of the features.
    pub means: DMatrix<f64>,
    /// The posterior variance of the targets, or else the entropy less the prior's.
    pub losses: Vec<f64>,
    /// Σ w², the reciprocal of the effective size.
    pub concentrations: Vec<f64>,
}

impl Prior {
    /// `count` must fill whole vectors. There are `targets` for a squared error.
    pub fn new(model: &DataModel, targets: Option<&Targets>, stream: Stream, count: usize) -> Result<Self> {
        let draws = model.member.belief.draw(count, |parameter, draw| stream.sobol(draw, parameter));
        let mut values = Rows::zeros(0, count);
        let mut scales = Vec::new();
        if let Some(targets) = targets {
            targets.values(&draws, &mut values, &mut TargetScratch::default(), model.setup.context)?;
            scales = targets.weights.iter().map(|weight| weight.sqrt()).collect();
        }
        let centres: Vec<f64> =
            (0..scales.len()).map(|row| values.row(row).iter().sum::<f64>() / count as f64).collect();
        let features = Rows::from_fn(1 + scales.len(), count, |row, draw| match row.checked_sub(1) {
            Some(target) => (values[(target, draw)] - centres[target]) * scales[target],
            None => 1.0,
        });
        let squares = Rows::from_fn(1, count, |_, draw| {
            (1..features.rows()).map(|row| features[(row, draw)].powi(2)).sum()
        });
        Ok(Self { stream, draws, features, squares })
    }

    pub fn has_targets(&self) -> bool {
        self.features.rows() > 1
    }
}

impl<'a> Sample<'a> {
    pub fn new(prior: &'a Prior, model: DataModel<'a>) -> Result<Self> {
        let predictors = model.member.defined_values(model.setup, &prior.draws)?;
        let blank = |rows| Rows::zeros(rows, prior.draws.width());
        let observations = model.observations();
        let mut sample = Self {
            prior,
            model,
            predictors,
            terms: blank(observations + 1),
            means: blank(observations),
            derivatives: blank(observations),
        };
        dispatch!(s => sample.fill(s));
        match sample.means.first_undefined() {
            Some((observation, draw)) => Err(sample.model.member.out_of_range(
                sample.model.setup,
                observation,
                &prior.draws.column(draw),
            )),
            None => Ok(sample),
        }
    }

    /// The most that an observation can count; infinite for a Poisson one.
    pub fn most(&self, observation: usize) -> f64 {
        match self.model.member.families()[observation % self.model.responses()].support() {
            Support::Counts { most } => most,
            Support::Real | Support::Positive => unreachable!("the method was selected"),
        }
    }

    #[simd]
    fn fill<S: Simd>(&mut self, s: S) {
        let observations = self.model.observations();
        for observation in 0..observations {
            let most = self.most(observation);
            for vector in 0..self.terms.vectors() {
                let family =
                    self.model.family(s, observation % self.model.responses(), &self.prior.draws, vector);
                let predictor = self.predictors.load(s, observation, vector);
                let moments = family.moments(predictor);
                let natural = family.natural_parameter(predictor).expect("the method was selected");
                let natural = natural.max(-CERTAIN).min(CERTAIN);
                let of_none = if most.is_finite() { math::softplus(natural) * most } else { moments.mean };
                self.terms.store(observation, vector, natural);
                self.terms.store(observations, vector, self.terms.load(s, observations, vector) - of_none);
                self.means.store(observation, vector, moments.mean);
                self.derivatives.store(observation, vector, moments.derivative);
            }
        }
    }

    /// Of the data sets with these numbers. Each takes the next draw, and the further dimensions of its Sobol
    /// point.
    pub fn posteriors(&self, sets: Range<usize>) -> Posteriors {
        let Prior { stream, draws, features, .. } = self.prior;
        let observations = self.model.observations();
        let counts = DMatrix::from_fn(sets.len(), observations + 1, |row, observation| {
            if observation == observations {
                return 1.0;
            }
            let set = sets.start + row;
            let mean = self.means[(observation, set % draws.width())];
            let uniform = stream.sobol(set, draws.rows() + observation);
            match self.most(observation) {
                f64::INFINITY => poisson_quantile(mean, uniform),
                1.0 => f64::from(uniform > 1.0 - mean),
                most => binomial_quantile(most, mean / most, uniform),
            }
        });
        let mut posteriors = Posteriors {
            weights: multiply(&counts, &self.terms),
            means: DMatrix::zeros(sets.len(), features.rows()),
            counts,
            losses: Vec::new(),
            concentrations: Vec::new(),
        };
        dispatch!(s => self.summarise(s, &mut posteriors));
        posteriors
    }

    /// Turns log likelihoods into weights. The truth is among the draws, which makes a posterior too narrow
    /// by about Σ w² of its variance, which the losses make up for. It also hides some of the gain. Either
    /// way they err on the high side, so a search is not drawn to where the sample is thin.
    #[simd]
    fn summarise<S: Simd>(&self, s: S, posteriors: &mut Posteriors) {
        let Prior { features, squares, .. } = self.prior;
        let count = features.width() as f64;
        let mut ln_likelihoods = Rows::zeros(1, features.width());
        for set in 0..posteriors.weights.rows() {
            let weights = posteriors.weights.lanes_mut(set);
            ln_likelihoods.lanes_mut(0).copy_from_slice(weights);
            let totals = normalise(weights);
            let concentration = totals.effective_size.recip();
            let averaged = if self.prior.has_targets() { squares } else { &ln_likelihoods };
            let mut mean = splat(s, 0.0);
            for (weight, value) in weights.iter().zip(averaged.lanes(0)) {
                mean = load(s, weight).mul_add(load(s, value), mean);
            }
            posteriors.concentrations.push(concentration);
            posteriors.losses.push(match self.prior.has_targets() {
                true => mean.reduce_sum(),
                false => totals.ln_sum - count.ln() - mean.reduce_sum(),
            });
        }
        if self.prior.has_targets() {
            let mut means = Vec::new();
            summed_products(s, &posteriors.weights, features, &mut means);
            posteriors.means = DMatrix::from_row_slice(posteriors.weights.rows(), features.rows(), &means);
            for (set, loss) in posteriors.losses.iter_mut().enumerate() {
                let variance = *loss - posteriors.means.view_range(set, 1..).norm_squared();
                *loss = variance / (1.0 - posteriors.concentrations[set]).max(GREATEST_CORRECTION.recip());
            }
        }
    }
}
