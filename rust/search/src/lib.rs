//! Design regions and the searches over them. They know objectives, and nothing of models.

mod design;
mod objective;
mod region;

pub use design::Design;
pub use objective::{Landscape, Objective, Precision, Walker};
pub use region::{ConstraintPlan, DomainPlan, FactorPlan, MixturePlan, Region, RegionPlan};
