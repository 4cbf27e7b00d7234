//! D: ln det of M⁻¹ over the parameters of interest, which measures the volume of their confidence ellipsoid.

use super::interface::{Criterion, Kind};
use crate::information::Measure;

struct D;

pub fn new() -> Kind {
    Kind::criterion(D)
}

impl Criterion for D {
    fn measure(&self) -> Measure {
        Measure::LnDeterminant
    }
}
