//! The score and the Fisher information of each observation.

use super::Likelihood;
use super::family::Family;
use super::mean::MeanScratch;
use altdesign_base::Rows;
use altdesign_base::linalg::solve_lower;
use altdesign_base::simd::prelude::*;

/// The likelihood near a batch of draws. The score is Σ `scores` · J and the Fisher information
/// Σ `weights` · J Jᵀ over observations, where J is the observation's row of derivatives in `means`.
#[derive(Default)]
pub struct Linearised {
    /// Laid out by `Mean::evaluate`. Under a discrepancy the derivatives are whitened.
    pub means: Rows,
    pub scores: Rows,
    pub weights: Rows,
    pub scratch: MeanScratch,
}

impl Likelihood<'_> {
    /// Fills in the scores and weights of `local`, whose means have derivatives. Without data there are
    /// no scores. In that case the weights may be logarithms.
    pub fn linearise(&self, draws: &Rows, data: Option<&Rows>, logarithm: bool, local: &mut Linearised) {
        let observations = self.setup.design.runs() * self.member.responses();
        local.scores.reshape(observations, draws.width());
        local.weights.reshape(observations, draws.width());
        dispatch!(s => self.linearise_kernel(s, draws, data, logarithm, local));
    }

    #[simd]
    fn linearise_kernel<S: Simd>(
        &self,
        s: S,
        draws: &Rows,
        data: Option<&Rows>,
        logarithm: bool,
        local: &mut Linearised,
    ) {
        let Linearised { means, scores, weights, .. } = local;
        let (stride, zero) = (1 + self.member.plan.mean_parameters, splat(s, 0.0));
        let (mut factor, mut predictors) = (Vec::new(), vec![zero; self.setup.design.runs()]);
        let mut observed = data.map_or(Vec::new(), |_| predictors.clone());
        for response in 0..self.member.responses() {
            for vector in 0..draws.vectors() {
                let Some(mut family) = self.family(s, response, draws, vector) else { return };
                for (run, row) in self.rows(response).enumerate() {
                    predictors[run] = load(s, means.at(row * stride, vector));
                    if let Some(data) = data {
                        observed[run] = load(s, data.at(row, vector));
                    }
                }
                if let Some(discrepancy) = &self.member.plan.discrepancy {
                    // Once whitened, the observations are independent with a variance of 1.
                    self.factorise(s, discrepancy, &family, (draws, vector), &predictors, &mut factor);
                    for part in (0..stride).rev() {
                        for (value, row) in predictors.iter_mut().zip(self.rows(response)) {
                            *value = load(s, means.at(row * stride + part, vector));
                        }
                        solve_lower(s, &factor, &mut predictors);
                        for (&value, row) in predictors.iter().zip(self.rows(response)).filter(|_| part > 0) {
                            *means.at_mut(row * stride + part, vector) = value.into();
                        }
                    }
                    solve_lower(s, &factor, &mut observed);
                    family = Family::Continuous { variance: splat(s, 1.0), cv_squared: zero, df: None };
                }
                if let Some(table) = &self.marginal[response] {
                    let mut squares = zero;
                    for (&y, &mean) in observed.iter().zip(&predictors) {
                        squares = (y - mean).mul_add(y - mean, squares);
                    }
                    family = Family::Continuous {
                        variance: table.at(squares).1.recip(),
                        cv_squared: zero,
                        df: None,
                    };
                }
                let is_constant = self.member.plan.responses[response].constant_variance().is_some();
                let mut weight = zero;
                for (run, row) in self.rows(response).enumerate() {
                    if run == 0 || !is_constant {
                        weight = family.information(predictors[run], logarithm);
                    }
                    *weights.at_mut(row, vector) = weight.into();
                    if let Some(&y) = observed.get(run) {
                        let score = if is_constant {
                            (y - predictors[run]) * weight
                        } else {
                            family.score(y, predictors[run])
                        };
                        *scores.at_mut(row, vector) = score.into();
                    }
                }
            }
        }
    }
}
