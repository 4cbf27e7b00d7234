//! A smooth stand-in for a measure that has no updates of low rank.
//!
//! Let the targets' covariance GᵀM⁻¹G have the eigenvalues cᵢ. Then tr Gᵀ(M − t G Gᵀ)⁻¹G = Σ cᵢ / (1 − t cᵢ). That is
//! the trace at t = 0, and it is ruled by the largest eigenvalue as t nears its reciprocal. So minimising it, raising
//! t and minimising again is the method of centres (Boyd and El Ghaoui, 1993), with the updates of a trace.

use super::criterion::LinearCriterion;
use super::walker::{LinearWalker, SINGULAR_SCORE};
use crate::costs;
use altdesign_base::Result;
use altdesign_design::Design;
use altdesign_search::{Objective, Walker};
use nalgebra::DMatrix;

pub struct Barrier<'a> {
    criterion: &'a LinearCriterion,
    /// t.
    shift: f64,
}

impl<'a> Barrier<'a> {
    /// With t short of the limit at `design` by the share `softness`. For a singular design it is the trace.
    pub fn near(criterion: &'a LinearCriterion, design: &Design, softness: f64) -> Result<Self> {
        let trace = Self { criterion, shift: 0.0 };
        let Some(covariance) = trace.walker_at(design)?.covariance() else { return Ok(trace) };
        let largest = covariance.symmetric_eigenvalues().max();
        Ok(if largest > 0.0 { Self { criterion, shift: (1.0 - softness) / largest } } else { trace })
    }

    fn walker_at(&self, design: &Design) -> Result<LinearWalker<'a>> {
        LinearWalker::new(self.criterion, design, &DMatrix::zeros(0, self.criterion.size()), self.shift)
    }
}

impl Objective for Barrier<'_> {
    fn replicates(&self, design: &Design) -> Result<Vec<f64>> {
        let value = self.walker_at(design)?.value();
        Ok(vec![if value < SINGULAR_SCORE { value } else { f64::INFINITY }])
    }

    fn cost(&self) -> f64 {
        self.criterion.factoring_cost(self.criterion.region.total_runs()) + costs::linear::SETUP
    }

    fn trial_cost(&self) -> f64 {
        costs::linear::trial(self.criterion.size())
    }

    fn walker(&self, design: &Design) -> Result<Option<Box<dyn Walker + '_>>> {
        Ok(Some(Box::new(self.walker_at(design)?)))
    }
}
