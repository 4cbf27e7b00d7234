//! Recognises rates that are linear in the states, and finds the matrix A of z′ = A z.
//!
//! z is the states and their sensitivities, whose equations are then linear too. Where the rates have a constant
//! part, z has a last element that is always 1, and that part is the last column of A.

use super::sparse::{Entry, Pattern, Product};
use crate::layout::Layout;
use altdesign_base::Tape;
use altdesign_base::tape::{Builder, Program};

/// With more states or components than these, the powers of A cost more than steps of the sparse rates.
const MOST_STATES: usize = 12;
const MOST_COMPONENTS: usize = 256;

pub struct LinearSystem {
    /// How many of the first elements of z are states.
    pub states: usize,
    pub pattern: Pattern,
    /// From the rows of the layout to the entries of A.
    pub coefficients: Program,
    pub times_matrix: Product,
    pub times_vector: Product,
    /// The places of the diagonal entries, if nothing flows in a circle. Those of exp(A t) are then exp(aᵢᵢ t).
    pub diagonal: Option<Vec<usize>>,
}

impl LinearSystem {
    /// `None` if the rates are not linear, or there are too many.
    pub fn new(rates: &Tape, layout: &Layout) -> Option<Self> {
        if layout.states.len() > MOST_STATES || layout.components.len() > MOST_COMPONENTS {
            return None;
        }
        let mut builder = layout.builder();
        let zero = builder.constant(0.0);
        let columns = matrix_columns(&mut builder, &component_rates(rates, layout), layout);
        // The constant 1 has no rate, so its row is missing.
        let node = |entry: Entry| columns[entry.column].get(entry.row).copied().unwrap_or(zero);
        let pattern = Pattern::of_powers(columns.len(), |entry| node(entry) != zero);
        let nodes: Vec<usize> = pattern.entries.iter().copied().map(node).collect();
        let coefficients = builder.finish(&nodes);
        if coefficients.outputs_reading(|row| layout.components.contains(&row)).contains(&true) {
            return None;
        }
        Some(Self {
            states: layout.states.len(),
            coefficients: Program::new(&coefficients, 0),
            times_matrix: pattern.times_matrix(),
            times_vector: pattern.times_vector(),
            diagonal: pattern.diagonal_if_triangular(),
            pattern,
        })
    }
}

/// The rates of the states, then those of their sensitivities: s′ = ∂f/∂y · s + ∂f/∂θ.
fn component_rates(rates: &Tape, layout: &Layout) -> Tape {
    let mut builder = layout.builder();
    let state_rates = builder.import(rates);
    let all_rates = layout.with_sensitivities(&mut builder, &state_rates);
    builder.finish(&all_rates)
}

/// The nodes of the Jacobian of the components' rates, column by column, then their constant part if they have one.
fn matrix_columns(builder: &mut Builder, rates: &Tape, layout: &Layout) -> Vec<Vec<usize>> {
    let zero = builder.constant(0.0);
    let values = builder.import(rates);
    let mut columns: Vec<Vec<usize>> =
        layout.components.clone().map(|row| builder.derivatives(&values, row)).collect();
    let constant_part = builder.inline_at_zero(rates, |row| layout.components.contains(&row));
    if constant_part.iter().any(|&node| node != zero) {
        columns.push(constant_part);
    }
    columns
}
