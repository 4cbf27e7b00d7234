//! Models, posteriors and expected losses.

pub mod model;
pub mod objective;
pub mod plan;
