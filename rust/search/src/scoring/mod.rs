//! Scores designs and trial runs, compares their losses, and counts the work.

pub(crate) mod estimates;
pub(crate) mod group_trials;
pub(crate) mod position;
pub(crate) mod worker;
