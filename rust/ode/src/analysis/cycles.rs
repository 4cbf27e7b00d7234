//! Cuts time into the stretches over which `floor(t / 12)`, and so `t % 12`, has no jump.

use altdesign_base::Tape;
use altdesign_base::tape::{Builder, Node, Op};

/// With more stretches than this, a solver is left to find the jumps itself.
const MOST_STRETCHES: usize = 1000;
/// Not far beyond this, a double no longer holds every whole number.
const LARGEST_INTERCEPT: f64 = 1e15;

pub struct Stretch {
    pub start: f64,
    /// The rates, with each rounding of time replaced by its value in this stretch.
    pub rates: Tape,
}

/// The stretches up to `horizon`, where `time` is the input of `rates` that holds the time. There are none unless
/// the rates round a fixed linear function of time.
pub fn stretches(rates: &Tape, time: usize, horizon: f64) -> Vec<Stretch> {
    let roundings: Vec<Rounding> =
        (0..rates.nodes.len()).filter_map(|node| Rounding::find(rates, node, time)).collect();
    let jumps: f64 = roundings.iter().map(|rounding| rounding.slope.abs() * horizon).sum();
    if roundings.is_empty() || jumps > MOST_STRETCHES as f64 {
        return Vec::new();
    }
    let mut ends = vec![0.0, horizon];
    for rounding in &roundings {
        ends.extend(rounding.jump_times(horizon));
    }
    ends.sort_by(f64::total_cmp);
    ends.dedup();
    ends.windows(2).map(|pair| stretch(rates, &roundings, pair[0], pair[1])).collect()
}

fn stretch(rates: &Tape, roundings: &[Rounding], start: f64, end: f64) -> Stretch {
    let mut rates = rates.clone();
    for rounding in roundings {
        let node = &mut rates.nodes[rounding.node];
        let at_middle = rounding.intercept + rounding.slope * 0.5 * (start + end);
        *node = Node::constant(node.op.apply(at_middle, 0.0, 0.0));
    }
    Stretch { start, rates: rates.simplified() }
}

/// A node of the rates that is the floor or the ceiling of intercept + slope · time.
struct Rounding {
    node: usize,
    intercept: f64,
    slope: f64,
}

impl Rounding {
    /// `None` unless the node rounds a line in time that reads nothing else.
    fn find(rates: &Tape, node: usize, time: usize) -> Option<Self> {
        if !matches!(rates.nodes[node].op, Op::Floor | Op::Ceil) {
            return None;
        }
        let mut builder = Builder::new(rates.inputs);
        let argument = builder.import(&rates.with_outputs(rates.nodes[node].operands()))[0];
        let derivative = builder.derivatives(&[argument], time)[0];
        let line = builder.finish(&[argument, derivative]);

        let reads_only_time = !line.outputs_reading(|input| input != time)[0];
        let has_constant_slope = !line.outputs_reading(|_| true)[1];
        let has_jumps = line.nodes.iter().any(|node| node.op.is_step());
        let at_zero = line.at(&vec![0.0; rates.inputs]);
        let rounding = Self { node, intercept: at_zero[0], slope: at_zero[1] };
        let is_in_range = rounding.slope.is_normal() && rounding.intercept.abs() < LARGEST_INTERCEPT;
        (reads_only_time && has_constant_slope && !has_jumps && is_in_range).then_some(rounding)
    }

    /// The times up to `horizon` at which the line is a whole number.
    fn jump_times(&self, horizon: f64) -> impl Iterator<Item = f64> {
        let at_horizon = self.intercept + self.slope * horizon;
        let lowest = self.intercept.min(at_horizon).ceil() as i64;
        let highest = self.intercept.max(at_horizon).floor() as i64;
        (lowest..=highest).map(|whole| (whole as f64 - self.intercept) / self.slope)
    }
}
