//! The *units* of a design: the smallest sets of runs that are independent of all the others, such as the subjects.

use std::collections::HashMap;
use std::ops::Range;

use altdesign_design::{Design, Region};

use super::membership::Membership;
use super::terms::Term;

pub struct Units {
    /// The runs of each unit in turn, in increasing order.
    runs: Vec<usize>,
    spans: Vec<Range<usize>>,
    /// For each run.
    unit_of: Vec<usize>,
    /// The columns that a model can read, and those that only say which runs share effects.
    read: Vec<usize>,
    groupings: Vec<usize>,
}

/// Units that have the same settings, and so the same information.
pub struct Alike {
    /// The first of them.
    pub unit: usize,
    pub copies: usize,
}

/// How much work a problem's units make.
#[derive(Clone, Copy)]
pub struct UnitSizes {
    /// The runs of the largest, and its effects.
    pub largest: usize,
    pub effects: usize,
    /// The share of the runs that is left if units that are alike count once.
    pub distinct_share: f64,
}

impl UnitSizes {
    /// At any allowed `design`. Without one there are no groups.
    pub fn new(terms: &[Term], is_one: bool, design: Option<&Design>, region: &Region) -> Self {
        let Some(design) = design else { return Self { largest: 1, effects: 0, distinct_share: 1.0 } };
        let units = Units::new(terms, is_one, design, region);
        let largest = units.iter().max_by_key(|runs| runs.len()).unwrap_or_default();
        let distinct: usize = units.distinct(design).iter().map(|kind| units.runs(kind.unit).len()).sum();
        Self {
            largest: largest.len(),
            effects: Membership::new(terms, &design.select(largest), 1).effects,
            distinct_share: distinct as f64 / design.runs() as f64,
        }
    }
}

impl Units {
    /// `is_one` says that something else links every run.
    pub fn new(terms: &[Term], is_one: bool, design: &Design, region: &Region) -> Self {
        let mut groupings: Vec<usize> = terms.iter().map(|term| term.column).collect();
        groupings.dedup();
        let is_one = is_one || terms.iter().any(|term| term.correlation.is_some());
        let leaders = if is_one { vec![0; design.runs()] } else { first_linked_runs(design, &groupings) };

        let mut unit_of = vec![0; design.runs()];
        let mut sizes = Vec::new();
        for (run, &leader) in leaders.iter().enumerate() {
            if leader == run {
                sizes.push(0);
            }
            unit_of[run] = if leader == run { sizes.len() - 1 } else { unit_of[leader] };
            sizes[unit_of[run]] += 1;
        }
        let empty_span = |start: &mut usize, size: &usize| {
            *start += size;
            Some(*start - size..*start - size)
        };
        let mut spans: Vec<Range<usize>> = sizes.iter().scan(0, empty_span).collect();
        let mut runs = vec![0; design.runs()];
        for (run, &unit) in unit_of.iter().enumerate() {
            runs[spans[unit].end] = run;
            spans[unit].end += 1;
        }
        let mut read = region.treatment_columns();
        read.extend(region.block_column());
        Self { runs, spans, unit_of, read, groupings }
    }

    pub fn count(&self) -> usize {
        self.spans.len()
    }

    pub fn runs(&self, unit: usize) -> &[usize] {
        &self.runs[self.spans[unit].clone()]
    }

    pub fn iter(&self) -> impl Iterator<Item = &[usize]> {
        (0..self.count()).map(|unit| self.runs(unit))
    }

    pub fn unit_of(&self, run: usize) -> usize {
        self.unit_of[run]
    }

    /// Sorts some `units` of a design into those that are alike, and tells `place` each one's kind.
    pub fn alike(
        &self,
        design: &Design,
        units: impl Iterator<Item = usize>,
        mut place: impl FnMut(usize, usize),
    ) -> Vec<Alike> {
        let mut kinds: Vec<Alike> = Vec::new();
        let mut by_key: HashMap<Vec<u64>, usize> = HashMap::new();
        let mut key = Vec::new();
        let mut last_key = Vec::new();
        let mut kind = 0;
        for unit in units {
            self.write_key(design, unit, &mut key);
            // Most units are like the one before, which is far quicker to see than to look up.
            if kinds.is_empty() || key != last_key {
                kind = *by_key.entry(key.clone()).or_insert(kinds.len());
                std::mem::swap(&mut key, &mut last_key);
            }
            if kind == kinds.len() {
                kinds.push(Alike { unit, copies: 0 });
            }
            kinds[kind].copies += 1;
            place(unit, kind);
        }
        kinds
    }

    /// The same for all of them.
    pub fn distinct(&self, design: &Design) -> Vec<Alike> {
        self.alike(design, 0..self.count(), |_, _| ())
    }

    /// What the unit's runs are set to, and their groups counted from those of its first run.
    fn write_key(&self, design: &Design, unit: usize, key: &mut Vec<u64>) {
        key.clear();
        let runs = self.runs(unit);
        for &column in &self.read {
            key.extend(runs.iter().map(|&run| design.run(run)[column].to_bits()));
        }
        // With one grouping, several units are its groups.
        for &column in self.groupings.iter().filter(|_| self.groupings.len() > 1) {
            let first = design.run(runs[0])[column];
            key.extend(runs.iter().map(|&run| (design.run(run)[column] - first).to_bits()));
        }
        key.push(runs.len() as u64);
    }
}

/// For each run, the first one that a chain of shared groups leads to (union and find).
fn first_linked_runs(design: &Design, groupings: &[usize]) -> Vec<usize> {
    let mut leaders: Vec<usize> = (0..design.runs()).collect();
    let root = |leaders: &[usize], mut run: usize| {
        while leaders[run] != run {
            run = leaders[run];
        }
        run
    };
    for &column in groupings {
        let mut firsts: HashMap<u64, usize> = HashMap::new();
        let mut first = 0;
        for run in 0..design.runs() {
            let number = design.run(run)[column];
            if run == 0 || number != design.run(run - 1)[column] {
                first = *firsts.entry(number.to_bits()).or_insert(run);
            }
            let roots = [root(&leaders, first), root(&leaders, run)];
            leaders[roots[0].max(roots[1])] = roots[0].min(roots[1]);
        }
    }
    for run in 0..design.runs() {
        leaders[run] = leaders[leaders[run]];
    }
    leaders
}
