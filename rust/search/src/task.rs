//! Units of work. A task is plain data, and gives the same outcome on any thread or machine.
//!
//! Tasks and outcomes are serialised only to reach the workers of an executor. Checkpoints have types of
//! their own. Work is in nanoseconds as the objectives estimate them, counted from the task's start.

use altdesign_design::Design;
use serde::{Deserialize, Serialize};
use std::ops::Range;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Task {
    /// The seed of the task's random starts and moves.
    pub(crate) seed: u64,
    /// The design to begin with, in place of a random one.
    pub(crate) from: Option<Design>,
    /// The loss that steers the work.
    pub(crate) steering: Sample,
    /// How the outcome is scored, unless the steering loss is exact.
    pub(crate) judges: Option<Judges>,
    pub(crate) job: Job,
}

/// A set of common random numbers, on which the loss is a deterministic function of the design.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Sample {
    pub seed: u64,
    /// `None` asks for the landscape's guide.
    pub draws: Option<usize>,
}

/// The samples on which a task's design is scored. Its own sample would flatter it.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Judges {
    /// Draws that the round's designs were not fitted to, on which they are compared.
    pub deciding: Sample,
    /// The same draws in every round, so that the losses shown to the user can be compared.
    pub showing: Sample,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum Job {
    /// Scores the design, and leaves it as it is.
    Score,
    Climb(Climbs),
    /// Steps whose gain falls from `gain`, until the work reaches `allowance`.
    StochasticApproximation {
        gain: f64,
        allowance: f64,
    },
    /// So many steps down the gradient, each on fresh draws, the first of about `step_size` on the unit
    /// scale. Single runs first try other places, with the work `relocating`.
    StochasticGradient {
        step_size: f64,
        steps: usize,
        relocating: Option<f64>,
    },
    /// Phase I of approximate coordinate exchange.
    Sweep,
    /// Its phase II.
    Consolidate {
        steps: usize,
    },
    Tidy(Tidiness),
}

/// Local searches by exchange, of which the best is kept.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Climbs {
    /// Each start is a function of the task's seed and its number here.
    pub starts: Range<usize>,
    pub escape: Escape,
    /// A pass that gains less than this share of the loss has gained nothing.
    pub tolerance: f64,
    /// Work after which no kick or start begins.
    pub allowance: f64,
    /// Work at which even a climb under way ends.
    pub limit: f64,
}

impl Climbs {
    /// One climb, which ends at the first local optimum.
    pub fn single(tolerance: f64, limit: f64) -> Self {
        Self { starts: 0..1, escape: Escape::None, tolerance, allowance: 0.0, limit }
    }
}

/// How a climb gets beyond its first local optimum.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) enum Escape {
    None,
    /// Random moves and another climb, until `patience` such kicks in a row have failed.
    Kicks {
        patience: usize,
    },
    /// Simulated annealing for the whole allowance.
    Annealing,
}

/// How far a design may be changed to make it fit for a run sheet.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Tidiness {
    /// The share of the loss that merging runs and choosing round values may cost.
    pub slack: f64,
    /// Whether the design comes from stochastic gradient descent.
    pub follows_descents: bool,
    /// Digits of each factor's range to keep, unless more are needed.
    pub digits: i32,
    /// The share of the loss that rounding may cost before more digits are kept.
    pub rounding_slack: f64,
    /// Work after which the design is only rounded.
    pub allowance: f64,
}

impl Tidiness {
    /// Whether the search was cut short.
    pub fn is_hurried(self) -> bool {
        self.allowance == crate::effort::tidying::HURRIED_WORK
    }
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Outcome {
    /// `None` if the task was stopped before it had one.
    pub(crate) design: Option<Design>,
    /// `None` if the task was stopped before the design was judged.
    pub(crate) loss: Option<f64>,
    /// The loss to show to the user, if it is another.
    pub(crate) shown_loss: Option<f64>,
    /// The independent estimates behind the loss, if it was judged. They pair up with those of the round's
    /// other tasks.
    #[serde(default)]
    pub(crate) replicates: Vec<f64>,
    /// Random starts made.
    pub(crate) starts: usize,
    /// How many of them reached this loss.
    pub(crate) hits: usize,
    /// Whether a design that it was given gained more than its noise, and whether the noise leaves room for a
    /// gain that matters.
    pub(crate) gained: bool,
    pub(crate) may_have_gained: bool,
    /// What a difference from the judged loss is a share of. A logarithmic one has none.
    pub(crate) size: Option<f64>,
    /// Whether tidying found that the loss depends on the order of the runs.
    #[serde(default)]
    pub(crate) order_matters: bool,
    pub(crate) work: f64,
    /// Designs scored.
    pub(crate) evaluations: u64,
    /// Whether the task ran to its end.
    pub complete: bool,
}
