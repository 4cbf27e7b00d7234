//! A study's expected loss, as a search sees it.

mod ambiguity;
mod check;
mod exact;
mod objective;
mod order;
mod pilots;
mod sampled;
mod support;

pub use check::{Verdict, is_misled};
pub use pilots::tune_for_search;
pub use support::check_variances;

use crate::estimator::{Estimator, Estimators, Method};
use altdesign_base::{Context, Result};
use altdesign_search::{Landscape, Rigour};
use ambiguity::Ambiguity;
use exact::ExactLandscape;
use sampled::SampledLandscape;

pub fn landscape<'a>(
    estimators: &'a Estimators,
    method: Method,
    rigour: Rigour,
    context: &'a Context,
) -> Result<Box<dyn Landscape + 'a>> {
    let study = &estimators.study;
    let route = estimators.route(method)?;
    match estimators.build(route, None, context)? {
        Estimator::Exact(exact) => Ok(Box::new(ExactLandscape(exact))),
        Estimator::Sampled(mut sampler) => {
            let pilots = || pilots::pilots(estimators, route, context);
            // A search that has been misled does without this shortcut.
            let quicker = if rigour <= 0 { estimators.reweighting(route, pilots, context)? } else { None };
            match quicker {
                Some(quicker) => sampler = quicker,
                None => drop(tune_for_search(&mut *sampler, estimators, route, rigour, context)?),
            }
            let guide = estimators.guide(route, context)?;
            let has_aliases = guide.is_some() && sampler.is_multimodal();
            let ambiguity = has_aliases.then(|| Ambiguity::new(study, context)).transpose()?;
            Ok(Box::new(SampledLandscape {
                study,
                sampler,
                guide,
                ambiguity,
                estimation: route.estimation(),
                context,
            }))
        }
    }
}
