//! A problem as plain data: what Python lowers it to, and all that crosses the boundary.
//!
//! Enums are tagged by a `kind` key in snake case. An `Array` is the bytes of little-endian doubles.
//! A design has one column per factor, in natural units, with a text level as its index. Where there
//! are blocks, a last column holds the index of the block.

use altdesign_base::{Array, Tape};
use altdesign_design::RegionPlan;
use altdesign_ode::OdePlan;
use serde::Deserialize;

/// The index of a Python function in the list that comes with the plan.
pub type CallbackId = usize;

#[derive(Clone, Debug, Deserialize)]
pub struct Plan {
    pub region: RegionPlan,
    /// A model is a list of members: one, unless it is an average or a spline.
    pub fitted: Vec<MemberPlan>,
    /// `None` when the data come from the fitted model.
    pub designer: Option<Vec<MemberPlan>>,
    pub loss: LossPlan,
}

#[derive(Clone, Debug, Deserialize)]
pub struct MemberPlan {
    /// Members of the two models with the same name are the same choice for `model_choice`.
    pub name: String,
    pub probability: f64,
    /// The parameters of the mean, then those of the noise and discrepancy that have priors.
    /// A parameter of the mean with the same name in the fitted and designer models is common.
    pub parameters: Vec<String>,
    /// How many of `parameters` belong to the mean.
    pub mean_parameters: usize,
    /// Each parameter is in exactly one block.
    pub priors: Vec<PriorPlan>,
    pub mean: MeanPlan,
    /// The mean as the user wrote it, for messages.
    pub description: String,
    /// One for each response of a run.
    pub responses: Vec<ResponsePlan>,
    pub discrepancy: Option<DiscrepancyPlan>,
    /// The parameters of the mean that the loss is about. Block effects are never among them.
    pub interest: Vec<usize>,
    /// Fitted members only: the quantities whose error `squared_error`, `trace_variance` and `A` add
    /// up, from the parameters of the mean. Without it they are the `interest` parameters. With it,
    /// `interest` lists the parameters that it reads.
    pub targets: Option<Tape>,
    /// Fitted members only: one weight for each target, or each `interest` parameter.
    pub weights: Vec<f64>,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
pub enum MeanPlan {
    /// From the design's columns, then the parameters of the mean, to each response's mean
    /// (for counts, its predictor).
    Expression {
        tape: Tape,
    },
    /// From the design's columns to one term for each parameter. A full-treatment model has no terms.
    /// The mean is `offset` plus the sum of terms times parameters.
    Linear {
        terms: Tape,
        offset: f64,
    },
    Ode(OdePlan),
    /// `(parameters: p × draws, design: runs × columns)` to `(runs · responses) × draws`.
    Callback {
        function: CallbackId,
    },
    /// The responses are `Custom` and there is no mean.
    Absent,
}

/// A number of the noise or the discrepancy.
#[derive(Clone, Copy, Debug, Deserialize, PartialEq)]
#[serde(tag = "kind", rename_all = "snake_case")]
pub enum Setting {
    Known {
        value: f64,
    },
    /// The parameter at `index`, or its square (a variance whose prior is on the standard deviation).
    /// `mean` and `mean_log` are the prior means of that value and its logarithm; they may be infinite.
    Unknown {
        index: usize,
        squared: bool,
        mean: f64,
        mean_log: f64,
    },
}

#[derive(Clone, Debug, Deserialize, PartialEq)]
#[serde(tag = "kind", rename_all = "snake_case")]
pub enum ResponsePlan {
    /// Normal with variance `variance + (cv · mean)²`; with `df`, Student t with that squared scale.
    Continuous { variance: Setting, cv: Option<Setting>, df: Option<Setting> },
    /// With `dispersion` φ, beta-binomial: the trials of a run have correlation φ / (1 + φ).
    Binomial { link: Link, trials: u32, dispersion: Option<Setting> },
    /// With `dispersion` φ, negative binomial: the variance is mean + φ · mean².
    Poisson { link: Link, dispersion: Option<Setting> },
    /// The user's functions, as the only entry of `responses`.
    Custom {
        /// `(parameters: p × draws, design, seed: 1)` to `runs × draws`.
        simulate: Option<CallbackId>,
        /// `(parameters: p × draws, design, data: runs × draws)` to one value for each draw.
        log_likelihood: Option<CallbackId>,
    },
}

#[derive(Clone, Copy, Debug, Deserialize, PartialEq)]
#[serde(rename_all = "snake_case")]
pub enum Link {
    Logit,
    Probit,
    Cloglog,
    Log,
    Identity,
    Sqrt,
}

/// A normal vector added to each response's mean or predictor, independently for each response. Its
/// covariance is `variance_ratio` × the noise's `variance` (1 for counts) × the kernel.
#[derive(Clone, Debug, Deserialize, PartialEq)]
pub struct DiscrepancyPlan {
    pub kernel: Kernel,
    pub variance_ratio: Setting,
    pub length_scale: Setting,
}

/// Distances are those of `Region::unit_distance`.
#[derive(Clone, Copy, Debug, Deserialize, PartialEq)]
#[serde(rename_all = "snake_case")]
pub enum Kernel {
    Matern52,
    Matern32,
    Exponential,
    SquaredExponential,
    /// The full-treatment model, with κ as the variance ratio: 1 / (copies of the run) between copies
    /// of a run, and otherwise 0. It has no use for the length scale. The default κ is the number of runs of
    /// the design that is scored, which `times_runs` brings in.
    Treatment {
        times_runs: bool,
    },
}

#[derive(Clone, Debug, Deserialize, PartialEq)]
pub struct PriorPlan {
    pub parameters: Vec<usize>,
    pub law: LawPlan,
    /// For the coefficients of a linear model (`flat` or `joint` with one component): the noise
    /// variance, which multiplies their covariance.
    pub scaled_by: Option<Setting>,
}

/// All but `Flat` and `Joint` are laws of one parameter.
#[derive(Clone, Debug, Deserialize, PartialEq)]
#[serde(tag = "kind", rename_all = "snake_case")]
pub enum LawPlan {
    /// Improper: flat coefficients and block effects, which are simulated as 0.
    Flat,
    /// A best guess of a parameter that is still to be estimated.
    Guess {
        value: f64,
    },
    Uniform {
        low: f64,
        high: f64,
    },
    LogUniform {
        low: f64,
        high: f64,
    },
    Normal {
        mean: f64,
        sd: f64,
    },
    LogNormal {
        median: f64,
        sigma: f64,
    },
    /// An exponential has shape 1.
    Gamma {
        shape: f64,
        scale: f64,
    },
    InverseGamma {
        shape: f64,
        scale: f64,
    },
    Beta {
        a: f64,
        b: f64,
    },
    HalfNormal {
        sd: f64,
    },
    /// Any continuous law, by its increasing quantiles and its log density there, at normal scores
    /// spaced evenly from `-reach` to `reach`. `low` and `high` bound its support and may be infinite.
    Tabulated {
        reach: f64,
        quantiles: Array,
        log_densities: Array,
        low: f64,
        high: f64,
    },
    /// A mixture of multivariate normals; with one component, a correlated normal. With `rows`
    /// (draws × parameters), draws are those rows, and the mixture, cut to the box from `low` to `high`,
    /// is their density. Without, the box is infinite.
    Joint {
        weights: Vec<f64>,
        means: Array,
        covariances: Array,
        rows: Option<Array>,
        low: Vec<f64>,
        high: Vec<f64>,
    },
}

#[derive(Clone, Debug, Deserialize, PartialEq)]
#[serde(tag = "kind", rename_all = "snake_case")]
pub enum LossPlan {
    SquaredError {
        relative: bool,
    },
    TraceVariance {
        relative: bool,
    },
    /// `delta` takes the paper's ln E b̂ for E ln b̂ in the closed form.
    SelfInformation {
        delta: bool,
    },
    Entropy {
        delta: bool,
    },
    PredictiveSquaredError,
    ModelChoice,
    /// `(truth: p × sets, sample: p × sets × points, weights: sets × points)` to one loss for each set,
    /// where p counts the fitted parameters of the mean and each set's weights sum to 1.
    Callback {
        function: CallbackId,
    },
    /// A criterion of the information matrix. Only `A` takes `relative`. Without `kappa`, κ is the
    /// number of runs of the design.
    Criterion {
        name: Criterion,
        relative: bool,
        kappa: Option<f64>,
        alpha: f64,
    },
}

#[derive(Clone, Copy, Debug, Deserialize, PartialEq)]
#[allow(clippy::upper_case_acronyms)]
pub enum Criterion {
    D,
    A,
    I,
    DE,
    AE,
    DP,
    AP,
}
