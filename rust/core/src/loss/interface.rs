//! What a loss has to tell. The estimators work from this, and never ask which loss it is.

use super::influence::Influences;
use super::scene::{Losses, Scene};
use crate::information::Measure;
use crate::model::{CallbackId, Member};
use crate::posterior::Averaged;
use altdesign_base::Result;
use serde::Deserialize;
use std::sync::Arc;

/// The options of every loss. Python has refused those that a loss does not take.
#[derive(Clone, Debug, Default, Deserialize)]
pub struct LossOptions {
    pub relative: bool,
    pub delta: bool,
    pub kappa: Option<f64>,
    pub alpha: f64,
    #[serde(default)]
    pub function: Option<CallbackId>,
}

/// What a loss is about.
#[derive(Clone, Copy, Default, PartialEq)]
pub enum Subject {
    /// The parameters of interest, or the targets.
    #[default]
    Parameters,
    /// The mean response, averaged over the region.
    Predictions,
    /// Which member of an average gave the data.
    Members,
}

/// A function of the fitted model's information matrix M, averaged over the prior.
pub trait Criterion: Send + Sync {
    fn measure(&self) -> Measure;

    fn subject(&self) -> Subject {
        Subject::Parameters
    }

    /// Whether each target's error is divided by its value.
    fn is_relative(&self) -> bool {
        false
    }

    /// How the noise's variance will be estimated, if the criterion charges for that. Only a linear model with
    /// equal, independent errors can have such a criterion.
    fn error_estimate(&self) -> Option<ErrorEstimate> {
        None
    }

    /// With an error estimate, what multiplies (XᵀX)⁻¹ in the place of the variance.
    fn variance_factor(&self, _degrees: Degrees) -> f64 {
        1.0
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum ErrorEstimate {
    /// From the residuals, so a design needs more runs than terms.
    Residual,
    /// From replicates, so a design needs one.
    PureError,
}

/// A design's degrees of freedom.
#[derive(Clone, Copy)]
pub struct Degrees {
    pub runs: usize,
    /// The coefficients that the criterion is about.
    pub estimated: usize,
    /// The runs less the terms, or 0.
    pub residual: usize,
    pub pure_error: usize,
}

/// A function of the fitted posterior, and perhaps of the truth, averaged over the designer's data.
pub trait BayesianLoss: Send + Sync {
    fn traits(&self) -> Traits;

    /// The loss of each simulated data set. If `detailed`, the parts are each target's squared error or variance.
    fn losses(&self, scene: &Scene, posterior: &Averaged, detailed: bool) -> Result<Losses>;

    /// Whether it has [`Self::influences`] for these models. A search does without a gradient if not.
    fn has_influences(&self, _fitted: &[Member], _designer: Option<&[Member]>) -> bool {
        false
    }

    /// For posteriors that have samples.
    fn influences(&self, _scene: &Scene, _posterior: &Averaged) -> Result<Influences> {
        unreachable!("the loss has said that it has none")
    }
}

#[derive(Clone, Copy, Default)]
pub struct Traits {
    pub subject: Subject,
    /// For a Bayesian loss, `Trace` promises that it is the weighted squared error of the posterior mean, and
    /// `LnDeterminant` that it is −ln of the posterior density. Those have closed forms and Theorem 3.1.
    pub measure: Option<Measure>,
    pub is_relative: bool,
    /// A generator, in the paper's word, and not a function of the posterior alone.
    pub compares_with_truth: bool,
    /// It needs draws of the posterior, and not only its moments and evidence.
    pub needs_sample: bool,
    /// The closed form may take the paper's ln E b̂ for E ln b̂.
    pub allows_delta_method: bool,
}

pub enum Kind {
    Criterion(Arc<dyn Criterion>),
    Bayesian(Box<dyn BayesianLoss>),
}

pub struct Loss {
    pub name: String,
    pub kind: Kind,
    pub traits: Traits,
}

impl Kind {
    pub fn criterion(criterion: impl Criterion + 'static) -> Self {
        Self::Criterion(Arc::new(criterion))
    }

    pub fn bayesian(loss: impl BayesianLoss + 'static) -> Self {
        Self::Bayesian(Box::new(loss))
    }
}

impl Loss {
    pub fn new(name: &str, kind: Kind) -> Self {
        let traits = match &kind {
            Kind::Bayesian(loss) => loss.traits(),
            Kind::Criterion(criterion) => Traits {
                subject: criterion.subject(),
                measure: Some(criterion.measure()),
                is_relative: criterion.is_relative(),
                ..Traits::default()
            },
        };
        Self { name: name.to_owned(), kind, traits }
    }

    /// Whether its differences matter, and not its ratios.
    pub fn is_logarithmic(&self) -> bool {
        self.traits.measure.is_some_and(Measure::is_logarithmic)
    }

    /// Whether it is a sum of squared errors or of variances.
    pub fn is_squared(&self) -> bool {
        matches!(self.traits.measure, Some(Measure::Trace))
    }

    pub fn is_predictive(&self) -> bool {
        self.traits.subject == Subject::Predictions
    }
}
