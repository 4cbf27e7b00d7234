//! Comparisons of losses, exact or estimated on common random numbers.

use crate::objective::Landscape;

/// Losses that differ by a smaller share than this belong to the same optimum.
pub(crate) const SAME_OPTIMUM: f64 = 1e-6;

/// Whether `loss` is below `than` by more than the share `tolerance` of it.
pub(crate) fn is_better(loss: f64, than: f64, tolerance: f64) -> bool {
    loss < than && (than.is_infinite() || than - loss > tolerance * than.abs())
}

/// NaN as infinity, so that losses can be ordered.
pub(crate) fn orderable(loss: f64) -> f64 {
    loss.min(f64::INFINITY)
}

pub(crate) fn mean(estimates: &[f64]) -> f64 {
    orderable(estimates.iter().sum::<f64>() / estimates.len() as f64)
}

/// A difference between losses: a share of them, or so many nats if they are logarithms.
pub(crate) struct Difference {
    pub share: f64,
    pub nats: f64,
}

impl Difference {
    /// A logarithmic loss has no `size`.
    pub fn of(&self, size: Option<f64>) -> f64 {
        size.map_or(self.nats, |size| self.share * size)
    }
}

/// What a difference from a loss with these `estimates` is a share of. A logarithmic one has none.
pub(crate) fn size(landscape: &dyn Landscape, estimates: &[f64]) -> Option<f64> {
    (!landscape.is_logarithmic()).then(|| mean(estimates).abs())
}

/// The change in loss from one design to another, as in a paired t-test.
pub(crate) struct PairedChange {
    /// The mean d̄ of the n differences dᵢ = afterᵢ − beforeᵢ.
    pub mean: f64,
    /// √(Σ (dᵢ − d̄)² / (n (n − 1))), or 0 if the loss is exact or the change is not finite.
    pub standard_error: f64,
}

impl PairedChange {
    /// The least and the most by which the loss can well have fallen.
    pub fn range_of_gain(&self) -> [f64; 2] {
        const STANDARD_ERRORS: f64 = 2.5;
        [-STANDARD_ERRORS, STANDARD_ERRORS].map(|errors| errors * self.standard_error - self.mean)
    }

    pub fn between(before: &[f64], after: &[f64]) -> Self {
        let change = mean(after) - mean(before);
        let pairs = after.len();
        if !change.is_finite() || pairs < 2 {
            return Self { mean: change, standard_error: 0.0 };
        }
        let mut squares = 0.0;
        for (after, before) in after.iter().zip(before) {
            squares += (after - before - change).powi(2);
        }
        Self { mean: change, standard_error: (squares / (pairs * (pairs - 1)) as f64).sqrt() }
    }
}
