//! Response families, one observation at a time. A new family starts with an arm in each method here.

use super::beta_binomial::BetaBinomial;
use crate::plan::{Link, ResponsePlan, Setting};
use altdesign_base::Rows;
use altdesign_base::random::Rng;
use altdesign_base::simd::prelude::*;
use altdesign_base::special::{self, LN_TAU, ln_beta, ln_gamma};

/// A response's family, with the settings of one vector of draws.
#[derive(Clone, Copy)]
pub enum Family<S: Simd> {
    Continuous { variance: Vector<S>, cv_squared: Vector<S>, df: Option<Vector<S>> },
    Binomial { link: Link, trials: f64, dispersion: Option<Vector<S>> },
    Poisson { link: Link, dispersion: Option<Vector<S>> },
}

/// A mean μ, and for a chance 1 − μ too, as logarithms that stay finite far out in the tails.
pub struct Linked<S: Simd> {
    pub ln_mean: Vector<S>,
    pub ln_rest: Vector<S>,
    /// The logarithm of the derivative of μ by the predictor.
    pub ln_slope: Vector<S>,
}

impl Link {
    #[simd]
    pub fn invert<S: Simd>(self, x: Vector<S>) -> Linked<S> {
        let (ln_mean, ln_rest, ln_slope);
        let no_chance = splat(x.simd, f64::NAN);
        match self {
            Self::Logit => {
                let shared = math::ln_1p(math::exp(-x.abs()));
                (ln_mean, ln_rest) = (x.min(0.0) - shared, (-x).min(0.0) - shared);
                ln_slope = ln_mean + ln_rest;
            }
            Self::Probit => {
                let tail = math::each(-x.abs(), special::ln_normal_cdf);
                let (body, low) = (math::ln_1p(-math::exp(tail)), x.simd_lt(0.0));
                (ln_mean, ln_rest) = (low.select(tail, body), low.select(body, tail));
                ln_slope = (x * x + LN_TAU) * -0.5;
            }
            Self::Cloglog => {
                ln_rest = -math::exp(x.min(700.0));
                ln_mean = x.simd_lt(-35.0).select(x, math::ln(-math::exp_m1(ln_rest)));
                ln_slope = x + ln_rest;
            }
            Self::Log => (ln_mean, ln_rest, ln_slope) = (x, no_chance, x),
            Self::Identity => (ln_mean, ln_rest, ln_slope) = (math::ln(x), no_chance, x * 0.0),
            Self::Sqrt => (ln_mean, ln_rest, ln_slope) = (math::ln(x) * 2.0, no_chance, math::ln(x * 2.0)),
        }
        Linked { ln_mean, ln_rest, ln_slope }
    }
}

impl ResponsePlan {
    /// `None` for a user's own functions.
    #[inline(always)]
    pub fn family<S: Simd>(&self, s: S, parameters: &Rows, vector: usize) -> Option<Family<S>> {
        let optional = |setting: Option<Setting>| setting.map(|setting| setting.lanes(s, parameters, vector));
        match *self {
            Self::Continuous { variance, cv, df } => {
                let cv = optional(cv).unwrap_or(splat(s, 0.0));
                let variance = variance.lanes(s, parameters, vector);
                Some(Family::Continuous { variance, cv_squared: cv * cv, df: optional(df) })
            }
            Self::Binomial { link, trials, dispersion } => {
                Some(Family::Binomial { link, trials: trials.into(), dispersion: optional(dispersion) })
            }
            Self::Poisson { link, dispersion } => {
                Some(Family::Poisson { link, dispersion: optional(dispersion) })
            }
            Self::Custom { .. } => None,
        }
    }

    pub fn settings(&self) -> impl Iterator<Item = Setting> + use<> {
        let settings = match *self {
            Self::Continuous { variance, cv, df } => [Some(variance), cv, df],
            Self::Binomial { dispersion, .. } | Self::Poisson { dispersion, .. } => [dispersion, None, None],
            Self::Custom { .. } => [None; 3],
        };
        settings.into_iter().flatten()
    }

    /// `None` if the responses are not counts.
    pub fn largest_count(&self) -> Option<f64> {
        match *self {
            Self::Binomial { trials, .. } => Some(trials.into()),
            Self::Poisson { .. } => Some(f64::INFINITY),
            Self::Continuous { .. } | Self::Custom { .. } => None,
        }
    }

    pub fn is_normal(&self) -> bool {
        matches!(self, Self::Continuous { df: None, .. })
    }

    /// The variance of normal noise that does not grow with the mean.
    pub fn constant_variance(&self) -> Option<Setting> {
        match *self {
            Self::Continuous { variance, cv: None, df: None } => Some(variance),
            _ => None,
        }
    }

    /// The part of an observation's log likelihood that no parameter touches.
    pub fn ln_data_constant(&self, y: f64) -> f64 {
        match *self {
            Self::Binomial { trials, .. } => {
                let trials = f64::from(trials);
                -(trials + 1.0).ln() - ln_beta(y + 1.0, trials - y + 1.0)
            }
            Self::Poisson { .. } => -ln_gamma(y + 1.0),
            Self::Continuous { .. } | Self::Custom { .. } => 0.0,
        }
    }
}

/// `count · ln_value`, which is 0 for a count of 0 even where the value is 0.
#[inline(always)]
fn times<S: Simd>(count: Vector<S>, ln_value: Vector<S>) -> Vector<S> {
    count.simd_eq(0.0).select(count, count * ln_value)
}

impl<S: Simd> Family<S> {
    /// The variance that a discrepancy's ratio multiplies.
    #[inline(always)]
    pub fn unit_variance(&self, s: S) -> Vector<S> {
        match *self {
            Self::Continuous { variance, .. } => variance,
            Self::Binomial { .. } | Self::Poisson { .. } => splat(s, 1.0),
        }
    }

    /// The mean of an observation, its derivative by the predictor, and the variance. They are NaN where
    /// the predictor is impossible. For Student's t the last is the squared scale.
    #[simd]
    pub fn moments(&self, predictor: Vector<S>) -> [Vector<S>; 3] {
        let one = splat(predictor.simd, 1.0);
        match *self {
            Self::Continuous { variance, cv_squared, .. } => {
                [predictor, one, (predictor * predictor).mul_add(cv_squared, variance)]
            }
            Self::Binomial { link, trials, dispersion } => {
                let Linked { ln_mean, ln_rest, ln_slope } = link.invert(predictor);
                let mean = ln_mean.simd_le(0.0).select(math::exp(ln_mean) * trials, one * f64::NAN);
                let inflation = dispersion.map_or(one, |phi| (phi * trials + 1.0) / (phi + 1.0));
                [mean, math::exp(ln_slope) * trials, mean * math::exp(ln_rest) * inflation]
            }
            Self::Poisson { link, dispersion } => {
                let Linked { ln_mean, ln_slope, .. } = link.invert(predictor);
                let mean = math::exp(ln_mean);
                [mean, math::exp(ln_slope), dispersion.map_or(mean, |phi| (phi * mean + 1.0) * mean)]
            }
        }
    }

    /// The part of each observation's log likelihood that depends on the settings alone.
    #[inline(always)]
    pub fn ln_constant(&self, s: S) -> Vector<S> {
        match *self {
            Self::Continuous { df: None, .. } => splat(s, -0.5 * LN_TAU),
            Self::Continuous { df: Some(df), .. } => {
                let of = |df: f64| -ln_beta(0.5 * df, 0.5) - 0.5 * df.ln();
                if df.simd_eq(df[0]).all_true() { splat(s, of(df[0])) } else { math::each(df, of) }
            }
            Self::Binomial { .. } | Self::Poisson { .. } => splat(s, 0.0),
        }
    }

    /// An observation's log likelihood, without the two constants.
    #[simd]
    pub fn ln_likelihood(&self, y: Vector<S>, predictor: Vector<S>) -> Vector<S> {
        let s = y.simd;
        match *self {
            Self::Continuous { variance, cv_squared, df } => {
                let variance = (predictor * predictor).mul_add(cv_squared, variance);
                let distance = (y - predictor) * (y - predictor) / variance;
                let misfit = match df {
                    Some(df) => (df + 1.0) * math::ln_1p(distance / df),
                    None => distance,
                };
                (math::ln(variance) + misfit) * -0.5
            }
            Self::Binomial { link, trials, dispersion } => {
                let Linked { ln_mean, ln_rest, .. } = link.invert(predictor);
                let Some(phi) = dispersion else {
                    let possible = times(y, ln_mean) + times(-y + trials, ln_rest);
                    return ln_mean.simd_le(0.0).select(possible, splat(s, f64::NAN));
                };
                Vector::from_fn(s, |lane| {
                    BetaBinomial::new(trials, ln_mean[lane], ln_rest[lane], phi[lane]).ln_likelihood(y[lane])
                })
            }
            Self::Poisson { link, dispersion } => {
                let ln_mean = if link == Link::Log { predictor } else { link.invert(predictor).ln_mean };
                let Some(phi) = dispersion else { return times(y, ln_mean) - math::exp(ln_mean) };
                let (size, ln_odds) = (phi.recip(), ln_mean + math::ln(phi));
                let ways = Vector::from_fn(s, |i| ln_gamma(y[i] + size[i]) - ln_gamma(size[i]));
                ways + times(y, ln_odds) - (y + size) * math::softplus(ln_odds)
            }
        }
    }

    /// What each further count adds to the log likelihood of a plain binomial or Poisson.
    #[inline(always)]
    pub fn natural_parameter(&self, predictor: Vector<S>) -> Vector<S> {
        match *self {
            Self::Binomial { link, .. } => link.invert(predictor).ln_mean - link.invert(predictor).ln_rest,
            Self::Poisson { link, .. } => link.invert(predictor).ln_mean,
            Self::Continuous { .. } => predictor,
        }
    }

    /// The derivative of the log likelihood by the predictor.
    #[simd]
    pub fn score(&self, y: Vector<S>, predictor: Vector<S>) -> Vector<S> {
        match *self {
            Self::Continuous { variance, cv_squared, df } => {
                let precision = (predictor * predictor).mul_add(cv_squared, variance).recip();
                let residual = y - predictor;
                let distance = residual * residual * precision;
                let trust = df.map_or(splat(y.simd, 1.0), |df| (df + 1.0) / (df + distance));
                (trust * residual + cv_squared * predictor * (trust * distance - 1.0)) * precision
            }
            Self::Binomial { link, trials, dispersion } => {
                let Linked { ln_mean, ln_rest, ln_slope } = link.invert(predictor);
                let Some(phi) = dispersion else {
                    return times(y, math::exp(ln_slope - ln_mean))
                        - times(-y + trials, math::exp(ln_slope - ln_rest));
                };
                let law = |lane: usize| BetaBinomial::new(trials, ln_mean[lane], ln_rest[lane], phi[lane]);
                Vector::from_fn(y.simd, |lane| law(lane).score(y[lane]))
                    * math::exp(ln_slope - ln_mean - ln_rest)
            }
            Self::Poisson { link, dispersion } => {
                let Linked { ln_mean, ln_slope, .. } = link.invert(predictor);
                let score = times(y, math::exp(ln_slope - ln_mean)) - math::exp(ln_slope);
                match dispersion {
                    Some(phi) => score / (phi * math::exp(ln_mean) + 1.0),
                    None => score,
                }
            }
        }
    }

    /// The Fisher information about the predictor, or with `logarithm`, its logarithm.
    #[simd]
    pub fn information(&self, predictor: Vector<S>, logarithm: bool) -> Vector<S> {
        let ln_information = match *self {
            Self::Continuous { variance, cv_squared, df } => {
                let precision = (predictor * predictor).mul_add(cv_squared, variance).recip();
                let growth = cv_squared * predictor * precision;
                let of_scale = growth * growth * 2.0;
                let total = df
                    .map_or(precision + of_scale, |df| (precision * (df + 1.0) + of_scale * df) / (df + 3.0));
                return if logarithm { math::ln(total) } else { total };
            }
            Self::Binomial { link: Link::Logit, trials, dispersion: None } if !logarithm => {
                let odds = math::exp(-predictor.abs());
                return odds * trials / ((odds + 1.0) * (odds + 1.0));
            }
            Self::Binomial { link, trials, dispersion } => {
                let Linked { ln_mean, ln_rest, ln_slope } = link.invert(predictor);
                let Some(phi) = dispersion else {
                    let ln_information = (ln_slope - ln_rest) + (ln_slope - ln_mean) + trials.ln();
                    return if logarithm { ln_information } else { math::exp(ln_information) };
                };
                let law = |lane: usize| BetaBinomial::new(trials, ln_mean[lane], ln_rest[lane], phi[lane]);
                math::ln(Vector::from_fn(phi.simd, |lane| law(lane).information()))
                    + (ln_slope - ln_rest - ln_mean) * 2.0
            }
            Self::Poisson { link, dispersion } => {
                let Linked { ln_mean, ln_slope, .. } = link.invert(predictor);
                match dispersion {
                    Some(phi) => ln_slope * 2.0 - ln_mean - math::softplus(ln_mean + math::ln(phi)),
                    None => ln_slope * 2.0 - ln_mean,
                }
            }
        };
        if logarithm { ln_information } else { math::exp(ln_information) }
    }

    /// One lane's observation, from that lane's first and last [`Self::moments`]. It rises with
    /// `uniform` where it can, so that designs can share their random numbers.
    pub fn sample(&self, lane: usize, [mean, variance]: [f64; 2], uniform: f64, rng: &mut Rng) -> f64 {
        if !(mean + variance).is_finite() {
            return f64::NAN;
        }
        match *self {
            Self::Continuous { df: None, .. } => mean + variance.sqrt() * special::normal_quantile(uniform),
            Self::Continuous { df: Some(df), .. } => mean + variance.sqrt() * rng.student(df[lane]),
            Self::Binomial { trials, dispersion, .. } => {
                let mut chance = mean / trials;
                if let Some(phi) = dispersion.filter(|_| chance > 0.0 && chance < 1.0) {
                    let ln_odds = rng.ln_gamma(chance / phi[lane]) - rng.ln_gamma((1.0 - chance) / phi[lane]);
                    chance = 1.0 / (1.0 + (-ln_odds).exp());
                }
                special::binomial_quantile(trials, chance, uniform)
            }
            Self::Poisson { dispersion, .. } => {
                let frailty = dispersion.map_or(1.0, |phi| phi[lane] * rng.ln_gamma(1.0 / phi[lane]).exp());
                special::poisson_quantile(mean * frailty, uniform)
            }
        }
    }
}
