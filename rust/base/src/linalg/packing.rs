//! A symmetric or lower triangular matrix as its rows one after another, each up to the diagonal.

/// The length of a packed triangle, and so the start of row `size`.
#[inline(always)]
pub const fn triangle(size: usize) -> usize {
    size * (size + 1) / 2
}

/// The place of an entry of a packed symmetric matrix.
#[inline(always)]
pub fn packed(row: usize, column: usize) -> usize {
    triangle(row.max(column)) + row.min(column)
}
