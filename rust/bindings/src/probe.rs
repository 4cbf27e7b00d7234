//! What a search sees of a design, so that tests can hold its gradients and updates against whole scores.

use crate::engine::Engine;
use crate::runner::run;
use altdesign_base::{Context, problem};
use altdesign_core::Method;
use numpy::PyReadonlyArray2;
use pyo3::prelude::*;
use pythonize::pythonize;
use serde::Serialize;

/// The `Probe` of `_core.pyi`.
#[derive(Serialize)]
struct Probe {
    loss: f64,
    slopes: Option<Vec<f64>>,
    tried: Option<Vec<f64>>,
    taken: Option<Vec<f64>>,
}

#[pyfunction]
#[pyo3(signature = (engine, method, design, seed, draws, rows=Vec::new(), trials=Vec::new()))]
pub fn probe<'py>(
    engine: &Engine,
    method: &str,
    design: PyReadonlyArray2<'py, f64>,
    seed: u64,
    draws: Option<usize>,
    rows: Vec<usize>,
    trials: Vec<f64>,
) -> PyResult<Bound<'py, PyAny>> {
    let py = design.py();
    let design = engine.design(&design)?;
    let job = |context: &Context| {
        let landscape = engine.problem.landscape(Method::from_name(method)?, 0, context)?;
        let objective = match draws {
            Some(draws) => landscape.objective(seed, draws)?,
            None => {
                landscape.guide(seed)?.ok_or_else(|| problem!(NotApplicable, "method", "it has no guide"))?
            }
        };
        let slopes = objective.gradient(&design)?.map(|gradient| gradient.slopes);
        let mut probe = Probe { loss: objective.value(&design)?, slopes, tried: None, taken: None };
        if let Some(mut walker) = objective.walker(&design)?.filter(|_| !rows.is_empty()) {
            let mut tried = vec![0.0; trials.len() / design.columns()];
            walker.try_runs(&rows, &trials, &mut tried)?;
            let take = |run: &[f64]| walker.set_run(&rows, run).map(|()| walker.value());
            probe.taken = Some(trials.chunks(design.columns()).map(take).collect::<Result<_, _>>()?);
            probe.tried = Some(tried);
        }
        Ok(probe)
    };
    Ok(pythonize(py, &run(py, &engine.callbacks, None, job)?)?)
}
