//! A table of runs.

use serde::{Deserialize, Serialize};

/// Runs in natural units, a row each: the factors, then the block's index if there are blocks.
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

    pub fn iter(&self) -> impl ExactSizeIterator<Item = &[f64]> + Clone {
        self.values.chunks_exact(self.columns)
    }
}
