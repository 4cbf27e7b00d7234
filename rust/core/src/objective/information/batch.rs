//! A batch of prior draws, and what each observation adds to their information.

use super::{Information, Purpose, Stratum};
use crate::model::{Likelihood, Linearised, Moments};
use crate::objective::draws::Chunk;
use crate::plan::{ResponsePlan, Setting};
use altdesign_base::simd::prelude::*;
use altdesign_base::{Result, Rows};
use altdesign_design::Design;

/// The rows of an observation's atom, before its derivatives J in the stratum's order. It adds
/// `WEIGHT` J Jᵀ to the information. Under a mismatch its score has the mean `PULL` J, the variance
/// `OWN_VARIANCE` J Jᵀ, and a part `LOADING` J that is correlated with other observations.
pub const WEIGHT: usize = 0;
pub const PULL: usize = 1;
pub const OWN_VARIANCE: usize = 2;
pub const LOADING: usize = 3;

pub struct Batch {
    pub stratum: usize,
    fitted: Rows,
    designer: Rows,
    /// Atoms that stand for the prior.
    pub prior: Rows,
    /// For each direction t of a loss Σ tᵀ M⁻¹ t: its weight, then t in the stratum's order.
    pub directions: Rows,
}

impl Stratum<'_> {
    /// Where an atom's derivatives start.
    pub fn slopes(&self) -> usize {
        if self.mismatch.is_some() { LOADING + 1 } else { WEIGHT + 1 }
    }

    pub fn atom_length(&self) -> usize {
        self.slopes() + self.order.len()
    }

    /// The prior as one observation for each parameter, on the scale where it is nearest to normal.
    #[simd]
    fn prior_atoms<S: Simd>(&self, s: S, draws: &Rows) -> Rows {
        let (prior, length) = (&self.fitted.prior, self.atom_length());
        let (working, mut atoms) =
            (prior.to_working(draws), Rows::zeros(self.order.len() * length, draws.width()));
        let place_of =
            |index: usize| self.slopes() + self.order.iter().position(|&at| at == index).unwrap_or(0);
        for (first, &index) in (0..).step_by(length).zip(&self.order) {
            let (block, coordinate) = (prior.block_of(index), prior.coordinates[index]);
            for vector in (0..draws.vectors()).filter(|_| block.law.is_proper()) {
                let weight = block.precision(s, draws, vector);
                let mut residual =
                    (-load(s, working.at(index, vector)) + coordinate.centre) / coordinate.spread;
                if let Some(joint) = &block.joint {
                    let row = block.parameters.iter().position(|&at| at == index).unwrap_or(0);
                    residual = splat(s, 0.0);
                    for (column, &other) in block.parameters.iter().enumerate() {
                        let entry = joint.precision_root[(row, column)];
                        residual += (-load(s, draws.at(other, vector)) + joint.mean[column]) * entry;
                        *atoms.at_mut(first + place_of(other), vector) = [entry; LANES];
                    }
                } else {
                    let slope = coordinate.scale.slope(load(s, draws.at(index, vector)));
                    *atoms.at_mut(first + place_of(index), vector) =
                        (slope * coordinate.spread).recip().into();
                }
                *atoms.at_mut(first + WEIGHT, vector) = weight.into();
                if self.mismatch.is_some() {
                    *atoms.at_mut(first + PULL, vector) =
                        residual.is_finite().select(weight * residual, splat(s, 0.0)).into();
                }
            }
        }
        atoms
    }

    /// Puts each unknown setting at its mean; an unknown variance at the designer's, which it would estimate.
    fn settle(&self, draws: &mut Rows) {
        let variances = self.fitted.plan.responses.iter().zip(&self.designer.plan.responses).filter_map(
            |pair| match pair {
                (
                    ResponsePlan::Continuous { variance, .. },
                    ResponsePlan::Continuous { variance: actual, .. },
                ) => Some((*variance, actual.prior_mean())).filter(|pair| pair.1 > 0.0),
                _ => None,
            },
        );
        for (setting, mean) in
            self.fitted.plan.settings().map(|setting| (setting, setting.prior_mean())).chain(variances)
        {
            if let Setting::Unknown { index, squared, .. } = setting {
                let value = if squared { mean.sqrt() } else { mean };
                let value =
                    if value.is_finite() { value } else { self.fitted.prior.coordinates[index].median };
                draws.lanes_mut(index).fill([value; LANES]);
            }
        }
    }
}

impl Information<'_> {
    pub(super) fn batch(&self, chunk: &Chunk) -> Result<Batch> {
        let (stratum, count) = (&self.strata[chunk.stratum], chunk.streams.len());
        let designer = stratum.designer.prior.draw(count, |index, draw| chunk.sobol(index, draw));
        let mut fitted = designer.clone();
        if self.problem.designer.is_some() {
            fitted =
                stratum.fitted.prior.draw(count, |index, draw| chunk.sobol(designer.rows() + index, draw));
            for (index, common) in stratum.fitted.common_with(stratum.designer).into_iter().enumerate() {
                common
                    .into_iter()
                    .for_each(|common| fitted.lanes_mut(index).copy_from_slice(designer.lanes(common)));
            }
        }
        if self.purpose != Purpose::Criterion {
            stratum.settle(&mut fitted);
        }
        let prior = if self.purpose == Purpose::Guide {
            dispatch!(s => stratum.prior_atoms(s, &fitted))
        } else {
            Rows::default()
        };
        let (expanded, stride) =
            (stratum.targets.expand(&fitted, &self.problem.region, self.context)?, 1 + stratum.order.len());
        let mut directions =
            Rows::from_fn(expanded.rows(), count, |row, draw| match (row / stride, row % stride) {
                (target, 0) if self.problem.plan.loss.traits().relative => {
                    stratum.targets.weights[target] / expanded[(row, draw)].powi(2)
                }
                (target, 0) => stratum.targets.weights[target],
                (target, place) => expanded[(target * stride + 1 + stratum.order[place - 1], draw)],
            });
        if stratum.targets.are_predictions() {
            directions = dispatch!(s => super::measure::condense(s, &directions, stratum.order.len()));
        }
        Ok(Batch { stratum: chunk.stratum, fitted, designer, prior, directions })
    }

    /// Gives `atoms` the rows of an atom for each observation of the design.
    pub(super) fn atoms(
        &self,
        batch: &Batch,
        design: &Design,
        atoms: &mut Rows,
        scratch: &mut [Linearised; 2],
    ) -> Result<()> {
        let (stratum, setup, [local, other]) =
            (&self.strata[batch.stratum], self.problem.setup(design, self.context), scratch);
        stratum.fitted.defined_means(setup, &batch.fitted, true, &mut local.means, &mut local.scratch)?;
        Likelihood::new(stratum.fitted, setup).linearise(
            &batch.fitted,
            None,
            stratum.factor.logarithms,
            local,
        );
        let (length, stride) = (stratum.atom_length(), 1 + stratum.order.len());
        atoms.reshape(local.weights.rows() * length, batch.fitted.width());
        for observation in 0..local.weights.rows() {
            if let Some(draw) = local
                .weights
                .row(observation)
                .iter()
                .position(|&weight| weight.is_nan() || weight == f64::INFINITY)
            {
                return Err(stratum.fitted.out_of_range(setup, observation, &batch.fitted.column(draw)));
            }
            atoms.lanes_mut(observation * length + WEIGHT).copy_from_slice(local.weights.lanes(observation));
            for (place, &index) in stratum.order.iter().enumerate() {
                let slopes = local.means.lanes(observation * stride + 1 + index);
                atoms.lanes_mut(observation * length + stratum.slopes() + place).copy_from_slice(slopes);
            }
        }
        if let Some([designer_noise, fitted_noise]) = &stratum.mismatch {
            let (mut actual, mut assumed) = (Moments::default(), Moments::default());
            stratum.designer.defined_means(
                setup,
                &batch.designer,
                false,
                &mut other.means,
                &mut other.scratch,
            )?;
            designer_noise.moments(&other.means, 1, &mut actual);
            fitted_noise.moments(&local.means, stride, &mut assumed);
            dispatch!(s => add_mismatch(s, &actual, &assumed, length, atoms));
        }
        Ok(())
    }
}

/// Takes each score as its weight times the residual on the scale of the predictor.
#[simd]
fn add_mismatch<S: Simd>(s: S, actual: &Moments, assumed: &Moments, length: usize, atoms: &mut Rows) {
    for row in 0..actual.mean.rows() {
        for vector in 0..atoms.vectors() {
            let weight = load(s, atoms.at(row * length + WEIGHT, vector));
            let gain = weight / load(s, assumed.slope.at(row, vector));
            let gain = gain.is_finite().select(gain, splat(s, 0.0));
            let misfit = load(s, actual.mean.at(row, vector)) - load(s, assumed.mean.at(row, vector));
            *atoms.at_mut(row * length + PULL, vector) = (gain * misfit).into();
            *atoms.at_mut(row * length + OWN_VARIANCE, vector) =
                (gain * gain * load(s, actual.own_variance.at(row, vector))).into();
            *atoms.at_mut(row * length + LOADING, vector) =
                (gain * load(s, actual.loading.at(row, vector))).into();
        }
    }
}
