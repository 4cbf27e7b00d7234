//! The exact posterior of a linear model with a normal or flat prior, and a known or inverse-gamma variance.
//!
//! [`ConjugateModel`] recognises such a model and [`Regression`] solves it at a design. The closed forms average that
//! solution over the designer's data, and [`Conjugate`] applies it to simulated ones.

mod affine;
mod inference;
mod model;
mod regression;
mod student;

pub use affine::AffineTargets;
pub use inference::Conjugate;
pub use model::{ConjugateModel, ConjugateVariance};
pub use regression::{Fit, Regression};
pub use student::StudentT;
