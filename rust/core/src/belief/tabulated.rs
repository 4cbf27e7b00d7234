//! Any continuous distribution of one parameter, from a table. SciPy's distributions arrive in this form.

use altdesign_base::Array;
use altdesign_base::quadrature::NormalRule;
use serde::Deserialize;

/// Beyond the table, the log density follows three of its entries that are this fraction of its length apart.
const TAIL_PARTS: usize = 16;

/// Increasing quantiles and the log density there, at normal scores spaced evenly from `-reach` to `reach`.
#[derive(Clone, Debug, Deserialize, PartialEq)]
pub struct Tabulated {
    reach: f64,
    quantiles: Array,
    log_densities: Array,
    /// The ends of the support, which may be infinite.
    pub low: f64,
    pub high: f64,
    /// The first two moments, which may be infinite: no table reaches far enough to tell that.
    pub mean: f64,
    pub mean_square: f64,
}

impl Tabulated {
    /// Whether it spans the positive numbers, as a distribution on the log scale does.
    pub fn is_positive(&self) -> bool {
        self.low == 0.0 && self.high == f64::INFINITY && self.quantiles[0] > 0.0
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
        log_densities[end] + (x - quantiles[end]) * (slope(near, end) + bend * (x - quantiles[near]))
    }

    /// −E ln p, by the rule whose nodes are the table's own scores.
    pub fn entropy(&self) -> f64 {
        let nodes = self.quantiles.len();
        let rule = NormalRule { nodes, spacing: 2.0 * self.reach / (nodes - 1) as f64 };
        let entries = rule.nodes().into_iter().zip(self.log_densities.iter());
        -entries.map(|(node, ln_density)| node.weight * ln_density).sum::<f64>()
    }
}
