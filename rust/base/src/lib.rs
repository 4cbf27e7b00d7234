//! The numerical groundwork of altdesign. Nothing here knows of designs or models.

mod array;
mod context;
pub mod differences;
mod error;
mod jacobian;
pub mod linalg;
pub mod quadrature;
pub mod random;
mod rows;
mod series;
pub mod simd;
pub mod special;
pub mod tape;

pub use array::Array;
pub use context::{Context, Host, Tensor, leave_if_stopped, until_stopped};
pub use error::{Code, Error, Fault, Result, if_possible};
pub use jacobian::{Jacobian, UndefinedEntry, Values};
pub use rows::Rows;
pub use tape::Tape;
