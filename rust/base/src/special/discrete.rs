//! Quantiles of counts: the smallest count whose cumulative probability reaches a given one.

use super::functions::normal_quantile;
use super::incomplete_beta::beta_cdf;
use statrs::function::gamma;

/// The masses are added up from 0 if the first is above this, which keeps the sum short and clear of underflow.
const LEAST_MASS_AT_ZERO: f64 = 1e-100;
/// Above this Poisson mean, the Cornish-Fisher expansion is off by under a thousandth of a count.
const LARGE_MEAN: f64 = 1e6;

pub fn binomial_quantile(trials: f64, chance: f64, probability: f64) -> f64 {
    if trials == 1.0 || chance <= 0.0 || chance >= 1.0 {
        return if probability > 1.0 - chance { trials } else { 0.0 };
    }
    let mean = trials * chance;
    let binomial = Counts {
        mean,
        variance: mean * (1.0 - chance),
        mass_at_zero: (trials * (-chance).ln_1p()).exp(),
        mass_ratio: |k: f64| (trials - k) / (k + 1.0) * chance / (1.0 - chance),
        cdf: |k: f64| if k >= trials { 1.0 } else { beta_cdf(trials - k, k + 1.0, 1.0 - chance, chance) },
    };
    binomial.quantile(probability).min(trials)
}

pub fn poisson_quantile(mean: f64, probability: f64) -> f64 {
    if mean > LARGE_MEAN {
        let normal = normal_quantile(probability);
        return (mean + mean.sqrt() * normal + (normal * normal - 1.0) / 6.0).round();
    }
    let poisson = Counts {
        mean,
        variance: mean,
        mass_at_zero: (-mean).exp(),
        mass_ratio: |k: f64| mean / (k + 1.0),
        cdf: |k: f64| gamma::gamma_ur(k + 1.0, mean),
    };
    poisson.quantile(probability)
}

/// A distribution on 0, 1, 2, ...
struct Counts<Ratio, Cdf> {
    mean: f64,
    variance: f64,
    mass_at_zero: f64,
    /// P(k + 1) / P(k), from k.
    mass_ratio: Ratio,
    cdf: Cdf,
}

impl<Ratio: Fn(f64) -> f64, Cdf: Fn(f64) -> f64> Counts<Ratio, Cdf> {
    fn quantile(&self, probability: f64) -> f64 {
        if self.mass_at_zero > LEAST_MASS_AT_ZERO {
            self.sum_from_zero(probability)
        } else {
            self.walk_from_normal_approximation(probability)
        }
    }

    fn sum_from_zero(&self, probability: f64) -> f64 {
        let mut count = 0.0;
        let mut mass = self.mass_at_zero;
        let mut total = mass;
        while total < probability && mass > 0.0 {
            mass *= (self.mass_ratio)(count);
            total += mass;
            count += 1.0;
        }
        count
    }

    fn walk_from_normal_approximation(&self, probability: f64) -> f64 {
        let mut count = (self.mean + self.variance.sqrt() * normal_quantile(probability)).round().max(0.0);
        while count > 0.0 && (self.cdf)(count - 1.0) >= probability {
            count -= 1.0;
        }
        while (self.cdf)(count) < probability {
            count += 1.0;
        }
        count
    }
}
