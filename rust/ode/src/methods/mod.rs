//! One step of each method, written out as a tape.
//!
//! Folding zeros makes the linear algebra sparse, and differentiating the tape gives the sensitivities.

mod dormand_prince;
mod error_norm;
mod lu;
mod method;
mod outputs;
mod rodas;
mod writer;

pub use method::{Method, PerMethod};
pub use outputs::{BENDS, StepOutputs};
