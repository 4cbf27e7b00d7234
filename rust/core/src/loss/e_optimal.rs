//! E: the largest eigenvalue of the targets' weighted covariance, T M⁻¹ Tᵀ (Ehrenfeld, 1955).
//!
//! It is the variance of the worst estimated combination of them whose coefficients have length 1.

use super::interface::{Criterion, Kind, LossOptions};
use crate::information::Measure;
use altdesign_base::linalg::largest_eigenvalue;

struct E {
    is_relative: bool,
}

pub fn new(options: &LossOptions) -> Kind {
    Kind::criterion(E { is_relative: options.relative })
}

impl Criterion for E {
    fn measure(&self) -> Measure {
        Measure::Function(largest_eigenvalue)
    }

    fn is_relative(&self) -> bool {
        self.is_relative
    }
}
