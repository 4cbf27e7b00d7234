//! A: the weighted sum of the targets' variances, tr(T M⁻¹ Tᵀ).

use super::interface::{Criterion, Kind, LossOptions};
use crate::information::Measure;

struct A {
    is_relative: bool,
}

pub fn new(options: &LossOptions) -> Kind {
    Kind::criterion(A { is_relative: options.relative })
}

impl Criterion for A {
    fn measure(&self) -> Measure {
        Measure::Trace
    }

    fn is_relative(&self) -> bool {
        self.is_relative
    }
}
