use super::{Belief, Block, Distribution, Form, Setting, entropy};
use altdesign_base::quadrature::{NormalRule, average};

fn belief(distributions: Vec<Distribution>) -> Belief {
    let block = |(index, distribution)| Block {
        parameters: vec![index],
        form: Form::Single(distribution),
        scaled_by: None,
    };
    Belief::new(distributions.into_iter().enumerate().map(block).collect(), 1)
}

#[test]
fn each_formula_for_a_moment_agrees_with_the_rule() {
    for distribution in [
        Distribution::Uniform { low: 0.5, high: 3.0 },
        Distribution::LogUniform { low: 0.01, high: 30.0 },
        Distribution::Normal { mean: 20.0, sd: 2.0 },
        Distribution::LogNormal { median: 3.0, sigma: 0.4 },
        Distribution::Gamma { shape: 0.7, scale: 2.0 },
        Distribution::InverseGamma { shape: 9.0, scale: 2.0 },
        Distribution::Beta { a: 2.0, b: 0.6 },
        Distribution::HalfNormal { sd: 1.5 },
    ] {
        let nodes = distribution.nodes(NormalRule::FINE);
        let by_rule = [average(&nodes, |x| x), average(&nodes, |x| x * x), average(&nodes, f64::ln)];
        let by_formula = [distribution.mean(), distribution.mean_square(), distribution.mean_log()];
        for (by_rule, by_formula) in by_rule.into_iter().zip(by_formula) {
            assert!(
                (by_rule / by_formula - 1.0).abs() < 1e-7,
                "{distribution:?}: {by_rule} is not {by_formula}"
            );
        }
    }
}

#[test]
fn a_posterior_answers_as_the_conjugate_one_does() {
    // A normal mean with the prior N(0, 1) is seen as 1 with unit noise, and a Poisson rate with the prior
    // Gamma(2, 1) is seen as 3. The posteriors are N(1/2, 1/2) and Gamma(5, 1/2).
    let prior = belief(vec![
        Distribution::Normal { mean: 0.0, sd: 1.0 },
        Distribution::Gamma { shape: 2.0, scale: 1.0 },
    ]);
    let sample = prior.typical_draws(1 << 15);
    let likelihood = |(mean, rate): (&f64, &f64)| (-0.5 * (1.0 - mean).powi(2) - rate).exp() * rate.powi(3);
    let likelihoods: Vec<f64> = sample.row(0).iter().zip(sample.row(1)).map(likelihood).collect();
    let total: f64 = likelihoods.iter().sum();
    let weights: Vec<f64> = likelihoods.iter().map(|likelihood| likelihood / total).collect();
    let posterior = prior.posterior(&sample, &weights).unwrap();

    let rate = Setting::Unknown { index: 1, squared: false };
    let exact = Distribution::Gamma { shape: 5.0, scale: 0.5 };
    let draws = posterior.typical_draws(1 << 15);
    for (found, due) in [
        (draws.row(0).iter().sum::<f64>() / draws.width() as f64, 0.5),
        (entropy(&posterior, &[0]).unwrap(), Distribution::Normal { mean: 0.5, sd: 0.5f64.sqrt() }.entropy()),
        (posterior.mean(rate), exact.mean()),
        (posterior.mean_log(rate), exact.mean_log()),
        (posterior.quantile(rate, 0.9), exact.quantile(0.9)),
    ] {
        assert!((found - due).abs() < 0.02, "{found} is not {due}");
    }
    assert_eq!(posterior.least(rate), 0.0);
}
