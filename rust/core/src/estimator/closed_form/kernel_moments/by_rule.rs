//! The kernel moments of any terms in any region, on the smallest rule over it that agrees with a far finer
//! one.

use crate::costs::closed_form as costs;
use crate::information::{Basis, mean_products, rule_for};
use crate::model::{MeanCorrelation, Places, RunFunctions};
use altdesign_base::linalg::summed_products;
use altdesign_base::simd::prelude::*;
use altdesign_base::{Result, Rows, leave_if_stopped};
use altdesign_design::{Design, Region, Rule};

/// The sizes of the rules that are tried in turn, and of the one that they are judged by.
const POINTS: [usize; 5] = [64, 256, 1024, 4096, 16_384];
const REFERENCE_POINTS: usize = 1 << 16;
const TOLERANCE: f64 = 2e-4;
/// The runs at which the error is measured: from all over the region, and the rule's own points, which a
/// search would find.
const PROBES: usize = 24;
const OWN_PROBES: usize = 8;
/// A direction of the terms whose mean square is below this is left out of the fit.
const ALIASED: f64 = 1e-11;

pub struct ByRule {
    points: Places,
    /// A row for each term, with its value at each point times the point's weight.
    weighted_terms: Rows,
}

impl ByRule {
    /// With its error.
    pub fn new(basis: &Basis, correlation: &MeanCorrelation, region: &Region) -> Result<(Self, f64)> {
        let terms = RunFunctions::new(basis.tape.clone());
        let reference = Self::on(&rule_for(&basis.tape, region, REFERENCE_POINTS)?, &terms, region);
        let inverse =
            mean_products(&basis.tape, region)?.pseudo_inverse(ALIASED).expect("the threshold is positive");
        let sample = region.sample_runs(PROBES, 0);
        let mut sizes = POINTS.into_iter().peekable();
        loop {
            let rule = rule_for(&basis.tape, region, sizes.next().expect("the last size ends the loop"))?;
            let moments = Self::on(&rule, &terms, region);
            let own = rule.points.iter().step_by(rule.weights.len().div_ceil(OWN_PROBES) | 1);
            let probes = Design::new(region.columns(), sample.iter().chain(own).flatten().copied().collect());
            let [found, due] = [&moments, &reference].map(|own| {
                let mut out = Rows::zeros(basis.size(), probes.runs());
                dispatch!(s => own.fill(s, correlation, &Places::of(&probes, region), &[], &mut out));
                out.to_matrix()
            });
            let errors = (&inverse * terms.at(probes.values())).component_mul(&(found - due)).row_sum();
            let error = errors.norm() / (errors.len() as f64).sqrt();
            if error <= TOLERANCE || sizes.peek().is_none() {
                return Ok((moments, error));
            }
        }
    }

    fn on(rule: &Rule, terms: &RunFunctions, region: &Region) -> Self {
        let mut weighted_terms = terms.in_lanes(rule.points.values());
        for term in 0..weighted_terms.rows() {
            let weights = rule.weights.iter().chain(std::iter::repeat(&0.0));
            for (value, weight) in weighted_terms.lanes_mut(term).as_flattened_mut().iter_mut().zip(weights) {
                *value *= weight;
            }
        }
        Self { points: Places::of(&rule.points, region), weighted_terms }
    }

    pub fn cost(&self) -> f64 {
        costs::moments_by_rule(self.weighted_terms.vectors(), self.weighted_terms.rows())
    }

    /// As [`super::KernelMoments::at`].
    #[simd]
    pub fn fill<S: Simd>(
        &self,
        s: S,
        correlation: &MeanCorrelation,
        runs: &Places,
        factors: &[usize],
        out: &mut Rows,
    ) {
        let mut kernels = Rows::zeros(1 + factors.len(), self.weighted_terms.width());
        let mut products = Vec::new();
        for run in 0..runs.units.width() {
            leave_if_stopped();
            self.points.squared_distances(
                s,
                |factor| [runs.units[(factor, run)]; LANES],
                kernels.lanes_mut(0),
            );
            for vector in 0..kernels.vectors() {
                let [value, slope] = correlation.with_slope(kernels.load(s, 0, vector));
                kernels.store(0, vector, value);
                for (place, &factor) in factors.iter().enumerate() {
                    let offset = self.points.units.load(s, factor, vector) - runs.units[(factor, run)];
                    kernels.store(1 + place, vector, slope * offset * -2.0);
                }
            }
            summed_products(s, &kernels, &self.weighted_terms, &mut products);
            for (row, &product) in products.iter().enumerate() {
                out[(row, run)] = product;
            }
        }
    }
}
