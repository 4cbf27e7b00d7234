//! Tries a run by one rank-one update of the sums of the runs that stay.

use super::Information;
use super::batch::Batch;
use super::measure::Addition;
use crate::model::{Linearised, MeanScratch};
use crate::objective::draws::Losses;
use altdesign_base::linalg::packed;
use altdesign_base::{Result, Rows};
use altdesign_design::Design;
use altdesign_search::Walker;
use rayon::prelude::*;
use std::sync::Arc;

pub struct InformationWalker<'a> {
    information: &'a Information<'a>,
    design: Design,
    parts: Vec<Part>,
    /// For each stratum, the designer's correlations between the runs.
    correlations: Vec<Vec<f64>>,
    /// The rows that the parts' sums leave out, once there are sums.
    left_out: Option<Vec<usize>>,
    value: f64,
}

/// What is kept for one batch of draws.
struct Part {
    batch: Arc<Batch>,
    weight: f64,
    atoms: Rows,
    sums: Rows,
    trial_atoms: Rows,
    scratch: [Linearised; 2],
    losses: Losses,
}

/// Batches that are worth a thread's while.
const GRAIN: usize = 4;

impl<'a> InformationWalker<'a> {
    pub fn new(
        information: &'a Information,
        batches: Vec<(Arc<Batch>, f64)>,
        design: &Design,
    ) -> Result<Self> {
        let runs: Vec<usize> = (0..design.runs()).collect();
        let correlations: Vec<_> = information
            .strata
            .iter()
            .map(|stratum| stratum.correlations(design, information.problem))
            .collect();
        let (mut parts, mut value) = (Vec::new(), 0.0);
        for (batch, weight) in batches {
            let mut scratch = [(); 2]
                .map(|()| Linearised { scratch: MeanScratch::for_fixed_draws(), ..Linearised::default() });
            let (mut atoms, mut losses) = (Rows::default(), Losses::default());
            information.atoms(&batch, design, &mut atoms, &mut scratch)?;
            let sums = information.accumulate(&batch, &atoms, &runs, &correlations[batch.stratum]);
            information.measure(&batch, &sums, None, false, &mut losses);
            value += weight * losses.values.iter().sum::<f64>();
            parts.push(Part { batch, weight, atoms, sums, trial_atoms: Rows::default(), scratch, losses });
        }
        Ok(Self { information, design: design.clone(), parts, correlations, left_out: None, value })
    }

    /// For each stratum, the correlation of each trial with each run of the design; 0 for the `rows` that go.
    fn trial_correlations(&self, rows: &[usize], trials: &Design) -> Vec<Vec<f64>> {
        let region = &self.information.problem.region;
        let of_stratum = |stratum: &super::Stratum| {
            let Some([noise, _]) = stratum.mismatch.as_ref().filter(|_| stratum.kernel().is_some()) else {
                return Vec::new();
            };
            let pairs =
                trials.iter().flat_map(|trial| self.design.iter().enumerate().map(move |run| (trial, run)));
            let correlation = |(trial, (row, run)): (&[f64], (usize, &[f64]))| {
                if rows.contains(&row) { 0.0 } else { noise.correlation(region.unit_distance(trial, run)) }
            };
            pairs.map(correlation).collect()
        };
        self.information.strata.iter().map(of_stratum).collect()
    }

    /// Leaves the trials' atoms in the parts, and returns their correlations.
    fn score(&mut self, rows: &[usize], trials: &[f64], values: &mut [f64]) -> Result<Vec<Vec<f64>>> {
        let (information, trials) = (self.information, Design::new(self.design.columns(), trials.to_vec()));
        let (links, runs) = (self.trial_correlations(rows, &trials), self.design.runs());
        let is_stale = self.left_out.as_deref() != Some(rows);
        let staying: Vec<usize> = (0..runs).filter(|row| !rows.contains(row)).collect();
        self.left_out = None;
        let score_part = |part: &mut Part| -> Result<Vec<f64>> {
            if is_stale {
                part.sums = information.accumulate(
                    &part.batch,
                    &part.atoms,
                    &staying,
                    &self.correlations[part.batch.stratum],
                );
            }
            information.atoms(&part.batch, &trials, &mut part.trial_atoms, &mut part.scratch)?;
            let score_trial = |run: usize| {
                let others =
                    (&part.atoms, links[part.batch.stratum].get(run * runs..(run + 1) * runs).unwrap_or(&[]));
                let addition = Addition { atoms: &part.trial_atoms, run, copies: rows.len() as f64, others };
                information.measure(&part.batch, &part.sums, Some(&addition), false, &mut part.losses);
                part.weight * part.losses.values.iter().sum::<f64>()
            };
            Ok((0..trials.runs()).map(score_trial).collect())
        };
        values.fill(0.0);
        for shares in self.parts.par_iter_mut().with_min_len(GRAIN).map(score_part).collect::<Vec<_>>() {
            values.iter_mut().zip(shares?).for_each(|(value, share)| *value += share);
        }
        self.left_out = Some(rows.to_vec());
        Ok(links)
    }
}

impl Walker for InformationWalker<'_> {
    fn value(&self) -> f64 {
        self.value
    }

    fn try_runs(&mut self, rows: &[usize], trials: &[f64], values: &mut [f64]) -> Result<()> {
        if !trials.is_empty() {
            self.score(rows, trials, values)?;
        }
        Ok(())
    }

    fn set_run(&mut self, rows: &[usize], run: &[f64]) -> Result<()> {
        let mut value = [0.0];
        let links = self.score(rows, run, &mut value)?;
        self.value = value[0];
        for &row in rows {
            self.design.run_mut(row).copy_from_slice(run);
            for part in &mut self.parts {
                let length = part.trial_atoms.rows();
                (0..length).for_each(|at| {
                    part.atoms.lanes_mut(row * length + at).copy_from_slice(part.trial_atoms.lanes(at))
                });
            }
            for (correlations, links) in self.correlations.iter_mut().zip(&links) {
                for (other, &link) in links.iter().enumerate() {
                    correlations[packed(row, other)] = if rows.contains(&other) { 1.0 } else { link };
                }
            }
        }
        Ok(())
    }
}
