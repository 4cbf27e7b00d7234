//! A Poisson count, whose mean μ is a link away from the predictor η.
//!
//! With a dispersion φ it is negative binomial: its variance is μ + φ μ².

use super::interface::{Moments, ResponseFamily, Settings, Support, count_times};
use crate::belief::Setting;
use altdesign_base::random::Rng;
use altdesign_base::simd::prelude::*;
use altdesign_base::special::{ln_gamma, poisson_quantile};
use serde::Deserialize;

#[derive(Clone, Debug, Deserialize)]
pub struct Poisson {
    link: Link,
    dispersion: Option<Setting>,
}

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Link {
    Log,
    Identity,
    Sqrt,
}

impl Link {
    /// ln μ.
    #[inline(always)]
    fn ln_mean<S: Simd>(self, predictor: Vector<S>) -> Vector<S> {
        match self {
            Self::Log => predictor,
            Self::Identity => math::ln(predictor),
            Self::Sqrt => math::ln(predictor) * 2.0,
        }
    }

    /// ln(dμ/dη).
    #[inline(always)]
    fn ln_derivative<S: Simd>(self, predictor: Vector<S>) -> Vector<S> {
        match self {
            Self::Log => predictor,
            Self::Identity => predictor * 0.0,
            Self::Sqrt => math::ln(predictor * 2.0),
        }
    }
}

impl ResponseFamily for Poisson {
    fn settings(&self) -> Settings<Option<Setting>> {
        [self.dispersion, None, None]
    }

    fn support(&self) -> Support {
        Support::Counts { most: f64::INFINITY }
    }

    #[simd]
    fn moments<S: Simd>(&self, predictor: Vector<S>, settings: &Settings<Vector<S>>) -> Moments<Vector<S>> {
        let [dispersion, ..] = *settings;
        let mean = math::exp(self.link.ln_mean(predictor));
        let derivative = math::exp(self.link.ln_derivative(predictor));
        Moments { mean, derivative, variance: (dispersion * mean + 1.0) * mean }
    }

    fn sample(
        &self,
        moments: Moments<f64>,
        [dispersion, ..]: Settings<f64>,
        uniform: f64,
        rng: &mut Rng,
    ) -> f64 {
        // A negative binomial is a Poisson whose mean is multiplied by a gamma variable of mean 1.
        let multiple =
            if self.dispersion.is_some() { dispersion * rng.ln_gamma(1.0 / dispersion).exp() } else { 1.0 };
        poisson_quantile(moments.mean * multiple, uniform)
    }

    #[simd]
    fn ln_likelihood<S: Simd>(
        &self,
        y: Vector<S>,
        predictor: Vector<S>,
        settings: &Settings<Vector<S>>,
    ) -> Vector<S> {
        let [dispersion, ..] = *settings;
        let ln_mean = self.link.ln_mean(predictor);
        if self.dispersion.is_none() {
            return count_times(y, ln_mean) - math::exp(ln_mean);
        }
        let size = dispersion.recip();
        let ln_odds = ln_mean + math::ln(dispersion);
        let ln_ways = Vector::from_fn(y.simd, |lane| ln_gamma(y[lane] + size[lane]) - ln_gamma(size[lane]));
        ln_ways + count_times(y, ln_odds) - (y + size) * math::softplus(ln_odds)
    }

    fn ln_data_constant(&self, y: f64) -> f64 {
        -ln_gamma(y + 1.0)
    }

    /// (y − μ) · (dμ/dη) / variance.
    #[simd]
    fn score<S: Simd>(
        &self,
        y: Vector<S>,
        predictor: Vector<S>,
        settings: &Settings<Vector<S>>,
    ) -> Vector<S> {
        let [dispersion, ..] = *settings;
        let ln_mean = self.link.ln_mean(predictor);
        let ln_derivative = self.link.ln_derivative(predictor);
        let score = count_times(y, math::exp(ln_derivative - ln_mean)) - math::exp(ln_derivative);
        if self.dispersion.is_some() { score / (dispersion * math::exp(ln_mean) + 1.0) } else { score }
    }

    /// (dμ/dη)² / variance.
    #[simd]
    fn ln_information<S: Simd>(&self, predictor: Vector<S>, settings: &Settings<Vector<S>>) -> Vector<S> {
        let [dispersion, ..] = *settings;
        let ln_mean = self.link.ln_mean(predictor);
        let plain = self.link.ln_derivative(predictor) * 2.0 - ln_mean;
        if self.dispersion.is_some() { plain - math::softplus(ln_mean + math::ln(dispersion)) } else { plain }
    }

    #[inline(always)]
    fn natural_parameter<S: Simd>(&self, predictor: Vector<S>, _: &Settings<Vector<S>>) -> Option<Vector<S>> {
        self.dispersion.is_none().then_some(self.link.ln_mean(predictor))
    }
}
