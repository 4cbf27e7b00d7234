//! How the fused kernel's inner draws lie in memory.

use altdesign_base::simd::{LANES, Lanes};

/// Vectors in a block.
pub const WIDE: usize = 4;
pub const BLOCK: usize = WIDE * LANES;

/// How a draw's log weight follows from the data y and its own terms. Each starts with a constant c.
#[derive(Clone, Copy, PartialEq)]
pub enum Form {
    /// c + h Σ (y − η)², with terms c, h, then each η. Differences lose nothing to a common offset.
    Equal,
    /// c − Σ (a y − b)², with terms c, then each a and b.
    Scaled,
    /// c + Σ y θ, with terms c, then each natural parameter θ.
    Counts,
}

#[derive(Clone, Copy)]
#[repr(align(64))]
pub struct Row(pub [Lanes; WIDE]);
