//! The one kind of model: priors, a mean, a family for each response, and perhaps a discrepancy.

mod beta_binomial;
mod curves;
mod family;
mod joint;
mod kernel;
mod law;
mod likelihood;
mod linearised;
mod mean;
mod moments;
mod prior;
mod randomness;
mod rounding;
mod setting;
mod simulate;
mod variance;

pub use curves::curves;
pub use family::Family;
pub use law::Scale;
pub use likelihood::{Likelihood, Observed};
pub use linearised::Linearised;
pub use mean::{MeanScratch, call_for_rows};
pub use moments::{Moments, NoiseAverage};
pub use prior::{Coordinate, Prior};
pub use randomness::Randomness;
pub use simulate::{Simulated, Simulator};

use crate::plan::{MemberPlan, ResponsePlan, Setting};
use altdesign_base::simd::prelude::*;
use altdesign_base::{Context, Error, Result, Rows, problem};
use altdesign_design::{Design, Region};
use mean::Mean;
use rounding::STABLE_FORM;
use std::sync::{Arc, Mutex};
use variance::MarginalNoise;

/// For each response, the table that stands in for its variance, where that is integrated out.
type Tables = Vec<Option<Arc<MarginalNoise>>>;

/// A model, or one member of an average of models.
pub struct Member {
    pub plan: MemberPlan,
    pub prior: Prior,
    pub mean: Mean,
    /// The tables of [`Self::integrable_variances`] for the last few numbers of runs.
    tables: Mutex<Vec<(usize, Tables)>>,
}

/// The design that is being scored, and its surroundings.
#[derive(Clone, Copy)]
pub struct Setup<'a> {
    pub design: &'a Design,
    pub region: &'a Region,
    pub context: &'a Context,
}

impl Member {
    pub fn new(plan: &MemberPlan, region: &Region) -> Result<Self> {
        let prior = Prior::new(plan)?;
        Ok(Self {
            plan: plan.clone(),
            mean: Mean::new(plan, &prior, region)?,
            prior,
            tables: Mutex::default(),
        })
    }

    pub fn responses(&self) -> usize {
        self.plan.responses.len()
    }

    pub fn mean_parameters(&self) -> &[String] {
        &self.plan.parameters[..self.plan.mean_parameters]
    }

    /// For each parameter of this member's mean, its index in the other's, if they have it in common.
    pub fn common_with(&self, other: &Member) -> Vec<Option<usize>> {
        self.mean_parameters()
            .iter()
            .map(|name| other.mean_parameters().iter().position(|of| of == name))
            .collect()
    }

    /// Why this member's likelihood cannot be written down, if it cannot.
    pub fn likelihood_obstacle(&self) -> Option<&'static str> {
        if matches!(self.plan.responses[0], ResponsePlan::Custom { log_likelihood: None, .. }) {
            return Some("the fitted model has no log likelihood");
        }
        let latent =
            self.plan.discrepancy.is_some() && !self.plan.responses.iter().all(ResponsePlan::is_normal);
        latent.then_some("a discrepancy can be fitted only with normal noise; keep it in the designer")
    }

    /// For each response, its unknown variance if nothing else depends on that: (parameter, is it an sd).
    fn integrable_variances(&self) -> impl Iterator<Item = Option<(usize, bool)>> {
        self.plan.responses.iter().map(|response| {
            let variance @ Setting::Unknown { index, squared, .. } = response.constant_variance()? else {
                return None;
            };
            let in_prior = self.prior.blocks.iter().any(|block| block.scaled_by == Some(variance));
            let shared = self
                .plan
                .responses
                .iter()
                .filter(|other| other.constant_variance() == Some(variance))
                .count();
            (!in_prior && shared == 1).then_some((index, squared))
        })
    }

    fn marginal_noise(&self, runs: usize) -> Tables {
        let known =
            |tables: &[(usize, Tables)]| tables.iter().find(|kept| kept.0 == runs).map(|kept| kept.1.clone());
        if let Some(tables) = self.tables.lock().ok().and_then(|tables| known(&tables)) {
            return tables;
        }
        let table =
            |(index, squared)| Arc::new(MarginalNoise::new(&self.prior.block_of(index).law, squared, runs));
        let made: Tables = self.integrable_variances().map(|variance| variance.map(table)).collect();
        if let Ok(mut tables) = self.tables.lock() {
            tables.insert(0, (runs, made.clone()));
            tables.truncate(4);
        }
        made
    }

    /// How many parameters importance sampling has to draw.
    pub fn sampled_parameters(&self) -> usize {
        self.plan.parameters.len() - self.integrable_variances().flatten().count()
    }

    /// The parameters of the mean that the runs alone must tell: all, or `with_prior`, those whose prior is improper.
    pub fn unaided_parameters(&self, with_prior: bool) -> Vec<usize> {
        (0..self.plan.mean_parameters)
            .filter(|&index| !(with_prior && self.prior.block_of(index).law.is_proper()))
            .collect()
    }

    /// This member's parameters of the mean in draws of the designer; NaN where that has no such parameter.
    pub fn truth(&self, designer: &Member, draws: &Rows) -> Rows {
        let common = self.common_with(designer);
        Rows::from_fn(common.len(), draws.width(), |row, draw| {
            common[row].map_or(f64::NAN, |index| draws[(index, draw)])
        })
    }

    /// Refuses data that this member's families cannot have.
    pub fn check_possible(&self, data: &Rows) -> Result<()> {
        for (row, response) in self.plan.responses.iter().cycle().take(data.rows()).enumerate() {
            let Some(most) = response.largest_count() else { continue };
            if let Some(value) =
                data.row(row).iter().find(|&&y| !(0.0..=most).contains(&y) || y.fract() != 0.0)
            {
                return Err(problem!(
                    "designer: it gave the response {value}, but the fitted model's responses are counts from 0 to \
                     {most}. Make the designer give such counts, or fit another family"
                ));
            }
        }
        Ok(())
    }

    /// The error for an observation whose law does not exist at these parameters.
    pub fn out_of_range(&self, setup: Setup, observation: usize, parameters: &[f64]) -> Error {
        problem!(
            "the response has no proper law at {} with {}: the mean of `{}` is outside the range of its family, or the \
             noise is zero or infinite. Narrow the priors or the factors' ranges, or change the link or the noise",
            setup.region.describe_run(setup.design.run(observation / self.responses())),
            self.describe(parameters),
            self.plan.description,
        )
    }

    /// The means of draws from the prior, all of which must be defined.
    pub fn defined_means(
        &self,
        setup: Setup,
        draws: &Rows,
        derivatives: bool,
        out: &mut Rows,
        scratch: &mut MeanScratch,
    ) -> Result<()> {
        self.mean.evaluate((setup.design, draws), derivatives, out, scratch, setup.context)?;
        let Some((row, draw)) = out.first_undefined() else { return Ok(()) };
        let (parameters, stride) =
            (draws.column(draw), if derivatives { 1 + self.plan.mean_parameters } else { 1 });
        let values = self.describe(&parameters[..self.plan.mean_parameters]);
        if let Some(failure) = self.mean.solver_failure(setup.design, &parameters) {
            return Err(problem!("the differential equations cannot be solved with {values}: {failure}"));
        }
        Err(problem!(
            "{} is {} at {} with {values}. Keep the priors and the factors' ranges where the mean is defined. \
             {STABLE_FORM}",
            self.describe_output(row % stride),
            if out[(row, draw)].is_nan() { "undefined" } else { "infinite" },
            setup.region.describe_run(setup.design.run(row / stride / self.responses())),
        ))
    }

    /// Turns the predictors of `Mean::evaluate`, and perhaps their `derivatives`, into those of the responses' means.
    pub fn apply_links(&self, draws: &Rows, derivatives: bool, rows: &mut Rows) {
        #[simd]
        fn kernel<S: Simd>(s: S, member: &Member, draws: &Rows, stride: usize, rows: &mut Rows) {
            for (first, plan) in (0..rows.rows()).step_by(stride).zip(member.plan.responses.iter().cycle()) {
                for vector in 0..draws.vectors() {
                    let Some(family) = plan.family(s, draws, vector) else { return };
                    let [mean, slope, _] = family.moments(load(s, rows.at(first, vector)));
                    *rows.at_mut(first, vector) = mean.into();
                    for row in first + 1..first + stride {
                        *rows.at_mut(row, vector) = (load(s, rows.at(row, vector)) * slope).into();
                    }
                }
            }
        }
        if !self.plan.responses.iter().all(ResponsePlan::is_normal) {
            dispatch!(s => kernel(s, self, draws, if derivatives { 1 + self.plan.mean_parameters } else { 1 }, rows));
        }
    }

    /// The mean for `part` 0, and else its derivative by the parameter of that number.
    fn describe_output(&self, part: usize) -> String {
        let of = part.checked_sub(1).map(|by| format!("the derivative by {} of ", self.plan.parameters[by]));
        format!("{}the mean `{}`", of.unwrap_or_default(), self.plan.description)
    }

    /// The leading parameters with the given values, for messages.
    pub fn describe(&self, values: &[f64]) -> String {
        let rounded = |value: f64| format!("{value:.5e}").parse().unwrap_or(value);
        let pairs = self
            .plan
            .parameters
            .iter()
            .zip(values)
            .map(|(name, &value)| format!("{name} = {:?}", rounded(value)));
        pairs.collect::<Vec<_>>().join(", ")
    }
}
