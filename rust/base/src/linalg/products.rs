//! Products of vectors and packed symmetric matrices, one in each lane.

use super::packing::triangle;
use crate::rows::Rows;
use crate::simd::prelude::*;
use nalgebra::DMatrix;

#[inline(always)]
pub fn dot<S: Simd>(s: S, left: &[Vector<S>], right: &[Vector<S>]) -> Vector<S> {
    let mut sum = splat(s, 0.0);
    for (&left, &right) in left.iter().zip(right) {
        sum = left.mul_add(right, sum);
    }
    sum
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
        let own_x = x[row];
        let own_y = y[row];
        for ((entry, &x), &y) in matrix[triangle(row)..][..=row].iter_mut().zip(x).zip(y) {
            *entry = own_x.mul_add(y, own_y.mul_add(x, *entry));
        }
    }
}

/// out ← A x, for a packed symmetric A.
#[inline(always)]
pub fn symmetric_product<S: Simd>(s: S, matrix: &[Vector<S>], x: &[Vector<S>], out: &mut [Vector<S>]) {
    for row in 0..x.len() {
        let entries = &matrix[triangle(row)..][..=row];
        let own = x[row];
        let mut sum = splat(s, 0.0);
        for ((out, &entry), &x) in out[..row].iter_mut().zip(entries).zip(x) {
            *out = entry.mul_add(own, *out);
            sum = entry.mul_add(x, sum);
        }
        out[row] = entries[row].mul_add(own, sum);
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

/// matrix ← matrix + XᵀX. Each row of `columns` is a column of X, with a vector for each of its entries.
#[inline(always)]
pub fn add_gram<S: Simd>(s: S, columns: &Rows, matrix: &mut [Vector<S>]) {
    let size = columns.rows();
    let length = columns.vectors();
    // The last column stands in for one beyond the end.
    let column = |index: usize| &columns.lanes(index.min(size - 1))[..length];
    // A tile of two rows by two columns does four multiply-adds for four loads.
    for top in (0..size).step_by(2) {
        for left in (0..=top).step_by(2) {
            let of_rows = [column(top), column(top + 1)];
            let of_columns = [column(left), column(left + 1)];
            let mut tile = [[splat(s, 0.0); 2]; 2];
            for entry in 0..length {
                for down in 0..2 {
                    for across in 0..2 {
                        let factor = load(s, &of_rows[down][entry]);
                        tile[down][across] =
                            factor.mul_add(load(s, &of_columns[across][entry]), tile[down][across]);
                    }
                }
            }
            for down in 0..2 {
                for across in 0..2 {
                    if top + down < size && left + across <= top + down {
                        matrix[triangle(top + down) + left + across] += tile[down][across];
                    }
                }
            }
        }
    }
}

/// One matrix times a batch of column vectors.
pub fn multiply(matrix: &DMatrix<f64>, inputs: &Rows) -> Rows {
    #[simd]
    fn kernel<S: Simd>(s: S, matrix: &DMatrix<f64>, inputs: &Rows, out: &mut Rows) {
        let by_rows = matrix.transpose();
        // Two vectors of columns at a time, whose sums do not wait for each other.
        let mut columns = vec![[splat(s, 0.0); 2]; inputs.rows()];
        for first in (0..inputs.vectors()).step_by(2) {
            let second = (first + 1).min(inputs.vectors() - 1);
            for (row, pair) in columns.iter_mut().enumerate() {
                *pair = [inputs.load(s, row, first), inputs.load(s, row, second)];
            }
            for (row, entries) in by_rows.as_slice().chunks_exact(inputs.rows()).enumerate() {
                let mut sums = [splat(s, 0.0); 2];
                for (pair, &entry) in columns.iter().zip(entries) {
                    sums = [pair[0].mul_add(entry, sums[0]), pair[1].mul_add(entry, sums[1])];
                }
                out.store(row, first, sums[0]);
                out.store(row, second, sums[1]);
            }
        }
    }
    let mut out = Rows::zeros(matrix.nrows(), inputs.width());
    dispatch!(s => kernel(s, matrix, inputs, &mut out));
    out
}
