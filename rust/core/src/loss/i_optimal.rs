//! I: the variance of the predicted mean, averaged over the region.

use super::interface::{Criterion, Kind, Subject};
use crate::information::Measure;

struct I;

pub fn new() -> Kind {
    Kind::criterion(I)
}

impl Criterion for I {
    fn measure(&self) -> Measure {
        Measure::Trace
    }

    fn subject(&self) -> Subject {
        Subject::Predictions
    }
}
