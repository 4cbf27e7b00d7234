//! The one kind of model: a belief about its parameters, a predictor, a family for each response, and perhaps a
//! discrepancy that correlates the runs. A [`Member`] is such a model, and a [`DataModel`] is one at a design.

mod callback;
mod covariance;
mod data;
mod discrepancy;
mod evaluation;
mod family;
mod interest;
mod marginal_variance;
mod mean_correlation;
mod member;
mod noise_average;
mod places;
mod prediction;
mod predictor;
mod rounding;
mod run_functions;
mod setup;
mod targets;
mod terms;

pub use callback::{CallbackId, call_for_rows, call_simulator};
pub use covariance::{BlockDiagonal, LaneCorrelations, MeanCovariance, Root};
pub use data::{
    CurvePoints, DataModel, Growth, LARGEST_MULTIPLIER, Latents, Multipliers, Observed, Outliers, Randomness,
    Simulated, SimulationOptions, observation_index,
};
pub use discrepancy::Discrepancy;
pub use family::{Family, FamilyAt, Noise, Support, least_degrees};
pub use interest::Interest;
pub use mean_correlation::MeanCorrelation;
pub use member::{FlatCoefficients, Member, Responses};
pub use noise_average::{DataMoments, NoiseAverage};
pub use places::Places;
pub use prediction::PredictionRule;
pub use predictor::{COARSE_NUDGE, LocalJacobian, Predictor, PredictorScratch, Shape};
pub use run_functions::RunFunctions;
pub use setup::Setup;
pub use targets::{TargetScratch, Targets};
pub use terms::Terms;
