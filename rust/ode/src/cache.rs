//! Keeps trajectories for a search that asks for the same draws at ever new times.

use super::adaptive::round_horizon;
use super::system::System;
use super::trajectory::Trajectory;
use std::collections::HashMap;

/// Small, since a search keeps a cache for each batch of draws on each thread.
const CAPACITY_BYTES: usize = 8 << 20;
/// A full cache starts afresh after this many misses for each trajectory in it.
const PATIENCE: usize = 8;

/// It changes how soon a value comes, and never the value.
#[derive(Default)]
pub(super) struct OdeCache {
    /// With the horizon that each reaches.
    trajectories: HashMap<Key, (f64, Trajectory)>,
    bytes: usize,
    misses: usize,
}

/// The columns that shape the solution, the first draw, the number of components, and the horizon if
/// the steps depend on it.
type Key = (Vec<u64>, usize, usize, Option<u64>);

impl OdeCache {
    /// `solve` fills a trajectory up to a horizon. `spare` holds one that cannot be kept.
    pub(super) fn find_or_solve<'a>(
        &'a mut self,
        system: &System,
        columns: &[u64],
        first_draw: usize,
        horizon: f64,
        spare: &'a mut Trajectory,
        solve: impl FnOnce(f64, &mut Trajectory),
    ) -> &'a Trajectory {
        let reach = round_horizon(horizon);
        let size = system.layout.components.len();
        let key = (columns.to_vec(), first_draw, size, system.has_forcing.then_some(reach.to_bits()));
        if self.trajectories.get(&key).is_some_and(|(reached, _)| *reached >= horizon) {
            return &self.trajectories[&key].1;
        }
        if self.misses > PATIENCE * self.trajectories.len() {
            *self = Self::default();
        }
        if self.bytes >= CAPACITY_BYTES {
            self.misses += 1;
            solve(horizon, spare);
            return spare;
        }
        solve(reach, spare);
        if !spare.has_gaps() {
            self.bytes += spare.bytes();
            let replaced = self.trajectories.insert(key, (reach, spare.clone()));
            self.bytes -= replaced.map_or(0, |(_, trajectory)| trajectory.bytes());
        }
        spare
    }
}
