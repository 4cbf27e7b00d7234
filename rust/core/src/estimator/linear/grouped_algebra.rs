//! The algebra of the walker among groups, on matrices that have their columns in the lanes of their rows.

use altdesign_base::Rows;
use altdesign_base::simd::prelude::*;
use nalgebra::DMatrix;

use super::quadratic_form::combine_rows;

pub(super) fn padded(matrix: &DMatrix<f64>) -> Rows {
    let mut rows = Rows::zeros(matrix.nrows(), matrix.ncols());
    matrix.column_iter().enumerate().for_each(|(row, own)| rows.row_mut(row).copy_from_slice(own.as_slice()));
    rows
}

/// One step of Gauss-Jordan inversion in place, which returns its pivot. After the first k, the leading k rows and
/// columns hold their own inverse. Unlike `single::eliminate` it stores only whole vectors, which its next step can load
/// without a stall.
#[inline(always)]
pub(super) fn invert_step<S: Simd>(s: S, matrix: &mut Rows, step: usize, own: &mut [Lanes]) -> f64 {
    let pivot = matrix[(step, step)];
    matrix[(step, step)] = 1.0;
    for (own, entry) in own.iter_mut().zip(matrix.lanes(step)) {
        *own = (load(s, entry) * pivot.recip()).into();
    }
    // The pivot's column is replaced, which is a further subtraction of the multiple itself.
    own.as_flattened_mut()[step] += 1.0;
    for row in 0..matrix.rows() {
        let multiple = matrix[(row, step)];
        add_multiple(s, matrix.lanes_mut(row), -multiple, own);
    }
    own.as_flattened_mut()[step] = pivot.recip();
    matrix.lanes_mut(step).copy_from_slice(own);
    pivot
}

/// The determinant of a symmetric S, and tr(S⁻¹ B) if there is an `other` B, from their lower triangles. Both are
/// spoilt. It goes from the last row up, adding the new runs before the old are taken out, so no pivot is near 0
/// unless the new design is near singular.
#[inline(always)]
pub(super) fn eliminate(matrix: &mut [f64], mut other: Option<&mut [f64]>, order: usize) -> [f64; 2] {
    let matrix = &mut matrix[..order * order];
    let mut determinant = 1.0;
    let mut trace = 0.0;
    for step in (0..order).rev() {
        let pivot = matrix[step * order + step];
        let reciprocal = pivot.recip();
        determinant *= pivot;
        for row in 0..step {
            let multiple = matrix[step * order + row] * reciprocal;
            for column in 0..=row {
                matrix[row * order + column] -= multiple * matrix[step * order + column];
                if let Some(other) = &mut other {
                    let theirs = matrix[step * order + column] * reciprocal;
                    let crossed =
                        multiple * other[step * order + column] + theirs * other[step * order + row];
                    other[row * order + column] += multiple * theirs * other[step * order + step] - crossed;
                }
            }
        }
        trace += other.as_ref().map_or(0.0, |other| other[step * order + step] * reciprocal);
    }
    [determinant, trace]
}

#[inline(always)]
pub(super) fn multiply<S: Simd>(s: S, matrix: &Rows, vector: &[Lanes], out: &mut [Lanes]) {
    combine_rows(s, matrix, vector.as_flattened()[..matrix.rows()].iter().copied().enumerate(), out);
}

#[inline(always)]
pub(super) fn add_multiple<S: Simd>(s: S, sum: &mut [Lanes], multiple: f64, other: &[Lanes]) {
    for (sum, entry) in sum.iter_mut().zip(other) {
        *sum = load(s, entry).mul_add(multiple, load(s, sum)).into();
    }
}

#[inline(always)]
pub(super) fn dot<S: Simd>(s: S, left: &[Lanes], right: &[Lanes]) -> f64 {
    let mut sum = splat(s, 0.0);
    for (left, right) in left.iter().zip(right) {
        sum = load(s, left).mul_add(load(s, right), sum);
    }
    sum.reduce_sum()
}
