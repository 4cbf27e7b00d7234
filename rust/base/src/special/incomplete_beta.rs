//! The beta distribution function. The continued fraction of statrs ends before it converges for large shapes.

use super::functions::normal_cdf;
use statrs::function::{beta, gamma};

/// The continued fraction serves while the shapes add up to no more than this.
const SMALL_SUM: f64 = 3e4;
/// Beyond that, the saddlepoint is good to about seven digits once both shapes exceed this.
const LARGE_SHAPE: f64 = 500.0;
/// Within so many standard deviations of the centre, the saddlepoint's correction is taken at its limit.
const CENTRE: f64 = 1e-4;
/// Below this, t − ln(1 + t) is summed as a series.
const SERIES_RADIUS: f64 = 1e-3;

/// P(X ≤ x). The `complement` is 1 − x, which the caller may know to more digits.
pub(super) fn beta_cdf(a: f64, b: f64, x: f64, complement: f64) -> f64 {
    if x <= 0.0 || complement <= 0.0 {
        f64::from(x > 0.0)
    } else if a + b <= SMALL_SUM {
        if x < complement { beta::beta_reg(a, b, x) } else { 1.0 - beta::beta_reg(b, a, complement) }
    } else if a.min(b) > LARGE_SHAPE {
        by_saddlepoint(a, b, x, complement)
    } else if a < b {
        gamma::checked_gamma_lr(a, as_gamma(a, b, x, complement)).unwrap_or(1.0)
    } else {
        gamma::checked_gamma_ur(b, as_gamma(b, a, complement, x)).unwrap_or(0.0)
    }
}

/// Barndorff-Nielsen's r*: Φ(r + ln(u / r) / r), where r² is the deviance and u the Wald statistic.
fn by_saddlepoint(a: f64, b: f64, x: f64, complement: f64) -> f64 {
    let total = a + b;
    let mean = a / total;
    let rest = b / total;
    let offset = if a < b { x - mean } else { rest - complement };
    let gap = |t: f64| match t.abs() < SERIES_RADIUS {
        true => t * t * (0.5 - t * (1.0 / 3.0 - t * (0.25 - 0.2 * t))),
        false => t - t.max(-1.0).ln_1p(),
    };
    let root = (2.0 * (a * gap(offset / mean) + b * gap(-offset / rest))).sqrt().copysign(offset);
    let wald = offset * (total / (mean * rest)).sqrt();
    let correction = match root.abs() {
        ..CENTRE => (rest - mean) / (3.0 * (total * mean * rest).sqrt()),
        f64::INFINITY => 0.0,
        _ => (wald / root).ln() / root,
    };
    normal_cdf(root + correction)
}

/// The value of a gamma variable with the `small` shape that matches x, by Bol'shev's expansion to second order.
fn as_gamma(small: f64, large: f64, x: f64, complement: f64) -> f64 {
    let scale = large + 0.5 * (small - 1.0);
    let value = -scale * if x < complement { (-x).ln_1p() } else { complement.ln() };
    let correction = (small - 1.0) * (small + 1.0 + value) / (24.0 * scale * scale);
    // Where the correction is not small, the probability is 1 to every digit.
    value * (1.0 - correction.min(0.5))
}
