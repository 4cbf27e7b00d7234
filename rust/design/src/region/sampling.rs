//! Random runs from the region: by rejection or, where that fails, by steering a draw into it.

use super::definition::Region;
use crate::axis::Axis;
use crate::design::Design;
use crate::effort::sampling::{
    ATTEMPTS, FEW_CONSTRAINTS, FEWEST_IN_A_BLOCK, FURTHER_OFF, IN_A_PIECE, MOST_PLAIN_MULTIPLE,
    MOST_STEERED_AXES, PLAIN_DRAWS, RUNS_FOR_EACH_END, SHRINKAGES, STEERING_PASSES, SWEEPS_AFTER_STEERING,
};
use altdesign_base::random::{Rng, Stream};

impl Region {
    /// Up to `count` allowed runs: all of them if they are listed and no more than that, and none if the
    /// region is empty. Their block cycles through those of the new runs.
    pub fn sample_runs(&self, count: usize, seed: u64) -> Design {
        let mut sample = Design::new(self.columns(), Vec::new());
        let mut run = vec![0.0; self.columns()];
        let mut rng = Stream::new(seed).named("sample").rng();
        let whole_list = self.catalogue().filter(|catalogue| catalogue.len() <= count);
        for index in 0..whole_list.map_or(count, |catalogue| catalogue.len()) {
            if let Some(catalogue) = whole_list {
                self.copy_settings(catalogue.run(index), &mut run);
            } else if !self.draw_run_persistently(&mut run, &mut rng) {
                break;
            }
            if let Some(column) = self.block_column() {
                run[column] = (self.first_block + index % self.block_sizes.len()) as f64;
            }
            self.complete(&mut run);
            sample.push(&run);
        }
        sample
    }

    /// The existing runs, and about `count` allowed ones. Each is tried in each block, since it belongs to none.
    pub fn sample_in_each_block(&self, count: usize) -> Design {
        self.in_each_block(&self.sample_for_one_block(count))
    }

    /// The same with runs at the ends of each axis too, which no random run reaches.
    pub fn sample_with_ends(&self, count: usize) -> Design {
        let mut sample = self.sample_for_one_block(count);
        for (row, &axis) in (0..sample.runs() / RUNS_FOR_EACH_END).zip(self.axes.iter().cycle()) {
            let span = self.span(axis, sample.run(row));
            for end in [span.low, span.high] {
                let mut run = sample.run(row).to_vec();
                self.shift(axis, end, &mut run);
                self.complete(&mut run);
                if self.contains(&run) {
                    sample.push(&run);
                }
            }
        }
        self.in_each_block(&sample)
    }

    /// One block's share of `count` runs.
    fn sample_for_one_block(&self, count: usize) -> Design {
        self.sample_runs((count / self.block_sizes.len().max(1)).max(FEWEST_IN_A_BLOCK), 0)
    }

    fn in_each_block(&self, sample: &Design) -> Design {
        let mut values = self.existing.values().to_vec();
        if self.block_sizes.is_empty() {
            values.extend_from_slice(sample.values());
        }
        for block in self.new_blocks() {
            for run in sample.iter() {
                values.extend_from_slice(&run[..self.factors()]);
                values.push(block as f64);
            }
        }
        Design::new(self.columns(), values)
    }

    /// A random allowed run. False if so many attempts fail that the region counts as empty.
    pub(super) fn draw_run_persistently(&self, run: &mut [f64], rng: &mut Rng) -> bool {
        (0..ATTEMPTS).any(|_| self.draw_run(run, rng))
    }

    /// One attempt at a random allowed run, in the block that `run` has. False if it fails.
    pub fn draw_run(&self, run: &mut [f64], rng: &mut Rng) -> bool {
        self.draw_run_holding(&[], run, rng)
    }

    /// As `draw_run`, where the `held` factors keep the values that `run` has.
    pub(super) fn draw_run_holding(&self, held: &[usize], run: &mut [f64], rng: &mut Rng) -> bool {
        if let Some(catalogue) = self.catalogue().filter(|_| held.is_empty()) {
            if catalogue.is_empty() {
                return false;
            }
            self.copy_settings(catalogue.run(rng.below(catalogue.len())), run);
            return true;
        }
        let has_switches = !self.switches.each.is_empty();
        if has_switches && held.is_empty() && rng.uniform() < IN_A_PIECE && self.draw_in_a_piece(run, rng) {
            return true;
        }
        let may_switch = has_switches && !(self.switches.has_other_pieces && rng.uniform() < 0.5);
        let mut adds_up = false;
        // Steering evaluates every constraint many times over, where a plain draw soon meets one that fails.
        for _ in 0..PLAIN_DRAWS
            * self.constraints.len().div_ceil(FEW_CONSTRAINTS).pow(2).clamp(1, MOST_PLAIN_MULTIPLE)
        {
            adds_up = self.draw_within_bounds(held, run, rng);
            if adds_up && (may_switch && self.switch_some_off(held, run, rng) || self.meets_constraints(run))
            {
                return true;
            }
        }
        if has_switches && self.axes.len() > MOST_STEERED_AXES {
            return held.is_empty() && self.draw_in_a_piece(run, rng);
        }
        adds_up && self.steer_inside(held, run, rng)
    }

    /// Turns off the switches that must be, and now and then one more. True if the run is then allowed.
    fn switch_some_off(&self, held: &[usize], run: &mut [f64], rng: &mut Rng) -> bool {
        if !self.turn_off_until_allowed(held, run, rng) {
            return false;
        }
        let mut trial = run.to_vec();
        for switch in self.switches_on(run, held, rng) {
            if rng.uniform() > FURTHER_OFF
                || !(self.turn_off(switch, held, &mut trial, rng) && self.meets_constraints(&trial))
            {
                break;
            }
            run.copy_from_slice(&trial);
        }
        true
    }

    /// Draws within the factors' own limits. False if a mixture misses its total.
    fn draw_within_bounds(&self, held: &[usize], run: &mut [f64], rng: &mut Rng) -> bool {
        let is_free = |factor: &usize| !held.contains(factor);
        for factor in (0..self.factors()).filter(is_free) {
            run[factor] = self.factors[factor].quantile(rng.uniform());
        }
        let Some(mixture) = &self.mixture else { return true };
        let uniforms: Vec<f64> = (0..self.factors()).map(|_| rng.uniform()).collect();
        let mut blend = run.to_vec();
        mixture.place(&uniforms, &mut blend);
        let mut parts: Vec<usize> = mixture.parts.iter().copied().filter(is_free).collect();
        for &part in &parts {
            run[part] = self.factors[part].snap(blend[part]);
        }
        rng.shuffle(&mut parts);
        // The second pass lets a part with fine steps mend what a later, coarser one left.
        mixture.balance(&self.factors, &parts, run);
        mixture.balance(&self.factors, &parts, run);
        mixture.holds(run)
    }

    /// Moves a run that breaks the constraints along one axis after another, until they hold.
    fn steer_inside(&self, held: &[usize], run: &mut [f64], rng: &mut Rng) -> bool {
        let mut axes = self.axes.clone();
        axes.retain(|axis| !held.iter().any(|&factor| axis.moves(factor)));
        for _ in 0..STEERING_PASSES {
            rng.shuffle(&mut axes);
            if axes.iter().any(|&axis| self.repair_along(axis, run)) {
                // Steering ends on the boundary, where some models cannot be estimated.
                for _ in 0..SWEEPS_AFTER_STEERING {
                    self.slice_sweep(&axes, run, rng);
                }
                return true;
            }
        }
        false
    }

    /// One update of each axis by slice sampling with shrinkage (Neal, 2003), which leaves the uniform
    /// distribution over the region unchanged. A value is drawn from an interval, and each one that is
    /// rejected becomes the interval's end on its side of the run.
    pub(super) fn slice_sweep(&self, axes: &[Axis], run: &mut [f64], rng: &mut Rng) {
        let mut trial = run.to_vec();
        // A run stays in its piece, unless the factor that is off has so few settings that each counts.
        let mut stays_off = vec![false; self.factors()];
        for switch in &self.switches.each {
            stays_off[switch.factor] |=
                !switch.is_on(run) && self.factors[switch.factor].few_settings().is_none();
        }
        for &axis in axes {
            if axis.factors().any(|factor| stays_off[factor]) {
                continue;
            }
            let factor = &self.factors[axis.factor];
            let mut interval = self.span(axis, run);
            for _ in 0..SHRINKAGES {
                let uniform = rng.uniform();
                let value = match axis.partner() {
                    Some(_) => interval.low + uniform * (interval.high - interval.low),
                    None if factor.is_continuous() => factor.interpolate(interval, uniform),
                    None => factor.quantile(uniform),
                };
                trial.copy_from_slice(run);
                self.shift(axis, value, &mut trial);
                if self.meets_constraints(&trial) {
                    run.copy_from_slice(&trial);
                    break;
                }
                if value < run[axis.factor] {
                    interval.low = value;
                } else {
                    interval.high = value;
                }
            }
        }
    }
}
