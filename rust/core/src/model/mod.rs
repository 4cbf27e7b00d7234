//! Statistical models.

pub mod ode;
