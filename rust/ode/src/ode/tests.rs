//! The solvers against closed forms.

use super::{Ode, OdeScratch};
use crate::methods::Method;
use crate::plan::{DosePlan, DoseTime, OdePlan};
use altdesign_base::tape::{Builder, Op};
use altdesign_base::{Context, Jacobian, Rows, Tape};

/// Expressions in reverse Polish notation, separated by commas. The inputs are t, a, b, c, x, y, z.
fn tape(inputs: usize, expressions: &str) -> Tape {
    let mut builder = Builder::new(inputs);
    let mut stack = Vec::new();
    for word in expressions.split([' ', ',']).filter(|word| !word.is_empty()) {
        let op = match word {
            "+" => Op::Add,
            "-" => Op::Sub,
            "*" => Op::Mul,
            "/" => Op::Div,
            "<" => Op::Less,
            "neg" => Op::Neg,
            "abs" => Op::Abs,
            "cos" => Op::Cos,
            "sqrt" => Op::Sqrt,
            "floor" => Op::Floor,
            _ => {
                stack.push(match "tabcxyz".find(word) {
                    Some(input) => builder.input(input),
                    None => builder.constant(word.parse().unwrap()),
                });
                continue;
            }
        };
        let mut args = stack.split_off(stack.len() - op.arity());
        args.resize(3, 0);
        stack.push(builder.apply(op, args.try_into().unwrap()));
    }
    builder.finish(&stack)
}

/// A system with the parameters a, b, c and as many of the states x, y, z as `start` has expressions.
fn plan(start: &str, rates: &str, mean: &str) -> OdePlan {
    let size = start.split(',').count();
    OdePlan {
        time_column: 0,
        states: ["x", "y", "z"][..size].iter().map(|name| name.to_string()).collect(),
        start: tape(4, start),
        rates: tape(4 + size, rates),
        mean: tape(4 + size, mean),
        doses: vec![],
        last_time: 16.0,
        tolerance: 1e-7,
    }
}

fn solve(ode: &Ode, times: &[f64], sets: &[[f64; 3]], derivatives: bool) -> Rows {
    let sets = Rows::from_fn(3, sets.len(), |row, set| sets[set][row]);
    solve_with(ode, times, &sets, derivatives, &mut OdeScratch::default())
}

fn solve_with(ode: &Ode, times: &[f64], sets: &Rows, derivatives: bool, scratch: &mut OdeScratch) -> Rows {
    let mut out = Jacobian::default();
    match derivatives {
        true => ode.jacobian(times, sets, &mut out, scratch, &Context::default()).unwrap(),
        false => ode.values(times, sets, out.rows_to_fill(0), scratch, &Context::default()).unwrap(),
    }
    out.rows_to_fill(0).clone()
}

/// Compares values, and sensitivities with differences of the exact solution.
fn assert_solves(plan: &OdePlan, is_linear: bool, exact: impl Fn(f64, [f64; 3]) -> f64) {
    let times = [7.0, 0.0, 0.3, 2.0, 2.0, 1.1, 4.567, 12.0];
    let sets: Vec<[f64; 3]> =
        (0..75).map(|k| [0.5 + 0.031 * k as f64, 0.2 + 0.003 * k as f64, 3.0]).collect();
    let ode = Ode::new(plan, 1, false);
    assert_eq!(ode.for_values.linear.is_some(), is_linear);
    let values = solve(&ode, &times, &sets, false);
    let jacobian = solve(&ode, &times, &sets, true);
    for (point, &time) in times.iter().enumerate() {
        // The value, then its derivative by each of the three parameters.
        let first_row = 4 * point;
        for (index, &set) in sets.iter().enumerate() {
            let expected = exact(time, set);
            for value in [values[(point, index)], jacobian[(first_row, index)]] {
                assert!(
                    (value - expected).abs() < 3e-7 * (0.01 + expected.abs()),
                    "{value}, {expected} at {time}"
                );
            }
            for by in 0..3 {
                let moved =
                    |step: f64| exact(time, std::array::from_fn(|k| set[k] + step * f64::from(k == by)));
                let found = jacobian[(first_row + 1 + by, index)];
                let expected = (moved(1e-6) - moved(-1e-6)) / 2e-6;
                assert!(
                    (found - expected).abs() < 2e-5 * (1.0 + expected.abs()),
                    "{found}, {expected} at {time}"
                );
            }
        }
    }
}

/// The amount in the second of two compartments, after c is put in the first, which drains into it at the rate a.
/// The second drains at the rate b.
fn absorbed(time: f64, [a, b, c]: [f64; 3]) -> f64 {
    if time < 0.0 { 0.0 } else { c * a / (a - b) * ((-b * time).exp() - (-a * time).exp()) }
}

#[test]
fn compartments_with_doses_match_the_closed_form_by_both_routes() {
    for (rates, is_linear) in [("a x * neg, a x * b y * -", true), ("a x * neg, a x * b y abs * -", false)] {
        let mut plan = plan("c, 0", rates, "y");
        plan.doses.push(DosePlan { time: DoseTime::Fixed(4.0), state: 0, amount: tape(4, "c 2 *") });
        plan.doses.push(DosePlan { time: DoseTime::Fixed(2.0), state: 1, amount: tape(4, "1") });
        let bolus = |time: f64, b: f64| if time < 2.0 { 0.0 } else { (-b * (time - 2.0)).exp() };
        assert_solves(&plan, is_linear, |t, set| {
            absorbed(t, set) + 2.0 * absorbed(t - 4.0, set) + bolus(t, set[1])
        });
    }
}

#[test]
fn an_infusion_ends_exactly_and_its_end_has_a_sensitivity() {
    let infused =
        |t: f64, b: f64, c: f64, end: f64| c / b * ((-b * (t - end).max(0.0)).exp() - (-b * t).exp());
    assert_solves(&plan("0", "t 1.5 < c * b x * -", "x"), true, |t, [_, b, c]| infused(t, b, c, 1.5));
    assert_solves(&plan("0", "t 1.5 < c * b x abs * -", "x"), false, |t, [_, b, c]| infused(t, b, c, 1.5));
    assert_solves(&plan("0", "t a < c * b x * -", "x"), false, |t, [a, b, c]| infused(t, b, c, a));
}

#[test]
fn nonlinear_forced_and_stiff_systems_match_closed_forms() {
    let logistic = |t: f64, [a, b, c]: [f64; 3]| c / (1.0 + (c / b - 1.0) * (-a * t).exp());
    assert_solves(&plan("b", "a x * 1 x c / - *", "x"), false, logistic);
    assert_solves(&plan("0", "a t sqrt *", "x"), false, |t, [a, ..]| a * t.powf(1.5) / 1.5);
    // The pulses come when the time is within a half above a multiple of 4.
    let pulses = OdePlan { tolerance: 1e-9, ..plan("0", "t t 4 / floor 4 * - 0.5 < a *", "x") };
    assert_solves(&pulses, false, |t, [a, ..]| a * ((t / 4.0).floor() * 0.5 + (t % 4.0).min(0.5)));
    assert_solves(&plan("0", "b t * cos x - a * 1e5 *", "x 2 +"), false, |t, [a, b, _]| {
        let k = 1e5 * a;
        2.0 + k * (k * (b * t).cos() + b * (b * t).sin() - k * (-k * t).exp()) / (k * k + b * b)
    });
}

#[test]
fn sensitivities_are_right_where_the_states_stand_still() {
    let ode = Ode::new(&plan("2", "a b x x * * -", "x"), 1, false);
    let sensitivity = solve(&ode, &[3.0], &[[4.0, 1.0, 0.0]], true)[(1, 0)];
    assert!((sensitivity - (1.0 - (-12f64).exp()) / 4.0).abs() < 1e-6);
}

#[test]
fn each_method_converges_at_its_order() {
    // x' = −x² cos t has the solution 1 / (1 + sin t).
    let ode = Ode::new(&plan("1", "x x * t cos * neg", "x"), 1, false);
    for (method, order) in [(Method::Explicit, 5.0), (Method::Stiff, 4.0)] {
        let step = method.step_tape(&ode.plan.rates, &ode.for_values.layout, ode.for_values.accuracy);
        let error = |steps: usize| {
            let h = 1.0 / steps as f64;
            let end = (0..steps).fold(1.0, |x, k| {
                step.at(&[k as f64 * h, 0.0, 0.0, 0.0, x, 0.0, h])[ode.for_values.step_outputs.end.start]
            });
            (end - 1.0 / (1.0 + 1f64.sin())).abs()
        };
        let observed = (error(48) / error(96)).log2();
        assert!((observed - order).abs() < 0.4, "order {observed}, not {order}");
    }
}

#[test]
fn a_failing_lane_is_explained_and_leaves_its_neighbours_alone() {
    let ode = Ode::new(&plan("1", "a x x * *", "x"), 1, false);
    let together = solve(&ode, &[0.25, 1.0], &[[0.5; 3], [2.0; 3], [f64::NAN; 3]], false);
    assert_eq!(together.column(0), solve(&ode, &[0.25, 1.0], &[[0.5; 3]], false).column(0));
    assert!((together[(0, 1)] - 2.0).abs() < 1e-6 && together[(1, 1)].is_nan() && together[(0, 2)].is_nan());
    let explain = |ode: &Ode, time, a| ode.explain_failure(&[time], &[a; 3]);
    assert_eq!(explain(&ode, 1.0, 0.5), None);
    assert!(explain(&ode, 1.0, 2.0).unwrap().contains("blows up or has undefined rates at time 0.5,"));
    assert_eq!(explain(&ode, -1.0, 2.0), None);
    let restless = Ode::new(&plan("1, 0", "y, a x x * x * * neg", "x"), 1, false);
    assert!(explain(&restless, 1e3, 1e6).unwrap().contains("ran out of steps"));
}

#[test]
fn the_cache_changes_no_bit() {
    let ode = Ode::new(&plan("b", "a x * 1 x c / - *", "x"), 1, false);
    let sets: Vec<[f64; 3]> = (0..70).map(|k| [0.5 + 0.01 * k as f64, 0.2, 3.0]).collect();
    let rows = Rows::from_fn(3, sets.len(), |row, set| sets[set][row]);
    let mut scratch = OdeScratch::for_fixed_parameters();
    for (times, derivatives) in
        [([1.0, 3.0], false), ([3.5, 0.1], false), ([9.0, 2.0], false), ([1.0, 2.0], true)]
    {
        let out = solve_with(&ode, &times, &rows, derivatives, &mut scratch);
        assert_eq!(out.to_tensor(2).values, solve(&ode, &times, &sets, derivatives).to_tensor(2).values);
    }
}
