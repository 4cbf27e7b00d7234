//! Cuts time into the stretches over which `floor(t / 12)`, and so `t % 12`, has no jump.

use altdesign_base::Tape;
use altdesign_base::tape::{Builder, Node, Op};

/// With more stretches than this, a solver is left to find the jumps itself.
const MOST_STRETCHES: usize = 1000;

/// The start of each stretch up to `horizon`, with the rates as they are in it. There are none unless the rates
/// round a fixed linear function of time.
pub(super) fn stretches(rates: &Tape, time: usize, horizon: f64) -> Vec<(f64, Tape)> {
    let is_rounding = |&index: &usize| matches!(rates.nodes[index].op, Op::Floor | Op::Ceil);
    let lines: Vec<(usize, [f64; 2])> = (0..rates.nodes.len())
        .filter(is_rounding)
        .filter_map(|index| Some((index, line_in_time(rates, rates.nodes[index].args[0], time)?)))
        .collect();
    let count: f64 = lines.iter().map(|(_, [_, slope])| slope.abs() * horizon).sum();
    if lines.is_empty() || count > MOST_STRETCHES as f64 {
        return Vec::new();
    }
    let mut ends = vec![0.0, horizon];
    for &(_, [level, slope]) in &lines {
        let (first, last) = (level.min(level + slope * horizon), level.max(level + slope * horizon));
        ends.extend((first.ceil() as i64..=last.floor() as i64).map(|whole| (whole as f64 - level) / slope));
    }
    ends.sort_by(f64::total_cmp);
    ends.dedup();
    let frozen = |pair: &[f64]| {
        let mut tape = rates.clone();
        for &(index, [level, slope]) in &lines {
            let value = tape.nodes[index].op.apply(level + slope * 0.5 * (pair[0] + pair[1]), 0.0, 0.0);
            tape.nodes[index] = Node { op: Op::Constant, args: [0; 3], value };
        }
        (pair[0], tape.simplified())
    };
    ends.windows(2).map(frozen).collect()
}

/// A node's value at time 0 and its slope, if it is a line in time that reads nothing else.
fn line_in_time(rates: &Tape, node: usize, time: usize) -> Option<[f64; 2]> {
    let mut builder = Builder::new(rates.inputs);
    let inputs: Vec<usize> = (0..rates.inputs).map(|input| builder.input(input)).collect();
    let (one, value) =
        (builder.constant(1.0), builder.inline(&Tape { outputs: vec![node], ..rates.clone() }, &inputs)[0]);
    let slope = builder.tangents(&[value], &[(time, one)])[0];
    let tape = builder.finish(&[value, slope]);
    let is_line = !tape.outputs_reading(|input| input != time)[0]
        && !tape.outputs_reading(|_| true)[1]
        && !tape.nodes.iter().any(|node| node.op.is_step());
    let at_start = tape.at(&vec![0.0; rates.inputs]);
    (is_line && at_start[1].is_normal() && at_start[0].abs() < 1e15).then(|| [at_start[0], at_start[1]])
}
