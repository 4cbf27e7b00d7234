use crate::plan::{LossPlan, MeanPlan, MemberPlan};
use crate::testing::{self, known, loss, read};
use crate::{Method, Problem};
use altdesign_base::Context;
use altdesign_base::random::Stream;
use altdesign_base::tape::{Builder, Op};
use altdesign_design::{Design, DomainPlan, FactorPlan, RegionPlan};
use altdesign_search::Objective;
use serde_json::json;

const RUNS: usize = 6;

/// a · exp(b · x), with or without a discrepancy.
fn member(bumpy: bool) -> MemberPlan {
    let mut builder = Builder::new(3);
    let [x, a, b] = [0, 1, 2].map(|input| builder.input(input));
    let rate = builder.binary(Op::Mul, b, x);
    let growth = builder.unary(Op::Exp, rate);
    let mean = builder.binary(Op::Mul, a, growth);
    let mean = MeanPlan::Expression { tape: builder.finish(&[mean]) };
    let prior = json!({ "kind": "uniform", "low": 0.5, "high": 2.0 });
    let discrepancy =
        json!({ "kernel": "matern32", "variance_ratio": known(2.0), "length_scale": known(0.3) });
    MemberPlan {
        responses: vec![read(json!({ "kind": "continuous", "variance": known(0.1), "cv": known(0.1) }))],
        discrepancy: bumpy.then(|| read(discrepancy)),
        weights: vec![1.0, 3.0],
        ..testing::member(mean, vec!["a".into(), "b".into()], prior)
    }
}

fn problem(loss: LossPlan) -> Problem {
    let domain = DomainPlan::Range { low: 0.0, high: 1.0, step: None, log: false };
    let region = RegionPlan {
        runs: RUNS,
        factors: vec![FactorPlan { name: "x".into(), domain, min_gap: None, equals: None, is_hidden: false }],
        ..RegionPlan::default()
    };
    testing::problem(region, member(false), Some(member(true)), loss)
}

fn assert_updates_equal_recomputation(objective: &dyn Objective) {
    let mut rng = Stream::new(1).rng();
    let mut design = Design::new(1, (0..RUNS).map(|_| rng.uniform()).collect());
    let mut walker = objective.walker(&design).unwrap().unwrap();
    for step in 0..20 {
        let rows = &[step % RUNS, (step + 2) % RUNS][..1 + step % 2];
        let trials = [rng.uniform(), design.run((step + 1) % RUNS)[0]];
        let mut values = [0.0; 2];
        walker.try_runs(rows, &trials, &mut values).unwrap();
        for (trial, value) in trials.into_iter().zip(values).rev() {
            rows.iter().for_each(|&row| design.run_mut(row)[0] = trial);
            let fresh = objective.value(&design).unwrap();
            assert!((value - fresh).abs() < 1e-9 * fresh.abs(), "{value} for {fresh} at step {step}");
        }
        walker.set_run(rows, &trials[..1]).unwrap();
        assert_eq!(walker.value(), values[0]);
    }
}

#[test]
fn a_criterions_updates_equal_recomputation() {
    for name in ["D", "A", "I"] {
        let problem = problem(loss(name, false));
        let context = Context::default();
        let landscape = problem.landscape(Method::Asymptotic, 0, &context).unwrap();
        assert_updates_equal_recomputation(&*landscape.objective(1, 128).unwrap());
    }
}

#[test]
fn a_guides_updates_equal_recomputation() {
    for loss in [loss("squared_error", true), loss("self_information", false)] {
        let problem = problem(loss);
        let context = Context::default();
        let landscape = problem.landscape(Method::Nested, 0, &context).unwrap();
        assert_updates_equal_recomputation(&*landscape.guide(1).unwrap().unwrap());
    }
}
