//! Models, posteriors and expected losses. A [`Problem`] scores designs, and gives a search its landscape.

mod evaluate;
mod landscape;
mod loss;
mod method;
mod model;
mod objective;
pub mod plan;
mod posterior;
mod prediction;
mod problem;

pub use evaluate::{Evaluation, Options};
pub use method::Method;
pub use objective::estimate::Estimate;
pub use problem::Problem;
