//! Arithmetic expressions as lists of operations, called tapes: built in Python, differentiated and run here.
//!
//! A [`Tape`] evaluates one point. A [`Builder`] combines and differentiates tapes. A [`Program`] is a tape
//! compiled for batches of points, which it evaluates with vector instructions.

mod builder;
mod compile;
mod costs;
mod derivative;
mod expression;
mod op;
mod program;
mod rounding;
mod step;

pub use builder::Builder;
pub use expression::{Node, Tape};
pub use op::Op;
pub use program::{Program, Registers};
pub use rounding::Rounded;
