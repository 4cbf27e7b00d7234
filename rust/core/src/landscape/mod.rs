//! A study's expected loss, as a search sees it.

mod exact;
mod objective;
mod pilots;
mod sampled;
mod support;

pub use pilots::tune_for_search;

use crate::estimator::{Estimator, Estimators, Method};
use altdesign_base::{Context, Result};
use altdesign_search::Landscape;
use exact::ExactLandscape;
use sampled::SampledLandscape;

pub fn landscape<'a>(
    estimators: &'a Estimators,
    method: Method,
    context: &'a Context,
) -> Result<Box<dyn Landscape + 'a>> {
    let study = &estimators.study;
    let route = estimators.route(method)?;
    estimators.afford_runs(route, study.region.total_runs())?;
    match estimators.build(route, None, context)? {
        Estimator::Exact(exact) => Ok(Box::new(ExactLandscape(exact))),
        Estimator::Sampled(mut sampler) => {
            tune_for_search(&mut *sampler, estimators, route, 0, context)?;
            let guide = estimators.guide(route, context)?;
            Ok(Box::new(SampledLandscape { study, sampler, guide, estimation: route.estimation(), context }))
        }
    }
}
