//! Whether terms are smooth enough for Gauss's rules, which put the mean of a step off by a percent or more.

use altdesign_base::{Result, Tape};
use altdesign_design::{Region, Rule};

/// Terms are tried along each factor through so many runs, by a rule of this order.
const LINES: usize = 8;
const ORDER: usize = 128;

/// The most by which two rules may differ, for a function whose largest value is 1. A step or a hinge fails.
const AGREEMENT: f64 = 2e-6;

/// A rule of about so many `points` that suits the `terms`.
pub fn rule_for(terms: &Tape, region: &Region, points: usize) -> Result<Rule> {
    if are_rough(terms, region) { region.uniform_rule(points) } else { region.quadrature(points, None) }
}

/// Whether any has a step or a hinge within a factor's range. The knots of a cubic spline are too gentle to
/// count.
pub fn are_rough(terms: &Tape, region: &Region) -> bool {
    let is_range =
        |factor: usize| factor < region.factors() && !region.factor(factor).is_averaged_over_settings();
    terms.inputs_placing_kinks(is_range).into_iter().filter(|&input| is_range(input)).any(|factor| {
        let rules = FactorRules::new(region, factor, ORDER);
        region.sample_runs(LINES, 0).iter().any(|run| !rules.agree_along(terms, run, factor))
    })
}

/// A rule for means over one factor, and a finer one to hold it against.
pub struct FactorRules {
    /// The nodes of the rule and then those of the finer one, as they are and on the unit scale.
    pub settings: Vec<f64>,
    pub units: Vec<f64>,
    pub weights: Vec<f64>,
    finer_weights: Vec<f64>,
}

impl FactorRules {
    pub fn new(region: &Region, factor: usize, order: usize) -> Self {
        let (mut settings, weights) = region.factor_rule(factor, order);
        let (finer_settings, finer_weights) = region.factor_rule(factor, order + order / 2 + 1);
        settings.extend(finer_settings);
        let units = settings.iter().map(|&setting| region.factor(factor).unit(setting)).collect();
        Self { settings, units, weights, finer_weights }
    }

    /// Whether they agree on each of the `terms`, as the `factor` of a `run` varies.
    fn agree_along(&self, terms: &Tape, run: &[f64], factor: usize) -> bool {
        let mut run = run.to_vec();
        let at = |&setting: &f64| {
            run[factor] = setting;
            terms.at(&run)
        };
        let values: Vec<Vec<f64>> = self.settings.iter().map(at).collect();
        (0..terms.outputs.len()).all(|term| {
            let largest = values.iter().fold(f64::MIN_POSITIVE, |largest, all| all[term].abs().max(largest));
            self.agree_on(&values.iter().map(|all| all[term] / largest).collect::<Vec<_>>())
        })
    }

    /// Whether they agree on the mean of a function with these `values` at the settings, and on its first
    /// moment.
    pub fn agree_on(&self, values: &[f64]) -> bool {
        let differences = self.weights.iter().copied().chain(self.finer_weights.iter().map(|weight| -weight));
        let mut of_mean = 0.0;
        let mut of_moment = 0.0;
        for ((difference, value), unit) in differences.zip(values).zip(&self.units) {
            of_mean += difference * value;
            of_moment += difference * value * unit;
        }
        of_mean.abs().max(of_moment.abs()) <= AGREEMENT
    }
}
