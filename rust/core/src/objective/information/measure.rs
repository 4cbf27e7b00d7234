//! Adds atoms up, and turns the sums into a loss.

use super::batch::{Batch, LOADING, OWN_VARIANCE, PULL, WEIGHT};
use super::factor::Factor;
use super::{Information, Purpose, Stratum};
use crate::objective::draws::Losses;
use altdesign_base::Rows;
use altdesign_base::linalg::{add_cross, add_outer, dot, packed, quadratic_form, triangle};
use altdesign_base::simd::prelude::*;
use altdesign_base::special::LN_TAU;

/// Copies of one run, to be added to the sums of the other runs.
pub struct Addition<'a> {
    pub atoms: &'a Rows,
    pub run: usize,
    pub copies: f64,
    /// The atoms of the design, and the correlation of the new run with each of its runs (0 if that has gone).
    pub others: (&'a Rows, &'a [f64]),
}

/// One vector of draws. `sums` holds the factor of the information; under a mismatch, the mean of the
/// score and its packed covariance follow.
struct Tally<'a, S: Simd> {
    stratum: &'a Stratum<'a>,
    sums: Vec<Vector<S>>,
    slopes: Vec<Vector<S>>,
    linked: Vec<Vector<S>>,
    steps: Vec<[Vector<S>; 3]>,
}

impl<'a, S: Simd> Tally<'a, S> {
    #[inline(always)]
    fn new(s: S, stratum: &'a Stratum) -> Self {
        let (size, zero) = (stratum.factor.size, splat(s, 0.0));
        let length = triangle(size) + stratum.mismatch.as_ref().map_or(0, |_| size + triangle(size));
        Self {
            stratum,
            sums: vec![zero; length],
            slopes: vec![zero; size],
            linked: vec![zero; size],
            steps: vec![[zero; 3]; size],
        }
    }

    /// Adds copies of an observation, with the covariance of their correlated part among themselves.
    #[simd]
    fn add(
        &mut self,
        s: S,
        (atoms, observation, vector): (&Rows, usize, usize),
        copies: f64,
        self_correlation: f64,
    ) {
        let (first, factor) = (observation * self.stratum.atom_length(), self.stratum.factor);
        for (place, slope) in self.slopes.iter_mut().enumerate() {
            *slope = load(s, atoms.at(first + self.stratum.slopes() + place, vector));
        }
        let (information, rest) = self.sums.split_at_mut(factor.length());
        factor.update(
            s,
            information,
            factor.times(load(s, atoms.at(first + WEIGHT, vector)), copies),
            &self.slopes,
            &mut self.steps,
        );
        if !rest.is_empty() {
            let ((mean, covariance), pull) =
                (rest.split_at_mut(factor.size), load(s, atoms.at(first + PULL, vector)) * copies);
            for (mean, &slope) in mean.iter_mut().zip(&self.slopes) {
                *mean = pull.mul_add(slope, *mean);
            }
            let (own, loading) = (
                load(s, atoms.at(first + OWN_VARIANCE, vector)),
                load(s, atoms.at(first + LOADING, vector)) * copies,
            );
            add_outer(covariance, own * copies + loading * loading * self_correlation, &self.slopes);
        }
    }

    /// Adds the covariance of the observation just added, whose loading is `loading`, with others.
    #[simd]
    fn link(
        &mut self,
        s: S,
        loading: Vector<S>,
        (atoms, vector): (&Rows, usize),
        others: impl Iterator<Item = (usize, f64)>,
    ) {
        self.linked.fill(splat(s, 0.0));
        for (observation, correlation) in others {
            let first = observation * self.stratum.atom_length();
            let weight = load(s, atoms.at(first + LOADING, vector)) * loading * correlation;
            for (place, sum) in self.linked.iter_mut().enumerate() {
                *sum = weight.mul_add(load(s, atoms.at(first + LOADING + 1 + place, vector)), *sum);
            }
        }
        add_cross(
            &mut self.sums[self.stratum.factor.length() + self.slopes.len()..],
            &self.slopes,
            &self.linked,
        );
    }

    /// The mean square of a · score, where a = U⁻¹ `slopes`.
    #[simd]
    fn mean_square(&mut self, s: S) -> Vector<S> {
        let factor = self.stratum.factor;
        factor.back_substitute(&self.sums, &mut self.slopes);
        let (mean, covariance) = self.sums[factor.length()..].split_at(factor.size);
        let bias = dot(s, mean, &self.slopes);
        bias.mul_add(bias, quadratic_form(s, covariance, &self.slopes))
    }
}

impl Information<'_> {
    /// The sums of the prior and the given runs, whose packed `correlations` cover the whole design.
    pub(super) fn accumulate(
        &self,
        batch: &Batch,
        atoms: &Rows,
        runs: &[usize],
        correlations: &[f64],
    ) -> Rows {
        #[simd]
        fn kernel<S: Simd>(
            s: S,
            stratum: &Stratum,
            batch: &Batch,
            atoms: &Rows,
            runs: &[usize],
            correlations: &[f64],
        ) -> Rows {
            let (mut tally, responses) = (Tally::new(s, stratum), stratum.fitted.responses());
            let mut out = Rows::zeros(tally.sums.len(), atoms.width());
            for vector in 0..atoms.vectors() {
                tally.sums.fill(splat(s, 0.0));
                stratum.factor.clear(s, &mut tally.sums);
                for observation in 0..batch.prior.rows() / stratum.atom_length() {
                    tally.add(s, (&batch.prior, observation, vector), 1.0, 0.0);
                }
                for (place, &run) in runs.iter().enumerate() {
                    for response in 0..responses {
                        let own = correlations.get(packed(run, run)).copied();
                        tally.add(s, (atoms, run * responses + response, vector), 1.0, own.unwrap_or(0.0));
                        if own.is_some() {
                            let loading = load(
                                s,
                                atoms.at(
                                    (run * responses + response) * stratum.atom_length() + LOADING,
                                    vector,
                                ),
                            );
                            let earlier = runs[..place].iter().map(|&other| {
                                (other * responses + response, correlations[packed(run, other)])
                            });
                            tally.link(s, loading, (atoms, vector), earlier);
                        }
                    }
                }
                for (row, &sum) in tally.sums.iter().enumerate() {
                    *out.at_mut(row, vector) = sum.into();
                }
            }
            out
        }
        dispatch!(s => kernel(s, &self.strata[batch.stratum], batch, atoms, runs, correlations))
    }

    /// Each draw's loss. If `detailed`, the parts are the variances of the targets.
    pub(super) fn measure(
        &self,
        batch: &Batch,
        sums: &Rows,
        addition: Option<&Addition>,
        detailed: bool,
        out: &mut Losses,
    ) {
        dispatch!(s => self.measure_with(s, batch, sums, addition, detailed, out));
    }

    #[simd]
    fn measure_with<S: Simd>(
        &self,
        s: S,
        batch: &Batch,
        sums: &Rows,
        addition: Option<&Addition>,
        detailed: bool,
        out: &mut Losses,
    ) {
        let stratum = &self.strata[batch.stratum];
        let (mut tally, factor, responses) =
            (Tally::new(s, stratum), stratum.factor, stratum.fitted.responses());
        let (logarithmic, directions) =
            (self.problem.plan.loss.traits().logarithmic, batch.directions.rows() / (1 + factor.size));
        let detailed = detailed && !stratum.targets.are_predictions();
        out.values.resize(sums.vectors() * LANES, 0.0);
        out.parts.reshape(if detailed { directions } else { 0 }, sums.width());
        for vector in 0..sums.vectors() {
            for (row, sum) in tally.sums.iter_mut().enumerate() {
                *sum = load(s, sums.at(row, vector));
            }
            for response in 0..responses {
                let Some(&Addition { atoms, run, copies, others: (others, correlations) }) = addition else {
                    break;
                };
                let observation = run * responses + response;
                tally.add(s, (atoms, observation, vector), copies, 1.0);
                if !correlations.is_empty() {
                    let loading =
                        load(s, atoms.at(observation * stratum.atom_length() + LOADING, vector)) * copies;
                    tally.link(
                        s,
                        loading,
                        (others, vector),
                        (response..).step_by(responses).zip(correlations.iter().copied()),
                    );
                }
            }
            let mut loss = splat(s, 0.0);
            for direction in (0..directions).filter(|_| detailed || !logarithmic) {
                let first = direction * (1 + factor.size);
                for (place, slope) in tally.slopes.iter_mut().enumerate() {
                    *slope = load(s, batch.directions.at(first + 1 + place, vector));
                }
                let mut error = factor.inverse_form(s, &tally.sums, &mut tally.slopes);
                if stratum.mismatch.is_some() {
                    error = tally.mean_square(s);
                }
                let weight = load(s, batch.directions.at(first, vector));
                loss += weight.simd_eq(0.0).select(weight, weight * error);
                if detailed {
                    *out.parts.at_mut(direction, vector) = error.into();
                }
            }
            if logarithmic {
                loss = -factor.ln_determinant(s, &tally.sums, stratum.first_of_interest);
                for place in
                    (stratum.first_of_interest..factor.size).filter(|_| self.purpose != Purpose::Criterion)
                {
                    let mut distance = splat(s, 1.0);
                    if stratum.mismatch.is_some() {
                        tally.slopes.fill(splat(s, 0.0));
                        tally.slopes[place] = distance;
                        distance = tally.mean_square(s) / factor.pivot(&tally.sums, place);
                    }
                    loss += distance + LN_TAU;
                }
                loss *= if self.purpose == Purpose::Criterion { 1.0 } else { 0.5 };
            }
            // Only a zero pivot can bring a NaN here.
            loss.is_nan()
                .select(splat(s, f64::INFINITY), loss)
                .store_slice(&mut out.values[vector * LANES..][..LANES]);
        }
        out.values.truncate(sums.width());
    }
}

/// As many weighted directions as there are parameters, with the same Σ weight · t tᵀ as the given ones.
#[simd]
pub fn condense<S: Simd>(s: S, directions: &Rows, size: usize) -> Rows {
    let (factor, zero) = (Factor { size, logarithms: false }, splat(s, 0.0));
    let (mut sums, mut slopes, mut steps) =
        (vec![zero; factor.length()], vec![zero; size], vec![[zero; 3]; size]);
    let mut out = Rows::zeros(size * (1 + size), directions.width());
    for vector in 0..directions.vectors() {
        factor.clear(s, &mut sums);
        for first in (0..directions.rows()).step_by(1 + size) {
            for (place, slope) in slopes.iter_mut().enumerate() {
                *slope = load(s, directions.at(first + 1 + place, vector));
            }
            factor.update(s, &mut sums, load(s, directions.at(first, vector)), &slopes, &mut steps);
        }
        for row in 0..size {
            *out.at_mut(row * (1 + size), vector) = factor.pivot(&sums, row).into();
            *out.at_mut(row * (1 + size) + 1 + row, vector) = [1.0; LANES];
            for column in row + 1..size {
                *out.at_mut(row * (1 + size) + 1 + column, vector) = sums[packed(column, row)].into();
            }
        }
    }
    out
}
