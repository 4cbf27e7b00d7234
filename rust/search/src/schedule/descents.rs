//! The last rounds of the exchange search for a simulated loss with a gradient. They go on while they gain.
//!
//! The first lets the two best designs relocate runs and descend a little. If that clearly gains next to nothing,
//! they are as good as can be. If not, exploring may have misjudged the loss, so a *wide* round descends from new
//! starts too. Each later round keeps the better half of the designs, and gives them shorter steps and more of them.

use super::budget::Budget;
use super::finalist::Finalist;
use super::round::Round;
use crate::effort::descents::{
    DRAWS_IN_STEP, FEWEST_DRAWS_IN_STEP, FEWEST_STEPS, FIRST_STEP_SIZE, FIRST_STEPS, GROWTH, JUDGING,
    LAST_FINALISTS, LEAST_FIRST_WORK, LEAST_SHARE_LEFT, MOST_ROUNDS, MOST_SHARE_LEFT, PATIENCE,
    STEP_SHRINKAGE, TIMED_PATIENCE, UNDECIDED, WIDE_ROUND, WIDE_STEP_SIZE,
};
use crate::effort::relocation;
use crate::scoring::estimates::PairedChange;
use crate::task::{Job, Outcome, Sample, Task};

/// Where the rounds stand.
#[derive(Clone, Copy)]
pub(super) struct Progress {
    /// Rounds taken, and how many of the latest have gained nothing.
    pub rounds: usize,
    pub idle_rounds: usize,
    /// False where the user chose the starts, which may be all that fit the region.
    pub may_start_anew: bool,
}

impl Progress {
    /// With the latest round, which had these `outcomes` and this `winner` among them.
    pub fn idle_rounds_after(self, outcomes: &[Outcome], winner: usize) -> usize {
        let is_idle = match self.rounds {
            0 => false,
            // It is too short to gain much, so it has to rule a gain out. With counts it seldom can.
            1 => winner < LAST_FINALISTS && !outcomes.iter().any(|outcome| outcome.may_have_gained),
            _ => is_decisive(outcomes.len()) && !outcomes.iter().any(|outcome| outcome.gained),
        };
        if is_idle && !is_undecided(outcomes, winner) { self.idle_rounds + 1 } else { 0 }
    }

    /// Where a factor has a `step`, a descent is only a quick check that exploring has found the optimum. If it has
    /// not, or a time limit asks for more, climbs do better.
    pub fn hands_over(self, budget: &Budget) -> bool {
        budget.slides && self.rounds > 0 && !self.has_converged(budget)
    }

    pub fn has_converged(self, budget: &Budget) -> bool {
        self.idle_rounds >= if budget.time_limit.is_some() { TIMED_PATIENCE } else { PATIENCE }
    }
}

/// Whether the judges' noise leaves room for another design to be far better than the `winner`.
fn is_undecided(outcomes: &[Outcome], winner: usize) -> bool {
    let Outcome { replicates, size, .. } = &outcomes[winner];
    let paired = outcomes.iter().filter(|other| other.replicates.len() == replicates.len());
    paired.map(|other| PairedChange::between(replicates, &other.replicates)).any(|change| {
        let [_, greatest_gain] = change.range_of_gain();
        greatest_gain > UNDECIDED.of(*size)
    })
}

/// Whether a round of so many designs tells whether the search still gains. A wider one is still choosing.
fn is_decisive(designs: usize) -> bool {
    designs <= LAST_FINALISTS
}

/// The next round, with a task for each of the best `finalists` in their order. It is empty if no work is
/// left.
pub(super) fn tasks(finalists: &[Finalist], progress: Progress, work_left: f64, round: &Round) -> Vec<Task> {
    let budget = round.budget;
    let step_cost = budget.step_cost.expect("the loss has a gradient");
    let (mut designs, step_size) = match progress.rounds {
        0 => (LAST_FINALISTS, FIRST_STEP_SIZE),
        1 if progress.idle_rounds == 0 => (WIDE_ROUND, WIDE_STEP_SIZE),
        rounds => {
            let first = if progress.idle_rounds == rounds { FIRST_STEP_SIZE } else { WIDE_STEP_SIZE };
            ((finalists.len() / 2).max(LAST_FINALISTS), first * STEP_SHRINKAGE.powi(rounds as i32 - 1))
        }
    };
    let wanted = (FIRST_STEPS * step_cost).max(LEAST_FIRST_WORK) * GROWTH.powi(progress.rounds as i32);
    let work_for_each = |designs: usize| {
        // A round of many designs leaves work for choosing among them.
        let share = if is_decisive(designs) && progress.rounds > 0 { 1.0 } else { MOST_SHARE_LEFT };
        wanted.min(share * work_left / (designs as f64 * (1.0 + 2.0 * JUDGING)))
    };
    while designs > LAST_FINALISTS && work_for_each(designs) < LEAST_SHARE_LEFT * wanted {
        designs = (designs / 2).max(LAST_FINALISTS);
    }
    let work = work_for_each(designs);
    if progress.rounds >= MOST_ROUNDS || progress.rounds > 0 && work < LEAST_SHARE_LEFT * wanted {
        return Vec::new();
    }
    let affordable = (work / step_cost * DRAWS_IN_STEP as f64) as usize;
    let draws = 1 << (affordable / FEWEST_STEPS).clamp(FEWEST_DRAWS_IN_STEP, DRAWS_IN_STEP).ilog2();
    // Where there are levels, a round of climbs has moved the runs already. Groups and arms count as levels.
    let spare = MOST_SHARE_LEFT * work_left / designs as f64 - work * (1.0 + 2.0 * JUDGING);
    let relocates = progress.rounds == 0 && !budget.has_levels && spare >= relocation::WORK_OF_RACE * work;
    let relocating = relocates.then_some(spare.min(relocation::MOST_WORK * work));
    let job = Job::StochasticGradient { step_size, steps: affordable / draws, relocating };
    let judges = round.fresh_judges(budget.draws_for_scoring(JUDGING * work).max(budget.ranking_draws()));
    let kept = if progress.rounds <= 1 && progress.may_start_anew { LAST_FINALISTS } else { designs };
    let task = |index: usize| Task {
        seed: round.seed("descent start", index),
        // Where too few designs are left, they descend on several sets of draws.
        from: (index < kept).then(|| finalists[index % finalists.len()].design.clone()),
        steering: Sample { seed: round.seed("descent", index), draws: Some(draws) },
        judges,
        job: job.clone(),
    };
    // The guide may have put its optima in the wrong order, so the first round judges the others too.
    let unmoved = |finalist: &Finalist| Task {
        from: Some(finalist.design.clone()),
        job: Job::StochasticGradient { step_size, steps: 0, relocating: None },
        ..task(0)
    };
    let others = finalists.iter().skip(designs).filter(|_| progress.rounds == 0).map(unmoved);
    (0..designs).map(task).chain(others).collect()
}
