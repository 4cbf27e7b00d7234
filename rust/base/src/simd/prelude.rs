//! Everything that a kernel needs.

pub use super::instructions::dispatch;
pub use super::math;
pub use super::vector::{LANES, Lanes, Mask, Part, Vector, load, load_part, parts, splat, store_part};
pub use fearless_simd::{self, prelude::*};
pub use fearless_simd_macros::simd;
