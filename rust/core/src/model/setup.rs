//! The design that is being scored, and its surroundings.

use altdesign_base::Context;
use altdesign_design::{Design, Region};

#[derive(Clone, Copy)]
pub struct Setup<'a> {
    pub design: &'a Design,
    pub region: &'a Region,
    pub context: &'a Context,
}
