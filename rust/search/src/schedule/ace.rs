//! The rounds of approximate coordinate exchange (Overstall and Woods, 2017).
//!
//! Each start is a *chain*. In a round it takes one sweep of phase I, or a few steps of phase II. When
//! all are done, a last round compares them on the same fresh draws.

use super::budget::Budget;
use super::finalist::Finalist;
use super::round::Round;
use crate::effort::LossKind;
use crate::effort::ace::{
    AVERAGED_MULTIPLE, PATIENCE, PHASE_ONE_SHARE, PHASE_TWO_SHARE, ROUNDS_IN_PHASE, STEPS_IN_ROUND,
    TEST_MULTIPLE,
};
use crate::task::{Job, Outcome, Sample, Task};
use altdesign_design::Design;

#[derive(Clone, Debug)]
pub(crate) struct AceSchedule {
    pub chains: Vec<Chain>,
    /// Whether the last round, which compares the chains, has been handed out.
    pub is_comparing: bool,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Chain {
    /// `None` until its first round has drawn a random design.
    pub current: Option<Finalist>,
    pub phase: Phase,
    /// Rounds taken in this phase.
    pub rounds: usize,
    /// How many of the latest, in a row, gained no more than their noise.
    pub idle_rounds: usize,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) enum Phase {
    /// Phase I, which changes one coordinate at a time.
    #[default]
    Sweeping,
    /// Phase II, which turns runs into replicates of others.
    Consolidating,
    Done,
}

impl Chain {
    fn advance(&mut self, outcome: Outcome) {
        self.rounds += 1;
        self.idle_rounds = if outcome.gained { 0 } else { self.idle_rounds + 1 };
        self.current = Finalist::from_outcome(outcome);
        if self.rounds >= ROUNDS_IN_PHASE || self.idle_rounds >= PATIENCE {
            self.phase = if self.phase == Phase::Sweeping { Phase::Consolidating } else { Phase::Done };
            self.rounds = 0;
            self.idle_rounds = 0;
        }
    }

    fn fraction(&self) -> f64 {
        let part_of = |share: f64| share * self.rounds as f64 / ROUNDS_IN_PHASE as f64;
        match self.phase {
            Phase::Sweeping => part_of(PHASE_ONE_SHARE),
            Phase::Consolidating => PHASE_ONE_SHARE + part_of(PHASE_TWO_SHARE),
            Phase::Done => 1.0,
        }
    }
}

impl AceSchedule {
    /// The first chain begins at the user's `start`, if there is one.
    pub fn new(starts: Option<usize>, start: Option<Design>, budget: &Budget) -> Self {
        let count = starts.unwrap_or(budget.kind.profile().ace_starts).max(1);
        let mut chains = vec![Chain::default(); count];
        chains[0].current = start.map(Finalist::unjudged);
        Self { chains, is_comparing: false }
    }

    pub fn best(&self) -> Option<&Finalist> {
        self.chains.iter().filter_map(|chain| chain.current.as_ref()).min_by(|a, b| a.by_loss(b))
    }

    pub fn fraction(&self) -> f64 {
        self.chains.iter().map(Chain::fraction).sum::<f64>() / self.chains.len() as f64
    }

    /// Takes an outcome for each chain that had a task, in their order, and returns the next round.
    pub fn next(&mut self, outcomes: Vec<Outcome>, round: &Round) -> Vec<Task> {
        if self.is_comparing {
            for (chain, outcome) in self.chains.iter_mut().zip(outcomes) {
                chain.current = Finalist::from_outcome(outcome);
            }
            return Vec::new();
        }
        let running = self.chains.iter_mut().filter(|chain| chain.phase != Phase::Done);
        for (chain, outcome) in running.zip(outcomes) {
            chain.advance(outcome);
        }
        self.is_comparing = self.chains.iter().all(|chain| chain.phase == Phase::Done);
        self.tasks(round)
    }

    fn tasks(&self, round: &Round) -> Vec<Task> {
        let proposing =
            Sample { seed: round.seed("proposals", 0), draws: Some(proposal_draws(round.budget)) };
        let judges = round.fresh_judges(test_draws(round.budget));
        let steering = match judges {
            Some(judges) if self.is_comparing => judges.deciding,
            _ => proposing,
        };
        let mut tasks = Vec::new();
        for (index, chain) in self.chains.iter().enumerate() {
            let job = match chain.phase {
                Phase::Sweeping => Job::Sweep,
                Phase::Consolidating => Job::Consolidate { steps: STEPS_IN_ROUND },
                Phase::Done if self.is_comparing => Job::Score,
                Phase::Done => continue,
            };
            let from = chain.current.as_ref().map(|current| current.design.clone());
            tasks.push(Task { seed: round.seed("ace", index), from, steering, judges, job });
        }
        tasks
    }
}

fn proposal_draws(budget: &Budget) -> usize {
    match budget.kind {
        LossKind::Averaged => budget.base_draws.div_ceil(AVERAGED_MULTIPLE),
        _ => budget.base_draws,
    }
}

fn test_draws(budget: &Budget) -> usize {
    match budget.kind {
        LossKind::Exact => budget.base_draws,
        LossKind::Averaged => AVERAGED_MULTIPLE * budget.base_draws,
        LossKind::Guided | LossKind::Simulated => TEST_MULTIPLE * budget.base_draws,
    }
}
