//! Finds the factors that constraints turn off, as in "at most two of these" or "off, or at least so much".
//!
//! A comparison such as `a > 0` or `a * b == 0` has one truth value almost everywhere, and the other where a factor is
//! exactly *off*. No random draw and no slope leads there. However it is written, it is known by trying it.

use crate::factor::Factor;
use crate::plan::ConstraintPlan;
use altdesign_base::Tape;
use altdesign_base::random::Stream;
use altdesign_base::tape::{Node, Op};

/// The random runs at which a comparison is tried, and those of them at which each factor is turned off.
const RUNS: usize = 64;
const RUNS_TURNED_OFF: usize = 4;
/// A comparison that is counted, as in `(a > 0.05) + (b > 0.05) <= 1`, needs the same value at only so many of them.
const MAJORITY: usize = 40;

/// A factor may have several, as in `a == 0 or a == 1`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Switch {
    pub factor: usize,
    pub off: f64,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Switches {
    pub each: Vec<Switch>,
    /// For each factor, whether a constraint tests it for equality other than to see whether it is off.
    pub is_equated: Vec<bool>,
    /// Whether one constraint has both a switch and such an equality, as in `a == 0 or a + b == 1`. Its flat pieces are
    /// then not all made by turning factors off.
    pub has_other_pieces: bool,
}

/// One constraint, with every node's value at the random runs.
struct Trials<'a> {
    tape: &'a Tape,
    factors: &'a [Factor],
    runs: &'a [Vec<f64>],
    values: Vec<Vec<f64>>,
    helps: Vec<Helps>,
}

/// Which changes of a node's value can help its constraint to hold.
#[derive(Clone, Copy, Default)]
struct Helps {
    rise: bool,
    fall: bool,
}

impl Switch {
    pub fn is_on(self, run: &[f64]) -> bool {
        run[self.factor] != self.off
    }
}

impl Switches {
    pub fn find(constraints: &[ConstraintPlan], factors: &[Factor]) -> Self {
        let mut switches = Self { is_equated: vec![false; factors.len()], ..Self::default() };
        if constraints.is_empty() {
            return switches;
        }
        let stream = Stream::new(0).named("switches");
        let setting = |run: usize, (index, factor): (usize, &Factor)| match factor.is_text() {
            true => factor.quantile(stream.child(run).uniform(index)),
            false => factor.at_unit(stream.child(run).uniform(index)),
        };
        let runs: Vec<Vec<f64>> = (0..RUNS)
            .map(|run| factors.iter().enumerate().map(|each| setting(run, each)).collect())
            .collect();
        for ConstraintPlan { tape, .. } in constraints {
            let values = runs.iter().map(|run| tape.node_values(run)).collect();
            let trials = Trials { tape, factors, runs: &runs, values, helps: helpful_changes(tape) };
            let mut own = Self { is_equated: vec![false; factors.len()], ..Self::default() };
            for (index, node) in tape.nodes.iter().enumerate() {
                if matches!(
                    node.op,
                    Op::Less | Op::LessEqual | Op::Equal | Op::NotEqual | Op::Sign | Op::Ceil
                ) {
                    own.add(&trials, index, node);
                }
            }
            switches.absorb(own, factors, tape);
        }
        switches
    }

    fn add(&mut self, trials: &Trials, index: usize, node: &Node) {
        let read = trials.tape.inputs_of(index);
        let is_equality = matches!(node.op, Op::Equal | Op::NotEqual);
        // An equality keeps a factor's levels, which draws do reach.
        let can_switch = |&factor: &usize| {
            let factor = &trials.factors[factor];
            factor.is_continuous() || !(is_equality || factor.is_text())
        };
        let found = trials.switches(index, &read.iter().copied().filter(can_switch).collect::<Vec<_>>());
        // An equality of counts, as in `(a > 0) + (b > 0) == 1`, has sides that do not vary.
        let varies =
            |&side: &usize| trials.values.iter().any(|values| values[side] != trials.values[0][side]);
        for &factor in read.iter().filter(|_| is_equality && node.operands().iter().any(varies)) {
            self.is_equated[factor] |= found.iter().all(|switch| switch.factor != factor);
        }
        self.each.extend(found);
    }

    /// Takes in those of one constraint.
    fn absorb(&mut self, other: Self, factors: &[Factor], tape: &Tape) {
        let is_solved = |(factor, &is_equated): (&Factor, &bool)| is_equated && factor.is_continuous();
        let has_choice = tape.nodes.iter().any(|node| node.op == Op::Or);
        self.has_other_pieces |=
            has_choice && !other.each.is_empty() && factors.iter().zip(&other.is_equated).any(is_solved);
        self.is_equated.iter_mut().zip(other.is_equated).for_each(|(own, other)| *own |= other);
        for switch in other.each {
            if !self.each.contains(&switch) {
                self.each.push(switch);
            }
        }
    }
}

/// For each node. A bound such as `a <= 0.999` is also false only at a factor's end, but no run gains by going there.
fn helpful_changes(tape: &Tape) -> Vec<Helps> {
    let mut helps = vec![Helps::default(); tape.nodes.len()];
    helps[tape.outputs[0]].rise = true;
    for (index, node) in tape.nodes.iter().enumerate().rev() {
        let Helps { rise, fall } = helps[index];
        for (place, &operand) in node.operands().iter().enumerate() {
            let (of_rise, of_fall) = match (node.op, place) {
                (Op::And | Op::Or | Op::Add, _) | (Op::Sub, 0) | (Op::Less | Op::LessEqual, 1) => {
                    (rise, fall)
                }
                (Op::Not | Op::Neg | Op::Sub | Op::Less | Op::LessEqual, _) => (fall, rise),
                _ => (rise || fall, rise || fall),
            };
            helps[operand].rise |= of_rise;
            helps[operand].fall |= of_fall;
        }
    }
    helps
}

impl Trials<'_> {
    /// Those of some factors that the comparison at `index` turns off.
    fn switches(&self, index: usize, factors: &[usize]) -> Vec<Switch> {
        let node = &self.tape.nodes[index];
        let agreeing = |value: f64| self.values.iter().filter(|values| values[index] == value).count();
        let usual = [0.0, 1.0, -1.0].into_iter().max_by_key(|&value| agreeing(value)).unwrap_or(0.0);
        let is_counted = self
            .tape
            .nodes
            .iter()
            .any(|other| matches!(other.op, Op::Add | Op::Sub) && other.operands().contains(&index));
        if agreeing(usual) < if is_counted && factors.len() == 1 { MAJORITY } else { RUNS } {
            return Vec::new();
        }
        let Helps { rise, fall } = self.helps[index];
        if !(if usual == 1.0 { fall } else { rise }) {
            return Vec::new();
        }
        let turned_off = |run: &[f64], switches: &[Switch]| {
            let mut run = run.to_vec();
            switches.iter().for_each(|switch| run[switch.factor] = switch.off);
            self.tape.node_values(&run)
        };
        let flips = |switch: &Switch| {
            self.runs[..RUNS_TURNED_OFF].iter().all(|run| turned_off(run, &[*switch])[index] != usual)
        };
        // Only an equality, such as `a * (1 - a) == 0`, singles out several values.
        let most = if matches!(node.op, Op::Equal | Op::NotEqual) { usize::MAX } else { 1 };
        let alone: Vec<Switch> = factors
            .iter()
            .flat_map(|&factor| self.candidates(node, factor).filter(flips).take(most))
            .collect();
        if !alone.is_empty() || node.operands().len() < 2 {
            return alone;
        }
        // As in `a + b > 0`, the sides may meet only where all are off. Those of `a == b` cross, and meet elsewhere too.
        let together: Vec<Switch> =
            factors.iter().filter_map(|&factor| self.candidates(node, factor).next()).collect();
        let gap = |values: &[f64]| values[node.args[0]] - values[node.args[1]];
        let crosses = self.values.iter().any(|values| gap(values) * gap(&self.values[0]) < 0.0);
        let at_off = turned_off(&self.runs[0], &together);
        if !crosses && gap(&at_off) == 0.0 && at_off[index] != usual { together } else { Vec::new() }
    }

    /// The values that might be a factor's off, the likeliest first.
    fn candidates(&self, comparison: &Node, factor: usize) -> impl Iterator<Item = Switch> {
        let own = &self.factors[factor];
        let operands = comparison.operands().iter().map(|&operand| &self.tape.nodes[operand]);
        let is_equality = matches!(comparison.op, Op::Equal | Op::NotEqual);
        let constants =
            operands.filter(move |node| is_equality && node.op == Op::Constant).map(|node| node.value);
        let values = [0.0, own.low].into_iter().chain(constants).chain([own.high]);
        values.filter(|&off| own.snap(off) == off).map(move |off| Switch { factor, off })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::plan::{DomainPlan, FactorPlan};
    use altdesign_base::tape::Builder;

    fn switched(write: impl Fn(&mut Builder, usize, usize, usize) -> usize) -> Vec<usize> {
        let domain = DomainPlan::Range { low: 0.0, high: 1.0, step: None, log: false };
        let factor = Factor::new(&FactorPlan {
            name: String::new(),
            domain,
            min_gap: None,
            equals: None,
            is_hidden: false,
        })
        .unwrap();
        let mut builder = Builder::new(2);
        let [a, b] = [0, 1].map(|input| builder.input(input));
        let zero = builder.constant(0.0);
        let output = write(&mut builder, a, b, zero);
        let constraint = ConstraintPlan { text: String::new(), tape: builder.finish(&[output]) };
        Switches::find(&[constraint], &[factor.clone(), factor])
            .each
            .iter()
            .map(|switch| switch.factor)
            .collect()
    }

    #[test]
    fn only_what_holds_nowhere_else_is_a_switch() {
        let of_both = |join: Op| {
            switched(|builder, a, b, zero| {
                let both = builder.binary(join, a, b);
                builder.binary(Op::Equal, both, zero)
            })
        };
        assert_eq!(switched(|builder, _, b, zero| builder.binary(Op::LessEqual, b, zero)), [1]);
        // This one only fails there.
        assert!(switched(|builder, _, b, zero| builder.binary(Op::Less, zero, b)).is_empty());
        assert_eq!(of_both(Op::Mul), [0, 1]);
        assert_eq!(of_both(Op::Add), [0, 1]);
        assert!(of_both(Op::Sub).is_empty());
        assert!(switched(|builder, a, b, _| builder.binary(Op::LessEqual, a, b)).is_empty());
    }
}
