//! The order of the rows of numbers that a system's programs read. Each row is an input of their tapes.
//!
//! The *components* are what a solver advances: the states y, then their sensitivities ∂y/∂θ for each varied
//! parameter θ in turn.

use crate::plan::OdePlan;
use altdesign_base::tape::Builder;
use std::ops::Range;

/// A point's columns come first, then these, in the order of the fields.
#[derive(Clone)]
pub struct Layout {
    /// One of the point's columns.
    pub time: usize,
    pub parameters: Range<usize>,
    /// The first of the components.
    pub states: Range<usize>,
    pub components: Range<usize>,
    /// Each state's largest size so far.
    pub peaks: Range<usize>,
    pub step_size: usize,
    /// The rows of the parameters that have sensitivities. The states do not depend on the others.
    pub varied: Vec<usize>,
}

impl Layout {
    pub fn new(plan: &OdePlan, columns: usize, with_sensitivities: bool) -> Self {
        let states = plan.states.len();
        let first_state = plan.first_state();
        let parameters = columns..first_state;
        let varied: Vec<usize> =
            parameters.clone().filter(|&row| with_sensitivities && plan.shapes_solution(row)).collect();
        let first_peak = first_state + states * (1 + varied.len());
        Self {
            time: plan.time_column,
            parameters,
            states: first_state..first_state + states,
            components: first_state..first_peak,
            peaks: first_peak..first_peak + states,
            step_size: first_peak + states,
            varied,
        }
    }

    pub fn rows(&self) -> usize {
        self.step_size + 1
    }

    /// The components that belong to a state: itself, then its sensitivity to each varied parameter.
    pub fn components_of(&self, state: usize) -> impl Iterator<Item = usize> {
        (state..self.components.len()).step_by(self.states.len())
    }

    /// A builder whose inputs are the rows.
    pub fn builder(&self) -> Builder {
        let mut builder = Builder::new(self.rows());
        builder.all_inputs();
        builder
    }

    /// dg/dθ = ∂g/∂θ + ∂g/∂y · ∂y/∂θ, for the nodes g in `values` and the parameter θ in the row `parameter`.
    pub fn total_derivatives(&self, builder: &mut Builder, values: &[usize], parameter: usize) -> Vec<usize> {
        let mut direction = vec![(parameter, builder.constant(1.0))];
        if let Some(place) = self.varied.iter().position(|&varied| varied == parameter) {
            let to_sensitivity = (place + 1) * self.states.len();
            for state in self.states.clone() {
                direction.push((state, builder.input(state + to_sensitivity)));
            }
        }
        builder.tangents(values, &direction)
    }

    /// `values`, then their total derivatives by each varied parameter. From a node for each state, this gives a
    /// node for each component.
    pub fn with_sensitivities(&self, builder: &mut Builder, values: &[usize]) -> Vec<usize> {
        let mut nodes = values.to_vec();
        for &parameter in &self.varied {
            nodes.extend(self.total_derivatives(builder, values, parameter));
        }
        nodes
    }
}
