//! Searches over a region. They know objectives, and nothing of models.

mod ace;
mod drift;
mod estimates;
mod exchange;
mod objective;
mod position;
mod schedule;
mod search;
mod start;
mod task;
mod tidy;
mod worker;

pub use objective::{Landscape, Objective, Precision, Walker};
pub use search::{Algorithm, Search, Settings};
pub use task::{Outcome, Task};
