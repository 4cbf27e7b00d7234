//! A list of allowed runs, ordered as a k-d tree (Bentley, 1975) so that a near one is found quickly.
//!
//! The tree has no nodes of its own. A branch is a range of rows. Its middle row holds the median of one
//! factor, the rows before it are no greater in that factor, and the rows after it are no less.

use crate::design::Design;
use crate::effort::LEAVES_READ;
use crate::factor::Factor;
use std::ops::Range;

/// A branch with no more rows than this is not split, and is read whole.
const LEAF_ROWS: usize = 8;
/// The rows of a branch whose spread chooses the factor to split on.
const PROBED_ROWS: usize = 24;
/// The squared distance, on the unit scale, within which a run is the same as a listed one.
const SAME_RUN: f64 = 1e-18;

#[derive(Clone, Debug)]
pub struct Catalogue {
    /// The factors' settings, without a block.
    runs: Design,
    /// The same rows on the unit scale.
    units: Design,
    /// At the middle row of each branch, the factor that splits it.
    splits: Vec<u16>,
}

/// A search for the listed run nearest to a point.
struct Query {
    /// On the unit scale.
    point: Vec<f64>,
    nearest: Option<usize>,
    /// That of `nearest`, or at first the greatest that is of interest.
    squared_distance: f64,
    leaves_left: usize,
}

impl Query {
    fn new(factors: &[Factor], run: &[f64], squared_distance: f64, leaves_left: usize) -> Self {
        Self { point: on_unit_scale(factors, run).collect(), nearest: None, squared_distance, leaves_left }
    }
}

impl Catalogue {
    pub(crate) fn new(factors: &[Factor], runs: &Design) -> Self {
        let units = runs.iter().flat_map(|run| on_unit_scale(factors, run)).collect();
        let units = Design::new(factors.len(), units);
        let mut order: Vec<usize> = (0..runs.runs()).collect();
        let mut splits = vec![0; order.len()];
        split(&units, &mut order, &mut splits);
        Self { runs: reordered(runs, &order), units: reordered(&units, &order), splits }
    }

    pub fn len(&self) -> usize {
        self.splits.len()
    }

    pub fn is_empty(&self) -> bool {
        self.splits.is_empty()
    }

    pub(crate) fn run(&self, row: usize) -> &[f64] {
        self.runs.run(row)
    }

    pub fn iter(&self) -> impl Iterator<Item = &[f64]> {
        self.runs.iter()
    }

    /// A listed run near `run`: the nearest, unless there are many factors.
    pub(crate) fn near(&self, factors: &[Factor], run: &[f64]) -> Option<&[f64]> {
        let mut query = Query::new(factors, run, f64::INFINITY, LEAVES_READ);
        self.search(0..self.len(), &mut query);
        query.nearest.map(|row| self.run(row))
    }

    pub(crate) fn contains(&self, factors: &[Factor], run: &[f64]) -> bool {
        let mut query = Query::new(factors, run, SAME_RUN, usize::MAX);
        self.search(0..self.len(), &mut query);
        query.nearest.is_some()
    }

    /// Searches the half of `branch` that the point is in, then the other if it could hold a nearer run.
    fn search(&self, branch: Range<usize>, query: &mut Query) {
        if branch.len() <= LEAF_ROWS {
            query.leaves_left = query.leaves_left.saturating_sub(1);
            for row in branch {
                self.compare(row, query);
            }
            return;
        }
        let middle = branch.start + branch.len() / 2;
        self.compare(middle, query);
        let factor = usize::from(self.splits[middle]);
        let offset = query.point[factor] - self.units.run(middle)[factor];
        let below = branch.start..middle;
        let above = middle + 1..branch.end;
        let is_below = offset < 0.0;
        self.search(if is_below { below.clone() } else { above.clone() }, query);
        if query.leaves_left > 0 && offset * offset < query.squared_distance {
            self.search(if is_below { above } else { below }, query);
        }
    }

    fn compare(&self, row: usize, query: &mut Query) {
        let mut squared_distance = 0.0;
        for (listed, wanted) in self.units.run(row).iter().zip(&query.point) {
            squared_distance += (listed - wanted) * (listed - wanted);
        }
        if squared_distance < query.squared_distance {
            query.nearest = Some(row);
            query.squared_distance = squared_distance;
        }
    }
}

fn on_unit_scale(factors: &[Factor], run: &[f64]) -> impl Iterator<Item = f64> {
    factors.iter().zip(run).map(|(factor, &value)| factor.unit(value))
}

fn reordered(table: &Design, order: &[usize]) -> Design {
    Design::new(table.columns(), order.iter().flat_map(|&row| table.run(row)).copied().collect())
}

/// Orders `rows` about their median in the factor with the widest spread, then each half likewise.
fn split(units: &Design, rows: &mut [usize], splits: &mut [u16]) {
    if rows.len() <= LEAF_ROWS {
        return;
    }
    let factor = widest_factor(units, rows);
    let middle = rows.len() / 2;
    rows.select_nth_unstable_by(middle, |&a, &b| units.run(a)[factor].total_cmp(&units.run(b)[factor]));
    splits[middle] = factor as u16;
    split(units, &mut rows[..middle], &mut splits[..middle]);
    split(units, &mut rows[middle + 1..], &mut splits[middle + 1..]);
}

fn widest_factor(units: &Design, rows: &[usize]) -> usize {
    let mut widest = 0;
    let mut widest_spread = f64::NEG_INFINITY;
    for factor in 0..units.columns() {
        let mut least = f64::MAX;
        let mut greatest = f64::MIN;
        for &row in rows.iter().step_by(rows.len().div_ceil(PROBED_ROWS)) {
            least = least.min(units.run(row)[factor]);
            greatest = greatest.max(units.run(row)[factor]);
        }
        if greatest - least >= widest_spread {
            widest = factor;
            widest_spread = greatest - least;
        }
    }
    widest
}
