//! Scores a batch of designs on common random numbers.

use crate::objective::draws::{Origin, REPLICATES, Request};
use crate::objective::sampled::Sampler;
use crate::{Estimate, Method, Problem};
use altdesign_base::{Context, Result, problem};
use altdesign_design::Design;
use rayon::prelude::*;

/// The most draws that a requested accuracy can ask for.
const MOST_DRAWS: usize = 1 << 22;
/// The values that one thread checks for NaN at a time. It is more than any instant job has.
const SCANNED: usize = 1 << 16;

#[derive(Clone, Copy, Default)]
pub struct Options {
    pub seed: u64,
    pub draws: Option<usize>,
    pub inner_draws: Option<usize>,
    /// The largest standard error, as a share of the value; of 1 if a logarithmic loss is smaller than that.
    pub accuracy: Option<f64>,
    /// About how many seconds of one core to spend, where the default draws would take more.
    pub seconds: Option<f64>,
}

pub enum Evaluation {
    /// A closed form's values for a large batch.
    Values(Vec<f64>),
    Estimates(Vec<Estimate>),
}

impl Problem {
    /// Whether scoring so many runs in all is too quick to be worth a thread.
    pub fn is_instant(&self, method: Method, runs: usize) -> bool {
        let is_linear = || runs <= 256 && matches!(self.linear(), Ok(Some(_)));
        method == Method::Exact && (is_linear() || runs <= 64 && matches!(self.closed_form(), Ok(Some(_))))
    }

    /// `designs` holds designs of `runs` runs, one after another.
    pub fn evaluate(
        &self,
        designs: &[f64],
        runs: usize,
        method: Method,
        options: Options,
        context: &Context,
    ) -> Result<Evaluation> {
        let columns = self.region.columns();
        let design = |values: &[f64]| Design::new(columns, values.to_vec());
        // The fold has no early exit, so that it is vectorised.
        let is_faulty =
            |values: &[f64]| values.iter().fold(false, |faulty, value| faulty | !value.is_finite());
        let (first, rest) = designs.split_at(designs.len().min(SCANNED));
        if is_faulty(first) || !rest.is_empty() && rest.par_chunks(SCANNED).any(is_faulty) {
            let at = designs.iter().position(|value| !value.is_finite()).unwrap_or(0);
            let name = self.region.factor_name((at % columns).min(self.region.factors() - 1));
            let (number, row) = (at / (runs * columns), at / columns % runs + 1);
            return Err(problem!(
                "designs[{number}], row {row}, {name}: {} is not a finite number. Give every run a value",
                designs[at]
            ));
        }
        if let Some(linear) = self.linear()?.filter(|_| method == Method::Exact) {
            let values = linear.score(designs, runs, context)?;
            let [value] = values[..] else { return Ok(Evaluation::Values(values)) };
            return Ok(Evaluation::Estimates(vec![Estimate::exact(
                value,
                linear.variances(&design(designs)),
            )]));
        }
        self.afford_runs(runs, method)?;
        if method == Method::Exact
            && let Some(closed_form) = self.closed_form()?
        {
            if designs.len() == runs * columns {
                return Ok(Evaluation::Estimates(vec![closed_form.evaluate(&design(designs))?]));
            }
            return closed_form.score(designs, runs, context).map(Evaluation::Values);
        }
        let mut sampler = self.sampler(method, options.inner_draws, context)?;
        let (mut draws, mut origin) = match (options.draws, options.accuracy) {
            (None, None) => (sampler.default_draws(runs), Origin::Default),
            (draws, _) => (draws.unwrap_or(2048), Origin::User),
        };
        let mut doubts: Vec<String> =
            self.prediction(context)?.and_then(|of| of.doubt.clone()).into_iter().collect();
        if let Some(seconds) = options.seconds {
            let (hasty, doubt) = self.search_sampler(method, context)?;
            let affordable = ((seconds * 1e9 / hasty.cost(runs)) as usize).max(REPLICATES);
            // The checks of a full estimate cost about as much as its draws.
            if affordable < 2 * draws {
                (sampler, draws, origin) = (hasty, draws.min(1 << affordable.ilog2()), Origin::Haste);
                doubts.extend(doubt);
            }
        }
        crate::problem::afford(2.0 * draws as f64, "draws")?;
        let request =
            Request { seed: options.seed, draws, runs, reused: designs.len() > runs * columns, origin };
        let scorer = sampler.scorer(request)?;
        let estimate = |values: &[f64]| {
            context.check()?;
            let design = design(values);
            let mut estimate = scorer.estimate(&design)?;
            if let Some(accuracy) = options.accuracy {
                estimate = self.refine(&*sampler, &design, request, estimate, accuracy)?;
            }
            estimate.warnings.extend_from_slice(&doubts);
            Ok(estimate)
        };
        let estimates: Vec<_> = designs.par_chunks(runs * columns).map(estimate).collect();
        Ok(Evaluation::Estimates(estimates.into_iter().collect::<Result<_>>()?))
    }

    /// Adds draws until the standard error is small enough. More draws extend fewer, so designs still pair up.
    fn refine(
        &self,
        sampler: &dyn Sampler,
        design: &Design,
        mut request: Request,
        mut estimate: Estimate,
        accuracy: f64,
    ) -> Result<Estimate> {
        loop {
            let size = estimate.value().abs().max(f64::from(self.plan.loss.traits().logarithmic));
            let excess = estimate.standard_error() / (accuracy * size);
            if excess <= 1.0 || excess.is_nan() {
                return Ok(estimate);
            }
            if estimate.shared_variance.sqrt() > 0.9 * accuracy * size {
                let warning = "the noise of the shared inner sample alone exceeds the accuracy asked for. Use more inner_draws";
                estimate.warnings.push(warning.to_owned());
                return Ok(estimate);
            }
            if request.draws >= MOST_DRAWS {
                estimate.warnings.push(format!(
                    "after {} draws the standard error is still {excess:.1} times the accuracy asked for",
                    request.draws
                ));
                return Ok(estimate);
            }
            let growth = (excess.min(8.0).powf(1.5).ceil() as usize).next_power_of_two();
            request = Request { draws: (request.draws * growth).min(MOST_DRAWS), reused: false, ..request };
            estimate = sampler.scorer(request)?.estimate(design)?;
        }
    }
}
