//! Which runs of a design are correlated, and how far apart those are.

use super::block_diagonal::BlockDiagonal;
use crate::model::discrepancy::{Discrepancy, Kernel};
use crate::model::noise_average::NoiseAverage;
use altdesign_design::{Design, Region};

/// All that the covariance between runs takes from the design. It is the same for each response.
pub struct Covariance<'a> {
    pub(super) discrepancy: Option<&'a Discrepancy>,
    /// As [`Kernel::correlation`] takes them.
    pub(super) separations: BlockDiagonal,
}

impl<'a> Covariance<'a> {
    pub(in crate::model) fn new(
        discrepancy: Option<&'a Discrepancy>,
        design: &Design,
        region: &Region,
    ) -> Self {
        let separations = match discrepancy.map(|discrepancy| discrepancy.kernel) {
            None => BlockDiagonal::default(),
            Some(Kernel::Treatment { times_runs }) => {
                let multiple = if times_runs { design.runs() as f64 } else { 1.0 };
                BlockDiagonal::new(treatments(design, region), |copies, _, _| multiple / copies.len() as f64)
            }
            Some(_) => BlockDiagonal::new(vec![(0..design.runs()).collect()], |_, run, other| {
                region.unit_distance(design.run(run), design.run(other))
            }),
        };
        Self { discrepancy, separations }
    }

    /// The discrepancy's average correlation for each pair of runs. It has no units if there is no discrepancy.
    pub fn mean_correlations(self, noise: &NoiseAverage) -> BlockDiagonal {
        let mut correlations = self.separations;
        noise.turn_into_correlations(correlations.entries_mut());
        correlations
    }

    /// Whether every run is independent of every other, given the random effects.
    pub fn is_diagonal(&self) -> bool {
        self.separations.is_zero()
    }
}

/// The copies of each distinct run, whatever their blocks.
fn treatments(design: &Design, region: &Region) -> Vec<Vec<usize>> {
    design.rows_alike_in(&region.treatment_columns(), 0..design.runs())
}
