//! The paper's nested Monte Carlo: one sample of the fitted prior, weighed by each data set's likelihood.
//!
//! For the usual likelihoods, `pool` packs that sample into blocks, `blocks` bounds the weight that each block can have,
//! and the `kernel` visits only those that can matter.

mod blocks;
mod frame;
mod inference;
mod inner;
mod kernel;
mod layout;
mod pool;

pub use inference::Nested;
