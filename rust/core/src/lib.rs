//! Models, posteriors and expected losses.

pub mod objective;
pub mod plan;
