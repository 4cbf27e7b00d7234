//! The numerical groundwork of altdesign. Nothing here knows of designs or models.

mod array;
mod context;
mod error;
pub mod linalg;
pub mod random;
mod rows;
pub mod simd;
pub mod special;
pub mod tape;

pub use array::Array;
pub use context::{Context, Host, Tensor};
pub use error::{Error, Result};
pub use rows::Rows;
pub use tape::Tape;
