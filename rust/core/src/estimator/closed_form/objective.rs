//! A closed form, as scoring and searching use it.

use super::formula::ClosedForm;
use super::scope::DataDependence;
use super::shortcut::Halved;
use crate::costs::closed_form as costs;
use crate::estimate::Estimate;
use crate::estimator::interface::Exact;
use crate::information::{Basis, check_term_support};
use altdesign_base::{Context, Result};
use altdesign_design::Design;
use altdesign_search::{Objective, Walker};
use rayon::prelude::*;

/// The work grows as the cube of the runs. Up to this many it is less than that of starting threads.
const INSTANT_RUNS: usize = 64;

impl Exact for ClosedForm {
    fn score(&self, designs: &[f64], runs: usize, context: &Context) -> Result<Vec<f64>> {
        let columns = self.study.region.columns();
        let score = |values: &[f64]| {
            context.check().and_then(|()| self.value(&Design::new(columns, values.to_vec())))
        };
        if designs.len() <= INSTANT_RUNS * columns {
            return designs.chunks(runs * columns).map(score).collect();
        }
        // Collected in order first, so that the fault reported does not depend on the threads.
        designs.par_chunks(runs * columns).map(score).collect::<Vec<_>>().into_iter().collect()
    }

    fn estimate(&self, design: &Design) -> Result<Estimate> {
        let mut estimate = self.loss_and_errors(design)?;
        estimate.report("delta_approximation", f64::from(self.uses_delta_method()));
        Ok(estimate)
    }

    /// A proper prior makes any design's loss finite.
    fn check_support(&self) -> Result<()> {
        if self.model.prior_rows.nrows() > 0 {
            return Ok(());
        }
        let region = &self.study.region;
        check_term_support(&Basis::in_own_order(&self.model.terms, region), region, None)
    }

    fn instant_runs(&self) -> usize {
        INSTANT_RUNS
    }
}

impl Objective for ClosedForm {
    fn replicates(&self, design: &Design) -> Result<Vec<f64>> {
        Ok(self.loss_and_errors(design)?.replicates)
    }

    fn cost(&self) -> f64 {
        let runs = self.study.region.total_runs() as f64;
        let terms = self.model.coefficients() as f64;
        let with_data = match self.dependence {
            DataDependence::None => 0.0,
            DataDependence::Moments => costs::moments(runs, terms),
            DataDependence::Distribution => costs::distribution(runs, terms),
        };
        self.cases.len() as f64 * (costs::without_data(runs, terms) + with_data)
    }

    fn trial_cost(&self) -> f64 {
        self.shortcut.as_ref().map_or(self.cost(), Objective::trial_cost)
    }

    fn walker(&self, design: &Design) -> Result<Option<Box<dyn Walker + '_>>> {
        let Some(criterion) = &self.shortcut else { return Ok(None) };
        let walker = criterion.walker_with_prior(design, &self.model.prior_rows)?;
        if !self.study.loss.is_logarithmic() {
            return Ok(Some(walker));
        }
        Ok(Some(Box::new(Halved { walker, constant: self.constant_without_data(design.runs()) })))
    }
}
