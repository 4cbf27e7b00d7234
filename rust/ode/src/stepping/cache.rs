//! Keeps trajectories for a caller that asks for the same parameters at ever new times.

use super::stepper::round_horizon;
use super::trajectory::Trajectory;
use crate::system::System;
use std::collections::HashMap;

/// Small, since a caller may keep a cache for each of many batches on each thread.
const CAPACITY_BYTES: usize = 8 << 20;
/// A full cache starts afresh after this many misses for each trajectory in it, as its contents have gone stale.
const MISSES_BEFORE_RESET: usize = 8;

/// It changes how soon a value comes, and never the value.
#[derive(Default)]
pub struct Cache {
    kept: HashMap<Key, Kept>,
    bytes: usize,
    /// Since it became full.
    misses: usize,
}

/// The solution that is wanted.
pub struct Request<'a> {
    pub system: &'a System,
    /// The bits of the columns that shape the solution.
    pub columns: &'a [u64],
    /// Where the batch begins among the caller's sets of parameters.
    pub first_vector: usize,
    pub horizon: f64,
}

#[derive(PartialEq, Eq, Hash)]
struct Key {
    columns: Vec<u64>,
    first_vector: usize,
    /// Tells a system with sensitivities from one without.
    components: usize,
    /// The bits of the rounded horizon, if the step sizes depend on it.
    horizon: Option<u64>,
}

struct Kept {
    horizon: f64,
    trajectory: Trajectory,
}

impl Cache {
    /// `solve` fills a trajectory up to a horizon. `spare` holds one that is not found.
    pub fn find_or_solve<'a>(
        &'a mut self,
        request: &Request,
        spare: &'a mut Trajectory,
        solve: impl FnOnce(f64, &mut Trajectory),
    ) -> &'a Trajectory {
        let rounded_horizon = round_horizon(request.horizon);
        let key = Key {
            columns: request.columns.to_vec(),
            first_vector: request.first_vector,
            components: request.system.layout.components.len(),
            horizon: request.system.has_forcing.then_some(rounded_horizon.to_bits()),
        };
        if self.kept.get(&key).is_some_and(|kept| kept.horizon >= request.horizon) {
            return &self.kept[&key].trajectory;
        }
        if self.misses > MISSES_BEFORE_RESET * self.kept.len() {
            *self = Self::default();
        }
        if self.bytes >= CAPACITY_BYTES {
            self.misses += 1;
            solve(request.horizon, spare);
            return spare;
        }
        // Going further than was asked lets the trajectory serve later times too.
        solve(rounded_horizon, spare);
        if !spare.has_gaps() {
            self.keep(key, Kept { horizon: rounded_horizon, trajectory: spare.clone() });
        }
        spare
    }

    fn keep(&mut self, key: Key, kept: Kept) {
        self.bytes += kept.trajectory.bytes();
        if let Some(replaced) = self.kept.insert(key, kept) {
            self.bytes -= replaced.trajectory.bytes();
        }
    }
}
