//! A member at a design: the distribution of its data, which one object both simulates and gives the likelihood of.

mod alignment;
mod curves;
mod data_model;
mod likelihood;
mod randomness;
mod simulate;
mod workspace;

pub use data_model::{DataModel, observation_index};
pub use likelihood::Observed;
pub use randomness::Randomness;
pub use simulate::{CurvePoints, Simulated, SimulationOptions};
