//! The triangular factor R of X = Q R, one in each lane, built from panels of rows of X.

use super::packing::triangle;
use super::products::dot;
use crate::rows::Rows;
use crate::simd::prelude::*;

/// The most rows of X in a panel, so that it stays in the cache.
pub const PANEL: usize = 32;
/// A column shorter than this is left as it is, since its square would underflow.
const SHORTEST_COLUMN: f64 = 1e-100;

/// Adds a panel of rows to the packed Rᵀ by Householder reflections, which use the panel up.
///
/// Each row of `columns` is a column of the panel, with a vector for each of its entries.
#[inline(always)]
pub fn householder_update<S: Simd>(s: S, columns: &mut Rows, factor: &mut [Vector<S>]) {
    let zero = splat(s, 0.0);
    let mut storage = [zero; PANEL];
    // The reflection's normal is `head` in the row of R, and `tail` in the panel.
    let tail = &mut storage[..columns.vectors()];
    for column in 0..columns.rows() {
        for (entry, lanes) in tail.iter_mut().zip(columns.lanes(column)) {
            *entry = load(s, lanes);
        }
        let diagonal = factor[triangle(column) + column];
        let length = diagonal.mul_add(diagonal, dot(s, tail, tail)).sqrt();
        let head = diagonal + length;
        let scale = length.simd_gt(SHORTEST_COLUMN).select((length * head).recip(), zero);
        factor[triangle(column) + column] = length;
        for later in column + 1..columns.rows() {
            let in_panel = columns.lanes_mut(later);
            let in_factor = &mut factor[triangle(later) + column];
            let mut along = head * *in_factor;
            for (&normal, lanes) in tail.iter().zip(&*in_panel) {
                along = normal.mul_add(load(s, lanes), along);
            }
            along *= -scale;
            *in_factor = -along.mul_add(head, *in_factor);
            for (&normal, lanes) in tail.iter().zip(in_panel) {
                *lanes = normal.mul_add(along, load(s, lanes)).into();
            }
        }
    }
}
