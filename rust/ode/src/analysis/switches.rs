//! Finds the times at which the rates jump, called switches, as `where(t < 2, rate, 0)` has one at 2.
//!
//! A method loses its order in a step across a jump, so the solvers stop at each switch.

use super::cycles;
use crate::plan::OdePlan;
use altdesign_base::Tape;
use altdesign_base::tape::{Builder, Op};

/// Rates are read this far inside a step, relative to the time, to be on the right side of a switch whose time is
/// off by a few roundings.
pub const INSET: f64 = 16.0 * f64::EPSILON;

pub struct Switches {
    /// When each comparison that is linear in time changes, from the columns and the parameters.
    pub times: Tape,
    /// Whether a parameter decides when a dose comes, or when the rates jump, by itself or through a state.
    pub depend_on_parameters: bool,
    /// Whether the rates read time other than through those comparisons.
    pub has_forcing: bool,
}

impl Switches {
    pub fn find(plan: &OdePlan, columns: usize) -> Self {
        let rates = plan.rates.simplified();
        let mut finder = Finder {
            time: plan.time_column,
            first_state: plan.first_state(),
            builder: Builder::new(plan.first_state()),
            switch_times: Vec::new(),
        };
        let has_forcing = finder.add_comparisons(&rates);
        for stretch in cycles::stretches(&rates, plan.time_column, plan.last_time) {
            finder.switch_times.push(finder.builder.constant(stretch.start));
            finder.add_comparisons(&stretch.rates);
        }
        let depend_on_parameters = finder.has_movable_jump(&rates, columns)
            || plan.inputs_timing_doses().any(|input| input >= columns);
        Self { times: finder.finish(), depend_on_parameters, has_forcing }
    }
}

/// Collects the times of switches as nodes of one tape.
struct Finder {
    /// The inputs of the rates that hold the time and the first state.
    time: usize,
    first_state: usize,
    builder: Builder,
    switch_times: Vec<usize>,
}

impl Finder {
    /// Adds the time at which each comparison changes. Returns whether the rates read time in any other way.
    fn add_comparisons(&mut self, rates: &Tape) -> bool {
        let inputs = self.inputs_at_time_zero(rates);
        let mut is_forced: Vec<bool> = Vec::new();
        for node in &rates.nodes {
            let is_time = node.op == Op::Input && node.args[0] == self.time;
            let mut forced = is_time || node.operands().iter().any(|&operand| is_forced[operand]);
            let compares = matches!(node.op, Op::Less | Op::LessEqual | Op::Sign);
            if forced
                && compares
                && let Some(crossing) = self.crossing_time(rates, node.operands())
            {
                self.switch_times.extend(self.builder.inline(&crossing, &inputs));
                forced = false;
            }
            is_forced.push(forced);
        }
        rates.outputs.iter().any(|&output| is_forced[output])
    }

    /// A node for each input of the rates, with time at 0. The states are 0 too, but no switch time reads them.
    fn inputs_at_time_zero(&mut self, rates: &Tape) -> Vec<usize> {
        let zero = self.builder.constant(0.0);
        let mut inputs = self.builder.all_inputs();
        inputs[self.time] = zero;
        inputs.resize(rates.inputs, zero);
        inputs
    }

    /// When the two nodes `sides` are equal, or the one node is 0. If the gap g between them is linear in time and
    /// reads no state, that is at −g(0) / g′. The tape gives this when its time is 0.
    fn crossing_time(&self, rates: &Tape, sides: &[usize]) -> Option<Tape> {
        let mut builder = Builder::new(rates.inputs);
        let sides = builder.import(&rates.with_outputs(sides));
        let zero = builder.constant(0.0);
        let gap = builder.binary(Op::Sub, sides.get(1).copied().unwrap_or(zero), sides[0]);
        let slope = builder.derivatives(&[gap], self.time)[0];
        let ratio = builder.binary(Op::Div, gap, slope);
        let crossing = builder.unary(Op::Neg, ratio);
        let tape = builder.finish(&[crossing, slope]);

        let reads_time = tape.nodes_reading(|input| input == self.time);
        let has_jumps = tape.nodes.iter().zip(&reads_time).any(|(node, &reads)| reads && node.op.is_step());
        let has_constant_slope = !reads_time[tape.outputs[1]];
        let reads_state = tape.outputs_reading(|input| input >= self.first_state)[0];
        (has_constant_slope && !has_jumps && !reads_state).then(|| tape.with_outputs(&tape.outputs[..1]))
    }

    /// Whether the rates have a step function that can change during a solution and reads more than the columns.
    fn has_movable_jump(&self, rates: &Tape, columns: usize) -> bool {
        let changes = rates.nodes_reading(|input| input == self.time || input >= self.first_state);
        let reads_parameter_or_state = rates.nodes_reading(|input| input >= columns);
        (0..rates.nodes.len())
            .any(|node| rates.nodes[node].op.is_step() && changes[node] && reads_parameter_or_state[node])
    }

    fn finish(mut self) -> Tape {
        self.switch_times.sort_unstable();
        self.switch_times.dedup();
        self.builder.finish(&self.switch_times)
    }
}
