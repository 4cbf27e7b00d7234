//! A member at a design: the distribution of its data, which one object both simulates and gives the likelihood of.

mod alignment;
mod curves;
mod data_model;
mod likelihood;
mod randomness;
mod sensitivity;
mod simulate;
mod slopes;
mod student;
mod workspace;

pub use data_model::{DataModel, observation_index};
pub use likelihood::Observed;
pub use randomness::{Latents, Randomness};
pub use simulate::{CurvePoints, Simulated, SimulationOptions};
pub use student::{Growth, LARGEST_MULTIPLIER, Multipliers, Outliers};
