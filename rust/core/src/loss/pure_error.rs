//! DP and AP: D and A for confidence regions whose variance comes from pure error (Gilmour and Trinca 2012).
//!
//! The variance is multiplied by the upper α point of Fisher's F, with the pure error's degrees of freedom below, and
//! above those of the joint region (DP) or of one interval (AP).

use super::interface::{Criterion, Degrees, ErrorEstimate, Kind, LossOptions};
use crate::information::Measure;
use altdesign_base::special::f_quantile;
use std::sync::OnceLock;

/// With more degrees of freedom than this, a quantile is cheap beside the design's own arithmetic.
const CACHED_DEGREES: usize = 1024;

struct PureError {
    measure: Measure,
    alpha: f64,
    /// By the pure error's degrees of freedom. The others are the same for every design of a problem.
    quantiles: Vec<OnceLock<f64>>,
}

pub fn determinant(options: &LossOptions) -> Kind {
    new(Measure::LnDeterminant, options)
}

pub fn trace(options: &LossOptions) -> Kind {
    new(Measure::Trace, options)
}

fn new(measure: Measure, options: &LossOptions) -> Kind {
    Kind::criterion(PureError {
        measure,
        alpha: options.alpha,
        quantiles: vec![OnceLock::new(); CACHED_DEGREES],
    })
}

impl Criterion for PureError {
    fn measure(&self) -> Measure {
        self.measure
    }

    fn error_estimate(&self) -> Option<ErrorEstimate> {
        Some(ErrorEstimate::PureError)
    }

    fn variance_factor(&self, degrees: Degrees) -> f64 {
        if degrees.pure_error == 0 {
            return f64::INFINITY;
        }
        let numerator = if self.measure.is_logarithmic() { degrees.estimated } else { 1 };
        let quantile = || f_quantile(numerator as f64, degrees.pure_error as f64, 1.0 - self.alpha);
        self.quantiles.get(degrees.pure_error).map_or_else(quantile, |cached| *cached.get_or_init(quantile))
    }
}
