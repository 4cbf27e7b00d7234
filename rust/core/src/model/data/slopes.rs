//! How simulated data follow the settings of their runs, for a stochastic gradient.
//!
//! A continuous response is its mean plus a scale times a noise that stays fixed, so it has a derivative (the
//! pathwise one). A discrepancy's own slope at a run is replaced with its mean given the data, Σⱼ ∂k(x, xⱼ)
//! αⱼ for α = Σ⁻¹(y − η), which is all that a loss of those data can tell of it. A count has no derivative,
//! and gives that of its log probability instead (the score function).

use super::data_model::DataModel;
use super::randomness::{Latents, Randomness};
use super::workspace::Workspace;
use crate::model::family::Support;
use crate::model::places::Places;
use crate::model::setup::Setup;
use altdesign_base::linalg::triangle;
use altdesign_base::simd::prelude::*;
use altdesign_base::{Result, Rows};
use altdesign_design::Nudged;

impl DataModel<'_> {
    /// Whether an observation's slope is that of its log probability.
    pub fn is_count(&self, observation: usize) -> bool {
        matches!(self.member.families()[observation % self.responses()].support(), Support::Counts { .. })
    }

    /// For each of some `factors`, along which the runs are `nudged`: a row for each observation
    /// and a column for each data set. A discrepancy must not be under a link.
    pub fn data_slopes(
        &self,
        latents: &Latents,
        randomness: &Randomness,
        data: &Rows,
        factors: &[usize],
        nudged: &[Nudged],
    ) -> Result<Vec<Rows>> {
        let draws = &latents.parameters;
        let effects = self.effects(draws, randomness)?;
        let predictors = self.member.defined_values_given(self.setup, draws, &effects)?;
        let at_nudged = |nudged: &Nudged| {
            self.member.defined_values_given(Setup { design: &nudged.design, ..self.setup }, draws, &effects)
        };
        let mut slopes = nudged.iter().map(at_nudged).collect::<Result<Vec<_>>>()?;
        dispatch!(s => self.turn_into_slopes(s, latents, &predictors, data, factors, nudged, &mut slopes));
        Ok(slopes)
    }

    /// `slopes` begin as the predictors at the nudged runs.
    #[simd]
    #[allow(clippy::too_many_arguments)]
    fn turn_into_slopes<S: Simd>(
        &self,
        s: S,
        latents: &Latents,
        predictors: &Rows,
        data: &Rows,
        factors: &[usize],
        nudged: &[Nudged],
        slopes: &mut [Rows],
    ) {
        let zero = splat(s, 0.0);
        let places = Places::of(self.setup.design, self.setup.region);
        let mut workspace = Workspace::new(s, self);
        let mut solved = vec![zero; self.runs()];
        let mut kernel_slopes = Vec::new();
        let mut of_discrepancy = solved.clone();
        for vector in 0..data.vectors() {
            workspace.prepare(s, self, latents, predictors, vector);
            for (response, root) in workspace.roots.iter_mut().enumerate() {
                let family = &workspace.families[response];
                if root.discrepancy.is_some() {
                    for (entry, observation) in solved.iter_mut().zip(self.observations_of(response)) {
                        *entry = data.load(s, observation, vector) - predictors.load(s, observation, vector);
                    }
                    root.solve(s, &mut solved);
                    root.fill_slopes(s, &mut kernel_slopes);
                }
                for ((slopes, &factor), nudged) in slopes.iter_mut().zip(factors).zip(nudged) {
                    conditional_slopes(
                        &kernel_slopes,
                        places.units.row(factor),
                        &solved,
                        zero,
                        &mut of_discrepancy,
                    );
                    for (run, observation) in self.observations_of(response).enumerate() {
                        let y = data.load(s, observation, vector);
                        let predictor = predictors.load(s, observation, vector);
                        let moved_predictor = slopes.load(s, observation, vector);
                        let change = if self.is_count(observation) {
                            family.score(y, predictor) * (moved_predictor - predictor)
                        } else {
                            let here = family.moments(predictor);
                            let there = family.moments(moved_predictor);
                            let noise = match root.discrepancy {
                                Some(_) => root.own_variances[run] * solved[run],
                                None => y - here.mean,
                            };
                            let growth = (there.variance / here.variance).sqrt() - 1.0;
                            there.mean - here.mean + growth.is_finite().select(noise * growth, zero)
                        };
                        slopes.store(
                            observation,
                            vector,
                            change * nudged.reciprocals[run] + of_discrepancy[run],
                        );
                    }
                }
            }
        }
    }
}

/// Σⱼ ∂k(x, xⱼ) αⱼ at each run, along a factor with these `units`. `kernel_slopes` are by the squared
/// distances, packed, or empty for independent runs.
#[inline(always)]
fn conditional_slopes<S: Simd>(
    kernel_slopes: &[Vector<S>],
    units: &[f64],
    solved: &[Vector<S>],
    zero: Vector<S>,
    out: &mut [Vector<S>],
) {
    out.fill(zero);
    for run in (0..units.len()).filter(|_| !kernel_slopes.is_empty()) {
        let mut sum = zero;
        for (other, &slope) in kernel_slopes[triangle(run)..][..run].iter().enumerate() {
            let derivative = slope * (2.0 * (units[run] - units[other]));
            sum = derivative.mul_add(solved[other], sum);
            out[other] -= derivative * solved[run];
        }
        out[run] = sum;
    }
}
