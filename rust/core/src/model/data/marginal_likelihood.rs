//! The likelihood with the random effects integrated out, which is a product over the units.
//!
//! Normal data have a closed form. Otherwise each unit's integral is by adaptive Gauss-Hermite quadrature about the
//! mode of its effects (Pinheiro and Bates, 1995), or with many effects by fixed points about that mode.

use std::borrow::Cow;
use std::sync::LazyLock;

use altdesign_base::Result;
use altdesign_base::Rows;
use altdesign_base::linalg::{dot, ln_determinant, solve_lower};
use altdesign_base::quadrature::gauss_hermite;
use altdesign_base::random::Stream;
use altdesign_base::simd::prelude::*;
use altdesign_base::special::{LN_TAU, normal_quantile};
use altdesign_base::{Jacobian, Values};

use super::data_model::DataModel;
use super::effects_posterior::EffectsPosterior;
use super::observed::Observed;
use super::weighted_sums::WeightedSums;
use crate::model::observations::observations_at;
use crate::model::setup::Setup;

/// The nodes along each effect of a unit that has one, two, three or four.
const NODES: [usize; 4] = [9, 5, 3, 3];
/// With more effects, so many pairs of opposite Sobol points.
const PAIRS: usize = 32;
pub const MOST_EFFECTS_IN_QUADRATURE: usize = NODES.len();

/// A point of a rule for a standard normal, and its weight over the normal's kernel there, as a logarithm.
#[derive(Clone)]
struct Point {
    place: Vec<f64>,
    ln_weight: f64,
}

impl DataModel<'_> {
    /// As [`Self::add_ln_likelihood`], for a member with random effects.
    pub(super) fn add_marginal(
        &self,
        draws: &Rows,
        predictors: Values,
        observed: Observed,
        sum: &mut [Lanes],
    ) -> Result<()> {
        let units = self.member.units(self.setup.design, self.setup.region);
        if self.member.has_normal_data() {
            let jacobian = self.member.loadings_of_additive_effects(self.setup)?;
            for runs in units.iter() {
                dispatch!(s => self.add_normal_unit(s, runs, &jacobian, draws, predictors, observed, sum));
            }
            return Ok(());
        }
        for runs in units.iter() {
            let integral = self.integrate(runs, draws, observed, false)?;
            for (draw, sum) in sum.as_flattened_mut().iter_mut().enumerate() {
                *sum += integral.ln_total(draw.min(draws.width() - 1));
            }
        }
        Ok(())
    }

    /// The derivatives of that log likelihood by the parameters of the mean, where it has no closed form. They are
    /// the posterior means of those given the effects (Fisher's identity).
    pub fn marginal_scores(&self, draws: &Rows, data: &Rows) -> Result<Rows> {
        let mut scores = Rows::zeros(self.member.mean_parameters, draws.width());
        for runs in self.member.units(self.setup.design, self.setup.region).iter() {
            let integral = self.integrate(runs, draws, Observed::Paired(data), true)?;
            for index in 0..scores.rows() {
                scores
                    .row_mut(index)
                    .iter_mut()
                    .enumerate()
                    .for_each(|(draw, sum)| *sum += integral.mean(index, draw));
            }
        }
        Ok(scores)
    }

    /// −½ (|L⁻¹ r|² + ln det 2πV), where V = L Lᵀ.
    #[simd]
    #[allow(clippy::too_many_arguments)]
    fn add_normal_unit<S: Simd>(
        &self,
        s: S,
        runs: &[usize],
        jacobian: &Jacobian,
        draws: &Rows,
        predictors: Values,
        observed: Observed,
        sum: &mut [Lanes],
    ) {
        let mut covariance = self.marginal_covariance(runs);
        let size = covariance.observations.len();
        let mut residuals = vec![splat(s, 0.0); size];
        let mut constant = splat(s, 0.0);
        for (vector, sum) in sum.iter_mut().enumerate() {
            if vector == 0 || self.member.unknown_settings() > 0 {
                let is_definite = covariance.factorise(s, predictors, jacobian, draws, vector);
                let of_covariance = ln_determinant(s, &covariance.factor, 0..size) + LN_TAU * size as f64;
                constant = is_definite.select(of_covariance, splat(s, f64::INFINITY));
            }
            for (residual, &observation) in residuals.iter_mut().zip(&covariance.observations) {
                *residual =
                    observed.load(s, observation, vector) - load(s, predictors.at(observation, vector));
            }
            solve_lower(s, &covariance.factor, &mut residuals);
            *sum = (load(s, sum) - (dot(s, &residuals, &residuals) + constant) * 0.5).into();
        }
    }

    /// One unit's likelihood as the sum of the weights, and `with_scores` the means of the scores.
    fn integrate(
        &self,
        runs: &[usize],
        draws: &Rows,
        observed: Observed,
        with_scores: bool,
    ) -> Result<WeightedSums> {
        self.setup.context.check()?;
        let design = self.setup.design.select(runs);
        let membership = self.member.membership(&design);
        let observations: Vec<usize> = observations_at(runs, self.responses()).collect();
        let data = observed.gather(&observations, draws.width());
        let mut posterior = EffectsPosterior::new(
            self.member,
            Setup { design: &design, ..self.setup },
            &membership,
            draws,
            &data,
        );
        let mode = posterior.mode(Rows::zeros(membership.effects, draws.width()))?;
        let mut sums =
            WeightedSums::new(if with_scores { self.member.mean_parameters } else { 0 }, draws.width());
        for Point { place, ln_weight } in rule(membership.effects).iter() {
            let normals = mode.points(|row, _| [place[row]; LANES]);
            let mut ln_weights =
                if with_scores { posterior.expand(&normals) } else { posterior.ln_density(&normals) }?;
            let volumes = mode.ln_determinant.as_flattened();
            ln_weights
                .as_flattened_mut()
                .iter_mut()
                .zip(volumes)
                .for_each(|(own, volume)| *own += ln_weight - volume);
            let [scores, _] = if with_scores { posterior.scores() } else { Default::default() };
            sums.add(&ln_weights, &scores);
        }
        Ok(sums)
    }
}

/// How many points the integral over so many effects has.
pub fn quadrature_points(effects: usize) -> usize {
    NODES.get(effects.wrapping_sub(1)).map_or(2 * PAIRS, |nodes| nodes.pow(effects as u32))
}

fn rule(effects: usize) -> Cow<'static, [Point]> {
    static PRODUCTS: LazyLock<Vec<Vec<Point>>> = LazyLock::new(|| (1..=NODES.len()).map(new_rule).collect());
    PRODUCTS.get(effects - 1).map_or_else(|| new_rule(effects).into(), |rule| rule.into())
}

fn new_rule(effects: usize) -> Vec<Point> {
    let point = |place: Vec<f64>, weight: f64| Point {
        ln_weight: weight.ln() + 0.5 * place.iter().map(|entry| entry * entry).sum::<f64>(),
        place,
    };
    let count = quadrature_points(effects);
    let Some(&order) = NODES.get(effects - 1) else {
        let of_pair = |index: usize| {
            let sign = if index.is_multiple_of(2) { 1.0 } else { -1.0 };
            let place = (0..effects).map(|row| sign * normal_quantile(Stream::new(0).sobol(index / 2, row)));
            point(place.collect(), 1.0 / count as f64)
        };
        return (0..count).map(of_pair).collect();
    };
    let nodes = gauss_hermite(order);
    let of_product = |index: usize| {
        // The index has a digit for each effect.
        let own = (0..effects).map(|row| &nodes[index / order.pow(row as u32) % order]);
        point(own.clone().map(|node| node.value).collect(), own.map(|node| node.weight).product())
    };
    (0..count).map(of_product).collect()
}
