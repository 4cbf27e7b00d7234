//! The rounds of approximate coordinate exchange: each start takes one sweep, or a few steps of phase II.

use super::budget::Kind;
use super::{Budget, Finalist, Round};
use crate::task::{Job, Outcome, Sample, Task};
use altdesign_design::Design;
use serde::{Deserialize, Serialize};

/// The published lengths of the phases are 20 sweeps and 100 steps.
const ROUNDS_IN_PHASE: usize = 20;
const STEPS_IN_ROUND: usize = 5;
/// A phase ends early after this many rounds in a row that gain no more than their noise.
const PATIENCE: usize = 2;
/// The published 20,000 draws of a test, as a power of two and a multiple of the 1,000 of a proposal.
const TEST_MULTIPLE: usize = 16;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct AceSchedule {
    chains: Vec<Chain>,
    /// Whether the round that scores all the chains on the same fresh draws has been handed out.
    raced: bool,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
struct Chain {
    current: Option<Finalist>,
    phase: Phase,
    rounds: usize,
    idle: usize,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Phase {
    #[default]
    Sweeping,
    Consolidating,
    Done,
}

impl Chain {
    fn take(&mut self, outcome: Outcome) {
        self.rounds += 1;
        self.idle = if outcome.gained { 0 } else { self.idle + 1 };
        self.current = Finalist::from_outcome(outcome);
        if self.rounds == ROUNDS_IN_PHASE || self.idle == PATIENCE {
            self.phase = if self.phase == Phase::Sweeping { Phase::Consolidating } else { Phase::Done };
            (self.rounds, self.idle) = (0, 0);
        }
    }
}

impl AceSchedule {
    pub fn new(starts: Option<usize>, start: Option<Design>, budget: &Budget) -> Self {
        let usual = match budget.kind {
            Kind::Exact => 20,
            Kind::Averaged => 4,
            Kind::Guided | Kind::Simulated => 1,
        };
        let mut chains = vec![Chain::default(); starts.unwrap_or(usual).max(1)];
        chains[0].current = start.map(Finalist::unjudged);
        Self { chains, raced: false }
    }

    pub fn best(&self) -> Option<&Finalist> {
        self.chains
            .iter()
            .filter_map(|chain| chain.current.as_ref())
            .min_by(|a, b| a.rank().total_cmp(&b.rank()))
    }

    pub fn fraction(&self) -> f64 {
        let done = |chain: &Chain| match chain.phase {
            Phase::Sweeping => 0.9 * chain.rounds as f64 / ROUNDS_IN_PHASE as f64,
            Phase::Consolidating => 0.9 + 0.1 * chain.rounds as f64 / ROUNDS_IN_PHASE as f64,
            Phase::Done => 1.0,
        };
        self.chains.iter().map(done).sum::<f64>() / self.chains.len() as f64
    }

    pub fn next(&mut self, outcomes: Vec<Outcome>, round: &Round) -> Vec<Task> {
        if self.raced {
            self.chains
                .iter_mut()
                .zip(outcomes)
                .for_each(|(chain, last)| chain.current = Finalist::from_outcome(last));
            return Vec::new();
        }
        let running = self.chains.iter_mut().filter(|chain| chain.phase != Phase::Done);
        running.zip(outcomes).for_each(|(chain, outcome)| chain.take(outcome));
        self.raced = self.chains.iter().all(|chain| chain.phase == Phase::Done);

        let draws = round.budget.draws;
        let (few, many) = match round.budget.kind {
            Kind::Exact => (draws, draws),
            Kind::Averaged => (draws.div_ceil(4), 4 * draws),
            Kind::Guided | Kind::Simulated => (draws, TEST_MULTIPLE * draws),
        };
        let rough = Sample { seed: round.seed("proposals", 0), draws: Some(few) };
        let judges = round.judges(Some(many));
        let precise = judges.map_or(rough, |judges| judges.deciding);
        let task = |(slot, chain): (usize, &Chain)| {
            let (job, steering) = match chain.phase {
                Phase::Sweeping => (Job::Sweep, rough),
                Phase::Consolidating => (Job::Consolidate { steps: STEPS_IN_ROUND }, rough),
                Phase::Done if self.raced => (Job::Score, precise),
                Phase::Done => return None,
            };
            let from = chain.current.as_ref().map(|current| current.design.clone());
            Some(Task { seed: round.seed("ace", slot), from, steering, judges, job })
        };
        self.chains.iter().enumerate().filter_map(task).collect()
    }
}
