//! The rules between runs, `min_gap` and `max_replicates`, and the moves that keep them.

use super::{Axis, Region};
use crate::design::Design;
use altdesign_base::random::Rng;

/// Runs whose continuous factors are closer than this, on the unit scale, count towards
/// `max_replicates` in a search. Otherwise a cap would be met by differences that nobody can set.
const RESOLUTION: f64 = 0.999e-4;

impl Region {
    /// Whether a run's place depends on the other runs.
    pub fn has_spacing(&self) -> bool {
        self.max_replicates.is_some() || !self.gapped.is_empty()
    }

    /// Whether two runs of a design may be the same.
    pub fn allows_replicates(&self) -> bool {
        self.gapped.is_empty() && self.max_replicates != Some(1)
    }

    /// About how many nanoseconds it takes to prepare a trial run, beside scoring it.
    pub fn move_cost(&self) -> f64 {
        let nodes: usize = self.constraints.iter().map(|constraint| constraint.tape.nodes.len()).sum();
        let depth = self.candidates().map_or(0, |candidates| candidates.len().max(1).ilog2() as usize);
        let others = if self.has_spacing() { self.total_runs() } else { 0 };
        // A run that leaves the region is solved back to it, unless its factors have few settings to try.
        let per_node = if self.fine_axes().next().is_some() { 120 } else { 20 };
        // With several gaps a trial nearly always lands in one, and walks along the runs to find room.
        let per_other = 4 + 100 * self.gapped.len().saturating_sub(1);
        (50 + per_node * nodes + 25 * depth * self.factors() + per_other * others) as f64
    }

    /// Whether `copies` of `run` may join the `others`.
    pub(super) fn fits<'a>(
        &self,
        run: &[f64],
        copies: usize,
        others: impl Iterator<Item = &'a [f64]>,
    ) -> bool {
        if !self.has_spacing() {
            return true;
        }
        let mut replicates = copies;
        for other in others {
            if !self.gapped.iter().all(|&factor| self.factors[factor].keeps_gap(run[factor], other[factor])) {
                return false;
            }
            replicates += usize::from(self.max_replicates.is_some() && self.is_replicate(run, other));
        }
        (copies == 1 || self.gapped.is_empty()) && self.max_replicates.is_none_or(|cap| replicates <= cap)
    }

    /// Whether `run` may replace all the `rows` of `design`.
    pub fn fits_in(&self, design: &Design, rows: &[usize], run: &[f64]) -> bool {
        self.fits(run, rows.len(), others(design, rows))
    }

    fn is_replicate(&self, a: &[f64], b: &[f64]) -> bool {
        self.factors.iter().zip(a.iter().zip(b)).all(|(factor, (&a, &b))| {
            a == b || (factor.is_continuous() && self.listed.is_none() && factor.distance(a, b) < RESOLUTION)
        })
    }

    /// Moves `run`, which is to replace `rows`, along `axis` to the allowed place nearest `value`.
    /// False if there is none nearby, or it is where the rows already are.
    pub fn moved(
        &self,
        design: &Design,
        rows: &[usize],
        (axis, value): (Axis, f64),
        run: &mut [f64],
        rng: &mut Rng,
    ) -> bool {
        self.shift(axis, value, run);
        self.settle(axis, run, rng) && self.make_room(design, rows, run)
    }

    /// Moves an allowed `run` that is to replace `rows` just clear of the other runs' gaps. False if it
    /// then leaves the region, or is where the rows already are.
    pub fn make_room(&self, design: &Design, rows: &[usize], run: &mut [f64]) -> bool {
        if self.fits_in(design, rows, run) {
            return run != design.run(rows[0]);
        }
        for &index in &self.gapped {
            let factor = &self.factors[index];
            let clear = |upwards: bool| {
                let mut value = run[index];
                while let Some(other) =
                    others(design, rows).find(|other| !factor.keeps_gap(value, other[index]))
                {
                    value = factor.clear_of(other[index], upwards)?;
                }
                Some(value)
            };
            let nearest = [false, true].into_iter().filter_map(clear);
            let nearest = nearest.min_by(|a, b| (a - run[index]).abs().total_cmp(&(b - run[index]).abs()));
            run[index] = nearest.unwrap_or(run[index]);
        }
        self.fits_in(design, rows, run) && self.contains(run) && run != design.run(rows[0])
    }

    /// The design with the factor `index` at `row` set to `value`, and the runs in its way pushed ahead.
    /// `None` if no run is in the way, or one cannot give way.
    pub fn pushed(&self, design: &Design, row: usize, index: usize, value: f64) -> Option<Design> {
        let factor = &self.factors[index];
        let from = design.run(row)[index];
        let sign = (value - from).signum();
        let mut ahead: Vec<usize> =
            self.free_rows().filter(|&other| sign * (design.run(other)[index] - from) > 0.0).collect();
        ahead.sort_by(|&a, &b| (sign * design.run(a)[index]).total_cmp(&(sign * design.run(b)[index])));
        let (mut pushed, mut moved, mut front) = (design.clone(), vec![row], value);
        pushed.run_mut(row)[index] = value;
        for other in ahead {
            let at = design.run(other)[index];
            if sign * (at - front) > 0.0 && factor.keeps_gap(at, front) {
                break;
            }
            front = factor.clear_of(front, sign > 0.0)?;
            pushed.run_mut(other)[index] = front;
            moved.push(other);
        }
        let is_allowed =
            |&row: &usize| self.contains(pushed.run(row)) && self.fits_in(&pushed, &[row], pushed.run(row));
        (moved.len() > 1 && moved.iter().all(is_allowed)).then_some(pushed)
    }
}

fn others<'a>(design: &'a Design, rows: &'a [usize]) -> impl Iterator<Item = &'a [f64]> {
    design.iter().enumerate().filter(|(row, _)| !rows.contains(row)).map(|(_, run)| run)
}
