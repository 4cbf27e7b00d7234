//! M = Σ weight · x xᵀ as Uᵀ D U with a unit upper triangle U, one in each lane, built by rank-one updates.
//!
//! These are Givens rotations without square roots (Gentleman 1973). They never square the entries of x, so they
//! tell a singular matrix from an ill-conditioned one, and weights of any sizes lose nothing to each other.

use super::packing::triangle;
use super::products::dot;
use crate::simd::prelude::*;

/// An entry that elimination shrinks below this share of its terms is rounding error.
const CANCELLED: f64 = 1e-8;
/// A factor of M itself keeps about ten digits where each pivot is above this share of its diagonal entry.
const WELL_CONDITIONED: f64 = 1e-5;
/// A product of pivots beyond this, or below its reciprocal, may have left the range of numbers on the way.
const SAFE_PRODUCT: f64 = 1e200;
/// A larger difference of logarithms changes no sum, and would leave the exponential's fast path.
const LARGEST_GAP: f64 = 600.0;

/// How weights and pivots are held.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum WeightScale {
    Natural,
    /// As logarithms, for weights beyond the range of numbers.
    Logarithmic,
}

/// The layout of a factor: row j of the packed triangle holds column j of U, then the pivot Dⱼ.
#[derive(Clone, Copy)]
pub struct Givens {
    pub size: usize,
    pub scale: WeightScale,
}

/// What an update does to one row of U: it becomes `kept` times itself plus `added` times the rest of x.
#[derive(Clone, Copy)]
pub struct Rotation<S: Simd> {
    /// The entry of x that the row eliminates.
    leading: Vector<S>,
    kept: Vector<S>,
    added: Vector<S>,
}

impl Givens {
    /// The length of a factor.
    pub fn length(self) -> usize {
        triangle(self.size)
    }

    /// Scratch for [`Self::update`].
    #[inline(always)]
    pub fn rotations<S: Simd>(self, s: S) -> Vec<Rotation<S>> {
        let zero = splat(s, 0.0);
        vec![Rotation { leading: zero, kept: zero, added: zero }; self.size]
    }

    /// Writes the factor of the zero matrix.
    #[inline(always)]
    pub fn clear<S: Simd>(self, s: S, factor: &mut [Vector<S>]) {
        factor[..self.length()].fill(splat(s, 0.0));
        if self.scale == WeightScale::Logarithmic {
            for row in 0..self.size {
                factor[triangle(row) + row] = splat(s, f64::NEG_INFINITY);
            }
        }
    }

    /// The weight of so many copies of a row.
    #[inline(always)]
    pub fn weight_of_copies<S: Simd>(self, weight: Vector<S>, copies: f64) -> Vector<S> {
        match self.scale {
            WeightScale::Natural => weight * copies,
            WeightScale::Logarithmic => weight + copies.ln(),
        }
    }

    /// Adds `weight` · x xᵀ.
    #[simd]
    pub fn update<S: Simd>(
        self,
        s: S,
        factor: &mut [Vector<S>],
        mut weight: Vector<S>,
        x: &[Vector<S>],
        rotations: &mut [Rotation<S>],
    ) {
        for (column, &original) in x.iter().enumerate() {
            let stored = &mut factor[triangle(column)..][..=column];
            let (pivot, entries) = stored.split_last_mut().expect("a row is never empty");
            let mut rest = original;
            let mut magnitude = original.abs();
            for (entry, earlier) in entries.iter_mut().zip(&*rotations) {
                let term = earlier.leading * *entry;
                *entry = entry.mul_add(earlier.kept, earlier.added * rest);
                rest -= term;
                magnitude = magnitude.max(term.abs());
            }
            rest = rest.abs().simd_gt(magnitude * CANCELLED).select(rest, splat(s, 0.0));
            rotations[column] = match self.scale {
                WeightScale::Natural => rotate(rest, pivot, &mut weight),
                WeightScale::Logarithmic => rotate_logarithms(rest, pivot, &mut weight),
            };
        }
    }

    /// Replaces a packed M with its factor on the natural scale, which is far quicker than updates. Returns
    /// the lanes in which M is so well conditioned that little was lost by forming it.
    #[inline(always)]
    pub fn factorise<S: Simd>(
        self,
        s: S,
        matrix: &mut [Vector<S>],
        reciprocals: &mut [Vector<S>],
    ) -> Mask<S> {
        let mut is_sound = Mask::splat(s, true);
        for row in 0..self.size {
            let (done, rest) = matrix.split_at_mut(triangle(row));
            let (pivot, entries) = rest[..=row].split_last_mut().expect("a row is never empty");
            for column in 1..row {
                let explained = dot(s, &done[triangle(column)..][..column], entries);
                entries[column] -= explained;
            }
            let diagonal = *pivot;
            for (entry, &reciprocal) in entries.iter_mut().zip(&*reciprocals) {
                let unscaled = *entry;
                *entry *= reciprocal;
                *pivot = unscaled.mul_add(-*entry, *pivot);
            }
            is_sound &= pivot.simd_gt(diagonal.mul_add(WELL_CONDITIONED, SAFE_PRODUCT.recip()));
            reciprocals[row] = pivot.recip();
        }
        is_sound
    }

    /// Dⱼ.
    #[inline(always)]
    pub fn pivot<S: Simd>(self, factor: &[Vector<S>], row: usize) -> Vector<S> {
        let stored = factor[triangle(row) + row];
        match self.scale {
            WeightScale::Natural => stored,
            WeightScale::Logarithmic => math::exp(stored),
        }
    }

    /// ln det of the Schur complement of the rows before `first`.
    #[simd]
    pub fn ln_determinant<S: Simd>(self, s: S, factor: &[Vector<S>], first: usize) -> Vector<S> {
        let mut product = splat(s, 1.0);
        let mut is_safe = Mask::splat(s, false);
        if self.scale == WeightScale::Natural {
            for row in first..self.size {
                product *= factor[triangle(row) + row];
            }
            is_safe = product.simd_gt(SAFE_PRODUCT.recip()) & product.simd_lt(SAFE_PRODUCT);
            if is_safe.all_true() {
                return math::ln(product);
            }
        }
        let mut sum = splat(s, 0.0);
        for row in first..self.size {
            let stored = factor[triangle(row) + row];
            sum += match self.scale {
                WeightScale::Natural => math::ln(stored),
                WeightScale::Logarithmic => stored,
            };
        }
        is_safe.select(math::ln(product), sum)
    }

    /// Returns xᵀ M⁻¹ x, and leaves D⁻¹ U⁻ᵀ x in x. A zero pivot harms only an x that needs it.
    #[inline(always)]
    pub fn inverse_form<S: Simd>(self, s: S, factor: &[Vector<S>], x: &mut [Vector<S>]) -> Vector<S> {
        let first = self.forward_substitute(s, factor, x);
        let mut sum = splat(s, 0.0);
        for (row, x) in x.iter_mut().enumerate().skip(first) {
            let scaled = x.simd_eq(0.0).select(*x, *x / self.pivot(factor, row));
            sum = scaled.mul_add(*x, sum);
            *x = scaled;
        }
        sum
    }

    /// x ← D^(−1/2) U⁻ᵀ x, after which the dot product of two such vectors is xᵀ M⁻¹ y.
    #[inline(always)]
    pub fn whiten<S: Simd>(self, s: S, factor: &[Vector<S>], x: &mut [Vector<S>]) {
        let first = self.forward_substitute(s, factor, x);
        for (row, x) in x.iter_mut().enumerate().skip(first) {
            *x = x.simd_eq(0.0).select(*x, *x / self.pivot(factor, row).sqrt());
        }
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

    /// x ← U⁻ᵀ x. At a zero pivot, what is left of x counts as 0 by the same test as in [`Self::update`]. So
    /// x is estimable exactly when adding it would not raise the rank, whatever the order of the updates.
    /// Returns how many of the first entries are 0, as most are for the gradient of a parameter.
    #[inline(always)]
    fn forward_substitute<S: Simd>(self, s: S, factor: &[Vector<S>], x: &mut [Vector<S>]) -> usize {
        let no_pivot = if self.scale == WeightScale::Natural { 0.0 } else { f64::NEG_INFINITY };
        let mut first = 0;
        while first < self.size && x[first].simd_eq(0.0).all_true() {
            first += 1;
        }
        for row in first + 1..self.size {
            let entries = &factor[triangle(row)..][..row];
            let mut rest = x[row] - dot(s, &entries[first..], &x[first..]);
            let is_singular = factor[triangle(row) + row].simd_eq(no_pivot);
            if is_singular.any_true() {
                let mut magnitude = x[row].abs();
                for (&entry, &earlier) in entries.iter().zip(&*x) {
                    magnitude = magnitude.max((entry * earlier).abs());
                }
                rest = (is_singular & rest.abs().simd_le(magnitude * CANCELLED)).select(splat(s, 0.0), rest);
            }
            x[row] = rest;
        }
        first
    }
}

/// D ← D + weight · leading². The weight that is left for the later rows shrinks as D grows.
#[inline(always)]
fn rotate<S: Simd>(leading: Vector<S>, pivot: &mut Vector<S>, weight: &mut Vector<S>) -> Rotation<S> {
    let s = leading.simd;
    let total = (*weight * leading).mul_add(leading, *pivot);
    let is_positive = total.simd_gt(f64::MIN_POSITIVE);
    let inverse = total.recip();
    let kept = is_positive.select(*pivot * inverse, splat(s, 1.0));
    let added = is_positive.select(*weight * leading * inverse, splat(s, 0.0));
    *pivot = total;
    *weight *= kept;
    Rotation { leading, kept, added }
}

/// The same, where the pivot and the weight are logarithms.
#[inline(always)]
fn rotate_logarithms<S: Simd>(
    leading: Vector<S>,
    pivot: &mut Vector<S>,
    weight: &mut Vector<S>,
) -> Rotation<S> {
    let s = leading.simd;
    let gain = math::ln(leading.abs()).mul_add(2.0, *weight);
    let adds = gain.simd_gt(f64::NEG_INFINITY);
    let gap = adds.select((gain - *pivot).abs().min(LARGEST_GAP), splat(s, 1.0));
    let total = adds.select(gain.max(*pivot) + math::ln_1p(math::exp(-gap)), *pivot);
    let ln_kept = adds.select(*pivot - total, splat(s, 0.0));
    let added = adds.select(math::exp(gain - total) / leading, splat(s, 0.0));
    *pivot = total;
    *weight += ln_kept;
    Rotation { leading, kept: math::exp(ln_kept), added }
}
