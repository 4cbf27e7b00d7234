//! Where no data are needed, a loss is the Bayesian form of D, A or I, and can use their fast updates.

use super::fitted::Fitted;
use crate::objective::linear::LinearCriterion;
use crate::plan::{Criterion, LossPlan, Plan, ResponsePlan, Setting};
use altdesign_base::Result;
use altdesign_design::{Design, Region};
use altdesign_search::Walker;
use nalgebra::DMatrix;

pub(super) struct Shortcut {
    pub criterion: LinearCriterion,
    prior_rows: DMatrix<f64>,
}

/// A logarithmic loss is a constant plus half of D.
struct Halved<'a> {
    walker: Box<dyn Walker + 'a>,
    constant: f64,
}

impl Shortcut {
    pub fn new(plan: &Plan, fitted: &Fitted, region: &Region) -> Result<Self> {
        let (name, value) = match plan.loss {
            LossPlan::PredictiveSquaredError => (Criterion::I, fitted.variance.mean()),
            _ if plan.loss.traits().logarithmic => (Criterion::D, 1.0),
            _ => (Criterion::A, fitted.variance.mean()),
        };
        let loss = LossPlan::Criterion { name, relative: false, kappa: None, alpha: 0.0 };
        let mut plan = Plan { loss, designer: None, ..plan.clone() };
        plan.fitted[0].responses =
            vec![ResponsePlan::Continuous { variance: Setting::Known { value }, cv: None, df: None }];
        Ok(Self { criterion: LinearCriterion::new(&plan, region)?, prior_rows: fitted.prior_rows() })
    }

    /// `constant` is that of a logarithmic loss.
    pub fn walker(&self, design: &Design, constant: Option<f64>) -> Result<Box<dyn Walker + '_>> {
        let walker = self.criterion.walker_with_prior(design, &self.prior_rows)?;
        Ok(match constant {
            Some(constant) => Box::new(Halved { walker, constant }),
            None => walker,
        })
    }
}

impl Walker for Halved<'_> {
    fn value(&self) -> f64 {
        self.constant + 0.5 * self.walker.value()
    }

    fn try_runs(&mut self, rows: &[usize], trials: &[f64], values: &mut [f64]) -> Result<()> {
        self.walker.try_runs(rows, trials, values)?;
        values.iter_mut().for_each(|value| *value = self.constant + 0.5 * *value);
        Ok(())
    }

    fn set_run(&mut self, rows: &[usize], run: &[f64]) -> Result<()> {
        self.walker.set_run(rows, run)
    }
}
