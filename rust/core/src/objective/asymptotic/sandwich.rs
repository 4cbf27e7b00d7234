//! The matrices Ĩ and J̃ of Theorem 3.1: the curvature of the expected log likelihood at its top, and the
//! variance of the score there.

use super::Expected;
use crate::model::{Likelihood, MeanScratch, Scale};
use altdesign_base::linalg::{add_cross, add_outer, packed, triangle};
use altdesign_base::simd::prelude::*;
use altdesign_base::{Result, Rows};

/// Packed matrices over the parameters of the mean, a column for each draw.
pub struct Sandwich {
    pub curvature: Rows,
    pub score_variance: Rows,
}

impl Sandwich {
    /// `correlations` are the designer's between runs, packed, or empty.
    pub(super) fn new(
        likelihood: &Likelihood,
        nearest: &Rows,
        expected: &Expected,
        correlations: &[f64],
    ) -> Result<Self> {
        let (count, width) = (likelihood.member.plan.mean_parameters, nearest.width());
        let (mut means, mut scratch) = (Rows::default(), MeanScratch::default());
        likelihood.means(nearest, true, &mut means, &mut scratch)?;
        let mut sandwich = Self {
            curvature: Rows::zeros(triangle(count), width),
            score_variance: Rows::zeros(triangle(count), width),
        };
        let misfits = dispatch!(s => sandwich.add_observations(s, likelihood, (nearest, &means), expected, correlations));
        if likelihood.member.plan.is_linear() {
            return Ok(sandwich);
        }
        // Where the fitted mean misses the designer's, its own curvature counts too.
        for index in 0..count {
            let coordinate = likelihood.member.prior.coordinates[index];
            let floor = if coordinate.scale == Scale::Natural && coordinate.spread.is_finite() {
                0.01 * coordinate.spread
            } else {
                0.0
            };
            let step = |draw: usize| {
                Some(1e-4 * nearest[(index, draw)].abs().max(floor))
                    .filter(|&step| step > 0.0)
                    .unwrap_or(1e-6)
            };
            let mut sides = [Rows::default(), Rows::default()];
            for (side, sign) in sides.iter_mut().zip([-1.0, 1.0]) {
                let moved = Rows::from_fn(count, width, |row, draw| {
                    nearest[(row, draw)] + if row == index { sign * step(draw) } else { 0.0 }
                });
                likelihood.means(&moved, true, side, &mut scratch)?;
            }
            for (other, observation) in
                (0..=index).flat_map(|other| (0..misfits.rows()).map(move |observation| (other, observation)))
            {
                let [below, above] =
                    sides.each_ref().map(|side| side.row(observation * (count + 1) + 1 + other));
                for (draw, sum) in sandwich.curvature.row_mut(packed(index, other)).iter_mut().enumerate() {
                    *sum -= misfits[(observation, draw)] * (above[draw] - below[draw]) / (2.0 * step(draw));
                }
            }
        }
        Ok(sandwich)
    }

    /// Adds what needs first derivatives only, and returns each observation's expected score.
    #[simd]
    fn add_observations<S: Simd>(
        &mut self,
        s: S,
        likelihood: &Likelihood,
        (nearest, means): (&Rows, &Rows),
        expected: &Expected,
        correlations: &[f64],
    ) -> Rows {
        let (member, zero) = (likelihood.member, splat(s, 0.0));
        let (count, observations, responses) =
            (member.plan.mean_parameters, expected.moments.mean.rows(), member.responses());
        let (mut misfits, mut loaded) =
            (Rows::zeros(observations, nearest.width()), vec![zero; observations * count]);
        let (mut slopes, mut linked) = (vec![zero; count], vec![zero; count]);
        for vector in 0..nearest.vectors() {
            let (mut curvature, mut variance) = (vec![zero; triangle(count)], vec![zero; triangle(count)]);
            for row in 0..observations {
                let Some(family) = member.plan.responses[row % responses].family(s, nearest, vector) else {
                    continue;
                };
                let predictor = load(s, means.at(row * (count + 1), vector));
                let step =
                    family.information(predictor, false).sqrt().recip().min(predictor.abs() + 1.0) * 1e-3;
                let (centre, mut sums) = (load(s, expected.moments.mean.at(row, vector)), [zero; 5]);
                let typical = family.score(centre, predictor);
                for (weight, node) in &expected.nodes {
                    let y = load(s, node.at(row, vector));
                    let (score, offset) = (family.score(y, predictor) - typical, y - centre);
                    let fall = (family.score(y, predictor - step) - family.score(y, predictor + step))
                        / (step * 2.0);
                    for (sum, term) in
                        sums.iter_mut().zip([score, score * score, fall, score * offset, offset * offset])
                    {
                        *sum = term.mul_add(*weight, *sum);
                    }
                }
                *misfits.at_mut(row, vector) = (sums[0] + typical).into();
                for (index, slope) in slopes.iter_mut().enumerate() {
                    *slope = load(s, means.at(row * (count + 1) + 1 + index, vector));
                }
                add_outer(&mut curvature, sums[2], &slopes);
                add_outer(&mut variance, sums[1] - sums[0] * sums[0], &slopes);
                if correlations.is_empty() {
                    continue;
                }
                // Two scores are correlated through their regressions on their observations.
                let regression = sums[4].simd_gt(0.0).select(sums[3] / sums[4], zero);
                let (earlier, own) = loaded.split_at_mut(row * count);
                for (own, &slope) in own.iter_mut().zip(&slopes) {
                    *own = slope * regression * load(s, expected.moments.loading.at(row, vector));
                }
                linked.fill(zero);
                for other in (row % responses..row).step_by(responses) {
                    for (sum, &loaded) in linked.iter_mut().zip(&earlier[other * count..]) {
                        *sum = loaded.mul_add(correlations[packed(row / responses, other / responses)], *sum);
                    }
                }
                add_cross(&mut variance, &own[..count], &linked);
            }
            for entry in 0..triangle(count) {
                *self.curvature.at_mut(entry, vector) = curvature[entry].into();
                *self.score_variance.at_mut(entry, vector) = variance[entry].into();
            }
        }
        misfits
    }
}
