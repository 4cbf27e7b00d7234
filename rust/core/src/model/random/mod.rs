//! Random effects: for each group of runs, a normal vector η that shifts the predictor or varies some parameters.
//!
//! | File | Job |
//! |---|---|
//! | `terms` | The effects of a member, and what kind they are |
//! | `units` | The sets of runs that are independent of each other, and which of them are alike |
//! | `membership` | Each run's groups, and where their effects lie in a batch |
//! | `colouring` | From independent standard normals z to the effects η |

mod colouring;
mod membership;
mod terms;
mod units;

pub use colouring::Colouring;
pub use membership::{Given, Membership};
pub use terms::{RandomEffects, Target, Term};
pub use units::{Alike, UnitSizes, Units};
