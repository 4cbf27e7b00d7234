//! A search as a checkpoint holds it.
//!
//! `format` defines the stored types, and uses none of the search's own. `save` and `restore` convert at
//! the edge. So a change to a private struct breaks one of those two files at compile time, and never a
//! user's checkpoint.

mod format;
mod restore;
mod save;

pub use format::Search;
pub use restore::{damaged, restore};
pub use save::save;
