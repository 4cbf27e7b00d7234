//! The ways to turn the covariance C = T M⁻¹ Tᵀ of some weighted targets T into one number.

use altdesign_base::linalg::dot;
use altdesign_base::simd::prelude::*;
use nalgebra::DMatrix;

#[derive(Clone, Copy)]
pub enum Measure {
    /// ln det C, over the parameters of interest.
    LnDeterminant,
    /// tr C.
    Trace,
    /// Any function that doubles when C does. The other two have low-rank updates, so they are quicker to search.
    Function(fn(DMatrix<f64>) -> f64),
}

impl Measure {
    /// Whether its differences matter, and not its ratios.
    pub fn is_logarithmic(self) -> bool {
        matches!(self, Self::LnDeterminant)
    }
}

/// A [`Measure::Function`] in each lane. `whitened` holds a vector of `size` entries for each target, and C is their
/// dot products. The result is infinite where C is not finite.
#[simd]
pub fn measure_whitened<S: Simd>(
    s: S,
    function: fn(DMatrix<f64>) -> f64,
    whitened: &[Vector<S>],
    size: usize,
) -> Vector<S> {
    let targets = whitened.len() / size;
    let mut covariances: [_; LANES] = std::array::from_fn(|_| DMatrix::zeros(targets, targets));
    for (row, left) in whitened.chunks(size).enumerate() {
        for (column, right) in whitened.chunks(size).enumerate().take(row + 1) {
            for (covariance, entry) in covariances.iter_mut().zip(Lanes::from(dot(s, left, right))) {
                covariance[(row, column)] = entry;
                covariance[(column, row)] = entry;
            }
        }
    }
    let measure = |covariance: DMatrix<f64>| match covariance.iter().all(|entry| entry.is_finite()) {
        true => function(covariance),
        false => f64::INFINITY,
    };
    load(s, &covariances.map(measure))
}
