//! The design region as plain data from Python.

use altdesign_base::{Array, Tape};
use serde::Deserialize;

#[derive(Clone, Debug, Default, Deserialize)]
pub struct RegionPlan {
    /// Runs to choose, beside the existing ones.
    pub runs: usize,
    pub factors: Vec<FactorPlan>,
    pub constraints: Vec<ConstraintPlan>,
    pub mixture: Option<MixturePlan>,
    /// Allowed runs: rows × factors.
    pub candidates: Option<Array>,
    /// Runs already made, which lead every design: rows × columns (the block's index included).
    pub existing: Option<Array>,
    /// Sizes of the blocks of new runs, which sum to `runs`; empty when there are no blocks.
    pub blocks: Vec<usize>,
    /// The index of the first of `blocks`: existing runs take the indices below it.
    pub first_block: usize,
    /// The most runs that may have the same settings.
    pub max_replicates: Option<usize>,
}

#[derive(Clone, Debug, Deserialize)]
pub struct FactorPlan {
    pub name: String,
    pub domain: DomainPlan,
    /// The least difference in this factor between any two runs.
    pub min_gap: Option<f64>,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
pub enum DomainPlan {
    /// With a step, the values are `low + k · step`.
    Range { low: f64, high: f64, step: Option<f64>, log: bool },
    /// Increasing numbers. On a log scale the first may be 0, for a control.
    Levels {
        values: Vec<f64>,
        #[serde(default)]
        log: bool,
    },
    /// A run holds the index of its label.
    Text { labels: Vec<String> },
}

#[derive(Clone, Debug, Deserialize)]
pub struct ConstraintPlan {
    /// As the user wrote it, for messages.
    pub text: String,
    /// From the factors to a non-zero value where the run is allowed.
    pub tape: Tape,
}

#[derive(Clone, Debug, Deserialize)]
pub struct MixturePlan {
    /// The indices of the factors that add up to `total`.
    pub factors: Vec<usize>,
    pub total: f64,
}
