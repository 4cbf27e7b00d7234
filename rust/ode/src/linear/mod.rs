//! Systems that are linear in the states, z′ = A z, and the exponential of A.

mod exponential;
mod matrix;
mod sparse;

pub use exponential::Exponential;
pub use matrix::LinearSystem;
pub use sparse::Product;
