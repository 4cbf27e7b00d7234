//! Common random numbers: outer draws in independent replicates, made and averaged in fixed chunks.

use crate::posterior::Health;
use altdesign_base::random::Stream;
use altdesign_base::{Context, Result, Rows};
use rayon::prelude::*;
use std::sync::{Arc, OnceLock};

/// Each replicate is its own scrambling of the Sobol sequence, so their spread gives a standard error.
pub const REPLICATES: usize = 16;
const LARGEST_CHUNK: usize = 256;
/// The draws from which the weight of a loss's tail is judged.
const TAIL: usize = 64;

/// How many draws to make, and from what.
#[derive(Clone, Copy)]
pub struct Request {
    pub seed: u64,
    pub draws: usize,
    /// The number of runs of the designs to be scored.
    pub runs: usize,
    /// Whether several designs will be scored, so that the draws are worth keeping.
    pub reused: bool,
    pub origin: Origin,
}

/// Who chose the number of draws.
#[derive(Clone, Copy, PartialEq)]
pub enum Origin {
    User,
    /// The method, which may take fewer if a design turns out to be costly.
    Default,
    Search,
    /// The end of a search that has no time left, and relies on the search's checks.
    Haste,
}

/// Consecutive draws of one stratum, such as one member of the designer.
pub struct Chunk {
    pub stratum: usize,
    /// A stream for each draw.
    pub streams: Vec<Stream>,
    first: usize,
    scramblings: [Stream; REPLICATES],
    replicates: usize,
}

impl Chunk {
    pub fn sobol(&self, dimension: usize, draw: usize) -> f64 {
        let index = self.first + draw;
        self.scramblings[index % self.replicates].sobol(index / self.replicates, dimension)
    }

    pub fn plain(&self, dimension: usize, draw: usize) -> f64 {
        self.streams[draw].uniform(usize::MAX / 2 + dimension)
    }
}

/// A chunk's place, and the weight of each of its draws within a replicate.
struct Slot<T> {
    stratum: usize,
    draws: std::ops::Range<usize>,
    weight: f64,
    kept: OnceLock<Arc<T>>,
}

/// The chunks of a request, each made into a `T` when it is needed.
pub struct Draws<T> {
    stream: Stream,
    slots: Vec<Slot<T>>,
    replicates: usize,
    keep: bool,
    origin: Origin,
}

/// For each draw of a chunk: the loss, and further quantities to be averaged, a row each.
#[derive(Default)]
pub struct Losses {
    pub values: Vec<f64>,
    pub parts: Rows,
    pub health: Health,
}

#[derive(Default)]
pub struct Average {
    pub replicates: Vec<f64>,
    pub parts: Vec<f64>,
    pub health: Health,
    pub draws: usize,
    /// The most that single draws add to the mean, largest first. A search has no use for them.
    pub largest_terms: Vec<f64>,
}

impl<T: Send + Sync> Draws<T> {
    /// The strata have the probabilities in `shares`, and draws in proportion. With nothing `random`, each
    /// has a single draw.
    pub fn new(request: Request, shares: &[f64], random: bool) -> Self {
        Self::allotted(request, shares, shares, random)
    }

    /// The strata have the parts of the draws in `allotment`, which changes the noise but not the mean.
    pub fn allotted(request: Request, shares: &[f64], allotment: &[f64], random: bool) -> Self {
        let replicates = if random { REPLICATES } else { 1 };
        // Few draws are costly ones, and worth sharing between threads.
        let least = if request.draws <= 64 { REPLICATES } else { 64 };
        let length = (request.draws / 8).next_multiple_of(REPLICATES).clamp(least, LARGEST_CHUNK);
        let mut slots = Vec::new();
        for (stratum, &share) in shares.iter().enumerate().filter(|stratum| *stratum.1 > 0.0) {
            let fair = request.draws as f64 * allotment[stratum] / replicates as f64;
            let each = if random { fair.ceil() as usize } else { 1 };
            slots.extend((0..each * replicates).step_by(length).map(|first| Slot {
                stratum,
                draws: first..(first + length).min(each * replicates),
                weight: share / each as f64,
                kept: OnceLock::new(),
            }));
        }
        let keep = request.reused && request.draws * request.runs <= 1 << 22;
        Self {
            stream: Stream::new(request.seed).named("outer"),
            slots,
            replicates,
            keep,
            origin: request.origin,
        }
    }

    pub fn count(&self) -> usize {
        self.slots.iter().map(|slot| slot.draws.len()).sum()
    }

    /// Each chunk's `T`, and what each of its draws weighs in the mean.
    pub fn map<U: Send>(
        &self,
        make: impl Fn(&Chunk) -> Result<T> + Sync,
        use_it: impl Fn(&Arc<T>, f64) -> Result<U> + Sync,
    ) -> Result<Vec<U>> {
        let one = |slot: &Slot<T>| {
            let weight = slot.weight / self.replicates as f64;
            if let Some(kept) = slot.kept.get() {
                return use_it(kept, weight);
            }
            let stream = self.stream.child(slot.stratum);
            let (own, scrambling) = (stream.named("draws"), stream.named("scramblings"));
            let made = Arc::new(make(&Chunk {
                stratum: slot.stratum,
                streams: slot.draws.clone().map(|draw| own.child(draw)).collect(),
                first: slot.draws.start,
                scramblings: std::array::from_fn(|replicate| scrambling.child(replicate)),
                replicates: self.replicates,
            })?);
            use_it(if self.keep { slot.kept.get_or_init(|| made) } else { &made }, weight)
        };
        // In waves, so that the error reported is the first whatever the threads, and comes early.
        let mut results = Vec::with_capacity(self.slots.len());
        for wave in self.slots.chunks(1024) {
            for result in wave.par_iter().with_max_len(1).map(one).collect::<Vec<_>>() {
                results.push(result?);
            }
        }
        Ok(results)
    }

    pub fn average(
        &self,
        context: &Context,
        make: impl Fn(&Chunk) -> Result<T> + Sync,
        score: impl Fn(&T) -> Result<Losses> + Sync,
    ) -> Result<Average> {
        let checked = |chunk: &Chunk| context.check().and_then(|()| make(chunk));
        let sums = self.map(checked, |made, weight| {
            context.check()?;
            let Losses { values, parts, health } = score(made)?;
            let mut replicates = vec![0.0; self.replicates];
            for (draw, value) in values.iter().enumerate() {
                replicates[draw % self.replicates] += value * weight * self.replicates as f64;
            }
            let parts = (0..parts.rows()).map(|row| weight * parts.row(row).iter().sum::<f64>()).collect();
            let terms =
                values.iter().take_while(|_| self.origin != Origin::Search).map(|value| weight * value);
            Ok(Average {
                replicates,
                parts,
                health,
                draws: values.len(),
                largest_terms: largest(terms.collect()),
            })
        })?;
        let mut total = Average { replicates: vec![0.0; self.replicates], ..Average::default() };
        for sum in sums {
            total.parts.resize(sum.parts.len(), 0.0);
            total.replicates.iter_mut().zip(&sum.replicates).for_each(|(total, sum)| *total += sum);
            total.parts.iter_mut().zip(&sum.parts).for_each(|(total, sum)| *total += sum);
            total.health.absorb(&sum.health);
            total.draws += sum.draws;
            total.largest_terms.extend(sum.largest_terms);
        }
        total.largest_terms = largest(total.largest_terms);
        total.largest_terms.sort_by(|a, b| b.total_cmp(a));
        Ok(total)
    }
}

fn largest(mut terms: Vec<f64>) -> Vec<f64> {
    if terms.len() > TAIL {
        terms.select_nth_unstable_by(TAIL, |a, b| b.total_cmp(a));
        terms.truncate(TAIL);
    }
    terms
}
