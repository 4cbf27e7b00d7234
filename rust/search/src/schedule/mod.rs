//! Which tasks make up each round.

pub(crate) mod ace;
pub(crate) mod budget;
mod descents;
pub(crate) mod exchange;
pub(crate) mod finalist;
mod polish;
pub(crate) mod round;

use crate::settings::{Algorithm, Settings};
use crate::task::{Outcome, Task};
use ace::AceSchedule;
use altdesign_design::Design;
use budget::Budget;
use exchange::ExchangeSchedule;
use finalist::Finalist;
use round::Round;

/// How far one of the algorithms has got.
#[derive(Clone, Debug)]
pub(crate) enum Schedule {
    Exchange(ExchangeSchedule),
    Ace(AceSchedule),
}

impl Schedule {
    /// `start` is the user's design, once it has been checked.
    pub fn new(
        settings: &Settings,
        budget: &Budget,
        start: Option<Design>,
        constructions: Vec<Design>,
    ) -> Self {
        match settings.algorithm {
            Algorithm::Exchange => {
                Self::Exchange(ExchangeSchedule::new(settings.starts, start, constructions))
            }
            Algorithm::Ace => Self::Ace(AceSchedule::new(settings.starts, start, budget)),
        }
    }

    /// Takes the last round's outcomes and returns the next round, which is empty at the end.
    pub fn next(&mut self, outcomes: Vec<Outcome>, round: &Round) -> Vec<Task> {
        match self {
            Self::Exchange(schedule) => schedule.next(outcomes, round),
            Self::Ace(schedule) => schedule.next(outcomes, round),
        }
    }

    pub fn best(&self) -> Option<&Finalist> {
        match self {
            Self::Exchange(schedule) => schedule.best(),
            Self::Ace(schedule) => schedule.best(),
        }
    }

    /// Whether a design of an unfinished round may take the place of the best, on the few draws that are
    /// shown.
    pub fn admits_unfinished(&self, budget: &Budget) -> bool {
        !matches!(self, Self::Exchange(schedule) if schedule.defends_best(budget))
    }

    /// Whether the time limit has reduced the work planned.
    pub fn is_hurried(&self, budget: &Budget) -> bool {
        matches!(self, Self::Exchange(schedule) if schedule.is_hurried(budget))
    }

    /// About how much is done, from 0 to 1.
    pub fn fraction(&self, budget: &Budget) -> f64 {
        match self {
            Self::Exchange(schedule) => schedule.fraction(budget),
            Self::Ace(schedule) => schedule.fraction(),
        }
    }
}
