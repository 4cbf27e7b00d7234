//! Products of small sparse matrices, a matrix in each lane.
//!
//! A matrix is a [`Rows`] with a row for each entry of its [`Pattern`]. A vector has a row for each element.

use altdesign_base::Rows;
use altdesign_base::simd::prelude::*;

/// Vectors of lanes that are summed together, so that their multiply-adds need not wait for each other.
const GROUP: usize = 4;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Entry {
    pub row: usize,
    pub column: usize,
}

/// The entries that can be non-zero in any power of a square matrix, and so in its exponential.
pub struct Pattern {
    pub size: usize,
    /// Row by row.
    pub entries: Vec<Entry>,
}

impl Pattern {
    /// The diagonal, and the transitive closure of the matrix's own entries by Warshall's algorithm.
    pub fn of_powers(size: usize, is_non_zero: impl Fn(Entry) -> bool) -> Self {
        let mut entries = Vec::new();
        let mut reaches = vec![vec![false; size]; size];
        for row in 0..size {
            for column in 0..size {
                entries.push(Entry { row, column });
                reaches[row][column] = row == column || is_non_zero(Entry { row, column });
            }
        }
        for via in 0..size {
            for &Entry { row, column } in &entries {
                reaches[row][column] |= reaches[row][via] && reaches[via][column];
            }
        }
        entries.retain(|entry| reaches[entry.row][entry.column]);
        entries.shrink_to_fit();
        Self { size, entries }
    }

    /// The places of the diagonal entries, if some order of the rows and columns makes the matrix triangular.
    pub fn diagonal_if_triangular(&self) -> Option<Vec<usize>> {
        let is_on_a_cycle =
            |&Entry { row, column }: &Entry| row != column && self.place(column, row).is_some();
        if self.entries.iter().any(is_on_a_cycle) {
            return None;
        }
        (0..self.size).map(|row| self.place(row, row)).collect()
    }

    /// The product of two matrices with this pattern, which has it too.
    pub fn times_matrix(&self) -> Product {
        let terms = |&Entry { row, column }: &Entry| {
            let term = |via| Some(Term { left: self.place(row, via)?, right: self.place(via, column)? });
            (0..self.size).filter_map(term).collect()
        };
        Product { sums: self.entries.iter().map(terms).collect() }
    }

    /// The product of a matrix with this pattern and a vector.
    pub fn times_vector(&self) -> Product {
        let terms = |row| {
            let term = |column| Some(Term { left: self.place(row, column)?, right: column });
            (0..self.size).filter_map(term).collect()
        };
        Product { sums: (0..self.size).map(terms).collect() }
    }

    /// Where an entry is stored, unless it is always 0.
    fn place(&self, row: usize, column: usize) -> Option<usize> {
        self.entries.binary_search(&Entry { row, column }).ok()
    }
}

/// A stored entry of the left factor times one of the right.
pub struct Term {
    pub left: usize,
    pub right: usize,
}

/// How to multiply two factors of known patterns.
pub struct Product {
    /// The terms of each entry of the result.
    pub sums: Vec<Vec<Term>>,
}

/// Turns a product P into base + factor · P.
#[derive(Clone, Copy)]
pub struct Affine<Base> {
    pub base: Base,
    pub factor: f64,
}

impl Product {
    /// out ← left · right, or an `affine` function of that.
    #[simd]
    pub fn multiply<S: Simd>(
        &self,
        s: S,
        left: &Rows,
        right: &Rows,
        affine: Option<Affine<&Rows>>,
        out: &mut Rows,
    ) {
        out.reshape(self.sums.len(), left.width());
        for (entry, terms) in self.sums.iter().enumerate() {
            let affine = affine.map(|Affine { base, factor }| Affine { base: base.lanes(entry), factor });
            let (groups, rest) = out.lanes_mut(entry).as_chunks_mut::<GROUP>();
            for (group, out) in groups.iter_mut().enumerate() {
                sum_terms(s, terms, left, right, affine, GROUP * group, out);
            }
            for (vector, out) in rest.iter_mut().enumerate() {
                sum_terms(
                    s,
                    terms,
                    left,
                    right,
                    affine,
                    GROUP * groups.len() + vector,
                    std::array::from_mut(out),
                );
            }
        }
    }
}

/// One entry of a product, for the `N` vectors of lanes from `first` on.
#[inline(always)]
fn sum_terms<S: Simd, const N: usize>(
    s: S,
    terms: &[Term],
    left: &Rows,
    right: &Rows,
    affine: Option<Affine<&[Lanes]>>,
    first: usize,
    out: &mut [Lanes; N],
) {
    let mut sums = [splat(s, 0.0); N];
    for term in terms {
        let left = &left.lanes(term.left)[first..][..N];
        let right = &right.lanes(term.right)[first..][..N];
        for vector in 0..N {
            sums[vector] = load(s, &left[vector]).mul_add(load(s, &right[vector]), sums[vector]);
        }
    }
    if let Some(Affine { base, factor }) = affine {
        let base = &base[first..][..N];
        for vector in 0..N {
            sums[vector] = sums[vector].mul_add(factor, load(s, &base[vector]));
        }
    }
    for vector in 0..N {
        out[vector] = sums[vector].into();
    }
}
