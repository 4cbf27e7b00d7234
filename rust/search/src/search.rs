//! A search as a state that steps: it hands out a round of tasks, and takes their outcomes.
//!
//! Threads, executors and checkpoints are then one mechanism. Who runs a task does not matter, and the
//! state between rounds is all that there is to save.

use crate::Landscape;
use crate::schedule::{Budget, Finalist, Round, Schedule};
use crate::task::{Job, Outcome, Task};
use altdesign_base::random::Stream;
use altdesign_base::{Result, problem};
use altdesign_design::{Design, Region};
use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Algorithm {
    Exchange,
    Ace,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Settings {
    pub algorithm: Algorithm,
    pub seed: u64,
    pub starts: Option<usize>,
    /// Existing runs first.
    pub start: Option<Design>,
    /// Seconds.
    pub time_limit: Option<f64>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Search {
    seed: u64,
    budget: Budget,
    /// `None` once the winner is being tidied.
    schedule: Option<Schedule>,
    round: usize,
    tasks: Vec<Task>,
    best: Option<Finalist>,
    evaluations: u64,
    hurried: bool,
}

impl Search {
    /// Refuses a region that is empty or cannot support the model, and a start outside it.
    pub fn new(landscape: &dyn Landscape, region: &Region, settings: &Settings) -> Result<Self> {
        let (room, start) = (region.check(), settings.start.as_ref().map(|start| region.adopt(start)));
        let settings = &match (room, &start) {
            // The user found room where random designs did not, so that design is the only start.
            (Err(_), Some(Ok(_))) => Settings { starts: Some(1), ..settings.clone() },
            (room, _) => room.map(|()| settings.clone())?,
        };
        let start = start.transpose()?;
        if let Err(refusal) = landscape.check_support() {
            // A start that can estimate the model knows better than the sample of runs behind the refusal.
            let loss = start.as_ref().map(|start| landscape.objective(settings.seed, 64)?.value(start));
            loss.and_then(Result::ok).filter(|loss| loss.is_finite()).ok_or(refusal)?;
        }
        let budget = Budget::new(landscape, region, settings)?;
        let mut search = Self {
            seed: settings.seed,
            schedule: Some(Schedule::new(settings, &budget, start.clone())),
            budget,
            round: 0,
            tasks: Vec::new(),
            best: start.map(Finalist::unjudged),
            evaluations: 0,
            hurried: false,
        };
        search.plan(Vec::new());
        Ok(search)
    }

    /// The round to run next. It is empty when the search is over.
    pub fn tasks(&self) -> &[Task] {
        &self.tasks
    }

    /// Takes the outcomes of the round, in its order, `seconds` into the search.
    pub fn advance(&mut self, outcomes: Vec<Outcome>, seconds: f64) -> Result<()> {
        self.evaluations += outcomes.iter().map(|outcome| outcome.evaluations).sum::<u64>();
        self.budget.spend(outcomes.iter().map(|outcome| outcome.work).sum(), seconds);
        self.round += 1;
        if self.schedule.is_some() {
            self.plan(outcomes);
            return Ok(());
        }
        self.tasks.clear();
        self.best = outcomes.into_iter().find_map(Finalist::from_outcome);
        match &self.best {
            Some(Finalist { loss: Some(loss), .. }) if *loss < f64::INFINITY => Ok(()),
            _ => Err(problem!(
                "runs: every design tried has an infinite loss, so none could estimate the model. Add runs, \
                 allow more settings, simplify the model, or give the search more time."
            )),
        }
    }

    /// Ends early, with whatever the unfinished round has found. One quick round remains.
    pub fn cut_short(&mut self, outcomes: Vec<Outcome>) {
        self.evaluations += outcomes.iter().map(|outcome| outcome.evaluations).sum::<u64>();
        let found =
            self.best.take().into_iter().chain(outcomes.into_iter().filter_map(Finalist::from_outcome));
        self.best = found.min_by(|a, b| a.shown.unwrap_or(f64::MAX).total_cmp(&b.shown.unwrap_or(f64::MAX)));
        self.finish(true);
    }

    fn plan(&mut self, outcomes: Vec<Outcome>) {
        let Some(schedule) = &mut self.schedule else { return };
        let stream = Stream::new(self.seed).named("search");
        let round = Round { stream, number: self.round, budget: &self.budget };
        self.tasks = schedule.next(outcomes, &round);
        self.hurried |= schedule.is_hurried(&self.budget);
        self.best = schedule.best().cloned().or(self.best.take());
        if self.tasks.is_empty() {
            self.finish(false);
        }
    }

    fn finish(&mut self, hurried: bool) {
        let stream = Stream::new(self.seed).named("tidy");
        let (steering, tidiness) = self.budget.tidying(stream.bits(0), hurried);
        let from = self.best.as_ref().map(|best| best.design.clone());
        self.tasks =
            vec![Task { seed: stream.bits(1), from, steering, judges: None, job: Job::Tidy(tidiness) }];
        self.schedule = None;
    }

    /// The best design so far, and its loss on the search's own draws.
    pub fn best(&self) -> Option<(&Design, Option<f64>)> {
        self.best.as_ref().map(|best| (&best.design, best.shown))
    }

    /// Whether the design is chosen, and at most remains to be tidied.
    pub fn is_decided(&self) -> bool {
        self.schedule.is_none()
    }

    /// Designs scored so far.
    pub fn evaluations(&self) -> u64 {
        self.evaluations
    }

    /// About how much of the search is done, from 0 to 1.
    pub fn fraction(&self) -> f64 {
        self.schedule.as_ref().map_or(1.0, |schedule| schedule.fraction(&self.budget).min(0.99))
    }

    /// Whether the time limit has reduced the work planned.
    pub fn is_hurried(&self) -> bool {
        self.hurried
    }
}
