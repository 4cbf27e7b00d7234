//! Tells the user why a solution ended early.

use super::stepper::Stepper;
use super::trajectory::Trajectory;
use crate::batch::Batch;
use crate::system::System;

/// Solves a batch that has just begun, and says what stops its first lane before the last of the increasing
/// `times`, if anything does. `names` are those of the states.
pub fn explain_failure(
    system: &System,
    batch: &mut Batch,
    times: &[f64],
    names: &[String],
) -> Option<String> {
    let horizon = times[times.len() - 1];
    let mut stepper = Stepper::default();
    stepper.solve(system, batch, times, horizon, &mut Trajectory::default());
    let first_lane = batch.inputs.column(0);
    let time = first_lane[system.layout.time];
    if time > horizon {
        return None;
    }
    let states = &first_lane[system.layout.states.clone()];
    let listed: Vec<String> =
        names.iter().zip(states).map(|(name, value)| format!("{name} = {value:.3e}")).collect();
    let place = format!("at time {}, where {}", to_six_digits(time), listed.join(", "));
    Some(if states.iter().any(|state| !state.is_finite()) {
        format!(
            "the solution has an undefined start or dose {place}, or a dose before time 0. Check those expressions, or \
             narrow the priors."
        )
    } else if stepper.has_stalled() {
        format!(
            "the solution blows up or has undefined rates {place}. Check the rates, shorten the times, or narrow \
             the priors."
        )
    } else {
        format!(
            "the solution ran out of steps {place}. Loosen `tolerance`, shorten the times, or narrow the priors."
        )
    })
}

fn to_six_digits(value: f64) -> f64 {
    format!("{value:.5e}").parse().unwrap_or(value)
}
