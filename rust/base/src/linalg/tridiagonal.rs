//! A symmetric matrix in each lane, turned by an orthogonal map into a tridiagonal one T with the same
//! eigenvalues.
//!
//! The pivots of a shifted T take one pass, and give its determinant without any eigenvalue being found.

use super::packing::triangle;
use super::products::{add_cross, dot, symmetric_product};
use crate::simd::prelude::*;
use smallvec::{SmallVec, smallvec};

/// A matrix of up to so many rows stays off the heap, where aligned memory is slow to get.
const INLINE_ROWS: usize = 10;
/// Laguerre's method needs about five steps, or forty at a multiple eigenvalue.
const MOST_STEPS: usize = 200;
/// Its steps are shortened by this factor, so that rounding cannot take one past the eigenvalue.
const CAUTION: f64 = 1.0 - 1e-6;
/// It starts this factor above a bound on the eigenvalues, and ends at a step of this share of the largest.
const ABOVE_BOUND: f64 = 1.0 + 1e-9;
const CONVERGED: f64 = 1e-15;

type Entries<S> = SmallVec<[Vector<S>; INLINE_ROWS]>;
/// The entries of a packed matrix.
pub type SmallTriangle<T> = SmallVec<[T; INLINE_ROWS * (INLINE_ROWS + 1) / 2]>;

pub struct Tridiagonal<S: Simd> {
    pub diagonal: Entries<S>,
    /// For each row, the square of its entry before the diagonal. The first is 0.
    pub couplings: Entries<S>,
    scratch: Entries<S>,
}

impl<S: Simd> Default for Tridiagonal<S> {
    fn default() -> Self {
        Self { diagonal: SmallVec::new(), couplings: SmallVec::new(), scratch: SmallVec::new() }
    }
}

impl<S: Simd> Tridiagonal<S> {
    /// Takes the form of a packed `matrix`, which it uses up, by Householder reflections that leave the last
    /// axis alone.
    #[simd]
    pub fn reduce(&mut self, s: S, matrix: &mut [Vector<S>], size: usize) {
        let zero = splat(s, 0.0);
        for entries in [&mut self.diagonal, &mut self.couplings, &mut self.scratch] {
            entries.resize(size, zero);
        }
        for row in (0..size).rev() {
            let (rest, own) = matrix.split_at_mut(triangle(row));
            self.diagonal[row] = own[row];
            let normal = &mut own[..row];
            let square = dot(s, normal, normal);
            self.couplings[row] = square;
            if row < 2 {
                continue;
            }
            let length = square.sqrt().copysign(normal[row - 1]);
            normal[row - 1] += length;
            let scale = square.simd_gt(f64::MIN_POSITIVE).select((length * normal[row - 1]).recip(), zero);
            let partner = &mut self.scratch[..row];
            symmetric_product(s, rest, normal, partner);
            let along = dot(s, normal, partner) * scale * 0.5;
            for (partner, &normal) in partner.iter_mut().zip(&*normal) {
                *partner = (along * normal - *partner) * scale;
            }
            add_cross(rest, normal, partner);
        }
    }

    /// By Laguerre's method, which falls steadily to it from above. The eigenvalues must be near 1 in size.
    #[simd]
    fn largest_eigenvalue(&self, s: S) -> Vector<S> {
        let zero = splat(s, 0.0);
        let size = self.diagonal.len() as f64;
        let mut squares = dot(s, &self.diagonal, &self.diagonal);
        for &coupling in &self.couplings {
            squares += coupling * 2.0;
        }
        let mut value = squares.sqrt() * ABOVE_BOUND;
        let mut is_falling = Mask::splat(s, true);
        for _ in 0..MOST_STEPS {
            // Σ 1 / (value − λ) and Σ 1 / (value − λ)², from each pivot d with its d′ / d and d″ / d.
            let mut first_sum = zero;
            let mut second_sum = zero;
            let mut reciprocal = zero;
            let mut slope = zero;
            let mut curvature = zero;
            for (&diagonal, &coupling) in self.diagonal.iter().zip(&self.couplings) {
                let carried = coupling * reciprocal;
                let pivot = value - diagonal - carried;
                is_falling &= pivot.simd_gt(0.0);
                reciprocal = pivot.recip();
                curvature = carried * (curvature - slope * slope * 2.0) * reciprocal;
                slope = carried.mul_add(slope, 1.0) * reciprocal;
                first_sum += slope;
                second_sum += slope * slope - curvature;
            }
            let spread = ((second_sum * size - first_sum * first_sum) * (size - 1.0)).max(0.0).sqrt();
            let step = splat(s, CAUTION * size) / (first_sum + spread);
            value -= is_falling.select(step, zero);
            is_falling &= step.simd_gt(value * CONVERGED);
            if !is_falling.any_true() {
                break;
            }
        }
        value
    }
}

/// Of a packed positive semidefinite matrix in each lane.
pub fn largest_eigenvalue(matrix: &[Lanes], size: usize) -> Lanes {
    #[simd]
    fn kernel<S: Simd>(s: S, matrix: &[Lanes], size: usize) -> Lanes {
        let mut trace = splat(s, 0.0);
        for row in 0..size {
            trace += load(s, &matrix[triangle(row) + row]);
        }
        let scale = trace.simd_gt(f64::MIN_POSITIVE).select(trace.recip(), splat(s, 1.0));
        let mut scaled: SmallTriangle<_> = smallvec![scale; matrix.len()];
        for (scaled, entry) in scaled.iter_mut().zip(matrix) {
            *scaled *= load(s, entry);
        }
        let mut form = Tridiagonal::default();
        form.reduce(s, &mut scaled, size);
        (form.largest_eigenvalue(s) * trace).into()
    }
    dispatch!(s => kernel(s, matrix, size))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::random::Stream;
    use nalgebra::{DMatrix, DVector};

    #[test]
    fn the_largest_eigenvalue_is_found_however_many_share_it() {
        for size in 1..=9 {
            let mut rng = Stream::new(size as u64).rng();
            let matrices: [DMatrix<f64>; LANES] = std::array::from_fn(|ties| {
                let rotation = DMatrix::from_fn(size, size, |_, _| rng.normal()).qr().q();
                let values =
                    DVector::from_fn(size, |place, _| if place <= ties { 1.0 } else { rng.uniform() });
                &rotation * DMatrix::from_diagonal(&(values * 3e120)) * rotation.transpose()
            });
            let pairs = (0..size).flat_map(|row| (0..=row).map(move |column| (row, column)));
            let packed: Vec<Lanes> = pairs.map(|pair| matrices.each_ref().map(|own| own[pair])).collect();
            for found in largest_eigenvalue(&packed, size) {
                assert!((found / 3e120 - 1.0).abs() < 1e-13, "{found} for {size} rows");
            }
        }
    }
}
