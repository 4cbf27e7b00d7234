//! A plan, made ready to compute with.

use crate::model::{self, Likelihood, Linearised, Member, Setup};
use crate::objective::exact::ClosedForm;
use crate::objective::linear::LinearCriterion;
use crate::plan::{Plan, ResponsePlan};
use crate::posterior::laplace::Effort;
use crate::prediction::Prediction;
use altdesign_base::random::Stream;
use altdesign_base::{Context, Result, Rows, problem};
use altdesign_design::{Design, Region, Rule};
use std::sync::OnceLock;

pub struct Problem {
    pub region: Region,
    pub(crate) plan: Plan,
    pub(crate) fitted: Vec<Member>,
    /// `None` when the data come from the fitted model.
    pub(crate) designer: Option<Vec<Member>>,
    linear: OnceLock<Result<LinearCriterion>>,
    closed_form: OnceLock<Result<Option<ClosedForm>>>,
    prediction: OnceLock<Prediction>,
    /// The effort at which searches use the Laplace method, and any doubt of it, once it is known.
    pub(crate) search_effort: OnceLock<(Effort, Option<String>)>,
    /// Each tilted stratum's part of the draws, once it is known.
    pub(crate) allotment: OnceLock<Vec<f64>>,
}

impl Problem {
    pub fn new(plan: Plan) -> Result<Self> {
        let region = Region::new(&plan.region)?;
        let members =
            |plans: &[_]| plans.iter().map(|plan| Member::new(plan, &region)).collect::<Result<Vec<_>>>();
        let (mut fitted, designer) =
            (members(&plan.fitted)?, plan.designer.as_deref().map(members).transpose()?);
        if plan
            .designer
            .as_ref()
            .unwrap_or(&plan.fitted)
            .iter()
            .all(|member| member.flat_coefficients().is_some())
        {
            fitted.iter_mut().for_each(|member| member.prior.unscale_flat());
        }
        fitted.iter().try_for_each(|member| member.check_rounding(&region, true))?;
        designer.iter().flatten().try_for_each(|member| member.check_rounding(&region, false))?;
        let (linear, closed_form, prediction, search_effort, allotment) = Default::default();
        Ok(Self { region, plan, fitted, designer, linear, closed_form, prediction, search_effort, allotment })
    }

    /// The members that give the data.
    pub(crate) fn designer(&self) -> &[Member] {
        self.designer.as_deref().unwrap_or(&self.fitted)
    }

    pub(crate) fn setup<'a>(&'a self, design: &'a Design, context: &'a Context) -> Setup<'a> {
        Setup { design, region: &self.region, context }
    }

    /// The loss, if it is a criterion of a linear model.
    pub(crate) fn linear(&self) -> Result<Option<&LinearCriterion>> {
        if self.linear.get().is_none() && LinearCriterion::obstacle(&self.plan).is_some() {
            return Ok(None);
        }
        self.linear
            .get_or_init(|| LinearCriterion::new(&self.plan, &self.region))
            .as_ref()
            .map(Some)
            .map_err(Clone::clone)
    }

    /// The loss, if it is a Bayesian one with a closed form.
    pub(crate) fn closed_form(&self) -> Result<Option<&ClosedForm>> {
        let applies = || ClosedForm::obstacle(&self.plan).is_none();
        let build = || applies().then(|| ClosedForm::new(&self.plan, &self.region)).transpose();
        self.closed_form.get_or_init(build).as_ref().map(Option::as_ref).map_err(Clone::clone)
    }

    /// How the loss is averaged over the region, if it is.
    pub(crate) fn prediction(&self, context: &Context) -> Result<Option<&Prediction>> {
        if self.plan.loss.traits().predictive && self.prediction.get().is_none() {
            // A criterion predicts with the fitted model alone.
            let truths =
                self.designer.iter().flatten().filter(|_| self.plan.loss.traits().compares_with_truth);
            let members: Vec<&Member> = self.fitted.iter().chain(truths).collect();
            let made = Prediction::new(&self.region, &members, context)?;
            self.prediction.get_or_init(|| made);
        }
        Ok(self.prediction.get())
    }

    pub(crate) fn prediction_rule(&self, context: &Context) -> Result<Option<&Rule>> {
        Ok(self.prediction(context)?.map(|prediction| &prediction.rule))
    }

    /// Whether some of a member's counts are so nearly certain that their information could underflow.
    pub(crate) fn has_extreme_weights(&self, member: &Member, context: &Context) -> Result<bool> {
        if matches!(member.plan.responses[0], ResponsePlan::Continuous { .. }) {
            return Ok(false);
        }
        let runs = self.region.sample_runs(64, 0);
        let (likelihood, mut local) =
            (Likelihood::new(member, self.setup(&runs, context)), Linearised::default());
        let draws = member.prior.typical_draws(256);
        likelihood.means(&draws, true, &mut local.means, &mut local.scratch)?;
        likelihood.linearise(&draws, None, true, &mut local);
        Ok((0..local.weights.rows())
            .any(|row| local.weights.row(row).iter().any(|ln_weight| ln_weight.abs() > 100.0)))
    }

    /// Prior draws of the true mean of the designer or the fitted model: for each draw, each response at
    /// each point. The members of an average take turns in proportion to their probabilities.
    pub fn curves(
        &self,
        points: &Design,
        of_designer: bool,
        draws: usize,
        seed: u64,
        context: &Context,
    ) -> Result<Vec<f64>> {
        let (mut curves, mut share) = (Vec::new(), 0.0);
        for (index, member) in if of_designer { self.designer() } else { &self.fitted }.iter().enumerate() {
            if !member.mean.exists() {
                return Err(problem!("a model made of functions has no mean to draw"));
            }
            let before = (share * draws as f64).round();
            share += member.plan.probability;
            let count = ((share * draws as f64).round() - before) as usize;
            let rows: Rows =
                model::curves(member, self.setup(points, context), count, Stream::new(seed).child(index))?;
            curves.extend((0..count).flat_map(|draw| rows.column(draw)));
        }
        Ok(curves)
    }
}

/// Refuses a job whose arrays, of so many `numbers` in all, cannot be had. `what` is the input to lower.
pub(crate) fn afford(numbers: f64, what: &str) -> Result<()> {
    let mut trial = Vec::<f64>::new();
    let fits = numbers < 1e7 || trial.try_reserve_exact(numbers as usize).is_ok();
    std::hint::black_box(&trial);
    if fits {
        Ok(())
    } else {
        Err(problem!(
            "this job needs about {:.1} GB of memory, more than is available. Lower {what}",
            numbers * 8e-9
        ))
    }
}
