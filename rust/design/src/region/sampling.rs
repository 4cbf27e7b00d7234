//! Random runs from the region.

use super::Region;
use super::axis::Axis;
use crate::design::Design;
use altdesign_base::random::{Rng, Stream};

/// Plain draws that may miss before one is steered into the region.
const PLAIN_DRAWS: usize = 12;
const STEERING_PASSES: usize = 12;
/// Attempts after which a region counts as empty.
pub(super) const ATTEMPTS: usize = 400;

impl Region {
    /// Up to `count` allowed runs: all of them if they are listed and no more than that, and none if the
    /// region is empty. Their block cycles through those of the new runs.
    pub fn sample_runs(&self, count: usize, seed: u64) -> Design {
        let mut values = Vec::new();
        let mut run = vec![0.0; self.columns()];
        let mut rng = Stream::new(seed).named("sample").rng();
        let whole_list = self.catalogue().filter(|catalogue| catalogue.len() <= count);
        for index in 0..whole_list.map_or(count, |catalogue| catalogue.len()) {
            if let Some(catalogue) = whole_list {
                run[..self.factors()].copy_from_slice(catalogue.run(index));
            } else if !(0..ATTEMPTS).any(|_| self.draw_run(&[], &mut run, &mut rng)) {
                break;
            }
            if !self.blocks.is_empty() {
                run[self.factors()] = (self.first_block + index % self.blocks.len()) as f64;
            }
            values.extend_from_slice(&run);
        }
        Design::new(self.columns(), values)
    }

    /// One attempt at a random allowed run in which the `held` factors keep the values that `run` has.
    pub fn draw_run(&self, held: &[usize], run: &mut [f64], rng: &mut Rng) -> bool {
        if let Some(catalogue) = self.catalogue().filter(|_| held.is_empty()) {
            if catalogue.len() > 0 {
                run[..self.factors()].copy_from_slice(catalogue.run(rng.below(catalogue.len())));
            }
            return catalogue.len() > 0;
        }
        let mut blended = false;
        for _ in 0..PLAIN_DRAWS {
            blended = self.draw_settings(held, run, rng);
            if blended && self.meets_constraints(run) {
                return true;
            }
        }
        let mut axes: Vec<Axis> = self.axes.clone();
        axes.retain(|axis| !held.iter().any(|&factor| axis.moves(factor)));
        let arrived = blended
            && (0..STEERING_PASSES).any(|_| {
                rng.shuffle(&mut axes);
                axes.iter().any(|&axis| self.pull(axis, run))
            });
        if arrived {
            // Steering ends on the boundary, where some models cannot be estimated.
            (0..3).for_each(|_| self.wander(&axes, run, rng));
        }
        arrived
    }

    /// Draws within the factors' own limits. False if a mixture misses its total.
    fn draw_settings(&self, held: &[usize], run: &mut [f64], rng: &mut Rng) -> bool {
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
        mixture.balance(&self.factors, parts.iter().chain(&parts).copied(), run);
        mixture.holds(run)
    }

    /// A pass of slice sampling, which leaves the uniform distribution over the region unchanged.
    pub(super) fn wander(&self, axes: &[Axis], run: &mut [f64], rng: &mut Rng) {
        let mut trial = run.to_vec();
        for &axis in axes {
            let factor = &self.factors[axis.factor];
            let (from, (mut low, mut high)) = (run[axis.factor], self.span(axis, run));
            for _ in 0..20 {
                let value = match axis.partner {
                    None if !factor.is_continuous() => factor.quantile(rng.uniform()),
                    None => factor.at_unit(factor.unit(low) + rng.uniform() * factor.distance(low, high)),
                    Some(_) => low + rng.uniform() * (high - low),
                };
                trial.copy_from_slice(run);
                self.shift(axis, value, &mut trial);
                if self.meets_constraints(&trial) {
                    run.copy_from_slice(&trial);
                    break;
                }
                *(if value < from { &mut low } else { &mut high }) = value;
            }
        }
    }
}
