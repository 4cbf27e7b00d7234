//! Holds a search's own view of its winner against the final estimate, which has other draws and, time allowing, its own
//! audit of the effort.
//!
//! A search finds whatever its estimator overlooks. If the winner is clearly worse than the search believed, that is
//! what has happened, and the search has to be made again with more *rigour*.

use crate::estimate::Estimate;
use altdesign_base::Result;
use altdesign_design::Design;
use altdesign_search::{Landscape, Precision};

/// The search's view is taken on up to so many simulated data sets, or this multiple of the draws that rank an average.
const SIMULATED_DRAWS: usize = 2048;
const AVERAGED_MULTIPLE: usize = 4;
/// The two disagree beyond so many standard errors and this share of the loss, or twice as many nats.
const STANDARD_ERRORS: f64 = 3.0;
const SHARE: f64 = 0.02;

/// The winner's loss on fresh draws.
#[derive(Clone, Copy)]
pub struct Verdict {
    pub value: f64,
    pub standard_error: f64,
    pub draws: usize,
}

pub fn is_misled(landscape: &dyn Landscape, design: &Design, seed: u64, verdict: Verdict) -> Result<bool> {
    let draws = match landscape.precision() {
        Precision::Exact => return Ok(false),
        Precision::Averaged { draws } => AVERAGED_MULTIPLE * draws,
        Precision::Simulated => SIMULATED_DRAWS.min(verdict.draws),
    };
    let own =
        Estimate { replicates: landscape.objective(seed, draws)?.replicates(design)?, ..Estimate::default() };
    let noise = STANDARD_ERRORS * own.standard_error().hypot(verdict.standard_error);
    let slack = SHARE * if landscape.is_logarithmic() { 2.0 } else { own.value().abs() };
    Ok(verdict.value == f64::INFINITY || verdict.value - own.value() > noise.max(slack))
}
