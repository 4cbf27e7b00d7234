//! A loss that is averaged over draws has an objective for each seed and number of draws.

use super::ambiguity::{Ambiguity, WaryGuide};
use super::objective::SampledObjective;
use super::order::simulates_otherwise;
use super::support::{FEW_RUNS, check_support};
use crate::estimator::{REPLICATES, Sampler};
use crate::information::Estimation;
use crate::study::Study;
use altdesign_base::{Code, Context, Error, Result};
use altdesign_design::Design;
use altdesign_search::{Landscape, Objective, Precision};

pub struct SampledLandscape<'a> {
    pub study: &'a Study,
    /// Estimates the loss that the search minimises.
    pub sampler: Box<dyn Sampler + 'a>,
    /// A far cheaper approximation of that loss, whose optima make good starts, if there is one.
    pub guide: Option<Box<dyn Sampler + 'a>>,
    /// What the guide has to add, where the posteriors have several modes.
    pub ambiguity: Option<Ambiguity<'a>>,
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
        let linearised =
            Box::new(SampledObjective::of_guide(&**guide, seed, self.study.region.total_runs())?);
        Ok(Some(match &self.ambiguity {
            Some(ambiguity) => Box::new(WaryGuide { linearised, ambiguity }),
            None => linearised,
        }))
    }

    fn precision(&self) -> Precision {
        self.sampler.precision()
    }

    fn is_logarithmic(&self) -> bool {
        self.study.loss.is_logarithmic()
    }

    /// A user's simulator and likelihood see the whole design.
    fn may_depend_on_order(&self) -> bool {
        self.precision() == Precision::Simulated
            && self.study.members().any(|member| !member.predictor.exists())
    }

    fn data_differ(&self, design: &Design, order: &[usize]) -> Result<bool> {
        for member in self.study.sources() {
            if simulates_otherwise(member, design, order, self.context)? {
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn check_support(&self) -> Result<()> {
        match check_support(self.study, self.estimation, self.context) {
            Err(Error::Problem(fault)) if fault.code == Code::NotEstimable && self.can_estimate_targets() => {
            }
            checked => checked?,
        }
        self.sampler.check_finite()
    }
}

impl SampledLandscape<'_> {
    /// A criterion needs only its targets, which runs may tell without telling every parameter.
    fn can_estimate_targets(&self) -> bool {
        let runs = self.study.region.sample_in_each_block(FEW_RUNS);
        let loss = || self.objective(0, REPLICATES)?.value(&runs);
        let has_variances = self.study.fitted.iter().any(|member| member.has_variances_of_interest());
        self.estimation == Estimation::DataAlone && !has_variances && loss().is_ok_and(f64::is_finite)
    }
}
