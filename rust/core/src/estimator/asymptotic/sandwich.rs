//! The matrices of Theorem 3.1: Ĩ, the curvature of the expected log likelihood at its top, and J̃, the variance of the
//! score there. With each observation's score s by its predictor η, and expectations over the designer's data,
//!
//! Ĩ = −Σ (E[∂s/∂η] ∇η ∇ηᵀ + E[s] ∇²η) and J̃ = Σᵢ Σⱼ Cov(sᵢ, sⱼ) ∇ηᵢ ∇ηⱼᵀ.

use super::expected::Expected;
use crate::belief::Scale;
use crate::model::{DataModel, FamilyAt, Member, PredictorScratch};
use altdesign_base::linalg::{WeightScale, add_cross, add_outer, packed, triangle};
use altdesign_base::simd::prelude::*;
use altdesign_base::{Jacobian, Result, Rows};

/// The step in η for ∂s/∂η, as a share of the standard error that one observation gives it.
const PREDICTOR_STEP: f64 = 1e-3;
/// The step in a parameter for ∇²η, as a share of its size. Near 0 its size is this share of its prior's spread, and
/// with neither the step is the last.
const PARAMETER_STEP: f64 = 1e-4;
const SIZE_NEAR_ZERO: f64 = 0.01;
const STEP_AT_ZERO: f64 = 1e-6;

/// Packed matrices over the parameters of the mean, a column for each draw.
pub struct Sandwich {
    pub curvature: Rows,
    pub score_variance: Rows,
}

/// One observation's score, over the designer's data.
struct ScoreMoments<S: Simd> {
    mean: Vector<S>,
    variance: Vector<S>,
    /// −E ∂s/∂η.
    curvature: Vector<S>,
    /// The slope of its regression on the observation.
    regression: Vector<S>,
}

/// A gradient in the parameters of the mean for each run.
struct RunGradients<S: Simd> {
    entries: Vec<Vector<S>>,
    parameters: usize,
}

impl<S: Simd> RunGradients<S> {
    #[inline(always)]
    fn zeros(s: S, runs: usize, parameters: usize) -> Self {
        Self { entries: vec![splat(s, 0.0); runs * parameters], parameters }
    }

    #[inline(always)]
    fn of(&self, run: usize) -> &[Vector<S>] {
        &self.entries[run * self.parameters..][..self.parameters]
    }

    #[inline(always)]
    fn of_mut(&mut self, run: usize) -> &mut [Vector<S>] {
        &mut self.entries[run * self.parameters..][..self.parameters]
    }
}

impl Sandwich {
    /// The `designer` has these `draws`.
    pub fn new(
        model: &DataModel,
        nearest: &Rows,
        expected: &Expected,
        designer: &Member,
        draws: &Rows,
    ) -> Result<Self> {
        let blank = Rows::zeros(triangle(model.member.mean_parameters), nearest.width());
        let mut sandwich = Self { curvature: blank.clone(), score_variance: blank };
        let mut scratch = PredictorScratch::default();
        let mut jacobian = Jacobian::default();
        model.jacobian(nearest, &mut jacobian, &mut scratch)?;
        let [mean_scores, gains] =
            dispatch!(s => sandwich.add_observations(s, model, nearest, &jacobian, expected));
        if !designer.random.is_empty() {
            sandwich.add_effects(&designer.scores_of_effects(model.setup, draws, &gains, &jacobian)?);
        }
        if !model.member.is_linear() {
            for index in 0..model.member.mean_parameters {
                sandwich.add_second_derivatives(model, nearest, index, &mean_scores, &mut scratch)?;
            }
        }
        Ok(sandwich)
    }

    /// From [`Member::scores_of_effects`].
    fn add_effects(&mut self, of_effects: &Jacobian) {
        for normal in 0..of_effects.outputs() {
            for (row, column) in
                (0..of_effects.inputs()).flat_map(|row| (0..=row).map(move |column| (row, column)))
            {
                let pairs =
                    of_effects.derivatives(normal, row).iter().zip(of_effects.derivatives(normal, column));
                let sums = self.score_variance.row_mut(packed(row, column)).iter_mut();
                sums.zip(pairs).for_each(|(sum, (one, other))| *sum += one * other);
            }
        }
    }

    /// Adds what needs first derivatives only. Returns each observation's mean score, and how that moves with the
    /// designer's predictor.
    #[simd]
    fn add_observations<S: Simd>(
        &mut self,
        s: S,
        model: &DataModel,
        nearest: &Rows,
        jacobian: &Jacobian,
        expected: &Expected,
    ) -> [Rows; 2] {
        let count = jacobian.inputs();
        let zero = splat(s, 0.0);
        let mut mean_scores = Rows::zeros(model.observations(), nearest.width());
        let mut gains = mean_scores.clone();
        let mut gradient = vec![zero; count];
        // For each run of one response, its gradient times its score's loading on the discrepancy.
        let mut loaded = RunGradients::zeros(s, model.runs(), count);
        let mut correlated = vec![zero; count];
        for vector in 0..nearest.vectors() {
            let mut curvature = vec![zero; triangle(count)];
            let mut variance = vec![zero; triangle(count)];
            for response in 0..model.responses() {
                let family = model.family(s, response, nearest, vector);
                for (run, observation) in model.observations_of(response).enumerate() {
                    let score = score_moments(
                        load(s, jacobian.value(observation, vector)),
                        &family,
                        expected,
                        observation,
                        vector,
                    );
                    mean_scores.store(observation, vector, score.mean);
                    gains.store(
                        observation,
                        vector,
                        score.regression * expected.moments.derivative.load(s, observation, vector),
                    );
                    for (index, derivative) in gradient.iter_mut().enumerate() {
                        *derivative = load(s, jacobian.derivative(observation, index, vector));
                    }
                    add_outer(&mut curvature, score.curvature, &gradient);
                    add_outer(&mut variance, score.variance, &gradient);
                    if expected.correlations.is_zero() {
                        continue;
                    }
                    // Two scores are correlated through their regressions on their observations.
                    let loading = expected.moments.loading.load(s, observation, vector);
                    for (loaded, &derivative) in loaded.of_mut(run).iter_mut().zip(&gradient) {
                        *loaded = derivative * score.regression * loading;
                    }
                    correlated.fill(zero);
                    for (other, correlation) in expected.correlations.earlier(run) {
                        for (sum, &loaded) in correlated.iter_mut().zip(loaded.of(other)) {
                            *sum = loaded.mul_add(correlation, *sum);
                        }
                    }
                    add_cross(&mut variance, loaded.of(run), &correlated);
                }
            }
            for entry in 0..triangle(count) {
                self.curvature.store(entry, vector, curvature[entry]);
                self.score_variance.store(entry, vector, variance[entry]);
            }
        }
        [mean_scores, gains]
    }

    /// Where the fitted mean misses the designer's, its own curvature counts too. This adds the row `index` of that, by
    /// central differences of the Jacobian.
    fn add_second_derivatives(
        &mut self,
        model: &DataModel,
        nearest: &Rows,
        index: usize,
        mean_scores: &Rows,
        scratch: &mut PredictorScratch,
    ) -> Result<()> {
        let coordinate = model.member.belief.coordinates[index];
        let may_be_zero = coordinate.scale == Scale::Natural && coordinate.spread.is_finite();
        let least_size = if may_be_zero { SIZE_NEAR_ZERO * coordinate.spread } else { 0.0 };
        let step_at = |value: &f64| {
            Some(PARAMETER_STEP * value.abs().max(least_size))
                .filter(|&step| step > 0.0)
                .unwrap_or(STEP_AT_ZERO)
        };
        let steps: Vec<f64> = nearest.row(index).iter().map(step_at).collect();
        let mut jacobian_at = |sign: f64| -> Result<Jacobian> {
            let moved = Rows::from_fn(model.member.mean_parameters, nearest.width(), |row, draw| {
                nearest[(row, draw)] + if row == index { sign * steps[draw] } else { 0.0 }
            });
            let mut jacobian = Jacobian::default();
            model.jacobian(&moved, &mut jacobian, scratch)?;
            Ok(jacobian)
        };
        let below = jacobian_at(-1.0)?;
        let above = jacobian_at(1.0)?;
        for other in 0..=index {
            let sums = self.curvature.row_mut(packed(index, other));
            for observation in 0..mean_scores.rows() {
                let below = below.derivatives(observation, other);
                let above = above.derivatives(observation, other);
                for (draw, sum) in sums.iter_mut().enumerate() {
                    *sum -=
                        mean_scores[(observation, draw)] * (above[draw] - below[draw]) / (2.0 * steps[draw]);
                }
            }
        }
        Ok(())
    }
}

#[inline(always)]
fn score_moments<S: Simd>(
    predictor: Vector<S>,
    family: &FamilyAt<S>,
    expected: &Expected,
    observation: usize,
    vector: usize,
) -> ScoreMoments<S> {
    let s = predictor.simd;
    let standard_error = family.information(predictor, WeightScale::Natural).sqrt().recip();
    let step = standard_error.min(predictor.abs() + 1.0) * PREDICTOR_STEP;
    // Sums are taken about the mean observation and its score, so that they keep their digits.
    let centre = expected.moments.mean.load(s, observation, vector);
    let central_score = family.score(centre, predictor);
    let mut shift = splat(s, 0.0);
    let mut squared_shift = shift;
    let mut curvature = shift;
    let mut covariance = shift;
    let mut variance_of_data = shift;
    for node in &expected.nodes {
        let y = node.observations.load(s, observation, vector);
        let offset = y - centre;
        let score = family.score(y, predictor) - central_score;
        let fall = (family.score(y, predictor - step) - family.score(y, predictor + step)) / (step * 2.0);
        shift = score.mul_add(node.weight, shift);
        squared_shift = (score * score).mul_add(node.weight, squared_shift);
        curvature = fall.mul_add(node.weight, curvature);
        covariance = (score * offset).mul_add(node.weight, covariance);
        variance_of_data = (offset * offset).mul_add(node.weight, variance_of_data);
    }
    ScoreMoments {
        mean: shift + central_score,
        variance: squared_shift - shift * shift,
        curvature,
        regression: variance_of_data.simd_gt(0.0).select(covariance / variance_of_data, splat(s, 0.0)),
    }
}
