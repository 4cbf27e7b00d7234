//! The traits of each loss that several methods ask about.

use crate::plan::{Criterion, LossPlan};

impl LossPlan {
    /// Whether the loss is a logarithm, so that its differences matter and not its ratios.
    pub(crate) fn is_logarithmic(&self) -> bool {
        use Criterion::{D, DE, DP};
        matches!(
            self,
            Self::SelfInformation { .. } | Self::Entropy { .. } | Self::Criterion { name: D | DE | DP, .. }
        )
    }

    pub(crate) fn is_squared(&self) -> bool {
        matches!(self, Self::SquaredError { .. } | Self::TraceVariance { .. } | Self::PredictiveSquaredError)
    }

    pub(crate) fn is_relative(&self) -> bool {
        use LossPlan::{Criterion, SquaredError, TraceVariance};
        matches!(
            self,
            SquaredError { relative: true }
                | TraceVariance { relative: true }
                | Criterion { relative: true, .. }
        )
    }

    /// Whether the loss is a generator, in the paper's word, and not a function of the posterior alone.
    pub(crate) fn compares_with_truth(&self) -> bool {
        !matches!(self, Self::TraceVariance { .. } | Self::Entropy { .. } | Self::Criterion { .. })
    }

    /// Whether the loss is a mean over the region.
    pub(crate) fn is_predictive(&self) -> bool {
        matches!(self, Self::PredictiveSquaredError | Self::Criterion { name: Criterion::I, .. })
    }
}
