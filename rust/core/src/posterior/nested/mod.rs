//! The paper's nested Monte Carlo: one sample of the fitted prior, weighed by each data set's likelihood.

mod blocks;
mod kernel;
mod layout;
mod pool;

use super::laplace::{Effort, Laplace};
use super::weighted::{Weighted, normalise};
use super::{Features, Posterior, Query, Summaries};
use crate::model::{Likelihood, MeanScratch, Member, Observed, Setup};
use altdesign_base::simd::prelude::*;
use altdesign_base::{Result, Rows};
use pool::Pool;

pub struct Nested<'a> {
    likelihood: Likelihood<'a>,
    inner: Inner<'a>,
    /// The inner draws arranged for the fused kernel, where the likelihood has a form that it knows.
    pool: Option<Pool>,
    /// A shared sample has nothing to say of a posterior with parameters held at values of their own.
    conditional: Laplace<'a>,
}

/// The inner draws, a column each.
struct Inner<'a> {
    parameters: &'a Rows,
    means: Rows,
    features: Rows,
    /// Of the parameters of the mean.
    ln_prior: Vec<Lanes>,
}

impl<'a> Nested<'a> {
    /// `parameters` are draws of the member's prior.
    pub fn new(
        member: &'a Member,
        setup: Setup<'a>,
        features: &'a Features,
        parameters: &'a Rows,
    ) -> Result<Self> {
        let ln_prior = vec![[0.0; LANES]; parameters.vectors()];
        let mut inner = Inner { means: Rows::default(), features: Rows::default(), parameters, ln_prior };
        member.defined_means(setup, parameters, false, &mut inner.means, &mut MeanScratch::default())?;
        features.evaluate((member, setup), parameters, &mut inner.features, &mut Default::default())?;
        if member.plan.parameters.len() == member.plan.mean_parameters {
            let (all, working): (Vec<_>, _) =
                ((0..member.plan.mean_parameters).collect(), member.prior.to_working(parameters));
            member.prior.add_ln_density(&all, &working, parameters, &mut inner.ln_prior);
        }
        let conditional = Laplace::new(member, setup, features, Effort::new(1, None))?;
        Ok(Self {
            likelihood: Likelihood::new(member, setup),
            pool: Pool::new(member, &inner),
            inner,
            conditional,
        })
    }

    /// For any likelihood: every pair of data set and inner draw, one set at a time.
    fn weigh_all(&self, query: &Query, out: &mut Summaries) -> Result<()> {
        let Inner { parameters, means, features, ln_prior } = &self.inner;
        let (mut weights, mut ln_joint) = (ln_prior.clone(), ln_prior.clone());
        for set in 0..query.data.width() {
            self.likelihood.setup.context.check()?;
            weights.fill([0.0; LANES]);
            let sets = vec![set; weights.len()];
            self.likelihood.add_ln(parameters, means, Observed::Shared(query.data, &sets), &mut weights)?;
            let terms = weights.as_flattened().iter().zip(ln_prior.as_flattened());
            ln_joint
                .as_flattened_mut()
                .iter_mut()
                .zip(terms)
                .for_each(|(sum, (data, prior))| *sum = data + prior);
            weights.as_flattened_mut()[parameters.width()..].fill(f64::NEG_INFINITY);
            let totals = normalise(&mut weights);
            out.ln_evidence[set] = totals.ln_sum - (parameters.width() as f64).ln();
            out.health.effective_sizes.push(totals.effective_size as f32);
            out.health.undefined += totals.undefined as f64 / parameters.width() as f64;
            let vectors = 0..weights.len();
            Weighted { vectors, weights: &weights, parameters, features, ln_joint: &ln_joint }
                .summarise(query, set, out);
        }
        Ok(())
    }
}

impl Posterior for Nested<'_> {
    fn has_entropy(&self) -> bool {
        let plan = &self.likelihood.member.plan;
        plan.parameters.len() == plan.mean_parameters
    }

    fn infer(&self, query: &Query) -> Result<Summaries> {
        if !query.given.is_empty() {
            return self.conditional.infer(query);
        }
        let mut out = Summaries::blank(query, self.inner.features.rows());
        match self.pool.as_ref().filter(|_| !query.wants.sample) {
            Some(pool) => {
                pool.weigh(query, self.inner.parameters, self.likelihood.setup.context, &mut out)?
            }
            None => self.weigh_all(query, &mut out)?,
        }
        for (set, ln_evidence) in out.ln_evidence.iter_mut().enumerate() {
            *ln_evidence += self.likelihood.ln_data_constant(query.data, set);
        }
        Ok(out)
    }
}
