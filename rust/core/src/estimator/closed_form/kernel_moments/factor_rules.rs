//! A rule for means over one factor, and a finer one that shows whether a function is smooth enough for it.

use altdesign_design::Region;

/// The most by which the two may differ, for a function whose largest value is 1. A step or a hinge fails.
const AGREEMENT: f64 = 2e-6;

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

    /// Whether they agree on the mean of a function with these `values` at the settings, and on its first moment.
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
