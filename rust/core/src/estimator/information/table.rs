//! An average over a prior that is a table of draws visits every row, since a single one may outweigh all the others.

use super::contributions::PairedDraws;
use super::scorer::InformationScorer;
use crate::estimate::Estimate;
use crate::estimator::draws::{Chunk, Origin, REPLICATES};
use altdesign_base::Result;
use altdesign_design::Design;

/// The nanoseconds that this may take by default; and else as a multiple of the draws that were asked for, or at least.
const DEFAULT_BUDGET: f64 = 3e9;
const MULTIPLE: f64 = 4.0;
const LEAST_BUDGET: f64 = 2e6;

impl InformationScorer<'_> {
    /// `None` if there is no table, or no time for it.
    pub(super) fn over_rows(&self, design: &Design) -> Result<Option<Estimate>> {
        let [stratum] = &self.loss.strata[..] else { return Ok(None) };
        let belief = &stratum.designer.belief;
        let Some(table) = belief.table() else { return Ok(None) };
        let rows = table.draws.width();
        let is_alone = stratum.study.designer.is_none()
            && belief.blocks.iter().all(|block| !block.is_proper() || block.parameters == table.parameters);
        // Beside other priors, each replicate visits each row equally often.
        let visits = if is_alone { rows } else { self.request.draws.next_multiple_of(REPLICATES * rows) };
        let cost = stratum.cost(design.runs());
        let budget = match self.request.origin {
            Origin::Default => DEFAULT_BUDGET,
            Origin::User => (MULTIPLE * self.request.draws as f64 * cost).max(LEAST_BUDGET),
            Origin::Search | Origin::TimeLimit => self.request.draws as f64 * cost,
        };
        if visits as f64 * cost > budget {
            return Ok(None);
        }

        let padded = visits.next_multiple_of(REPLICATES);
        let draw = |chunk: &Chunk| {
            let row = |draw| chunk.place(draw) / if is_alone { 1 } else { REPLICATES } % rows;
            let uniform = |dimension, draw| match dimension == table.parameters[0] {
                true => (row(draw) as f64 + 0.5) / rows as f64,
                false => chunk.sobol(dimension, draw),
            };
            // The rows that pad out the last vector are visited twice, and count half each time.
            let copies = |draw| if is_alone { (padded - row(draw)).div_ceil(rows) } else { 1 };
            let weight = |draw| padded as f64 / (visits * copies(draw)) as f64;
            (PairedDraws::new(stratum, chunk.draws(), uniform), (0..chunk.draws()).map(weight).collect())
        };
        let mut average = stratum.weighted_average(design, self.request.once(padded), draw)?;
        if is_alone {
            let exact = average.value();
            average.replicates.fill(exact);
            average.draws = rows;
        }
        // A sum over every row has no unseen tail.
        Ok(Some(average.to_estimate(&[], is_alone || stratum.study.loss.is_logarithmic())))
    }
}
