//! Scores a design on fixed random numbers, and checks the result.

use super::outer::Sets;
use super::{Inference, MonteCarlo};
use crate::model::{Member, NoiseAverage};
use crate::objective::draws::{Draws, Origin, REPLICATES, Request};
use crate::objective::estimate::Estimate;
use crate::objective::information::inestimable;
use crate::objective::sampled::{Scorer, affordable_draws};
use crate::plan::ResponsePlan;
use crate::posterior::Health;
use altdesign_base::{Result, Rows};
use altdesign_design::Design;

/// The parts that an inner sample is cut into to learn its own noise.
const INNER_PARTS: usize = 8;

pub struct MonteCarloScorer<'a> {
    pub(super) method: &'a MonteCarlo<'a>,
    pub(super) request: Request,
    pub(super) draws: Draws<Sets>,
    /// For the nested estimator, the inner draws of each fitted member.
    pub(super) pools: Vec<Rows>,
}

impl MonteCarlo<'_> {
    /// The warning for an estimate that follows the data without bound, when the data have heavy tails.
    /// The draws themselves need not show it.
    fn tail_warning(&self) -> Option<&'static str> {
        let problem = self.problem;
        let follows = |member: &Member| {
            let is_unbounded = |&index: &usize| member.prior.coordinates[index].high == f64::INFINITY;
            member.plan.responses.iter().any(ResponsePlan::is_normal)
                && member.plan.interest.iter().any(is_unbounded)
                && (problem.designer.is_some() || member.plan.is_linear())
        };
        if !(problem.plan.loss.traits().squared && problem.fitted.iter().any(follows)) {
            None
        } else if problem.designer().iter().any(|member| !NoiseAverage::new(member).is_finite()) {
            Some(
                "the data have no finite variance, so this loss may be infinite, however steady its estimate \
                 looks. Give the noise more than 2 degrees of freedom, and its variance a prior with a mean",
            )
        } else {
            problem.designer().iter().any(Member::has_heavy_tails).then_some(
                "the data have no finite fourth moment, so this estimate may be too low by many standard errors. \
                 Give the noise at least 4 degrees of freedom, and its variance a prior with a variance",
            )
        }
    }

    /// Why the posterior is improper, if it is.
    fn improper(&self, design: &Design) -> Result<Option<String>> {
        let reasons = self
            .problem
            .fitted
            .iter()
            .map(|member| inestimable(member, self.problem.setup(design, self.context), true));
        Ok(reasons.collect::<Result<Vec<_>>>()?.into_iter().flatten().next())
    }
}

impl MonteCarloScorer<'_> {
    /// The variance that one inner sample adds to every data set's loss alike. The two halves of the outer
    /// replicates share nothing else, so it is their covariance over parts of that sample.
    fn inner_variance(&self, design: &Design) -> Result<f64> {
        let draws = self.method.outer_draws(Request {
            draws: self.request.draws.min(256),
            reused: true,
            ..self.request
        });
        let mut halves = Vec::new();
        for part in 0..INNER_PARTS {
            let cut =
                |pool: &Rows| pool.gather(&(part..pool.width()).step_by(INNER_PARTS).collect::<Vec<_>>());
            let pools: Vec<Rows> = self.pools.iter().map(cut).collect();
            let replicates =
                self.method.average(design, &draws, (self.method.effort, &pools), false)?.replicates;
            halves.push(
                [0, 1]
                    .map(|half| replicates[half..].iter().step_by(2).sum::<f64>() * 2.0 / REPLICATES as f64),
            );
        }
        let [left, right] =
            [0, 1].map(|half| halves.iter().map(|pair| pair[half]).sum::<f64>() / INNER_PARTS as f64);
        let products: f64 = halves.iter().map(|pair| (pair[0] - left) * (pair[1] - right)).sum();
        Ok((products / (INNER_PARTS * (INNER_PARTS - 1)) as f64).max(0.0))
    }

    fn judge_inner_sample(&self, design: &Design, mut health: Health, estimate: &mut Estimate) -> Result<()> {
        let (count, sizes) = (health.effective_sizes.len(), &mut health.effective_sizes);
        if count == 0 {
            return Ok(());
        }
        let thinness = sizes.iter().map(|&size| 1.0 / f64::from(size.max(1.0))).sum::<f64>() / count as f64;
        let median = f64::from(*sizes.select_nth_unstable_by(count / 2, f32::total_cmp).1);
        estimate.report("median_inner_ess", median);
        if self.method.inference == Inference::Nested && thinness > 0.02 {
            estimate.warnings.push(format!(
                "the inner sample is too thin: its median effective size is {median:.1} of {} draws, which biases \
                 the nested estimate. Use method=\"laplace\", or more inner_draws",
                self.pools[0].width()
            ));
        }
        // A thinner sample has no parts to compare, and a bias that dwarfs this noise.
        if self.method.inference == Inference::Nested && median >= INNER_PARTS as f64 {
            estimate.shared_variance = self.inner_variance(design)?;
        }
        if health.doubtful as f64 > 0.01 * count as f64 {
            estimate.warnings.push(format!(
                "the importance weights stayed degenerate for {:.1}% of the simulated data sets, so the estimate may \
                 be biased. Use more inner_draws, or narrower priors",
                100.0 * health.doubtful as f64 / count as f64
            ));
        }
        if health.undefined > 0.0 {
            estimate.report("undefined_inner_share", health.undefined / count as f64);
        }
        if health.undefined > 0.01 * count as f64 {
            estimate.warnings.push(format!(
                "the likelihood is undefined at {:.1}% of the inner draws, which got no weight. Keep the priors where \
                 the mean is defined",
                100.0 * health.undefined / count as f64
            ));
        }
        Ok(())
    }
}

impl Scorer for MonteCarloScorer<'_> {
    fn replicates(&self, design: &Design) -> Result<Vec<f64>> {
        if self.method.improper(design)?.is_some() {
            return Ok(vec![f64::INFINITY; REPLICATES]);
        }
        let other_size = (design.runs() != self.request.runs)
            .then(|| self.method.outer_draws(Request { reused: false, ..self.request }));
        Ok(self
            .method
            .average(
                design,
                other_size.as_ref().unwrap_or(&self.draws),
                (self.method.effort, &self.pools),
                false,
            )?
            .replicates)
    }

    fn estimate(&self, design: &Design) -> Result<Estimate> {
        let method = self.method;
        if let note @ Some(_) = method.improper(design)? {
            return Ok(Estimate { replicates: vec![f64::INFINITY; REPLICATES], note, ..Estimate::default() });
        }
        let (effort, doubt) = method.audit(design, self.request, 1.0)?;
        let draws = affordable_draws(method.cost_at(design.runs(), effort));
        let fewer = (self.request.origin == Origin::Default
            && method.inference == Inference::Laplace
            && draws < self.request.draws)
            .then(|| method.outer_draws(Request { draws, reused: false, ..self.request }));
        let average =
            method.average(design, fewer.as_ref().unwrap_or(&self.draws), (effort, &self.pools), true)?;
        let mut estimate =
            Estimate::from_average(&average, &[], method.problem.plan.loss.traits().logarithmic);
        estimate.warnings.extend(doubt);
        estimate.warnings.extend(method.tail_warning().map(str::to_owned));
        if method.inference != Inference::Conjugate {
            estimate.report("inner_draws", method.inner_draws(effort) as f64);
        }
        if estimate.value() == f64::INFINITY {
            estimate.note = Some(
                "the designer draws values that the fitted prior rules out, or the posterior has no variance"
                    .to_owned(),
            );
        }
        self.judge_inner_sample(design, average.health, &mut estimate)?;
        Ok(estimate)
    }

    fn draws(&self) -> usize {
        self.draws.count()
    }
}
