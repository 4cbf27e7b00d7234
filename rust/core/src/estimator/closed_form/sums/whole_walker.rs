//! Tries a run in each lane by scoring whole designs, for the closed forms that have no updates.

use crate::estimator::batches::Designs;
use crate::estimator::closed_form::formula::ClosedForm;
use altdesign_base::Result;
use altdesign_design::Design;
use altdesign_search::Walker;

pub struct WholeWalker<'a> {
    form: &'a ClosedForm,
    design: Design,
    value: f64,
}

impl<'a> WholeWalker<'a> {
    pub fn new(form: &'a ClosedForm, design: &Design) -> Result<Self> {
        let mut walker = Self { form, design: design.clone(), value: 0.0 };
        walker.set_run(&[], design.run(0))?;
        Ok(walker)
    }
}

impl Walker for WholeWalker<'_> {
    fn value(&self) -> f64 {
        self.value
    }

    fn try_runs(&mut self, rows: &[usize], trials: &[f64], values: &mut [f64]) -> Result<()> {
        try_whole(self.form, &self.design, rows, trials, values)
    }

    fn set_run(&mut self, rows: &[usize], run: &[f64]) -> Result<()> {
        try_whole(self.form, &self.design, rows, run, std::slice::from_mut(&mut self.value))?;
        self.design.set_runs(rows, run);
        Ok(())
    }
}

/// As [`Walker::try_runs`].
pub(super) fn try_whole(
    form: &ClosedForm,
    design: &Design,
    rows: &[usize],
    trials: &[f64],
    values: &mut [f64],
) -> Result<()> {
    let mut tried = design.clone();
    let mut all = Vec::new();
    for trial in trials.chunks(design.columns()) {
        tried.set_runs(rows, trial);
        all.extend_from_slice(tried.values());
    }
    form.score_chunk(Designs { values: &all, runs: design.runs(), columns: design.columns() }, values)
}
