//! A design that is still in the running.

use crate::task::Outcome;
use altdesign_design::Design;
use std::cmp::Ordering;

#[derive(Clone, Debug)]
pub(crate) struct Finalist {
    pub design: Design,
    /// On the draws that decided its last round. `None` until it has been judged.
    pub loss: Option<f64>,
    /// On the draws that every round shows to the user.
    pub shown_loss: Option<f64>,
}

impl Finalist {
    /// `None` if the task was stopped before it had a design.
    pub fn from_outcome(outcome: Outcome) -> Option<Self> {
        Some(Self {
            design: outcome.design?,
            loss: outcome.loss,
            shown_loss: outcome.shown_loss.or(outcome.loss),
        })
    }

    pub fn unjudged(design: Design) -> Self {
        Self { design, loss: None, shown_loss: None }
    }

    /// The loss to sort by. A design not yet judged comes last but for those with an infinite loss.
    pub fn rank(&self) -> f64 {
        self.loss.unwrap_or(f64::MAX)
    }

    /// For designs of one round.
    pub fn by_loss(&self, other: &Self) -> Ordering {
        self.rank().total_cmp(&other.rank())
    }

    /// For designs of different rounds, which were decided on different draws.
    pub fn by_shown_loss(&self, other: &Self) -> Ordering {
        self.shown_loss.unwrap_or(f64::MAX).total_cmp(&other.shown_loss.unwrap_or(f64::MAX))
    }
}
