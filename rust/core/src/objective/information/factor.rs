//! An information matrix as Uᵀ D U with a unit upper triangle U, one in each lane, built by rank-one updates.
//!
//! This is Gentleman's form of Givens rotations. It never squares the derivatives, so it tells a singular
//! matrix from an ill-conditioned one, and weights of any sizes lose nothing to each other.

use altdesign_base::linalg::{dot, triangle};
use altdesign_base::simd::prelude::*;

/// A derivative that elimination shrinks below this share of its terms is rounding error.
const CANCELLED: f64 = 1e-8;

/// The layout of a factor: row j of the packed triangle holds column j of U, then the pivot Dⱼ.
#[derive(Clone, Copy)]
pub struct Factor {
    pub size: usize,
    /// Whether weights and pivots are logarithms, for those beyond the range of numbers.
    pub logarithms: bool,
}

impl Factor {
    pub fn length(self) -> usize {
        triangle(self.size)
    }

    /// Writes the factor of the zero matrix.
    #[inline(always)]
    pub fn clear<S: Simd>(self, s: S, factor: &mut [Vector<S>]) {
        factor[..self.length()].fill(splat(s, 0.0));
        for row in (0..self.size).filter(|_| self.logarithms) {
            factor[triangle(row) + row] = splat(s, f64::NEG_INFINITY);
        }
    }

    #[inline(always)]
    pub fn times<S: Simd>(self, weight: Vector<S>, copies: f64) -> Vector<S> {
        if self.logarithms { weight + copies.ln() } else { weight * copies }
    }

    /// Adds `weight` · x xᵀ. `steps` is scratch of the matrix's size.
    #[simd]
    pub fn update<S: Simd>(
        self,
        s: S,
        factor: &mut [Vector<S>],
        mut weight: Vector<S>,
        x: &[Vector<S>],
        steps: &mut [[Vector<S>; 3]],
    ) {
        let (zero, one) = (splat(s, 0.0), splat(s, 1.0));
        for (column, &start) in x.iter().enumerate() {
            let (pivot, entries) =
                factor[triangle(column)..][..=column].split_last_mut().expect("a row is never empty");
            let (mut rest, mut magnitude) = (start, start.abs());
            for (entry, &[earlier, kept, added]) in entries.iter_mut().zip(&*steps) {
                let term = earlier * *entry;
                *entry = entry.mul_add(kept, added * rest);
                (rest, magnitude) = (rest - term, magnitude.max(term.abs()));
            }
            rest = rest.abs().simd_gt(magnitude * CANCELLED).select(rest, zero);
            let (kept, added);
            if self.logarithms {
                let gain = math::ln(rest.abs()).mul_add(2.0, weight);
                let adds = gain.simd_gt(f64::NEG_INFINITY);
                let gap = adds.select((gain - *pivot).abs().min(600.0), one);
                let total = adds.select(gain.max(*pivot) + math::ln_1p(math::exp(-gap)), *pivot);
                let ln_kept = adds.select(*pivot - total, zero);
                (kept, added) = (math::exp(ln_kept), adds.select(math::exp(gain - total) / rest, zero));
                (*pivot, weight) = (total, weight + ln_kept);
            } else {
                let total = (weight * rest).mul_add(rest, *pivot);
                let (is_positive, inverse) = (total.simd_gt(f64::MIN_POSITIVE), total.recip());
                (kept, added) = (
                    is_positive.select(*pivot * inverse, one),
                    is_positive.select(weight * rest * inverse, zero),
                );
                (*pivot, weight) = (total, weight * kept);
            }
            steps[column] = [rest, kept, added];
        }
    }

    #[inline(always)]
    pub fn pivot<S: Simd>(self, factor: &[Vector<S>], row: usize) -> Vector<S> {
        let pivot = factor[triangle(row) + row];
        if self.logarithms { math::exp(pivot) } else { pivot }
    }

    /// ln det of the Schur complement of the rows before `first`.
    #[simd]
    pub fn ln_determinant<S: Simd>(self, s: S, factor: &[Vector<S>], first: usize) -> Vector<S> {
        let (mut sum, mut product) = (splat(s, 0.0), splat(s, 1.0));
        for row in first..self.size {
            product *= factor[triangle(row) + row];
        }
        if !self.logarithms && (product.simd_gt(1e-200) & product.simd_lt(1e200)).all_true() {
            return math::ln(product);
        }
        for row in first..self.size {
            sum += if self.logarithms {
                factor[triangle(row) + row]
            } else {
                math::ln(factor[triangle(row) + row])
            };
        }
        sum
    }

    /// Returns xᵀ M⁻¹ x, and leaves D⁻¹ U⁻ᵀ x in x. A zero pivot harms only an x that needs it.
    #[inline(always)]
    pub fn inverse_form<S: Simd>(self, s: S, factor: &[Vector<S>], x: &mut [Vector<S>]) -> Vector<S> {
        let mut sum = splat(s, 0.0);
        for row in 0..self.size {
            x[row] -= dot(s, &factor[triangle(row)..][..row], x);
        }
        for (row, x) in x.iter_mut().enumerate() {
            let scaled = x.simd_eq(0.0).select(*x, *x / self.pivot(factor, row));
            (sum, *x) = (scaled.mul_add(*x, sum), scaled);
        }
        sum
    }

    /// x ← U⁻¹ x.
    #[inline(always)]
    pub fn back_substitute<S: Simd>(self, factor: &[Vector<S>], x: &mut [Vector<S>]) {
        for row in (1..self.size).rev() {
            let solved = -x[row];
            for (x, &entry) in x[..row].iter_mut().zip(&factor[triangle(row)..]) {
                *x = entry.mul_add(solved, *x);
            }
        }
    }
}
