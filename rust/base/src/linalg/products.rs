//! Products of vectors and packed symmetric matrices, one in each lane.

use super::packing::triangle;
use crate::rows::Rows;
use crate::simd::prelude::*;
use nalgebra::DMatrix;
use std::ops::Range;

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

/// The dot products of two rows with four others, which take eight multiply-adds for six loads.
#[inline(always)]
fn tile<S: Simd>(s: S, rows: [&[Lanes]; 2], others: [&[Lanes]; 4]) -> [[Lanes; 4]; 2] {
    let length = rows[0].len();
    let rows = [rows[0], &rows[1][..length]];
    let others = [&others[0][..length], &others[1][..length], &others[2][..length], &others[3][..length]];
    let mut products = [[[0.0; LANES]; 4]; 2];
    for part in parts(s) {
        let mut sums = [[Part::<S>::splat(s, 0.0); 4]; 2];
        for entry in 0..length {
            let own = [load_part(s, &rows[0][entry], part), load_part(s, &rows[1][entry], part)];
            for across in 0..4 {
                let other = load_part(s, &others[across][entry], part);
                for down in 0..2 {
                    sums[down][across] = own[down].mul_add(other, sums[down][across]);
                }
            }
        }
        for down in 0..2 {
            for across in 0..4 {
                store_part(s, &mut products[down][across], part, sums[down][across]);
            }
        }
    }
    products
}

/// Evaluates `$use` with the dot `$product` of each of the `$rows` of `$left` with each row of `$right`, or
/// only with those up to its own place. A closure might not be inlined.
macro_rules! each_dot_product {
    ($s:ident, $left:expr, $rows:expr, $right:expr, $is_lower:expr, |$row:ident, $column:ident, $product:ident| $use:expr) => {{
        let rows: Range<usize> = $rows;
        for top in (0..rows.len()).step_by(2) {
            let end = if $is_lower { (top + 2).min(rows.len()) } else { $right.rows() };
            // The last row stands in for any beyond the end.
            let own = [$left.lanes(rows.start + top), $left.lanes((rows.start + top + 1).min(rows.end - 1))];
            for first in (0..end).step_by(4) {
                let other = |offset: usize| $right.lanes((first + offset).min(end - 1));
                let sums = tile($s, own, [other(0), other(1), other(2), other(3)]);
                for down in 0..2 {
                    for across in 0..4 {
                        let $row = top + down;
                        let $column = first + across;
                        let $product = load($s, &sums[down][across]);
                        if $row < rows.len() && $column < end && (!$is_lower || $column <= $row) {
                            $use;
                        }
                    }
                }
            }
        }
    }};
}

/// matrix ← matrix + XᵀX. Each row of `columns` is a column of X, with a vector for each of its entries.
#[inline(always)]
pub fn add_gram<S: Simd>(s: S, columns: &Rows, matrix: &mut [Vector<S>]) {
    each_dot_product!(s, columns, 0..columns.rows(), columns, true, |row, column, product| {
        matrix[triangle(row) + column] += product
    });
}

/// Gives `out` a row for each of some `rows` of `left`, with a vector for its dot product with each row of
/// `right`. If the result `is_symmetric`, only its lower triangle is written.
#[simd]
pub fn dot_products<S: Simd>(
    s: S,
    left: &Rows,
    rows: Range<usize>,
    right: &Rows,
    is_symmetric: bool,
    out: &mut Rows,
) {
    out.reshape(rows.len(), right.rows() * LANES);
    each_dot_product!(s, left, rows, right, is_symmetric, |row, column, product| out
        .store(row, column, product));
}

/// For each row of `left` in turn, its dot product with each row of `right`, summed over the lanes too.
#[simd]
pub fn summed_products<S: Simd>(s: S, left: &Rows, right: &Rows, out: &mut Vec<f64>) {
    out.resize(left.rows() * right.rows(), 0.0);
    each_dot_product!(s, left, 0..left.rows(), right, false, |row, column, product| {
        out[row * right.rows() + column] = product.reduce_sum()
    });
}

/// One matrix times a batch of column vectors.
pub fn multiply(matrix: &DMatrix<f64>, inputs: &Rows) -> Rows {
    #[simd]
    fn kernel<S: Simd>(s: S, matrix: &DMatrix<f64>, inputs: &Rows, out: &mut Rows) {
        // A tile of four rows by two vectors has eight sums that do not wait for each other. The last row or
        // vector stands in for any beyond the end.
        let by_rows = matrix.transpose();
        let length = inputs.rows();
        let mut columns = vec![[splat(s, 0.0); 2]; length];
        for first in (0..inputs.vectors()).step_by(2) {
            let second = (first + 1).min(inputs.vectors() - 1);
            for (row, pair) in columns.iter_mut().enumerate() {
                *pair = [inputs.load(s, row, first), inputs.load(s, row, second)];
            }
            for top in (0..matrix.nrows()).step_by(4) {
                let rows: [usize; 4] = std::array::from_fn(|down| (top + down).min(matrix.nrows() - 1));
                let entries = |down: usize| &by_rows.as_slice()[rows[down] * length..][..length];
                let entries = [entries(0), entries(1), entries(2), entries(3)];
                let mut sums = [[splat(s, 0.0); 2]; 4];
                for (place, pair) in columns[..length].iter().enumerate() {
                    for (sums, entries) in sums.iter_mut().zip(entries) {
                        *sums = [
                            pair[0].mul_add(entries[place], sums[0]),
                            pair[1].mul_add(entries[place], sums[1]),
                        ];
                    }
                }
                for (row, sums) in rows.into_iter().zip(sums) {
                    out.store(row, first, sums[0]);
                    out.store(row, second, sums[1]);
                }
            }
        }
    }
    let mut out = Rows::zeros(matrix.nrows(), inputs.width());
    dispatch!(s => kernel(s, matrix, inputs, &mut out));
    out
}
