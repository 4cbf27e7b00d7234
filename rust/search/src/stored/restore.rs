//! From the stored form to a live search.
//!
//! A right checksum shows only that a file is as it was written. So whatever the search takes for granted
//! is checked here.

use super::format;
use crate::effort::LossKind;
use crate::effort::{descents, draws, tidying};
use crate::schedule::Schedule;
use crate::schedule::ace::{AceSchedule, Chain, Phase};
use crate::schedule::budget::{Budget, needs_climbs, runs_and_coordinates};
use crate::schedule::exchange::ExchangeSchedule;
use crate::schedule::finalist::Finalist;
use crate::search::{MOST_RIGOUR, Search};
use crate::settings::GUIDE_ALONE;
use crate::task::{Climbs, Escape, Job, Judges, Sample, Task, Tidiness};
use altdesign_base::{Error, Result, problem};
use altdesign_design::{Design, Region};

/// No count of a real search comes near this, and sums of such counts cannot overflow.
const GREATEST_COUNT: u64 = 1 << 60;
/// Far more than any loss needs to rank designs. It keeps a wrong number from exhausting the memory.
const MOST_BASE_DRAWS: usize = 1 << 20;

/// Refuses a state that does not fit the region, or contradicts itself.
pub fn restore(stored: format::Search, region: &Region) -> Result<Search> {
    let budget = budget(stored.budget, region)?;
    let reader = Reader { region, budget: &budget };
    let tasks: Vec<Task> = stored.tasks.into_iter().map(|task| reader.task(task)).collect::<Result<_>>()?;
    let best = stored.best.map(|best| reader.finalist(best)).transpose()?;
    let schedule = match stored.schedule {
        Some(format::Schedule::Exchange(schedule)) => Some(Schedule::Exchange(reader.exchange(schedule)?)),
        Some(format::Schedule::Ace(schedule)) => Some(Schedule::Ace(reader.ace(schedule)?)),
        None => None,
    };
    require(stored.evaluations <= GREATEST_COUNT, "`evaluations` is out of range")?;
    let search = Search {
        seed: stored.seed,
        budget,
        schedule,
        round: count(stored.round, "round")?,
        tasks,
        best,
        evaluations: stored.evaluations,
        is_hurried: stored.hurried,
        rigour: stored.rigour.unwrap_or(0),
        order_matters: stored.order_matters,
    };
    require((GUIDE_ALONE..=MOST_RIGOUR).contains(&search.rigour), "its rigour is beyond any search's")?;
    require(has_fitting_tasks(&search), "its tasks do not fit the stage that it has reached")?;
    Ok(search)
}

/// The fault of a stored search. The cause is only a clause, as the caller knows the file and the fix.
pub fn damaged(cause: &str) -> Error {
    problem!(BadCheckpoint, "checkpoint", "{cause}")
}

fn require(holds: bool, otherwise: &str) -> Result<()> {
    if holds { Ok(()) } else { Err(damaged(otherwise)) }
}

/// The `value` of the entry `key`, if it `is_in_range`.
fn checked<T>(value: T, is_in_range: bool, key: &str) -> Result<T> {
    if is_in_range { Ok(value) } else { Err(damaged(&format!("`{key}` is out of range"))) }
}

fn count(value: usize, key: &str) -> Result<usize> {
    checked(value, value as u64 <= GREATEST_COUNT, key)
}

/// Work, seconds or a share, none of which can be negative or infinite.
fn amount(value: f64, key: &str) -> Result<f64> {
    checked(value, value.is_finite() && value >= 0.0, key)
}

/// A number of draws that a search with these base draws could ask for. `None` stands for the guide.
fn draw_count(value: Option<usize>, kind: LossKind, base_draws: usize) -> Result<Option<usize>> {
    let most = draws::MOST.max(draws::MOST_AVERAGED_MULTIPLE * base_draws);
    checked(value, value.map_or(kind == LossKind::Guided, |draws| (1..=most).contains(&draws)), "draws")
}

fn has_fitting_tasks(search: &Search) -> bool {
    let tasks = search.tasks.len();
    match &search.schedule {
        Some(Schedule::Exchange(_)) => tasks > 0,
        Some(Schedule::Ace(ace)) => {
            let running = ace.chains.iter().filter(|chain| chain.phase != Phase::Done).count();
            tasks > 0
                && if ace.is_comparing { running == 0 && tasks == ace.chains.len() } else { tasks == running }
        }
        None if tasks == 0 => search.best.is_some(),
        None => tasks == 1 && matches!(search.tasks[0].job, Job::Tidy(_)),
    }
}

fn budget(stored: format::Budget, region: &Region) -> Result<Budget> {
    let kind = match stored.kind {
        format::LossKind::Exact => LossKind::Exact,
        format::LossKind::Averaged => LossKind::Averaged,
        format::LossKind::Guided => LossKind::Guided,
        format::LossKind::Simulated => LossKind::Simulated,
    };
    let base_draws = checked(stored.draws, (1..=MOST_BASE_DRAWS).contains(&stored.draws), "draws")?;
    Ok(Budget {
        kind,
        base_draws,
        design_cost: amount(stored.cost, "cost")?,
        trial_cost: amount(stored.trial_cost, "trial_cost")?,
        step_cost: stored
            .step_cost
            .map(|cost| checked(cost, cost.is_normal() && cost >= 1.0, "step_cost"))
            .transpose()?,
        runs: checked(stored.runs, stored.runs == runs_and_coordinates(region).0, "runs")?,
        coordinates: count(stored.coordinates, "coordinates")?,
        has_fine_axes: stored.has_fine_axes,
        has_levels: region.has_levels(),
        has_groups: region.grouped().is_some(),
        slides: region.suits_sliding(),
        needs_climbs: needs_climbs(region),
        exploring_draws: draw_count(stored.exploring_draws, kind, base_draws)?,
        climb_work: amount(stored.climb, "climb")?,
        default_work: amount(stored.usual, "usual")?,
        planned_work: amount(stored.planned, "planned")?,
        time_limit: stored.time_limit.map(|limit| amount(limit, "time_limit")).transpose()?,
        spent: amount(stored.spent, "spent")?,
        seconds: amount(stored.seconds, "seconds")?,
    })
}

/// Reads the parts of a search that must fit its region and its budget.
struct Reader<'a> {
    region: &'a Region,
    budget: &'a Budget,
}

impl Reader<'_> {
    fn exchange(&self, stored: format::Exchange) -> Result<ExchangeSchedule> {
        let polishing_rounds = match self.budget.step_cost {
            Some(_) => descents::MOST_ROUNDS + usize::from(self.budget.has_levels),
            None => self.budget.kind.profile().finalists.len(),
        };
        Ok(ExchangeSchedule {
            wanted_starts: checked(stored.starts, stored.starts != Some(0), "starts")?,
            given_start: stored.start.map(|start| self.design(start)).transpose()?,
            constructions: Vec::new(),
            starts_made: count(stored.started, "started")?,
            hits: count(stored.hits, "hits")?,
            is_exhausted: stored.exhausted,
            finalists: stored.finalists.into_iter().map(|one| self.finalist(one)).collect::<Result<_>>()?,
            polishing_rounds: checked(stored.polished, stored.polished <= polishing_rounds, "polished")?,
            idle_rounds: count(stored.idle.unwrap_or(0), "idle")?,
            exploring_work: amount(stored.explored, "explored")?,
        })
    }

    fn ace(&self, stored: format::Ace) -> Result<AceSchedule> {
        let chains = stored.chains.into_iter().map(|chain| self.chain(chain)).collect::<Result<_>>()?;
        Ok(AceSchedule { chains, is_comparing: stored.raced })
    }

    fn chain(&self, stored: format::Chain) -> Result<Chain> {
        Ok(Chain {
            current: stored.current.map(|current| self.finalist(current)).transpose()?,
            phase: match stored.phase {
                format::Phase::Sweeping => Phase::Sweeping,
                format::Phase::Consolidating => Phase::Consolidating,
                format::Phase::Done => Phase::Done,
            },
            rounds: count(stored.rounds, "rounds")?,
            idle_rounds: count(stored.idle, "idle")?,
        })
    }

    fn finalist(&self, stored: format::Finalist) -> Result<Finalist> {
        Ok(Finalist { design: self.design(stored.design)?, loss: stored.loss, shown_loss: stored.shown })
    }

    fn design(&self, stored: format::Design) -> Result<Design> {
        let columns = self.region.columns();
        let runs = stored.values.len() / columns;
        let has_runs = runs == self.region.total_runs() || self.region.chooses_runs();
        let has_shape = stored.columns == columns && stored.values.len() == columns * runs && has_runs;
        require(has_shape, "a design has the wrong number of runs or columns")?;
        let design = Design::new(columns, stored.values);
        require(self.region.is_well_formed(&design), "a design has values that the problem does not allow")?;
        Ok(design)
    }

    fn task(&self, stored: format::Task) -> Result<Task> {
        Ok(Task {
            seed: stored.seed,
            from: stored.from.map(|from| self.design(from)).transpose()?,
            steering: self.sample(stored.steering)?,
            judges: stored.judges.map(|judges| self.judges(judges)).transpose()?,
            job: job(stored.job)?,
        })
    }

    fn judges(&self, stored: format::Judges) -> Result<Judges> {
        Ok(Judges { deciding: self.sample(stored.deciding)?, showing: self.sample(stored.showing)? })
    }

    fn sample(&self, stored: format::Sample) -> Result<Sample> {
        Ok(Sample {
            seed: stored.seed,
            draws: draw_count(stored.draws, self.budget.kind, self.budget.base_draws)?,
        })
    }
}

fn job(stored: format::Job) -> Result<Job> {
    Ok(match stored {
        format::Job::Score => Job::Score,
        format::Job::Climb { starts, escape, tolerance, allowance, limit } => Job::Climb(Climbs {
            starts: checked(starts.start..starts.end, starts.start < starts.end, "starts")?,
            escape: match escape {
                format::Escape::None => Escape::None,
                format::Escape::Kicks(patience) => Escape::Kicks { patience },
                format::Escape::Annealing => Escape::Annealing,
            },
            tolerance: amount(tolerance, "tolerance")?,
            allowance: amount(allowance, "allowance")?,
            limit: amount(limit, "limit")?,
        }),
        format::Job::StochasticApproximation { gain, allowance } => Job::StochasticApproximation {
            gain: amount(gain, "gain")?,
            allowance: amount(allowance, "allowance")?,
        },
        format::Job::StochasticGradient { step_size, steps, relocating } => Job::StochasticGradient {
            step_size: amount(step_size, "step_size")?,
            steps: count(steps, "steps")?,
            relocating: relocating.map(|work| amount(work, "relocating")).transpose()?,
        },
        format::Job::Sweep => Job::Sweep,
        format::Job::Consolidate { steps } => Job::Consolidate { steps: count(steps, "steps")? },
        format::Job::Tidy { slack, digits, rounding, allowance, descended } => Job::Tidy(Tidiness {
            follows_descents: descended.unwrap_or(false),
            slack: amount(slack, "slack")?,
            digits: checked(digits, (0..=tidying::MOST_DIGITS).contains(&digits), "digits")?,
            rounding_slack: amount(rounding, "rounding")?,
            allowance: amount(allowance, "allowance")?,
        }),
    })
}
