//! A number of the noise or the discrepancy, such as a variance or a length scale.

use altdesign_base::Rows;
use altdesign_base::simd::prelude::*;
use serde::Deserialize;

#[derive(Clone, Copy, Debug, Deserialize, PartialEq)]
#[serde(tag = "kind", rename_all = "snake_case")]
pub enum Setting {
    Known {
        value: f64,
    },
    /// The parameter at `index`, or its square (a variance whose prior is on the standard deviation).
    Unknown {
        index: usize,
        squared: bool,
    },
}

impl Setting {
    /// The index of the parameter behind it, if it is unknown.
    pub fn parameter(self) -> Option<usize> {
        match self {
            Self::Known { .. } => None,
            Self::Unknown { index, .. } => Some(index),
        }
    }

    /// The power of its parameter that it is.
    pub fn power(self) -> i32 {
        if matches!(self, Self::Unknown { squared: true, .. }) { 2 } else { 1 }
    }

    /// Its value, given each parameter's by index.
    pub fn at(self, parameter: impl Fn(usize) -> f64) -> f64 {
        match self {
            Self::Known { value } => value,
            Self::Unknown { index, .. } => parameter(index).powi(self.power()),
        }
    }

    /// Its values at one vector of `draws`, which has a row for each parameter.
    #[inline(always)]
    pub fn load<S: Simd>(self, s: S, draws: &Rows, vector: usize) -> Vector<S> {
        match self {
            Self::Known { value } => splat(s, value),
            Self::Unknown { index, squared } => {
                let value = draws.load(s, index, vector);
                if squared { value * value } else { value }
            }
        }
    }
}
