//! Puts a loss together from each case's expectations.
//!
//! A squared error is the weighted sum of the targets' errors. With k coefficients of interest, of which c are common,
//! a logarithmic loss is ½ ln det of their covariance over σ², plus
//!
//! - for a known σ²: ½ (k ln 2πσ² + k − c + E|w|² / σ²);
//! - for an inverse-gamma one, whose posterior has â degrees of freedom: a constant of Student's t, and
//!   ½ ((â + k) E ln(b̂ + |w|²) − â E ln b̂).

use super::case::{Case, own_mean_logarithm};
use super::scope::DataDependence;
use super::shortcut;
use crate::estimate::Estimate;
use crate::estimator::linear::LinearCriterion;
use crate::posterior::conjugate::{ConjugateModel, ConjugateVariance, StudentT};
use crate::study::Study;
use altdesign_base::special::LN_TAU;
use altdesign_base::{Context, Result, problem};
use altdesign_design::Design;
use std::f64::consts::PI;
use std::sync::Arc;

pub struct ClosedForm {
    pub(super) study: Arc<Study>,
    pub(super) model: ConjugateModel,
    pub(super) dependence: DataDependence,
    pub(super) cases: Vec<Case>,
    /// Where the loss has fast updates.
    pub(super) shortcut: Option<LinearCriterion>,
}

impl ClosedForm {
    pub fn new(study: Arc<Study>, dependence: DataDependence) -> Result<Self> {
        let fitted = &study.fitted[0];
        let model = ConjugateModel::new(fitted);
        let members = if dependence == DataDependence::None {
            vec![None]
        } else {
            (0..study.sources().len()).map(Some).collect()
        };
        let cases = members
            .into_iter()
            .map(|member| Case::new(&study, &model, member, dependence))
            .collect::<Result<_>>()?;
        if study.designer.is_none() && model.variance.mean().is_infinite() && !study.loss.is_logarithmic() {
            return Err(problem!(
                InfiniteLoss,
                "fitted.noise.variance",
                "its prior has no finite mean, so this loss is infinite for every design. Give the inverse gamma a \
                 shape above 1."
            ));
        }
        let has_shortcut = dependence == DataDependence::None && fitted.has_independent_runs();
        let shortcut = has_shortcut.then(|| shortcut::criterion(&study, &model)).transpose()?;
        Ok(Self { study, model, dependence, cases, shortcut })
    }

    /// Whether ln E b̂ stands for E ln b̂, as in the paper.
    pub(super) fn uses_delta_method(&self) -> bool {
        self.study.loss.is_logarithmic()
            && !self.model.variance.is_known()
            && self.dependence == DataDependence::Moments
    }

    /// The loss, with each target's squared error where the formula tells it.
    pub(super) fn loss_and_errors(&self, design: &Design) -> Result<Estimate> {
        let study = &*self.study;
        let context = Context::default();
        let degrees = self.model.posterior_degrees(design.runs());
        let mut logarithmic = 0.0;
        let mut squares = 0.0;
        let mut squares_given = 0.0;
        let mut errors = Vec::new();
        for case in &self.cases {
            let Some(means) = case.expectations(study, &self.model, study.setup(design, &context))? else {
                return Ok(Estimate::exact(f64::INFINITY, Vec::new()));
            };
            if study.loss.is_logarithmic() {
                logarithmic += case.probability
                    * (means.half_ln_determinant
                        + self.constant(case.common, degrees, means.squared_distance));
            }
            squares += case.probability * means.squares;
            squares_given += case.probability * means.squares_given;
            errors.resize(errors.len().max(means.errors.len()), 0.0);
            errors.iter_mut().zip(means.errors).for_each(|(sum, error)| *sum += case.probability * error);
        }
        if study.loss.is_predictive() {
            return Ok(Estimate::exact(errors.iter().sum(), Vec::new()));
        }
        if !study.loss.is_logarithmic() {
            // A target with no weight may have an infinite error.
            let weighted =
                errors.iter().zip(&study.fitted[0].interest.weights).filter(|(_, weight)| **weight > 0.0);
            return Ok(Estimate::exact(weighted.map(|(error, weight)| error * weight).sum(), errors));
        }
        if self.uses_delta_method() {
            squares = squares.ln();
            squares_given = squares_given.ln();
        }
        if !self.model.variance.is_known() {
            logarithmic += 0.5 * (degrees * (squares_given - squares) + self.of_interest() * squares_given);
        }
        Ok(Estimate::exact(logarithmic, errors))
    }

    /// All of a logarithmic loss that needs no data but its ½ ln det, for a design of so many runs.
    pub(super) fn constant_without_data(&self, runs: usize) -> f64 {
        let degrees = self.model.posterior_degrees(runs);
        self.constant(0, degrees, 0.0)
            + 0.5 * self.of_interest() * own_mean_logarithm(self.model.variance, degrees)
    }

    /// The part of a logarithmic loss that is neither its ½ ln det nor a logarithm of b̂.
    fn constant(&self, common: usize, degrees: f64, squared_distance: f64) -> f64 {
        let size = self.of_interest();
        let common = common as f64;
        match self.model.variance {
            ConjugateVariance::Known(variance) => {
                0.5 * (size * (LN_TAU + variance.ln()) + size - common + squared_distance / variance)
            }
            ConjugateVariance::InverseGamma { .. } => {
                let student = StudentT { degrees, dimensions: size };
                student.ln_gamma_ratio() + 0.5 * size * PI.ln() + student.mean_kernel_term(common)
            }
        }
    }

    fn of_interest(&self) -> f64 {
        self.study.fitted[0].interest.parameters.len() as f64
    }
}
