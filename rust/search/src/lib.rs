//! Design regions and the searches over them. They know objectives, and nothing of models.

mod ace;
mod design;
mod drift;
mod estimates;
mod exchange;
mod objective;
mod position;
mod region;
mod schedule;
mod search;
mod start;
mod task;
mod tidy;
mod worker;

pub use design::Design;
pub use objective::{Landscape, Objective, Precision, Walker};
pub use region::{ConstraintPlan, DomainPlan, FactorPlan, MixturePlan, Region, RegionPlan, Rule};
pub use search::{Algorithm, Search, Settings};
pub use task::{Outcome, Task};
