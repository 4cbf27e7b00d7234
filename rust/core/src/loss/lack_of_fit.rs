//! DE and AE: D and A under a full-treatment designer (Overstall and McGree, equations 9 and 10).
//!
//! The fitted model estimates its variance from all the residuals. Each degree of freedom for lack of fit, as opposed
//! to pure error, then adds κ to the expected sum of squares.

use super::interface::{Criterion, Degrees, ErrorEstimate, Kind, LossOptions};
use crate::information::Measure;

struct LackOfFit {
    measure: Measure,
    /// Without it, κ is the number of runs of the design.
    kappa: Option<f64>,
}

pub fn determinant(options: &LossOptions) -> Kind {
    Kind::criterion(LackOfFit { measure: Measure::LnDeterminant, kappa: options.kappa })
}

pub fn trace(options: &LossOptions) -> Kind {
    Kind::criterion(LackOfFit { measure: Measure::Trace, kappa: options.kappa })
}

impl Criterion for LackOfFit {
    fn measure(&self) -> Measure {
        self.measure
    }

    fn error_estimate(&self) -> Option<ErrorEstimate> {
        Some(ErrorEstimate::Residual)
    }

    fn variance_factor(&self, degrees: Degrees) -> f64 {
        // With no residual the formula gives 0, as if a design that cannot see the noise were perfect.
        if degrees.residual == 0 {
            return f64::INFINITY;
        }
        let lack_of_fit = degrees.residual.saturating_sub(degrees.pure_error);
        degrees.residual as f64 + self.kappa.unwrap_or(degrees.runs as f64) * lack_of_fit as f64
    }
}
