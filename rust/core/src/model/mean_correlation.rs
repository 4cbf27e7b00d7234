//! A discrepancy's correlation as a function of the squared distance, averaged over the prior of its length
//! scale.

use super::discrepancy::{Discrepancy, Kernel};
use crate::belief::Belief;
use altdesign_base::quadrature::{Node, NormalRule};
use altdesign_base::simd::prelude::*;
use nalgebra::{SMatrix, SVector};
use std::f64::consts::PI;
use std::sync::OnceLock;

/// A length scale of 0 counts as this, whose reciprocal is finite.
const SHORTEST_LENGTH: f64 = 1e-100;
/// An average is tabulated as polynomials of so many coefficients. The leading bits of a squared distance,
/// its exponent and three more, say which one it takes. That leaves an error of about 10⁻¹³.
const COEFFICIENTS: usize = 8;
const BITS_WITHIN_PIECE: u32 = f64::MANTISSA_DIGITS - 1 - 3;
/// The squared distances that the table covers.
const LEAST: f64 = 1.0 / (1u64 << 50) as f64;
const GREATEST: f64 = 64.0;

pub struct MeanCorrelation {
    pub kernel: Kernel,
    /// The rule over the prior of 1 / length².
    pub rule: Vec<Node>,
    table: OnceLock<Vec<[f64; COEFFICIENTS]>>,
}

impl MeanCorrelation {
    pub(super) fn new(discrepancy: &Discrepancy, belief: &Belief) -> Self {
        let inverted = |node: &Node| Node { value: node.value.max(SHORTEST_LENGTH).powi(-2), ..*node };
        let rule = belief.nodes(discrepancy.length_scale, NormalRule::MEDIUM).iter().map(inverted).collect();
        Self { kernel: discrepancy.kernel, rule, table: OnceLock::new() }
    }

    /// The correlation, and its derivative by the squared distance.
    #[inline(always)]
    pub fn with_slope<S: Simd>(&self, square: Vector<S>) -> [Vector<S>; 2] {
        if let [only] = self.rule[..] {
            let [value, slope] = self.kernel.with_slope((square * only.value).sqrt());
            return [value, slope * only.value];
        }
        self.looked_up(square)
    }

    #[inline(always)]
    pub fn at<S: Simd>(&self, square: Vector<S>) -> Vector<S> {
        self.with_slope(square)[0]
    }

    #[inline(always)]
    fn looked_up<S: Simd>(&self, square: Vector<S>) -> [Vector<S>; 2] {
        let s = square.simd;
        let table = self.table.get_or_init(|| self.tabulate());
        let is_covered = square.simd_ge(LEAST) & square.simd_lt(GREATEST);
        let covered = is_covered.select(square, splat(s, LEAST));
        let pieces = covered.to_bits() >> BITS_WITHIN_PIECE;
        let start = Vector::from_bits(pieces << BITS_WITHIN_PIECE);
        let stretch = (Vector::from_bits((pieces + 1) << BITS_WITHIN_PIECE) - start).recip() * 2.0;
        let x = (covered - start).mul_sub(stretch, 1.0);
        let mut rows = [&table[0]; LANES];
        for (row, piece) in rows.iter_mut().zip(<[u64; LANES]>::from(pieces)) {
            *row = &table[(piece - piece_of(LEAST)) as usize];
        }
        let mut value = splat(s, 0.0);
        let mut slope = value;
        for power in (0..COEFFICIENTS).rev() {
            slope = slope.mul_add(x, value);
            value = value.mul_add(x, load(s, &rows.map(|row| row[power])));
        }
        let is_same = square.simd_eq(0.0);
        if (is_covered | is_same).all_true() {
            return [is_same.select(splat(s, 1.0), value), slope * stretch];
        }
        let [summed_value, summed_slope] = self.summed(square);
        let value = is_covered.select(value, is_same.select(splat(s, 1.0), summed_value));
        [value, is_covered.select(slope * stretch, summed_slope)]
    }

    /// The same, node by node.
    #[simd]
    fn summed<S: Simd>(&self, square: Vector<S>) -> [Vector<S>; 2] {
        let mut sums = [splat(square.simd, 0.0); 2];
        for node in &self.rule {
            let [value, slope] = self.kernel.with_slope((square * node.value).sqrt());
            sums = [value.mul_add(node.weight, sums[0]), slope.mul_add(node.weight * node.value, sums[1])];
        }
        sums
    }

    /// Each piece is the polynomial through the values at Chebyshev's points, in an x from −1 to 1.
    #[cold]
    fn tabulate(&self) -> Vec<[f64; COEFFICIENTS]> {
        let points: Lanes =
            std::array::from_fn(|point| (PI * (point as f64 + 0.5) / COEFFICIENTS as f64).cos());
        let powers = SMatrix::<f64, COEFFICIENTS, COEFFICIENTS>::from_fn(|point, power| {
            points[point].powi(power as i32)
        });
        let powers = powers.lu();
        let polynomial = |piece: u64| {
            let [start, end] = [piece, piece + 1].map(|piece| f64::from_bits(piece << BITS_WITHIN_PIECE));
            let squares = points.map(|x| start + 0.5 * (x + 1.0) * (end - start));
            let values: Lanes = dispatch!(s => self.summed(load(s, &squares))[0].into());
            powers.solve(&SVector::from(values)).expect("the points are distinct").into()
        };
        (piece_of(LEAST)..piece_of(GREATEST)).map(polynomial).collect()
    }

    /// Replaces each of some distances with the correlation there.
    #[simd]
    pub(super) fn turn_into_correlations<S: Simd>(&self, s: S, distances: &mut [f64]) {
        for own in distances.chunks_mut(LANES) {
            let mut lanes = [0.0; LANES];
            lanes[..own.len()].copy_from_slice(own);
            let distance = load(s, &lanes);
            own.copy_from_slice(&Lanes::from(self.at(distance * distance))[..own.len()]);
        }
    }
}

#[inline(always)]
fn piece_of(square: f64) -> u64 {
    square.to_bits() >> BITS_WITHIN_PIECE
}
