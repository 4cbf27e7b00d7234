//! The last rounds of the exchange search, in which fewer and fewer finalists get more and more draws.

use super::budget::Kind;
use super::{Budget, Finalist, Round};
use crate::task::{Climbs, Escape, Job, Sample, Task};

/// The shares of a round's work for improving the finalists, and for judging each before and after.
const IMPROVING: f64 = 0.75;
const JUDGING: f64 = 0.125;
/// A guide's optima are hard to beat on few draws, so only this many try in the first round.
const GUIDED_CLIMBERS: usize = 2;

/// How many finalists each round takes.
pub(super) fn fields(kind: Kind) -> &'static [usize] {
    match kind {
        Kind::Exact => &[4],
        Kind::Averaged => &[8, 4, 2],
        Kind::Guided => &[8, 2, 1],
        Kind::Simulated => &[8, 4, 2, 1],
    }
}

/// The tasks of the round that is number `stage`, from 1, of polishing.
pub(super) fn tasks(finalists: &[Finalist], stage: usize, work: f64, round: &Round) -> Vec<Task> {
    let (budget, field) = (round.budget, finalists.len());
    let improved = if budget.kind == Kind::Guided && stage == 1 { GUIDED_CLIMBERS.min(field) } else { field };
    let (job, draws) = improvement(budget, stage, IMPROVING * work / improved as f64);
    let steering = Sample { seed: round.seed("polish", 0), draws: Some(draws) };
    let deciding_draws = budget.draws_for_scoring(JUDGING * work / field as f64).max(budget.ranking_draws());
    let judges = round.judges(Some(deciding_draws));
    let task = |(slot, finalist): (usize, &Finalist)| {
        let (job, steering) = match judges {
            Some(judges) if slot >= improved => (Job::Score, judges.deciding),
            _ => (job.clone(), steering),
        };
        Task {
            seed: round.seed("polish moves", slot),
            from: Some(finalist.design.clone()),
            steering,
            judges,
            job,
        }
    };
    finalists.iter().enumerate().map(task).collect()
}

/// What one finalist does with its work, and on how many draws.
fn improvement(budget: &Budget, stage: usize, work: f64) -> (Job, usize) {
    let climb = |tolerance, limit| {
        Job::Climb(Climbs { starts: 0..1, escape: Escape::None, tolerance, allowance: 0.0, limit })
    };
    match budget.kind {
        Kind::Exact => (climb(1e-12, (0.1 * budget.usual).max(4.0 * budget.climb)), budget.draws),
        Kind::Averaged => (climb(1e-7, work), budget.draws_for_trials(work, 100.0)),
        _ if stage == 1 || !budget.has_fine_axes => (climb(1e-4, work), budget.draws_for_trials(work, 20.0)),
        kind => {
            // Each round starts nearer the optimum, and a guide's optimum is near to begin with.
            let gain = 0.8 / (stage - 1 + usize::from(kind == Kind::Guided)) as f64;
            (Job::Drift { gain, allowance: work }, budget.draws_for_trials(work, 24.0))
        }
    }
}
