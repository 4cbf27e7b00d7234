//! The Bayesian losses of a few counts, as a sum over every outcome that the experiment can have.
//!
//! Each outcome's probability and posterior moments are integrals over the prior, all on the same Sobol points.
//! `outcomes` lists them, `integrals` adds up the points, and `loss` turns the sums into the expected loss.

mod integrals;
mod loss;
mod outcomes;
mod scorer;

pub use scorer::Enumeration;
