//! The distribution of one parameter, for Python's summaries and checks of a prior.

use crate::runner::{guarded, unreadable_plan};
use altdesign_base::quadrature::NormalRule;
use altdesign_base::special::normal_cdf;
use pyo3::prelude::*;

#[pyclass(frozen, module = "altdesign._core")]
pub struct Distribution(altdesign_core::Distribution);

#[pymethods]
impl Distribution {
    #[new]
    fn new(plan: &Bound<'_, PyAny>) -> PyResult<Self> {
        Ok(Self(pythonize::depythonize(plan).map_err(unreadable_plan)?))
    }

    #[getter]
    fn support(&self) -> (f64, f64) {
        self.0.support().into_inner()
    }

    #[getter]
    fn mean(&self) -> f64 {
        self.0.mean()
    }

    #[getter]
    fn mean_square(&self) -> f64 {
        self.0.mean_square()
    }

    #[getter]
    fn tail_index(&self) -> f64 {
        self.0.tail_index()
    }

    fn quantiles(&self, scores: Vec<f64>) -> PyResult<Vec<f64>> {
        guarded(|| Ok(scores.into_iter().map(|score| self.0.quantile(normal_cdf(score))).collect()))
    }

    fn nodes(&self) -> PyResult<Vec<[f64; 2]>> {
        guarded(|| {
            Ok(self.0.nodes(NormalRule::FINE).into_iter().map(|node| [node.value, node.weight]).collect())
        })
    }
}
