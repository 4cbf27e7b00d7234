//! A member at a design: the distribution of its data, which one object both simulates and gives the likelihood of.

mod curves;
mod data_model;
mod likelihood;
mod randomness;
mod simulate;

pub use data_model::DataModel;
pub use likelihood::Observed;
pub use randomness::Randomness;
pub use simulate::{CurvePoints, Simulated, Steering};
