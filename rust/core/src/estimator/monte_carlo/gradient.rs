//! A stochastic gradient of a simulated loss, in the settings of every run at once.
//!
//! A run's settings reach a data set's loss in two ways: through the fitted predictor in its likelihood, and
//! through its response. The loss's `Influences` turn both into sums over the draws of the posterior. A count
//! has no derivative, so the loss times the slope of its log probability takes the place of the second.

use super::method::{Inference, MonteCarlo};
use super::outer::Sets;
use super::pipeline::Pipeline;
use crate::estimator::draws::Draws;
use crate::loss::{Influence, Influences, Scene};
use crate::model::{COARSE_NUDGE, DataModel, Member, PredictorScratch};
use altdesign_base::linalg::single::dot;
use altdesign_base::simd::prelude::*;
use altdesign_base::{Result, Rows, if_possible};
use altdesign_design::{Design, Nudged};
use altdesign_search::Gradient;

struct Differentiation<'a> {
    method: &'a MonteCarlo<'a>,
    pipeline: &'a Pipeline<'a>,
    design: &'a Design,
    factors: Vec<usize>,
    /// For each of those.
    nudged: Vec<Nudged>,
    fitted: Vec<DataModel<'a>>,
}

/// The draws of several influences, side by side in whole vectors.
#[derive(Default)]
struct Batch {
    draws: Rows,
    coefficients: Vec<Lanes>,
    /// The data set of each vector.
    sets: Vec<usize>,
    /// At the design, and then with its runs nudged along each factor.
    predictors: Vec<Rows>,
    scratch: PredictorScratch,
}

impl MonteCarlo<'_> {
    /// Where several modes compete, the loss changes by jumps that a few draws of a derivative would miss. So it
    /// does where a response crosses a limit of detection.
    pub(super) fn has_gradient(&self) -> bool {
        let study = self.study;
        let is_fitted_plainly = |member: &Member| {
            member.predictor.exists()
                && member.has_independent_runs()
                && !member.is_mixed()
                && member.unseen_squares == 0
                && !member.has_missing_responses()
        };
        let has_slopes = |member: &Member| {
            let has_plain_discrepancy = member.responses.are_measurements()
                && !study.loss.is_predictive()
                && !member.latents.has_discrepancy();
            member.predictor.exists() && (member.discrepancy.is_none() || has_plain_discrepancy)
        };
        self.inference == Inference::Laplace
            && !self.effort.is_multimodal
            && !study.members().any(|member| member.responses.are_censored())
            && self.table_rows().is_none()
            && study.fitted.iter().all(is_fitted_plainly)
            && study.sources().iter().all(has_slopes)
            && self.loss.has_influences(&study.fitted, study.designer.as_deref())
    }

    pub(super) fn gradient(
        &self,
        pipeline: &Pipeline,
        design: &Design,
        draws: &Draws<Sets>,
    ) -> Result<Option<Gradient>> {
        let region = &self.study.region;
        let factors = region.fine_factors();
        let model = |member| {
            DataModel::new(member, self.study.setup(design, self.context)).with_variances_integrated_out()
        };
        let differentiation = Differentiation {
            method: self,
            pipeline,
            design,
            nudged: factors.iter().map(|&factor| region.nudged(design, factor, COARSE_NUDGE)).collect(),
            factors,
            fitted: self.study.fitted.iter().map(model).collect(),
        };
        Ok(Gradient::sum(pipeline.map(draws, |sets, weight| Ok((differentiation.sum_over(sets)?, weight)))?))
    }
}

impl Differentiation<'_> {
    /// The sum over a chunk's data sets. `None` if a model is undefined just beside the design.
    fn sum_over(&self, sets: &Sets) -> Result<Option<Gradient>> {
        self.method.context.check()?;
        let scene = self.pipeline.simulate(sets)?;
        let Influences { losses, parts } = self.method.loss.influences(&scene, self.pipeline.posterior())?;
        let source = self.pipeline.source(sets);
        let data_slopes = source.data_slopes(
            &sets.latents(&sets.multipliers),
            &sets.randomness,
            &scene.simulated.data,
            &self.factors,
            &self.nudged,
        );
        let Some(mut data_slopes) = if_possible(data_slopes)? else { return Ok(None) };

        // A row for each factor, and a column for each observation.
        let mut sums = Rows::zeros(self.factors.len(), source.observations());
        let excesses = weighted_excesses(&losses, &scene.weights);
        for observation in (0..source.observations()).filter(|&observation| source.is_count(observation)) {
            for (place, slopes) in data_slopes.iter_mut().enumerate() {
                sums[(place, observation)] = dot(slopes.row(observation), &excesses);
                slopes.row_mut(observation).fill(0.0);
            }
        }
        let mut batch = Batch::default();
        for (member, model) in self.fitted.iter().enumerate() {
            let mut own = parts.iter().filter(|part| part.member == member).peekable();
            while own.peek().is_some() {
                batch.take(&mut own, &scene.weights, model.member.predictor.batch());
                if if_possible(self.fill_predictors(model, &mut batch))?.is_none() {
                    return Ok(None);
                }
                dispatch!(s => self.add_likelihood_slopes(s, model, &batch, &scene, &data_slopes, &mut sums));
            }
        }
        let mut slopes = vec![0.0; self.design.values().len()];
        for (place, &factor) in self.factors.iter().enumerate() {
            for (observation, sum) in sums.row(place).iter().enumerate() {
                slopes[observation / source.responses() * self.design.columns() + factor] += sum;
            }
        }
        Ok(Some(Gradient { loss: dot(&losses, &scene.weights), slopes }))
    }

    fn fill_predictors(&self, model: &DataModel, batch: &mut Batch) -> Result<()> {
        batch.predictors.resize_with(1 + self.nudged.len(), Rows::default);
        let designs = std::iter::once(self.design).chain(self.nudged.iter().map(|nudged| &nudged.design));
        for (design, out) in designs.zip(&mut batch.predictors) {
            model.member.predictor.values(
                design,
                &batch.draws,
                out,
                &mut batch.scratch,
                self.method.context,
            )?;
        }
        Ok(())
    }

    /// Adds Σ c · d ln p(y | θ) over a batch's draws, as the predictors and the data both move.
    #[simd]
    fn add_likelihood_slopes<S: Simd>(
        &self,
        s: S,
        model: &DataModel,
        batch: &Batch,
        scene: &Scene,
        data_slopes: &[Rows],
        sums: &mut Rows,
    ) {
        let zero = splat(s, 0.0);
        let (predictors, moved) = batch.predictors.split_first().expect("the design's come first");
        let mut lane_sums = vec![zero; moved.len() * model.observations()];
        let mut scores = Vec::new();
        for (vector, (&set, coefficients)) in batch.sets.iter().zip(&batch.coefficients).enumerate() {
            let coefficients = load(s, coefficients);
            for response in 0..model.responses() {
                model.fill_scores(
                    s,
                    response,
                    &batch.draws,
                    predictors,
                    vector,
                    |row| scene.simulated.data[(row, set)],
                    &mut scores,
                );
                for (place, sums) in lane_sums.chunks_mut(model.observations()).enumerate() {
                    let reciprocals = &self.nudged[place].reciprocals;
                    for ((observation, &[by_predictor, by_data]), &reciprocal) in
                        model.observations_of(response).zip(&scores).zip(reciprocals)
                    {
                        let change = moved[place].load(s, observation, vector)
                            - predictors.load(s, observation, vector);
                        let slope = by_predictor
                            .mul_add(change * reciprocal, by_data * data_slopes[place][(observation, set)]);
                        // A draw at the edge of where the mean is defined has no slope.
                        sums[observation] += slope.is_finite().select(slope * coefficients, zero);
                    }
                }
            }
        }
        for (place, own) in lane_sums.chunks(model.observations()).enumerate() {
            for (sum, own) in sums.row_mut(place).iter_mut().zip(own) {
                *sum += own.reduce_sum();
            }
        }
    }
}

impl Batch {
    /// Takes parts until it has so many `draws`. `weights` are the data sets'.
    fn take<'a>(&mut self, parts: &mut impl Iterator<Item = &'a Influence>, weights: &[f64], draws: usize) {
        self.sets.clear();
        self.coefficients.clear();
        let mut taken = Vec::new();
        while self.sets.len() * LANES < draws
            && let Some(part) = parts.next()
        {
            let first = self.sets.len();
            self.sets.resize(first + part.draws.vectors(), part.set);
            self.coefficients.resize(self.sets.len(), [0.0; LANES]);
            let own = self.coefficients[first..].as_flattened_mut();
            own.iter_mut()
                .zip(&part.coefficients)
                .for_each(|(own, coefficient)| *own = coefficient * weights[part.set]);
            taken.push((first, &part.draws));
        }
        self.draws.reshape(taken[0].1.rows(), self.sets.len() * LANES);
        for (first, own) in taken {
            for row in 0..own.rows() {
                self.draws.lanes_mut(row)[first..][..own.vectors()].copy_from_slice(own.lanes(row));
            }
        }
    }
}

/// Each loss less the mean of the others, times its weight. Taking that off leaves a score function's mean as
/// it is.
fn weighted_excesses(losses: &[f64], weights: &[f64]) -> Vec<f64> {
    let total: f64 = losses.iter().sum();
    let others = (losses.len() - 1).max(1) as f64;
    losses.iter().zip(weights).map(|(loss, weight)| weight * (loss - (total - loss) / others)).collect()
}
