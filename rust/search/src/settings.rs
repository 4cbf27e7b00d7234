//! What the user asks of a search.

use altdesign_design::Design;
use serde::Deserialize;

#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Algorithm {
    /// Coordinate exchange from many starts, then a polish of the best designs.
    Exchange,
    /// Approximate coordinate exchange (Overstall and Woods, 2017).
    Ace,
}

#[derive(Clone, Debug, Deserialize)]
pub struct Settings {
    pub algorithm: Algorithm,
    pub seed: u64,
    /// How many designs to start from. By default the search chooses.
    pub starts: Option<usize>,
    /// A design to try as one of the starts, existing runs first.
    pub start: Option<Design>,
    /// Seconds.
    pub time_limit: Option<f64>,
    /// See [`crate::Search::rigour`].
    #[serde(default)]
    pub rigour: usize,
}
