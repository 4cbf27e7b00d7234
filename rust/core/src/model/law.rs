//! Prior laws of one parameter. A new law needs a variant in the plan and an arm in each method here.

use crate::plan::LawPlan;
use altdesign_base::simd::prelude::*;
use altdesign_base::special::{self, LN_TAU, ln_gamma};

/// The scale on which a parameter's posterior is approximated.
///
/// A uniform law keeps its natural scale: mapping it to the whole line would bend the posterior's ridge.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Scale {
    Natural,
    Log,
    Logit,
}

impl Scale {
    pub fn working(self, natural: f64) -> f64 {
        match self {
            Self::Natural => natural,
            Self::Log => natural.ln(),
            Self::Logit => (natural / (1.0 - natural)).ln(),
        }
    }

    #[inline(always)]
    pub fn natural<S: Simd>(self, working: Vector<S>) -> Vector<S> {
        match self {
            Self::Natural => working,
            Self::Log => math::exp(working),
            Self::Logit => math::expit(working),
        }
    }

    /// The derivative of the natural value by the working one.
    #[inline(always)]
    pub fn slope<S: Simd>(self, natural: Vector<S>) -> Vector<S> {
        match self {
            Self::Natural => splat(natural.simd, 1.0),
            Self::Log => natural,
            Self::Logit => natural - natural * natural,
        }
    }

    #[inline(always)]
    pub fn ln_slope<S: Simd>(self, working: Vector<S>) -> Vector<S> {
        match self {
            Self::Natural => splat(working.simd, 0.0),
            Self::Log => working,
            Self::Logit => working - math::softplus(working) * 2.0,
        }
    }
}

/// The methods that follow are for laws of one parameter. `Joint` has a module of its own.
impl LawPlan {
    pub fn is_proper(&self) -> bool {
        !matches!(self, Self::Flat | Self::Guess { .. })
    }

    pub fn quantile(&self, probability: f64) -> f64 {
        let normal = || special::normal_quantile(probability);
        match *self {
            Self::Flat | Self::Joint { .. } => 0.0,
            Self::Guess { value } => value,
            Self::Uniform { low, high } => low + (high - low) * probability,
            Self::LogUniform { low, high } => low * (high / low).powf(probability),
            Self::Normal { mean, sd } => mean + sd * normal(),
            Self::LogNormal { median, sigma } => median * (sigma * normal()).exp(),
            Self::Gamma { shape, scale } => scale * special::gamma_quantile(shape, probability),
            Self::InverseGamma { shape, scale } => scale / special::gamma_quantile(shape, 1.0 - probability),
            Self::Beta { a, b } => 1.0 / (1.0 + (-special::beta_quantile_logit(a, b, probability)).exp()),
            Self::HalfNormal { sd } => -sd * special::normal_quantile(0.5 - 0.5 * probability),
            Self::Tabulated { reach, ref quantiles, .. } => {
                let last = (quantiles.len() - 1) as f64;
                let place = ((normal() / reach + 1.0) * 0.5 * last).clamp(0.0, last);
                let below = (place as usize).min(quantiles.len() - 2);
                quantiles[below] + (quantiles[below + 1] - quantiles[below]) * (place - below as f64)
            }
        }
    }

    pub fn support(&self) -> (f64, f64) {
        match *self {
            Self::Flat | Self::Guess { .. } | Self::Normal { .. } | Self::Joint { .. } => {
                (f64::NEG_INFINITY, f64::INFINITY)
            }
            Self::Uniform { low, high } | Self::LogUniform { low, high } => (low, high),
            Self::LogNormal { .. }
            | Self::Gamma { .. }
            | Self::InverseGamma { .. }
            | Self::HalfNormal { .. } => (0.0, f64::INFINITY),
            Self::Beta { .. } => (0.0, 1.0),
            Self::Tabulated { low, high, .. } => (low, high),
        }
    }

    /// A law whose density has ln x in it cannot be on the natural scale: see `ln_shape`.
    pub(super) fn scale(&self) -> Scale {
        match *self {
            Self::Gamma { shape, .. } if shape != 1.0 => Scale::Log,
            Self::LogUniform { .. } | Self::LogNormal { .. } | Self::InverseGamma { .. } => Scale::Log,
            Self::Tabulated { low: 0.0, high: f64::INFINITY, ref quantiles, .. } if quantiles[0] > 0.0 => {
                Scale::Log
            }
            Self::Beta { .. } => Scale::Logit,
            Self::Flat | Self::Guess { .. } | Self::Joint { .. } | Self::Tabulated { .. } => Scale::Natural,
            Self::Uniform { .. } | Self::Normal { .. } | Self::HalfNormal { .. } | Self::Gamma { .. } => {
                Scale::Natural
            }
        }
    }

    /// The part of the log density that does not depend on the value.
    pub(super) fn ln_constant(&self) -> f64 {
        match *self {
            Self::Flat | Self::Guess { .. } | Self::Tabulated { .. } | Self::Joint { .. } => 0.0,
            Self::Uniform { low, high } => -(high - low).ln(),
            Self::LogUniform { low, high } => -(high / low).ln().ln(),
            Self::Normal { sd, .. } | Self::LogNormal { sigma: sd, .. } => -sd.ln() - 0.5 * LN_TAU,
            Self::Gamma { shape, scale } => -ln_gamma(shape) - shape * scale.ln(),
            Self::InverseGamma { shape, scale } => shape * scale.ln() - ln_gamma(shape),
            Self::Beta { a, b } => -special::ln_beta(a, b),
            Self::HalfNormal { sd } => (2.0 / sd).ln() - 0.5 * LN_TAU,
        }
    }

    /// The rest of the log density of the natural value `x`, within the support.
    #[simd]
    pub(super) fn ln_shape<S: Simd>(&self, x: Vector<S>, working: Vector<S>, on: Scale) -> Vector<S> {
        let ln_x = match on {
            Scale::Logit => -math::softplus(-working),
            _ => working,
        };
        match *self {
            Self::Flat | Self::Guess { .. } | Self::Uniform { .. } | Self::Joint { .. } => splat(x.simd, 0.0),
            Self::LogUniform { .. } => -ln_x,
            Self::Normal { mean, sd } => (x - mean) * (x - mean) * (-0.5 / (sd * sd)),
            Self::LogNormal { median, sigma } => {
                let offset = ln_x - median.ln();
                offset * offset * (-0.5 / (sigma * sigma)) - ln_x
            }
            Self::Gamma { shape, scale } => ln_x * (shape - 1.0) - x * scale.recip(),
            Self::InverseGamma { shape, scale } => ln_x * (-shape - 1.0) - x.recip() * scale,
            Self::Beta { a, b } => ln_x * (a - 1.0) + (ln_x - working) * (b - 1.0),
            Self::HalfNormal { sd } => x * x * (-0.5 / (sd * sd)),
            Self::Tabulated { ref quantiles, ref log_densities, .. } => {
                math::each(x, |x| tabulated_ln_density(quantiles, log_densities, x))
            }
        }
    }
}

/// A line between neighbours. Data can pull a posterior past the table's ends, where a parabola carries on.
fn tabulated_ln_density(quantiles: &[f64], log_densities: &[f64], x: f64) -> f64 {
    let (last, stride) = (quantiles.len() - 1, quantiles.len() / 16);
    let slope = |from: usize, to: usize| {
        (log_densities[to] - log_densities[from]) / (quantiles[to] - quantiles[from])
    };
    let [end, near, far] = match quantiles.partition_point(|&quantile| quantile < x) {
        0 => [0, stride, 2 * stride],
        above if above > last => [last, last - stride, last - 2 * stride],
        above => return log_densities[above] + slope(above - 1, above) * (x - quantiles[above]),
    };
    // A heavy tail bends upwards, and a parabola would turn round.
    let bend = ((slope(near, end) - slope(far, near)) / (quantiles[end] - quantiles[far])).min(0.0);
    log_densities[end] + (x - quantiles[end]) * (slope(near, end) + bend * (x - quantiles[near]))
}
