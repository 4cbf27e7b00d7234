//! A symmetric matrix A, seen from U = [x δ]: the terms x of the run in focus, and their change δ in a trial.

use altdesign_base::Rows;
use altdesign_base::simd::prelude::*;

/// Rows of A, and vectors of a row, whose sums grow side by side so that they do not wait for each other.
const ROWS_AT_ONCE: usize = 3;
const VECTORS_AT_ONCE: usize = 4;

/// A symmetric 2 × 2 matrix in each lane. For UᵀAU its entries are xᵀAx, xᵀAδ and δᵀAδ.
#[derive(Clone, Copy)]
pub struct TwoByTwo<S: Simd> {
    pub of_run: Vector<S>,
    pub cross: Vector<S>,
    pub of_change: Vector<S>,
}

/// δ for a trial in each lane: `values` at the increasing places `terms`, and 0 elsewhere.
#[derive(Clone, Copy)]
pub struct Change<'a> {
    pub terms: &'a [usize],
    pub values: &'a [Lanes],
}

/// A matrix smaller than x acts on its first entries.
pub struct QuadraticForm {
    pub matrix: Rows,
    /// UᵀA: the rows A x and A δ.
    pub images: Rows,
    /// xᵀAx.
    at_focus: f64,
}

impl QuadraticForm {
    pub fn new(size: usize) -> Self {
        Self { matrix: Rows::zeros(size, size), images: Rows::zeros(2, size), at_focus: 0.0 }
    }

    /// Sets x.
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

    /// UᵀAU.
    #[inline(always)]
    pub fn seen_by<S: Simd>(&self, s: S, change: Change) -> TwoByTwo<S> {
        let image = self.images.row(0);
        let terms = self.within(change.terms);
        let values = &change.values[..terms.len()];
        let mut cross = splat(s, 0.0);
        let mut of_change = splat(s, 0.0);
        for first in (0..terms.len()).step_by(ROWS_AT_ONCE) {
            let end = terms.len().min(first + ROWS_AT_ONCE);
            // The last row stands in for any that are missing.
            let row = |place: usize| &self.matrix.row(terms[place.min(end - 1)])[..image.len()];
            let rows = [row(first), row(first + 1), row(first + 2)];
            let mut sums = [splat(s, 0.0); ROWS_AT_ONCE];
            for place in 0..end {
                if place == first {
                    // What lies left of the diagonal block lies above it too.
                    sums = [sums[0] * 2.0, sums[1] * 2.0, sums[2] * 2.0];
                }
                let term = terms[place];
                let value = load(s, &values[place]);
                for offset in 0..ROWS_AT_ONCE {
                    sums[offset] = value.mul_add(rows[offset][term], sums[offset]);
                }
            }
            for offset in 0..ROWS_AT_ONCE {
                if first + offset < end {
                    let value = load(s, &values[first + offset]);
                    of_change = sums[offset].mul_add(value, of_change);
                    cross = value.mul_add(image[terms[first + offset]], cross);
                }
            }
        }
        TwoByTwo { of_run: splat(s, self.at_focus), cross, of_change }
    }

    /// Sets A δ for the change in the first lane.
    #[inline(always)]
    pub fn choose<S: Simd>(&mut self, s: S, change: Change) {
        let weights =
            self.within(change.terms).iter().zip(change.values).map(|(&term, values)| (term, values[0]));
        combine_rows(s, &self.matrix, weights, self.images.lanes_mut(1));
    }

    /// Those of some increasing terms that the matrix acts on.
    #[inline(always)]
    fn within<'a>(&self, terms: &'a [usize]) -> &'a [usize] {
        let size = self.images.width();
        if terms.last().is_none_or(|&last| last < size) {
            terms
        } else {
            &terms[..terms.partition_point(|&term| term < size)]
        }
    }
}

impl<S: Simd> TwoByTwo<S> {
    /// tr(self · other).
    #[inline(always)]
    pub fn trace_with(self, other: Self) -> Vector<S> {
        self.of_run * other.of_run + self.cross * other.cross * 2.0 + self.of_change * other.of_change
    }

    /// Sets the two rows of `out` to the first lane's matrix times those of `rows`.
    #[inline(always)]
    pub fn times(self, s: S, rows: &Rows, out: &mut Rows) {
        out.reshape(2, rows.width());
        for vector in 0..rows.vectors() {
            let first = rows.load(s, 0, vector);
            let second = rows.load(s, 1, vector);
            out.store(0, vector, first.mul_add(self.of_run[0], second * self.cross[0]));
            out.store(1, vector, first.mul_add(self.cross[0], second * self.of_change[0]));
        }
    }
}

/// out ← Σ weight · row, over pairs of a row's index and its weight.
#[inline(always)]
pub fn combine_rows<S: Simd>(
    s: S,
    matrix: &Rows,
    weights: impl Iterator<Item = (usize, f64)> + Clone,
    out: &mut [Lanes],
) {
    let (groups, rest) = out.as_chunks_mut::<VECTORS_AT_ONCE>();
    for (group, out) in groups.iter_mut().enumerate() {
        combine_part(s, matrix, weights.clone(), VECTORS_AT_ONCE * group, out);
    }
    let first = VECTORS_AT_ONCE * groups.len();
    if let Some(out) = rest.first_chunk_mut::<3>() {
        combine_part(s, matrix, weights, first, out);
    } else if let Some(out) = rest.first_chunk_mut::<2>() {
        combine_part(s, matrix, weights, first, out);
    } else if let Some(out) = rest.first_chunk_mut::<1>() {
        combine_part(s, matrix, weights, first, out);
    }
}

/// The same for `N` vectors of the rows, from the vector `first` on.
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

/// matrix ← matrix − leftᵀ right, where both have two rows.
#[inline(always)]
pub fn subtract_product<S: Simd>(s: S, matrix: &mut Rows, left: &Rows, right: &Rows) {
    let first = right.lanes(0);
    let second = right.lanes(1);
    for (row, (&of_first, &of_second)) in left.row(0).iter().zip(left.row(1)).enumerate() {
        for ((entry, first), second) in matrix.lanes_mut(row).iter_mut().zip(first).zip(second) {
            *entry =
                load(s, first).mul_add(-of_first, load(s, second).mul_add(-of_second, load(s, entry))).into();
        }
    }
}
