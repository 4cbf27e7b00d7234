//! From a live search to its stored form.

use super::format;
use crate::effort::LossKind;
use crate::schedule::Schedule;
use crate::schedule::ace::{AceSchedule, Chain, Phase};
use crate::schedule::budget::Budget;
use crate::schedule::exchange::ExchangeSchedule;
use crate::schedule::finalist::Finalist;
use crate::search::Search;
use crate::task::{Escape, Job, Sample, Task};
use altdesign_design::Design;

pub fn save(search: &Search) -> format::Search {
    format::Search {
        seed: search.seed,
        budget: budget(&search.budget),
        schedule: search.schedule.as_ref().map(|schedule| match schedule {
            Schedule::Exchange(schedule) => format::Schedule::Exchange(exchange(schedule)),
            Schedule::Ace(schedule) => format::Schedule::Ace(ace(schedule)),
        }),
        round: search.round,
        tasks: search.tasks.iter().map(task).collect(),
        best: search.best.as_ref().map(finalist),
        evaluations: search.evaluations,
        hurried: search.is_hurried,
        rigour: Some(search.rigour).filter(|&rigour| rigour != 0),
        order_matters: search.order_matters,
    }
}

fn budget(budget: &Budget) -> format::Budget {
    format::Budget {
        kind: match budget.kind {
            LossKind::Exact => format::LossKind::Exact,
            LossKind::Averaged => format::LossKind::Averaged,
            LossKind::Guided => format::LossKind::Guided,
            LossKind::Simulated => format::LossKind::Simulated,
        },
        draws: budget.base_draws,
        cost: budget.design_cost,
        trial_cost: budget.trial_cost,
        step_cost: budget.step_cost,
        coordinates: budget.coordinates,
        runs: budget.runs,
        has_fine_axes: budget.has_fine_axes,
        exploring_draws: budget.exploring_draws,
        climb: budget.climb_work,
        usual: budget.default_work,
        planned: budget.planned_work,
        time_limit: budget.time_limit,
        spent: budget.spent,
        seconds: budget.seconds,
    }
}

fn exchange(schedule: &ExchangeSchedule) -> format::Exchange {
    format::Exchange {
        starts: schedule.wanted_starts,
        start: schedule.given_start.as_ref().map(design),
        started: schedule.starts_made,
        hits: schedule.hits,
        exhausted: schedule.is_exhausted,
        finalists: schedule.finalists.iter().map(finalist).collect(),
        polished: schedule.polishing_rounds,
        explored: schedule.exploring_work,
        idle: Some(schedule.idle_rounds).filter(|&rounds| rounds > 0),
    }
}

fn ace(schedule: &AceSchedule) -> format::Ace {
    format::Ace { chains: schedule.chains.iter().map(chain).collect(), raced: schedule.is_comparing }
}

fn chain(chain: &Chain) -> format::Chain {
    format::Chain {
        current: chain.current.as_ref().map(finalist),
        phase: match chain.phase {
            Phase::Sweeping => format::Phase::Sweeping,
            Phase::Consolidating => format::Phase::Consolidating,
            Phase::Done => format::Phase::Done,
        },
        rounds: chain.rounds,
        idle: chain.idle_rounds,
    }
}

fn finalist(finalist: &Finalist) -> format::Finalist {
    format::Finalist { design: design(&finalist.design), loss: finalist.loss, shown: finalist.shown_loss }
}

fn design(design: &Design) -> format::Design {
    format::Design { columns: design.columns(), values: design.values().to_vec() }
}

fn task(task: &Task) -> format::Task {
    format::Task {
        seed: task.seed,
        from: task.from.as_ref().map(design),
        steering: sample(task.steering),
        judges: task.judges.map(|judges| format::Judges {
            deciding: sample(judges.deciding),
            showing: sample(judges.showing),
        }),
        job: job(&task.job),
    }
}

fn sample(sample: Sample) -> format::Sample {
    format::Sample { seed: sample.seed, draws: sample.draws }
}

fn job(job: &Job) -> format::Job {
    match *job {
        Job::Score => format::Job::Score,
        Job::Climb(ref climbs) => format::Job::Climb {
            starts: format::Starts { start: climbs.starts.start, end: climbs.starts.end },
            escape: match climbs.escape {
                Escape::None => format::Escape::None,
                Escape::Kicks { patience } => format::Escape::Kicks(patience),
                Escape::Annealing => format::Escape::Annealing,
            },
            tolerance: climbs.tolerance,
            allowance: climbs.allowance,
            limit: climbs.limit,
        },
        Job::StochasticApproximation { gain, allowance } => {
            format::Job::StochasticApproximation { gain, allowance }
        }
        Job::StochasticGradient { step_size, steps, relocating } => {
            format::Job::StochasticGradient { step_size, steps, relocating }
        }
        Job::Sweep => format::Job::Sweep,
        Job::Consolidate { steps } => format::Job::Consolidate { steps },
        Job::Tidy(tidiness) => format::Job::Tidy {
            slack: tidiness.slack,
            digits: tidiness.digits,
            rounding: tidiness.rounding_slack,
            allowance: tidiness.allowance,
            descended: tidiness.follows_descents.then_some(true),
        },
    }
}
