//! Which tasks make up each round.

mod ace;
mod budget;
mod exchange;
mod polish;

pub(crate) use budget::Budget;

use crate::task::{Judges, Outcome, Sample};
use crate::{Algorithm, Settings};
use ace::AceSchedule;
use altdesign_base::random::Stream;
use altdesign_design::Design;
use exchange::ExchangeSchedule;
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Schedule {
    Exchange(ExchangeSchedule),
    Ace(AceSchedule),
}

/// What a schedule is told when it plans a round.
pub(crate) struct Round<'a> {
    /// The same in every round.
    pub stream: Stream,
    pub number: usize,
    pub budget: &'a Budget,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Finalist {
    pub design: Design,
    /// `None` until it has been judged.
    pub loss: Option<f64>,
    /// Its loss on the draws that every round shows.
    pub shown: Option<f64>,
}

impl Round<'_> {
    /// A seed that no other round, purpose or index has.
    fn seed(&self, purpose: &str, index: usize) -> u64 {
        self.stream.named(purpose).child(self.number).bits(index)
    }

    /// Judges who decide on `draws` new draws, or else on the ones that every round shows.
    fn judges(&self, draws: Option<usize>) -> Option<Judges> {
        let showing =
            Sample { seed: self.stream.named("showing").bits(0), draws: Some(self.budget.ranking_draws()) };
        let deciding = draws.map_or(showing, |_| Sample { seed: self.seed("deciding", 0), draws });
        (!self.budget.is_exact()).then_some(Judges { deciding, showing })
    }
}

impl Finalist {
    pub fn from_outcome(outcome: Outcome) -> Option<Self> {
        Some(Self { design: outcome.design?, loss: outcome.loss, shown: outcome.shown.or(outcome.loss) })
    }

    pub fn unjudged(design: Design) -> Self {
        Self { design, loss: None, shown: None }
    }

    /// A design not yet judged comes last but for those known to be useless.
    fn rank(&self) -> f64 {
        self.loss.unwrap_or(f64::MAX)
    }
}

impl Schedule {
    pub fn new(settings: &Settings, budget: &Budget, start: Option<Design>) -> Self {
        match settings.algorithm {
            Algorithm::Exchange => Self::Exchange(ExchangeSchedule::new(settings.starts, start)),
            Algorithm::Ace => Self::Ace(AceSchedule::new(settings.starts, start, budget)),
        }
    }

    /// Takes the last round's outcomes and returns the next round, which is empty at the end.
    pub fn next(&mut self, outcomes: Vec<Outcome>, round: &Round) -> Vec<crate::Task> {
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

    pub fn is_hurried(&self, budget: &Budget) -> bool {
        matches!(self, Self::Exchange(schedule) if schedule.is_hurried(budget))
    }

    pub fn fraction(&self, budget: &Budget) -> f64 {
        match self {
            Self::Exchange(schedule) => schedule.fraction(budget),
            Self::Ace(schedule) => schedule.fraction(),
        }
    }
}
