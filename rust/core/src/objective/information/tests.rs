use crate::plan::*;
use crate::{Method, Problem};
use altdesign_base::Context;
use altdesign_base::random::Stream;
use altdesign_base::tape::{Builder, Op};
use altdesign_design::{Design, DomainPlan, FactorPlan, RegionPlan};
use altdesign_search::Objective;

const RUNS: usize = 6;

/// a · exp(b · x), with or without a discrepancy.
fn member(bumpy: bool) -> MemberPlan {
    let mut builder = Builder::new(3);
    let [x, a, b] = [0, 1, 2].map(|input| builder.input(input));
    let rate = builder.binary(Op::Mul, b, x);
    let growth = builder.unary(Op::Exp, rate);
    let mean = builder.binary(Op::Mul, a, growth);
    let known = |value| Setting::Known { value };
    let prior = |index| PriorPlan {
        parameters: vec![index],
        law: LawPlan::Uniform { low: 0.5, high: 2.0 },
        scaled_by: None,
    };
    MemberPlan {
        name: String::new(),
        probability: 1.0,
        parameters: vec!["a".into(), "b".into()],
        mean_parameters: 2,
        priors: vec![prior(0), prior(1)],
        mean: MeanPlan::Expression { tape: builder.finish(&[mean]) },
        description: String::new(),
        responses: vec![ResponsePlan::Continuous { variance: known(0.1), cv: Some(known(0.1)), df: None }],
        discrepancy: bumpy.then(|| DiscrepancyPlan {
            kernel: Kernel::Matern32,
            variance_ratio: known(2.0),
            length_scale: known(0.3),
        }),
        interest: vec![0, 1],
        targets: None,
        weights: vec![1.0, 3.0],
    }
}

fn problem(loss: LossPlan) -> Problem {
    let domain = DomainPlan::Range { low: 0.0, high: 1.0, step: None, log: false };
    let region = RegionPlan {
        runs: RUNS,
        factors: vec![FactorPlan { name: "x".into(), domain, min_gap: None }],
        ..RegionPlan::default()
    };
    Problem::new(Plan { region, fitted: vec![member(false)], designer: Some(vec![member(true)]), loss })
        .unwrap()
}

fn assert_updates_equal_recomputation(objective: &dyn Objective) {
    let mut rng = Stream::new(1).rng();
    let mut design = Design::new(1, (0..RUNS).map(|_| rng.uniform()).collect());
    let mut walker = objective.walker(&design).unwrap().unwrap();
    for step in 0..20 {
        let rows = &[step % RUNS, (step + 2) % RUNS][..1 + step % 2];
        let (trials, mut values) = ([rng.uniform(), design.run((step + 1) % RUNS)[0]], [0.0; 2]);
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
    for name in [Criterion::D, Criterion::A, Criterion::I] {
        let problem = problem(LossPlan::Criterion { name, relative: false, kappa: None, alpha: 0.05 });
        let context = Context::default();
        let landscape = problem.landscape(Method::Asymptotic, &context).unwrap();
        assert_updates_equal_recomputation(&*landscape.objective(1, 128).unwrap());
    }
}

#[test]
fn a_guides_updates_equal_recomputation() {
    for loss in [LossPlan::SquaredError { relative: true }, LossPlan::SelfInformation { delta: false }] {
        let (problem, context) = (problem(loss), Context::default());
        let landscape = problem.landscape(Method::Nested, &context).unwrap();
        assert_updates_equal_recomputation(&*landscape.guide(1).unwrap().unwrap());
    }
}
