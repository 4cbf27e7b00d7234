//! The covariance between the runs of one response: each run's own noise, plus a discrepancy that runs share.
//!
//! [`Covariance`] knows which runs are independent: all of them, those of different treatments, or none. It is
//! evaluated as a [`Root`] for each draw of the settings, or as a [`MeanCovariance`] over their prior.

mod across_designs;
mod block_diagonal;
mod mean;
mod root;
mod structure;

pub use across_designs::LaneCorrelations;
pub use block_diagonal::BlockDiagonal;
pub use mean::MeanCovariance;
pub use root::Root;
pub use structure::Covariance;
