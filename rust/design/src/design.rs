//! A table of runs.

use std::cmp::Ordering;

use serde::{Deserialize, Serialize};

/// Runs in natural units, a row each: the factors, the numbers of the run's groups, and then the block's
/// index if there are blocks.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Design {
    columns: usize,
    values: Vec<f64>,
}

impl Design {
    /// `values` holds one run after another.
    pub fn new(columns: usize, values: Vec<f64>) -> Self {
        assert!(columns > 0 && values.len().is_multiple_of(columns), "a design is a whole number of runs");
        Self { columns, values }
    }

    #[inline]
    pub fn runs(&self) -> usize {
        self.values.len() / self.columns
    }

    pub fn columns(&self) -> usize {
        self.columns
    }

    pub fn values(&self) -> &[f64] {
        &self.values
    }

    #[inline]
    pub fn run(&self, row: usize) -> &[f64] {
        &self.values[row * self.columns..][..self.columns]
    }

    #[inline]
    pub fn run_mut(&mut self, row: usize) -> &mut [f64] {
        &mut self.values[row * self.columns..][..self.columns]
    }

    /// Replaces every one of `rows` with `run`.
    #[inline]
    pub fn set_runs(&mut self, rows: &[usize], run: &[f64]) {
        for &row in rows {
            self.run_mut(row).copy_from_slice(run);
        }
    }

    pub fn push(&mut self, run: &[f64]) {
        assert_eq!(run.len(), self.columns, "a run has every column");
        self.values.extend_from_slice(run);
    }

    /// The runs at some rows.
    pub fn select(&self, rows: &[usize]) -> Self {
        let mut values = Vec::with_capacity(rows.len() * self.columns);
        rows.iter().for_each(|&row| values.extend_from_slice(self.run(row)));
        Self { columns: self.columns, values }
    }

    /// Some `rows` in sets that agree in some `columns`, by the values there. Each set keeps the rows' order.
    pub fn rows_alike_in(&self, columns: &[usize], rows: impl Iterator<Item = usize>) -> Vec<Vec<usize>> {
        let mut rows: Vec<usize> = rows.collect();
        rows.sort_by(|&one, &other| self.compare(columns, one, other));
        rows.chunk_by(|&one, &other| self.compare(columns, one, other).is_eq())
            .map(<[usize]>::to_vec)
            .collect()
    }

    /// The order of two rows by the first of some `columns` in which they differ.
    pub(crate) fn compare(&self, columns: &[usize], one: usize, other: usize) -> Ordering {
        // Adding 0 turns −0 into 0.
        let value = |row: usize, column: usize| self.run(row)[column] + 0.0;
        let mut orders = columns.iter().map(|&column| value(one, column).total_cmp(&value(other, column)));
        orders.find(|order| order.is_ne()).unwrap_or(Ordering::Equal)
    }

    pub fn iter(&self) -> impl ExactSizeIterator<Item = &[f64]> + Clone {
        self.values.chunks_exact(self.columns)
    }
}
