//! The ways to make or improve one design. None knows of rounds or budgets: each is told how much to do.

pub(crate) mod ace;
pub(crate) mod buying;
pub(crate) mod exchange;
pub(crate) mod one_run;
pub(crate) mod order;
mod parabola;
mod quasi_newton;
pub(crate) mod relocation;
mod replicates;
mod slider;
pub(crate) mod start;
pub(crate) mod stochastic_approximation;
pub(crate) mod stochastic_gradient;
pub(crate) mod tidy;
