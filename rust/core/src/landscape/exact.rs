//! An exact loss is its own landscape: it has one objective, whatever the seed.

use crate::estimator::Exact;
use altdesign_base::Result;
use altdesign_design::Design;
use altdesign_search::{
    Gradient, GradientCost, GroupWalker, Landscape, Objective, Precision, Smoothing, Walker,
};

#[derive(Clone, Copy)]
pub struct ExactLandscape<'a>(pub &'a dyn Exact);

impl Landscape for ExactLandscape<'_> {
    fn objective(&self, _seed: u64, _draws: usize) -> Result<Box<dyn Objective + '_>> {
        Ok(Box::new(*self))
    }

    fn precision(&self) -> Precision {
        Precision::Exact
    }

    fn check_support(&self) -> Result<()> {
        self.0.check_support()
    }
}

impl Objective for ExactLandscape<'_> {
    fn replicates(&self, design: &Design) -> Result<Vec<f64>> {
        self.0.replicates(design)
    }

    fn cost(&self) -> f64 {
        self.0.cost()
    }

    fn trial_cost(&self) -> f64 {
        self.0.trial_cost()
    }

    fn has_cheap_trials(&self) -> bool {
        self.0.has_cheap_trials()
    }

    fn gradient_cost(&self) -> Option<GradientCost> {
        self.0.gradient_cost()
    }

    fn gradient(&self, design: &Design) -> Result<Option<Gradient>> {
        self.0.gradient(design)
    }

    fn smoothing(&self) -> Option<&dyn Smoothing> {
        self.0.smoothing()
    }

    fn group_walker(&self, design: &Design) -> Result<Option<Box<dyn GroupWalker + '_>>> {
        self.0.group_walker(design)
    }

    fn walker(&self, design: &Design) -> Result<Option<Box<dyn Walker + '_>>> {
        self.0.walker(design)
    }
}
