//! The chance of choosing the wrong member of an average. The most probable one is chosen, at random among ties.

use super::interface::{BayesianLoss, Kind, Subject, Traits};
use super::scene::{Losses, Scene};
use crate::posterior::{Averaged, AveragedSummaries, Wants};
use altdesign_base::{Result, Rows};

/// Probabilities that differ by less than this are tied.
const TIE: f64 = 1e-12;

struct ModelChoice;

pub fn new() -> Kind {
    Kind::bayesian(ModelChoice)
}

impl BayesianLoss for ModelChoice {
    fn traits(&self) -> Traits {
        Traits { subject: Subject::Members, compares_with_truth: true, ..Traits::default() }
    }

    fn losses(&self, scene: &Scene, posterior: &Averaged, _detailed: bool) -> Result<Losses> {
        let AveragedSummaries { summaries, probabilities } =
            scene.infer_with_probabilities(posterior, Wants::default())?;
        let right = scene.fitted.iter().position(|member| member.name == scene.designer.name);
        let loss = |set: usize| {
            let probabilities = probabilities.column(set);
            let best = probabilities.iter().copied().fold(0.0, f64::max);
            let is_chosen = |probability: f64| f64::from(probability > best - TIE);
            match right.filter(|_| !scene.averages_over_posterior) {
                Some(right) => {
                    1.0 - is_chosen(probabilities[right])
                        / probabilities.iter().copied().map(is_chosen).sum::<f64>()
                }
                None => 1.0 - best,
            }
        };
        Ok(Losses {
            values: (0..scene.sets()).map(loss).collect(),
            parts: Rows::default(),
            health: summaries.health,
        })
    }
}
