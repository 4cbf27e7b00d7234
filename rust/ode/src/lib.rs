//! Solves y′ = f(t, y, θ), with jumps in y at given times, for many sets of parameters θ at once.
//!
//! [`Ode`] gives functions of the solution, called outputs, at a list of points, and their derivatives by θ. A point
//! is a time together with the values of any other columns that the equations read. Each set of parameters has a
//! lane of a vector.
//!
//! | Module | Job |
//! |---|---|
//! | `plan` | The equations, as tapes |
//! | `analysis` | Reads from the tapes where the rates jump, and how small a state may get and still matter |
//! | `system` | Compiles the equations, with or without their sensitivities ∂y/∂θ |
//! | `layout`, `batch` | The rows of numbers that the compiled equations read |
//! | `linear`, `propagator` | Solve linear systems by matrix exponentials |
//! | `methods`, `stepping` | Solve the others: the formulas of one step, and the choice of step sizes |
//! | `points`, `ode` | Group the points that share a solution, and choose its solver |
//! | `pieces`, `course` | Read one solution at very many times, with a point in each lane |
//! | `costs` | Estimates the time that all this takes |

mod analysis;
mod batch;
mod costs;
mod course;
mod layout;
mod linear;
mod methods;
mod ode;
mod pieces;
mod plan;
mod points;
mod propagator;
mod stepping;
mod system;

pub use course::{Course, CourseScratch};
pub use ode::{Ode, OdeScratch};
pub use plan::{DosePlan, DoseTime, OdePlan};
