//! A symmetric matrix over the runs of a design, which is 0 between runs of different units.

use altdesign_base::linalg::{packed, triangle};
use std::ops::Range;

/// Either every run is in one unit, or there are no units and the matrix is 0.
#[derive(Clone, Default)]
pub struct BlockDiagonal {
    units: Vec<Unit>,
    /// For each run.
    positions: Vec<Position>,
    /// Each unit's packed triangle in turn.
    entries: Vec<f64>,
}

/// Runs that may be correlated with each other, and are independent of all the rest.
#[derive(Clone)]
pub struct Unit {
    /// In increasing order.
    pub runs: Vec<usize>,
    /// Where its packed triangle lies among the entries.
    pub entries: Range<usize>,
}

#[derive(Clone, Copy, Default)]
struct Position {
    unit: usize,
    place: usize,
}

impl BlockDiagonal {
    /// `groups` holds the runs of each unit. `entry(unit's runs, run, other)` is asked for each pair within one.
    pub fn new(groups: Vec<Vec<usize>>, entry: impl Fn(&[usize], usize, usize) -> f64) -> Self {
        let mut positions = vec![Position::default(); groups.iter().map(Vec::len).sum()];
        let mut entries = Vec::with_capacity(groups.iter().map(|runs| triangle(runs.len())).sum());
        let mut units = Vec::with_capacity(groups.len());
        for runs in groups {
            let first = entries.len();
            for (place, &run) in runs.iter().enumerate() {
                positions[run] = Position { unit: units.len(), place };
                entries.extend(runs[..=place].iter().map(|&other| entry(&runs, run, other)));
            }
            units.push(Unit { runs, entries: first..entries.len() });
        }
        Self { units, positions, entries }
    }

    /// Whether there are no units.
    pub fn is_zero(&self) -> bool {
        self.units.is_empty()
    }

    pub fn units(&self) -> &[Unit] {
        &self.units
    }

    pub fn entries(&self) -> &[f64] {
        &self.entries
    }

    pub fn entries_mut(&mut self) -> &mut [f64] {
        &mut self.entries
    }

    #[inline]
    pub fn get(&self, run: usize, other: usize) -> f64 {
        self.index(run, other).map_or(0.0, |index| self.entries[index])
    }

    /// Changes the entry of two runs, if they are in one unit.
    pub fn set(&mut self, run: usize, other: usize, value: f64) {
        if let Some(index) = self.index(run, other) {
            self.entries[index] = value;
        }
    }

    /// The runs before this one in its unit, each with its entry.
    #[inline]
    pub fn earlier(&self, run: usize) -> impl Iterator<Item = (usize, f64)> {
        let Position { unit, place } = self.positions[run];
        let unit = &self.units[unit];
        let row = &self.entries[unit.entries.start + triangle(place)..];
        unit.runs[..place].iter().copied().zip(row.iter().copied())
    }

    #[inline]
    fn index(&self, run: usize, other: usize) -> Option<usize> {
        let own = self.positions.get(run)?;
        let other = self.positions[other];
        (own.unit == other.unit).then(|| self.units[own.unit].entries.start + packed(own.place, other.place))
    }
}
