//! Designs, and the regions that they lie in. Nothing here knows of models or searches.

mod design;
mod region;

pub use design::Design;
pub use region::{
    Axis, ConstraintPlan, DomainPlan, Factor, FactorPlan, MixturePlan, Region, RegionPlan, Rule,
};
