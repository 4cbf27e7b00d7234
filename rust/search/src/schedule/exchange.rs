//! The rounds of the exchange search. It first *explores*, by climbing to local optima from many starts.
//! It then *polishes* fewer and fewer of the best designs, the finalists, on more and more draws.

use super::budget::Budget;
use super::descents::{self, Progress};
use super::finalist::Finalist;
use super::polish;
use super::round::Round;
use crate::effort::LossKind;
use crate::effort::descents::{AGREEING_CLIMBS, AGREEMENT, FIRST_CLIMBS};
use crate::effort::exploring::{
    ANNEALING, CHAIN, CONVINCING_HITS, ENDLESS_PATIENCE, FEWEST_CLIMBS_IN_ROUND, FINALISTS, LAST_SHARE,
    LEAST_ANNEALING, PARTS, PREVAILING_HITS, PREVAILING_SHARE, ROUND_WORK, STARTS_IN_TASK, TASKS,
    TASKS_PER_KICKER, TOLERANCE, UNANIMOUS_HITS,
};
use crate::scoring::estimates::{PairedChange, SAME_OPTIMUM, is_better};
use crate::task::{Climbs, Escape, Job, Judges, Outcome, Sample, Task};
use altdesign_design::Design;

/// The standard errors by which another design must beat a best one that is defended.
const CHALLENGE: f64 = 1.0;

#[derive(Clone, Debug, Default)]
pub(crate) struct ExchangeSchedule {
    /// The number of starts, if the user chose it. Each is then little more than one climb.
    pub wanted_starts: Option<usize>,
    /// The user's design, until it has been handed out.
    pub given_start: Option<Design>,
    /// Classical designs to start from, which the first round hands out.
    pub constructions: Vec<Design>,
    pub starts_made: usize,
    /// How many random starts have reached the best loss.
    pub hits: usize,
    /// Whether exploring, or later the descents, used up their work rather than convinced themselves.
    pub is_exhausted: bool,
    /// Best first, all judged on the same draws.
    pub finalists: Vec<Finalist>,
    /// Rounds of polishing handed out.
    pub polishing_rounds: usize,
    /// The work that had been spent before them.
    pub exploring_work: f64,
    /// How many of the latest, in a row, were descents that gained no more than their noise.
    pub idle_rounds: usize,
}

impl ExchangeSchedule {
    pub fn new(
        wanted_starts: Option<usize>,
        given_start: Option<Design>,
        constructions: Vec<Design>,
    ) -> Self {
        Self { wanted_starts, given_start, constructions, ..Self::default() }
    }

    pub fn best(&self) -> Option<&Finalist> {
        self.finalists.first()
    }

    fn is_polishing(&self) -> bool {
        self.polishing_rounds > 0
    }

    /// Whether the time limit bears on the plan. For an exact loss it only sets how long to explore, and
    /// descents end by themselves unless it stops them.
    pub fn is_hurried(&self, budget: &Budget) -> bool {
        budget.is_hurried() && (self.is_exhausted || !budget.is_exact() && budget.step_cost.is_none())
    }

    /// Whether the best design stays the best until another is clearly better. A guide's optimum, or a design
    /// that has descended on many draws, is often nearer the optimum than a round's judges can tell.
    pub fn defends_best(&self, budget: &Budget) -> bool {
        self.is_polishing() && (budget.kind == LossKind::Guided || budget.step_cost.is_some())
    }

    fn progress(&self, budget: &Budget) -> Progress {
        Progress {
            // The climbs among levels are no descents.
            rounds: self.polishing_rounds.saturating_sub(usize::from(budget.has_levels)),
            idle_rounds: self.idle_rounds,
            may_start_anew: self.wanted_starts.is_none(),
        }
    }

    pub fn fraction(&self, budget: &Budget) -> f64 {
        let exploring = budget.exploring_share();
        if self.is_polishing() && budget.step_cost.is_some() {
            // Nobody knows how many rounds will gain.
            1.0 - (1.0 - exploring) / self.polishing_rounds as f64
        } else if self.is_polishing() {
            let rounds = budget.kind.profile().finalists.len();
            exploring + (1.0 - exploring) * (self.polishing_rounds - 1) as f64 / rounds as f64
        } else if let Some(wanted) = self.wanted_starts {
            exploring * self.starts_made as f64 / wanted as f64
        } else {
            (budget.spent / budget.total()).min(exploring)
        }
    }

    /// Takes the last round's outcomes and returns the next round, which is empty at the end.
    pub fn next(&mut self, outcomes: Vec<Outcome>, round: &Round) -> Vec<Task> {
        if self.defends_best(round.budget) {
            self.rank_challengers(outcomes, round.budget);
        } else {
            if self.is_polishing() {
                // They come back among the outcomes, judged on that round's draws.
                self.finalists.clear();
            }
            let same = if round.budget.ranks_by_guide() { AGREEMENT } else { SAME_OPTIMUM };
            outcomes.into_iter().for_each(|outcome| self.admit(outcome, same));
        }
        if !self.is_polishing() {
            let tasks = self.exploring_round(round);
            if !tasks.is_empty() {
                return tasks;
            }
            self.exploring_work = round.budget.spent;
            self.is_exhausted &= round.budget.step_cost.is_none();
        }
        // A gradient moves no level, so those first get a round of climbs on the loss itself.
        if round.budget.step_cost.is_some() && (self.is_polishing() || !round.budget.has_levels) {
            self.round_of_descents(round)
        } else {
            self.polishing_round(round)
        }
    }

    /// The first of the outcomes is the best design's.
    fn rank_challengers(&mut self, mut outcomes: Vec<Outcome>, budget: &Budget) {
        let defended = outcomes.first().map_or(Vec::new(), |outcome| outcome.replicates.clone());
        let handicapped = |outcome: &Outcome| {
            let loss = outcome.loss.unwrap_or(f64::MAX);
            let is_paired = !defended.is_empty() && outcome.replicates.len() == defended.len();
            if is_paired {
                loss + CHALLENGE * PairedChange::between(&defended, &outcome.replicates).standard_error
            } else {
                loss
            }
        };
        let order = |one: &Outcome, other: &Outcome| handicapped(one).total_cmp(&handicapped(other));
        let winner = (0..outcomes.len()).min_by(|&one, &other| order(&outcomes[one], &outcomes[other]));
        if let Some(winner) = winner.filter(|_| budget.step_cost.is_some()) {
            self.idle_rounds = self.progress(budget).idle_rounds_after(&outcomes, winner);
        }
        outcomes.sort_by(order);
        self.finalists = outcomes.into_iter().filter_map(Finalist::from_outcome).collect();
    }

    /// It is empty once they have stopped gaining, or the work has run out.
    fn round_of_descents(&mut self, round: &Round) -> Vec<Task> {
        let progress = self.progress(round.budget);
        if self.finalists.is_empty()
            || progress.has_converged(round.budget)
            || progress.hands_over(round.budget)
        {
            return Vec::new();
        }
        let tasks = descents::tasks(&self.finalists, progress, self.polishing_work_left(round.budget), round);
        self.is_exhausted = tasks.is_empty();
        self.polishing_rounds += usize::from(!tasks.is_empty());
        tasks
    }

    /// Whether the descents have ended because climbs must take over.
    pub fn hands_over(&self, budget: &Budget) -> bool {
        budget.step_cost.is_some() && !self.finalists.is_empty() && self.progress(budget).hands_over(budget)
    }

    /// Begins polishing anew, in a `round` whose budget has no descents.
    pub fn first_climbs(&mut self, round: &Round) -> Vec<Task> {
        self.polishing_rounds = 0;
        self.idle_rounds = 0;
        self.exploring_work = round.budget.spent;
        self.polishing_round(round)
    }

    /// Counts an outcome's starts, and keeps its design if it is among the best distinct optima, which differ
    /// by more than the share `same`.
    fn admit(&mut self, outcome: Outcome, same: f64) {
        let hits = outcome.hits;
        self.starts_made += outcome.starts;
        let Some(found) = Finalist::from_outcome(outcome) else { return };
        let best = self.best().map_or(f64::INFINITY, Finalist::rank);
        if is_better(found.rank(), best, same) {
            self.hits = hits;
        } else if !is_better(best, found.rank(), same) {
            self.hits += hits;
        }
        // Of designs that tie, the newest stays: kicks can then travel along a plateau.
        self.finalists.insert(0, found);
        self.finalists.sort_by(Finalist::by_loss);
        self.finalists.dedup_by(|later, earlier| !is_better(earlier.rank(), later.rank(), same));
        self.finalists.truncate(FINALISTS);
    }

    /// It is empty once exploring is over.
    fn exploring_round(&mut self, round: &Round) -> Vec<Task> {
        let mut tasks = Vec::new();
        if let Some(start) = self.given_start.take() {
            let climbs = Climbs::single(TOLERANCE, round.budget.total() / TASKS as f64);
            let climbing = exploring_task(round, round.seed("given", 0), Some(start), climbs);
            // A climb on the guide or on few draws can spoil it, so it also runs as it is.
            let kept = climbing.judges.map(|judges| Task {
                steering: judges.deciding,
                job: Job::Score,
                ..climbing.clone()
            });
            tasks.push(climbing);
            tasks.extend(kept);
            // It is one of the starts that the user asked for.
            self.starts_made += usize::from(self.wanted_starts.is_some());
        }
        for (index, start) in self.constructions.drain(..).enumerate() {
            let climbs = Climbs::single(TOLERANCE, round.budget.total() / TASKS as f64);
            tasks.push(exploring_task(round, round.seed("constructed", index), Some(start), climbs));
        }
        tasks.extend(match self.wanted_starts {
            Some(wanted) => self.counted_starts(wanted, round),
            None => self.budgeted_starts(round),
        });
        tasks
    }

    /// The next of the `wanted` starts that the user asked for.
    fn counted_starts(&self, wanted: usize, round: &Round) -> Vec<Task> {
        let budget = round.budget;
        let starts_left = wanted.saturating_sub(self.starts_made);
        // Starts that share a task share their draws, so only exact ones are grouped.
        let affordable =
            if budget.is_exact() { (ROUND_WORK / budget.climb_work) as usize / TASKS } else { 1 };
        let starts_in_task = affordable.min(starts_left.div_ceil(TASKS)).max(1);
        let escape = if budget.is_exact() { Escape::Kicks { patience: 1 } } else { Escape::None };
        let limit = if budget.is_exact() { f64::MAX } else { budget.total() / 2.0 };
        let mut tasks = Vec::new();
        for first in (self.starts_made..wanted).step_by(starts_in_task).take(TASKS) {
            let starts = first..wanted.min(first + starts_in_task);
            let climbs = Climbs { starts, escape, tolerance: TOLERANCE, allowance: f64::MAX, limit };
            // The seeds leave out the round, so that a start does not depend on how starts are grouped.
            let mut task = exploring_task(round, round.stream.named("starts").bits(0), None, climbs);
            task.steering.seed = round.stream.named("draws").bits(first);
            tasks.push(task);
        }
        tasks
    }

    /// As many starts as the next share of the budget buys.
    fn budgeted_starts(&mut self, round: &Round) -> Vec<Task> {
        let budget = round.budget;
        let whole = budget.exploring_share() * budget.total();
        let left = whole - budget.spent;
        self.is_exhausted = left < (LAST_SHARE * whole).max(budget.climb_work);
        if round.number > 0 && (self.is_exhausted || self.is_convinced(budget)) {
            return Vec::new();
        }
        if round.number == 0 && budget.ranks_by_guide() {
            let count = ((whole / budget.climb_work) as usize / 2 * 2).clamp(2, FIRST_CLIMBS);
            let climbs = Climbs::single(TOLERANCE, whole / count as f64);
            let task = |slot| exploring_task(round, round.seed("explore", slot), None, climbs.clone());
            return (0..count).map(task).collect();
        }
        // Rounds grow: the first settles easy problems and times the work, and later ones can anneal.
        let growing = (round.number + 1) as f64 * budget.exploring_share() * budget.default_work / PARTS;
        let most = left.min(whole / 2.0);
        let work = growing.min(ROUND_WORK).max(FEWEST_CLIMBS_IN_ROUND * budget.climb_work).min(most);
        self.share_out(work, most, round)
    }

    /// Whether more starts are unlikely to find a better design. Only a loss without noise can tell.
    fn is_convinced(&self, budget: &Budget) -> bool {
        if budget.ranks_by_guide() {
            return self.hits >= AGREEING_CLIMBS;
        }
        let is_unanimous = self.hits == self.starts_made && self.hits >= UNANIMOUS_HITS;
        let prevails = self.hits >= PREVAILING_HITS
            && self.hits as f64 >= PREVAILING_SHARE * self.starts_made as f64
            && budget.has_fine_axes;
        budget.is_exact()
            && (self.hits >= CONVINCING_HITS || prevails || (is_unanimous && budget.spent > ROUND_WORK))
    }

    /// Tasks that together aim at `work`, and stop at `most`. Some kick the best designs so far. The rest
    /// make new starts, and every other task anneals if there is enough work for that.
    fn share_out(&self, work: f64, most: f64, round: &Round) -> Vec<Task> {
        let budget = round.budget;
        let anneals =
            budget.is_exact() && round.number > 0 && work > 2.0 * LEAST_ANNEALING * budget.climb_work;
        let long_climbs = if budget.has_groups { CHAIN } else { ANNEALING };
        let task_work = if anneals { long_climbs * budget.climb_work } else { budget.climb_work };
        // An even number, so that two cores can share the round equally.
        let count = ((work / task_work) as usize / 2 * 2).clamp(2, TASKS);
        let allowance = work / count as f64;
        let limit = most / count as f64;
        let climbs =
            |starts, escape| Climbs { starts: 0..starts, escape, tolerance: TOLERANCE, allowance, limit };
        let mut tasks = Vec::new();
        for slot in 0..count {
            let kicked = self.finalists.get(slot / TASKS_PER_KICKER).filter(|_| slot % TASKS_PER_KICKER == 1);
            let climbs = if kicked.is_some() || anneals && budget.has_groups {
                climbs(1, Escape::Kicks { patience: ENDLESS_PATIENCE })
            } else if anneals && slot.is_multiple_of(2) {
                climbs(1, Escape::Annealing)
            } else {
                climbs(STARTS_IN_TASK, Escape::Kicks { patience: budget.runs })
            };
            let from = kicked.map(|finalist| finalist.design.clone());
            tasks.push(exploring_task(round, round.seed("explore", slot), from, climbs));
        }
        tasks
    }

    /// It is empty once polishing is over.
    fn polishing_round(&mut self, round: &Round) -> Vec<Task> {
        let budget = round.budget;
        let finalists_in_later_rounds = &budget.kind.profile().finalists[self.polishing_rounds..];
        let Some(&finalists) = finalists_in_later_rounds.first() else { return Vec::new() };
        self.polishing_rounds += 1;
        self.finalists.truncate(finalists);
        let work = self.polishing_work_left(budget) / finalists_in_later_rounds.len() as f64;
        polish::tasks(&self.finalists, self.polishing_rounds, work, round)
    }

    fn polishing_work_left(&self, budget: &Budget) -> f64 {
        let left = (budget.total() - budget.spent).max(0.0);
        if budget.is_hurried() {
            return left;
        }
        // Exploring may have overrun, but that is no reason to skip the polish unless time is short.
        let own_share = (1.0 - budget.exploring_share()) * budget.total();
        left.max(own_share - (budget.spent - self.exploring_work))
    }
}

/// Each task climbs on draws of its own, which spreads the tasks over the optima. All are judged alike.
fn exploring_task(round: &Round, seed: u64, from: Option<Design>, climbs: Climbs) -> Task {
    let steering = Sample { seed, draws: round.budget.exploring_draws };
    let by_guide = |judges: Judges| Judges { deciding: Sample { draws: None, ..judges.deciding }, ..judges };
    let judges = round
        .standing_judges()
        .map(|judges| if round.budget.ranks_by_guide() { by_guide(judges) } else { judges });
    Task { seed, from, steering, judges, job: Job::Climb(climbs) }
}
