//! For each outcome y, the sums over draws θ of p(y | θ) times 1, times each target and its square, and times ln p(θ, y).

use super::outcomes::Outcomes;
use crate::belief::Points;
use crate::estimator::stretch::Stretches;
use crate::model::{DataModel, TargetScratch, Targets};
use altdesign_base::simd::prelude::*;
use altdesign_base::{Result, Rows};

/// A log probability below this is taken as 0 times a finite number, which keeps p ln p defined.
const IMPOSSIBLE: f64 = -600.0;

/// What is integrated over one member's prior.
pub struct Integrand<'a> {
    pub model: DataModel<'a>,
    /// The fitted member whose targets are averaged, at this member's values of its parameters.
    pub fitted: DataModel<'a>,
    /// For predictions, they are this member's own means.
    pub targets: &'a Targets<'a>,
    /// What is taken off each row of the targets, so that their squares keep their digits.
    pub centres: &'a [f64],
    pub stretches: Stretches,
    pub wants_ln_joint: bool,
}

/// Each outcome's in turn.
#[derive(Clone)]
pub struct Sums {
    values: Vec<f64>,
    targets: usize,
}

/// One outcome's sums.
#[derive(Clone, Copy)]
pub struct OfOutcome<'a> {
    pub probability: f64,
    pub ln_joint: f64,
    pub firsts: &'a [f64],
    pub squares: &'a [f64],
}

impl Sums {
    pub fn zeros(outcomes: usize, targets: usize) -> Self {
        Self { values: vec![0.0; outcomes * (2 + 2 * targets)], targets }
    }

    pub fn emptied(&self) -> Self {
        Self { values: vec![0.0; self.values.len()], ..*self }
    }

    pub fn add(&mut self, other: &Self, weight: f64) {
        self.values.iter_mut().zip(&other.values).for_each(|(sum, term)| *sum += weight * term);
    }

    pub fn outcomes(&self) -> impl Iterator<Item = OfOutcome<'_>> {
        self.values.chunks(2 + 2 * self.targets).map(|own| {
            let (firsts, squares) = own[2..].split_at(self.targets);
            OfOutcome { probability: own[0], ln_joint: own[1], firsts, squares }
        })
    }
}

impl Integrand<'_> {
    /// Adds some `draws` of the member's prior, which fill whole vectors, with their importance `weights`.
    pub fn add(&self, outcomes: &Outcomes, draws: &Rows, weights: &[f64], sums: &mut Sums) -> Result<()> {
        let member = self.model.member;
        let setup = self.model.setup;
        let mut ln_halves =
            outcomes.ln_probabilities(&self.model, draws, &member.defined_values(setup, draws)?);
        for (draw, weight) in weights.iter().enumerate().filter(|(_, weight)| **weight != 1.0) {
            (0..ln_halves[0].rows()).for_each(|row| ln_halves[0][(row, draw)] += weight.ln());
        }
        let truth = self.fitted.member.truth(member, draws);
        let mut targets = Rows::default();
        let of_targets = if self.targets.are_predictions() { draws } else { &truth };
        self.targets.values(of_targets, &mut targets, &mut TargetScratch::default(), setup.context)?;
        let ln_joint = self.wants_ln_joint.then(|| self.ln_joint(outcomes, &truth)).transpose()?;
        dispatch!(s => self.add_products(s, ln_halves, &targets, ln_joint.as_ref(), sums));
        Ok(())
    }

    /// The fitted log probabilities of the halves, with the prior's log density added to the first.
    fn ln_joint(&self, outcomes: &Outcomes, truth: &Rows) -> Result<[Rows; 2]> {
        let fitted = self.fitted.member;
        let mut halves =
            outcomes.ln_probabilities(&self.fitted, truth, &fitted.defined_values(self.fitted.setup, truth)?);
        let points = Points { working: &fitted.belief.to_working(truth), natural: truth };
        let mut ln_prior = vec![[0.0; LANES]; truth.vectors()];
        fitted.belief.add_ln_density(&self.fitted.parameters(), points, &mut ln_prior);
        for (draw, ln_prior) in ln_prior.as_flattened().iter().enumerate() {
            let is_admitted = |index: usize| fitted.belief.coordinates[index].admits(truth[(index, draw)]);
            let ln_prior = if (0..truth.rows()).all(is_admitted) { *ln_prior } else { f64::NAN };
            (0..halves[0].rows()).for_each(|row| halves[0][(row, draw)] += ln_prior);
        }
        Ok(halves)
    }

    #[simd]
    fn add_products<S: Simd>(
        &self,
        s: S,
        mut halves: [Rows; 2],
        targets: &Rows,
        ln_joint: Option<&[Rows; 2]>,
        sums: &mut Sums,
    ) {
        for half in &mut halves {
            for row in 0..half.rows() {
                for lanes in half.lanes_mut(row) {
                    let ln_probability = load(s, lanes);
                    let probability = math::exp(ln_probability.max(IMPOSSIBLE));
                    *lanes = ln_probability.simd_gt(IMPOSSIBLE).select(probability, splat(s, 0.0)).into();
                }
            }
        }
        let [first, second] = &halves;
        let mut weights = vec![splat(s, 0.0); first.vectors()];
        for (outcome, own) in sums.values.chunks_mut(2 + 2 * targets.rows()).enumerate() {
            let one = outcome / second.rows();
            let other = outcome % second.rows();
            let mut probability = splat(s, 0.0);
            for ((weight, left), right) in weights.iter_mut().zip(first.lanes(one)).zip(second.lanes(other)) {
                *weight = load(s, left) * load(s, right);
                probability += *weight;
            }
            own[0] += probability.reduce_sum();
            if let Some([of_first, of_second]) = ln_joint {
                let mut sum = splat(s, 0.0);
                for ((&weight, left), right) in
                    weights.iter().zip(of_first.lanes(one)).zip(of_second.lanes(other))
                {
                    sum += weight.simd_eq(0.0).select(weight, weight * (load(s, left) + load(s, right)));
                }
                own[1] += sum.reduce_sum();
            }
            for (target, &centre) in self.centres.iter().enumerate() {
                let mut firsts = splat(s, 0.0);
                let mut squares = splat(s, 0.0);
                for (&weight, value) in weights.iter().zip(targets.lanes(target)) {
                    let offset = load(s, value) - centre;
                    let term = weight * offset;
                    firsts += term;
                    squares = term.mul_add(offset, squares);
                }
                own[2 + target] += firsts.reduce_sum();
                own[2 + targets.rows() + target] += squares.reduce_sum();
            }
        }
    }
}
