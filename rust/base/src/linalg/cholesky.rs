//! The Cholesky factor L of a symmetric matrix L Lᵀ, one in each lane, and what can be done with it.
//!
//! L is packed by rows, and its diagonal is held as *reciprocals*, so that solving needs no division.

use super::packing::triangle;
use super::products::dot;
use crate::rows::Rows;
use crate::simd::prelude::*;

/// So many pivots share one logarithm: their product still stays within the range of numbers.
const PIVOTS_PER_LOGARITHM: usize = 4;

/// Replaces a matrix with its factor, and returns the lanes where it is positive definite.
///
/// A pivot that is not above `tolerance` times its diagonal entry gets the reciprocal 0, which drops its
/// column: so L Lᵀ is right for a semidefinite matrix too.
#[simd]
pub fn cholesky<S: Simd>(s: S, matrix: &mut [Vector<S>], size: usize, tolerance: f64) -> Mask<S> {
    let mut definite = Mask::splat(s, true);
    // By columns, so that the entries of a column do not wait for each other.
    for column in 0..size {
        let (head, mut below) = matrix.split_at_mut(triangle(column + 1));
        let (diagonal, done) = head[triangle(column)..].split_last_mut().expect("a row is never empty");
        let pivot = *diagonal - dot(s, done, done);
        let positive = pivot.simd_gt(*diagonal * tolerance);
        definite &= positive;
        *diagonal = positive.select(pivot.sqrt().recip(), splat(s, 0.0));
        for row in column + 1..size {
            let (entries, rest) = below.split_at_mut(row + 1);
            entries[column] = (entries[column] - dot(s, entries, done)) * *diagonal;
            below = rest;
        }
    }
    definite
}

/// The diagonal entry of L in `row`.
#[inline(always)]
pub fn diagonal<S: Simd>(s: S, factor: &[Vector<S>], row: usize) -> Vector<S> {
    let reciprocal = factor[triangle(row) + row];
    reciprocal.simd_gt(0.0).select(reciprocal.recip(), splat(s, 0.0))
}

/// x ← L⁻¹ x.
#[inline(always)]
pub fn solve_lower<S: Simd>(s: S, factor: &[Vector<S>], x: &mut [Vector<S>]) {
    for row in 0..x.len() {
        let entries = &factor[triangle(row)..][..=row];
        x[row] = (x[row] - dot(s, &entries[..row], x)) * entries[row];
    }
}

/// The same for each x that has its entries in one vector of the `rows`.
#[simd]
pub fn solve_lower_rows<S: Simd>(s: S, factor: &[Vector<S>], rows: &mut Rows) {
    // Several at a time, which do not wait for each other. The last stands in for any beyond the end.
    const STRIP: usize = 4;
    let size = rows.rows();
    let (cells, stride) = rows.all_lanes_mut();
    let vectors = cells.len() - (size - 1) * stride;
    for first in (0..vectors).step_by(STRIP) {
        let places: [usize; STRIP] = std::array::from_fn(|offset| (first + offset).min(vectors - 1));
        for row in 0..size {
            let entries = &factor[triangle(row)..][..=row];
            let (done, own) = cells.split_at_mut(row * stride);
            let mut rests = [splat(s, 0.0); STRIP];
            for (rest, place) in rests.iter_mut().zip(places) {
                *rest = load(s, &own[place]);
            }
            for (earlier, &entry) in done.chunks_exact(stride).zip(entries) {
                for (rest, place) in rests.iter_mut().zip(places) {
                    *rest = (-entry).mul_add(load(s, &earlier[place]), *rest);
                }
            }
            for (rest, place) in rests.into_iter().zip(places) {
                own[place] = (rest * entries[row]).into();
            }
        }
    }
}

/// Returns the place of the first entry of a `direction` g that is not 0, and from there on leaves L⁻¹ g in
/// `out`.
#[inline(always)]
pub fn whiten_direction<S: Simd>(
    s: S,
    factor: &[Vector<S>],
    direction: &[f64],
    out: &mut [Vector<S>],
) -> usize {
    let first = direction.iter().take_while(|&&entry| entry == 0.0).count();
    for row in first..direction.len() {
        let entries = &factor[triangle(row)..][..=row];
        out[row] = (-dot(s, &entries[first..row], &out[first..row]) + direction[row]) * entries[row];
    }
    first
}

/// x ← L⁻ᵀ x.
#[inline(always)]
pub fn solve_upper<S: Simd>(factor: &[Vector<S>], x: &mut [Vector<S>]) {
    for row in (0..x.len()).rev() {
        let entries = &factor[triangle(row)..][..=row];
        let solved = x[row] * entries[row];
        x[row] = solved;
        for (x, &entry) in x[..row].iter_mut().zip(entries) {
            *x = entry.mul_add(-solved, *x);
        }
    }
}

/// x ← L x.
#[inline(always)]
pub fn multiply_lower<S: Simd>(s: S, factor: &[Vector<S>], x: &mut [Vector<S>]) {
    for row in (0..x.len()).rev() {
        x[row] = dot(s, &factor[triangle(row)..][..row], x) + diagonal(s, factor, row) * x[row];
    }
}

/// x ← Lᵀ x.
#[inline(always)]
pub fn multiply_upper<S: Simd>(s: S, factor: &[Vector<S>], x: &mut [Vector<S>]) {
    for row in 0..x.len() {
        let value = x[row];
        x[row] = value * diagonal(s, factor, row);
        for (x, &entry) in x[..row].iter_mut().zip(&factor[triangle(row)..]) {
            *x = entry.mul_add(value, *x);
        }
    }
}

/// ln det(L Lᵀ), or for `rows` that start above 0, of the Schur complement of the rows before.
#[simd]
pub fn ln_determinant<S: Simd>(s: S, factor: &[Vector<S>], rows: std::ops::Range<usize>) -> Vector<S> {
    let mut sum = splat(s, 0.0);
    for first in rows.clone().step_by(PIVOTS_PER_LOGARITHM) {
        let mut product = splat(s, 1.0);
        for row in first..rows.end.min(first + PIVOTS_PER_LOGARITHM) {
            product *= factor[triangle(row) + row];
        }
        sum += math::ln(product);
    }
    sum * -2.0
}
