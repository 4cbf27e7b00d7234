//! Special functions and quantiles of single numbers.

pub use libm::lgamma as ln_gamma;
use statrs::function::{beta, erf, gamma};
use std::f64::consts::SQRT_2;

pub const LN_TAU: f64 = 1.837_877_066_409_345_3;

/// The series of the derivative of (eˣ − 1) / x, highest power first: k / (k + 1)! for k = 12, ..., 1.
pub(crate) const EXPREL_SLOPE: [f64; 12] = {
    let (mut terms, mut factorial, mut k) = ([0.0; 12], 1.0, 1);
    while k <= 12 {
        factorial *= (k + 1) as f64;
        terms[12 - k] = k as f64 / factorial;
        k += 1;
    }
    terms
};

pub fn digamma(x: f64) -> f64 {
    gamma::digamma(x)
}

pub fn ln_beta(a: f64, b: f64) -> f64 {
    ln_gamma(a) + ln_gamma(b) - ln_gamma(a + b)
}

pub fn normal_cdf(x: f64) -> f64 {
    0.5 * libm::erfc(-x / SQRT_2)
}

/// Finite however far out in the tail.
pub fn ln_normal_cdf(x: f64) -> f64 {
    if x > 0.0 {
        (-normal_cdf(-x)).ln_1p()
    } else if x > -35.0 {
        normal_cdf(x).ln()
    } else {
        let small = 1.0 / (x * x);
        -0.5 * (x * x + LN_TAU) - (-x).ln() + (small * (small * (3.0 - 15.0 * small) - 1.0)).ln_1p()
    }
}

pub fn normal_quantile(probability: f64) -> f64 {
    -SQRT_2 * erf::erfc_inv(2.0 * probability)
}

/// Solves `cdf(x) = probability` by Newton steps inside a bracket that never grows.
fn invert(probability: f64, start: f64, cdf_and_density: impl Fn(f64) -> (f64, f64)) -> f64 {
    let (mut low, mut high, mut x) = (-700.0f64, 700.0f64, start.clamp(-699.0, 699.0));
    for _ in 0..200 {
        let (cdf, density) = cdf_and_density(x);
        *(if cdf < probability { &mut low } else { &mut high }) = x;
        // On the log scale of the nearer tail the function is close to a line.
        let step = if probability < 0.5 {
            (probability / cdf).ln() * cdf / density
        } else {
            ((1.0 - cdf) / (1.0 - probability)).ln() * (1.0 - cdf) / density
        };
        if step.abs() < 1e-9 || high - low < 1e-13 {
            return if step.abs() < 1e-9 { x + step } else { x };
        }
        x = if x + step > low && x + step < high { x + step } else { 0.5 * (low + high) };
    }
    x
}

/// Of the gamma distribution with scale 1.
pub fn gamma_quantile(shape: f64, probability: f64) -> f64 {
    if shape == 1.0 {
        return -(-probability).ln_1p();
    }
    let constant = ln_gamma(shape);
    let root = 1.0 - 1.0 / (9.0 * shape) + normal_quantile(probability) / (9.0 * shape).sqrt();
    let near_zero = (probability.ln() + constant + shape.ln()) / shape;
    if near_zero < -30.0 {
        return near_zero.exp();
    }
    let start = (shape.ln() + 3.0 * root.ln()).max(near_zero);
    let at = |ln_x: f64| {
        let x = ln_x.exp();
        (gamma::checked_gamma_lr(shape, x).unwrap_or(1.0), (shape * ln_x - x - constant).exp())
    };
    invert(probability, start, at).exp()
}

/// ln(x / (1 − x)) at the quantile x of the beta distribution.
pub fn beta_quantile_logit(a: f64, b: f64, probability: f64) -> f64 {
    let constant = ln_beta(a, b);
    let at = |logit: f64| {
        let (x, rest) = (1.0 / (1.0 + (-logit).exp()), 1.0 / (1.0 + logit.exp()));
        let cdf = if logit < 0.0 { beta::beta_reg(a, b, x) } else { 1.0 - beta::beta_reg(b, a, rest) };
        (cdf, (a * x.ln() + b * rest.ln() - constant).exp())
    };
    invert(probability, (a / b).ln() + normal_quantile(probability) * (1.0 / a + 1.0 / b).sqrt(), at)
}

/// Of Fisher's F distribution.
pub fn f_quantile(numerator: f64, denominator: f64, probability: f64) -> f64 {
    denominator / numerator * beta_quantile_logit(numerator / 2.0, denominator / 2.0, probability).exp()
}

/// The smallest count whose cumulative probability reaches `probability`, for a binomial.
pub fn binomial_quantile(trials: f64, chance: f64, probability: f64) -> f64 {
    if trials == 1.0 || chance <= 0.0 || chance >= 1.0 {
        return if probability > 1.0 - chance { trials } else { 0.0 };
    }
    let cdf = |k: f64| if k >= trials { 1.0 } else { beta::beta_reg(trials - k, k + 1.0, 1.0 - chance) };
    let ratio = |k: f64| (trials - k) / (k + 1.0) * chance / (1.0 - chance);
    let (mean, at_zero) = (trials * chance, (trials * (-chance).ln_1p()).exp());
    count_quantile(probability, mean, mean * (1.0 - chance), at_zero, ratio, cdf).min(trials)
}

pub fn poisson_quantile(mean: f64, probability: f64) -> f64 {
    if mean > 1e6 {
        // The Cornish-Fisher expansion is off by under a thousandth of a count here.
        let normal = normal_quantile(probability);
        return (mean + mean.sqrt() * normal + (normal * normal - 1.0) / 6.0).round();
    }
    count_quantile(
        probability,
        mean,
        mean,
        (-mean).exp(),
        |k| mean / (k + 1.0),
        |k| gamma::gamma_ur(k + 1.0, mean),
    )
}

/// Adds up a short law from 0, by the ratio of each mass to the one before. Walks a long one from its
/// normal approximation.
fn count_quantile(
    probability: f64,
    mean: f64,
    variance: f64,
    at_zero: f64,
    ratio: impl Fn(f64) -> f64,
    cdf: impl Fn(f64) -> f64,
) -> f64 {
    if at_zero > 1e-100 {
        let (mut count, mut mass, mut total) = (0.0, at_zero, at_zero);
        while total < probability && mass > 0.0 {
            mass *= ratio(count);
            (count, total) = (count + 1.0, total + mass);
        }
        return count;
    }
    let mut count = (mean + variance.sqrt() * normal_quantile(probability)).round().max(0.0);
    while count > 0.0 && cdf(count - 1.0) >= probability {
        count -= 1.0;
    }
    while cdf(count) < probability {
        count += 1.0;
    }
    count
}
