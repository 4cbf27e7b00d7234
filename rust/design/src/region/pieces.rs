//! A region in which some factors must be off is made of flat *pieces*, one for each set of factors that is on.
//!
//! Only the pieces of most dimensions count in a mean over the region, each by its size: on the unit scale for separate
//! factors, and as an area of blends for a mixture. So "off, or at least 0.2" averages over 0.2 and above.

use super::definition::Region;
use crate::axis::Axis;
use crate::design::Design;
use crate::effort::pieces::{BESIDE, FEW_PARTS, SCALES, STARTS, TRIES};
use crate::mixture::Mixture;
use crate::switch::Switch;
use altdesign_base::random::{Rng, Stream};
use altdesign_base::tape::Op;

/// The largest pieces of a region.
pub(super) struct Pieces {
    /// Those of factors with too many settings to count each.
    pub switches: Vec<Switch>,
    /// How many of them are on in each piece.
    pub on: usize,
    /// Allowed runs in such pieces.
    pub runs: Design,
}

/// What a piece leaves of the region's mixture.
pub(super) enum Blends {
    NoMixture,
    /// The parts that are on cannot make up the total.
    Empty,
    Of(Mixture),
}

impl Pieces {
    /// How many sets of switches there are to be on, allowed or not.
    pub fn count(&self) -> f64 {
        (0..self.on).map(|taken| (self.switches.len() - taken) as f64 / (taken + 1) as f64).product()
    }

    /// The switches that are off in the piece that a uniform number for each one that is on picks.
    pub fn pick(&self, uniform: impl Fn(usize) -> f64) -> Vec<Switch> {
        let mut off = self.switches.clone();
        for taken in 0..self.on {
            off.remove((uniform(taken) * off.len() as f64) as usize);
        }
        off
    }

    /// The switches that are off in each set in turn.
    pub fn all(&self) -> Vec<Vec<Switch>> {
        let mut sets = vec![Vec::new()];
        let off = self.switches.len() - self.on;
        for (place, &switch) in self.switches.iter().enumerate() {
            let later = self.switches.len() - 1 - place;
            let with_it: Vec<Vec<Switch>> =
                sets.iter().filter(|set| set.len() < off).map(|set| [&set[..], &[switch]].concat()).collect();
            sets.retain(|set| set.len() + later >= off);
            sets.extend(with_it);
        }
        sets
    }
}

impl Region {
    /// `None` if no factor can be off.
    pub(super) fn pieces(&self) -> Option<Pieces> {
        let mut switches = self.switches.each.clone();
        switches.retain(|switch| self.factors[switch.factor].few_settings().is_none());
        if switches.is_empty() || self.switches.has_other_pieces {
            return None;
        }
        // A piece may be written by the parts that are on, as in `a + b >= 1`, which turns the others off.
        for mixture in self.mixture.iter().filter(|mixture| mixture.parts.len() <= FEW_PARTS) {
            for &factor in mixture.parts.iter().filter(|&&part| self.factors[part].is_continuous()) {
                if switches.iter().all(|switch| switch.factor != factor) {
                    switches.push(Switch { factor, off: self.factors[factor].low });
                }
            }
        }
        let mut rng = Stream::new(0).named("pieces").rng();
        let mut runs: Vec<Vec<f64>> = self.sample_runs(STARTS, 0).iter().map(<[f64]>::to_vec).collect();
        for run in &mut runs {
            switches.iter().for_each(|&switch| self.try_to_turn_on(switch, run, &mut rng));
        }
        let count_on = |run: &Vec<f64>| switches.iter().filter(|switch| switch.is_on(run)).count();
        let on = runs.iter().map(count_on).max()?;
        runs.retain(|run| count_on(run) == on);
        Some(Pieces { runs: Design::new(self.columns(), runs.concat()), switches, on })
    }

    /// Tries values at every scale of distance from off, since there may be room only near it.
    fn try_to_turn_on(&self, switch: Switch, run: &mut [f64], rng: &mut Rng) {
        let is_off = self.switches_off(run);
        let is_partnered_by_on =
            |axis: &Axis| axis.factors().all(|factor| factor == switch.factor || !is_off(factor));
        let axes: Vec<Axis> = self
            .axes
            .iter()
            .copied()
            .filter(|axis| axis.moves(switch.factor))
            .filter(is_partnered_by_on)
            .collect();
        let mut trial = run.to_vec();
        let thresholds = self.thresholds(switch);
        for attempt in 0..TRIES + thresholds.len() {
            if switch.is_on(run) || axes.is_empty() {
                return;
            }
            let axis = axes[rng.below(axes.len())];
            let span = self.span(axis, run);
            let share = SCALES[attempt % SCALES.len()];
            let from = run[axis.factor];
            let value = match thresholds.get(attempt.wrapping_sub(TRIES)) {
                None => from + share * (span.low + rng.uniform() * (span.high - span.low) - from),
                Some(&threshold) if axis.factor == switch.factor => threshold,
                Some(&threshold) => from + switch.off - threshold,
            };
            trial.copy_from_slice(run);
            self.shift(axis, value, &mut trial);
            if self.meets_constraints(&trial) {
                run.copy_from_slice(&trial);
            }
        }
    }

    /// Values just beside the numbers that constraints hold a switch's factor against, where a narrow range may begin.
    fn thresholds(&self, switch: Switch) -> Vec<f64> {
        let factor = &self.factors[switch.factor];
        let rules = self.constraints.iter().filter(|rule| rule.reads(switch.factor));
        let constants = rules.flat_map(|rule| &rule.tape.nodes).filter(|node| node.op == Op::Constant);
        let beside =
            constants.flat_map(|node| [-BESIDE, BESIDE].map(|share| node.value + share * factor.width()));
        beside.filter(|value| (factor.low..factor.high).contains(value)).take(TRIES).collect()
    }

    /// The blends of the parts that are not `off`.
    pub(super) fn blends_without(&self, off: &[Switch]) -> Blends {
        let Some(mixture) = &self.mixture else { return Blends::NoMixture };
        let fixed: Vec<(usize, f64)> = off.iter().map(|switch| (switch.factor, switch.off)).collect();
        mixture.without(&fixed).map_or(Blends::Empty, Blends::Of)
    }

    /// One piece as a region of its own, without the constraints.
    pub(super) fn whole_piece(&self, off: &[Switch], mixture: Option<Mixture>) -> Self {
        let mut piece = self.unconstrained();
        off.iter().for_each(|switch| piece.factors[switch.factor].fix(switch.off));
        piece.mixture = mixture;
        piece
    }
}
