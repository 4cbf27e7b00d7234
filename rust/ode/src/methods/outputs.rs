//! The rows of numbers that one step of any method gives.

use crate::layout::Layout;
use std::ops::Range;

/// The coefficients b₀, b₁, b₂ by which the solution bends away from a straight line within a step. At the share u
/// of the way from y₀ to y₁, the dense output is y₀ + u (y₁ − y₀ + (1 − u)(b₀ + u (b₁ + (1 − u) b₂))).
pub const BENDS: usize = 3;

/// Where each result is among the outputs of a step's tape. [`Self::ERROR`] and [`Self::STIFFNESS`] come first.
pub struct StepOutputs {
    /// Each state's largest size, this step included.
    pub peaks: Range<usize>,
    /// The components at the end of the step.
    pub end: Range<usize>,
    /// b₀ of every component, then b₁, then b₂.
    pub bends: Range<usize>,
}

impl StepOutputs {
    /// The square of the estimated error over what is allowed. A step is good if this is at most 1.
    pub const ERROR: usize = 0;
    /// (h λ)², for the step size h and an estimate λ of the largest eigenvalue of the Jacobian.
    pub const STIFFNESS: usize = 1;

    pub fn new(layout: &Layout) -> Self {
        let components = layout.components.len();
        let first_peak = Self::STIFFNESS + 1;
        let first_end = first_peak + layout.peaks.len();
        let first_bend = first_end + components;
        Self {
            peaks: first_peak..first_end,
            end: first_end..first_bend,
            bends: first_bend..first_bend + BENDS * components,
        }
    }
}
