//! Each loss of a simulated data set, as equation (2) has it. A new loss needs an arm in `Scene::losses`.
//!
//! The parameters of interest that the designer has too take its values. The others have no true value,
//! and are averaged over the fitted posterior given those.

use super::{Inference, MonteCarlo};
use crate::model::{Member, Simulated, call_for_rows};
use crate::objective::draws::Losses;
use crate::plan::{CallbackId, LossPlan};
use crate::posterior::{Averaged, Query, Summaries, Wants};
use altdesign_base::random::Stream;
use altdesign_base::{Result, Rows, Tensor};
use altdesign_design::Design;

/// A batch of simulated data sets.
pub struct Scene<'a> {
    pub(super) method: &'a MonteCarlo<'a>,
    pub design: &'a Design,
    pub designer: &'a Member,
    pub simulated: Simulated,
    /// For each fitted member, the designer's values of its parameters; NaN where it has none.
    pub truths: Vec<Rows>,
    pub streams: &'a [Stream],
}

/// Some of the parameters of interest, by their places among those, and a row of values for each place.
type Given<'a> = (&'a [usize], &'a Rows);

impl MonteCarlo<'_> {
    /// Where the fitted model gives the data, a squared error has the same mean as its posterior mean,
    /// which is less noisy. The paper's estimator is left as the paper has it.
    pub(super) fn is_averaged_over_posterior(&self) -> bool {
        self.problem.designer.is_none() && self.inference != Inference::Nested
    }
}

impl Scene<'_> {
    pub fn infer(
        &self,
        posterior: &Averaged,
        given: Option<Given>,
        wants: Wants,
    ) -> Result<(Summaries, Rows)> {
        let (mut truths, mut indices) = (Vec::new(), vec![Vec::new(); self.truths.len()]);
        for ((member, truth), indices) in posterior.members.iter().zip(&self.truths).zip(&mut indices) {
            let Some((places, values)) = given else { break };
            let mut truth = truth.clone();
            indices.extend(places.iter().map(|&place| member.plan.interest[place]));
            places
                .iter()
                .zip(indices)
                .for_each(|(&place, index)| truth.row_mut(*index).copy_from_slice(values.row(place)));
            truths.push(truth);
        }
        let truths = if given.is_some() { &truths } else { &self.truths };
        let query = |(truth, given)| Query {
            data: &self.simulated.data,
            unseen_squares: &self.simulated.unseen_squares,
            truth,
            given,
            wants,
            streams: self.streams,
        };
        posterior.infer(&truths.iter().zip(indices.iter().map(Vec::as_slice)).map(query).collect::<Vec<_>>())
    }

    /// The true values of the parameters of interest, and the places of those that the loss holds at them.
    fn common(&self) -> (Vec<usize>, Rows) {
        let (interest, truth) = (&self.method.problem.fitted[0].plan.interest, &self.truths[0]);
        let values = Rows::from_fn(interest.len(), truth.width(), |place, set| truth[(interest[place], set)]);
        let is_common = |&place: &usize| {
            !values[(place, 0)].is_nan() && self.method.problem.plan.loss.traits().compares_with_truth
        };
        ((0..interest.len()).filter(is_common).collect(), values)
    }

    /// If `detailed`, the parts are the targets' squared errors, or for a composite loss their variances.
    pub fn losses(&self, posterior: &Averaged, detailed: bool) -> Result<Losses> {
        match self.method.problem.plan.loss {
            LossPlan::SquaredError { relative } | LossPlan::TraceVariance { relative } => {
                self.squared_error(posterior, relative)
            }
            LossPlan::PredictiveSquaredError => {
                Ok(Losses { parts: Rows::default(), ..self.squared_error(posterior, false)? })
            }
            LossPlan::SelfInformation { .. } | LossPlan::Entropy { .. } => {
                self.self_information(posterior, detailed)
            }
            LossPlan::ModelChoice => self.model_choice(posterior),
            LossPlan::Callback { function } => self.users_own(posterior, function),
            LossPlan::Criterion { .. } => unreachable!("criteria are an obstacle to simulation"),
        }
    }

    fn squared_error(&self, posterior: &Averaged, relative: bool) -> Result<Losses> {
        let (method, (places, values)) = (self.method, self.common());
        let (fitted, predictive) =
            (&method.problem.fitted[0], method.problem.plan.loss == LossPlan::PredictiveSquaredError);
        let from_posterior = method.is_averaged_over_posterior() || places.is_empty() && !predictive;
        let moments = Wants { means: true, variances: true, ..Wants::default() };
        let (mut estimate, _) =
            self.infer(posterior, None, Wants { variances: from_posterior, ..moments })?;
        let (mut conditional, mut known) = (Summaries::default(), Rows::default());
        let projected = method
            .affine
            .as_ref()
            .filter(|_| !from_posterior)
            .and_then(|of| of.project(&self.simulated.curves));
        // The mean of the true targets, and their variance where they are uncertain.
        let (means, variances) = if from_posterior {
            (&estimate.means, Some(&estimate.variances))
        } else if predictive {
            (projected.as_ref().map_or(&self.simulated.curves, |(coordinates, _)| coordinates), None)
        } else if places.len() < values.rows() {
            conditional = self.infer(posterior, Some((&places, &values)), moments)?.0;
            (&conditional.means, Some(&conditional.variances))
        } else {
            let place = (fitted, method.problem.setup(self.design, method.context));
            method.features[0].evaluate(place, &self.truths[0], &mut known, &mut Default::default())?;
            (&known, None)
        };
        let (targets, sets) = (method.weights.len(), values.width());
        let mut losses = projected.as_ref().map_or_else(|| vec![0.0; sets], |(_, beyond)| beyond.clone());
        let (mut parts, certain) = (Rows::zeros(targets, sets), vec![0.0; sets]);
        for (target, &weight) in method.weights.iter().enumerate() {
            let row =
                |row: usize| (means.row(row), variances.map_or(&certain[..], |variances| variances.row(row)));
            let (guesses, (mean, variance), errors) =
                (estimate.means.row(target), row(target), parts.row_mut(target));
            (0..sets).for_each(|set| errors[set] = variance[set] + (mean[set] - guesses[set]).powi(2));
            if relative {
                // The mean square of 1 − guess / target, from the moments of the reciprocal.
                let (mean, variance) = row(targets + target);
                let error = |set: usize| {
                    (1.0 - guesses[set] * mean[set]).powi(2) + guesses[set].powi(2) * variance[set]
                };
                losses.iter_mut().enumerate().for_each(|(set, loss)| *loss += weight * error(set));
            } else {
                losses.iter_mut().zip(&*errors).for_each(|(loss, error)| *loss += weight * error);
            }
        }
        estimate.health.absorb(&conditional.health);
        Ok(Losses { values: losses, parts, health: estimate.health })
    }

    /// The density of some parameters is a ratio of evidences: with them given, and without.
    fn self_information(&self, posterior: &Averaged, detailed: bool) -> Result<Losses> {
        let (mut places, mut values) = self.common();
        let all: Vec<usize> = (0..values.rows()).collect();
        // Where the fitted model gives the data, self-information and entropy have the same mean. An entropy
        // that comes with the posterior is the less noisy, and else the truth is a posterior draw for free.
        if self.method.is_averaged_over_posterior() {
            places = if posterior.has_entropy() { Vec::new() } else { all.clone() };
        }
        let of_rest =
            Wants { entropy: posterior.has_entropy(), pick: !posterior.has_entropy(), ..Wants::default() };
        let wants = if places.is_empty() { of_rest } else { Wants::default() };
        let (mut whole, _) =
            self.infer(posterior, None, Wants { means: detailed, variances: detailed, ..wants })?;
        let mut entropy = std::mem::take(&mut whole.entropy);
        let mut ln_given = whole.ln_evidence.clone();
        if places.is_empty() && of_rest.pick {
            values = std::mem::take(&mut whole.picks);
        } else if !places.is_empty() && places.len() < all.len() {
            let (conditional, _) = self.infer(posterior, Some((&places, &values)), of_rest)?;
            whole.health.absorb(&conditional.health);
            (ln_given, entropy) = (conditional.ln_evidence, conditional.entropy);
            for place in all.iter().filter(|place| of_rest.pick && !places.contains(place)) {
                values.row_mut(*place).copy_from_slice(conditional.picks.row(*place));
            }
        }
        if places.len() == all.len() || of_rest.pick {
            let (at_point, _) = self.infer(posterior, Some((&all, &values)), Wants::default())?;
            whole.health.absorb(&at_point.health);
            (ln_given, entropy) = (at_point.ln_evidence, Vec::new());
        }
        let loss = |set: usize| match ln_given[set] {
            f64::NEG_INFINITY => f64::INFINITY,
            ln_given => whole.ln_evidence[set] - ln_given + entropy.get(set).unwrap_or(&0.0),
        };
        Ok(Losses {
            values: (0..ln_given.len()).map(loss).collect(),
            parts: whole.variances,
            health: whole.health,
        })
    }

    /// The most probable member is chosen, at random among ties.
    fn model_choice(&self, posterior: &Averaged) -> Result<Losses> {
        let (summaries, probabilities) = self.infer(posterior, None, Wants::default())?;
        let right = posterior.members.iter().position(|member| member.plan.name == self.designer.plan.name);
        let loss = |set: usize| {
            let chances = probabilities.column(set);
            let best = chances.iter().copied().fold(0.0, f64::max);
            let is_chosen = |chance: f64| f64::from(chance > best - 1e-12);
            match right.filter(|_| !self.method.is_averaged_over_posterior()) {
                Some(right) => {
                    1.0 - is_chosen(chances[right]) / chances.iter().copied().map(is_chosen).sum::<f64>()
                }
                None => 1.0 - best,
            }
        };
        Ok(Losses {
            values: (0..probabilities.width()).map(loss).collect(),
            parts: Rows::default(),
            health: summaries.health,
        })
    }

    fn users_own(&self, posterior: &Averaged, function: CallbackId) -> Result<Losses> {
        let (member, mut truth) = (&posterior.posteriors[0], self.truths[0].clone());
        let (count, sets, wants) = (truth.rows(), truth.width(), Wants { sample: true, ..Wants::default() });
        let query = Query {
            data: &self.simulated.data,
            unseen_squares: &self.simulated.unseen_squares,
            truth: &self.truths[0],
            given: &[],
            wants,
            streams: self.streams,
        };
        let (given, missing): (Vec<usize>, Vec<usize>) =
            (0..count).partition(|&index| !truth[(index, 0)].is_nan());
        if !missing.is_empty() {
            let picks = member
                .infer(&Query { given: &given, wants: Wants { pick: true, ..Wants::default() }, ..query })?
                .picks;
            missing.iter().for_each(|&index| truth.row_mut(index).copy_from_slice(picks.row(index)));
        }
        let Summaries { samples, health, .. } = member.infer(&query)?;
        // Shorter samples are filled up with weightless copies of their last draw.
        let points = samples.iter().map(|sample| sample.weights.len()).max().unwrap_or(0);
        let (mut draws, mut weights) =
            (Vec::with_capacity(count * sets * points), Vec::with_capacity(sets * points));
        for (index, sample) in (0..count).flat_map(|index| samples.iter().map(move |sample| (index, sample)))
        {
            let row = sample.points.row(index);
            draws.extend((0..points).map(|point| row[point.min(row.len() - 1)]));
        }
        for sample in &samples {
            weights.extend((0..points).map(|point| sample.weights.get(point).unwrap_or(&0.0)));
        }
        let arguments = vec![
            truth.to_tensor(count),
            Tensor { shape: vec![count, sets, points], values: draws },
            Tensor { shape: vec![sets, points], values: weights },
        ];
        let values = call_for_rows(self.method.context, function, arguments, (1, sets))?.row(0).to_vec();
        Ok(Losses { values, parts: Rows::default(), health })
    }
}
