//! A list of allowed runs, ordered as a k-d tree so that the nearest to any point is found quickly.

use super::factor::Factor;

const LEAF: usize = 8;
/// The rows whose spread chooses the factor to split on.
const PROBES: usize = 24;
/// How many leaves a search for a near run may read.
const LEAVES_READ: usize = 16;

#[derive(Clone, Debug)]
pub struct Catalogue {
    width: usize,
    runs: Vec<f64>,
    units: Vec<f64>,
    /// At the middle row of each branch, the factor that splits it.
    splits: Vec<u16>,
}

struct Query {
    point: Vec<f64>,
    nearest: Option<usize>,
    squared_distance: f64,
    leaves_left: usize,
}

impl Catalogue {
    /// `runs` holds the factors' values, a run after another.
    pub fn new(factors: &[Factor], runs: &[f64]) -> Self {
        let width = factors.len();
        let units: Vec<f64> =
            runs.iter().zip(factors.iter().cycle()).map(|(&x, factor)| factor.unit(x)).collect();
        let mut order: Vec<usize> = (0..runs.len() / width).collect();
        let mut splits = vec![0; order.len()];
        split(&units, width, &mut order, &mut splits);
        let reorder =
            |table: &[f64]| order.iter().flat_map(|&row| &table[row * width..][..width]).copied().collect();
        Self { width, runs: reorder(runs), units: reorder(&units), splits }
    }

    pub fn len(&self) -> usize {
        self.splits.len()
    }

    pub fn run(&self, row: usize) -> &[f64] {
        &self.runs[row * self.width..][..self.width]
    }

    pub fn iter(&self) -> impl Iterator<Item = &[f64]> {
        self.runs.chunks_exact(self.width)
    }

    /// A listed run near `run`: the nearest, unless there are many factors.
    pub fn near(&self, factors: &[Factor], run: &[f64]) -> Option<&[f64]> {
        self.find(factors, run, f64::INFINITY, LEAVES_READ).map(|row| self.run(row))
    }

    pub fn contains(&self, factors: &[Factor], run: &[f64]) -> bool {
        self.find(factors, run, 1e-18, usize::MAX).is_some()
    }

    fn find(
        &self,
        factors: &[Factor],
        run: &[f64],
        squared_distance: f64,
        leaves_left: usize,
    ) -> Option<usize> {
        let point = factors.iter().zip(run).map(|(factor, &value)| factor.unit(value)).collect();
        let mut query = Query { point, nearest: None, squared_distance, leaves_left };
        self.descend(0, self.len(), &mut query);
        query.nearest
    }

    fn descend(&self, start: usize, end: usize, query: &mut Query) {
        if end - start <= LEAF {
            query.leaves_left = query.leaves_left.saturating_sub(1);
            return (start..end).for_each(|row| self.offer(row, query));
        }
        let middle = start + (end - start) / 2;
        self.offer(middle, query);
        let factor = usize::from(self.splits[middle]);
        let offset = query.point[factor] - self.units[middle * self.width + factor];
        let (below, above) = ((start, middle), (middle + 1, end));
        let (near, far) = if offset < 0.0 { (below, above) } else { (above, below) };
        self.descend(near.0, near.1, query);
        if query.leaves_left > 0 && offset * offset < query.squared_distance {
            self.descend(far.0, far.1, query);
        }
    }

    fn offer(&self, row: usize, query: &mut Query) {
        let units = &self.units[row * self.width..][..self.width];
        let squared_distance = units.iter().zip(&query.point).map(|(a, b)| (a - b) * (a - b)).sum();
        if squared_distance < query.squared_distance {
            (query.nearest, query.squared_distance) = (Some(row), squared_distance);
        }
    }
}

/// Orders `rows` about their median in the factor with the widest spread, then each half likewise.
fn split(units: &[f64], width: usize, rows: &mut [usize], splits: &mut [u16]) {
    if rows.len() <= LEAF {
        return;
    }
    let spread = |factor: usize| {
        let probes = rows.iter().step_by(rows.len().div_ceil(PROBES)).map(|&row| units[row * width + factor]);
        probes.clone().fold(f64::MIN, f64::max) - probes.fold(f64::MAX, f64::min)
    };
    let widest = (0..width).map(|factor| (spread(factor), factor)).max_by(|a, b| a.0.total_cmp(&b.0));
    let factor = widest.map_or(0, |(_, factor)| factor);
    let middle = rows.len() / 2;
    let key = |row: usize| units[row * width + factor];
    let (below, _, above) = rows.select_nth_unstable_by(middle, |&a, &b| key(a).total_cmp(&key(b)));
    splits[middle] = factor as u16;
    split(units, width, below, &mut splits[..middle]);
    split(units, width, above, &mut splits[middle + 1..]);
}
