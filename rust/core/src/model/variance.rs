//! The normal likelihood with its unknown variance integrated out.
//!
//! Whatever the prior, the result depends on the residual sum of squares alone, so it is tabulated once.

use super::law::Scale;
use crate::plan::LawPlan;
use altdesign_base::simd::prelude::*;
use altdesign_base::special::LN_TAU;
use std::f64::consts::FRAC_PI_2;

/// The table spans e⁻⁴⁸ to e⁴⁸ times the prior's most likely variance.
const NODES: usize = 768;
const SPACING: f64 = 0.125;

pub struct MarginalNoise {
    first: f64,
    /// A cubic in the share of each interval of the log sum of squares, lowest power first.
    cubics: Vec<[f64; 4]>,
}

/// The integrand over t, the logarithm of a variance or of a standard deviation.
struct Integrand<'a> {
    law: &'a LawPlan,
    /// The variance is exp(power · t).
    power: f64,
    low: f64,
    high: f64,
}

impl MarginalNoise {
    /// `squared` says that the law is that of the standard deviation.
    pub fn new(law: &LawPlan, squared: bool, observations: usize) -> Self {
        let (power, (low, high)) = (if squared { 2.0 } else { 1.0 }, law.support());
        let (low, high) = (low.max(0.0).ln().max(-600.0 / power), high.ln().min(600.0 / power));
        let integrand = Integrand { law, power, low, high };
        let first =
            power * dispatch!(s => integrand.peak(s, 0.0, splat(s, 0.0))[0]) - SPACING * (NODES / 2) as f64;
        let mut nodes = Vec::with_capacity(NODES);
        for node in (0..NODES).step_by(LANES) {
            let squares: Lanes = std::array::from_fn(|lane| (first + SPACING * (node + lane) as f64).exp());
            let (values, slopes) =
                dispatch!(s => integrand.integrate(s, observations as f64, load(s, &squares)));
            nodes.extend(values.into_iter().zip(slopes.map(|slope| slope * SPACING)));
        }
        let cubic = |pair: &[(f64, f64)]| {
            let ((from, leaving), (to, arriving)) = (pair[0], pair[1]);
            [
                from,
                leaving,
                3.0 * (to - from) - 2.0 * leaving - arriving,
                2.0 * (from - to) + leaving + arriving,
            ]
        };
        Self { first, cubics: nodes.windows(2).map(cubic).collect() }
    }

    /// The log likelihood, and the posterior mean of the precision.
    #[simd]
    pub fn at<S: Simd>(&self, squares: Vector<S>) -> (Vector<S>, Vector<S>) {
        let s = squares.simd;
        let squares = squares + 1e-300;
        let place = (math::ln(squares) - self.first) * SPACING.recip();
        let inside = place.max_precise(0.0).min_precise(NODES as f64 - 1.000_001);
        let (mut terms, mut start) = ([[0.0; LANES]; 4], [0.0; LANES]);
        for lane in 0..LANES {
            let interval = inside[lane] as i32;
            start[lane] = f64::from(interval);
            for (terms, term) in terms.iter_mut().zip(self.cubics[interval as usize]) {
                terms[lane] = term;
            }
        }
        let (x, [a, b, c, d]) = (inside - load(s, &start), terms.each_ref().map(|lanes| load(s, lanes)));
        let slope = (d * 3.0).mul_add(x, c * 2.0).mul_add(x, b);
        let value = d.mul_add(x, c).mul_add(x, b).mul_add(x, a) + slope * (place - inside);
        (value, slope * (-2.0 / SPACING) / squares)
    }
}

impl Integrand<'_> {
    #[simd]
    fn ln_at<S: Simd>(&self, t: Vector<S>, observations: f64, squares: Vector<S>) -> Vector<S> {
        let (x, scale) = (math::exp(t), self.law.scale());
        let ln_prior = match scale {
            Scale::Logit => self.law.ln_shape(x, t - math::ln_1p(-x.min(1.0 - f64::EPSILON)), scale),
            _ => self.law.ln_shape(x, t, Scale::Log),
        };
        ln_prior + t - (t * (self.power * observations) + squares * math::exp(t * -self.power)) * 0.5
    }

    /// By ternary search.
    #[simd]
    fn peak<S: Simd>(&self, s: S, observations: f64, squares: Vector<S>) -> Vector<S> {
        let (mut low, mut high) = (splat(s, self.low), splat(s, self.high));
        for _ in 0..48 {
            let (left, right) = (low + (high - low) * 0.45, low + (high - low) * 0.55);
            let rising =
                self.ln_at(left, observations, squares).simd_lt(self.ln_at(right, observations, squares));
            (low, high) = (rising.select(left, low), rising.select(high, right));
        }
        (low + high) * 0.5
    }

    /// The log integral and its derivative by the log sum of squares, by a tanh-sinh rule on each side of
    /// the peak.
    #[simd]
    fn integrate<S: Simd>(&self, s: S, observations: f64, squares: Vector<S>) -> (Lanes, Lanes) {
        let peak = self.peak(s, observations, squares);
        let top = self.ln_at(peak, observations, squares);
        let (mut mass, mut precision) = (splat(s, 1e-300), math::exp(peak * -self.power) * 1e-300);
        for end in [self.low, self.high] {
            let mut reach = -peak + end;
            for _ in 0..40 {
                let negligible = self.ln_at(peak + reach * 0.5, observations, squares).simd_lt(top - 30.0);
                if !negligible.any_true() {
                    break;
                }
                reach = negligible.select(reach * 0.5, reach);
            }
            for node in -24..=24 {
                let angle = FRAC_PI_2 * (f64::from(node) / 8.0).sinh();
                let weight = FRAC_PI_2 * (f64::from(node) / 8.0).cosh() / (16.0 * angle.cosh().powi(2));
                let t = peak + reach * (0.5 + 0.5 * angle.tanh());
                // Far from the prior's range, rounding in a huge exponent can exceed the peak.
                let term =
                    math::exp((self.ln_at(t, observations, squares) - top).min(600.0)) * reach.abs() * weight;
                mass += term;
                precision += term * math::exp(t * -self.power);
            }
        }
        let value = top + math::ln(mass) + (self.law.ln_constant() - 0.5 * observations * LN_TAU);
        (value.into(), (squares * (precision / mass) * -0.5).into())
    }
}
