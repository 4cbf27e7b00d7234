//! The numbers of the noise and the discrepancy: known, or parameters with priors.

use crate::plan::ResponsePlan;
use crate::plan::{LawPlan, MemberPlan, Setting};
use altdesign_base::Rows;
use altdesign_base::simd::prelude::*;

impl Setting {
    pub fn at(&self, parameter: impl Fn(usize) -> f64) -> f64 {
        match *self {
            Self::Known { value } => value,
            Self::Unknown { index, squared, .. } => parameter(index).powi(1 + i32::from(squared)),
        }
    }

    /// The values for one vector of `parameters`.
    #[inline(always)]
    pub fn lanes<S: Simd>(&self, s: S, parameters: &Rows, vector: usize) -> Vector<S> {
        match *self {
            Self::Known { value } => splat(s, value),
            Self::Unknown { index, squared, .. } => {
                let value = load(s, parameters.at(index, vector));
                if squared { value * value } else { value }
            }
        }
    }

    pub fn prior_mean(&self) -> f64 {
        match *self {
            Self::Known { value: mean } | Self::Unknown { mean, .. } => mean,
        }
    }

    pub fn parameter(&self) -> Option<usize> {
        match *self {
            Self::Known { .. } => None,
            Self::Unknown { index, .. } => Some(index),
        }
    }
}

impl MemberPlan {
    /// How many coefficients are flat, block effects aside, and the noise variance that goes with them.
    pub fn flat_coefficients(&self) -> Option<(usize, Setting)> {
        let mut flat = self.priors.iter().filter(|prior| prior.law == LawPlan::Flat);
        flat.find_map(|prior| Some((prior.parameters.len(), prior.scaled_by?)))
    }
}

impl MemberPlan {
    /// The settings of the noise and the discrepancy.
    pub fn settings(&self) -> impl Iterator<Item = Setting> {
        let of_discrepancy = self.discrepancy.iter().flat_map(|of| [of.variance_ratio, of.length_scale]);
        self.responses.iter().flat_map(ResponsePlan::settings).chain(of_discrepancy)
    }
}
