//! Tries a run by one rank-one update of the sums of the runs that stay.

use super::batch::Batch;
use super::contributions::{Contributions, Scratch};
use super::stratum::Stratum;
use super::sums::{Reading, Trial, accumulate, measure};
use crate::loss::Losses;
use crate::model::BlockDiagonal;
use altdesign_base::{Result, Rows};
use altdesign_design::Design;
use altdesign_search::Walker;
use rayon::prelude::*;
use std::sync::Arc;

/// Batches that are worth a thread's while.
const GRAIN: usize = 4;

pub struct InformationWalker<'a> {
    strata: &'a [Stratum<'a>],
    reading: Reading,
    design: Design,
    parts: Vec<Part>,
    /// For each stratum, the designer's correlations between the runs.
    correlations: Vec<BlockDiagonal>,
    /// The same of each of the last trials in turn with each run.
    trial_correlations: Vec<Vec<f64>>,
    /// The rows that the parts' sums leave out, once there are such sums.
    left_out: Option<Vec<usize>>,
    value: f64,
}

/// What is kept for one batch of draws.
pub struct Part {
    batch: Arc<Batch>,
    /// Of each draw in the mean.
    weight: f64,
    of_design: Contributions,
    of_trials: Contributions,
    sums: Rows,
    scratch: Scratch,
    losses: Losses,
}

impl Part {
    pub fn new(batch: Arc<Batch>, weight: f64) -> Self {
        Self {
            batch,
            weight,
            of_design: Contributions::default(),
            of_trials: Contributions::default(),
            sums: Rows::default(),
            scratch: Scratch::for_fixed_draws(),
            losses: Losses::default(),
        }
    }

    /// Its part in the mean of the last losses.
    fn share(&self) -> f64 {
        self.weight * self.losses.values.iter().sum::<f64>()
    }
}

impl<'a> InformationWalker<'a> {
    pub fn new(
        strata: &'a [Stratum<'a>],
        mut parts: Vec<Part>,
        design: &Design,
        reading: Reading,
    ) -> Result<Self> {
        let runs: Vec<usize> = (0..design.runs()).collect();
        let correlations: Vec<_> = strata.iter().map(|stratum| stratum.correlations(design)).collect();
        let mut value = 0.0;
        for part in &mut parts {
            let stratum = &strata[part.batch.stratum];
            part.of_design.fill(stratum, design, &part.batch.draws, &mut part.scratch)?;
            part.sums =
                accumulate(stratum, &part.batch, &part.of_design, &runs, &correlations[part.batch.stratum]);
            measure(stratum, &part.batch, &part.sums, None, reading, &mut part.losses);
            value += part.share();
        }
        Ok(Self {
            strata,
            reading,
            design: design.clone(),
            parts,
            correlations,
            trial_correlations: Vec::new(),
            left_out: None,
            value,
        })
    }

    /// The correlation of each trial in turn with each run of the design; 0 for the `rows` that go.
    fn correlations_with(&self, stratum: &Stratum, rows: &[usize], trials: &Design) -> Vec<f64> {
        if !stratum.has_correlations() {
            return Vec::new();
        }
        let region = &stratum.study.region;
        let distances = trials
            .iter()
            .flat_map(|trial| self.design.iter().map(move |run| region.unit_distance(trial, run)));
        let mut correlations: Vec<f64> = distances.collect();
        stratum.designer.noise.turn_into_correlations(&mut correlations);
        for of_trial in correlations.chunks_mut(self.design.runs()) {
            rows.iter().for_each(|&row| of_trial[row] = 0.0);
        }
        correlations
    }

    /// Leaves the trials' contributions in the parts, and their correlations in the walker.
    fn score(&mut self, rows: &[usize], trials: &[f64], values: &mut [f64]) -> Result<()> {
        let trials = Design::new(self.design.columns(), trials.to_vec());
        let runs = self.design.runs();
        self.trial_correlations =
            self.strata.iter().map(|stratum| self.correlations_with(stratum, rows, &trials)).collect();
        // Until every part has its sums, none can be relied on.
        let has_sums = self.left_out.take().as_deref() == Some(rows);
        let staying: Vec<usize> = (0..runs).filter(|row| !rows.contains(row)).collect();
        let score_part = |part: &mut Part| -> Result<Vec<f64>> {
            let index = part.batch.stratum;
            let stratum = &self.strata[index];
            if !has_sums {
                part.sums =
                    accumulate(stratum, &part.batch, &part.of_design, &staying, &self.correlations[index]);
            }
            part.of_trials.fill(stratum, &trials, &part.batch.draws, &mut part.scratch)?;
            let mut shares = Vec::with_capacity(trials.runs());
            for run in 0..trials.runs() {
                let trial = Trial {
                    contributions: &part.of_trials,
                    run,
                    copies: rows.len() as f64,
                    of_design: &part.of_design,
                    correlations: self.trial_correlations[index]
                        .get(run * runs..(run + 1) * runs)
                        .unwrap_or_default(),
                };
                measure(stratum, &part.batch, &part.sums, Some(trial), self.reading, &mut part.losses);
                shares.push(part.share());
            }
            Ok(shares)
        };
        values.fill(0.0);
        for shares in self.parts.par_iter_mut().with_min_len(GRAIN).map(score_part).collect::<Vec<_>>() {
            values.iter_mut().zip(shares?).for_each(|(value, share)| *value += share);
        }
        self.left_out = Some(rows.to_vec());
        Ok(())
    }
}

impl Walker for InformationWalker<'_> {
    fn value(&self) -> f64 {
        self.value
    }

    fn try_runs(&mut self, rows: &[usize], trials: &[f64], values: &mut [f64]) -> Result<()> {
        if trials.is_empty() { Ok(()) } else { self.score(rows, trials, values) }
    }

    fn set_run(&mut self, rows: &[usize], run: &[f64]) -> Result<()> {
        let mut value = [0.0];
        self.score(rows, run, &mut value)?;
        self.value = value[0];
        for &row in rows {
            self.design.run_mut(row).copy_from_slice(run);
            for part in &mut self.parts {
                part.of_design.replace(row * part.of_trials.observations(), &part.of_trials);
            }
            for (correlations, of_run) in self.correlations.iter_mut().zip(&self.trial_correlations) {
                for (other, &correlation) in of_run.iter().enumerate() {
                    correlations.set(row, other, if rows.contains(&other) { 1.0 } else { correlation });
                }
            }
        }
        Ok(())
    }
}
