//! The `search` entry of a checkpoint, in format version 2. Version 1 has no stochastic gradient descent.
//!
//! **Users' files hold these names and shapes, so they must not change.** A new field needs
//! `#[serde(default)]`, with a default that gives the old behaviour. Any other change needs a new format
//! version, and a migration from this one.
//!
//! Each struct is a JSON object, and a missing value is `null`. An enum is the name of its variant, or an
//! object with that name as its only key. *Work* is in estimated nanoseconds of one core.

use serde::{Deserialize, Serialize};

/// A search between two rounds.
#[derive(Serialize, Deserialize)]
pub struct Search {
    pub(super) seed: u64,
    pub(super) budget: Budget,
    /// Missing once the winner is chosen.
    pub(super) schedule: Option<Schedule>,
    /// Rounds completed.
    pub(super) round: usize,
    /// The next round: one task to tidy the winner once it is chosen, and none when the search is over.
    pub(super) tasks: Vec<Task>,
    pub(super) best: Option<Finalist>,
    /// Designs scored so far.
    pub(super) evaluations: u64,
    /// Whether the time limit has reduced the work planned.
    pub(super) hurried: bool,
    /// How many searches before this one were misled by their estimates. Missing for none, and −1 if there was no
    /// time to try the estimator out.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) rigour: Option<i32>,
    /// Whether the winner's loss depends on the order of its runs. Missing if not.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub(super) order_matters: bool,
}

/// The plan that the search began with. It is stored, and not made again, so that a later version's cost
/// figures do not change a search that is under way. Only `step_cost` goes, if climbs take over from descents.
#[derive(Serialize, Deserialize)]
pub(super) struct Budget {
    pub kind: LossKind,
    /// Draws that rank designs fairly well.
    pub draws: usize,
    /// The work of scoring a whole design on them, and of trying one changed run.
    pub cost: f64,
    pub trial_cost: f64,
    /// The work of a step of stochastic gradient descent. Missing if the search takes none.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub step_cost: Option<f64>,
    /// The runs to choose times the axes of each.
    pub coordinates: usize,
    /// The runs to choose.
    pub runs: usize,
    /// Whether any axis has too many settings to try them all.
    pub has_fine_axes: bool,
    /// The draws to explore on. Missing where the search explores on an approximation to the loss.
    pub exploring_draws: Option<usize>,
    /// The work of one local search, of a whole search with default settings, and of this search.
    pub climb: f64,
    pub usual: f64,
    pub planned: f64,
    /// Seconds.
    pub time_limit: Option<f64>,
    /// The work done so far, and the time that it took.
    pub spent: f64,
    pub seconds: f64,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum LossKind {
    /// Without draws.
    Exact,
    /// Averaged over draws from the prior.
    Averaged,
    /// From simulated data, with an approximation to explore on.
    Guided,
    /// From simulated data alone.
    Simulated,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Schedule {
    Exchange(Exchange),
    Ace(Ace),
}

/// How far the exchange search has got.
#[derive(Serialize, Deserialize)]
pub(super) struct Exchange {
    /// The number of starts, if the user chose it.
    pub starts: Option<usize>,
    /// The user's design, if it is still to be tried.
    pub start: Option<Design>,
    /// Starts made, and how many of them reached the best loss.
    pub started: usize,
    pub hits: usize,
    /// Whether exploring has used up its work.
    pub exhausted: bool,
    /// Best first.
    pub finalists: Vec<Finalist>,
    /// Rounds of polishing handed out, and the work that had been spent before them.
    pub polished: usize,
    pub explored: f64,
    /// How many of the latest rounds of descents gained nothing. Missing for none.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub idle: Option<usize>,
}

/// How far approximate coordinate exchange has got.
#[derive(Serialize, Deserialize)]
pub(super) struct Ace {
    /// One for each start. The next round has a task for each that is not done, in this order.
    pub chains: Vec<Chain>,
    /// Whether all are done, and the next round has a task to score each.
    pub raced: bool,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Chain {
    pub current: Option<Finalist>,
    pub phase: Phase,
    /// Rounds taken in this phase, and how many of the latest gained nothing.
    pub rounds: usize,
    pub idle: usize,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Phase {
    /// Phase I.
    Sweeping,
    /// Phase II.
    Consolidating,
    Done,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Finalist {
    pub design: Design,
    /// On the draws that decided its last round.
    pub loss: Option<f64>,
    /// On the draws that every round shows to the user.
    pub shown: Option<f64>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Design {
    /// The factors, and one more for the block's index if there are blocks.
    pub columns: usize,
    /// One run after another, existing runs first, in natural units. A text level is its index.
    pub values: Vec<f64>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Task {
    pub seed: u64,
    /// The design to begin with, in place of a random one.
    pub from: Option<Design>,
    /// The draws that the job works on.
    pub steering: Sample,
    /// The draws that score its design. Missing for an exact loss, and for tidying.
    pub judges: Option<Judges>,
    pub job: Job,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Sample {
    pub seed: u64,
    /// Missing for the approximation to the loss.
    pub draws: Option<usize>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Judges {
    /// To compare the designs of this round.
    pub deciding: Sample,
    /// For the loss that the user sees.
    pub showing: Sample,
}

/// An `allowance` is the work after which the job begins nothing new.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Job {
    Score,
    /// Local searches by exchange. Each ends at a gain below the share `tolerance`, or at the work `limit`.
    Climb {
        starts: Starts,
        escape: Escape,
        tolerance: f64,
        allowance: f64,
        limit: f64,
    },
    #[serde(rename = "drift")]
    StochasticApproximation {
        gain: f64,
        allowance: f64,
    },
    /// Steps down the gradient, each on fresh draws.
    StochasticGradient {
        step_size: f64,
        steps: usize,
        /// The work with which single runs first try other places.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        relocating: Option<f64>,
    },
    /// Phase I of approximate coordinate exchange.
    Sweep,
    /// Its phase II.
    Consolidate {
        steps: usize,
    },
    /// Merges runs for at most the share `slack` of the loss, and rounds to `digits` digits, or to more
    /// if that costs over the share `rounding`.
    Tidy {
        slack: f64,
        digits: i32,
        rounding: f64,
        allowance: f64,
        /// Missing unless the design comes from stochastic gradient descent.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        descended: Option<bool>,
    },
}

/// The numbers of a task's starts, from `start` up to but not including `end`.
#[derive(Serialize, Deserialize)]
pub(super) struct Starts {
    pub start: usize,
    pub end: usize,
}

/// How a local search gets beyond its first optimum.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Escape {
    None,
    /// Random perturbations, until this many in a row have failed.
    Kicks(usize),
    Annealing,
}
