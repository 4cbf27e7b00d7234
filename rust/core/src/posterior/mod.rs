//! The fitted posterior of simulated data sets, by three methods that answer the same questions.

mod averaged;
pub mod conjugate;
mod interface;
pub mod laplace;
mod nested;
mod weighted;

pub use averaged::{Averaged, AveragedSummaries};
pub use interface::{Health, Posterior, Query, Sample, Summaries, Wants};
pub use nested::Nested;
