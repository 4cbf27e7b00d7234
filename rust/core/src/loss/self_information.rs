//! Self-information, −ln p(θ | y) at the true parameters of interest θ, and `entropy`, its posterior mean.
//!
//! The density of some parameters is a ratio of evidences: p(θ | y) = p(θ, y) / p(y). Parameters that have no true
//! value add their conditional entropy. Where the posterior does not tell that, one draw of them stands for it.

use super::influence::Influences;
use super::interface::{BayesianLoss, Kind, LossOptions, Traits};
use super::scene::{Losses, Scene};
use crate::information::Measure;
use crate::model::Member;
use crate::posterior::{Averaged, Wants};
use altdesign_base::Result;
use std::mem::take;

struct SelfInformation {
    compares_with_truth: bool,
    allows_delta_method: bool,
}

pub fn self_information(options: &LossOptions) -> Kind {
    Kind::bayesian(SelfInformation { compares_with_truth: true, allows_delta_method: options.delta })
}

pub fn entropy(options: &LossOptions) -> Kind {
    Kind::bayesian(SelfInformation { compares_with_truth: false, allows_delta_method: options.delta })
}

impl BayesianLoss for SelfInformation {
    fn traits(&self) -> Traits {
        let Self { compares_with_truth, allows_delta_method } = *self;
        Traits {
            measure: Some(Measure::LnDeterminant),
            compares_with_truth,
            allows_delta_method,
            ..Traits::default()
        }
    }

    fn losses(&self, scene: &Scene, posterior: &Averaged, detailed: bool) -> Result<Losses> {
        let has_entropy = posterior.has_entropy();
        let mut given = scene.truth(self.compares_with_truth);
        // Self-information and entropy then have the same mean. An entropy that comes with the posterior is the less
        // noisy, and else the truth is a posterior draw for free.
        match scene.averages_over_posterior {
            true if has_entropy => given.places.clear(),
            true => given.hold_all(),
            false => {}
        }
        let of_the_rest = Wants { entropy: has_entropy, pick: !has_entropy, ..Wants::default() };
        let of_the_whole = if given.is_none() { of_the_rest } else { Wants::default() };
        let mut whole =
            scene.infer(posterior, Wants { means: detailed, variances: detailed, ..of_the_whole })?;

        // ln p(given, y), and the entropy or a draw of the rest.
        let mut ln_joint = whole.ln_evidence.clone();
        let mut entropy = take(&mut whole.entropy);
        let mut picks = take(&mut whole.picks);
        if !given.is_none() && !given.is_all() {
            let conditional = scene.infer_given(posterior, &given, of_the_rest)?;
            whole.health.absorb(&conditional.health);
            ln_joint = conditional.ln_evidence;
            entropy = conditional.entropy;
            picks = conditional.picks;
        }
        if given.is_all() || !has_entropy {
            for place in (0..given.values.rows()).filter(|place| !given.places.contains(place)) {
                given.values.row_mut(place).copy_from_slice(picks.row(place));
            }
            given.hold_all();
            let at_point = scene.infer_given(posterior, &given, Wants::default())?;
            whole.health.absorb(&at_point.health);
            ln_joint = at_point.ln_evidence;
            entropy.clear();
        }
        let loss = |set: usize| match ln_joint[set] {
            f64::NEG_INFINITY => f64::INFINITY,
            ln_joint => whole.ln_evidence[set] - ln_joint + entropy.get(set).unwrap_or(&0.0),
        };
        Ok(Losses {
            values: (0..scene.sets()).map(loss).collect(),
            parts: whole.variances,
            health: whole.health,
        })
    }

    /// It needs all of the truth, or else none of it and the posterior's own entropy.
    fn has_influences(&self, fitted: &[Member], designer: Option<&[Member]>) -> bool {
        let Some(designer) = designer else { return true };
        let interest = &fitted[0].interest.parameters;
        let has_entropy = fitted.len() == 1 && interest.len() == fitted[0].sampled_parameters();
        designer.iter().all(|member| {
            let common = fitted[0].common_with(member);
            let held = interest
                .iter()
                .filter(|&&index| self.compares_with_truth && common.get(index).is_some_and(Option::is_some))
                .count();
            held == interest.len() || held == 0 && has_entropy
        })
    }

    fn influences(&self, scene: &Scene, posterior: &Averaged) -> Result<Influences> {
        let mut given = scene.truth(self.compares_with_truth);
        let mut influences = Influences::default();
        let wholes = scene.mixtures(posterior, None, Wants::default())?.into_iter().enumerate();
        if posterior.has_entropy() && (scene.averages_over_posterior || given.is_none()) {
            for (set, whole) in wholes {
                let entropy =
                    influences.add_mean(set, whole, |own| own.ln_densities.iter().map(|ln| -ln).collect());
                influences.losses.push(entropy);
            }
            return Ok(influences);
        }
        given.hold_all();
        for ((set, whole), at_truth) in
            wholes.zip(scene.mixtures(posterior, Some(&given), Wants::default())?)
        {
            influences.losses.push(whole.ln_evidence - at_truth.ln_evidence);
            influences.add_evidence(set, whole, 1.0);
            influences.add_evidence(set, at_truth, -1.0);
        }
        Ok(influences)
    }
}
