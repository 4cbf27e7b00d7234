//! What a designer's random effects do to the score of a fit that knows nothing of them, to first order.

use altdesign_base::simd::prelude::*;
use altdesign_base::{Jacobian, Result, Rows};

use super::member::Member;
use super::predictor::PredictorScratch;
use super::random::{Colouring, Membership};
use super::setup::Setup;

impl Member {
    /// The score moves by `gains` times the `fitted` Jacobian for each unit of an observation's predictor. This has an
    /// output for each standard normal behind the effects, with the score's derivative by it. So the effects add the
    /// outer products of those to its variance.
    pub fn scores_of_effects(
        &self,
        setup: Setup,
        draws: &Rows,
        gains: &Rows,
        fitted: &Jacobian,
    ) -> Result<Jacobian> {
        let mut own = Jacobian::default();
        if self.random.vary_parameters() {
            self.defined_jacobian(setup, draws, &mut own, &mut PredictorScratch::default())?;
        }
        let membership = self.membership(setup.design);
        Ok(dispatch!(s => by_normals(s, &membership, &own, draws, gains, fitted)))
    }
}

#[simd]
fn by_normals<S: Simd>(
    s: S,
    membership: &Membership,
    own: &Jacobian,
    draws: &Rows,
    gains: &Rows,
    fitted: &Jacobian,
) -> Jacobian {
    let colouring = Colouring::new(membership, draws);
    let mut out = Jacobian::zeros(membership.effects, fitted.inputs(), draws.width());
    let mut sums = vec![splat(s, 0.0); membership.effects];
    let mut scratch = Vec::new();
    for vector in 0..draws.vectors() {
        for parameter in 0..fitted.inputs() {
            sums.fill(splat(s, 0.0));
            for observation in 0..gains.rows() {
                let weight = gains.load(s, observation, vector)
                    * load(s, fitted.derivative(observation, parameter, vector));
                membership.add_loadings(s, observation, weight, own, draws, vector, &mut sums);
            }
            colouring.to_normals(s, vector, &mut sums, &mut scratch);
            for (normal, &sum) in sums.iter().enumerate() {
                *out.derivative_mut(normal, parameter, vector) = sum.into();
            }
        }
    }
    out
}
