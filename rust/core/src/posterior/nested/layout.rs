//! How the fused kernel's inner draws lie in memory.

use altdesign_base::simd::{LANES, Lanes};

/// Vectors in a block.
pub const WIDE: usize = 4;
/// Draws in a block.
pub const BLOCK: usize = WIDE * LANES;

/// How a draw's log weight follows from the data y and the draw's own *terms*.
#[derive(Clone, Copy, PartialEq)]
pub enum LikelihoodForm {
    /// Normal noise with one variance: c + h Σ (y − η)², with the terms c, h, then each η. Differences lose nothing
    /// to a common offset.
    EqualVariances,
    /// Any normal noise: c − Σ (a y − b)², with the terms c, then each a and b.
    UnequalVariances,
    /// An exponential family: c + Σ y θ, with the terms c, then each natural parameter θ.
    Linear,
}

/// The place of c among the terms of any form, and of h.
pub const CONSTANT: usize = 0;
pub const MULTIPLIER: usize = 1;

/// The place of an observation's a. Its b is next.
pub fn scale_of(observation: usize) -> usize {
    1 + 2 * observation
}

/// One number for each draw of a block.
#[derive(Clone, Copy)]
#[repr(align(64))]
pub struct Row(pub [Lanes; WIDE]);
