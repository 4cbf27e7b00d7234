//! The designs at which a method is tried out, before a search, to learn how much effort it needs.

use super::objective::SampledObjective;
use super::support::check_support;
use crate::estimator::{Estimators, Route, Sampler};
use crate::warning::Warning;
use altdesign_base::{Context, Result};
use altdesign_design::{Design, Region};
use altdesign_search::{Objective, Rigour};

/// The allowed runs that the greedy pass tries in the place of each new run.
const TRIAL_RUNS: usize = 24;

/// Gives a route's sampler the effort that a search keeps throughout, and returns any doubt that it is enough.
pub fn tune_for_search(
    sampler: &mut dyn Sampler,
    estimators: &Estimators,
    route: Route,
    rigour: Rigour,
    context: &Context,
) -> Result<Option<Warning>> {
    sampler.tune_for_search(&|| pilots(estimators, route, context), rigour)
}

/// A spread-out design, and one that the guide likes. The second has few distinct runs, where a search that overlooked
/// further modes would be led astray.
pub(super) fn pilots(estimators: &Estimators, route: Route, context: &Context) -> Result<Vec<Design>> {
    let region = estimators.study.allowed();
    let runs = region.total_runs();
    // The search decides whether to refuse a region, as it knows of any start.
    let any_runs = |refusal| {
        Some(estimators.study.region.sample_runs(runs, 0))
            .filter(|sample| sample.runs() == runs)
            .ok_or(refusal)
    };
    let spread = region.space_filling(0).or_else(any_runs)?;
    check_support(&estimators.study, route.estimation(), context)?;
    let mut designs = vec![spread.clone()];
    if let Some(guide) = estimators.guide(route, context)?.filter(|_| region.grouped().is_none()) {
        designs.extend(greedy(&SampledObjective::of_guide(&*guide, 0, runs)?, spread, region)?);
    }
    Ok(designs)
}

/// One pass that swaps each new run for the best of a few allowed ones. `None` if the guide has no walker.
fn greedy(guide: &dyn Objective, mut design: Design, region: &Region) -> Result<Option<Design>> {
    let Some(mut walker) = guide.walker(&design)? else { return Ok(None) };
    let mut trials = region.sample_runs(TRIAL_RUNS, 0);
    let mut values = vec![0.0; trials.runs()];
    for row in region.existing().runs()..design.runs() {
        let block = &design.run(row)[region.factors()..];
        for trial in 0..trials.runs() {
            trials.run_mut(trial)[region.factors()..].copy_from_slice(block);
        }
        walker.try_runs(&[row], trials.values(), &mut values)?;
        let best = (0..values.len()).min_by(|&one, &other| values[one].total_cmp(&values[other]));
        if let Some(best) = best.filter(|&best| values[best] < walker.value()) {
            walker.set_run(&[row], trials.run(best))?;
            design.run_mut(row).copy_from_slice(trials.run(best));
        }
    }
    Ok(Some(design))
}
