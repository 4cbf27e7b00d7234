//! The expected loss, from each outcome's integrals.

use super::integrals::{OfOutcome, Sums};
use crate::loss::Subject;
use crate::model::Member;
use crate::study::Study;

/// Members whose probabilities differ by less than this share are tied.
const TIE: f64 = 1e-12;

/// The means over the prior, for each member.
pub struct Integrals<'a> {
    pub fitted: &'a [Sums],
    /// Those of the members that give the data.
    pub sources: &'a [Sums],
}

pub struct Formula<'a> {
    pub study: &'a Study,
    /// Whether the sources' sums hold the true targets. Otherwise the fitted posterior is all that is known of them.
    pub knows_truth: bool,
    /// Of each target, and what was taken off each row of them.
    pub weights: &'a [f64],
    pub centres: &'a [f64],
}

pub struct Value {
    pub loss: f64,
    /// Each target's squared error or variance.
    pub errors: Vec<f64>,
}

impl Formula<'_> {
    /// NaN if the data can have an outcome that no fitted draw explains.
    pub fn value(&self, integrals: Integrals) -> Value {
        let study = self.study;
        let mut whole = integrals.fitted[0].emptied();
        study
            .fitted
            .iter()
            .zip(integrals.fitted)
            .for_each(|(member, sums)| whole.add(sums, member.probability));
        let mut value = Value { loss: 0.0, errors: vec![0.0; self.weights.len()] };
        for (member, sums) in study.sources().iter().zip(integrals.sources) {
            let outcomes = sums.outcomes().zip(whole.outcomes());
            for (source, fitted) in outcomes.filter(|(source, _)| source.probability > 0.0) {
                self.add_outcome(member.probability * source.probability, source, fitted, &mut value);
            }
        }
        if study.loss.traits.subject == Subject::Members {
            value.loss = 1.0 - self.chance_of_right_member(&integrals);
        }
        value
    }

    fn add_outcome(&self, chance: f64, source: OfOutcome, fitted: OfOutcome, value: &mut Value) {
        let loss = &self.study.loss;
        let truth = if self.knows_truth { source } else { fitted };
        // The errors of a logarithmic loss are posterior variances.
        let of_errors = if loss.is_squared() { truth } else { fitted };
        for (target, &weight) in self.weights.iter().enumerate() {
            let guess = fitted.firsts[target] / fitted.probability;
            let error = mean_square(of_errors, target, 1.0, guess);
            value.errors[target] += chance * error;
            if loss.traits.is_relative {
                let reciprocal = self.weights.len() + target;
                let guess = guess + self.centres[target];
                value.loss += chance
                    * weight
                    * mean_square(truth, reciprocal, guess, 1.0 - guess * self.centres[reciprocal]);
            } else if loss.is_squared() {
                value.loss += chance * weight * error;
            }
        }
        if loss.is_logarithmic() {
            value.loss += chance * (fitted.probability.ln() - truth.ln_joint / truth.probability);
        }
    }

    /// The most probable member is chosen, at random among ties.
    fn chance_of_right_member(&self, integrals: &Integrals) -> f64 {
        let study = self.study;
        let chances = |members: &[Member], sums: &[Sums]| -> Vec<Vec<f64>> {
            let of_member = |(member, sums): (&Member, &Sums)| {
                sums.outcomes().map(|outcome| member.probability * outcome.probability).collect()
            };
            members.iter().zip(sums).map(of_member).collect()
        };
        let fitted = chances(&study.fitted, integrals.fitted);
        let mut total = 0.0;
        for (source, chances) in study.sources().iter().zip(chances(study.sources(), integrals.sources)) {
            let right = study.fitted.iter().position(|member| member.name == source.name);
            for (outcome, chance) in chances.into_iter().enumerate().filter(|(_, chance)| *chance > 0.0) {
                let best = fitted.iter().map(|own| own[outcome]).fold(0.0, f64::max);
                let is_chosen = |own: &Vec<f64>| f64::from(own[outcome] > best * (1.0 - TIE));
                total += chance
                    * match right {
                        Some(right) => is_chosen(&fitted[right]) / fitted.iter().map(is_chosen).sum::<f64>(),
                        None => best / fitted.iter().map(|own| own[outcome]).sum::<f64>(),
                    };
            }
        }
        total
    }
}

/// E[(`factor` · x − `offset`)² | y], where x is a row of the targets less its centre.
fn mean_square(sums: OfOutcome, row: usize, factor: f64, offset: f64) -> f64 {
    (factor * factor * sums.squares[row] - 2.0 * factor * offset * sums.firsts[row]) / sums.probability
        + offset * offset
}
