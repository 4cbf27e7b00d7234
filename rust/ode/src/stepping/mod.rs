//! Solves any system by steps of adaptive size, and reads the solution between them.

mod cache;
mod control;
mod failure;
mod stepper;
mod trajectory;

pub use cache::{Cache, Request};
pub use failure::explain_failure;
pub use stepper::Stepper;
pub use trajectory::Trajectory;
