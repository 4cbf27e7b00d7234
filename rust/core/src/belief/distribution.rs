//! The proper distributions of one parameter. For a new one, add a variant: the compiler asks for all the rest.

use super::scale::Scale;
use super::tabulated::Tabulated;
use altdesign_base::quadrature::{Node, NormalRule, average};
use altdesign_base::simd::prelude::*;
use altdesign_base::special::{self, LN_TAU, digamma, ln_beta, ln_gamma};
use serde::Deserialize;
use std::f64::consts::{FRAC_2_PI, LN_2};
use std::ops::RangeInclusive;

/// The entropy of a standard normal, ½ ln(2πe).
pub const NORMAL_ENTROPY: f64 = 0.5 * (LN_TAU + 1.0);
/// A probability nearer to 1 than this would round to it.
pub const LEAST_TAIL: f64 = 1e-15;

#[derive(Clone, Debug, Deserialize, PartialEq)]
#[serde(tag = "kind", rename_all = "snake_case")]
pub enum Distribution {
    Uniform {
        low: f64,
        high: f64,
    },
    LogUniform {
        low: f64,
        high: f64,
    },
    Normal {
        mean: f64,
        sd: f64,
    },
    LogNormal {
        median: f64,
        sigma: f64,
    },
    /// An exponential has shape 1.
    Gamma {
        shape: f64,
        scale: f64,
    },
    InverseGamma {
        shape: f64,
        scale: f64,
    },
    Beta {
        a: f64,
        b: f64,
    },
    HalfNormal {
        sd: f64,
    },
    Tabulated(Tabulated),
}

impl Distribution {
    pub fn support(&self) -> RangeInclusive<f64> {
        match *self {
            Self::Uniform { low, high } | Self::LogUniform { low, high } => low..=high,
            Self::Normal { .. } => f64::NEG_INFINITY..=f64::INFINITY,
            Self::LogNormal { .. }
            | Self::Gamma { .. }
            | Self::InverseGamma { .. }
            | Self::HalfNormal { .. } => 0.0..=f64::INFINITY,
            Self::Beta { .. } => 0.0..=1.0,
            Self::Tabulated(ref table) => table.low..=table.high,
        }
    }

    pub fn quantile(&self, probability: f64) -> f64 {
        let score = || special::normal_quantile(probability);
        match *self {
            Self::Uniform { low, high } => low + (high - low) * probability,
            Self::LogUniform { low, high } => low * (high / low).powf(probability),
            Self::Normal { mean, sd } => mean + sd * score(),
            Self::LogNormal { median, sigma } => median * (sigma * score()).exp(),
            Self::Gamma { shape, scale } => scale * special::gamma_quantile(shape, probability),
            Self::InverseGamma { shape, scale } => scale / special::gamma_quantile(shape, 1.0 - probability),
            Self::Beta { a, b } => 1.0 / (1.0 + (-special::beta_quantile_logit(a, b, probability)).exp()),
            Self::HalfNormal { sd } => -sd * special::normal_quantile(0.5 - 0.5 * probability),
            Self::Tabulated(ref table) => table.at_score(score()),
        }
    }

    /// Values and weights for the mean of a smooth function of the parameter.
    pub fn nodes(&self, rule: NormalRule) -> Vec<Node> {
        let at_score = |node: Node| Node { value: self.quantile(special::normal_cdf(node.value)), ..node };
        rule.nodes().into_iter().map(at_score).collect()
    }

    /// E x, which may be infinite.
    pub fn mean(&self) -> f64 {
        match *self {
            Self::Uniform { low, high } => 0.5 * low + 0.5 * high,
            Self::LogUniform { low, high } => (high - low) / (high / low).ln(),
            Self::Normal { mean, .. } => mean,
            Self::LogNormal { median, sigma } => (median.ln() + 0.5 * sigma * sigma).exp(),
            Self::Gamma { shape, scale } => shape * scale,
            Self::InverseGamma { shape, scale } => scale / (shape - 1.0).max(0.0),
            Self::Beta { a, b } => a / (a + b),
            Self::HalfNormal { sd } => sd * FRAC_2_PI.sqrt(),
            Self::Tabulated(ref table) => table.mean(),
        }
    }

    /// E x², which may be infinite.
    pub fn mean_square(&self) -> f64 {
        let mean = self.mean();
        match *self {
            Self::Uniform { low, high } => mean * mean + (high - low).powi(2) / 12.0,
            Self::LogUniform { low, high } => mean * 0.5 * (low + high),
            Self::Normal { sd, .. } => mean * mean + sd * sd,
            Self::LogNormal { median, sigma } => (2.0 * (median.ln() + sigma * sigma)).exp(),
            Self::Gamma { shape, scale } => mean * (shape + 1.0) * scale,
            Self::InverseGamma { shape, scale } => mean * scale / (shape - 2.0).max(0.0),
            Self::Beta { a, b } => mean * (a + 1.0) / (a + b + 1.0),
            Self::HalfNormal { sd } => sd * sd,
            Self::Tabulated(ref table) => table.mean_square(),
        }
    }

    /// E ln x, for a positive parameter.
    pub fn mean_log(&self) -> f64 {
        match *self {
            Self::LogUniform { low, high } => 0.5 * (low.ln() + high.ln()),
            Self::LogNormal { median, .. } => median.ln(),
            Self::Gamma { shape, scale } => scale.ln() + digamma(shape),
            Self::InverseGamma { shape, scale } => scale.ln() - digamma(shape),
            Self::Beta { a, b } => digamma(a) - digamma(a + b),
            Self::HalfNormal { sd } => sd.ln() + 0.5 * (digamma(0.5) + LN_2),
            Self::Uniform { .. } | Self::Normal { .. } | Self::Tabulated(_) => {
                average(&self.nodes(NormalRule::FINE), f64::ln)
            }
        }
    }

    /// In nats.
    pub fn entropy(&self) -> f64 {
        match *self {
            Self::Uniform { low, high } => (high - low).ln(),
            Self::LogUniform { low, high } => (high / low).ln().ln() + self.mean_log(),
            Self::Normal { sd, .. } => NORMAL_ENTROPY + sd.ln(),
            Self::LogNormal { sigma, .. } => NORMAL_ENTROPY + sigma.ln() + self.mean_log(),
            Self::Gamma { shape, .. } | Self::InverseGamma { shape, .. } => {
                shape + ln_gamma(shape) - shape * digamma(shape) + self.mean_log()
            }
            Self::Beta { a, b } => {
                ln_beta(a, b) - (a - 1.0) * digamma(a) - (b - 1.0) * digamma(b)
                    + (a + b - 2.0) * digamma(a + b)
            }
            Self::HalfNormal { sd } => NORMAL_ENTROPY + sd.ln() - LN_2,
            Self::Tabulated(ref table) => table.entropy(),
        }
    }

    /// The order from which its moments are known to be infinite.
    pub fn tail_index(&self) -> f64 {
        match *self {
            Self::Tabulated(ref table) => table.tail_index(),
            Self::InverseGamma { shape, .. } => shape,
            Self::Uniform { .. }
            | Self::LogUniform { .. }
            | Self::Normal { .. }
            | Self::LogNormal { .. }
            | Self::Gamma { .. }
            | Self::Beta { .. }
            | Self::HalfNormal { .. } => f64::INFINITY,
        }
    }

    /// The least probability of an upper tail that its quantiles can tell from 0.
    pub(crate) fn least_tail(&self) -> f64 {
        if let Self::Tabulated(table) = self { table.least_tail() } else { LEAST_TAIL }
    }

    /// Its working scale. One whose density has ln x in it cannot be on the natural scale: see [`Self::ln_kernel`].
    pub(crate) fn scale(&self) -> Scale {
        match *self {
            Self::Uniform { .. } | Self::Normal { .. } | Self::HalfNormal { .. } => Scale::Natural,
            Self::Gamma { shape: 1.0, .. } => Scale::Natural,
            Self::LogUniform { .. }
            | Self::LogNormal { .. }
            | Self::Gamma { .. }
            | Self::InverseGamma { .. } => Scale::Log,
            Self::Beta { .. } => Scale::Logit,
            Self::Tabulated(ref table) if table.is_positive() => Scale::Log,
            Self::Tabulated(_) => Scale::Natural,
        }
    }

    /// The part of the log density that does not depend on the value.
    pub(crate) fn ln_constant(&self) -> f64 {
        match *self {
            Self::Uniform { low, high } => -(high - low).ln(),
            Self::LogUniform { low, high } => -(high / low).ln().ln(),
            Self::Normal { sd, .. } | Self::LogNormal { sigma: sd, .. } => -sd.ln() - 0.5 * LN_TAU,
            Self::Gamma { shape, scale } => -ln_gamma(shape) - shape * scale.ln(),
            Self::InverseGamma { shape, scale } => shape * scale.ln() - ln_gamma(shape),
            Self::Beta { a, b } => -ln_beta(a, b),
            Self::HalfNormal { sd } => (2.0 / sd).ln() - 0.5 * LN_TAU,
            Self::Tabulated(_) => 0.0,
        }
    }

    /// The rest of the log density of the natural value `x`, within the support. It takes ln x from `working`,
    /// the same value `on` a working scale.
    #[simd]
    pub(crate) fn ln_kernel<S: Simd>(&self, x: Vector<S>, working: Vector<S>, on: Scale) -> Vector<S> {
        let ln_x = match on {
            Scale::Logit => -math::softplus(-working),
            Scale::Natural | Scale::Log => working,
        };
        match *self {
            Self::Uniform { .. } => splat(x.simd, 0.0),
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
            Self::Tabulated(ref table) => math::each(x, |x| table.ln_density(x)),
        }
    }
}
