//! The cells of the paper's Table 2, split into precision, bias and variance mismatch.
//!
//! With Ĩ = L Lᵀ and the common parameters θ last, Lᵀ(β̂ − β) has standard normal entries before θ. Those
//! of θ have the mean δ = Lᵀ(θ̃ − θ) and the covariance W = L⁻¹ J̃ L⁻ᵀ. Each cell follows from those.

use super::Asymptotic;
use super::sandwich::Sandwich;
use crate::model::{MeanScratch, Moments};
use crate::objective::draws::Losses;
use altdesign_base::linalg::{
    cholesky, diagonal, dot, ln_determinant, packed, quadratic_form, solve_lower, solve_upper, triangle,
};
use altdesign_base::simd::prelude::*;
use altdesign_base::special::LN_TAU;
use altdesign_base::{Result, Rows};
use altdesign_design::Rule;

pub const SPLIT: [&str; 3] = ["precision", "bias", "variance_mismatch"];
/// Ĩ holds a numerical derivative, so a smaller pivot than this share of its entry is noise.
const SINGULAR: f64 = 1e-11;

/// The parameters of the mean in the order above, and where those of interest and the common ones start.
struct Order {
    indices: Vec<usize>,
    interest: usize,
    common: usize,
}

impl Asymptotic<'_> {
    /// `designer` is a member's index, with its draws.
    pub(super) fn cells(
        &self,
        sandwich: &Sandwich,
        nearest: &Rows,
        truth: &Rows,
        designer: (usize, &Rows),
    ) -> Result<Losses> {
        let (plan, region) = (&self.fitted.plan, &self.problem.region);
        let rank = |index: usize| match plan.interest.contains(&index) {
            false => 0,
            true => {
                1 + usize::from(
                    !truth[(index, 0)].is_nan() && self.problem.plan.loss.traits().compares_with_truth,
                )
            }
        };
        let mut indices: Vec<usize> = (0..plan.mean_parameters).collect();
        indices.sort_by_key(|&index| rank(index));
        let [interest, common] = [1, 2].map(|least| indices.partition_point(|&index| rank(index) < least));
        let mut order = Order { indices, interest, common };
        let true_targets = match self.problem.prediction_rule(self.context)? {
            Some(Rule { points, .. }) => {
                let (mut means, mut moments, setup) =
                    (Rows::default(), Moments::default(), self.problem.setup(points, self.context));
                self.problem.designer()[designer.0].defined_means(
                    setup,
                    designer.1,
                    false,
                    &mut means,
                    &mut MeanScratch::default(),
                )?;
                self.noises[designer.0].moments(&means, 1, &mut moments);
                // A prediction's error comes from the estimate alone, in all its parameters.
                order.common = 0;
                moments.mean
            }
            None => {
                let centre = dispatch!(s => conditional_centre(s, sandwich, nearest, truth, &order));
                let expanded = self.targets.expand(&centre, region, self.context)?;
                Rows::from_fn(self.targets.weights.len(), truth.width(), |row, draw| {
                    expanded[(row * (1 + truth.rows()), draw)]
                })
            }
        };
        let targets = self.targets.expand(nearest, region, self.context)?;
        Ok(dispatch!(s => self.measure(s, sandwich, &order, [nearest, truth], [&targets, &true_targets])))
    }

    #[simd]
    fn measure<S: Simd>(
        &self,
        s: S,
        sandwich: &Sandwich,
        order: &Order,
        points: [&Rows; 2],
        [targets, true_targets]: [&Rows; 2],
    ) -> Losses {
        let (count, width, zero, loss) =
            (order.indices.len(), targets.width(), splat(s, 0.0), &self.problem.plan.loss);
        let errors = if self.targets.are_predictions() { 0 } else { true_targets.rows() };
        let (mut values, mut parts) = (Rows::zeros(1, width), Rows::zeros(SPLIT.len() + errors, width));
        let mut along = vec![zero; count];
        for vector in 0..targets.vectors() {
            let (mut factor, variance) = (
                order.matrix(s, &sandwich.curvature, vector),
                order.matrix(s, &sandwich.score_variance, vector),
            );
            let regular = cholesky(s, &mut factor, count, SINGULAR);
            let mut split = [zero; 3];
            for (target, &weight) in self.targets.weights.iter().enumerate() {
                for (along, &index) in along.iter_mut().zip(&order.indices) {
                    *along = load(s, targets.at(target * (count + 1) + 1 + index, vector));
                }
                solve_lower(s, &factor, &mut along);
                let (precision, assumed) =
                    (dot(s, &along, &along), dot(s, &along[order.common..], &along[order.common..]));
                along[..order.common].fill(zero);
                solve_upper(&factor, &mut along);
                let actual = load(s, true_targets.at(target, vector));
                let bias = load(s, targets.at(target * (count + 1), vector)) - actual;
                let cells = [precision, bias * bias, quadratic_form(s, &variance, &along) - assumed];
                let weight = if loss.traits().relative {
                    (actual * actual).recip() * weight
                } else {
                    splat(s, weight)
                };
                for (sum, cell) in split.iter_mut().zip(cells) {
                    *sum = cell.mul_add(weight, *sum);
                }
                if target < errors {
                    let error = cells[0] + cells[1] + cells[2];
                    *parts.at_mut(SPLIT.len() + target, vector) =
                        regular.select(error, splat(s, f64::INFINITY)).into();
                }
            }
            if loss.traits().logarithmic {
                let shift = order.whitened_bias(s, &factor, points, vector);
                let entropy = -ln_determinant(s, &factor, order.interest..count)
                    + (LN_TAU + 1.0) * (count - order.interest) as f64;
                split = [entropy * 0.5, dot(s, &shift, &shift) * 0.5, zero];
                for place in order.common..count {
                    along.fill(zero);
                    along[place] = splat(s, 1.0);
                    solve_upper(&factor, &mut along);
                    split[2] += (quadratic_form(s, &variance, &along) - 1.0) * 0.5;
                }
            }
            let total = split[0] + split[1] + split[2];
            let (defined, infinite) = (regular & total.is_finite(), splat(s, f64::INFINITY));
            *values.at_mut(0, vector) = defined.select(total, infinite).into();
            for (row, cell) in split.into_iter().enumerate() {
                *parts.at_mut(row, vector) =
                    defined.select(cell, if row == 0 { infinite } else { splat(s, f64::NAN) }).into();
            }
        }
        Losses { values: values.row(0).to_vec(), parts, ..Losses::default() }
    }
}

impl Order {
    #[inline(always)]
    fn matrix<S: Simd>(&self, s: S, rows: &Rows, vector: usize) -> Vec<Vector<S>> {
        let mut matrix = Vec::with_capacity(rows.rows());
        for (place, &index) in self.indices.iter().enumerate() {
            matrix.extend(
                self.indices[..=place].iter().map(|&other| load(s, rows.at(packed(index, other), vector))),
            );
        }
        matrix
    }

    /// δ, after zeros for the parameters that are not common.
    #[inline(always)]
    fn whitened_bias<S: Simd>(
        &self,
        s: S,
        factor: &[Vector<S>],
        [nearest, truth]: [&Rows; 2],
        vector: usize,
    ) -> Vec<Vector<S>> {
        let mut shift = vec![splat(s, 0.0); self.indices.len()];
        for (place, &index) in self.indices.iter().enumerate().skip(self.common) {
            let bias = load(s, nearest.at(index, vector)) - load(s, truth.at(index, vector));
            shift[place] = bias * diagonal(s, factor, place);
            for earlier in self.common..place {
                shift[earlier] += bias * factor[triangle(place) + earlier];
            }
        }
        shift
    }
}

/// The true θ, with the other parameters at their posterior mean given it.
#[simd]
fn conditional_centre<S: Simd>(
    s: S,
    sandwich: &Sandwich,
    nearest: &Rows,
    truth: &Rows,
    order: &Order,
) -> Rows {
    let mut centre = nearest.clone();
    for vector in 0..nearest.vectors() {
        let mut factor = order.matrix(s, &sandwich.curvature, vector);
        let regular = cholesky(s, &mut factor, order.indices.len(), SINGULAR);
        let mut shift = order.whitened_bias(s, &factor, [nearest, truth], vector);
        solve_upper(&factor, &mut shift);
        for (&index, &shift) in order.indices.iter().zip(&shift) {
            *centre.at_mut(index, vector) =
                (load(s, nearest.at(index, vector)) - regular.select(shift, splat(s, 0.0))).into();
        }
    }
    centre
}
