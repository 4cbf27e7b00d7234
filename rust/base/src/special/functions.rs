//! The gamma and beta functions, and the standard normal distribution.

pub use libm::lgamma as ln_gamma;
use statrs::function::{erf, gamma};
use std::f64::consts::SQRT_2;

/// ln 2π.
pub const LN_TAU: f64 = 1.837_877_066_409_345_3;
/// Φ(x) is about 1e-268 here, and soon underflows.
const FAR_TAIL: f64 = -35.0;

pub fn digamma(x: f64) -> f64 {
    gamma::digamma(x)
}

pub fn ln_beta(a: f64, b: f64) -> f64 {
    ln_gamma(a) + ln_gamma(b) - ln_gamma(a + b)
}

/// Φ(x).
pub fn normal_cdf(x: f64) -> f64 {
    0.5 * libm::erfc(-x / SQRT_2)
}

/// ln Φ(x), finite however far out in the tail. There it uses the asymptotic series
/// Φ(x) ≈ φ(x) / |x| · (1 − 1/x² + 3/x⁴ − 15/x⁶).
pub fn ln_normal_cdf(x: f64) -> f64 {
    if x > 0.0 {
        (-normal_cdf(-x)).ln_1p()
    } else if x > FAR_TAIL {
        normal_cdf(x).ln()
    } else {
        let inverse_square = 1.0 / (x * x);
        -0.5 * (x * x + LN_TAU) - (-x).ln()
            + (inverse_square * (inverse_square * (3.0 - 15.0 * inverse_square) - 1.0)).ln_1p()
    }
}

/// Φ⁻¹(probability).
pub fn normal_quantile(probability: f64) -> f64 {
    -SQRT_2 * erf::erfc_inv(2.0 * probability)
}

/// ln Σ eˣ, without overflow.
pub fn ln_sum_exp(terms: impl Iterator<Item = f64> + Clone) -> f64 {
    let largest = terms.clone().fold(f64::MIN, f64::max);
    largest + terms.map(|term| (term - largest).exp()).sum::<f64>().ln()
}
