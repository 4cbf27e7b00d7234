//! Reasons not to trust a simulated loss that its standard error does not show.

use crate::estimate::Estimate;
use crate::posterior::Health;
use crate::warning::Warning;

/// A ratio estimate's bias goes as the reciprocal of the effective sample size. Above this mean reciprocal it shows.
const THIN: f64 = 0.02;
/// A table whose posteriors rest on fewer rows than this, in the median, understates a smooth prior's loss by a tenth.
const FEW_ROWS: f64 = 10.0;
/// The share of degenerate posteriors, or of undefined inner draws, that brings a warning.
const NOTABLE_SHARE: f64 = 0.01;

/// The effective sizes of the data sets' inner samples.
pub struct EffectiveSizes {
    pub median: f64,
    mean_reciprocal: f64,
}

impl EffectiveSizes {
    /// `None` if the posteriors were exact.
    pub fn of(health: &mut Health) -> Option<Self> {
        let sizes = &mut health.effective_sizes;
        let count = sizes.len();
        if count == 0 {
            return None;
        }
        let mean_reciprocal =
            sizes.iter().map(|&size| 1.0 / f64::from(size.max(1.0))).sum::<f64>() / count as f64;
        let (_, &mut median, _) = sizes.select_nth_unstable_by(count / 2, f32::total_cmp);
        Some(Self { median: median.into(), mean_reciprocal })
    }

    /// The warning for a prior that is a table of so many `rows`, if few of them carry the posteriors.
    pub fn scarcity(&self, rows: usize) -> Option<Warning> {
        (self.median < FEW_ROWS).then_some(Warning::FewRows { median_size: self.median, rows })
    }

    /// The warning for a shared inner sample of so many `draws`, if it is too thin.
    pub fn thinness(&self, draws: usize) -> Option<Warning> {
        (self.mean_reciprocal > THIN).then_some(Warning::ThinInnerSample { median_size: self.median, draws })
    }
}

/// Reports degenerate weights and undefined likelihoods among the inner samples.
pub fn report_health(health: &Health, estimate: &mut Estimate) {
    let samples = health.effective_sizes.len() as f64;
    let degenerate = health.doubtful / samples;
    let undefined = health.undefined / samples;
    if degenerate > NOTABLE_SHARE {
        estimate.warnings.push(Warning::DegenerateWeights { share: degenerate });
    }
    if undefined > 0.0 {
        estimate.report("undefined_inner_share", undefined);
    }
    if undefined > NOTABLE_SHARE {
        estimate.warnings.push(Warning::UndefinedLikelihood { share: undefined });
    }
}
