//! A symmetric matrix A, seen from the terms x of a run and their change δ.

use altdesign_base::Rows;
use altdesign_base::simd::prelude::*;

/// The entries xᵀAx, xᵀAδ and δᵀAδ, or those of another symmetric 2 × 2 matrix, in each lane.
pub(super) type Pair<S> = [Vector<S>; 3];

/// A matrix smaller than x acts on its first entries.
pub(super) struct Form {
    pub matrix: Rows,
    /// The rows A x and A δ.
    pub images: Rows,
    at_focus: f64,
}

impl Form {
    pub fn new(size: usize) -> Self {
        Self { matrix: Rows::zeros(size, size), images: Rows::zeros(2, size), at_focus: 0.0 }
    }

    #[inline(always)]
    pub fn focus<S: Simd>(&mut self, s: S, x: &[f64]) {
        let x = &x[..self.matrix.rows()];
        combine_rows(s, &self.matrix, x.iter().copied().enumerate(), self.images.lanes_mut(0));
        let mut sum = splat(s, 0.0);
        let (whole, rest) = x.as_chunks();
        for (x, image) in whole.iter().zip(self.images.lanes(0)) {
            sum = load(s, x).mul_add(load(s, image), sum);
        }
        let last = rest.iter().zip(&self.images.row(0)[whole.len() * LANES..]);
        self.at_focus = sum.reduce_sum() + last.map(|(x, image)| x * image).sum::<f64>();
    }

    /// δ is `changes` at the increasing places `terms`, and 0 elsewhere.
    #[inline(always)]
    pub fn pair<S: Simd>(&self, s: S, terms: &[usize], changes: &[Lanes]) -> Pair<S> {
        let (zero, image) = (splat(s, 0.0), self.images.row(0));
        let is_within = terms.last().is_none_or(|&last| last < image.len());
        let terms =
            if is_within { terms } else { &terms[..terms.partition_point(|&term| term < image.len())] };
        let (changes, mut cross, mut square) = (&changes[..terms.len()], zero, zero);
        // Three rows at a time, whose sums do not wait for each other. The last row stands in for any
        // that are missing.
        for first in (0..terms.len()).step_by(3) {
            let end = terms.len().min(first + 3);
            let row = |place: usize| &self.matrix.row(terms[place.min(end - 1)])[..image.len()];
            let (rows, mut sums) = ([row(first), row(first + 1), row(first + 2)], [zero; 3]);
            for place in 0..end {
                if place == first {
                    // What lies left of the diagonal block lies above it too.
                    sums = [sums[0] * 2.0, sums[1] * 2.0, sums[2] * 2.0];
                }
                let (term, change) = (terms[place], load(s, &changes[place]));
                for k in 0..3 {
                    sums[k] = change.mul_add(rows[k][term], sums[k]);
                }
            }
            for k in 0..3 {
                if first + k < end {
                    let change = load(s, &changes[first + k]);
                    square = sums[k].mul_add(change, square);
                    cross = change.mul_add(image[terms[first + k]], cross);
                }
            }
        }
        [splat(s, self.at_focus), cross, square]
    }

    /// Sets A δ for the change in the first lane.
    #[inline(always)]
    pub fn choose<S: Simd>(&mut self, s: S, terms: &[usize], changes: &[Lanes]) {
        let within = &terms[..terms.partition_point(|&term| term < self.matrix.rows())];
        let weights = within.iter().zip(changes).map(|(&term, change)| (term, change[0]));
        combine_rows(s, &self.matrix, weights, self.images.lanes_mut(1));
    }
}

/// out ← Σ weight · row.
#[inline(always)]
pub(super) fn combine_rows<S: Simd>(
    s: S,
    matrix: &Rows,
    weights: impl Iterator<Item = (usize, f64)> + Clone,
    out: &mut [Lanes],
) {
    // Four sums at a time keep the multipliers busy.
    let (groups, rest) = out.as_chunks_mut::<4>();
    for (group, out) in groups.iter_mut().enumerate() {
        combine_part(s, matrix, weights.clone(), 4 * group, out);
    }
    for (vector, out) in rest.iter_mut().enumerate() {
        combine_part(s, matrix, weights.clone(), 4 * groups.len() + vector, std::array::from_mut(out));
    }
}

#[inline(always)]
fn combine_part<S: Simd, const N: usize>(
    s: S,
    matrix: &Rows,
    weights: impl Iterator<Item = (usize, f64)>,
    first: usize,
    out: &mut [Lanes; N],
) {
    let mut sums = [splat(s, 0.0); N];
    for (row, weight) in weights {
        let row = &matrix.lanes(row)[first..][..N];
        for vector in 0..N {
            sums[vector] = load(s, &row[vector]).mul_add(weight, sums[vector]);
        }
    }
    for vector in 0..N {
        out[vector] = sums[vector].into();
    }
}

/// Sets the two rows of `out` to a symmetric 2 × 2 matrix (that of the first lane) times those of `rows`.
#[inline(always)]
pub(super) fn mix<S: Simd>(s: S, [a, b, c]: Pair<S>, rows: &Rows, out: &mut Rows) {
    out.reshape(2, rows.width());
    for vector in 0..rows.vectors() {
        let (first, second) = (load(s, rows.at(0, vector)), load(s, rows.at(1, vector)));
        *out.at_mut(0, vector) = first.mul_add(a[0], second * b[0]).into();
        *out.at_mut(1, vector) = first.mul_add(b[0], second * c[0]).into();
    }
}

/// matrix ← matrix − leftᵀ right, where both have two rows.
#[inline(always)]
pub(super) fn subtract_product<S: Simd>(s: S, matrix: &mut Rows, left: &Rows, right: &Rows) {
    let (first, second) = (right.lanes(0), right.lanes(1));
    for (row, (&a, &b)) in left.row(0).iter().zip(left.row(1)).enumerate() {
        for ((entry, first), second) in matrix.lanes_mut(row).iter_mut().zip(first).zip(second) {
            *entry = load(s, first).mul_add(-a, load(s, second).mul_add(-b, load(s, entry))).into();
        }
    }
}

/// One step of Gauss-Jordan inversion in place. After the first k steps, the leading k × k block holds
/// its own inverse.
#[inline(always)]
pub(super) fn eliminate<S: Simd>(s: S, matrix: &mut Rows, pivot: usize, scratch: &mut Rows) {
    let reciprocal = matrix[(pivot, pivot)].recip();
    matrix[(pivot, pivot)] = 1.0;
    scratch.reshape(1, matrix.width());
    for (copy, entry) in scratch.lanes_mut(0).iter_mut().zip(matrix.lanes_mut(pivot)) {
        *entry = (load(s, entry) * reciprocal).into();
        *copy = *entry;
    }
    for row in (0..matrix.rows()).filter(|&row| row != pivot) {
        let multiple = matrix[(row, pivot)];
        for (entry, copy) in matrix.lanes_mut(row).iter_mut().zip(scratch.lanes(0)) {
            *entry = load(s, copy).mul_add(-multiple, load(s, entry)).into();
        }
        matrix[(row, pivot)] = -multiple * reciprocal;
    }
}
