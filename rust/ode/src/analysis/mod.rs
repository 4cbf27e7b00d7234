//! What can be read from the tapes of the equations before any is solved.

pub mod accuracy;
mod cycles;
pub mod switches;
