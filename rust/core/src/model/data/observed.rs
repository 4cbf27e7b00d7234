//! Data sets, beside a batch of draws.

use altdesign_base::Rows;
use altdesign_base::simd::prelude::*;

#[derive(Clone, Copy)]
pub enum Observed<'a> {
    /// A data set for each draw.
    Paired(&'a Rows),
    /// For each vector of draws, `sets` has the column of its data set.
    Shared { data: &'a Rows, sets: &'a [usize] },
}

impl Observed<'_> {
    #[inline(always)]
    pub(super) fn load<S: Simd>(self, s: S, observation: usize, vector: usize) -> Vector<S> {
        match self {
            Self::Paired(data) => data.load(s, observation, vector),
            Self::Shared { data, sets } => splat(s, data[(observation, sets[vector])]),
        }
    }

    /// Some `observations`, with a column for each of so many draws.
    pub(super) fn gather(self, observations: &[usize], draws: usize) -> Rows {
        Rows::from_fn(observations.len(), draws, |place, draw| match self {
            Self::Paired(data) => data[(observations[place], draw)],
            Self::Shared { data, sets } => data[(observations[place], sets[draw / LANES])],
        })
    }
}
