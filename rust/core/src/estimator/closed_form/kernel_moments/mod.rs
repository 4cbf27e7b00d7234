//! K: for a run at x, the mean over the region of c(x, z) f(z), the discrepancy's correlation times each
//! term.
//!
//! It is all that a predictive loss needs to know of how the discrepancy at the runs bears on the true curve
//! elsewhere.

mod along_one_factor;
mod by_factors;
mod by_rule;
mod gaussians;
mod hermite;
mod profiles;

use crate::information::Basis;
use crate::model::{MeanCorrelation, Places};
use crate::warning::Warning;
use along_one_factor::AlongOneFactor;
use altdesign_base::simd::prelude::*;
use altdesign_base::{Result, Rows};
use altdesign_design::{Design, Region};
use by_factors::ByFactors;
use by_rule::ByRule;
use nalgebra::DMatrix;

/// The error of a way is that of the discrepancy's fitted part at a run, as a share of the discrepancy's
/// variance. The loss errs by at most about twice that. This much brings a warning.
const DOUBTFUL: f64 = 2.5e-3;

pub struct KernelMoments {
    way: Way,
    terms: usize,
    /// Why they cannot be trusted, if they cannot.
    pub warning: Option<Warning>,
}

enum Way {
    AlongOneFactor(AlongOneFactor),
    ByFactors(ByFactors),
    ByRule(ByRule),
}

impl KernelMoments {
    pub fn new(basis: &Basis, correlation: &MeanCorrelation, region: &Region) -> Result<Self> {
        let (way, error) = match ByFactors::new(basis, correlation, region)? {
            Some((tables, error)) => match tables.knots_of_only_factor() {
                Some(knots) => {
                    (Way::AlongOneFactor(AlongOneFactor::new(tables, knots, basis.size(), region)), error)
                }
                None => (Way::ByFactors(tables), error),
            },
            None => {
                ByRule::new(basis, correlation, region).map(|(rule, error)| (Way::ByRule(rule), error))?
            }
        };
        let warning = (error > DOUBTFUL).then_some(Warning::SharpDiscrepancy { error: 2.0 * error });
        Ok(Self { way, terms: basis.size(), warning })
    }

    /// About how many nanoseconds one run takes.
    pub fn cost(&self) -> f64 {
        match &self.way {
            Way::AlongOneFactor(table) => table.cost(),
            Way::ByFactors(tables) => tables.cost(),
            Way::ByRule(rule) => rule.cost(),
        }
    }

    /// Kᵀ.
    pub fn matrix(&self, correlation: &MeanCorrelation, design: &Design, region: &Region) -> DMatrix<f64> {
        let mut moments = Rows::default();
        self.at(correlation, &Places::of(design, region), &[], &mut moments);
        moments.to_matrix()
    }

    /// Gives `out` a column for each of the `runs`: its moments, and then their derivatives by each of some
    /// `factors`.
    pub fn at(&self, correlation: &MeanCorrelation, runs: &Places, factors: &[usize], out: &mut Rows) {
        out.reshape((1 + factors.len()) * self.terms, runs.units.width());
        out.fill(0.0);
        match &self.way {
            Way::AlongOneFactor(table) => dispatch!(s => table.fill(s, runs, factors, out)),
            Way::ByFactors(tables) => dispatch!(s => tables.fill(s, runs, factors, out)),
            Way::ByRule(rule) => dispatch!(s => rule.fill(s, correlation, runs, factors, out)),
        }
    }
}
