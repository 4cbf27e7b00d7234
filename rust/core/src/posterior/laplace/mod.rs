//! Importance sampling around the modes of each data set's posterior.
//!
//! From a few `starts`, `climb` finds the modes of the log posterior's `surface`. `shape` puts a heavy-tailed
//! component on each, and `proposal` draws from their mixture. Where the weights degenerate, `inference` fits a
//! larger proposal to the sample and draws again (adaptive importance sampling).

mod climb;
mod effort;
mod inference;
mod proposal;
mod shape;
mod starts;
mod surface;

pub use effort::Effort;
pub use inference::Laplace;
pub use proposal::MOST_DIMENSIONS;
pub use starts::Starts;
pub use surface::{Surface, WeightedData};
