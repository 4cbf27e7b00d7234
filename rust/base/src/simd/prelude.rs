//! Everything that a kernel needs.

pub use super::instructions::dispatch;
pub use super::math;
pub use super::vector::{LANES, Lanes, Mask, Vector, load, splat};
pub use fearless_simd::{self, prelude::*};
pub use fearless_simd_macros::simd;
