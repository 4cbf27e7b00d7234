//! Expected losses and criteria as functions of a design.

pub mod asymptotic;
pub mod draws;
pub mod estimate;
pub mod exact;
pub mod information;
pub mod linear;
pub mod monte_carlo;
pub mod sampled;
mod targets;
