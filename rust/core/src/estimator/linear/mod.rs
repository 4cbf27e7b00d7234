//! The criteria of a linear model with equal, independent errors, whose information is simply XᵀX.
//!
//! `batch` scores designs from scratch, one in each lane, and `walker` follows one through a search by low-rank updates.
//! `barrier` lends those updates to the measures that have none.

mod barrier;
mod batch;
mod criterion;
mod factor;
mod gradient;
mod inverse;
mod objective;
mod quadratic_form;
#[cfg(test)]
mod tests;
mod trial_terms;
mod walker;

pub use criterion::{LinearCriterion, LinearLoss};
