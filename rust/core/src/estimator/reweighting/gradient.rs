//! The gradient, from what the loss would be with one count more or less.
//!
//! For a binomial count y of k with the mean μ,
//!
//! d E f(y) / dμ = E [(k − y) (f(y + 1) − f(y)) + y (f(y) − f(y − 1))] / k,
//!
//! and a Poisson count has only the first difference. A posterior for y ± 1 is that for y times e^(±a), where
//! a is the natural parameter. The posterior's own move adds nothing, since the loss is least at its mean or
//! its density.

use super::sample::{Posteriors, Sample};
use crate::model::{COARSE_NUDGE, Setup};
use altdesign_base::linalg::{multiply, summed_products};
use altdesign_base::simd::prelude::*;
use altdesign_base::{Result, Rows};
use nalgebra::DMatrix;

/// A count less likely than e⁻³⁰⁰ matters to nothing, and its factor would overflow.
const LARGEST_EXPONENT: f64 = 300.0;

/// The loss's derivative by each observation's mean at each draw, summed over some data sets.
pub struct ByMeans<'a> {
    sample: &'a Sample<'a>,
    /// For each observation and feature in turn: the feature times eᵃ, and then times e⁻ᵃ.
    tilted: Rows,
    /// For each observation and feature: what multiplies the feature. A last row has the sum of the weights.
    sums: Rows,
}

impl<'a> ByMeans<'a> {
    pub fn new(sample: &'a Sample<'a>) -> Self {
        let pairs = sample.model.observations() * sample.prior.features.rows();
        let blank = |rows| Rows::zeros(rows, sample.terms.width());
        let mut by_means = Self { sample, tilted: blank(2 * pairs), sums: blank(pairs + 1) };
        dispatch!(s => by_means.tilt(s));
        by_means
    }

    #[simd]
    fn tilt<S: Simd>(&mut self, s: S) {
        let features = &self.sample.prior.features;
        for observation in 0..self.sample.model.observations() {
            for vector in 0..features.vectors() {
                let natural = self.sample.terms.load(s, observation, vector);
                let up = math::exp(natural.max(-LARGEST_EXPONENT).min(LARGEST_EXPONENT));
                let down = up.recip();
                for feature in 0..features.rows() {
                    let row = 2 * (observation * features.rows() + feature);
                    self.tilted.store(row, vector, up * features.load(s, feature, vector));
                    self.tilted.store(row + 1, vector, down * features.load(s, feature, vector));
                }
            }
        }
    }

    #[simd]
    pub fn add<S: Simd>(&mut self, s: S, posteriors: &Posteriors) {
        let features = self.sample.prior.features.rows();
        let mut tilted_means = Vec::new();
        summed_products(s, &posteriors.weights, &self.tilted, &mut tilted_means);
        // The differences are linear in the features of the truth, which is averaged over the posterior.
        let mut differences = DMatrix::from_element(self.sums.rows(), posteriors.weights.rows(), 0.0);
        for (set, of_set) in tilted_means.chunks(self.tilted.rows()).enumerate() {
            let mut column = differences.column_mut(set);
            column[self.sums.rows() - 1] = 1.0;
            for (observation, own) in of_set.chunks(2 * features).enumerate() {
                let share_down = posteriors.counts[(set, observation)] / self.sample.most(observation);
                let first = observation * features;
                for (side, share) in [1.0 - share_down, -share_down].into_iter().enumerate() {
                    if share == 0.0 {
                        continue;
                    }
                    if features == 1 {
                        column[first] += share * own[side].ln();
                    }
                    for feature in 1..features {
                        let old = posteriors.means[(set, feature)];
                        let new = own[2 * feature + side] / own[side];
                        column[first] += share * (new * new - old * old);
                        column[first + feature] -= 2.0 * share * (new - old);
                    }
                }
            }
        }
        let added = multiply(&differences, &posteriors.weights);
        for row in 0..added.rows() {
            for (sum, added) in self.sums.lanes_mut(row).iter_mut().zip(added.lanes(row)) {
                *sum = (load(s, sum) + load(s, added)).into();
            }
        }
    }

    /// As a search takes them.
    pub fn into_slopes(mut self) -> Result<Vec<f64>> {
        let Sample { model, prior, .. } = self.sample;
        let Setup { design, region, .. } = model.setup;
        dispatch!(s => self.turn_into_by_predictors(s));
        let mut slopes = vec![0.0; design.values().len()];
        for factor in region.fine_factors() {
            let nudged = region.nudged(design, factor, COARSE_NUDGE);
            let moved =
                model.member.defined_values(Setup { design: &nudged.design, ..model.setup }, &prior.draws)?;
            for observation in 0..model.observations() {
                let run = observation / model.responses();
                let change = dispatch!(s => self.first_order_change(s, &moved, observation));
                slopes[run * design.columns() + factor] += change * nudged.reciprocals[run];
            }
        }
        Ok(slopes)
    }

    /// Leaves the derivative by each observation's predictor in its first row of the sums.
    #[simd]
    fn turn_into_by_predictors<S: Simd>(&mut self, s: S) {
        let Sample { prior, terms, derivatives, .. } = self.sample;
        let features = prior.features.rows();
        for observation in 0..derivatives.rows() {
            for vector in 0..terms.vectors() {
                // −ln p(y | θ) is part of a logarithmic loss, and falls by a with each count.
                let mut sum = match prior.has_targets() {
                    true => splat(s, 0.0),
                    false => {
                        -terms.load(s, observation, vector) * self.sums.load(s, self.sums.rows() - 1, vector)
                    }
                };
                for feature in 0..features {
                    let own = self.sums.load(s, observation * features + feature, vector);
                    sum = own.mul_add(prior.features.load(s, feature, vector), sum);
                }
                self.sums.store(
                    observation * features,
                    vector,
                    sum * derivatives.load(s, observation, vector),
                );
            }
        }
    }

    #[simd]
    fn first_order_change<S: Simd>(&self, s: S, moved: &Rows, observation: usize) -> f64 {
        let by_predictors = self.sums.lanes(observation * self.sample.prior.features.rows());
        let pairs = moved.lanes(observation).iter().zip(self.sample.predictors.lanes(observation));
        let mut sum = splat(s, 0.0);
        for (by, (there, here)) in by_predictors.iter().zip(pairs) {
            sum = load(s, by).mul_add(load(s, there) - load(s, here), sum);
        }
        sum.reduce_sum()
    }
}
