//! Importance sampling of one uniform number's tails.
//!
//! A squared error grows with the variance of the noise and the square of the noise itself, so a few draws in the tails
//! would decide its mean. A tail probability t becomes tᵞ instead, with the weight γ tᵞ⁻¹.

use crate::belief::LEAST_TAIL;

/// γ for a tail that is no power law, and the most for one that is.
const USUAL_POWER: f64 = 2.0;
const GREATEST_POWER: f64 = 8.0;

#[derive(Clone, Copy, PartialEq)]
pub struct Stretch {
    is_two_sided: bool,
    power: f64,
}

impl Stretch {
    pub const UPWARD: Self = Self { is_two_sided: false, power: USUAL_POWER };
    pub const BOTH_WAYS: Self = Self { is_two_sided: true, power: USUAL_POWER };

    /// The stretch that levels a loss which grows as t to the power of −`steepness`.
    pub fn levelling(self, steepness: f64) -> Self {
        Self { power: (1.0 - steepness).max(0.0).recip().clamp(USUAL_POWER, GREATEST_POWER), ..self }
    }

    fn tail(self, uniform: f64) -> f64 {
        if self.is_two_sided { 2.0 * uniform.min(1.0 - uniform) } else { 1.0 - uniform }
    }

    fn moved(self, uniform: f64) -> f64 {
        let tail = self.times_weight(uniform, self.tail(uniform) / self.power).max(LEAST_TAIL);
        if self.is_two_sided { 0.5 + (0.5 - 0.5 * tail).copysign(uniform - 0.5) } else { 1.0 - tail }
    }

    /// `value` times the weight of the draw that a uniform number is moved to.
    fn times_weight(self, uniform: f64, value: f64) -> f64 {
        let tail = self.tail(uniform);
        value * self.power * if self.power == USUAL_POWER { tail } else { tail.powf(self.power - 1.0) }
    }
}

/// A stretch for each dimension that has one.
pub struct Stretches(pub Vec<Option<Stretch>>);

impl Stretches {
    pub fn moved(&self, dimension: usize, uniform: f64) -> f64 {
        self.0.get(dimension).copied().flatten().map_or(uniform, |stretch| stretch.moved(uniform))
    }

    /// Each draw's weight, times what undoes the stretching of its `uniform(dimension, draw)`.
    pub fn weigh(&self, mut weights: Vec<f64>, uniform: impl Fn(usize, usize) -> f64) -> Vec<f64> {
        for (dimension, stretch) in self.0.iter().enumerate() {
            let Some(stretch) = stretch else { continue };
            for (draw, weight) in weights.iter_mut().enumerate() {
                *weight = stretch.times_weight(uniform(dimension, draw), *weight);
            }
        }
        weights
    }
}
