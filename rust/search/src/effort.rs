//! Every figure that sets how much a search does: costs, budgets, and numbers of draws and of tries.
//!
//! *Work* is in nanoseconds of one core as the objectives estimate them, so the same seed does the same
//! work on any machine. A *climb* is a local search from one design to a local optimum, and a *trial* is
//! the scoring of one changed run. A change to any figure here can change the design that a seed gives.

/// A second's work.
pub(crate) const SECOND: f64 = 1e9;

/// The size of a noisy step, a / (1 + c t), when the share t of its task is done. It ends at a quarter of a.
pub(crate) fn decayed(first: f64, share_done: f64) -> f64 {
    const DECAY: f64 = 3.0;
    first / (1.0 + DECAY * share_done)
}

/// How a loss is computed, which decides how a search spends its work.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum LossKind {
    /// Without draws.
    Exact,
    /// As a smooth average over draws from the prior.
    Averaged,
    /// From simulated data, with a cheap approximation (the *guide*) to explore on.
    Guided,
    /// From simulated data alone.
    Simulated,
}

/// The settings that differ between the kinds of loss.
pub(crate) struct Profile {
    /// The share of the work that goes to finding optima, before the best are polished.
    pub exploring_share: f64,
    /// How many finalists each round of polishing takes.
    pub finalists: &'static [usize],
    /// The starts of approximate coordinate exchange, unless the user chooses.
    pub ace_starts: usize,
    /// The share of the loss that tidying may give up to merge runs and take round values.
    pub tidying_slack: f64,
    /// The digits of each range that tidying keeps. The less precise a loss, the less its digits mean.
    pub digits: i32,
    /// The share of the loss that rounding may cost before more digits are kept.
    pub rounding_slack: f64,
}

impl LossKind {
    pub fn profile(self) -> Profile {
        let simulated = Profile {
            exploring_share: 0.55,
            finalists: &[8, 4, 2, 1],
            ace_starts: 1,
            tidying_slack: 1e-4,
            digits: tidying::NOISY_DIGITS,
            rounding_slack: 1e-3,
        };
        match self {
            Self::Exact => Profile {
                exploring_share: 0.95,
                finalists: &[4],
                ace_starts: 20,
                tidying_slack: 1e-10,
                digits: 5,
                rounding_slack: 1e-6,
            },
            Self::Averaged => Profile {
                exploring_share: 0.6,
                finalists: &[8, 4, 2],
                ace_starts: 4,
                tidying_slack: 1e-6,
                digits: 4,
                rounding_slack: 1e-5,
            },
            Self::Guided => Profile { exploring_share: 0.2, finalists: &[8, 2, 1], ..simulated },
            Self::Simulated => simulated,
        }
    }

    /// The work of a search with default settings. `climb` is the work of one climb while exploring, and
    /// `sweep` that of one precise trial of every coordinate.
    pub fn default_work(self, climb: f64, sweep: f64, has_fine_axes: bool) -> f64 {
        /// Climbs that each kind of loss is explored with, within the limits in seconds below.
        const EXACT_CLIMBS: f64 = 80.0;
        /// Along continuous axes there are far more optima.
        const FINE_EXACT_CLIMBS: f64 = 220.0;
        const AVERAGED_CLIMBS: f64 = 300.0;
        const SIMULATED_CLIMBS: f64 = 100.0;
        /// More sweeps than this would only refine digits that do not matter.
        const SWEEPS: f64 = 200.0;
        /// A costly model passes the usual limit to get this share of those sweeps, up to a hard limit.
        const LEAST_SHARE_OF_SWEEPS: f64 = 0.3;
        const HARD_LIMIT: f64 = 36.0 * SECOND;

        let refining = SWEEPS * sweep;
        let limit = |usual: f64| (LEAST_SHARE_OF_SWEEPS * refining).clamp(usual, HARD_LIMIT);
        let exact_climbs = if has_fine_axes { FINE_EXACT_CLIMBS } else { EXACT_CLIMBS };
        match self {
            Self::Exact => (exact_climbs * climb).clamp(1.2 * SECOND, 8.0 * SECOND),
            Self::Averaged => (AVERAGED_CLIMBS * climb).clamp(SECOND, 12.0 * SECOND),
            Self::Guided => refining.clamp(SECOND, limit(6.0 * SECOND)),
            Self::Simulated => refining.max(SIMULATED_CLIMBS * climb).clamp(SECOND, limit(18.0 * SECOND)),
        }
    }
}

/// Rough costs of the search's own steps.
pub(crate) mod cost {
    /// A walker's update, in trials.
    pub const UPDATE_IN_TRIALS: f64 = 6.0;
    /// Nanoseconds to draft a move among groups, beside those for each of its runs.
    pub const DRAFT: f64 = 50.0;
    /// Nanoseconds for each value of a design, to find a run's replicates.
    pub const COMPARISON: f64 = 2.0;
    /// The trials of a whole climb for one run: along an axis with many settings, and for each setting
    /// of an axis with few.
    pub const TRIALS_PER_FINE_AXIS: usize = 100;
    pub const TRIALS_PER_SETTING: usize = 6;
}

/// How the user's settings change the default work.
pub(crate) mod plan {
    /// This many `starts` get all of it, and fewer get less in proportion, down to the least share.
    pub const STARTS_FOR_DEFAULT_WORK: f64 = 8.0;
    pub const LEAST_SHARE: f64 = 0.25;
    /// Without a gradient, polishing cannot mend a climb that was cut short. So exploring on a guide gets the work of so
    /// many climbs, up to this share.
    pub const GUIDED_CLIMBS: f64 = 8.0;
    pub const MOST_GUIDED_SHARE: f64 = 0.6;
    /// The multiple of it that a `time_limit` may buy. An exact loss in effect explores until the limit.
    pub const TIMED_MULTIPLE: f64 = 8.0;
    pub const TIMED_EXACT_MULTIPLE: f64 = 1e4;
    /// The share of a time limit that is planned for. The rest allows for an overrun.
    pub const SHARE_OF_TIME_LIMIT: f64 = 0.97;
    /// Setting up makes the first rounds a poor guide to the pace, so they are pooled with this much
    /// work in this many seconds.
    pub const PRIOR_WORK: f64 = 0.04 * super::SECOND;
    pub const PRIOR_SECONDS: f64 = 0.05;
}

/// Numbers of draws. The *base* draws of a loss are those that rank designs fairly well.
pub(crate) mod draws {
    pub const SIMULATED_BASE: usize = 1024;
    pub const FEWEST: usize = 64;
    /// The most for a simulated loss, and the most for an averaged one as a multiple of its base.
    pub const MOST: usize = 1 << 16;
    pub const MOST_AVERAGED_MULTIPLE: usize = 32;
    /// Exploring takes the base divided by this.
    pub const EXPLORING_DIVISOR: usize = 8;
    /// The explorers of an averaged loss are ranked on this multiple of the base.
    pub const RANKING_AVERAGED_MULTIPLE: usize = 4;
}

/// Finding a first design with a finite loss.
pub(crate) mod start {
    /// The best so many of the region's classical designs are starts too, unless scoring one takes more than
    /// this work.
    pub const CONSTRUCTIONS: usize = 2;
    pub const COSTLIEST_CONSTRUCTION: f64 = 0.02 * super::SECOND;
    /// Random designs that are tried before a repair.
    pub const REDRAWS: usize = 4;
    /// Random designs that a repair may pool. Where trials are cheap it pools more, up to `POOLED_RUNS`.
    pub const POOLED_DESIGNS: usize = 16;
    pub const POOLED_RUNS: usize = 4096;
    /// The work of the further draws that take its place where runs come in groups.
    pub const PERSISTENT_WORK: f64 = 0.02 * super::SECOND;
}

/// One climb of the exchange search. A *pass* gives every run a turn at one kind of move.
pub(crate) mod climb {
    /// Bounds a climb whose loss is so near 0 that no gain is a negligible share of it.
    pub const MOST_PASSES: usize = 400;
    /// Trials are scored at least this many at a time, which fills a walker's vector lanes.
    pub const BATCH: usize = 8;
    /// The grid points that a run's axes share in a turn, and the fewest and most for each axis.
    pub const GRID_POINTS: usize = 12;
    pub const FEWEST_GRID_POINTS: usize = 5;
    pub const MOST_GRID_POINTS: usize = 10;
    /// Annealing moves a run along an axis by more than this share of its length.
    pub const SHORTEST_LEAP: f64 = 0.25;

    /// The work of one run's turn at whole-run moves, and the fewest and most trials that it buys.
    pub const TURN_WORK: f64 = 40_000.0;
    pub const FEWEST_WHOLE_RUNS: usize = 8;
    pub const MOST_WHOLE_RUNS: usize = 256;
    /// Within that, the most copies of other runs, runs of a plain grid, and random runs.
    pub const MOST_COPIES: usize = 16;
    pub const MOST_GRID_RUNS: usize = 64;
    pub const MOST_RANDOM_RUNS: usize = 32;
    /// Runs that try whole-run moves, to show whether a full pass of them is worth its cost.
    pub const PROBED_RUNS: usize = 6;
    /// It is taken to be if, among this many runs, at least one in so many is a replicate.
    pub const RUNS_CHECKED_FOR_REPLICATES: usize = 64;
    pub const RUNS_PER_REPLICATE: usize = 8;
    /// Runs of other blocks that each run tries to change places with.
    pub const SWAP_PARTNERS: usize = 16;
    /// Among groups: the cells that each cell tries to change places with, those whose settings it tries to copy,
    /// and the random settings that it tries.
    pub const SWAPPED_CELLS: usize = 4;
    pub const COPIED_CELLS: usize = 4;
    pub const RANDOM_CELLS: usize = 8;
    /// A kind of swap is given up for a pass if the first so many leave the loss as it is.
    pub const IDLE_SWAPS: usize = 12;
    /// The most cells in a kick, and the share of the coordinates that have a second turn after it.
    pub const KICKED_CELLS: usize = 2;
    pub const REVISITED_SHARE: f64 = 0.3;

    /// The most random moves in a kick.
    pub const KICK_MOVES: usize = 3;
    /// The descent after it has this tolerance at first, and goes on if it ends within the second share of
    /// the best loss.
    pub const ROUGH_TOLERANCE: f64 = 1e-3;
    /// The first of the short steps of an arm, on the unit scale. The last is this share of the root of the tolerance.
    pub const FIRST_ARM_RADIUS: f64 = 0.02;
    pub const ARM_RADII: f64 = 0.1;
    pub const PROMISING: f64 = 1e-3;

    /// Passes of short moves between two passes of long ones.
    pub struct Refinement {
        pub passes: usize,
        /// It ends after this many in a row without gain. One alone may only have looked too far.
        pub patience: usize,
        /// Steps along the gradient come first, if one costs less than so many trials for each coordinate.
        pub gradient_trials: f64,
    }
    pub const ROUGH: Refinement = Refinement { passes: 3, patience: 2, gradient_trials: 1.5 };
    pub const FINE: Refinement = Refinement { passes: 60, patience: 5, gradient_trials: 20.0 };
    /// A climb with a smaller tolerance than this is after the last digits, and refines finely.
    pub const FINE_TOLERANCE: f64 = 1e-8;
}

/// A descent along the gradient, within a climb.
pub(crate) mod quasi_newton {
    pub const MOST_STEPS: usize = 500;
    /// The steps from which the curvature is learnt.
    pub const MEMORY: usize = 10;
    /// It ends after so many steps in a row that each gain less than this share of the climb's tolerance.
    pub const IDLE_STEPS: usize = 3;
    pub const SHARE_OF_TOLERANCE: f64 = 0.3;
}

/// Climbs on smooth stand-ins for a loss with ridges. Their *softness* falls from 1.
pub(crate) mod sharpening {
    /// Each stand-in's softness over that of the one before.
    pub const SHRINKAGE: f64 = 0.5;
    /// Kicks and annealing work here, where the stand-in is like the loss but still leaves room to move. A given
    /// design starts here too, since a softer one would forget it.
    pub const ESCAPING_SOFTNESS: f64 = SHRINKAGE * SHRINKAGE;
    /// Of the work that is left, a stand-in may take this many even shares, so that the sharpest get their turn.
    /// The one with kicks or annealing may take the second share of it.
    pub const MOST_EVEN_SHARES: f64 = 2.0;
    pub const ESCAPING_SHARE: f64 = 0.7;
    /// The work of a plain climb before the stand-ins: enough for a whole one in a small problem.
    pub const PLAIN_WORK: f64 = 0.005 * super::SECOND;
}

/// The search under a budget. A *price* is the loss that a design pays for each budget's worth of its cost.
pub(crate) mod buying {
    /// How fast the price grows with the excess over the budget, in each stage of a climb. The first stages may also
    /// change the runs that are bought.
    pub const STIFFNESSES: [f64; 5] = [2.0, 8.0, 32.0, 32.0, 32.0];
    pub const BUYING_STAGES: usize = 2;
    /// A climb to the last digits repeats its last stage so many times more.
    pub const POLISHING_STAGES: usize = 4;
    /// The prices, in usual ones, that force a design into the budget, each tried if the one before has failed.
    pub const PENALTIES: [f64; 3] = [1e3, 1e6, 1e9];
    /// An excess up to this share is trimmed off all the settings at once.
    pub const TRIMMED_SHARE: f64 = 0.02;
    /// The most offers that are scored in one turn, and the random settings that are tried in place of a copy.
    pub const OFFERS: usize = 24;
    pub const RANDOM_OFFERS: usize = 4;
    /// With the budget spent, so many offers are each tried in the place of so many runs or groups.
    pub const EXCHANGES: usize = 5;
    /// The most runs or groups that a kick gives up, or adds.
    pub const KICKS: usize = 3;
    /// The share of the kicks that change only the settings.
    pub const SETTINGS_KICKS: f64 = 0.3;
    /// A random start gives up at most about so many runs one by one. Otherwise it keeps its first ones.
    pub const MOST_WITHDRAWN: usize = 48;
    /// The starts from which the cheapest design that can estimate the model is sought, and the work of each.
    pub const CHEAPEST_STARTS: usize = 6;
    pub const CHEAPEST_WORK: f64 = 0.3 * super::SECOND;
    /// About how many plain climbs one takes.
    pub const CLIMBS: f64 = 4.0;
}

/// The first rounds of the exchange search, which climb from many starts.
pub(crate) mod exploring {
    /// The most tasks in a round, and the most starts in a task.
    pub const TASKS: usize = 16;
    pub const STARTS_IN_TASK: usize = 16;
    /// One task in this many perturbs one of the best designs so far, and the rest make new starts.
    pub const TASKS_PER_KICKER: usize = 4;
    /// The best designs that are kept.
    pub const FINALISTS: usize = 8;
    /// A climb ends when a pass gains less than this share of the loss. Polishing finds the last digits.
    pub const TOLERANCE: f64 = 1e-5;
    /// The most work in a round, which bounds the wait for progress reports and checkpoints.
    pub const ROUND_WORK: f64 = super::SECOND;
    /// Round k gets k parts in this many of the default work of exploring, so three rounds use it all.
    pub const PARTS: f64 = 6.0;
    pub const FEWEST_CLIMBS_IN_ROUND: f64 = 4.0;
    /// Exploring ends when less than this share of its work is left.
    pub const LAST_SHARE: f64 = 0.02;
    /// When this many random starts have reached the best loss, further ones are unlikely to beat it.
    pub const CONVINCING_HITS: usize = 32;
    /// Along continuous axes, where starts are fewer, so many do if they are this share of all the starts.
    pub const PREVAILING_HITS: usize = 12;
    pub const PREVAILING_SHARE: f64 = 0.75;
    /// Where starts are costly, this many have to do, if all agree.
    pub const UNANIMOUS_HITS: usize = 4;
    /// The work of annealing, in climbs: the least that is any use, and what a task aims for.
    pub const LEAST_ANNEALING: f64 = 10.0;
    pub const ANNEALING: f64 = 40.0;
    /// The share of that which continuous factors anneal for, before they are kicked.
    pub const FINE_ANNEALING_SHARE: f64 = 0.15;
    /// Among groups, long chains of kicks do better than annealing. This is a task's aim, in climbs.
    pub const CHAIN: f64 = 300.0;
    /// The least default work there, for an exact loss and few settings. Such optima are many, and far apart.
    pub const GROUPED_WORK: f64 = 3.4 * super::SECOND;
    /// So many failed kicks that only the task's allowance ends them.
    pub const ENDLESS_PATIENCE: usize = 65_535;
}

/// The last rounds of the exchange search, which improve the best designs on more draws.
pub(crate) mod polishing {
    /// The shares of a round's work for improving the finalists, and for judging each before and after.
    pub const IMPROVING: f64 = 0.75;
    pub const JUDGING: f64 = 0.125;
    /// A guide's optima are hard to beat on few draws, so only this many try in the first round.
    pub const GUIDED_CLIMBERS: usize = 2;
    /// The share of the loss below which a gain ends a climb. Noisier losses stop sooner.
    pub const EXACT_TOLERANCE: f64 = 1e-12;
    pub const AVERAGED_TOLERANCE: f64 = 1e-7;
    pub const SIMULATED_TOLERANCE: f64 = 1e-4;
    /// An exact climb may take this share of the default work, or this many climbs if that is more.
    pub const EXACT_SHARE: f64 = 0.1;
    pub const EXACT_CLIMBS: f64 = 4.0;
    /// The trials for each coordinate that the work must buy, which sets the number of draws.
    pub const AVERAGED_TRIALS: f64 = 100.0;
    pub const SIMULATED_TRIALS: f64 = 20.0;
    pub const STOCHASTIC_APPROXIMATION_TRIALS: f64 = 24.0;
    /// The share of a Newton step that stochastic approximation first takes. Later rounds take less.
    pub const FIRST_GAIN: f64 = 0.8;
}

/// The rounds of stochastic gradient descent, which take the place of those where a simulated loss has a
/// gradient.
pub(crate) mod descents {
    use crate::scoring::estimates::Difference;

    /// The draws of a step, unless the work buys too few steps of so many.
    pub const DRAWS_IN_STEP: usize = 128;
    pub const FEWEST_DRAWS_IN_STEP: usize = 16;
    pub const FEWEST_STEPS: usize = 32;
    /// A design's work in the first round: so many steps, or this much if that is more. It grows by a factor
    /// each round.
    pub const FIRST_STEPS: f64 = 40.0;
    pub const LEAST_FIRST_WORK: f64 = 0.08 * super::SECOND;
    pub const GROWTH: f64 = 1.7;
    /// The step sizes of the first round and the wide one. Later ones shrink by a factor each.
    pub const FIRST_STEP_SIZE: f64 = 0.003;
    pub const WIDE_STEP_SIZE: f64 = 0.05;
    pub const STEP_SHRINKAGE: f64 = 0.6;
    /// The designs of the wide round, and of the first and the last ones.
    pub const WIDE_ROUND: usize = 8;
    pub const LAST_FINALISTS: usize = 2;
    /// The share of a Newton step that stochastic approximation takes where it stands in for a descent.
    pub const FALLBACK_GAIN: f64 = 0.3;
    /// The most work on the guide for a new start.
    pub const START_WORK: f64 = 0.5 * super::SECOND;
    /// The share of a design's work that goes to judging it before, and again after.
    pub const JUDGING: f64 = 0.15;
    /// The most that a round takes of the work left, unless it may be the last. With less than the second
    /// share of its own work left, it is not begun.
    pub const MOST_SHARE_LEFT: f64 = 0.5;
    pub const LEAST_SHARE_LEFT: f64 = 0.25;
    /// A smaller gain than this does not call for a wide round.
    pub const NEGLIGIBLE_GAIN: Difference = Difference { share: 0.01, nats: 0.002 };
    /// The rounds also go on while another design may be better than the best by this much.
    pub const UNDECIDED: Difference = Difference { share: 0.03, nats: 0.02 };
    /// A descent is undone unless it has lost less than this, by a standard error.
    pub const HARMLESS_LOSS: Difference = Difference { share: 0.001, nats: 0.003 };
    /// The search ends after so many rounds in a row without a gain, or with a time limit after the second
    /// number.
    pub const PATIENCE: usize = 1;
    pub const TIMED_PATIENCE: usize = 4;
    pub const MOST_ROUNDS: usize = 24;
    /// The climbs on the guide in the first round of exploring, which is the last if so many of them agree to
    /// this share.
    pub const FIRST_CLIMBS: usize = 8;
    pub const AGREEING_CLIMBS: usize = 3;
    pub const AGREEMENT: f64 = 1e-3;
    /// The most of the search's work that tidying adds.
    pub const TIDYING_SHARE: f64 = 0.1;
}

/// The races of moves of single runs, which come before the first descents.
pub(crate) mod relocation {
    /// The best so many `moves` are scored on this `multiple` of the first stage's draws.
    pub struct Stage {
        pub moves: usize,
        pub multiple: usize,
    }
    pub const STAGES: [Stage; 2] = [Stage { moves: 24, multiple: 1 }, Stage { moves: 5, multiple: 4 }];
    /// The winner is held against the design on this multiple.
    pub const DECIDING_MULTIPLE: usize = 16;
    pub const FEWEST_DRAWS: usize = 16;
    /// The work of one race, and the most for all of them, as multiples of the descent's.
    pub const WORK_OF_RACE: f64 = 0.7;
    pub const MOST_WORK: f64 = 10.0;
    /// The share of the moves that go to another run's settings, and the tries at finding each new move.
    pub const COPIED_SHARE: f64 = 0.7;
    pub const TRIES_FOR_EACH: usize = 4;
    /// A shorter move on the unit scale is left to the gradient. It would win a race by changing nothing.
    pub const SHORTEST_MOVE: f64 = 0.01;
    /// The share of the new starts of descents that scatter some of their replicates, and the most that they scatter.
    pub const SCATTERED_STARTS: f64 = 0.8;
    pub const MOST_SCATTERED_SHARE: f64 = 0.6;
}

/// Approximate coordinate exchange.
pub(crate) mod ace {
    /// The published lengths of the phases are 20 sweeps, and 100 steps: 20 rounds of 5.
    pub const ROUNDS_IN_PHASE: usize = 20;
    pub const STEPS_IN_ROUND: usize = 5;
    /// A phase ends early after this many rounds in a row that gain no more than their noise.
    pub const PATIENCE: usize = 2;
    /// The share of the work that progress reports credit to each phase.
    pub const PHASE_ONE_SHARE: f64 = 0.9;
    pub const PHASE_TWO_SHARE: f64 = 0.1;
    /// A test takes this multiple of a proposal's draws: the published 20, as a power of two.
    pub const TEST_MULTIPLE: usize = 16;
    /// An averaged loss proposes on its base draws divided by this, and tests on them multiplied by it.
    pub const AVERAGED_MULTIPLE: usize = 4;
    /// Values of a coordinate at which the loss is estimated.
    pub const TRAINING_VALUES: usize = 20;
    /// Intervals of the grid on which the emulator's lowest point is sought.
    pub const GRID_INTERVALS: usize = 400;
    /// The most work on the start of a loss with ridges.
    pub const SHARPENING_WORK: f64 = 0.25 * super::SECOND;
}

/// The last round, which makes the winner fit for a run sheet.
pub(crate) mod tidying {
    /// Its share of the default work, and the most that it gets.
    pub const SHARE: f64 = 0.02;
    pub const MOST_WORK: f64 = super::SECOND;
    /// Its work when the search was cut short, which no other search gives it.
    pub const HURRIED_WORK: f64 = 0.018 * super::SECOND;
    /// Its most draws, as a multiple of the base.
    pub const MOST_MULTIPLE: usize = 2;
    /// Where even the fewest draws are slow, a hurried search has time only to see that the loss is finite.
    pub const HURRIED_DRAWS: usize = 16;
    /// The digits kept for a simulated loss. Its noise would let coarser values pass that cost whole percents.
    pub const NOISY_DIGITS: i32 = 3;
    pub const MOST_DIGITS: i32 = 9;
}

/// Choosing the order of the runs, where it matters.
pub(crate) mod ordering {
    /// A swap deals the random numbers out anew, so it takes more draws to judge than other moves.
    pub const DRAWS: usize = 2 * super::draws::SIMULATED_BASE;
    /// To see whether it matters, a design is held against its sorted form and so many shuffled ones.
    pub const SHUFFLES: usize = 3;
    pub const WORK: f64 = 6.0 * super::SECOND;
}

/// The choice of a single run.
pub(crate) mod one_run {
    use std::ops::RangeInclusive;

    /// A list of allowed runs is tried whole up to this length. Otherwise so many are drawn.
    pub const MOST_LISTED: usize = 4096;
    pub const SAMPLED: usize = 256;
    /// One in so many goes on to the second stage, or at least so many. The finalists go on to the last.
    pub const THINNING: usize = 6;
    pub const FEWEST_KEPT: usize = 16;
    pub const FINALISTS: usize = 4;
    /// So many of them are at least this far apart on the unit scale.
    pub const HILLS: usize = 3;
    pub const APART: f64 = 0.2;
    /// The steps on the unit scale with which the finalists begin to climb, and the winner does; and the shortest.
    pub const FIRST_STEP: f64 = 0.06;
    pub const LAST_STEP: f64 = 0.015;
    pub const SHORTEST_STEP: f64 = 1e-6;
    pub const MOST_STEPS: usize = 200;
    /// Gains that differ by less than this share are alike.
    pub const LEVEL: f64 = 1e-4;
    /// Of a factor's range, to which the winner may be rounded.
    pub const DIGITS: RangeInclusive<i32> = 3..=7;
}
