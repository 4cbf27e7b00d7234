//! A system of differential equations as plain data.

use altdesign_base::Tape;
use serde::Deserialize;

/// `start` reads the design's columns, then the parameters of the mean. The other tapes read those and
/// then the states. In `rates` the time column holds the solver's time. Solutions begin at time 0.
#[derive(Clone, Debug, Deserialize)]
pub struct OdePlan {
    pub time_column: usize,
    /// The latest time of the region.
    pub last_time: f64,
    pub states: Vec<String>,
    pub start: Tape,
    pub rates: Tape,
    pub mean: Tape,
    pub doses: Vec<DosePlan>,
    /// The relative error allowed in a solution.
    pub tolerance: f64,
}

/// A jump in a state. A run at exactly that time sees the state after the jump.
#[derive(Clone, Debug, Deserialize)]
pub struct DosePlan {
    pub time: f64,
    pub state: usize,
    /// From the design's columns, then the parameters of the mean.
    pub amount: Tape,
}
