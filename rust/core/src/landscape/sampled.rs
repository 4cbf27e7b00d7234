//! A loss that is averaged over draws has an objective for each seed and number of draws.

use super::objective::SampledObjective;
use super::support::check_support;
use crate::estimator::Sampler;
use crate::information::Estimation;
use crate::study::Study;
use altdesign_base::{Context, Result};
use altdesign_search::{Landscape, Objective, Precision};

pub struct SampledLandscape<'a> {
    pub study: &'a Study,
    /// Estimates the loss that the search minimises.
    pub sampler: Box<dyn Sampler + 'a>,
    /// A far cheaper approximation of that loss, whose optima make good starts, if there is one.
    pub guide: Option<Box<dyn Sampler + 'a>>,
    /// Whether the check of the region lets a proper prior stand in for runs that cannot estimate a parameter.
    pub estimation: Estimation,
    pub context: &'a Context,
}

impl Landscape for SampledLandscape<'_> {
    fn objective(&self, seed: u64, draws: usize) -> Result<Box<dyn Objective + '_>> {
        Ok(Box::new(SampledObjective::new(&*self.sampler, seed, draws, self.study.region.total_runs())?))
    }

    fn guide(&self, seed: u64) -> Result<Option<Box<dyn Objective + '_>>> {
        let Some(guide) = &self.guide else { return Ok(None) };
        Ok(Some(Box::new(SampledObjective::of_guide(&**guide, seed, self.study.region.total_runs())?)))
    }

    fn precision(&self) -> Precision {
        self.sampler.precision()
    }

    fn check_support(&self) -> Result<()> {
        check_support(self.study, self.estimation, self.context)?;
        self.sampler.check_finite()
    }
}
