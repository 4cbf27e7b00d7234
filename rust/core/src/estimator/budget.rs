//! How many runs each estimator can afford, in memory and in time.

use super::closed_form::DataDependence;
use super::monte_carlo::Inference;
use super::select::{Estimators, Route};
use crate::memory::afford;
use crate::model::Member;
use altdesign_base::{Result, problem};

/// Each draw factorises their covariance, which takes about a third of a second at this size.
const MOST_CORRELATED_RUNS: usize = 1000;
/// A thread's arrays hold each observation's predictor and derivatives at about so many draws, and where the runs'
/// covariance is dense, about so many matrices of its size.
const DRAWS_IN_MEMORY: f64 = 1024.0;
const DENSE_MATRICES: f64 = 6.0;

impl Estimators {
    /// Refuses designs of so many runs that the work on them cannot fit in memory, or would never end.
    pub fn afford_runs(&self, route: Route, runs: usize) -> Result<()> {
        if route == Route::Linear {
            return Ok(());
        }
        let study = &*self.study;
        let has_dense_maps = match route {
            Route::ClosedForm(dependence) => dependence != DataDependence::None,
            route => route == Route::MonteCarlo(Inference::Conjugate),
        };
        let numbers = |member: &Member| {
            let observations = (runs * member.responses.count()) as f64;
            let dense = if has_dense_maps || !member.has_independent_runs() {
                DENSE_MATRICES * observations
            } else {
                0.0
            };
            observations * (DRAWS_IN_MEMORY * (2 + member.mean_parameters) as f64 + dense)
        };
        // An exact job may be on the caller's own thread, where asking rayon would start its global pool.
        let threads = if rayon::current_thread_index().is_some() { rayon::current_num_threads() } else { 1 };
        let largest = study.members().map(numbers).fold(0.0, f64::max);
        afford(largest * threads as f64, "runs", "the number of runs, or threads")?;
        let has_discrepancy = study.members().any(|member| member.discrepancy.is_some());
        if has_discrepancy && matches!(route, Route::MonteCarlo(_)) && runs > MOST_CORRELATED_RUNS {
            return Err(problem!(
                TooLarge,
                "runs",
                "data with a discrepancy are simulated for at most {MOST_CORRELATED_RUNS} runs, not {runs}. Use fewer \
                 runs, or method=\"asymptotic\""
            ));
        }
        Ok(())
    }
}
