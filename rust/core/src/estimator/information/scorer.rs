//! Averages a measure of the information over draws of the prior.

use super::batch::Batch;
use super::contributions::{Contributions, Scratch};
use super::scope::{Purpose, SPLIT, uncertain_cv};
use super::stratum::Stratum;
use super::sums::{Reading, accumulate, measure};
use super::walker::{InformationWalker, Part};
use crate::costs;
use crate::estimate::Estimate;
use crate::estimator::average::Average;
use crate::estimator::draws::{Chunk, Draws, Request};
use crate::estimator::interface::{Sampler, Scorer};
use crate::information::{Estimation, Measure, first_inestimable};
use crate::loss::Losses;
use crate::study::Study;
use altdesign_base::{Context, Result};
use altdesign_design::Design;
use altdesign_search::{Precision, Smoothing, Walker};

/// The average is smooth, so this many Sobol points rank designs well.
const RANKING_DRAWS: usize = 128;

pub struct InformationLoss<'a> {
    pub(super) study: &'a Study,
    context: &'a Context,
    purpose: Purpose,
    strata: Vec<Stratum<'a>>,
}

pub(super) struct InformationScorer<'a> {
    pub loss: &'a InformationLoss<'a>,
    pub draws: Draws<Batch>,
}

impl<'a> InformationLoss<'a> {
    pub fn new(study: &'a Study, purpose: Purpose, context: &'a Context) -> Result<Self> {
        let mut strata = Vec::new();
        for fitted in &study.fitted {
            for designer in study.designer.as_deref().unwrap_or(std::slice::from_ref(fitted)) {
                strata.push(Stratum::new(study, purpose, fitted, designer, context)?);
            }
        }
        Ok(Self { study, context, purpose, strata })
    }

    fn batch(&self, chunk: &Chunk) -> Result<Batch> {
        Batch::new(&self.strata[chunk.stratum], chunk)
    }

    pub(super) fn mean_over_strata(&self, cost: impl Fn(&Stratum) -> f64) -> f64 {
        self.strata.iter().map(cost).sum::<f64>() / self.strata.len() as f64
    }
}

impl Sampler for InformationLoss<'_> {
    fn scorer(&self, request: Request) -> Result<Box<dyn Scorer + '_>> {
        let probabilities: Vec<f64> = self.strata.iter().map(Stratum::probability).collect();
        let draws = Draws::new(request, &probabilities, self.purpose.is_random(self.study));
        Ok(Box::new(InformationScorer { loss: self, draws }))
    }

    fn cost(&self, runs: usize) -> f64 {
        self.mean_over_strata(|stratum| stratum.cost(runs))
    }

    fn precision(&self) -> Precision {
        if self.purpose.is_random(self.study) {
            Precision::Averaged { draws: RANKING_DRAWS }
        } else {
            Precision::Exact
        }
    }
}

impl InformationScorer<'_> {
    pub fn average(&self, design: &Design, reading: Reading) -> Result<Average> {
        let strata = &self.loss.strata;
        let correlations: Vec<_> = strata.iter().map(|stratum| stratum.correlations(design)).collect();
        let runs: Vec<usize> = (0..design.runs()).collect();
        let score = |batch: &Batch| {
            let stratum = &strata[batch.stratum];
            let mut contributions = Contributions::default();
            contributions.fill(stratum, design, &batch.draws, &mut Scratch::default())?;
            let sums = accumulate(stratum, batch, &contributions, &runs, &correlations[batch.stratum]);
            let mut losses = Losses::default();
            measure(stratum, batch, &sums, None, reading, &mut losses);
            Ok(losses)
        };
        self.draws.average(self.loss.context, |chunk| self.loss.batch(chunk), score)
    }

    pub fn walker_for(&self, design: &Design, reading: Reading) -> Result<Option<Box<dyn Walker + '_>>> {
        if !self.has_walker() {
            return Ok(None);
        }
        let parts = self
            .draws
            .map(|chunk| self.loss.batch(chunk), |batch, weight| Ok(Part::new(batch.clone(), weight)))?;
        Ok(Some(Box::new(InformationWalker::new(&self.loss.strata, parts, design, reading)?)))
    }

    pub fn has_walker(&self) -> bool {
        self.loss.strata.iter().all(Stratum::has_separable_runs)
    }
}

impl Scorer for InformationScorer<'_> {
    fn replicates(&self, design: &Design) -> Result<Vec<f64>> {
        Ok(self.average(design, Reading::Loss)?.replicates)
    }

    fn estimate(&self, design: &Design) -> Result<Estimate> {
        let InformationLoss { study, context, purpose, .. } = *self.loss;
        let mut estimate =
            self.average(design, Reading::Detailed)?.to_estimate(&[], study.loss.is_logarithmic());
        if purpose == Purpose::Asymptotic {
            // With no designer, the loss is all precision.
            for (name, part) in SPLIT.into_iter().zip([estimate.value(), 0.0, 0.0]) {
                estimate.report(name, part);
            }
            estimate.warnings.extend(uncertain_cv(study));
        }
        if estimate.value().is_infinite() {
            estimate.note =
                first_inestimable(&study.fitted, study.setup(design, context), Estimation::DataAlone)?;
        }
        Ok(estimate)
    }

    fn draws(&self) -> usize {
        self.draws.count()
    }

    fn trial_share(&self, runs: usize) -> Option<f64> {
        let of_measure = self.loss.mean_over_strata(|stratum| stratum.measure_cost()) / self.loss.cost(runs);
        self.has_walker().then(|| costs::information::trial_share(runs) * (1.0 - of_measure) + of_measure)
    }

    fn walker(&self, design: &Design) -> Result<Option<Box<dyn Walker + '_>>> {
        self.walker_for(design, Reading::Loss)
    }

    fn smoothing(&self) -> Option<&dyn Smoothing> {
        let has_ridges = self.loss.study.loss.traits.measure.is_some_and(Measure::has_ridges);
        if has_ridges { Some(self) } else { None }
    }
}
