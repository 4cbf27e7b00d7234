//! Expected losses and criteria as functions of a design.

pub mod linear;
