//! Points and weights for the mean of a function over the region.

use super::Region;
use crate::design::Design;
use altdesign_base::Result;

/// Four Gauss-Legendre points average the square of a cubic exactly. With fewer, Sobol points are safer.
const LEAST_ORDER: usize = 4;
const GREATEST_ORDER: usize = 2048;

/// Points, in no block (−1), and their weights, which sum to 1.
pub struct Rule {
    pub points: Design,
    pub weights: Vec<f64>,
}

impl Region {
    /// Whether the factors vary independently, so that the product of their own rules is a rule.
    pub fn has_plain_box(&self) -> bool {
        self.constraints.is_empty() && self.mixture.is_none() && self.listed.is_none()
    }

    /// Values and weights for the mean over one factor: text levels or a log series, or else `points`
    /// Gauss-Legendre points over a numeric factor's whole range, on its own scale.
    pub fn factor_rule(&self, index: usize, points: usize) -> (Vec<f64>, Vec<f64>) {
        let factor = &self.factors[index];
        match factor.count().filter(|_| factor.is_averaged_over_settings()) {
            Some(count) => (0..count).map(|level| (factor.setting(level), 1.0 / count as f64)).unzip(),
            None => gauss_legendre(points).map(|(unit, weight)| (factor.at_unit(unit), weight)).unzip(),
        }
    }

    /// At most `wanted` points, or else all the candidates. Numeric factors vary over their whole range,
    /// whatever their steps or levels. In a box, a `favoured` factor gets all the points that the others can spare.
    pub fn quadrature(&self, wanted: usize, favoured: Option<usize>) -> Result<Rule> {
        self.check_has_runs()?;
        self.product_rule(wanted, favoured).map_or_else(|| self.uniform_rule(wanted), Ok)
    }

    /// The same with evenly spread points, which asks no smoothness of the function.
    pub fn uniform_rule(&self, wanted: usize) -> Result<Rule> {
        self.check_has_runs()?;
        let (values, weights) = match self.candidates() {
            Some(listed) => (listed.iter().flatten().copied().collect(), vec![1.0; listed.len()]),
            None => self.uniform_points(wanted.max(1))?,
        };
        Ok(self.rule(&values, weights))
    }

    fn rule(&self, values: &[f64], mut weights: Vec<f64>) -> Rule {
        let total: f64 = weights.iter().sum();
        weights.iter_mut().for_each(|weight| *weight /= total);
        let block = &[-1.0][..self.columns() - self.factors()];
        let runs = values.chunks_exact(self.factors()).flat_map(|run| run.iter().chain(block));
        Rule { points: Design::new(self.columns(), runs.copied().collect()), weights }
    }

    /// A Gauss-Legendre rule for a box, or a box times a simplex, if so few points allow one.
    fn product_rule(&self, points_wanted: usize, favoured: Option<usize>) -> Option<Rule> {
        let is_simple = self.mixture.as_ref().is_none_or(|mixture| mixture.is_simplex());
        if !is_simple || !self.constraints.is_empty() || self.listed.is_some() {
            return None;
        }
        let parts = self.mixture.as_ref().map_or(&[][..], |mixture| &mixture.parts);
        let size = |index: usize, order: usize| match self.factors[index].count() {
            Some(count) if self.factors[index].is_averaged_over_settings() => count,
            _ if parts.last() == Some(&index) => 1,
            // The simplex's Jacobian raises the degree.
            _ if parts.contains(&index) => order + (parts.len() - 1) / 2,
            _ if favoured.is_some_and(|favoured| favoured != index) => LEAST_ORDER,
            _ => order,
        };
        let points = |order| {
            (0..self.factors()).fold(1usize, |points, index| points.saturating_mul(size(index, order)))
        };
        let order =
            (LEAST_ORDER..=GREATEST_ORDER).take_while(|&order| points(order) <= points_wanted).last()?;
        let rule = |index: usize| match size(index, order) {
            size if parts.contains(&index) => gauss_legendre(size).unzip(),
            size => self.factor_rule(index, size),
        };
        let rules: Vec<(Vec<f64>, Vec<f64>)> = (0..self.factors()).map(rule).collect();

        let (mut values, mut weights) = (Vec::new(), Vec::new());
        let mut run = vec![0.0; self.factors()];
        for mut point in 0..points(order) {
            let mut weight = 1.0;
            for (value, (nodes, node_weights)) in run.iter_mut().zip(&rules) {
                *value = nodes[point % nodes.len()];
                weight *= node_weights[point % nodes.len()];
                point /= nodes.len();
            }
            if let Some(mixture) = &self.mixture {
                weight *= mixture.place_smoothly(&run.clone(), &mut run);
            }
            values.extend_from_slice(&run);
            weights.push(weight);
        }
        Some(self.rule(&values, weights))
    }
}

/// Nodes and weights on [0, 1], by Newton's method on the Legendre polynomial.
fn gauss_legendre(order: usize) -> impl Iterator<Item = (f64, f64)> {
    let n = order as f64;
    (0..order).map(move |index| {
        let mut x = -(std::f64::consts::PI * (index as f64 + 0.75) / (n + 0.5)).cos();
        let mut slope = 1.0;
        for _ in 0..6 {
            let (value, previous) = (1..=order).fold((1.0, 0.0), |(value, previous), k| {
                (((2 * k - 1) as f64 * x * value - (k - 1) as f64 * previous) / k as f64, value)
            });
            slope = n * (x * value - previous) / (x * x - 1.0);
            x -= value / slope;
        }
        (0.5 * (x + 1.0), 1.0 / ((1.0 - x * x) * slope * slope))
    })
}
