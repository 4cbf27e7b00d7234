//! Any continuous distribution of one parameter, from a table. SciPy's distributions arrive in this form.

use altdesign_base::Array;
use altdesign_base::quadrature::NormalRule;
use altdesign_base::special::{ln_normal_cdf, normal_cdf};
use serde::Deserialize;

/// Beyond the table, the log density follows three of its entries that are this fraction of its length apart.
const TAIL_PARTS: usize = 16;
/// A light tail's derivatives are taken over this fraction of that.
const FINER_PARTS: usize = 8;
/// A tail that falls as the power k is lighter than a normal one if 1 / (k − 1) is below this.
const NEARLY_NORMAL: f64 = 0.9;
/// The slope of a tail that is a power grows by less than this share from one stretch to the next.
const STEEPENING: f64 = 0.05;
/// An index is rounded to hundredths, so that one of exactly 1 or 2 is seen to be that.
const INDEX_DIGITS: f64 = 100.0;

/// Increasing quantiles and the log density there, at normal scores spaced evenly from `-reach` to `reach`.
#[derive(Clone, Debug, Deserialize, PartialEq)]
pub struct Tabulated {
    reach: f64,
    quantiles: Array,
    log_densities: Array,
    /// The ends of the support, which may be infinite.
    pub low: f64,
    pub high: f64,
    /// The first two moments, as SciPy has them. Its formulas can give a number where the integral diverges.
    mean: f64,
    mean_square: f64,
}

impl Tabulated {
    /// Whether it spans the positive numbers, as a distribution on the log scale does.
    pub fn is_positive(&self) -> bool {
        self.low == 0.0 && self.high == f64::INFINITY && self.quantiles[0] > 0.0
    }

    /// α, if the probability beyond x falls as |x|^−α in the heavier tail; else infinity. A tail is judged by the last two
    /// stretches of the table, over which a power has one slope on logarithmic scales, and anything lighter steepens.
    pub fn tail_index(&self) -> f64 {
        let last = self.quantiles.len() - 1;
        let stride = self.quantiles.len() / TAIL_PARTS;
        let median = self.quantiles[last / 2];
        let ln_tail =
            |inwards: usize| ln_normal_cdf(-self.reach * (1.0 - 2.0 * inwards as f64 / last as f64));
        let index_of = |is_upper: bool| {
            let ln_size = |inwards: usize| {
                (self.quantiles[if is_upper { last - inwards } else { inwards }] - median).abs().ln()
            };
            let slope = |outer: usize| {
                (ln_tail(outer + stride) - ln_tail(outer)) / (ln_size(outer) - ln_size(outer + stride))
            };
            let is_unbounded = if is_upper { self.high } else { self.low }.is_infinite();
            let is_power = is_unbounded && slope(0) < slope(stride) * (1.0 + STEEPENING);
            if is_power { (slope(0) * INDEX_DIGITS).round() / INDEX_DIGITS } else { f64::INFINITY }
        };
        index_of(true).min(index_of(false))
    }

    /// It may be infinite.
    pub fn mean(&self) -> f64 {
        if self.tail_index() > 1.0 { self.mean } else { f64::INFINITY }
    }

    /// It may be infinite.
    pub fn mean_square(&self) -> f64 {
        if self.tail_index() > 2.0 { self.mean_square } else { f64::INFINITY }
    }

    /// The least tail probability that it holds.
    pub fn least_tail(&self) -> f64 {
        normal_cdf(-self.reach)
    }

    /// The quantile at a normal score, by a line between the neighbouring entries.
    pub fn at_score(&self, score: f64) -> f64 {
        let quantiles = &self.quantiles;
        let last = (quantiles.len() - 1) as f64;
        let place = ((score / self.reach + 1.0) * 0.5 * last).clamp(0.0, last);
        let below = (place as usize).min(quantiles.len() - 2);
        quantiles[below] + (quantiles[below + 1] - quantiles[below]) * (place - below as f64)
    }

    /// A line between neighbours. Data can pull a posterior past the table's ends, where a parabola carries on.
    pub fn ln_density(&self, x: f64) -> f64 {
        let Self { quantiles, log_densities, .. } = self;
        let last = quantiles.len() - 1;
        let stride = quantiles.len() / TAIL_PARTS;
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
        if let Some(ln_density) = self.in_light_tail(x, end) {
            return ln_density;
        }
        log_densities[end] + (x - quantiles[end]) * (slope(near, end) + bend * (x - quantiles[near]))
    }

    /// Beyond an unbounded `end` at which the log density f falls faster than a parabola. It carries on as a generalised
    /// gamma's, a ln d − b dᵏ, in the distance d from the other end of the support, or else from the median.
    fn in_light_tail(&self, x: f64, end: usize) -> Option<f64> {
        let Self { quantiles, log_densities, .. } = self;
        let stride = (quantiles.len() / TAIL_PARTS / FINER_PARTS).max(1);
        let inwards = |steps: usize| end.abs_diff(steps * stride);
        let derivatives = |steps: usize| {
            let [outer, middle, inner] = [steps - 1, steps, steps + 1].map(inwards);
            let slope =
                |to: usize| (log_densities[to] - log_densities[middle]) / (quantiles[to] - quantiles[middle]);
            let second = 2.0 * (slope(outer) - slope(inner)) / (quantiles[outer] - quantiles[inner]);
            (slope(outer) - 0.5 * second * (quantiles[outer] - quantiles[middle]), second)
        };
        let [(first, second), (inner_first, inner_second)] = [1, 3].map(derivatives);
        let [outer, inner] = [1, 3].map(|steps| quantiles[inwards(steps)]);
        // For −|x − c|ᵏ, this is 1 / (k − 1) wherever c is.
        let flatness = (first / second - inner_first / inner_second) / (outer - inner);
        let (own_end, other_end) = if end == 0 { (self.low, self.high) } else { (self.high, self.low) };
        if !(own_end.is_infinite() && second < 0.0 && flatness < NEARLY_NORMAL) {
            return None;
        }
        let origin = if other_end.is_finite() { other_end } else { quantiles[quantiles.len() / 2] };
        let [distance, inner_distance] = [outer - origin, inner - origin];
        // The derivatives by ln d are a − k b dᵏ, and −k² b dᵏ.
        let bend = distance * (first + distance * second);
        let inner_bend = inner_distance * (inner_first + inner_distance * inner_second);
        let power = (bend / inner_bend).ln() / (distance / inner_distance).ln();
        let at = |x: f64| {
            let ratio = (x - origin) / distance;
            (distance * first - bend / power) * ratio.ln() + bend / (power * power) * ratio.powf(power)
        };
        (bend < 0.0 && power > 2.0).then(|| log_densities[end] + at(x) - at(quantiles[end]))
    }

    /// −E ln p, by the rule whose nodes are the table's own scores.
    pub fn entropy(&self) -> f64 {
        let nodes = self.quantiles.len();
        let rule = NormalRule { nodes, spacing: 2.0 * self.reach / (nodes - 1) as f64 };
        let entries = rule.nodes().into_iter().zip(self.log_densities.iter());
        -entries.map(|(node, ln_density)| node.weight * ln_density).sum::<f64>()
    }
}
