//! A member's likelihood of whole data sets at one design, for batches of draws.

use super::family::Family;
use super::mean::{MeanScratch, call_for_rows, design_tensor};
use super::{Member, Setup, Tables};
use crate::plan::{DiscrepancyPlan, ResponsePlan, Setting};
use altdesign_base::linalg::{cholesky, dot, ln_determinant, solve_lower, triangle};
use altdesign_base::simd::prelude::*;
use altdesign_base::special::LN_TAU;
use altdesign_base::{Result, Rows};

pub struct Likelihood<'a> {
    pub member: &'a Member,
    pub setup: Setup<'a>,
    separations: Vec<f64>,
    pub(super) marginal: Tables,
}

/// Observations, a row for each response of each run, beside a batch of draws.
#[derive(Clone, Copy)]
pub enum Observed<'a> {
    /// A data set for each draw.
    Paired(&'a Rows),
    /// For each vector of draws, the column of its data set.
    Shared(&'a Rows, &'a [usize]),
}

impl Observed<'_> {
    #[inline(always)]
    fn get<S: Simd>(self, s: S, observation: usize, vector: usize) -> Vector<S> {
        match self {
            Self::Paired(data) => load(s, data.at(observation, vector)),
            Self::Shared(data, sets) => splat(s, data[(observation, sets[vector])]),
        }
    }
}

impl<'a> Likelihood<'a> {
    /// The likelihood of all the member's parameters.
    pub fn new(member: &'a Member, setup: Setup<'a>) -> Self {
        let discrepancy = member.plan.discrepancy.as_ref();
        let separations =
            discrepancy.map_or(Vec::new(), |of| of.kernel.separations(setup.design, setup.region));
        Self { member, setup, separations, marginal: vec![None; member.responses()] }
    }

    /// The likelihood with [`Member::integrable_variances`] integrated out.
    pub fn marginal(member: &'a Member, setup: Setup<'a>) -> Self {
        Self { marginal: member.marginal_noise(setup.design.runs()), ..Self::new(member, setup) }
    }

    /// The parameters that this likelihood reads.
    pub fn parameters(&self) -> Vec<usize> {
        let integrated = |index: usize| {
            let mut responses = self.member.plan.responses.iter().zip(&self.marginal);
            responses.any(|(response, table)| {
                table.is_some() && response.constant_variance().and_then(|of| of.parameter()) == Some(index)
            })
        };
        (0..self.member.plan.parameters.len()).filter(|&index| !integrated(index)).collect()
    }

    pub fn means(
        &self,
        draws: &Rows,
        derivatives: bool,
        out: &mut Rows,
        scratch: &mut MeanScratch,
    ) -> Result<()> {
        self.member.mean.evaluate((self.setup.design, draws), derivatives, out, scratch, self.setup.context)
    }

    /// Adds to `sum` the log likelihood of each draw, less [`Self::ln_data_constant`]. `means` may have
    /// derivatives or not.
    pub fn add_ln(&self, draws: &Rows, means: &Rows, observed: Observed, sum: &mut [Lanes]) -> Result<()> {
        let ResponsePlan::Custom { log_likelihood: Some(function), .. } = self.member.plan.responses[0]
        else {
            dispatch!(s => self.add_ln_kernel(s, draws, means, observed, sum));
            return Ok(());
        };
        let runs = self.setup.design.runs();
        let data = match observed {
            Observed::Paired(data) => data.to_tensor(runs),
            Observed::Shared(data, sets) => {
                Rows::from_fn(runs, draws.width(), |run, draw| data[(run, sets[draw / LANES])])
                    .to_tensor(runs)
            }
        };
        let arguments = vec![draws.to_tensor(draws.rows()), design_tensor(self.setup.design), data];
        let values = call_for_rows(self.setup.context, function, arguments, (1, draws.width()))?;
        sum.as_flattened_mut()
            .iter_mut()
            .zip(values.lanes(0).as_flattened())
            .for_each(|(sum, value)| *sum += value);
        Ok(())
    }

    pub fn ln_data_constant(&self, data: &Rows, set: usize) -> f64 {
        let responses = self.member.plan.responses.iter().cycle();
        responses.zip(0..data.rows()).map(|(response, row)| response.ln_data_constant(data[(row, set)])).sum()
    }

    /// A variance that is integrated out stands as 1.
    #[inline(always)]
    pub(super) fn family<S: Simd>(
        &self,
        s: S,
        response: usize,
        draws: &Rows,
        vector: usize,
    ) -> Option<Family<S>> {
        match self.marginal[response] {
            Some(_) => {
                Some(Family::Continuous { variance: splat(s, 1.0), cv_squared: splat(s, 0.0), df: None })
            }
            None => self.member.plan.responses[response].family(s, draws, vector),
        }
    }

    /// The rows of one response's observations.
    pub(super) fn rows(&self, response: usize) -> impl Iterator<Item = usize> + use<> {
        let responses = self.member.responses();
        (0..self.setup.design.runs()).map(move |run| run * responses + response)
    }

    #[simd]
    fn add_ln_kernel<S: Simd>(
        &self,
        s: S,
        draws: &Rows,
        means: &Rows,
        observed: Observed,
        sum: &mut [Lanes],
    ) {
        let runs = self.setup.design.runs();
        let stride = means.rows() / (runs * self.member.responses());
        let (mut factor, mut residuals) = (Vec::new(), Vec::new());
        for (response, plan) in self.member.plan.responses.iter().enumerate() {
            if let (Some(variance), None) = (plan.constant_variance(), &self.member.plan.discrepancy) {
                self.add_ln_equal(s, (response, variance), draws, (means, stride), observed, sum);
                continue;
            }
            for (vector, sum) in sum.iter_mut().enumerate() {
                let Some(family) = self.family(s, response, draws, vector) else { return };
                let mut total = family.ln_constant(s) * runs as f64;
                if let Some(discrepancy) = &self.member.plan.discrepancy {
                    residuals.clear();
                    residuals.extend(self.rows(response).map(|row| load(s, means.at(row * stride, vector))));
                    self.factorise(s, discrepancy, &family, (draws, vector), &residuals, &mut factor);
                    for (residual, row) in residuals.iter_mut().zip(self.rows(response)) {
                        *residual = observed.get(s, row, vector) - *residual;
                    }
                    solve_lower(s, &factor, &mut residuals);
                    let squares = dot(s, &residuals, &residuals);
                    total = match &self.marginal[response] {
                        Some(table) => table.at(squares).0,
                        None => total - squares * 0.5,
                    } - ln_determinant(s, &factor, 0..runs) * 0.5;
                } else if let Family::Continuous { variance, cv_squared, df: None } = family {
                    let (mut misfit, mut variances) = (splat(s, 0.0), splat(s, 1.0));
                    // A division and a logarithm serve four observations, whose variances' product stays in range.
                    let mut over = splat(s, 0.0);
                    for (run, row) in self.rows(response).enumerate() {
                        let mean = load(s, means.at(row * stride, vector));
                        let residual = observed.get(s, row, vector) - mean;
                        let variance = (mean * mean).mul_add(cv_squared, variance);
                        (over, variances) =
                            (over.mul_add(variance, residual * residual * variances), variances * variance);
                        if run % 4 == 3 || run + 1 == runs {
                            misfit += over / variances + math::ln(variances);
                            (over, variances) = (splat(s, 0.0), splat(s, 1.0));
                        }
                    }
                    total -= misfit * 0.5;
                } else {
                    for row in self.rows(response) {
                        total += family.ln_likelihood(
                            observed.get(s, row, vector),
                            load(s, means.at(row * stride, vector)),
                        );
                    }
                }
                *sum = (load(s, sum) + total).into();
            }
        }
    }

    /// The usual case: a normal response with one variance.
    #[simd]
    fn add_ln_equal<S: Simd>(
        &self,
        s: S,
        (response, variance): (usize, Setting),
        draws: &Rows,
        (means, stride): (&Rows, usize),
        observed: Observed,
        sum: &mut [Lanes],
    ) {
        const STRIP: usize = 4;
        let runs = self.setup.design.runs() as f64;
        for (first, sums) in (0..).step_by(STRIP).zip(sum.chunks_mut(STRIP)) {
            let (mut squares, last) = ([splat(s, 0.0); STRIP], sums.len() - 1);
            match observed {
                Observed::Shared(data, sets)
                    if last + 1 == STRIP && sets[first..][..STRIP] == [sets[first]; STRIP] =>
                {
                    for row in self.rows(response) {
                        let y = splat(s, data[(row, sets[first])]);
                        for (squares, mean) in
                            squares.iter_mut().zip(&means.lanes(row * stride)[first..][..STRIP])
                        {
                            *squares = (y - load(s, mean)).mul_add(y - load(s, mean), *squares);
                        }
                    }
                }
                _ => {
                    for (vector, squares) in (first..).zip(&mut squares[..=last]) {
                        for row in self.rows(response) {
                            let residual =
                                observed.get(s, row, vector) - load(s, means.at(row * stride, vector));
                            *squares = residual.mul_add(residual, *squares);
                        }
                    }
                }
            }
            for ((vector, sum), squares) in (first..).zip(sums).zip(squares) {
                let term = match (&self.marginal[response], variance) {
                    (Some(table), _) => table.at(squares).0,
                    (None, Setting::Known { value }) => {
                        squares * (-0.5 / value) - 0.5 * runs * (value.ln() + LN_TAU)
                    }
                    (None, _) => {
                        let variance = variance.lanes(s, draws, vector);
                        (squares / variance + (math::ln(variance) + LN_TAU) * runs) * -0.5
                    }
                };
                *sum = (load(s, sum) + term).into();
            }
        }
    }

    /// The Cholesky factor of the covariance of one normal response under a discrepancy.
    #[simd]
    pub(super) fn factorise<S: Simd>(
        &self,
        s: S,
        discrepancy: &DiscrepancyPlan,
        family: &Family<S>,
        draws: (&Rows, usize),
        means: &[Vector<S>],
        factor: &mut Vec<Vector<S>>,
    ) {
        discrepancy.covariances(s, &self.separations, draws, family.unit_variance(s), factor);
        for (run, &mean) in means.iter().enumerate() {
            factor[triangle(run) + run] += family.moments(mean)[2];
        }
        cholesky(s, factor, means.len(), 0.0);
    }
}
