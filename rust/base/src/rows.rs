//! The layout of batched work: a row for each quantity, a column for each draw.

use crate::context::Tensor;
use crate::simd::prelude::*;
use nalgebra::DMatrix;
use std::ops::{Index, IndexMut};

/// The bytes of a cache line, to which rows are aligned.
const CACHE_LINE: usize = 64;
/// Rows that are a multiple of this many numbers apart would compete for the same few sets of the cache.
const CRITICAL_STRIDE: usize = 128;

/// A matrix whose rows are aligned and padded to whole vectors.
#[derive(Clone, Debug, Default)]
pub struct Rows {
    storage: Vec<f64>,
    start: usize,
    rows: usize,
    width: usize,
    stride: usize,
}

/// A column of vectors, which takes less to index than all the rows do.
#[derive(Clone, Copy)]
pub struct Downwards<'a> {
    vectors: &'a [Lanes],
    stride: usize,
}

impl<'a> Downwards<'a> {
    #[inline(always)]
    pub fn at(self, row: usize) -> &'a Lanes {
        &self.vectors[row * self.stride]
    }

    /// With only every so many rows.
    #[inline(always)]
    pub fn every(self, rows: usize) -> Self {
        Self { stride: self.stride * rows, ..self }
    }
}

impl Rows {
    pub fn zeros(rows: usize, width: usize) -> Self {
        let mut new = Self::default();
        new.reshape(rows, width);
        new
    }

    /// The padding repeats the last column, so that it is as well behaved as a real draw.
    pub fn from_fn(rows: usize, width: usize, mut value: impl FnMut(usize, usize) -> f64) -> Self {
        let mut new = Self::zeros(rows, width);
        for row in 0..rows {
            let mut last = 0.0;
            for (column, cell) in new.lanes_mut(row).as_flattened_mut().iter_mut().enumerate() {
                if column < width {
                    last = value(row, column);
                }
                *cell = last;
            }
        }
        new
    }

    /// Reuses the storage. The contents are unspecified.
    pub fn reshape(&mut self, rows: usize, width: usize) {
        let padded = width.next_multiple_of(LANES);
        self.stride = if padded.is_multiple_of(CRITICAL_STRIDE) { padded + LANES } else { padded };
        self.rows = rows;
        self.width = width;
        let needed = rows * self.stride + LANES;
        if self.storage.len() < needed {
            self.storage = vec![0.0; needed];
        }
        self.start = self.storage.as_ptr().align_offset(CACHE_LINE).min(LANES);
    }

    pub fn rows(&self) -> usize {
        self.rows
    }

    pub fn width(&self) -> usize {
        self.width
    }

    /// The number of vectors in a row.
    #[inline]
    pub fn vectors(&self) -> usize {
        self.width.div_ceil(LANES)
    }

    #[inline]
    pub fn row(&self, row: usize) -> &[f64] {
        &self.storage[self.start + row * self.stride..][..self.width]
    }

    #[inline]
    pub fn row_mut(&mut self, row: usize) -> &mut [f64] {
        &mut self.storage[self.start + row * self.stride..][..self.width]
    }

    /// A row with its padding.
    #[inline]
    pub fn lanes(&self, row: usize) -> &[Lanes] {
        self.storage[self.start + row * self.stride..][..self.vectors() * LANES].as_chunks().0
    }

    #[inline]
    pub fn lanes_mut(&mut self, row: usize) -> &mut [Lanes] {
        let length = self.vectors() * LANES;
        self.storage[self.start + row * self.stride..][..length].as_chunks_mut().0
    }

    /// From the first row's start to the last row's end, and how many vectors one row is from the next.
    #[inline]
    pub fn all_lanes_mut(&mut self) -> (&mut [Lanes], usize) {
        let length = (self.rows - 1) * self.stride + self.vectors() * LANES;
        (self.storage[self.start..][..length].as_chunks_mut().0, self.stride / LANES)
    }

    /// One vector of each row, from this `row` on.
    #[inline(always)]
    pub fn downwards(&self, row: usize, vector: usize) -> Downwards<'_> {
        let vectors = self.storage[self.start + row * self.stride + vector * LANES..].as_chunks().0;
        Downwards { vectors, stride: self.stride / LANES }
    }

    #[inline(always)]
    pub fn at(&self, row: usize, vector: usize) -> &Lanes {
        let first = self.start + row * self.stride + vector * LANES;
        self.storage[first..first + LANES].try_into().expect("the range is one vector long")
    }

    #[inline(always)]
    pub fn at_mut(&mut self, row: usize, vector: usize) -> &mut Lanes {
        let first = self.start + row * self.stride + vector * LANES;
        (&mut self.storage[first..first + LANES]).try_into().expect("the range is one vector long")
    }

    /// One vector of a row.
    #[inline(always)]
    pub fn load<S: Simd>(&self, s: S, row: usize, vector: usize) -> Vector<S> {
        load(s, self.at(row, vector))
    }

    #[inline(always)]
    pub fn store<S: Simd>(&mut self, row: usize, vector: usize, value: Vector<S>) {
        *self.at_mut(row, vector) = value.into();
    }

    /// One vector of each of the first rows.
    #[inline(always)]
    pub fn load_column<S: Simd>(&self, s: S, vector: usize, out: &mut [Vector<S>]) {
        for (row, entry) in out.iter_mut().enumerate() {
            *entry = self.load(s, row, vector);
        }
    }

    #[inline(always)]
    pub fn store_column<S: Simd>(&mut self, vector: usize, entries: &[Vector<S>]) {
        for (row, &entry) in entries.iter().enumerate() {
            self.store(row, vector, entry);
        }
    }

    pub fn fill(&mut self, value: f64) {
        self.storage[self.start..][..self.rows * self.stride].fill(value);
    }

    /// Takes the values of another of the same shape.
    pub fn copy_from(&mut self, other: &Self) {
        let length = self.rows * self.stride;
        self.storage[self.start..][..length].copy_from_slice(&other.storage[other.start..][..length]);
    }

    /// Copies `count` rows, from the row `from` on, to the row `to` on.
    pub fn copy_rows(&mut self, from: usize, to: usize, count: usize) {
        let first = self.start + from * self.stride;
        self.storage.copy_within(first..first + count * self.stride, self.start + to * self.stride);
    }

    pub fn column(&self, column: usize) -> Vec<f64> {
        (0..self.rows).map(|row| self[(row, column)]).collect()
    }

    /// The row and column of a value that is NaN or infinite, if there is one.
    pub fn first_undefined(&self) -> Option<(usize, usize)> {
        #[simd]
        fn is_finite<S: Simd>(s: S, values: &[f64]) -> bool {
            // 0 · x is 0 for a finite x, and NaN for any other.
            let (pairs, rest) = values.as_chunks::<LANES>().0.as_chunks::<2>();
            let mut sums = [splat(s, 0.0); 2];
            for pair in pairs {
                sums = [load(s, &pair[0]).mul_add(0.0, sums[0]), load(s, &pair[1]).mul_add(0.0, sums[1])];
            }
            for lanes in rest {
                sums[0] = load(s, lanes).mul_add(0.0, sums[0]);
            }
            (sums[0] + sums[1]).simd_eq(0.0).all_true()
        }
        if dispatch!(s => is_finite(s, &self.storage[self.start..][..self.rows * self.stride])) {
            return None;
        }
        // The padding may have raised a false alarm.
        (0..self.rows).find_map(|row| Some((row, self.row(row).iter().position(|value| !value.is_finite())?)))
    }

    /// The given columns, in the given order.
    pub fn gather(&self, columns: &[usize]) -> Self {
        let mut new = Self::zeros(self.rows, columns.len());
        for row in 0..self.rows {
            let from = self.row(row);
            let (cells, padding) = new.lanes_mut(row).as_flattened_mut().split_at_mut(columns.len());
            cells.iter_mut().zip(columns).for_each(|(cell, &column)| *cell = from[column]);
            padding.fill(cells.last().copied().unwrap_or(0.0));
        }
        new
    }

    pub fn to_matrix(&self) -> DMatrix<f64> {
        DMatrix::from_fn(self.rows, self.width, |row, column| self[(row, column)])
    }

    /// The first `rows` rows, without padding.
    pub fn to_tensor(&self, rows: usize) -> Tensor {
        let values = (0..rows).flat_map(|row| self.row(row)).copied().collect();
        Tensor { shape: vec![rows, self.width], values }
    }
}

impl Index<(usize, usize)> for Rows {
    type Output = f64;

    #[inline]
    fn index(&self, (row, column): (usize, usize)) -> &f64 {
        &self.storage[self.start + row * self.stride + column]
    }
}

impl IndexMut<(usize, usize)> for Rows {
    #[inline]
    fn index_mut(&mut self, (row, column): (usize, usize)) -> &mut f64 {
        &mut self.storage[self.start + row * self.stride + column]
    }
}
