//! The covariance of a discrepancy between runs.

use crate::plan::{DiscrepancyPlan, Kernel};
use altdesign_base::Rows;
use altdesign_base::linalg::triangle;
use altdesign_base::simd::prelude::*;
use altdesign_design::{Design, Region};

impl Kernel {
    pub fn is_treatment(self) -> bool {
        matches!(self, Self::Treatment { .. })
    }

    /// The correlation at a separation, for a length scale of `1 / inverse_length`.
    #[inline(always)]
    pub fn correlation<S: Simd>(self, separation: f64, inverse_length: Vector<S>) -> Vector<S> {
        let s = inverse_length.simd;
        let rate = match self {
            Self::Matern52 => 5f64.sqrt(),
            Self::Matern32 => 3f64.sqrt(),
            _ => 1.0,
        };
        // The cap keeps the exponential on its fast path; the correlation there is below 1e-250.
        let x = (inverse_length * (separation * rate)).min(600.0);
        match self {
            Self::Treatment { .. } => splat(s, separation),
            _ if separation == 0.0 => splat(s, 1.0),
            Self::Matern52 => x.mul_add(1.0 / 3.0, 1.0).mul_add(x, 1.0) * math::exp_decay(-x),
            Self::Matern32 => (x + 1.0) * math::exp_decay(-x),
            Self::Exponential => math::exp_decay(-x),
            Self::SquaredExponential => math::exp_decay((x * x * -0.5).max(-600.0)),
        }
    }

    #[simd]
    pub fn single_correlation<S: Simd>(self, s: S, separation: f64, inverse_length: f64) -> f64 {
        self.correlation(separation, splat(s, inverse_length))[0]
    }

    /// For each pair of runs, packed: their distance, or for `Treatment`, the kernel's value itself.
    pub fn separations(self, design: &Design, region: &Region) -> Vec<f64> {
        let treatment = |row: usize| &design.run(row)[..region.factors()];
        let mut separations = Vec::with_capacity(triangle(design.runs()));
        for row in 0..design.runs() {
            if let Self::Treatment { times_runs } = self {
                let copies = (0..design.runs()).filter(|&other| treatment(other) == treatment(row)).count();
                let shared = if times_runs { design.runs() as f64 } else { 1.0 } / copies as f64;
                separations
                    .extend((0..=row).map(|other| f64::from(treatment(other) == treatment(row)) * shared));
            } else {
                separations
                    .extend((0..=row).map(|other| region.unit_distance(design.run(row), design.run(other))));
            }
        }
        separations
    }
}

impl DiscrepancyPlan {
    /// The covariance at each separation for one vector of draws, where the noise has `variance`.
    #[simd]
    pub fn covariances<S: Simd>(
        &self,
        s: S,
        separations: &[f64],
        (parameters, vector): (&Rows, usize),
        variance: Vector<S>,
        out: &mut Vec<Vector<S>>,
    ) {
        let size = variance * self.variance_ratio.lanes(s, parameters, vector);
        let inverse_length = self.length_scale.lanes(s, parameters, vector).recip();
        out.resize(separations.len(), size);
        for (out, &separation) in out.iter_mut().zip(separations) {
            *out = self.kernel.correlation(separation, inverse_length) * size;
        }
    }
}
