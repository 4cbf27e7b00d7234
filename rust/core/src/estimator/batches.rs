//! What the methods that score a design in each lane share: the split of a batch among threads, and its way
//! into lanes.

use altdesign_base::simd::LANES;
use altdesign_base::{Context, Result, Rows};
use altdesign_design::Design;
use rayon::prelude::*;

/// The nanoseconds of work that a thread takes at a time.
const CHUNK_COST: f64 = 5e5;
/// With more runs than this, a vector of dense matrices over them is far beyond the cache.
pub const MOST_CORRELATED_RUNS: usize = 160;

/// Some designs of one size, one after another.
#[derive(Clone, Copy)]
pub struct Designs<'a> {
    pub values: &'a [f64],
    pub runs: usize,
    pub columns: usize,
}

impl<'a> Designs<'a> {
    pub fn one(design: &'a Design) -> Self {
        Self { values: design.values(), runs: design.runs(), columns: design.columns() }
    }

    /// The numbers in one design.
    pub fn length(self) -> usize {
        self.runs * self.columns
    }

    pub fn count(self) -> usize {
        self.values.len() / self.length()
    }

    #[inline(always)]
    pub fn get(self, index: usize) -> &'a [f64] {
        &self.values[index * self.length()..][..self.length()]
    }

    /// So many at a time.
    pub fn chunks(self, count: usize) -> impl Iterator<Item = Self> {
        self.values.chunks(count * self.length()).map(move |values| Self { values, ..self })
    }

    /// From the `first` on, one for each lane. Spare lanes repeat the last design.
    #[inline(always)]
    pub fn in_lanes(self, first: usize) -> [&'a [f64]; LANES] {
        let last = self.count() - 1;
        std::array::from_fn(|lane| self.get((first + lane).min(last)))
    }

    /// Their values, which `score` writes for a chunk at a time. A chunk is a multiple of `group` designs,
    /// which take `group_cost` nanoseconds.
    pub fn score(
        self,
        group: usize,
        group_cost: f64,
        context: &Context,
        score: impl Fn(Self, &mut [f64]) -> Result<()> + Sync,
    ) -> Result<Vec<f64>> {
        let mut values = vec![0.0; self.count()];
        let chunk = group * (CHUNK_COST / group_cost).ceil() as usize;
        let score_chunk = |(designs, values): (&'a [f64], &mut [f64])| {
            context.check()?;
            score(Self { values: designs, ..self }, values)
        };
        // An instant job is on the caller's own thread, where rayon would start its global pool.
        if values.len() <= chunk || rayon::current_thread_index().is_none() {
            score_chunk((self.values, &mut values))?;
        } else {
            let chunks = self.values.par_chunks(chunk * self.length()).zip(values.par_chunks_mut(chunk));
            // The first fault in order, whichever thread meets one first.
            chunks.map(score_chunk).find_first(Result::is_err).transpose()?;
        }
        Ok(values)
    }
}

/// Gives `out` a row for each of the `columns` of some designs, with a vector for each run and a lane for
/// each design.
#[inline(always)]
pub fn settings_in_lanes(designs: [&[f64]; LANES], columns: usize, out: &mut Rows) {
    let runs = designs[0].len() / columns;
    out.reshape(columns, runs * LANES);
    for column in 0..columns {
        let row = out.lanes_mut(column);
        for (lane, design) in designs.into_iter().enumerate() {
            for (lanes, run) in row.iter_mut().zip(design.chunks_exact(columns)) {
                lanes[lane] = run[column];
            }
        }
    }
}
