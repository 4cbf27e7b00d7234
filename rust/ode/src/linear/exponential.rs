//! Multiplies a vector by exp(A t), for one matrix A in each lane and many gaps of time t.
//!
//! This is scaling and squaring (Moler and Van Loan, Nineteen dubious ways to compute the exponential of a matrix,
//! 1978). A Taylor series gives exp(A h) for a short unit of time h, and squaring gives exp(2 A h), exp(4 A h), ...
//! A gap is crossed by the powers for the binary digits of t / h, and a short series for the rest. Stiffness and
//! equal rates do no harm.

use super::matrix::LinearSystem;
use super::sparse::{Affine, Product};
use altdesign_base::Rows;
use altdesign_base::simd::prelude::*;
use std::mem::swap;

/// ‖A‖ h is at most this, at which the two series are good to about [`SERIES_ERROR`].
const LARGEST_NORM: f64 = 0.125;
const SERIES_ERROR: f64 = 1e-8;
/// The orders of the series for the unit h, and for the rest of a gap, which is at most h / 2.
const UNIT_ORDER: usize = 7;
const REST_ORDER: usize = 5;
/// A gap's binary digits must fit in 64 bits.
const MOST_UNITS: f64 = 1e19;
/// The share of the tolerance that the rounding errors of squaring may use. They grow with the number of units.
const ROUNDING_SHARE: f64 = 0.01;

#[derive(Default)]
pub struct Exponential {
    /// The entries of A. After filling them, call [`Self::choose_unit`].
    pub matrix: Rows,
    /// h.
    unit: f64,
    /// exp(2ᵏ A h), of which the first `known` are up to date.
    powers: Vec<Rows>,
    known: usize,
    /// Whether there are so many squarings that they would round a slow rate away.
    needs_exact_diagonal: bool,
    identity: Rows,
    series: Series,
}

impl Exponential {
    /// Sets h to a power of two, on which times that people choose often fall. Returns false if so many units
    /// would be needed to reach `horizon` that their rounding errors could show.
    #[inline(always)]
    pub fn choose_unit<S: Simd>(
        &mut self,
        s: S,
        linear: &LinearSystem,
        tolerance: f64,
        horizon: f64,
    ) -> bool {
        let shrinkage = (tolerance / SERIES_ERROR).min(1.0).powf(1.0 / REST_ORDER as f64);
        let longest = LARGEST_NORM * shrinkage / self.norm(s, linear);
        // Where A is 0, any finite unit will do.
        self.unit = longest.min(horizon + 1.0).log2().floor().exp2();
        self.known = 0;
        let units = horizon / self.unit;
        self.needs_exact_diagonal = units * f64::EPSILON >= ROUNDING_SHARE * tolerance;
        units < MOST_UNITS && (!self.needs_exact_diagonal || linear.diagonal.is_some())
    }

    /// The largest finite Σⱼ |aᵢⱼ| in any lane, over the rows and columns of the states.
    #[inline(always)]
    fn norm<S: Simd>(&self, s: S, linear: &LinearSystem) -> f64 {
        let mut norm = splat(s, 0.0);
        for vector in 0..self.matrix.vectors() {
            for row in &linear.times_vector.sums[..linear.states] {
                let mut sum = splat(s, 0.0);
                for term in row {
                    if term.right < linear.states {
                        sum += load(s, self.matrix.at(term.left, vector)).abs();
                    }
                }
                norm = sum.is_finite().select(norm.max(sum), norm);
            }
        }
        norm.reduce_max()
    }

    pub fn unit(&self) -> f64 {
        self.unit
    }

    /// The `terms` of the series of exp(A · gap) z, for a gap of at most the unit.
    #[inline(always)]
    pub fn taylor_terms<S: Simd>(
        &self,
        s: S,
        linear: &LinearSystem,
        gap: f64,
        z: &Rows,
        terms: &mut [Rows; UNIT_ORDER + 1],
    ) {
        terms[0].reshape(z.rows(), z.width());
        terms[0].copy_from(z);
        for power in 1..terms.len() {
            let (lower, higher) = terms.split_at_mut(power);
            let term = &mut higher[0];
            linear.times_vector.multiply(s, &self.matrix, &lower[power - 1], None, term);
            for entry in term.all_lanes_mut().0 {
                *entry = (load(s, entry) * (gap / power as f64)).into();
            }
        }
    }

    /// z ← exp(A · gap) z.
    #[inline(always)]
    pub fn advance<S: Simd>(&mut self, s: S, linear: &LinearSystem, gap: f64, z: &mut Rows) {
        let units = (gap / self.unit).round();
        let rest = gap - units * self.unit;
        let mut digits = units as u64;
        while digits > 0 {
            let lowest_digit = digits.trailing_zeros() as usize;
            while self.known <= lowest_digit {
                self.add_power(s, linear);
            }
            linear.times_vector.multiply(s, &self.powers[lowest_digit], z, None, &mut self.series.sum);
            swap(z, &mut self.series.sum);
            digits &= digits - 1;
        }
        if rest != 0.0 {
            self.series.evaluate(s, &linear.times_vector, &self.matrix, rest, REST_ORDER, z);
            swap(z, &mut self.series.sum);
        }
    }

    #[inline(always)]
    fn add_power<S: Simd>(&mut self, s: S, linear: &LinearSystem) {
        if self.powers.len() == self.known {
            self.powers.push(Rows::default());
        }
        let (known, unknown) = self.powers.split_at_mut(self.known);
        let power = &mut unknown[0];
        if let Some(last) = known.last() {
            linear.times_matrix.multiply(s, last, last, None, power);
        } else {
            self.identity.reshape(linear.pattern.entries.len(), self.matrix.width());
            for (place, entry) in linear.pattern.entries.iter().enumerate() {
                self.identity.lanes_mut(place).fill([f64::from(entry.row == entry.column); LANES]);
            }
            self.series.evaluate(
                s,
                &linear.times_matrix,
                &self.matrix,
                self.unit,
                UNIT_ORDER,
                &self.identity,
            );
            swap(power, &mut self.series.sum);
        }
        if self.needs_exact_diagonal
            && let Some(diagonal) = &linear.diagonal
        {
            let time = self.unit * (self.known as f64).exp2();
            for &place in diagonal {
                for (entry, rate) in power.lanes_mut(place).iter_mut().zip(self.matrix.lanes(place)) {
                    *entry = math::exp(load(s, rate) * time).into();
                }
            }
        }
        self.known += 1;
    }
}

/// Room for a Taylor series.
#[derive(Default)]
struct Series {
    sum: Rows,
    next: Rows,
}

impl Series {
    /// sum ← exp(A t) x, by Horner's rule: x + t A (x + t/2 A (x + ...)). `product` multiplies A by the likes of x.
    #[inline(always)]
    fn evaluate<S: Simd>(
        &mut self,
        s: S,
        product: &Product,
        matrix: &Rows,
        time: f64,
        order: usize,
        x: &Rows,
    ) {
        for term in (1..=order).rev() {
            let inner = if term == order { x } else { &self.sum };
            product.multiply(
                s,
                matrix,
                inner,
                Some(Affine { base: x, factor: time / term as f64 }),
                &mut self.next,
            );
            swap(&mut self.sum, &mut self.next);
        }
    }
}
