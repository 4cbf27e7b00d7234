//! Summaries of one data set's weighted sample.

use super::{Query, Sample, Summaries};
use altdesign_base::Rows;
use altdesign_base::simd::prelude::*;
use std::ops::Range;

/// A user's loss sees at most this many draws of a posterior; more are resampled.
const LARGEST_SAMPLE: usize = 1024;

/// The `vectors` of a batch of inner draws that belong to one data set.
pub struct Weighted<'a> {
    pub vectors: Range<usize>,
    pub weights: &'a [Lanes],
    pub parameters: &'a Rows,
    pub features: &'a Rows,
    /// The log density of the data and each draw together.
    pub ln_joint: &'a [Lanes],
}

pub struct Totals {
    pub ln_sum: f64,
    pub effective_size: f64,
    /// Weights that were NaN, and now count as 0.
    pub undefined: usize,
}

/// Turns log weights into weights that sum to 1.
pub fn normalise(weights: &mut [Lanes]) -> Totals {
    #[simd]
    fn kernel<S: Simd>(s: S, weights: &mut [Lanes]) -> Totals {
        let (zero, impossible) = (splat(s, 0.0), splat(s, f64::NEG_INFINITY));
        let (mut largest, mut undefined) = (impossible, 0);
        for lanes in weights.iter_mut() {
            let ln_weight = load(s, lanes);
            let defined = ln_weight.simd_lt(f64::INFINITY);
            undefined += LANES - defined.to_bitmask().count_ones() as usize;
            let ln_weight = defined.select(ln_weight, impossible);
            (*lanes, largest) = (ln_weight.into(), largest.max(ln_weight));
        }
        let largest = largest.reduce_max();
        let (mut sum, mut squares) = (zero, zero);
        for lanes in weights.iter_mut() {
            let relative = load(s, lanes) - largest;
            let weight = relative.simd_gt(-300.0).select(math::exp_weight(relative), zero);
            (*lanes, sum, squares) = (weight.into(), sum + weight, weight.mul_add(weight, squares));
        }
        let sum = sum.reduce_sum();
        for lanes in weights.iter_mut() {
            *lanes = (load(s, lanes) * sum.recip()).into();
        }
        let effective_size = if sum > 0.0 { sum * sum / squares.reduce_sum() } else { 0.0 };
        Totals { ln_sum: largest + sum.ln(), effective_size, undefined }
    }
    dispatch!(s => kernel(s, weights))
}

/// The weighted mean of (value − `centre`) or of its square. What has no weight may be undefined.
#[inline(always)]
fn moment<S: Simd>(s: S, weights: &[Lanes], values: &[Lanes], centre: f64, squared: bool) -> f64 {
    let mut sum = splat(s, 0.0);
    for (weight, value) in weights.iter().zip(values) {
        let (weight, offset) = (load(s, weight), load(s, value) - centre);
        sum += weight.simd_eq(0.0).select(weight, weight * if squared { offset * offset } else { offset });
    }
    sum.reduce_sum()
}

/// For increasing `fractions`, the draws at which the running sum of `weights` passes each.
pub fn quantile_draws(weights: &[f64], fractions: impl Iterator<Item = f64>) -> impl Iterator<Item = usize> {
    let last = weights.iter().rposition(|&weight| weight > 0.0).unwrap_or(0);
    let (mut draw, mut total) = (0, weights[0]);
    fractions.map(move |fraction| {
        while total < fraction && draw < last {
            draw += 1;
            total += weights[draw];
        }
        draw
    })
}

impl Weighted<'_> {
    /// Fills in column `set`, whose evidence is already there.
    pub fn summarise(&self, query: &Query, set: usize, out: &mut Summaries) {
        dispatch!(s => self.moments(s, query.wants.entropy, set, out));
        let (weights, first) =
            (self.weights[self.vectors.clone()].as_flattened(), self.vectors.start * LANES);
        let uniform = || query.streams[set].named("pick").uniform(0);
        if query.wants.pick {
            let draw = first + quantile_draws(weights, std::iter::once(uniform())).sum::<usize>();
            (0..out.picks.rows()).for_each(|row| out.picks[(row, set)] = self.parameters[(row, draw)]);
        }
        if query.wants.sample {
            let mut draws: Vec<usize> = (0..weights.len()).filter(|&draw| weights[draw] > 1e-14).collect();
            let mut kept: Vec<f64> = draws.iter().map(|&draw| weights[draw]).collect();
            if draws.len() > LARGEST_SAMPLE || draws.is_empty() {
                let (share, offset) = (1.0 / LARGEST_SAMPLE as f64, uniform());
                let fractions = (0..LARGEST_SAMPLE).map(|index| (index as f64 + offset) * share);
                (draws, kept) = (quantile_draws(weights, fractions).collect(), vec![share; LARGEST_SAMPLE]);
            }
            let points = Rows::from_fn(query.truth.rows(), draws.len(), |row, at| {
                self.parameters[(row, first + draws[at])]
            });
            out.samples[set] = Sample { points, weights: kept };
        }
    }

    #[simd]
    fn moments<S: Simd>(&self, s: S, entropy: bool, set: usize, out: &mut Summaries) {
        let weights = &self.weights[self.vectors.clone()];
        for row in 0..out.means.rows() {
            let values = &self.features.lanes(row)[self.vectors.clone()];
            out.means[(row, set)] = moment(s, weights, values, 0.0, false);
            if out.variances.rows() > 0 {
                out.variances[(row, set)] = moment(s, weights, values, out.means[(row, set)], true);
            }
        }
        if entropy {
            out.entropy[set] =
                -moment(s, weights, &self.ln_joint[self.vectors.clone()], out.ln_evidence[set], false);
        }
    }
}
