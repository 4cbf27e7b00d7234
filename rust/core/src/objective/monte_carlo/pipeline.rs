//! Takes each chunk of random numbers to data, to posteriors, and to losses.

use super::loss::Scene;
use super::outer::Sets;
use super::{Inference, MonteCarlo};
use crate::model::{MeanScratch, Member, Simulator};
use crate::objective::draws::{Average, Draws, Losses};
use crate::posterior::laplace::Effort;
use crate::posterior::{Averaged, Conjugate, Laplace, Nested, Posterior, Wants};
use altdesign_base::{Result, Rows, problem};
use altdesign_design::Design;

impl MonteCarlo<'_> {
    /// `inflation` multiplies a conjugate posterior's noise variance.
    pub(super) fn posterior<'b>(
        &'b self,
        design: &'b Design,
        effort: Effort,
        pools: &'b [Rows],
        inflation: f64,
    ) -> Result<Averaged<'b>> {
        let (setup, members) = (self.problem.setup(design, self.context), &self.problem.fitted[..]);
        let mut posteriors: Vec<Box<dyn Posterior>> = Vec::new();
        for (index, (member, features)) in members.iter().zip(&self.features).enumerate() {
            posteriors.push(match (&self.affine, self.inference) {
                (Some(affine), _) => {
                    Box::new(Conjugate::new(member, setup, &affine.matrices[index], inflation)?)
                }
                (None, Inference::Laplace) => Box::new(Laplace::new(member, setup, features, effort)?),
                (None, _) => Box::new(Nested::new(member, setup, features, &pools[index])?),
            });
        }
        Ok(Averaged { members, posteriors })
    }

    pub(super) fn simulators<'b>(&'b self, design: &'b Design) -> Result<Vec<Simulator<'b>>> {
        let points = self
            .problem
            .prediction_rule(self.context)?
            .filter(|_| !self.is_averaged_over_posterior())
            .map(|rule| &rule.points);
        Ok(self
            .problem
            .designer()
            .iter()
            .map(|member| Simulator::new(member, self.problem.setup(design, self.context), points))
            .collect())
    }

    pub(super) fn simulate<'b>(
        &'b self,
        design: &'b Design,
        simulators: &[Simulator],
        sets: &'b Sets,
    ) -> Result<Scene<'b>> {
        let (designer, drawn) = (&self.problem.designer()[sets.member], &sets.randomness.parameters);
        let truth = |member: &Member| member.truth(designer, drawn);
        let (truths, mut jacobian): (Vec<Rows>, _) =
            (self.problem.fitted.iter().map(truth).collect(), Rows::default());
        if self.leading() > 0 {
            let fitted = &self.problem.fitted[0];
            let known = |row: usize, set: usize| Some(truths[0][(row, set)]).filter(|value| !value.is_nan());
            let at = Rows::from_fn(truths[0].rows(), drawn.width(), |row, set| {
                known(row, set).unwrap_or(fitted.prior.coordinates[row].median)
            });
            fitted.mean.evaluate(
                (design, &at),
                true,
                &mut jacobian,
                &mut MeanScratch::default(),
                self.context,
            )?;
        }
        let simulated = simulators[sets.member].run(
            &sets.randomness,
            sets.noise,
            (self.leading() > 0).then_some(&jacobian),
        )?;
        for member in &self.problem.fitted {
            member.check_possible(&simulated.data)?;
        }
        Ok(Scene { method: self, design, designer, simulated, truths, streams: &sets.randomness.streams })
    }

    pub(super) fn average(
        &self,
        design: &Design,
        draws: &Draws<Sets>,
        inner: (Effort, &[Rows]),
        detailed: bool,
    ) -> Result<Average> {
        draws.average(
            self.context,
            |chunk| Ok(self.sets(chunk, design.runs())),
            self.pipeline(design, inner, detailed)?,
        )
    }

    /// The function from a chunk's random numbers to its weighted losses.
    pub(super) fn pipeline<'b>(
        &'b self,
        design: &'b Design,
        (effort, pools): (Effort, &'b [Rows]),
        detailed: bool,
    ) -> Result<impl Fn(&Sets) -> Result<Losses> + Sync + 'b> {
        let posteriors = self.tilts.iter().map(|tilt| self.posterior(design, effort, pools, tilt.0 * tilt.0));
        let (posteriors, simulators) = (posteriors.collect::<Result<Vec<_>>>()?, self.simulators(design)?);
        Ok(move |sets: &Sets| {
            let scene = self.simulate(design, &simulators, sets)?;
            let mut losses = scene.losses(&posteriors[0], detailed)?;
            if let Some(set) = losses.values.iter().position(|loss| loss.is_nan()) {
                return Err(problem!(
                    "the loss is undefined for data simulated with {}. Check that the loss's targets are defined over \
                     the priors, and that the fitted priors cover the designer's",
                    scene.designer.describe(&sets.randomness.parameters.column(set))
                ));
            }
            if posteriors.len() > 1 {
                self.untilt(&scene, &posteriors, &mut losses)?;
            }
            let weigh = |values: &mut [f64]| {
                values.iter_mut().zip(&sets.weights).for_each(|(value, weight)| *value *= weight)
            };
            weigh(&mut losses.values);
            (0..losses.parts.rows()).for_each(|row| weigh(losses.parts.row_mut(row)));
            Ok(losses)
        })
    }

    /// Weights each loss by its data's density under the model over that under the mixture of tilts.
    fn untilt(&self, scene: &Scene, posteriors: &[Averaged], losses: &mut Losses) -> Result<()> {
        let evidence = |posterior| Ok(scene.infer(posterior, None, Wants::default())?.0.ln_evidence);
        let evidences = posteriors.iter().map(evidence).collect::<Result<Vec<_>>>()?;
        for (set, loss) in losses.values.iter_mut().enumerate() {
            let ratios = evidences
                .iter()
                .zip(self.tilts)
                .map(|(tilted, tilt)| tilt.1 * (tilted[set] - evidences[0][set]).exp());
            *loss /= ratios.sum::<f64>();
        }
        Ok(())
    }
}
