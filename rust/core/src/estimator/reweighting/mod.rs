//! What a search uses in the place of the Laplace method where counts tell little, and come from the fitted
//! model.
//!
//! The prior is replaced with a sample of it, whose draws also give the data. Each posterior is then that
//! sample reweighted, and all the weights are one product of matrices, since a binomial or Poisson log
//! likelihood is linear in the counts. The same sample gives the posterior of one count more or less, and so
//! a gradient with little noise.

mod gradient;
mod sample;
mod scorer;

pub use scorer::Reweighting;
