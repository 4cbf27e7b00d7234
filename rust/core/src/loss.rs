//! The traits of each loss that several methods ask about.

use crate::plan::{Criterion, LossPlan};

#[derive(Clone, Copy, Default)]
pub(crate) struct Traits {
    /// Its differences matter, and not its ratios.
    pub logarithmic: bool,
    pub squared: bool,
    pub relative: bool,
    /// A generator, in the paper's word, and not a function of the posterior alone.
    pub compares_with_truth: bool,
    /// A mean over the region.
    pub predictive: bool,
    /// Theorem 3.1 gives it a formula.
    pub asymptotic: bool,
}

impl LossPlan {
    pub(crate) fn traits(&self) -> Traits {
        let composite = Traits { asymptotic: true, ..Traits::default() };
        let generator = Traits { compares_with_truth: true, ..composite };
        match *self {
            Self::SquaredError { relative } => Traits { squared: true, relative, ..generator },
            Self::TraceVariance { relative } => Traits { squared: true, relative, ..composite },
            Self::SelfInformation { .. } => Traits { logarithmic: true, ..generator },
            Self::Entropy { .. } => Traits { logarithmic: true, ..composite },
            Self::PredictiveSquaredError => Traits { squared: true, predictive: true, ..generator },
            Self::ModelChoice | Self::Callback { .. } => Traits { asymptotic: false, ..generator },
            Self::Criterion { name, relative, .. } => Traits {
                logarithmic: matches!(name, Criterion::D | Criterion::DE | Criterion::DP),
                predictive: name == Criterion::I,
                relative,
                ..Traits::default()
            },
        }
    }
}
