//! The posterior of a whole model: its members', weighted by their posterior probabilities.

use super::weighted::quantile_draws;
use super::{Posterior, Query, Summaries};
use crate::model::Member;
use altdesign_base::simd::prelude::*;
use altdesign_base::{Result, Rows};

pub struct Averaged<'a> {
    pub members: &'a [Member],
    pub posteriors: Vec<Box<dyn Posterior + 'a>>,
}

impl Averaged<'_> {
    /// Whether the entropy in the summaries is that of the parameters of interest.
    pub fn has_entropy(&self) -> bool {
        let plan = &self.members[0].plan;
        self.members.len() == 1
            && plan.interest.len() == plan.mean_parameters
            && self.posteriors[0].has_entropy()
    }

    /// As [`Posterior::infer`], with a query for each member. The picks have a row for each parameter of
    /// interest. Also gives each member's posterior probability, a row each.
    pub fn infer(&self, queries: &[Query]) -> Result<(Summaries, Rows)> {
        let mut each = Vec::with_capacity(queries.len());
        for (posterior, query) in self.posteriors.iter().zip(queries) {
            each.push(posterior.infer(query)?);
        }
        let sets = queries[0].data.width();
        let (mut probabilities, mut ln_evidence) =
            (Rows::zeros(each.len(), sets), each[0].ln_evidence.clone());
        probabilities.fill(1.0);
        if each.len() > 1 {
            for (row, (member, own)) in self.members.iter().zip(&each).enumerate() {
                let ln_prior = member.plan.probability.ln();
                probabilities
                    .row_mut(row)
                    .iter_mut()
                    .zip(&own.ln_evidence)
                    .for_each(|(joint, own)| *joint = ln_prior + own);
            }
            ln_evidence = dispatch!(s => softmax(s, &mut probabilities));
        }
        let interest = if queries[0].wants.pick { self.members[0].plan.interest.len() } else { 0 };
        let picks = Rows::from_fn(interest, sets, |place, set| {
            let uniform = std::iter::once(queries[0].streams[set].named("member").uniform(0));
            let member: usize = quantile_draws(&probabilities.column(set), uniform).sum();
            each[member].picks[(self.members[member].plan.interest[place], set)]
        });
        let mut whole = if each.len() == 1 { each.remove(0) } else { mix(&each, &probabilities) };
        (whole.ln_evidence, whole.picks) = (ln_evidence, picks);
        Ok((whole, probabilities))
    }
}

/// Turns each column of logarithms into shares of its total, and returns the logarithms of the totals.
#[simd]
fn softmax<S: Simd>(s: S, rows: &mut Rows) -> Vec<f64> {
    let mut ln_totals = Vec::new();
    for vector in 0..rows.vectors() {
        let (mut largest, mut total) = (splat(s, f64::MIN), splat(s, 0.0));
        for row in 0..rows.rows() {
            largest = largest.max(load(s, rows.at(row, vector)));
        }
        for row in 0..rows.rows() {
            let relative = load(s, rows.at(row, vector)) - largest;
            let share = relative.simd_lt(-699.0).select(splat(s, 0.0), math::exp(relative.max(-699.0)));
            (*rows.at_mut(row, vector), total) = (share.into(), total + share);
        }
        for row in 0..rows.rows() {
            *rows.at_mut(row, vector) = (load(s, rows.at(row, vector)) / total).into();
        }
        ln_totals.extend(Lanes::from(largest + math::ln(total)));
    }
    ln_totals.truncate(rows.width());
    ln_totals
}

/// The moments of a mixture. A member that the data rule out may have none of its own.
fn mix(each: &[Summaries], probabilities: &Rows) -> Summaries {
    let (rows, sets) = ((each[0].means.rows(), each[0].variances.rows()), probabilities.width());
    let mut whole = Summaries {
        means: Rows::zeros(rows.0, sets),
        variances: Rows::zeros(rows.1, sets),
        ..Summaries::default()
    };
    let share = |probability: f64, value: f64| if probability > 1e-300 { probability * value } else { 0.0 };
    for (member, own) in each.iter().enumerate() {
        whole.health.absorb(&own.health);
        for row in 0..rows.0 {
            let terms = own.means.row(row).iter().zip(probabilities.row(member));
            whole
                .means
                .row_mut(row)
                .iter_mut()
                .zip(terms)
                .for_each(|(sum, (&mean, &chance))| *sum += share(chance, mean));
        }
    }
    for (member, own) in each.iter().enumerate() {
        for row in 0..rows.1 {
            let (chances, means, variances) =
                (probabilities.row(member), own.means.row(row), own.variances.row(row));
            let (centres, sums) = (whole.means.row(row), whole.variances.row_mut(row));
            for set in 0..sets {
                sums[set] += share(chances[set], variances[set] + (means[set] - centres[set]).powi(2));
            }
        }
    }
    whole
}
