//! A system of differential equations as plain data.

use altdesign_base::Tape;
use serde::Deserialize;

/// `start` reads a point's columns, then the parameters. `rates` and `mean` read those and then the states.
/// Solutions begin at time 0. Before that the states rest at their starts.
#[derive(Clone, Debug, Deserialize)]
pub struct OdePlan {
    /// The column of a point that is its time. In `rates` it holds the solver's time.
    pub time_column: usize,
    /// The latest time that points are expected to have. Periodic jumps in the rates are found up to here.
    pub last_time: f64,
    /// The names of the states, for messages.
    pub states: Vec<String>,
    /// Each state at time 0.
    pub start: Tape,
    /// The derivative of each state by time.
    pub rates: Tape,
    /// The outputs: what the caller wants of the solution at a point.
    pub mean: Tape,
    pub doses: Vec<DosePlan>,
    /// The relative error allowed in a solution.
    pub tolerance: f64,
}

impl OdePlan {
    /// The input of `rates` and `mean` that is the first state.
    pub(crate) fn first_state(&self) -> usize {
        self.rates.inputs - self.states.len()
    }

    /// Whether the states depend on an input, which is a column or a parameter.
    pub(crate) fn shapes_solution(&self, input: usize) -> bool {
        let reads = |tape: &Tape| tape.outputs_reading(|other| other == input).contains(&true);
        reads(&self.start)
            || reads(&self.rates)
            || self.doses.iter().any(|dose| reads(&dose.amount))
            || self.inputs_timing_doses().any(|other| other == input)
    }

    /// The columns and parameters that the doses' times are computed from.
    pub(crate) fn inputs_timing_doses(&self) -> impl Iterator<Item = usize> {
        self.doses.iter().flat_map(|dose| match &dose.time {
            DoseTime::Fixed(_) => Vec::new(),
            DoseTime::Computed(tape) => tape.inputs_of(tape.outputs[0]),
        })
    }
}

/// A jump in a state. A point at exactly that time sees the state after the jump.
#[derive(Clone, Debug, Deserialize)]
pub struct DosePlan {
    pub time: DoseTime,
    pub state: usize,
    /// From a point's columns, then the parameters.
    pub amount: Tape,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum DoseTime {
    Fixed(f64),
    /// From a point's columns, then the parameters. One before 0 leaves the solution undefined.
    Computed(Tape),
}
