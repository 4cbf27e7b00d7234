//! How far below its own peak each state keeps its relative accuracy. Below that its error is absolute.

use super::system::Layout;
use crate::plan::OdePlan;
use altdesign_base::Tape;
use altdesign_base::tape::Op;

/// For a state that only decays or follows others, one that might recover, and one whose smallest values count.
const FOLLOWING: f64 = 1e-3;
const RECOVERING: f64 = 1e-8;
const MAGNIFIED: f64 = 1e-16;

/// The floor that the response needs of every state. With `proportional_noise`, it is measured ever more finely
/// as it vanishes.
pub(super) fn of_response(plan: &OdePlan, proportional_noise: bool) -> f64 {
    let reads_state = plan.mean.nodes_reading(|input| input + plan.states.len() >= plan.mean.inputs);
    let magnifies = plan.mean.nodes.iter().any(|node| match node.op {
        Op::Log | Op::Sqrt | Op::Pow => reads_state[node.args[0]],
        Op::Div => reads_state[node.args[1]],
        _ => false,
    });
    if proportional_noise || magnifies { MAGNIFIED } else { FOLLOWING }
}

/// A population that dips and grows back brings its relative error at the trough with it.
pub(super) fn of_state(rates: &Tape, layout: &Layout, state: usize) -> f64 {
    let (mut builder, rows) = layout.builder();
    let (one, rate) = (builder.constant(1.0), builder.inline(rates, &rows)[state]);
    let own = layout.states.start + state;
    // A rate that does not vanish with its state may be a difference of large terms, whose rounding sets a limit.
    let vanishes = builder.inline_at_zero(rates, |row| row == own)[state] == builder.constant(0.0);
    let slopes: Vec<usize> =
        layout.states.clone().map(|row| builder.tangents(&[rate], &[(row, one)])[0]).collect();
    let varies =
        builder.finish(&slopes).outputs_reading(|row| row == layout.time || layout.states.contains(&row));
    match (varies.contains(&true), vanishes) {
        (false, _) => FOLLOWING,
        (true, false) => RECOVERING,
        (true, true) => MAGNIFIED,
    }
}
