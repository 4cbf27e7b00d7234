//! What a schedule is told when it plans a round, and the seeds and judges that follow from it.

use super::budget::Budget;
use crate::task::{Judges, Sample};
use altdesign_base::random::Stream;

pub(crate) struct Round<'a> {
    /// The same in every round.
    pub stream: Stream,
    /// From 0.
    pub number: usize,
    pub budget: &'a Budget,
}

impl Round<'_> {
    /// A seed that no other round, purpose or index has.
    pub(super) fn seed(&self, purpose: &str, index: usize) -> u64 {
        self.stream.named(purpose).child(self.number).bits(index)
    }

    /// Judges who decide on the draws that every round shows, so that rounds can be compared. An exact
    /// loss needs none.
    pub(super) fn standing_judges(&self) -> Option<Judges> {
        let seed = self.stream.named("showing").bits(0);
        let showing = Sample { seed, draws: Some(self.budget.ranking_draws()) };
        (!self.budget.is_exact()).then_some(Judges { deciding: showing, showing })
    }

    /// Judges who decide on `draws` draws that no other round has.
    pub(super) fn fresh_judges(&self, draws: usize) -> Option<Judges> {
        let deciding = Sample { seed: self.seed("deciding", 0), draws: Some(draws) };
        self.standing_judges().map(|judges| Judges { deciding, ..judges })
    }
}
