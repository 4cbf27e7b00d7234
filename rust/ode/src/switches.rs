//! Finds where the rates jump, as an infusion written `where(t < 2, rate, 0)` does.

use super::cycles;
use crate::plan::OdePlan;
use altdesign_base::Tape;
use altdesign_base::tape::{Builder, Op};

/// Rates are read this far inside a step, relative to the time, to be on the right side of a switch.
pub(super) const INSET: f64 = 16.0 * f64::EPSILON;

pub(super) struct Switches {
    /// When each comparison that is linear in time changes, from the columns and the parameters.
    pub times: Tape,
    /// Whether a parameter or a state decides when the rates jump.
    pub move_with_draws: bool,
    /// Whether the rates read time other than through those comparisons.
    pub has_forcing: bool,
}

impl Switches {
    pub fn find(plan: &OdePlan, columns: usize) -> Self {
        let (rates, time) = (plan.rates.simplified(), plan.time_column);
        let first_state = rates.inputs - plan.states.len();
        let mut builder = Builder::new(first_state);
        let (mut times, has_forcing) = comparisons(&rates, time, first_state, &mut builder);
        for (start, rates) in cycles::stretches(&rates, time, plan.last_time) {
            times.push(builder.constant(start));
            times.extend(comparisons(&rates, time, first_state, &mut builder).0);
        }
        times.sort_unstable();
        times.dedup();
        let reads_draws = rates.nodes_reading(|input| input >= columns);
        let moves = rates.nodes_reading(|input| input == time || input >= first_state);
        let move_with_draws =
            (0..moves.len()).any(|k| rates.nodes[k].op.is_step() && moves[k] && reads_draws[k]);
        Self { times: builder.finish(&times), move_with_draws, has_forcing }
    }
}

/// The nodes of the times at which comparisons change, and whether the rates read time in any other way.
fn comparisons(rates: &Tape, time: usize, first_state: usize, builder: &mut Builder) -> (Vec<usize>, bool) {
    let zero = builder.constant(0.0);
    let at_start: Vec<usize> = (0..rates.inputs)
        .map(|input| if input == time || input >= first_state { zero } else { builder.input(input) })
        .collect();
    let (mut times, mut is_forced) = (Vec::new(), Vec::<bool>::new());
    for node in &rates.nodes {
        let operands = &node.args[..node.op.arity()];
        let mut forced =
            operands.iter().any(|&k| is_forced[k]) || (node.op == Op::Input && node.args[0] == time);
        let compares = matches!(node.op, Op::Less | Op::LessEqual | Op::Sign);
        if forced
            && compares
            && let Some(root) = root_in_time(rates, operands, time, first_state)
        {
            times.extend(builder.inline(&root, &at_start));
            forced = false;
        }
        is_forced.push(forced);
    }
    (times, rates.outputs.iter().any(|&output| is_forced[output]))
}

/// If the difference of the nodes `sides` (or the one node) is linear in time and reads no state, a tape
/// that gives its root when time is set to 0.
fn root_in_time(rates: &Tape, sides: &[usize], time: usize, first_state: usize) -> Option<Tape> {
    let mut builder = Builder::new(rates.inputs);
    let inputs: Vec<usize> = (0..rates.inputs).map(|input| builder.input(input)).collect();
    let (zero, one) = (builder.constant(0.0), builder.constant(1.0));
    let sides = builder.inline(&Tape { outputs: sides.to_vec(), ..rates.clone() }, &inputs);
    let gap = builder.binary(Op::Sub, sides.get(1).copied().unwrap_or(zero), sides[0]);
    let slope = builder.tangents(&[gap], &[(time, one)])[0];
    let ratio = builder.binary(Op::Div, gap, slope);
    let root = builder.unary(Op::Neg, ratio);
    let tape = builder.finish(&[root, slope]);

    let reads_time = tape.nodes_reading(|input| input == time);
    let has_steps = tape.nodes.iter().zip(&reads_time).any(|(node, &reads)| reads && node.op.is_step());
    let reads_state = tape.outputs_reading(|input| input >= first_state)[0];
    let is_linear = !has_steps && !reads_state && !reads_time[tape.outputs[1]];
    is_linear.then(|| Tape { outputs: vec![tape.outputs[0]], ..tape })
}
