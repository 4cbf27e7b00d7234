//! A loss that is averaged over draws has an objective for each seed and number of draws.

use super::objective::SampledObjective;
use super::support::check_support;
use crate::estimator::Sampler;
use crate::information::Aid;
use crate::study::Study;
use altdesign_base::{Context, Result};
use altdesign_search::{Landscape, Objective, Precision};

pub struct SampledLandscape<'a> {
    pub study: &'a Study,
    pub sampler: Box<dyn Sampler + 'a>,
    pub guide: Option<Box<dyn Sampler + 'a>>,
    pub aid: Aid,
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
        check_support(self.study, self.aid, self.context)
    }
}
