use super::LinearCriterion;
use super::walker::SINGULAR_SCORE;
use crate::compile::compile;
use crate::estimator::Exact;
use crate::plan::{MeanPlan, MemberPlan, Plan};
use crate::testing::{loss, member};
use altdesign_base::random::{Rng, Stream};
use altdesign_base::tape::{Builder, Op};
use altdesign_base::{Context, Tape};
use altdesign_design::{Design, DomainPlan, FactorPlan, RegionPlan};
use altdesign_search::Objective;
use serde_json::json;

const CRITERIA: [&str; 7] = ["D", "A", "I", "DE", "AE", "DP", "AP"];

/// A full quadratic, then one effect for each block but the first.
fn quadratic(factors: usize, blocks: usize) -> Tape {
    let mut builder = Builder::new(factors + usize::from(blocks > 0));
    let mut simple = vec![builder.constant(1.0)];
    simple.extend((0..factors).map(|factor| builder.input(factor)));
    let pairs = (0..=factors).flat_map(|a| (a..=factors).map(move |b| (a, b)));
    let mut terms: Vec<usize> = pairs.map(|(a, b)| builder.binary(Op::Mul, simple[a], simple[b])).collect();
    for block in 1..blocks {
        let column = builder.input(factors);
        let label = builder.constant(block as f64);
        terms.push(builder.binary(Op::Equal, column, label));
    }
    builder.finish(&terms)
}

/// Its interest leaves out the block effects and the first `ignored` terms.
fn criterion(name: &str, levels: &[f64], shape: [usize; 3], ignored: usize) -> LinearCriterion {
    let [factors, runs, blocks] = shape;
    let terms = quadratic(factors, blocks);
    let interest: Vec<usize> = (ignored..(factors + 1) * (factors + 2) / 2).collect();
    let factor = |index| FactorPlan {
        name: format!("x{index}"),
        domain: DomainPlan::Levels { values: levels.to_vec(), log: false, are_categories: false },
        min_gap: None,
        equals: None,
        is_hidden: false,
    };
    let names = (0..terms.outputs.len()).map(|term| format!("term{term}")).collect();
    let flat = member(MeanPlan::Linear { terms, offset: 0.0 }, names, json!({ "kind": "flat" }));
    let fitted = vec![MemberPlan { weights: vec![1.0; interest.len()], interest, ..flat }];
    let region = RegionPlan {
        runs,
        factors: (0..factors).map(factor).collect(),
        blocks: (0..blocks).map(|_| runs / blocks).collect(),
        ..RegionPlan::default()
    };
    LinearCriterion::of(
        &compile(Plan {
            region,
            domain: None,
            fitted,
            designer: None,
            observed: None,
            is_rehearsal: false,
            loss: loss(name, false),
        })
        .unwrap(),
    )
    .unwrap()
}

fn random_design(levels: &[f64], [factors, runs, blocks]: [usize; 3], rng: &mut Rng) -> Design {
    let mut values = Vec::new();
    for run in 0..runs {
        values.extend((0..factors).map(|_| levels[rng.below(levels.len())]));
        values.extend((blocks > 0).then(|| (run % blocks) as f64));
    }
    Design::new(values.len() / runs, values)
}

fn assert_close(actual: f64, expected: f64) {
    let is_close = expected.is_finite() && (actual - expected).abs() <= 1e-7 * (1.0 + expected.abs());
    assert!(is_close || actual == expected, "{actual} is not {expected}");
}

#[test]
fn one_factor_matches_hand_calculation_in_any_units() {
    // Three runs at each of −1, 0 and 1: det = 108, and the variances are 1/3, 1/6 and 1/2.
    let value = |name, levels: [f64; 3]| {
        criterion(name, &levels, [1, 9, 0], 0).value(&Design::new(1, levels.repeat(3))).unwrap()
    };
    assert_close(value("D", [-1.0, 0.0, 1.0]), -108f64.ln());
    assert_close(value("A", [-1.0, 0.0, 1.0]), 1.0);
    assert_close(value("AE", [-1.0, 0.0, 1.0]), 6.0);
    for (middle, half) in [(0.0, 1.0), (2010.0, 10.0), (0.008, 0.002), (1e6, 50.0)] {
        let levels = [middle - half, middle, middle + half];
        assert_close(value("D", levels), -108f64.ln() - 6.0 * f64::ln(half));
        assert_close(value("I", levels), 4.0 / 15.0);
    }
}

#[test]
fn fast_updates_equal_recomputation() {
    let mut rng = Stream::new(1).rng();
    let cases = [
        ([-1.0, 0.0, 1.0], [2, 9, 0], 0),
        ([0.0, 2.0, 7.0], [3, 18, 3], 0),
        ([1990.0, 2000.0, 2020.0], [2, 12, 2], 2),
    ];
    for (name, (levels, shape, ignored)) in
        CRITERIA.into_iter().flat_map(|name| cases.map(|case| (name, case)))
    {
        let criterion = criterion(name, &levels, shape, ignored);
        let mut design = random_design(&levels, shape, &mut rng);
        let mut walker = criterion.walker(&design).unwrap().unwrap();
        let mut compared = 0;
        for _ in 0..300 {
            let row = rng.below(design.runs());
            let column = rng.below(shape[0]);
            let copies = (0..design.runs()).filter(|&other| design.run(other) == design.run(row));
            let rows: Vec<usize> = if rng.below(3) == 0 { copies.collect() } else { vec![row] };
            let mut run = design.run(row).to_vec();
            run[column] = levels[rng.below(3)];
            if rng.below(4) == 0 {
                run[..shape[0]].copy_from_slice(&design.run(rng.below(design.runs()))[..shape[0]]);
            }
            let mut tried = [0.0];
            let was_regular = walker.value() < SINGULAR_SCORE;
            walker.try_runs(&rows, &run, &mut tried).unwrap();
            let mut moved = design.clone();
            rows.iter().for_each(|&row| moved.run_mut(row).copy_from_slice(&run));
            let expected = criterion.value(&moved).unwrap();
            if was_regular {
                assert_close(tried[0], expected);
                compared += 1;
            }
            if expected.is_finite() || !was_regular || rng.below(8) == 0 {
                walker.set_run(&rows, &run).unwrap();
                design = moved;
                assert_close(
                    if walker.value() < SINGULAR_SCORE { walker.value() } else { f64::INFINITY },
                    expected,
                );
            }
        }
        assert!(compared > 50, "{name:?} was singular nearly throughout");
    }
}

#[test]
fn climbing_repairs_a_singular_design() {
    let levels = [-1.0, 0.0, 1.0];
    let criterion = criterion("I", &levels, [3, 10, 0], 0);
    let mut design = Design::new(3, vec![0.0; 30]);
    let mut walker = criterion.walker(&design).unwrap().unwrap();
    for step in 0..900 {
        let row = step / 9 % 10;
        let mut value = [0.0];
        let mut run = design.run(row).to_vec();
        run[step / 3 % 3] = levels[step % 3];
        walker.try_runs(&[row], &run, &mut value).unwrap();
        if value[0] < walker.value() {
            walker.set_run(&[row], &run).unwrap();
            design.run_mut(row).copy_from_slice(&run);
        }
    }
    assert!(criterion.value(&design).unwrap().is_finite());
}

#[test]
fn a_design_scores_the_same_bits_in_any_batch() {
    let levels = [-1.0, 0.1, 1.0];
    let shape = [3, 40, 2];
    let mut rng = Stream::new(2).rng();
    let designs: Vec<Design> = (0..1001).map(|_| random_design(&levels, shape, &mut rng)).collect();
    let batch: Vec<f64> = designs.iter().flat_map(Design::values).copied().collect();
    for name in ["DE", "I"] {
        let criterion = criterion(name, &levels, shape, 0);
        let together = criterion
            .score(
                crate::estimator::Designs { values: &batch, runs: 40, columns: designs[0].columns() },
                &Context::default(),
            )
            .unwrap();
        let alone: Vec<f64> = designs.iter().map(|design| criterion.value(design).unwrap()).collect();
        assert_eq!(together, alone);
    }
}

#[test]
fn support_and_too_few_runs_are_different_faults() {
    let fault = |name, levels: &[f64], shape| {
        let criterion = criterion(name, levels, shape, 0);
        format!("{:?}", criterion.check_support())
    };
    assert!(
        fault("D", &[-1.0, 1.0], [1, 9, 0])
            .contains("`term2`: over the allowed runs it is a multiple of `term0`")
    );
    assert!(fault("D", &[-1.0, 0.0, 1.0], [1, 2, 0]).contains("too few runs"));
    assert!(fault("DP", &[-1.0, 0.0, 1.0], [1, 4, 2]).contains("at least 5 runs"));
    assert_eq!(fault("D", &[2000.0, 2010.0, 2020.0], [1, 4, 2]), "Ok(())");
}
