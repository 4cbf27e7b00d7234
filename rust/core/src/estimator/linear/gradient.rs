//! The exact gradient of a criterion of M = XᵀX.
//!
//! If a change of M changes the measure by −tr(S dM), a change of one run's terms f changes it by −2 fᵀ S df.
//! For a trace tr(W M⁻¹), S is M⁻¹ W M⁻¹. For a determinant it is M⁻¹, less the inverse of the nuisances'
//! block.

use super::criterion::LinearCriterion;
use crate::information::{Inverses, PureError};
use altdesign_design::Design;
use altdesign_search::Gradient;

impl LinearCriterion {
    /// For a measure without ridges. The replicates, which the adjustment counts, are taken to stay as they
    /// are.
    pub(super) fn exact_gradient(&self, design: &Design) -> Option<Gradient> {
        let terms = self.terms.at(design.values());
        let inverses = Inverses::new(&terms * terms.transpose())?;
        let inverse = inverses.of_leading(self.size());
        let mut pure_error = PureError::new(&self.region);
        design.iter().filter(|_| self.counts_pure_error()).for_each(|run| pure_error.add(run));
        let adjustment = self.adjustment(design.runs(), pure_error.degrees());
        let (measure, sensitivity) = match &self.weighting {
            Some(weighting) => (weighting.dot(&inverse), &inverse * weighting * &inverse * adjustment),
            None => (
                self.basis.ln_determinant_gain(self.nuisances) - inverses.ln_determinant(self.nuisances),
                inverse - inverses.of_leading(self.nuisances),
            ),
        };
        let mut slopes = vec![0.0; design.values().len()];
        self.terms.add_slopes(design, &self.region, &(sensitivity * terms * -2.0), &mut slopes);
        Some(Gradient { loss: self.combine(measure, adjustment), slopes })
    }
}
