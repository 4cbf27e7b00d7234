//! The number of successes in some trials, whose chance p is a link away from the predictor η.
//!
//! With a dispersion φ it is beta-binomial: the trials of a run have the correlation φ / (1 + φ).

use super::beta_binomial::BetaBinomial;
use super::interface::{Moments, ResponseFamily, Settings, Support, count_times};
use crate::belief::Setting;
use altdesign_base::random::Rng;
use altdesign_base::simd::prelude::*;
use altdesign_base::special::{LN_TAU, binomial_quantile, ln_beta, ln_normal_cdf};
use serde::Deserialize;

/// Below this predictor the complementary log-log's ln p is η to the last digit; above that one, e^η overflows.
const CLOGLOG_LINEAR: f64 = -35.0;
const CLOGLOG_CERTAIN: f64 = 700.0;

#[derive(Clone, Debug, Deserialize)]
pub struct Binomial {
    link: Link,
    trials: f64,
    dispersion: Option<Setting>,
}

#[derive(Clone, Copy, Debug, Deserialize, PartialEq)]
#[serde(rename_all = "snake_case")]
enum Link {
    Logit,
    Probit,
    Cloglog,
}

/// The logarithms of p, 1 − p and dp/dη, which stay finite far out in the tails.
struct Chance<S: Simd> {
    ln_success: Vector<S>,
    ln_failure: Vector<S>,
    ln_derivative: Vector<S>,
}

impl Link {
    #[simd]
    fn invert<S: Simd>(self, predictor: Vector<S>) -> Chance<S> {
        match self {
            Self::Logit => {
                let shared = math::ln_1p(math::exp(-predictor.abs()));
                let ln_success = predictor.min(0.0) - shared;
                let ln_failure = (-predictor).min(0.0) - shared;
                Chance { ln_success, ln_failure, ln_derivative: ln_success + ln_failure }
            }
            Self::Probit => {
                let tail = math::each(-predictor.abs(), ln_normal_cdf);
                let body = math::ln_1p(-math::exp(tail));
                let is_low = predictor.simd_lt(0.0);
                Chance {
                    ln_success: is_low.select(tail, body),
                    ln_failure: is_low.select(body, tail),
                    ln_derivative: (predictor * predictor + LN_TAU) * -0.5,
                }
            }
            Self::Cloglog => {
                let ln_failure = -math::exp(predictor.min(CLOGLOG_CERTAIN));
                let ln_success =
                    predictor.simd_lt(CLOGLOG_LINEAR).select(predictor, math::ln(-math::exp_m1(ln_failure)));
                Chance { ln_success, ln_failure, ln_derivative: predictor + ln_failure }
            }
        }
    }
}

impl<S: Simd> Chance<S> {
    /// `value`, or NaN where the predictor was undefined.
    #[inline(always)]
    fn where_defined(&self, value: Vector<S>) -> Vector<S> {
        self.ln_success.simd_le(0.0).select(value, splat(value.simd, f64::NAN))
    }

    /// The logarithm of the derivative of the log odds by η.
    #[inline(always)]
    fn ln_odds_derivative(&self) -> Vector<S> {
        self.ln_derivative - self.ln_success - self.ln_failure
    }
}

impl Binomial {
    fn dispersed<S: Simd>(&self, chance: &Chance<S>, dispersion: &Vector<S>, lane: usize) -> BetaBinomial {
        BetaBinomial::new(self.trials, chance.ln_success[lane], chance.ln_failure[lane], dispersion[lane])
    }
}

impl ResponseFamily for Binomial {
    fn settings(&self) -> Settings<Option<Setting>> {
        [self.dispersion, None, None]
    }

    fn support(&self) -> Support {
        Support::Counts { most: self.trials }
    }

    #[simd]
    fn moments<S: Simd>(&self, predictor: Vector<S>, settings: &Settings<Vector<S>>) -> Moments<Vector<S>> {
        let [dispersion, ..] = *settings;
        let chance = self.link.invert(predictor);
        let mean = chance.where_defined(math::exp(chance.ln_success) * self.trials);
        let inflation = (dispersion * self.trials + 1.0) / (dispersion + 1.0);
        Moments {
            mean,
            derivative: math::exp(chance.ln_derivative) * self.trials,
            variance: mean * math::exp(chance.ln_failure) * inflation,
        }
    }

    fn sample(
        &self,
        moments: Moments<f64>,
        [dispersion, ..]: Settings<f64>,
        uniform: f64,
        rng: &mut Rng,
    ) -> f64 {
        let mut chance = moments.mean / self.trials;
        if self.dispersion.is_some() && chance > 0.0 && chance < 1.0 {
            // A beta variable's odds are a ratio of gamma variables.
            let ln_odds = rng.ln_gamma(chance / dispersion) - rng.ln_gamma((1.0 - chance) / dispersion);
            chance = 1.0 / (1.0 + (-ln_odds).exp());
        }
        binomial_quantile(self.trials, chance, uniform)
    }

    #[simd]
    fn ln_likelihood<S: Simd>(
        &self,
        y: Vector<S>,
        predictor: Vector<S>,
        settings: &Settings<Vector<S>>,
    ) -> Vector<S> {
        let [dispersion, ..] = settings;
        let chance = self.link.invert(predictor);
        if self.dispersion.is_some() {
            return Vector::from_fn(y.simd, |lane| {
                self.dispersed(&chance, dispersion, lane).ln_likelihood(y[lane])
            });
        }
        chance.where_defined(
            count_times(y, chance.ln_success) + count_times(-y + self.trials, chance.ln_failure),
        )
    }

    /// The binomial coefficient.
    fn ln_data_constant(&self, y: f64) -> f64 {
        -(self.trials + 1.0).ln() - ln_beta(y + 1.0, self.trials - y + 1.0)
    }

    #[simd]
    fn score<S: Simd>(
        &self,
        y: Vector<S>,
        predictor: Vector<S>,
        settings: &Settings<Vector<S>>,
    ) -> Vector<S> {
        let [dispersion, ..] = settings;
        let chance = self.link.invert(predictor);
        if self.dispersion.is_some() {
            let by_log_odds =
                Vector::from_fn(y.simd, |lane| self.dispersed(&chance, dispersion, lane).score(y[lane]));
            return by_log_odds * math::exp(chance.ln_odds_derivative());
        }
        count_times(y, math::exp(chance.ln_derivative - chance.ln_success))
            - count_times(-y + self.trials, math::exp(chance.ln_derivative - chance.ln_failure))
    }

    /// trials · (dp/dη)² / (p (1 − p)).
    #[simd]
    fn ln_information<S: Simd>(&self, predictor: Vector<S>, settings: &Settings<Vector<S>>) -> Vector<S> {
        let [dispersion, ..] = settings;
        let chance = self.link.invert(predictor);
        if self.dispersion.is_some() {
            let of_log_odds = Vector::from_fn(predictor.simd, |lane| {
                self.dispersed(&chance, dispersion, lane).information()
            });
            return math::ln(of_log_odds) + chance.ln_odds_derivative() * 2.0;
        }
        (chance.ln_derivative - chance.ln_failure)
            + (chance.ln_derivative - chance.ln_success)
            + self.trials.ln()
    }

    #[simd]
    fn information<S: Simd>(&self, predictor: Vector<S>, settings: &Settings<Vector<S>>) -> Vector<S> {
        if self.link != Link::Logit || self.dispersion.is_some() {
            return math::exp(self.ln_information(predictor, settings));
        }
        let odds = math::exp(-predictor.abs());
        odds * self.trials / ((odds + 1.0) * (odds + 1.0))
    }

    /// The log odds.
    #[inline(always)]
    fn natural_parameter<S: Simd>(&self, predictor: Vector<S>, _: &Settings<Vector<S>>) -> Option<Vector<S>> {
        let chance = self.link.invert(predictor);
        self.dispersion.is_none().then_some(chance.ln_success - chance.ln_failure)
    }
}
