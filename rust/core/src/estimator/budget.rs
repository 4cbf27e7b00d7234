//! How many runs each estimator can afford, in memory and in time.

use super::closed_form::DataDependence;
use super::monte_carlo::Inference;
use super::select::{Estimators, Route};
use crate::memory::afford;
use crate::model::Member;
use altdesign_base::simd::prelude::LANES;
use altdesign_base::{Result, problem};

/// Each draw factorises their covariance, which takes about a third of a second at this size.
const MOST_CORRELATED_RUNS: usize = 1000;
/// A thread's arrays hold each observation's predictor and derivatives at about so many draws. A closed form has so
/// many copies of the model matrix instead.
const DRAWS_IN_MEMORY: f64 = 1024.0;
const MODEL_MATRICES: f64 = 8.0;
/// Where the runs' covariance is dense, or a map from all the data to all their residuals is, so many matrices of its size.
const DENSE_MATRICES: f64 = 7.0;

impl Estimators {
    /// Refuses so many `designs` of so many runs that the work on them cannot fit in memory, or would never end.
    pub fn afford_runs(&self, route: Route, runs: usize, designs: usize) -> Result<()> {
        if route == Route::Linear {
            return Ok(());
        }
        let study = &*self.study;
        let is_closed_form = matches!(route, Route::ClosedForm(_));
        let has_dense_maps = matches!(
            route,
            Route::ClosedForm(DataDependence::Distribution) | Route::MonteCarlo(Inference::Conjugate)
        );
        let numbers = |member: &Member| {
            let observations = (runs * member.responses.count()) as f64;
            // A closed form holds the covariance of one treatment's copies at a time.
            let is_by_treatment = is_closed_form
                && member.key != study.fitted[0].key
                && member.discrepancy.as_ref().is_some_and(|discrepancy| discrepancy.kernel.is_treatment());
            let maps_all_data =
                route == Route::ClosedForm(DataDependence::Moments) && !study.fitted[0].random.is_empty();
            let is_dense =
                has_dense_maps || maps_all_data || member.discrepancy.is_some() && !is_by_treatment;
            let unit = (member.own_units.largest * member.responses.count()) as f64;
            let of_unit = unit * unit * (LANES * (2 + member.unknown_settings())) as f64;
            let copies = if is_closed_form { MODEL_MATRICES } else { DRAWS_IN_MEMORY };
            let dense = if is_dense { DENSE_MATRICES * observations } else { 0.0 };
            observations * (copies * (2 + member.mean_parameters) as f64 + dense) + of_unit
        };
        // An exact job may be on the caller's own thread, where asking rayon would start its global pool.
        let threads = if rayon::current_thread_index().is_some() { rayon::current_num_threads() } else { 1 };
        let at_once = if is_closed_form { threads.min(designs) } else { threads };
        let reads_designer = route != Route::ClosedForm(DataDependence::None);
        let members = study.fitted.iter().chain(study.designer.iter().flatten().filter(|_| reads_designer));
        afford(
            members.map(numbers).fold(0.0, f64::max) * at_once as f64,
            "runs",
            "the number of runs, or threads",
        )?;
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
