//! A log posterior or an expected log likelihood, with its slope and curvature, on the working scales.

use crate::model::{Likelihood, Linearised, Observed, Scale};
use altdesign_base::linalg::{add_outer, packed, triangle};
use altdesign_base::simd::prelude::*;
use altdesign_base::{Result, Rows};

pub struct Surface<'a> {
    pub likelihood: &'a Likelihood<'a>,
    /// Weighted data, a column for each set: one table for a posterior, quadrature nodes for an expectation.
    pub data: &'a [(f64, &'a Rows)],
    pub with_prior: bool,
    /// The parameters that may move.
    pub free: &'a [usize],
}

/// A column for each point. The gradient and the packed information cover all the member's parameters.
#[derive(Default)]
pub struct Expansion {
    pub value: Vec<Lanes>,
    pub gradient: Rows,
    pub information: Rows,
    natural: Rows,
    local: Linearised,
}

impl Surface<'_> {
    /// Expands at the columns of `working`, each for its own data set among `sets`.
    pub fn expand(&self, sets: &[usize], working: &Rows, out: &mut Expansion) -> Result<()> {
        let member = self.likelihood.member;
        let data: Vec<(f64, Rows)> =
            self.data.iter().map(|&(weight, rows)| (weight, rows.gather(sets))).collect();
        member.prior.to_natural(working, &mut out.natural);
        self.likelihood.means(&out.natural, true, &mut out.local.means, &mut out.local.scratch)?;
        out.value = self.value(&data, working, &out.natural, &out.local.means)?;
        for (rows, count) in
            [(&mut out.gradient, working.rows()), (&mut out.information, triangle(working.rows()))]
        {
            rows.reshape(count, working.width());
            rows.fill(0.0);
        }
        let by_formula = if member.mean.exists() { member.plan.mean_parameters } else { 0 };
        for &index in self.free.iter().filter(|&&index| index >= by_formula) {
            self.difference(index, &data, working, out)?;
        }
        for (node, (weight, data)) in data.iter().enumerate().filter(|_| by_formula > 0) {
            self.likelihood.linearise(&out.natural, Some(data), false, &mut out.local);
            dispatch!(s => self.accumulate(s, *weight, node == 0, working, out));
        }
        Ok(())
    }

    fn value(
        &self,
        data: &[(f64, Rows)],
        working: &Rows,
        natural: &Rows,
        means: &Rows,
    ) -> Result<Vec<Lanes>> {
        let mut sum = vec![[0.0; LANES]; working.vectors()];
        for (weight, data) in data {
            let mut term = vec![[0.0; LANES]; working.vectors()];
            self.likelihood.add_ln(natural, means, Observed::Paired(data), &mut term)?;
            sum.as_flattened_mut()
                .iter_mut()
                .zip(term.as_flattened())
                .for_each(|(sum, term)| *sum += weight * term);
        }
        if self.with_prior {
            let prior = &self.likelihood.member.prior;
            prior.add_ln_density(&self.likelihood.parameters(), working, natural, &mut sum);
            prior.add_ln_jacobian(self.free, 1.0, working, &mut sum);
        }
        Ok(sum)
    }

    /// Differences for a parameter that the mean does not read, so that the means can stay as they are.
    fn difference(
        &self,
        index: usize,
        data: &[(f64, Rows)],
        working: &Rows,
        out: &mut Expansion,
    ) -> Result<()> {
        let prior = &self.likelihood.member.prior;
        let coordinate = prior.coordinates[index];
        let unit = match coordinate.scale {
            Scale::Natural if coordinate.spread.is_finite() => coordinate.spread,
            _ => coordinate.spread.min(1.0),
        };
        let (step, mut moved, mut natural) = (1e-4 * unit, working.clone(), Rows::default());
        let (low, high) =
            if self.with_prior { (coordinate.low, coordinate.high) } else { (f64::MIN, f64::MAX) };
        let mut values = Vec::new();
        for offset in [-step, 0.0, step] {
            for (moved, at) in moved.lanes_mut(index).iter_mut().zip(working.lanes(index)) {
                *moved = at.map(|at| at.max(low + 2.0 * step).min(high - 2.0 * step) + offset);
            }
            prior.to_natural(&moved, &mut natural);
            values.push(self.value(data, &moved, &natural, &out.local.means)?);
        }
        for column in 0..working.width() {
            let [below, at, above] = [0, 1, 2].map(|side| values[side].as_flattened()[column]);
            let slope = (above - below) / (2.0 * step);
            // The floors keep a step within two units, and the posterior within the prior's spread.
            let floor = (slope.abs() / (2.0 * unit)).max(0.1 / coordinate.spread.powi(2));
            out.gradient[(index, column)] = slope;
            out.information[(packed(index, index), column)] =
                ((2.0 * at - above - below) / (step * step)).max(floor);
        }
        Ok(())
    }

    /// Adds one node's score by the parameters of the mean. The first also brings the information and prior.
    #[simd]
    fn accumulate<S: Simd>(&self, s: S, weight: f64, first: bool, working: &Rows, out: &mut Expansion) {
        let (member, local) = (self.likelihood.member, &out.local);
        let (count, zero) = (member.plan.mean_parameters, splat(s, 0.0));
        let (mut slopes, mut row) = (vec![zero; count], vec![zero; count]);
        let (mut gradient, mut information) = (vec![zero; count], vec![zero; triangle(count)]);
        for vector in 0..working.vectors() {
            gradient.fill(zero);
            information.fill(zero);
            for (index, slope) in slopes.iter_mut().enumerate() {
                *slope = member.prior.coordinates[index].scale.slope(load(s, out.natural.at(index, vector)));
            }
            for observation in 0..local.scores.rows() {
                let score = load(s, local.scores.at(observation, vector)) * weight;
                for index in 0..count {
                    row[index] = load(s, local.means.at(observation * (count + 1) + 1 + index, vector))
                        * slopes[index];
                    gradient[index] = score.mul_add(row[index], gradient[index]);
                }
                if first {
                    add_outer(&mut information, load(s, local.weights.at(observation, vector)), &row);
                }
            }
            if first && self.with_prior {
                member.prior.add_slopes(s, (working, &out.natural, vector), &mut gradient, &mut information);
            }
            for (sums, terms) in [(&mut out.gradient, &gradient), (&mut out.information, &information)] {
                for (index, &term) in terms.iter().enumerate() {
                    *sums.at_mut(index, vector) = (load(s, sums.at(index, vector)) + term).into();
                }
            }
        }
    }
}
