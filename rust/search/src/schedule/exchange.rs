//! The rounds of the exchange search: explore from many starts, then polish fewer and fewer finalists
//! on more and more draws.

use super::polish::{self, fields};
use super::{Budget, Finalist, Round};
use crate::position::is_better;
use crate::task::{Climbs, Escape, Job, Outcome, SAME_OPTIMUM, Sample, Task};
use altdesign_design::Design;
use serde::{Deserialize, Serialize};

const TASKS: usize = 16;
const FINALISTS: usize = 8;
/// Work in a round, which bounds the wait for progress reports and checkpoints.
const ROUND_WORK: f64 = 1e9;
/// When this many random starts have reached the best loss, further ones are unlikely to beat it.
const CONVINCING_HITS: usize = 32;
/// The work of annealing, in climbs: the least that is any use, and what pays best.
const ANNEALING_CLIMBS: (f64, f64) = (10.0, 40.0);
const ROUGH: f64 = 1e-5;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct ExchangeSchedule {
    /// The number of starts, if the user chose it. Each is then little more than one climb.
    starts: Option<usize>,
    start: Option<Design>,
    started: usize,
    hits: usize,
    /// Whether exploring has used up its work, rather than convinced itself.
    exhausted: bool,
    /// Best first, all judged on the same draws.
    finalists: Vec<Finalist>,
    /// Rounds of polishing handed out, and the work that had been spent before them.
    polished: usize,
    explored: f64,
}

impl ExchangeSchedule {
    pub fn new(starts: Option<usize>, start: Option<Design>) -> Self {
        Self {
            starts,
            start,
            started: 0,
            hits: 0,
            exhausted: false,
            finalists: Vec::new(),
            polished: 0,
            explored: 0.0,
        }
    }

    pub fn best(&self) -> Option<&Finalist> {
        self.finalists.first()
    }

    fn is_polishing(&self) -> bool {
        self.polished > 0
    }

    /// Whether the time limit bears on the plan. For an exact loss it only sets how long to explore.
    pub fn is_hurried(&self, budget: &Budget) -> bool {
        budget.is_hurried() && (self.exhausted || !budget.is_exact())
    }

    pub fn fraction(&self, budget: &Budget) -> f64 {
        let share = budget.exploring_share();
        match self.starts {
            _ if self.is_polishing() => {
                share + (1.0 - share) * (self.polished - 1) as f64 / fields(budget.kind).len() as f64
            }
            Some(starts) => share * self.started as f64 / starts as f64,
            None => (budget.spent() / budget.total()).min(share),
        }
    }

    pub fn next(&mut self, outcomes: Vec<Outcome>, round: &Round) -> Vec<Task> {
        if self.is_polishing() {
            self.finalists.clear();
        }
        outcomes.into_iter().for_each(|outcome| self.admit(outcome));
        if !self.is_polishing() {
            let mut tasks = match self.starts {
                Some(starts) => self.counted_starts(starts, round),
                None => self.exploration(round),
            };
            if let Some(start) = self.start.take() {
                let limit = round.budget.total() / TASKS as f64;
                let climbs =
                    Climbs { starts: 0..1, escape: Escape::None, tolerance: ROUGH, allowance: 0.0, limit };
                tasks.insert(0, explorer(round, round.seed("given", 0), Some(start), climbs));
            }
            if !tasks.is_empty() {
                return tasks;
            }
            self.explored = round.budget.spent();
        }
        self.polish(round)
    }

    fn admit(&mut self, outcome: Outcome) {
        let hits = outcome.hits;
        self.started += outcome.starts;
        let Some(found) = Finalist::from_outcome(outcome) else { return };
        let best = self.best().map_or(f64::INFINITY, Finalist::rank);
        if is_better(found.rank(), best, SAME_OPTIMUM) {
            self.hits = hits;
        } else if !is_better(best, found.rank(), SAME_OPTIMUM) {
            self.hits += hits;
        }
        // Of designs that tie, the newest stays: kicks can then drift along a plateau.
        self.finalists.insert(0, found);
        self.finalists.sort_by(|a, b| a.rank().total_cmp(&b.rank()));
        self.finalists.dedup_by(|later, earlier| !is_better(earlier.rank(), later.rank(), SAME_OPTIMUM));
        self.finalists.truncate(FINALISTS);
    }

    /// The next of the starts that the user asked for. A given design is one of them.
    fn counted_starts(&mut self, starts: usize, round: &Round) -> Vec<Task> {
        if self.start.is_some() {
            self.started += 1;
        }
        let budget = round.budget;
        let left = starts.saturating_sub(self.started);
        // Starts that share a task share their draws, so only exact ones are grouped.
        let each = if budget.is_exact() { (ROUND_WORK / budget.climb) as usize / TASKS } else { 1 };
        let each = each.min(left.div_ceil(TASKS)).max(1);
        let limit = if budget.is_exact() { f64::MAX } else { budget.total() / 2.0 };
        let task = |first: usize| {
            let starts = first..starts.min(first + each);
            let escape = if budget.is_exact() { Escape::Kicks(1) } else { Escape::None };
            let climbs = Climbs { starts, escape, tolerance: ROUGH, allowance: f64::MAX, limit };
            let task = explorer(round, round.stream.named("starts").bits(0), None, climbs);
            Task {
                steering: Sample { seed: round.stream.named("draws").bits(first), ..task.steering },
                ..task
            }
        };
        (self.started..starts).step_by(each).take(TASKS).map(task).collect()
    }

    /// A quarter of a round kicks the best designs so far, and the rest makes new starts.
    fn exploration(&mut self, round: &Round) -> Vec<Task> {
        let budget = round.budget;
        let whole = budget.exploring_share() * budget.total();
        let left = whole - budget.spent();
        self.exhausted = left < (0.02 * whole).max(budget.climb);
        // Where starts are costly, a few that all agree have to do.
        let is_unanimous = self.hits == self.started && self.hits >= 4 && budget.spent() > ROUND_WORK;
        let is_convinced = budget.is_exact() && (self.hits >= CONVINCING_HITS || is_unanimous);
        if round.number > 0 && (self.exhausted || is_convinced) {
            return Vec::new();
        }
        // Rounds grow: the first settles easy problems and times the work, and later ones can anneal.
        let growing = (round.number + 1) as f64 * budget.exploring_share() * budget.usual / 6.0;
        let work = growing.min(ROUND_WORK).max(4.0 * budget.climb).min(left).min(whole / 2.0);
        let anneals = budget.is_exact() && round.number > 0 && work > 2.0 * ANNEALING_CLIMBS.0 * budget.climb;
        let each = if anneals { ANNEALING_CLIMBS.1 * budget.climb } else { budget.climb };
        let count = ((work / each) as usize / 2 * 2).clamp(2, TASKS);
        let (allowance, limit) = (work / count as f64, left.min(whole / 2.0) / count as f64);
        let task = |slot: usize| {
            let from = self.finalists.get(slot / 4).filter(|_| slot % 4 == 1).map(|best| best.design.clone());
            let (starts, escape) = match from {
                Some(_) => (0..1, Escape::Kicks(u16::MAX.into())),
                None if anneals && slot.is_multiple_of(2) => (0..1, Escape::Annealing),
                None => (0..TASKS, Escape::Kicks(budget.runs)),
            };
            let climbs = Climbs { starts, escape, tolerance: ROUGH, allowance, limit };
            explorer(round, round.seed("explore", slot), from, climbs)
        };
        (0..count).map(task).collect()
    }

    fn polish(&mut self, round: &Round) -> Vec<Task> {
        let budget = round.budget;
        let fields = &fields(budget.kind)[self.polished..];
        let Some(&field) = fields.first() else { return Vec::new() };
        self.polished += 1;
        self.finalists.truncate(field);
        // Exploring may have overrun, but that is no reason to skip the polish unless time is short.
        let owed = (1.0 - budget.exploring_share()) * budget.total() - (budget.spent() - self.explored);
        let left = (budget.total() - budget.spent()).max(if budget.is_hurried() { 0.0 } else { owed });
        polish::tasks(&self.finalists, self.polished, left.max(0.0) / fields.len() as f64, round)
    }
}

/// Each explorer climbs on draws of its own, which spreads them over the optima. All are judged alike.
fn explorer(round: &Round, seed: u64, from: Option<Design>, climbs: Climbs) -> Task {
    let steering = Sample { seed, draws: round.budget.exploring_draws };
    Task { seed, from, steering, judges: round.judges(None), job: Job::Climb(climbs) }
}
