//! Regions whose runs come in groups, or whose factors are computed. A move changes all the runs of a cell.
//!
//! | File | Job |
//! |---|---|
//! | `rules` | Whether a run keeps the rules between runs, and which it breaks |
//! | `moves` | Along an axis, between cells, and along a gradient |
//! | `drawing` | Random cells and designs |
//! | `tidying` | Sorting and rounding, and a user's start |

mod drawing;
mod moves;
mod rules;
mod tidying;

pub use rules::{Grouped, Reach};
