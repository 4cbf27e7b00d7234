//! How far below its own peak each state keeps its relative accuracy.
//!
//! A state y may have an error of about tolerance · (|y| + floor · peak), where the peak is its largest size so far.
//! So its error is relative above the floor, and absolute below.

use crate::layout::Layout;
use crate::plan::OdePlan;
use altdesign_base::Tape;
use altdesign_base::tape::Op;

/// The floor of a state that only decays or follows others, so that an error in it stays small beside its peak.
const FOLLOWING: f64 = 1e-3;
/// Of one that might recover: a population that dips and grows back keeps the relative error of its trough.
const RECOVERING: f64 = 1e-8;
/// Of one whose smallest values count. It is about the precision of a double.
const MAGNIFIED: f64 = 1e-16;

#[derive(Clone, Copy)]
pub struct Accuracy {
    /// The relative error aimed for.
    pub tolerance: f64,
    /// The floor that the outputs need of every state.
    highest_floor: f64,
}

impl Accuracy {
    /// With `relative_outputs`, the outputs need their relative accuracy however small they get.
    pub fn new(plan: &OdePlan, relative_outputs: bool) -> Self {
        let is_magnified = relative_outputs || outputs_magnify_small_states(plan);
        Self { tolerance: plan.tolerance, highest_floor: if is_magnified { MAGNIFIED } else { FOLLOWING } }
    }

    /// The same, with a tolerance of at most `tolerance`.
    pub fn tightened(self, tolerance: f64) -> Self {
        Self { tolerance: self.tolerance.min(tolerance), ..self }
    }

    /// The floor of one state, as a share of its peak.
    pub fn floor(self, rates: &Tape, layout: &Layout, state: usize) -> f64 {
        let own_floor = if has_constant_coefficients(rates, layout, state) {
            FOLLOWING
        } else if rate_vanishes_with_state(rates, layout, state) {
            MAGNIFIED
        } else {
            // Its rate may be a difference of large terms, whose rounding sets a limit.
            RECOVERING
        };
        own_floor.min(self.highest_floor)
    }
}

/// Whether an output takes a logarithm or a fractional power of a state, or divides by one.
fn outputs_magnify_small_states(plan: &OdePlan) -> bool {
    let reads_state = plan.mean.nodes_reading(|input| input >= plan.first_state());
    plan.mean.nodes.iter().any(|node| match node.op {
        Op::Log | Op::Sqrt | Op::Pow => reads_state[node.args[0]],
        Op::Div => reads_state[node.args[1]],
        _ => false,
    })
}

/// Whether a state's row of the Jacobian ∂f/∂y reads neither time nor the states.
fn has_constant_coefficients(rates: &Tape, layout: &Layout, state: usize) -> bool {
    let mut builder = layout.builder();
    let rate = builder.import(rates)[state];
    let mut jacobian_row = Vec::new();
    for row in layout.states.clone() {
        jacobian_row.extend(builder.derivatives(&[rate], row));
    }
    let varies = builder
        .finish(&jacobian_row)
        .outputs_reading(|row| row == layout.time || layout.states.contains(&row));
    !varies.contains(&true)
}

/// Whether a state's rate is 0 wherever the state is, as a population's is.
fn rate_vanishes_with_state(rates: &Tape, layout: &Layout, state: usize) -> bool {
    let mut builder = layout.builder();
    let rate_at_zero = builder.inline_at_zero(rates, |row| row == layout.states.start + state)[state];
    rate_at_zero == builder.constant(0.0)
}
