//! Rough times of the solvers, in nanoseconds for one set of parameters. Callers use them to budget their work.

use crate::linear::{LinearSystem, Product};
use crate::methods::{Method, PerMethod};
use crate::system::System;

/// Judging a step, sizing the next and recording it, beside the step's own program.
const STEP_CONTROL: f64 = 15.0;
/// Reading one component of the solution at a point.
const COMPONENT_AT_POINT: f64 = 1.0;
/// One entry of a sparse product, and each term of its sum.
const PRODUCT_ENTRY: f64 = 0.2;
const PRODUCT_TERM: f64 = 0.1;
/// Counts, not times: the products of matrices that a typical linear solution takes for its series and squarings,
/// and the products with a vector that take it from one event to the next.
const MATRIX_PRODUCTS: f64 = 12.0;
const VECTOR_PRODUCTS: f64 = 6.0;

/// What one call asks of a system.
pub struct Workload {
    pub solutions: f64,
    pub points: f64,
    /// In a typical solution.
    pub steps: PerMethod<f64>,
}

pub fn of_system(system: &System, work: &Workload) -> f64 {
    let events = work.points + work.solutions * (1 + system.doses.len()) as f64;
    let propagating =
        system.linear.as_ref().map_or(0.0, |linear| of_propagating(linear, work.solutions, events));
    let at_point = system.outputs.cost() + COMPONENT_AT_POINT * system.layout.components.len() as f64;
    propagating + work.solutions * of_stepping(system, work.steps) + work.points * at_point
}

fn of_stepping(system: &System, steps: PerMethod<f64>) -> f64 {
    let mut cost = 0.0;
    for method in Method::ALL {
        // Asking for a method's program would compile it.
        if steps[method] > 0.0 {
            cost += steps[method] * (system.step(method).cost() + STEP_CONTROL);
        }
    }
    cost
}

fn of_propagating(linear: &LinearSystem, solutions: f64, events: f64) -> f64 {
    let exponential = linear.coefficients.cost() + MATRIX_PRODUCTS * of_product(&linear.times_matrix);
    solutions * exponential + events * VECTOR_PRODUCTS * of_product(&linear.times_vector)
}

fn of_product(product: &Product) -> f64 {
    product.sums.iter().map(|terms| PRODUCT_ENTRY + PRODUCT_TERM * terms.len() as f64).sum()
}
