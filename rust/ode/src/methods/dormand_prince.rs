//! The explicit Runge-Kutta pair of orders 5 and 4 of Dormand and Prince (1980).
//!
//! Stage i has the point Yᵢ = y₀ + Σⱼ aᵢⱼ kⱼ and the increment kᵢ = h f(t + cᵢ h, Yᵢ). The last point is the new
//! solution. The dense output and the test for stiffness are those of DOPRI5, in Hairer, Nørsett and Wanner,
//! Solving Ordinary Differential Equations I, and Hairer and Wanner, volume II.

use super::outputs::BENDS;
use super::writer::{Nodes, Step, Writer};
use altdesign_base::tape::Op;

const STAGES: usize = 7;
const LAST: usize = STAGES - 1;

/// cᵢ.
const TIMES: [f64; STAGES] = [0.0, 0.2, 0.3, 0.8, 8.0 / 9.0, 1.0, 1.0];
/// aᵢⱼ.
const STAGE_WEIGHTS: [&[f64]; STAGES] = [
    &[],
    &[0.2],
    &[3.0 / 40.0, 9.0 / 40.0],
    &[44.0 / 45.0, -56.0 / 15.0, 32.0 / 9.0],
    &[19372.0 / 6561.0, -25360.0 / 2187.0, 64448.0 / 6561.0, -212.0 / 729.0],
    &[9017.0 / 3168.0, -355.0 / 33.0, 46732.0 / 5247.0, 49.0 / 176.0, -5103.0 / 18656.0],
    &[35.0 / 384.0, 0.0, 500.0 / 1113.0, 125.0 / 192.0, -2187.0 / 6784.0, 11.0 / 84.0],
];
/// The weights of the solution of order 5, less those of order 4.
const ERROR_WEIGHTS: [f64; STAGES] =
    [71.0 / 57600.0, 0.0, -71.0 / 16695.0, 71.0 / 1920.0, -17253.0 / 339200.0, 22.0 / 525.0, -1.0 / 40.0];
/// The weights of the quartic term of the dense output.
const BEND_WEIGHTS: [f64; STAGES] = [
    -12715105075.0 / 11282082432.0,
    0.0,
    87487479700.0 / 32700410799.0,
    -10690763975.0 / 1880347072.0,
    701980252875.0 / 199316789632.0,
    -1453857185.0 / 822651844.0,
    69997945.0 / 29380423.0,
];

pub fn step(writer: &mut Writer) -> Step {
    let start = writer.start();
    let mut points: Vec<Nodes> = Vec::new();
    let mut increments: Vec<Nodes> = Vec::new();
    for stage in 0..STAGES {
        let change = writer.combine(STAGE_WEIGHTS[stage], &increments);
        let point = writer.elementwise(Op::Add, &start, &change);
        let rates = writer.rates_at(TIMES[stage], &point);
        increments.push(writer.scale(writer.step_size(), &rates));
        points.push(point);
    }
    let [first_bend, second_bend] = hermite_bends(writer, &increments);
    // The last two stages are at the same time, so ‖k₇ − k₆‖ / ‖Y₇ − Y₆‖ estimates h λ.
    let increment_gap = squared_distance(writer, &increments[LAST], &increments[LAST - 1]);
    let point_gap = squared_distance(writer, &points[LAST], &points[LAST - 1]);
    Step {
        error: writer.combine(&ERROR_WEIGHTS, &increments),
        bends: [first_bend, second_bend, writer.combine(&BEND_WEIGHTS, &increments)],
        stiffness: writer.builder.binary(Op::Div, increment_gap, point_gap),
        end: points.swap_remove(LAST),
    }
}

/// The bends that give the dense output the right rates at both ends: with Δ = y₁ − y₀, they are b₀ = k₁ − Δ and
/// b₁ = Δ − k₇ − b₀.
fn hermite_bends(writer: &mut Writer, increments: &[Nodes]) -> [Nodes; BENDS - 1] {
    let change = writer.combine(STAGE_WEIGHTS[LAST], increments);
    let first = writer.elementwise(Op::Sub, &increments[0], &change);
    let second = writer.combine(&[1.0, -1.0, -1.0], &[change, increments[LAST].clone(), first.clone()]);
    [first, second]
}

fn squared_distance(writer: &mut Writer, left: &[usize], right: &[usize]) -> usize {
    let difference = writer.elementwise(Op::Sub, left, right);
    writer.dot(&difference, &difference)
}
