//! Models, posteriors and expected losses.

pub mod plan;
