//! Vectors of eight doubles, and the choice of instructions at run time.
//!
//! A kernel is a `#[simd] fn kernel<S: Simd>(s: S, ..)`, entered by `dispatch!(s => kernel(s, ..))`.
//! Its helpers are `#[simd]` too, or `#[inline(always)]`; so are its closures. Anything else is compiled
//! without the vector instructions, and is many times slower.

pub mod instructions;
pub mod math;
pub mod prelude;
pub mod vector;

pub use instructions::Instructions;
pub use vector::{LANES, Lanes, Mask, Vector, load, splat};
