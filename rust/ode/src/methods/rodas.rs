//! RODAS, a stiffly accurate Rosenbrock method of order 4, from Hairer and Wanner, Solving Ordinary Differential
//! Equations II.
//!
//! With the Jacobian J = ∂f/∂y at the start of the step, stage i has the point Yᵢ = y₀ + Σⱼ aᵢⱼ uⱼ, and solves
//!
//! (I / (γ h) − J) uᵢ = f(t + αᵢ h, Yᵢ) + Σⱼ cᵢⱼ uⱼ / h + γᵢ h ∂f/∂t.
//!
//! The last point is a solution of order 3. The last increment takes it to order 4, and so estimates the error.

use super::lu::Lu;
use super::writer::{Nodes, Step, Writer};
use altdesign_base::tape::Op;

const STAGES: usize = 6;
const LAST: usize = STAGES - 1;

const GAMMA: f64 = 0.25;
/// αᵢ.
const TIMES: [f64; STAGES] = [0.0, 0.386, 0.21, 0.63, 1.0, 1.0];
/// γᵢ.
const TIME_DERIVATIVE_WEIGHTS: [f64; STAGES] = [0.25, -0.1043, 0.1035, -0.0362, 0.0, 0.0];
/// aᵢⱼ.
const STAGE_WEIGHTS: [&[f64]; STAGES] = [
    &[],
    &[1.544],
    &[0.9466785280815826, 0.2557011698983284],
    &[3.314825187068521, 2.896124015972201, 0.9986419139977817],
    &[1.221224509226641, 6.019134481288629, 12.53708332932087, -0.687886036105895],
    &[1.221224509226641, 6.019134481288629, 12.53708332932087, -0.687886036105895, 1.0],
];
/// cᵢⱼ.
const COUPLINGS: [&[f64]; STAGES] = [
    &[],
    &[-5.6688],
    &[-2.430093356833875, -0.2063599157091915],
    &[-0.1073529058151375, -9.594562251023355, -20.47028614809616],
    &[7.496443313967647, -10.24680431464352, -33.99990352819905, 11.7089089320616],
    &[8.083246795921522, -7.981132988064893, -31.52159432874371, 16.31930543123136, -6.058818238834054],
];
/// The weights of the quadratic and the cubic term of the dense output.
const BEND_WEIGHTS: [[f64; 5]; 2] = [
    [10.12623508344586, -7.487995877610167, -34.80091861555747, -7.992771707568823, 1.025137723295662],
    [-0.6762803392801253, 6.087714651680015, 16.43084320892478, 24.76722511418386, -6.594389125716872],
];

/// The cubic bend shrinks as h³ and the error of the dense output as h⁴, hence this power of the allowed error.
const BEND_POWER: f64 = 0.75;
/// A bend moves the curve by only a fraction of its own size, so it is allowed this much more.
const BEND_ALLOWANCE: f64 = 4.0;

/// The limit on the cubic bend, where the error of a step may be `allowed`.
pub fn largest_cubic_bend(allowed: f64) -> f64 {
    BEND_ALLOWANCE * allowed.powf(BEND_POWER)
}

pub fn step(writer: &mut Writer) -> Step {
    let start = writer.start();
    let start_rates = writer.rates_at(0.0, &start);
    let time_derivative = writer.builder.derivatives(&start_rates, writer.layout.time);
    let change_with_time = writer.scale(writer.step_size(), &time_derivative);
    let per_step = writer.reciprocal(writer.step_size());
    let matrix = stage_matrix(writer, &start_rates, per_step);
    let factors = Lu::new(writer, matrix);

    let mut increments: Vec<Nodes> = Vec::new();
    let mut point = Nodes::new();
    for stage in 0..STAGES {
        let change = writer.combine(STAGE_WEIGHTS[stage], &increments);
        point = writer.elementwise(Op::Add, &start, &change);
        let coupling = writer.combine(COUPLINGS[stage], &increments);
        let terms = [
            writer.rates_at(TIMES[stage], &point),
            writer.scale(per_step, &coupling),
            change_with_time.clone(),
        ];
        let right_side = writer.combine(&[1.0, 1.0, TIME_DERIVATIVE_WEIGHTS[stage]], &terms);
        increments.push(factors.solve(writer, right_side));
    }
    let [quadratic, cubic] = BEND_WEIGHTS.map(|weights| writer.combine(&weights, &increments));
    Step {
        end: writer.elementwise(Op::Add, &point, &increments[LAST]),
        bends: [quadratic, cubic, vec![writer.zero; start.len()]],
        error: increments.swap_remove(LAST),
        stiffness: writer.zero,
    }
}

/// The rows of I / (γ h) − J, where `per_step` is 1 / h.
fn stage_matrix(writer: &mut Writer, rates: &[usize], per_step: usize) -> Vec<Nodes> {
    let shift = writer.combine_numbers(&[1.0 / GAMMA], &[per_step]);
    let mut matrix = vec![vec![writer.zero; rates.len()]; rates.len()];
    for (column, state) in writer.layout.states.clone().enumerate() {
        let jacobian_column = writer.builder.derivatives(rates, state);
        for row in 0..rates.len() {
            let diagonal = if row == column { shift } else { writer.zero };
            matrix[row][column] = writer.builder.binary(Op::Sub, diagonal, jacobian_column[row]);
        }
    }
    matrix
}
