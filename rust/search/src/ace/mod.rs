//! Approximate coordinate exchange (Overstall and Woods, 2017), on common random numbers.

mod emulator;

use crate::Objective;
use crate::estimates::{mean, paired_change};
use crate::position::Position;
use crate::worker::Worker;
use altdesign_base::Result;
use altdesign_base::random::Rng;
use altdesign_design::Axis;
use altdesign_design::Design;
use emulator::Emulator;

/// Values of a coordinate at which the loss is estimated.
const TRAINING_VALUES: usize = 20;
/// Values among which the emulator's lowest is sought.
const PREDICTED_VALUES: usize = 400;
/// How far proposals look, on the unit scale. An emulator of the whole range smooths a narrow optimum away.
const REACHES: [f64; 3] = [f64::INFINITY, 0.04, 0.002];

/// Proposes with `rough`, a loss on few draws, and decides with `precise`.
pub(crate) struct Ace<'a> {
    worker: &'a Worker<'a>,
    rough: &'a dyn Objective,
    precise: &'a dyn Objective,
    rng: Rng,
    pub design: Design,
    /// The design's precise estimates, which common random numbers let every test share.
    estimates: Vec<f64>,
    first_estimates: Vec<f64>,
    /// Whether the loss is smooth and cheap enough for proposals that look nearby.
    zooms: bool,
}

impl<'a> Ace<'a> {
    pub fn new(
        worker: &'a Worker<'a>,
        [rough, precise]: [&'a dyn Objective; 2],
        design: Design,
        rng: Rng,
    ) -> Result<Self> {
        let estimates = worker.replicates(precise, &design)?;
        let zooms = estimates.len() == 1 || rough.has_cheap_trials();
        Ok(Self { worker, rough, precise, rng, design, first_estimates: estimates.clone(), estimates, zooms })
    }

    pub fn loss(&self) -> f64 {
        mean(&self.estimates)
    }

    /// Whether the loss has fallen since the start by more than two standard errors.
    pub fn has_gained(&self) -> bool {
        let (change, error) = paired_change(&self.first_estimates, &self.estimates);
        change + 2.0 * error < -1e-6 * self.loss().abs()
    }

    /// Phase I: proposals for every coordinate.
    pub fn sweep(&mut self) -> Result<()> {
        let region = self.worker.region;
        for row in region.free_rows() {
            for &axis in region.axes() {
                let is_fine = region.factor(axis.factor).few_settings().is_none();
                for &reach in &REACHES[..if is_fine && self.zooms { REACHES.len() } else { 1 }] {
                    if let Some(run) = self.propose(row, axis, reach)? {
                        let mut proposal = self.design.clone();
                        proposal.run_mut(row).copy_from_slice(&run);
                        self.decide(proposal)?;
                    }
                }
            }
        }
        Ok(())
    }

    fn propose(&mut self, row: usize, axis: Axis, reach: f64) -> Result<Option<Vec<f64>>> {
        let region = self.worker.region;
        let factor = region.factor(axis.factor);
        let (low, high) = region.span(axis, self.design.run(row));
        let here = factor.unit(self.design.run(row)[axis.factor]);
        let near = |bound: f64, side: f64| {
            if (factor.unit(bound) - here).abs() <= reach {
                bound
            } else {
                factor.at_unit(here + side * reach)
            }
        };
        let (low, high) = (near(low, -1.0), near(high, 1.0));
        let at = |share: f64| factor.at_unit(factor.unit(low) + share * factor.distance(low, high));
        let values: Vec<f64> = match factor.few_settings() {
            Some(settings) => settings.to_vec(),
            None => {
                let inner = (TRAINING_VALUES - 2) as f64;
                let strata = (0..TRAINING_VALUES - 2).map(|k| (k as f64 + self.rng.uniform()) / inner);
                [0.0].into_iter().chain(strata).chain([1.0]).map(at).collect()
            }
        };
        let mut runs: Vec<Vec<f64>> =
            values.into_iter().filter_map(|value| self.moved(row, axis, value)).collect();
        runs.dedup();
        if runs.is_empty() {
            return Ok(None);
        }
        let losses =
            Position::new(self.worker, self.rough, &self.design)?.try_runs(&[row], &runs.concat())?.to_vec();
        let mut scored: Vec<(Vec<f64>, f64)> =
            runs.into_iter().zip(losses).filter(|(_, loss)| loss.is_finite()).collect();
        if factor.few_settings().is_none() && scored.len() > 3 {
            let share = |run: &[f64]| factor.distance(low, run[axis.factor]) / factor.distance(low, high);
            let (inputs, losses): (Vec<f64>, Vec<f64>) =
                scored.iter().map(|(run, loss)| (share(run), *loss)).unzip();
            if let Some(emulator) = Emulator::fit(&inputs, &losses) {
                let grid = (0..=PREDICTED_VALUES).map(|k| at(k as f64 / PREDICTED_VALUES as f64));
                let allowed = grid.filter_map(|value| self.moved(row, axis, value));
                scored = allowed
                    .map(|run| (emulator.predict(share(&run)), run))
                    .map(|(loss, run)| (run, loss))
                    .collect();
            }
        }
        Ok(scored.into_iter().min_by(|a, b| a.1.total_cmp(&b.1)).map(|(run, _)| run))
    }

    fn moved(&mut self, row: usize, axis: Axis, value: f64) -> Option<Vec<f64>> {
        let mut run = self.design.run(row).to_vec();
        self.worker.region.moved(&self.design, &[row], (axis, value), &mut run, &mut self.rng).then_some(run)
    }

    /// Phase II, one step: adds the best copy of a run, then drops the run of its block that is missed least.
    pub fn consolidate(&mut self) -> Result<()> {
        let (region, design) = (self.worker.region, &self.design);
        let block = |row: usize| &design.run(row)[region.factors()..];
        let may_replace = |copied: usize, dropped: usize| {
            let run = design.run(copied);
            block(copied) == block(dropped)
                && run != design.run(dropped)
                && region.fits_in(design, &[dropped], run)
        };
        let mut best_copy = (f64::INFINITY, None);
        for copied in
            region.free_rows().filter(|&copied| region.free_rows().any(|row| may_replace(copied, row)))
        {
            let mut larger = design.clone();
            larger.push(design.run(copied));
            let loss = self.worker.value(self.rough, &larger)?;
            if loss < best_copy.0 {
                best_copy = (loss, Some(copied));
            }
        }
        let Some(copied) = best_copy.1 else { return Ok(()) };
        let mut best = (f64::INFINITY, None);
        for dropped in region.free_rows().filter(|&dropped| may_replace(copied, dropped)) {
            let mut proposal = design.clone();
            proposal.run_mut(dropped).copy_from_slice(design.run(copied));
            let loss = self.worker.value(self.rough, &proposal)?;
            if loss < best.0 {
                best = (loss, Some(proposal));
            }
        }
        best.1.map_or(Ok(()), |proposal| self.decide(proposal))
    }

    /// Accepts with the posterior probability, from a paired t-test, that the proposal is better.
    fn decide(&mut self, proposal: Design) -> Result<()> {
        let estimates = self.worker.replicates(self.precise, &proposal)?;
        let (change, error) = paired_change(&self.estimates, &estimates);
        let doubt = if error > 0.0 { error * self.rng.student((estimates.len() - 1) as f64) } else { 0.0 };
        if change + doubt < 0.0 {
            (self.design, self.estimates) = (proposal, estimates);
        }
        Ok(())
    }
}
