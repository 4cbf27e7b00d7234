//! One solution as polynomials in time, from which it is quick to read at very many times.

use altdesign_base::simd::prelude::*;

/// The coefficients of each polynomial.
pub const TERMS: usize = 8;

pub struct Pieces {
    components: usize,
    /// The times at which they start, and then the end of the last.
    bounds: Vec<f64>,
    /// For each piece and each vector of components, the coefficients of the powers of the share of the way
    /// through it, lowest first.
    coefficients: Vec<[Lanes; TERMS]>,
}

impl Pieces {
    pub fn new(components: usize) -> Self {
        Self { components, bounds: vec![0.0], coefficients: Vec::new() }
    }

    pub fn count(&self) -> usize {
        self.bounds.len() - 1
    }

    /// Adds one that starts where the last ended, with a `polynomial` for each component.
    pub fn push(&mut self, end: f64, polynomial: impl Fn(usize) -> [f64; TERMS]) {
        self.bounds.push(end);
        for first in (0..self.components).step_by(LANES) {
            let own: [_; LANES] =
                std::array::from_fn(|lane| polynomial((first + lane).min(self.components - 1)));
            self.coefficients.push(std::array::from_fn(|power| own.map(|one| one[power])));
        }
    }

    /// How many there are. Most pieces are equally long, so a guess in proportion spares a search.
    #[inline(always)]
    fn bounds_up_to(&self, time: f64) -> usize {
        let guess = (time / self.bounds[self.count()] * self.count() as f64) as usize;
        match self.bounds.get(guess..guess.saturating_add(2)) {
            Some(&[start, end]) if start <= time && time < end => guess + 1,
            _ => self.bounds.partition_point(|&bound| bound <= time),
        }
    }

    /// Gives `write` each component with its value at a `time`, which is NaN beyond the pieces.
    #[inline(always)]
    pub fn read<S: Simd>(&self, s: S, time: f64, mut write: impl FnMut(usize, f64)) {
        let next = self.bounds_up_to(time);
        if next == 0 || next == self.bounds.len() {
            return (0..self.components).for_each(|component| write(component, f64::NAN));
        }
        let start = self.bounds[next - 1];
        let share = (time - start) / (self.bounds[next] - start);
        let vectors = self.components.div_ceil(LANES);
        for (vector, coefficients) in self.coefficients[(next - 1) * vectors..][..vectors].iter().enumerate()
        {
            let mut values = splat(s, 0.0);
            for coefficient in coefficients.iter().rev() {
                values = values.mul_add(share, load(s, coefficient));
            }
            for (component, value) in (vector * LANES..self.components).zip(Lanes::from(values)) {
                write(component, value);
            }
        }
    }
}
