//! Which runs share each factor's setting, where runs come in groups.
//!
//! The runs that share a setting are a *cell* of that factor: a whole plot, or the third visit of every subject.
//! A factor that is set for each run has cells of one.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use crate::axis::Axis;
use crate::design::Design;
use crate::factor::Factor;
use crate::plan::{Interval, SharingPlan};

#[derive(Clone, Debug)]
pub(crate) struct Layout {
    /// The runs' groups and blocks. Each cell has a setting of its own, which means nothing.
    pub template: Design,
    /// The different ways in which factors divide the new runs.
    pub partitions: Vec<Partition>,
    /// For each factor but the groups.
    rules: Vec<Sharing>,
}

#[derive(Clone, Debug)]
pub(crate) struct Partition {
    /// The rows of each cell in increasing order, and the cells by their first rows.
    pub cells: Vec<Vec<usize>>,
    /// For each row. That of an existing run means nothing.
    cell_of: Vec<usize>,
    /// The chosen factors with these cells; and those, with any whose cells lie within them.
    pub own: Vec<usize>,
    pub inner: Vec<usize>,
}

#[derive(Clone, Debug)]
struct Sharing {
    partition: usize,
    /// For each cell, unless all have the factor's whole range.
    limits: Vec<Interval>,
    /// Sets of rows that keep the factor's gap from each other. A cell is there by its first row.
    spaced: Vec<Vec<usize>>,
    /// For each cell, the sets that it is in. It is empty if there is no gap.
    spaced_in: Vec<Vec<usize>>,
}

/// One cell of one of a layout's partitions.
#[derive(Clone, Copy, PartialEq)]
pub struct Cell {
    pub(crate) partition: usize,
    pub(crate) index: usize,
}

/// One number for a search to choose: the place along an axis of the cell that begins at a row.
#[derive(Clone, Copy, Debug)]
pub struct Coordinate {
    pub row: usize,
    pub axis: Axis,
}

impl Layout {
    /// The first `existing` runs of the `template` are in no cell.
    pub fn new(template: Design, existing: usize, factors: &[Factor], plans: &[SharingPlan]) -> Self {
        let mut partitions: Vec<Partition> = Vec::new();
        let mut rules = Vec::new();
        for (index, (factor, plan)) in factors.iter().zip(plans).enumerate() {
            let own = Partition::new(&template, existing..template.runs(), &plan.per);
            let partition = partitions.iter().position(|other| other.cell_of == own.cell_of);
            let partition = partition.unwrap_or_else(|| {
                partitions.push(own);
                partitions.len() - 1
            });
            if factor.is_chosen() {
                partitions[partition].own.push(index);
            }
            rules.push(Sharing::new(&template, existing, factor, plan, partition, &partitions[partition]));
        }
        for outer in 0..partitions.len() {
            let within = partitions.iter().filter(|partition| partition.lies_within(&partitions[outer]));
            partitions[outer].inner = within.flat_map(|partition| partition.own.clone()).collect();
        }
        Self { template, partitions, rules }
    }

    /// How many factors there are, without the groups.
    pub fn factors(&self) -> usize {
        self.rules.len()
    }

    /// The cell of a factor that holds a new run.
    #[inline]
    pub fn cell_at(&self, factor: usize, row: usize) -> Cell {
        let partition = self.rules[factor].partition;
        Cell { partition, index: self.partitions[partition].cell_of[row] }
    }

    #[inline]
    pub fn rows(&self, cell: Cell) -> &[usize] {
        &self.partitions[cell.partition].cells[cell.index]
    }

    /// The first row that shares a factor's setting with this one.
    #[inline]
    pub fn leader(&self, factor: usize, row: usize) -> usize {
        self.rows(self.cell_at(factor, row))[0]
    }

    /// A factor's range at a new run, if its group has one of its own.
    #[inline]
    pub fn limits(&self, factor: usize, row: usize) -> Option<Interval> {
        self.rules[factor].limits.get(self.cell_at(factor, row).index).copied()
    }

    /// The sets of rows that keep a factor's gap from each other.
    pub fn spaced_sets(&self, factor: usize) -> &[Vec<usize>] {
        &self.rules[factor].spaced
    }

    /// The rows from which a new run keeps a factor's gap, one for each other cell.
    pub fn neighbours(&self, factor: usize, row: usize) -> impl Iterator<Item = usize> {
        let rule = &self.rules[factor];
        let leader = self.leader(factor, row);
        let sets = rule.spaced_in.get(self.cell_at(factor, row).index).into_iter().flatten();
        sets.flat_map(|&set| &rule.spaced[set]).copied().filter(move |&other| other != leader)
    }

    /// An axis as a cell moves along it: named by the factor with the larger cells, while the partner in a mixture
    /// gives way in each of its own. `None` if their cells cross.
    pub fn oriented(&self, axis: Axis) -> Option<Axis> {
        let holds_partner = |axis: &Axis| {
            let inner = &self.partitions[self.rules[axis.factor].partition].inner;
            axis.factors().all(|factor| inner.contains(&factor))
        };
        [axis, axis.reversed()].into_iter().find(holds_partner)
    }
}

impl Partition {
    /// Into the combinations of the groups in the columns `per`, or with none into single runs.
    fn new(design: &Design, rows: Range<usize>, per: &[usize]) -> Self {
        let mut cells: Vec<Vec<usize>> = match per.is_empty() {
            true => rows.map(|row| vec![row]).collect(),
            false => design.rows_alike_in(per, rows),
        };
        cells.sort_unstable_by_key(|cell| cell[0]);
        let mut cell_of = vec![0; design.runs()];
        for (index, cell) in cells.iter().enumerate() {
            cell.iter().for_each(|&row| cell_of[row] = index);
        }
        Self { cells, cell_of, own: Vec::new(), inner: Vec::new() }
    }

    fn lies_within(&self, outer: &Self) -> bool {
        self.cells.iter().all(|cell| cell.iter().all(|&row| outer.cell_of[row] == outer.cell_of[cell[0]]))
    }
}

impl Sharing {
    fn new(
        design: &Design,
        existing: usize,
        factor: &Factor,
        plan: &SharingPlan,
        partition: usize,
        Partition { cells, cell_of, .. }: &Partition,
    ) -> Self {
        let mut rule = Self { partition, limits: Vec::new(), spaced: Vec::new(), spaced_in: Vec::new() };
        if let Some(&column) = plan.per.last().filter(|_| !plan.limits.is_empty()) {
            // A design to score may have more groups than the problem.
            let whole = Interval { low: factor.low, high: factor.high };
            let of_cell = |cell: &Vec<usize>| {
                let place = design.run(cell[0])[column] - plan.first_limited;
                plan.limits.get(place as usize).copied().filter(|_| place >= 0.0).unwrap_or(whole)
            };
            rule.limits = cells.iter().map(of_cell).collect();
        }
        if factor.gap() == 0.0 {
            return rule;
        }
        let leader = |row: usize| if row < existing { row } else { cells[cell_of[row]][0] };
        let mut by_group: BTreeMap<u64, BTreeSet<usize>> = BTreeMap::new();
        for (row, run) in design.iter().enumerate() {
            by_group
                .entry(plan.gap_within.map_or(0, |column| run[column] as u64))
                .or_default()
                .insert(leader(row));
        }
        // Subjects on one schedule have the same set.
        let distinct: BTreeSet<BTreeSet<usize>> = by_group.into_values().collect();
        rule.spaced = distinct.into_iter().map(Vec::from_iter).collect();
        rule.spaced_in = vec![Vec::new(); cells.len()];
        for (set, rows) in rule.spaced.iter().enumerate() {
            for &row in rows.iter().filter(|&&row| row >= existing) {
                rule.spaced_in[cell_of[row]].push(set);
            }
        }
        rule
    }
}
