//! Numbers that cross from Python in bulk.

use serde::{Deserialize, Deserializer};
use std::sync::Arc;

/// Read from the bytes of little-endian doubles, and cheap to clone.
#[derive(Clone, Debug, PartialEq)]
pub struct Array(Arc<[f64]>);

impl std::ops::Deref for Array {
    type Target = [f64];

    fn deref(&self) -> &[f64] {
        &self.0
    }
}

impl From<Vec<f64>> for Array {
    fn from(values: Vec<f64>) -> Self {
        Self(values.into())
    }
}

impl<'de> Deserialize<'de> for Array {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let bytes = serde_bytes::ByteBuf::deserialize(deserializer)?;
        let (doubles, _) = bytes.as_chunks();
        Ok(Self(doubles.iter().map(|&double| f64::from_le_bytes(double)).collect()))
    }
}
