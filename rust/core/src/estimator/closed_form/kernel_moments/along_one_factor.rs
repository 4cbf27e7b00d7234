//! The kernel moments where there is only one factor, so that one table can hold them whole.

use super::by_factors::ByFactors;
use super::hermite::interpolate;
use crate::costs::closed_form as costs;
use crate::model::Places;
use altdesign_base::Rows;
use altdesign_base::simd::prelude::*;
use altdesign_design::{Design, Region};

pub struct AlongOneFactor {
    /// For runs beyond the range.
    parts: ByFactors,
    terms: usize,
    /// A row for each knot, with the terms across the lanes.
    knots: Rows,
}

impl AlongOneFactor {
    /// It has the knots of the `parts`, and so gives the same values.
    pub fn new(parts: ByFactors, knots: usize, terms: usize, region: &Region) -> Self {
        let setting = |knot: usize| region.factor(0).at_unit(knot as f64 / (knots - 1) as f64);
        let mut runs = Design::new(region.columns(), vec![0.0; knots * region.columns()]);
        (0..knots).for_each(|knot| runs.run_mut(knot)[0] = setting(knot));
        let mut moments = Rows::zeros(2 * terms, knots);
        dispatch!(s => parts.fill(s, &Places::of(&runs, region), &[0], &mut moments));
        let padded = terms.next_multiple_of(LANES);
        let entry =
            |knot, place: usize| moments[(place / padded * terms + (place % padded).min(terms - 1), knot)];
        Self { parts, terms, knots: Rows::from_fn(knots, 2 * padded, entry) }
    }

    pub fn cost(&self) -> f64 {
        costs::moments_by_factors(1, self.knots.vectors() / 2, self.terms, 0)
    }

    /// As [`super::KernelMoments::at`], where `out` begins as zeros.
    #[simd]
    pub fn fill<S: Simd>(&self, s: S, runs: &Places, factors: &[usize], out: &mut Rows) {
        let centres = runs.units.row(0);
        if !centres.iter().all(|centre| (0.0..=1.0).contains(centre)) {
            self.parts.fill(s, runs, factors, out);
        }
        let mut found = vec![[0.0; LANES]; self.knots.vectors()];
        let padded = self.knots.width() / 2;
        for (run, &centre) in centres.iter().enumerate().filter(|(_, centre)| (0.0..=1.0).contains(*centre)) {
            interpolate(s, &self.knots, centre, !factors.is_empty(), &mut found);
            for part in 0..=factors.len() {
                for (term, &moment) in found.as_flattened()[part * padded..][..self.terms].iter().enumerate()
                {
                    out[(part * self.terms + term, run)] = moment;
                }
            }
        }
    }
}
