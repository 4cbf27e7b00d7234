//! Many small symmetric matrices at once, one in each lane. Lower triangles are packed by rows.

use crate::simd::prelude::*;

/// A pivot this far below its diagonal entry is rounding error: the matrix is singular.
pub const SINGULAR: f64 = 1e-13;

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

#[inline(always)]
pub fn dot<S: Simd>(s: S, left: &[Vector<S>], right: &[Vector<S>]) -> Vector<S> {
    let mut sum = splat(s, 0.0);
    for (&left, &right) in left.iter().zip(right) {
        sum = left.mul_add(right, sum);
    }
    sum
}

/// Replaces a matrix with its Cholesky factor L, and returns the lanes where it is positive definite.
///
/// The diagonal holds *reciprocals* of the diagonal of L. A pivot that is not above `tolerance` times
/// its diagonal entry gets the reciprocal 0, which drops its column: so L Lᵀ is right for a
/// semidefinite matrix too.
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

/// x ← L⁻¹ x.
#[inline(always)]
pub fn solve_lower<S: Simd>(s: S, factor: &[Vector<S>], x: &mut [Vector<S>]) {
    for row in 0..x.len() {
        let entries = &factor[triangle(row)..][..=row];
        x[row] = (x[row] - dot(s, &entries[..row], x)) * entries[row];
    }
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

/// x ← (L Lᵀ)⁻¹ x.
#[inline(always)]
pub fn solve<S: Simd>(s: S, factor: &[Vector<S>], x: &mut [Vector<S>]) {
    solve_lower(s, factor, x);
    solve_upper(factor, x);
}

/// The diagonal entry of L in `row`.
#[inline(always)]
pub fn diagonal<S: Simd>(s: S, factor: &[Vector<S>], row: usize) -> Vector<S> {
    let reciprocal = factor[triangle(row) + row];
    reciprocal.simd_gt(0.0).select(reciprocal.recip(), splat(s, 0.0))
}

/// ln det(L Lᵀ), or for `rows` that start above 0, of the Schur complement of the rows before.
#[simd]
pub fn ln_determinant<S: Simd>(s: S, factor: &[Vector<S>], rows: std::ops::Range<usize>) -> Vector<S> {
    let mut sum = splat(s, 0.0);
    // One logarithm serves four pivots, whose product stays in range.
    for first in rows.clone().step_by(4) {
        let mut product = splat(s, 1.0);
        for row in first..rows.end.min(first + 4) {
            product *= factor[triangle(row) + row];
        }
        sum += math::ln(product);
    }
    sum * -2.0
}

/// matrix ← matrix + weight · x xᵀ.
#[inline(always)]
pub fn add_outer<S: Simd>(matrix: &mut [Vector<S>], weight: Vector<S>, x: &[Vector<S>]) {
    for row in 0..x.len() {
        let scaled = weight * x[row];
        for (entry, &x) in matrix[triangle(row)..][..=row].iter_mut().zip(x) {
            *entry = scaled.mul_add(x, *entry);
        }
    }
}

/// matrix ← matrix + x yᵀ + y xᵀ.
#[inline(always)]
pub fn add_cross<S: Simd>(matrix: &mut [Vector<S>], x: &[Vector<S>], y: &[Vector<S>]) {
    for row in 0..x.len() {
        for (column, entry) in matrix[triangle(row)..][..=row].iter_mut().enumerate() {
            *entry = x[row].mul_add(y[column], y[row].mul_add(x[column], *entry));
        }
    }
}

/// xᵀ A x, for a packed symmetric A.
#[inline(always)]
pub fn quadratic_form<S: Simd>(s: S, matrix: &[Vector<S>], x: &[Vector<S>]) -> Vector<S> {
    let mut sum = splat(s, 0.0);
    for row in 0..x.len() {
        let entries = &matrix[triangle(row)..][..=row];
        sum = (dot(s, &entries[..row], x) * 2.0 + entries[row] * x[row]).mul_add(x[row], sum);
    }
    sum
}
