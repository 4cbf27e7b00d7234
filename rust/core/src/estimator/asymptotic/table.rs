//! The cells of the paper's Table 2, split into precision, bias and variance mismatch.
//!
//! With Ĩ = L Lᵀ and the common parameters θ last, Lᵀ(β̂ − β) has standard normal entries before θ. Those
//! of θ have the mean δ = Lᵀ(θ̃ − θ) and the covariance W = L⁻¹ J̃ L⁻ᵀ. Each cell follows from those.

use super::sandwich::Sandwich;
use crate::estimator::information::SPLIT;
use crate::loss::{Loss, Losses};
use crate::model::Member;
use altdesign_base::linalg::{
    cholesky, dot, ln_determinant, multiply_upper, packed, quadratic_form, solve_lower, solve_upper,
};
use altdesign_base::simd::prelude::*;
use altdesign_base::special::LN_TAU;
use altdesign_base::{Jacobian, Rows, Values};

/// Ĩ holds a numerical derivative, so a smaller pivot than this share of its entry is noise.
const SINGULAR: f64 = 1e-11;

/// The rows of a loss's parts: those that [`SPLIT`] names, in its order, and then the targets' squared errors.
const PRECISION_ROW: usize = 0;
const BIAS_ROW: usize = 1;
const VARIANCE_MISMATCH_ROW: usize = 2;
const FIRST_TARGET_ROW: usize = SPLIT.len();

/// The limit of the fitted posterior, for a batch of the designer's draws.
pub struct Limit<'a> {
    loss: &'a Loss,
    sandwich: Sandwich,
    /// θ̃ and θ, a row for each parameter of the mean. θ is NaN where the designer has no such parameter.
    nearest: &'a Rows,
    truth: &'a Rows,
    /// The parameters in the order above: nuisances, others of interest, and common ones of interest.
    order: Vec<usize>,
    first_of_interest: usize,
    first_common: usize,
}

/// What a loss compares.
pub struct Comparison<'a> {
    /// The targets at θ̃.
    pub estimates: &'a Jacobian,
    pub truths: Values<'a>,
    pub weights: &'a [f64],
}

#[derive(Clone, Copy)]
struct Split<S: Simd> {
    /// What the fitted posterior claims.
    precision: Vector<S>,
    bias: Vector<S>,
    /// How much more the estimate varies than it claims.
    variance_mismatch: Vector<S>,
}

/// The matrices of one vector of draws, in the limit's order.
struct Matrices<S: Simd> {
    vector: usize,
    /// L, and the lanes where Ĩ has one.
    factor: Vec<Vector<S>>,
    is_regular: Mask<S>,
    score_variance: Vec<Vector<S>>,
}

impl<'a> Limit<'a> {
    pub fn new(
        loss: &'a Loss,
        fitted: &Member,
        sandwich: Sandwich,
        nearest: &'a Rows,
        truth: &'a Rows,
    ) -> Self {
        let is_of_interest = |index: usize| fitted.interest.contains(index);
        let is_common = |index: usize| {
            is_of_interest(index) && loss.traits.compares_with_truth && !truth[(index, 0)].is_nan()
        };
        let mut order: Vec<usize> = (0..fitted.mean_parameters).collect();
        order.sort_by_key(|&index| (is_of_interest(index), is_common(index)));
        let first_of_interest = order.partition_point(|&index| !is_of_interest(index));
        // A prediction's error comes from the estimate alone, in all its parameters.
        let first_common =
            if loss.is_predictive() { 0 } else { order.partition_point(|&index| !is_common(index)) };
        Self { loss, sandwich, nearest, truth, order, first_of_interest, first_common }
    }

    /// The true θ, with the other parameters at their posterior mean given it.
    pub fn conditional_centre(&self) -> Rows {
        #[simd]
        fn kernel<S: Simd>(s: S, limit: &Limit) -> Rows {
            let mut centre = limit.nearest.clone();
            for vector in 0..centre.vectors() {
                let matrices = limit.matrices(s, vector);
                let mut shift = limit.whitened_bias(s, &matrices);
                solve_upper(&matrices.factor, &mut shift);
                for (&index, &shift) in limit.order.iter().zip(&shift) {
                    let shift = matrices.is_regular.select(shift, splat(s, 0.0));
                    centre.store(index, vector, limit.nearest.load(s, index, vector) - shift);
                }
            }
            centre
        }
        dispatch!(s => kernel(s, self))
    }

    /// The parts are the loss's [`SPLIT`], and then, unless the loss is about predictions, each target's squared error.
    pub fn losses(&self, comparison: &Comparison) -> Losses {
        dispatch!(s => self.losses_with(s, comparison))
    }

    #[simd]
    fn losses_with<S: Simd>(&self, s: S, comparison: &Comparison) -> Losses {
        let errors = if self.loss.is_predictive() { 0 } else { comparison.weights.len() };
        let infinite = splat(s, f64::INFINITY);
        let mut values = Rows::zeros(1, self.nearest.width());
        let mut parts = Rows::zeros(FIRST_TARGET_ROW + errors, values.width());
        let mut scratch = vec![infinite; self.order.len()];
        for vector in 0..values.vectors() {
            let matrices = self.matrices(s, vector);
            let mut split = Split::zero(s);
            for (target, &weight) in comparison.weights.iter().enumerate() {
                let error = self.squared_error(s, &matrices, comparison, target, &mut scratch);
                let truth = load(s, comparison.truths.at(target, vector));
                split.add(
                    error,
                    if self.loss.traits.is_relative {
                        (truth * truth).recip() * weight
                    } else {
                        splat(s, weight)
                    },
                );
                if target < errors {
                    parts.store(
                        FIRST_TARGET_ROW + target,
                        vector,
                        matrices.is_regular.select(error.total(), infinite),
                    );
                }
            }
            if self.loss.is_logarithmic() {
                split = self.self_information(s, &matrices, &mut scratch);
            }
            let is_defined = matrices.is_regular & split.total().is_finite();
            values.store(0, vector, is_defined.select(split.total(), infinite));
            parts.store(PRECISION_ROW, vector, is_defined.select(split.precision, infinite));
            parts.store(BIAS_ROW, vector, is_defined.select(split.bias, splat(s, f64::NAN)));
            parts.store(
                VARIANCE_MISMATCH_ROW,
                vector,
                is_defined.select(split.variance_mismatch, splat(s, f64::NAN)),
            );
        }
        Losses { values: values.row(0).to_vec(), parts, ..Losses::default() }
    }

    /// With u = L⁻¹ times the target's gradient: |u|², the squared bias, and uᵀ(W − I)u over the common parameters.
    #[inline(always)]
    fn squared_error<S: Simd>(
        &self,
        s: S,
        matrices: &Matrices<S>,
        comparison: &Comparison,
        target: usize,
        u: &mut [Vector<S>],
    ) -> Split<S> {
        let vector = matrices.vector;
        for (entry, &index) in u.iter_mut().zip(&self.order) {
            *entry = load(s, comparison.estimates.derivative(target, index, vector));
        }
        solve_lower(s, &matrices.factor, u);
        let precision = dot(s, u, u);
        let claimed = dot(s, &u[self.first_common..], &u[self.first_common..]);
        u[..self.first_common].fill(splat(s, 0.0));
        let bias = load(s, comparison.estimates.value(target, vector))
            - load(s, comparison.truths.at(target, vector));
        Split { precision, bias: bias * bias, variance_mismatch: matrices.actual_variance(s, u) - claimed }
    }

    /// The entropy of the normal posterior, ½ |δ|², and ½ tr(W − I).
    #[inline(always)]
    fn self_information<S: Simd>(&self, s: S, matrices: &Matrices<S>, u: &mut [Vector<S>]) -> Split<S> {
        let of_interest = self.first_of_interest..self.order.len();
        let twice_entropy = -ln_determinant(s, &matrices.factor, of_interest.clone())
            + (LN_TAU + 1.0) * of_interest.len() as f64;
        let bias = self.whitened_bias(s, matrices);
        let mut variance_mismatch = splat(s, 0.0);
        for place in self.first_common..self.order.len() {
            u.fill(splat(s, 0.0));
            u[place] = splat(s, 1.0);
            variance_mismatch += (matrices.actual_variance(s, u) - 1.0) * 0.5;
        }
        Split { precision: twice_entropy * 0.5, bias: dot(s, &bias, &bias) * 0.5, variance_mismatch }
    }

    #[inline(always)]
    fn matrices<S: Simd>(&self, s: S, vector: usize) -> Matrices<S> {
        let mut factor = self.reordered(s, &self.sandwich.curvature, vector);
        let is_regular = cholesky(s, &mut factor, self.order.len(), SINGULAR);
        Matrices {
            vector,
            factor,
            is_regular,
            score_variance: self.reordered(s, &self.sandwich.score_variance, vector),
        }
    }

    #[inline(always)]
    fn reordered<S: Simd>(&self, s: S, matrix: &Rows, vector: usize) -> Vec<Vector<S>> {
        let mut entries = Vec::with_capacity(matrix.rows());
        for (place, &index) in self.order.iter().enumerate() {
            for &other in &self.order[..=place] {
                entries.push(matrix.load(s, packed(index, other), vector));
            }
        }
        entries
    }

    /// δ, after zeros for the parameters that are not common.
    #[inline(always)]
    fn whitened_bias<S: Simd>(&self, s: S, matrices: &Matrices<S>) -> Vec<Vector<S>> {
        let mut bias = vec![splat(s, 0.0); self.order.len()];
        for (bias, &index) in bias.iter_mut().zip(&self.order).skip(self.first_common) {
            *bias = self.nearest.load(s, index, matrices.vector) - self.truth.load(s, index, matrices.vector);
        }
        multiply_upper(s, &matrices.factor, &mut bias);
        bias[..self.first_common].fill(splat(s, 0.0));
        bias
    }
}

impl<S: Simd> Matrices<S> {
    /// uᵀ W u. It uses up u.
    #[inline(always)]
    fn actual_variance(&self, s: S, u: &mut [Vector<S>]) -> Vector<S> {
        solve_upper(&self.factor, u);
        quadratic_form(s, &self.score_variance, u)
    }
}

impl<S: Simd> Split<S> {
    #[inline(always)]
    fn zero(s: S) -> Self {
        let zero = splat(s, 0.0);
        Self { precision: zero, bias: zero, variance_mismatch: zero }
    }

    #[inline(always)]
    fn add(&mut self, other: Self, weight: Vector<S>) {
        self.precision = other.precision.mul_add(weight, self.precision);
        self.bias = other.bias.mul_add(weight, self.bias);
        self.variance_mismatch = other.variance_mismatch.mul_add(weight, self.variance_mismatch);
    }

    #[inline(always)]
    fn total(self) -> Vector<S> {
        self.precision + self.bias + self.variance_mismatch
    }
}
