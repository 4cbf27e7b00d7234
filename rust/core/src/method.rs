//! The methods, and which of them apply to a problem.

use crate::Problem;
use crate::objective::asymptotic::Asymptotic;
use crate::objective::exact::ClosedForm;
use crate::objective::information::{Information, Purpose};
use crate::objective::linear::LinearCriterion;
use crate::objective::monte_carlo::{Inference, MonteCarlo};
use crate::objective::sampled::Sampler;
use crate::plan::LossPlan;
use altdesign_base::{Context, Result, problem};

/// Each draw factorises their covariance, which takes about a third of a second at this size.
const MOST_CORRELATED_RUNS: usize = 1000;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Method {
    Exact,
    Conjugate,
    Laplace,
    Nested,
    Asymptotic,
}

impl Method {
    /// The most accurate first.
    pub const ALL: [Self; 5] = [Self::Exact, Self::Conjugate, Self::Laplace, Self::Nested, Self::Asymptotic];

    pub fn name(self) -> &'static str {
        match self {
            Self::Exact => "exact",
            Self::Conjugate => "conjugate",
            Self::Laplace => "laplace",
            Self::Asymptotic => "asymptotic",
            Self::Nested => "nested",
        }
    }

    pub fn from_name(name: &str) -> Result<Self> {
        Self::ALL
            .into_iter()
            .find(|method| method.name() == name)
            .ok_or_else(|| problem!("method: there is no method {name:?}"))
    }

    pub(crate) fn inference(self) -> Option<Inference> {
        match self {
            Self::Conjugate => Some(Inference::Conjugate),
            Self::Laplace => Some(Inference::Laplace),
            Self::Nested => Some(Inference::Nested),
            Self::Exact | Self::Asymptotic => None,
        }
    }
}

impl Problem {
    /// Why a method does not apply, if it does not.
    pub fn obstacle(&self, method: Method) -> Option<String> {
        if let Some(inference) = method.inference() {
            return MonteCarlo::obstacle(self, inference).map(str::to_owned);
        }
        let obstacle = match (&self.plan.loss, method) {
            (LossPlan::Criterion { .. }, Method::Exact)
                if LinearCriterion::obstacle(&self.plan).is_none() =>
            {
                None
            }
            (LossPlan::Criterion { .. }, Method::Exact)
                if Information::is_random(self, Purpose::Criterion) =>
            {
                Some("the criterion is an average over the prior")
            }
            (LossPlan::Criterion { .. }, _) => Information::obstacle(self),
            (_, Method::Exact) => return ClosedForm::obstacle(&self.plan),
            _ => Asymptotic::obstacle(self),
        };
        obstacle.map(str::to_owned)
    }

    /// The method that averages over draws, for all but the closed forms.
    pub(crate) fn sampler<'a>(
        &'a self,
        method: Method,
        inner_draws: Option<usize>,
        context: &'a Context,
    ) -> Result<Box<dyn Sampler + 'a>> {
        if let Some(obstacle) = self.obstacle(method) {
            return Err(problem!("method: {} does not apply: {obstacle}", method.name()));
        }
        Ok(match (method.inference(), &self.plan.loss) {
            (Some(inference), _) => Box::new(MonteCarlo::new(self, context, inference, inner_draws)?),
            (None, LossPlan::Criterion { .. }) => {
                Box::new(Information::new(self, context, Purpose::Criterion)?)
            }
            (None, _) if self.designer.is_none() => {
                Box::new(Information::new(self, context, Purpose::Asymptotic)?)
            }
            (None, _) => Box::new(Asymptotic::new(self, context)?),
        })
    }

    /// Refuses designs of so many runs that the work on them cannot fit in memory, or would never end.
    pub(crate) fn afford_runs(&self, runs: usize, method: Method) -> Result<()> {
        let each = |member: &crate::model::Member| {
            let observations = (runs * member.responses()) as f64;
            let is_external_form =
                method == Method::Exact && member.plan.is_linear() && self.designer.is_some();
            let dense = member.plan.discrepancy.is_some() || method == Method::Conjugate || is_external_form;
            observations
                * (1024.0 * (2 + member.plan.mean_parameters) as f64
                    + if dense { 6.0 * observations } else { 0.0 })
        };
        let largest = self.fitted.iter().chain(self.designer()).map(each).fold(0.0, f64::max);
        crate::problem::afford(
            largest * rayon::current_num_threads() as f64,
            "the number of runs, or threads",
        )?;
        let has_discrepancy =
            self.fitted.iter().chain(self.designer()).any(|of| of.plan.discrepancy.is_some());
        if has_discrepancy && method.inference().is_some() && runs > MOST_CORRELATED_RUNS {
            return Err(problem!(
                "runs: data with a discrepancy are simulated for at most {MOST_CORRELATED_RUNS} runs, not {runs}. Use \
                 fewer runs, or method=\"asymptotic\""
            ));
        }
        Ok(())
    }
}
