//! Where runs may lie.

mod plan;

pub use plan::RegionPlan;
