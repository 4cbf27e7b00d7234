//! Moves that turn factors off and on, which is how a run gets from one piece of such a region to another.

use super::definition::Region;
use super::pieces::Blends;
use crate::axis::Axis;
use crate::constraint;
use crate::effort::sampling::{AS_NEAREST, PIECE_DRAWS};
use crate::switch::Switch;
use altdesign_base::random::Rng;

impl Region {
    /// The switches that are on in a run and are not `held`, in random order.
    pub(super) fn switches_on(&self, run: &[f64], held: &[usize], rng: &mut Rng) -> Vec<Switch> {
        let mut on = self.switches.each.clone();
        on.retain(|switch| switch.is_on(run) && !held.contains(&switch.factor));
        rng.shuffle(&mut on);
        on
    }

    /// Tells of each factor whether it is a switch that is off in this run.
    pub(super) fn switches_off(&self, run: &[f64]) -> impl Fn(usize) -> bool + use<> {
        let mut is_off = vec![false; if self.switches.each.is_empty() { 0 } else { self.factors() }];
        self.switches.each.iter().for_each(|switch| is_off[switch.factor] |= !switch.is_on(run));
        move |factor| is_off.get(factor) == Some(&true)
    }

    /// Turns a switch off. In a mixture, parts that are on and not `held` make up the total, or else held ones do.
    /// False if they cannot.
    pub(super) fn turn_off(&self, switch: Switch, held: &[usize], run: &mut [f64], rng: &mut Rng) -> bool {
        run[switch.factor] = switch.off;
        let Some(mixture) = self.mixture.as_ref().filter(|mixture| mixture.parts.contains(&switch.factor))
        else {
            return true;
        };
        let mut takers = mixture.parts.clone();
        let is_off = self.switches_off(run);
        takers.retain(|&part| !is_off(part) && !held.contains(&part));
        rng.shuffle(&mut takers);
        mixture.balance(&self.factors, &takers, run);
        mixture.holds(run)
    }

    /// Draws which switches are on, and then their values. This meets rules such as "exactly five" or "both or
    /// neither", to which turning one off at a time does not lead. False if no draw is allowed.
    pub(super) fn draw_in_a_piece(&self, run: &mut [f64], rng: &mut Rng) -> bool {
        let mut switches = self.switches.each.clone();
        let mut nearest: Option<(f64, usize)> = None;
        for _ in 0..PIECE_DRAWS {
            let on = match nearest {
                Some((_, on)) if rng.uniform() < AS_NEAREST => on,
                // Small numbers are the likeliest.
                _ => ((switches.len() + 2) as f64).powf(rng.uniform()) as usize - 1,
            };
            rng.shuffle(&mut switches);
            if !self.draw_with_off(&switches[on.min(switches.len())..], run, rng) {
                continue;
            }
            let verdict = constraint::evaluate(&self.constraints, run);
            if verdict.holds {
                return true;
            }
            if nearest.is_none_or(|(distance, _)| verdict.to_true < distance) {
                nearest = Some((verdict.to_true, on));
            }
        }
        false
    }

    /// False if a mixture misses its total.
    fn draw_with_off(&self, off: &[Switch], run: &mut [f64], rng: &mut Rng) -> bool {
        let uniforms: Vec<f64> = (0..self.factors()).map(|_| rng.uniform()).collect();
        for (index, factor) in self.factors.iter().enumerate() {
            run[index] = factor.quantile(uniforms[index]);
        }
        off.iter().for_each(|switch| run[switch.factor] = switch.off);
        match self.blends_without(off) {
            Blends::NoMixture => true,
            Blends::Empty => false,
            Blends::Of(blends) => {
                blends.place(&uniforms, run);
                blends.parts.iter().for_each(|&part| run[part] = self.factors[part].snap(run[part]));
                blends.balance(&self.factors, &blends.parts, run);
                blends.holds(run)
            }
        }
    }

    /// Turns off one switch after another, each if that brings the constraints nearer to holding, until they do.
    pub(super) fn turn_off_until_allowed(&self, held: &[usize], run: &mut [f64], rng: &mut Rng) -> bool {
        let mut verdict = constraint::evaluate(&self.constraints, run);
        let mut trial = run.to_vec();
        for switch in self.switches_on(run, held, rng) {
            if verdict.holds {
                break;
            }
            trial.copy_from_slice(run);
            if self.turn_off(switch, held, &mut trial, rng) {
                let tried = constraint::evaluate(&self.constraints, &trial);
                // A tie counts, since "none of these" gets no nearer until the last is off.
                if tried.holds || tried.to_true <= verdict.to_true && self.is_read_by_broken_rule(switch, run)
                {
                    run.copy_from_slice(&trial);
                    verdict = tried;
                }
            }
        }
        verdict.holds
    }

    fn is_read_by_broken_rule(&self, switch: Switch, run: &[f64]) -> bool {
        let is_broken = |rule| !constraint::hold(std::slice::from_ref(rule), run);
        self.constraints.iter().filter(|rule| rule.reads(switch.factor)).any(is_broken)
    }

    /// After a shift along `moved` that broke the constraints, turns one other switch off if that mends them. So a
    /// factor that comes on takes the place of another.
    pub(super) fn make_way(&self, moved: Axis, run: &mut [f64], rng: &mut Rng) -> bool {
        let mut trial = run.to_vec();
        for switch in self.switches_on(run, &[], rng).into_iter().filter(|switch| !moved.moves(switch.factor))
        {
            trial.copy_from_slice(run);
            if self.turn_off(switch, &[], &mut trial, rng) && self.meets_constraints(&trial) {
                run.copy_from_slice(&trial);
                return true;
            }
        }
        false
    }

    /// Lets a switch that is on and one that is off change places, if the constraints allow it. The value moves on the
    /// unit scale, or in a mixture as it is, so the uniform distribution over the region stays unchanged.
    pub(super) fn swap_switches(&self, run: &mut [f64], rng: &mut Rng) {
        let each = &self.switches.each;
        let [from, to] = [0; 2].map(|_| each[rng.below(each.len())]);
        let parts = self.mixture.as_ref().map_or(&[][..], |mixture| &mixture.parts);
        if !from.is_on(run) || to.is_on(run) || parts.contains(&from.factor) != parts.contains(&to.factor) {
            return;
        }
        let mut trial = run.to_vec();
        trial[from.factor] = from.off;
        trial[to.factor] = match parts.contains(&from.factor) {
            true => to.off + run[from.factor] - from.off,
            false => self.factors[to.factor].at_unit(self.factors[from.factor].unit(run[from.factor])),
        };
        let factor = &self.factors[to.factor];
        if (factor.low..=factor.high).contains(&trial[to.factor]) && self.meets_constraints(&trial) {
            run.copy_from_slice(&trial);
        }
    }
}
