//! The user's own function of the truth and a weighted sample of the posterior.

use super::interface::{BayesianLoss, Kind, LossOptions, Traits};
use super::scene::{Losses, Scene};
use crate::model::{CallbackId, call_for_rows};
use crate::posterior::{Averaged, Posterior, Sample, Wants};
use altdesign_base::{Result, Rows, Tensor};

struct Custom {
    /// `(truth: p × sets, sample: p × sets × points, weights: sets × points)` to one loss for each set,
    /// where p counts the fitted parameters of the mean and each set's weights sum to 1.
    function: CallbackId,
}

pub fn new(options: &LossOptions) -> Option<Kind> {
    Some(Kind::bayesian(Custom { function: options.function? }))
}

impl BayesianLoss for Custom {
    fn traits(&self) -> Traits {
        Traits { compares_with_truth: true, needs_sample: true, ..Traits::default() }
    }

    fn losses(&self, scene: &Scene, posterior: &Averaged, _detailed: bool) -> Result<Losses> {
        // A loss that needs a sample has a single fitted member.
        let posterior = &*posterior.posteriors[0];
        let truth = completed_truth(scene, posterior)?;
        let summaries = posterior.infer(&scene.query(
            &scene.truths[0],
            &[],
            Wants { sample: true, ..Wants::default() },
        ))?;
        let [draws, weights] = to_tensors(&summaries.samples, truth.rows());
        let arguments = vec![truth.to_tensor(truth.rows()), draws, weights];
        let values = call_for_rows(scene.context, self.function, arguments, 1, scene.sets())?.row(0).to_vec();
        Ok(Losses { values, parts: Rows::default(), health: summaries.health })
    }
}

/// The designer's values, and for a parameter that it lacks, a draw of the posterior given those.
fn completed_truth(scene: &Scene, posterior: &dyn Posterior) -> Result<Rows> {
    let mut truth = scene.truths[0].clone();
    let (common, missing): (Vec<usize>, Vec<usize>) =
        (0..truth.rows()).partition(|&index| !truth[(index, 0)].is_nan());
    if !missing.is_empty() {
        let picks = posterior
            .infer(&scene.query(&scene.truths[0], &common, Wants { pick: true, ..Wants::default() }))?
            .picks;
        for index in missing {
            truth.row_mut(index).copy_from_slice(picks.row(index));
        }
    }
    Ok(truth)
}

/// The draws and the weights. Shorter samples are filled up with weightless copies of their last draw.
fn to_tensors(samples: &[Sample], parameters: usize) -> [Tensor; 2] {
    let sets = samples.len();
    let points = samples.iter().map(|sample| sample.weights.len()).max().unwrap_or(0);
    let mut draws = Vec::with_capacity(parameters * sets * points);
    for parameter in 0..parameters {
        for sample in samples {
            let row = sample.points.row(parameter);
            draws.extend((0..points).map(|point| row[point.min(row.len() - 1)]));
        }
    }
    let mut weights = Vec::with_capacity(sets * points);
    for sample in samples {
        weights.extend((0..points).map(|point| sample.weights.get(point).unwrap_or(&0.0)));
    }
    [
        Tensor { shape: vec![parameters, sets, points], values: draws },
        Tensor { shape: vec![sets, points], values: weights },
    ]
}
