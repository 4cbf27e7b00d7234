//! Counts the degrees of freedom for pure error: runs minus the rank of treatments and blocks.

use altdesign_base::Rows;
use altdesign_base::simd::prelude::*;
use altdesign_design::Region;
use std::collections::HashMap;

/// Up to so many treatments are quicker to scan than to look up.
const MOST_SCANNED: usize = 128;
/// The most runs of [`count_replicates`].
pub const MOST_PAIRED_RUNS: usize = 32;

/// A copy of a treatment gives a degree of freedom if its block can already be compared with the block
/// of the first copy. Otherwise it is used up in linking the two.
pub struct PureError {
    /// Those that make a treatment, and the block's.
    columns: Vec<usize>,
    block_column: Option<usize>,
    /// For each treatment: a hash of its settings, the settings, and the block of its first copy.
    hashes: Vec<u64>,
    settings: Vec<f64>,
    homes: Vec<usize>,
    /// The treatments beyond those that are scanned, by their hashes.
    index: HashMap<u64, Vec<usize>>,
    /// Linked blocks are in the same group. A block beyond the end is a group of its own.
    groups: Vec<usize>,
    degrees: usize,
}

impl PureError {
    pub fn new(region: &Region) -> Self {
        Self {
            columns: region.treatment_columns(),
            block_column: region.block_column(),
            hashes: vec![],
            settings: vec![],
            homes: vec![],
            index: HashMap::new(),
            groups: vec![],
            degrees: 0,
        }
    }

    pub fn degrees(&self) -> usize {
        self.degrees
    }

    pub fn clear(&mut self) {
        self.hashes.clear();
        self.settings.clear();
        self.homes.clear();
        self.index.clear();
        self.groups.clear();
        self.degrees = 0;
    }

    pub fn add(&mut self, run: &[f64]) {
        let block = self.block(run);
        let hash = self.hash(run);
        let Some(home) = self.home(run, hash) else {
            match self.homes.len() {
                ..MOST_SCANNED => self.hashes.push(hash),
                treatment => self.index.entry(hash).or_default().push(treatment),
            }
            self.settings.extend(self.columns.iter().map(|&column| run[column]));
            self.homes.push(block);
            return;
        };
        let kept = self.group(home);
        let merged = self.group(block);
        if kept == merged {
            self.degrees += 1;
        } else {
            self.groups.extend(self.groups.len()..=merged);
            self.groups.iter_mut().filter(|group| **group == merged).for_each(|group| *group = kept);
        }
    }

    /// Whether adding the run would add a degree of freedom.
    pub fn is_replicate(&self, run: &[f64]) -> bool {
        self.home(run, self.hash(run)).is_some_and(|home| self.group(home) == self.group(self.block(run)))
    }

    /// The block of the first copy of a run's treatment, if there is one.
    fn home(&self, run: &[f64], hash: u64) -> Option<usize> {
        let is_same = |index: usize| {
            let settings = &self.settings[index * self.columns.len()..];
            self.columns.iter().zip(settings).all(|(&column, &setting)| run[column] == setting)
        };
        let found =
            self.hashes.iter().enumerate().position(|(index, &other)| other == hash && is_same(index));
        let looked_up = || self.index.get(&hash)?.iter().copied().find(|&index| is_same(index));
        found.or_else(looked_up).map(|treatment| self.homes[treatment])
    }

    fn hash(&self, run: &[f64]) -> u64 {
        // Any odd multiplier with mixed bits serves, since equal hashes are checked.
        const MULTIPLIER: u64 = 0x9E37_79B9;
        const ROTATION: u32 = 23;
        // Adding 0 turns −0 into 0.
        let mix = |hash: u64, value: &f64| {
            (hash ^ (value + 0.0).to_bits()).rotate_left(ROTATION).wrapping_mul(MULTIPLIER)
        };
        self.columns.iter().map(|&column| &run[column]).fold(0, mix)
    }

    fn block(&self, run: &[f64]) -> usize {
        self.block_column.map_or(0, |column| usize::from(run[column] as u16))
    }

    fn group(&self, block: usize) -> usize {
        self.groups.get(block).copied().unwrap_or(block)
    }
}

/// The same count for a design without blocks in each lane: the runs that repeat an earlier one. It compares
/// every pair, so it is for small designs. `settings` has a row for each factor, with a vector for each run.
#[simd]
pub fn count_replicates<S: Simd>(s: S, settings: &Rows) -> Lanes {
    let zero = splat(s, 0.0);
    let mut count = zero;
    let mut distances = [zero; MOST_PAIRED_RUNS];
    for run in 1..settings.vectors() {
        distances[..run].fill(zero);
        for factor in 0..settings.rows() {
            let row = settings.lanes(factor);
            let own = load(s, &row[run]);
            for (distance, earlier) in distances[..run].iter_mut().zip(row) {
                *distance += (own - load(s, earlier)).abs();
            }
        }
        let mut nearest = distances[0];
        for &distance in &distances[1..run] {
            nearest = nearest.min(distance);
        }
        count += nearest.simd_eq(0.0).select(splat(s, 1.0), zero);
    }
    count.into()
}
