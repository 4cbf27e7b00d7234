//! A whole design's loss at each draw of a batch.

use super::batch::Batch;
use super::contributions::{Contributions, Scratch};
use super::stratum::Stratum;
use super::sums::{Reading, accumulate, measure};
use crate::loss::Losses;
use crate::model::BlockDiagonal;
use altdesign_base::Result;
use altdesign_design::Design;

impl Stratum<'_> {
    /// `correlations` are the design's [`Self::correlations`].
    pub fn losses(
        &self,
        batch: &Batch,
        design: &Design,
        correlations: &BlockDiagonal,
        reading: Reading,
    ) -> Result<Losses> {
        let mut contributions = Contributions::default();
        contributions.fill(self, design, &batch.draws, &mut Scratch::default())?;
        let runs: Vec<usize> = (0..design.runs()).collect();
        let mut losses = Losses::default();
        measure(
            self,
            batch,
            &accumulate(self, batch, &contributions, &runs, correlations),
            None,
            reading,
            &mut losses,
        );
        Ok(losses)
    }
}
