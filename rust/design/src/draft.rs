//! A design in which some rows have been changed on trial.

use crate::design::Design;

#[derive(Clone)]
pub struct Draft {
    design: Design,
    /// Those that may have changed, each once.
    rows: Vec<usize>,
    is_touched: Vec<bool>,
}

impl Draft {
    pub fn new(design: Design) -> Self {
        Self { is_touched: vec![false; design.runs()], rows: Vec::new(), design }
    }

    pub fn design(&self) -> &Design {
        &self.design
    }

    pub fn into_design(self) -> Design {
        self.design
    }

    /// The rows that may have changed.
    pub fn rows(&self) -> &[usize] {
        &self.rows
    }

    #[inline]
    pub fn run_mut(&mut self, row: usize) -> &mut [f64] {
        if !std::mem::replace(&mut self.is_touched[row], true) {
            self.rows.push(row);
        }
        self.design.run_mut(row)
    }

    #[inline]
    pub fn differs_from(&self, original: &Design) -> bool {
        self.rows.iter().any(|&row| self.design.run(row) != original.run(row))
    }

    /// Takes the changes back.
    #[inline]
    pub fn undo(&mut self, original: &Design) {
        for row in self.rows.drain(..) {
            self.design.set_runs(&[row], original.run(row));
            self.is_touched[row] = false;
        }
    }

    /// Makes the changes in the `original` too.
    pub fn commit(&mut self, original: &mut Design) {
        for row in self.rows.drain(..) {
            original.set_runs(&[row], self.design.run(row));
            self.is_touched[row] = false;
        }
    }
}
