//! Approximate coordinate exchange (Overstall and Woods, 2017), on common random numbers.
//!
//! Phase I takes the coordinates in turn. It estimates the loss at a few values of one, fits a Gaussian
//! process to them, and proposes that emulator's minimum. Phase II proposes to replace one run with a copy
//! of another. Each proposal is accepted with the probability that it is better.

mod emulator;

use crate::effort::ace::{GRID_INTERVALS, TRAINING_VALUES};
use crate::objective::Objective;
use crate::scoring::estimates::{PairedChange, SAME_OPTIMUM, mean};
use crate::scoring::position::{Position, ScoredDesign};
use crate::scoring::worker::Worker;
use altdesign_base::Result;
use altdesign_base::random::Rng;
use altdesign_design::{Axis, Coordinate, Design, Factor, Interval};
use emulator::Emulator;

/// How far proposals look, on the unit scale. An emulator of the whole range smooths a narrow optimum away.
const REACHES: [f64; 3] = [f64::INFINITY, 0.04, 0.002];
/// With fewer finite losses than this, the best of them is proposed without an emulator.
const FEWEST_TO_EMULATE: usize = 4;
/// A fall in the loss counts as a gain if it is more than this many standard errors.
const SIGNIFICANT: f64 = 2.0;

pub(crate) struct Ace<'a> {
    worker: &'a Worker<'a>,
    /// The loss on few draws, which proposes.
    rough: &'a dyn Objective,
    /// The loss on many draws, which decides.
    precise: &'a dyn Objective,
    rng: Rng,
    pub design: Design,
    /// The design's precise estimates, which common random numbers let every test share.
    estimates: Vec<f64>,
    /// Those of the design that this began with.
    first_estimates: Vec<f64>,
    /// Whether the loss is smooth and cheap enough for proposals that look nearby.
    looks_nearby: bool,
}

/// A run that might be proposed, and its rough or emulated loss.
struct Candidate {
    run: Vec<f64>,
    loss: f64,
}

impl<'a> Ace<'a> {
    pub fn new(
        worker: &'a Worker<'a>,
        rough: &'a dyn Objective,
        precise: &'a dyn Objective,
        design: Design,
        rng: Rng,
    ) -> Result<Self> {
        let estimates = worker.replicates(precise, &design)?;
        let first_estimates = estimates.clone();
        let looks_nearby = estimates.len() == 1 || rough.has_cheap_trials();
        Ok(Self { worker, rough, precise, rng, design, estimates, first_estimates, looks_nearby })
    }

    pub fn loss(&self) -> f64 {
        mean(&self.estimates)
    }

    /// Whether the loss has fallen since the start by more than its noise.
    pub fn has_gained(&self) -> bool {
        let change = PairedChange::between(&self.first_estimates, &self.estimates);
        change.mean + SIGNIFICANT * change.standard_error < -SAME_OPTIMUM * self.loss().abs()
    }

    /// Phase I: proposals for every coordinate.
    pub fn sweep(&mut self) -> Result<()> {
        let region = self.worker.region;
        for Coordinate { row, axis } in region.coordinates() {
            let is_fine = region.factor(axis.factor).few_settings().is_none();
            let reaches = if is_fine && self.looks_nearby { &REACHES[..] } else { &REACHES[..1] };
            for &reach in reaches {
                if let Some(run) = self.propose(row, axis, reach)?
                    && let Some(proposal) = self.with_move(row, axis, &run)
                {
                    self.accept_or_reject(proposal)?;
                }
            }
        }
        Ok(())
    }

    /// The design with a `run` that [`Self::moved`] gave. The runs that share its setting go along.
    fn with_move(&mut self, row: usize, axis: Axis, run: &[f64]) -> Option<Design> {
        let region = self.worker.region;
        match region.grouped() {
            Some(_) => region.moved(&self.design, &[row], axis, run[axis.factor], &mut self.rng),
            None => Some(self.with_run(row, run)),
        }
    }

    /// The run at `row`, moved along `axis` to where the loss seems lowest within `reach`.
    fn propose(&mut self, row: usize, axis: Axis, reach: f64) -> Result<Option<Vec<f64>>> {
        let factor = self.worker.region.factor(axis.factor);
        let window = self.window(row, axis, reach);
        let values = self.training_values(factor, window);
        let mut candidates = self.score_values(row, axis, &values)?;
        if factor.few_settings().is_none() && candidates.len() >= FEWEST_TO_EMULATE {
            candidates = self.emulate(row, axis, window, &candidates).unwrap_or(candidates);
        }
        Ok(candidates.into_iter().min_by(|a, b| a.loss.total_cmp(&b.loss)).map(|best| best.run))
    }

    /// The values along `axis` that are within the bounds, and within `reach` of the run at `row`.
    fn window(&self, row: usize, axis: Axis, reach: f64) -> Interval {
        let factor = self.worker.region.factor(axis.factor);
        let span = match self.worker.region.grouped() {
            Some(grouped) => grouped.span(&self.design, Coordinate { row, axis }),
            None => self.worker.region.span(axis, self.design.run(row)),
        };
        let here = factor.unit(self.design.run(row)[axis.factor]);
        let is_in_reach = |bound: f64| (factor.unit(bound) - here).abs() <= reach;
        Interval {
            low: if is_in_reach(span.low) { span.low } else { factor.at_unit(here - reach) },
            high: if is_in_reach(span.high) { span.high } else { factor.at_unit(here + reach) },
        }
    }

    /// Every setting if there are few, or else the window's ends and a stratified sample between them.
    fn training_values(&mut self, factor: &Factor, window: Interval) -> Vec<f64> {
        if let Some(settings) = factor.few_settings() {
            return settings.to_vec();
        }
        let strata = TRAINING_VALUES - 2;
        let mut values = Vec::with_capacity(TRAINING_VALUES);
        values.push(factor.interpolate(window, 0.0));
        for stratum in 0..strata {
            values.push(factor.interpolate(window, (stratum as f64 + self.rng.uniform()) / strata as f64));
        }
        values.push(factor.interpolate(window, 1.0));
        values
    }

    /// The allowed runs near `values` whose rough loss is finite.
    fn score_values(&mut self, row: usize, axis: Axis, values: &[f64]) -> Result<Vec<Candidate>> {
        let mut runs: Vec<Vec<f64>> =
            values.iter().filter_map(|&value| self.moved(row, axis, value)).collect();
        runs.dedup();
        if runs.is_empty() {
            return Ok(Vec::new());
        }
        let mut losses = Vec::new();
        if self.worker.region.grouped().is_some() {
            for run in &runs {
                let moved = self.with_move(row, axis, run);
                losses.push(moved.map_or(Ok(f64::INFINITY), |design| self.worker.loss(self.rough, &design))?);
            }
        } else {
            let mut position = Position::new(self.worker, self.rough, &self.design)?;
            losses.extend_from_slice(position.try_runs(&[row], &runs.concat())?);
        }
        let candidates = runs.into_iter().zip(losses).map(|(run, loss)| Candidate { run, loss });
        Ok(candidates.filter(|candidate| candidate.loss.is_finite()).collect())
    }

    /// The allowed runs on a fine grid over `window`, with the losses that an emulator of `scored` gives them.
    fn emulate(
        &mut self,
        row: usize,
        axis: Axis,
        window: Interval,
        scored: &[Candidate],
    ) -> Option<Vec<Candidate>> {
        let factor = self.worker.region.factor(axis.factor);
        let width = factor.distance(window.low, window.high);
        let input = |run: &[f64]| factor.distance(window.low, run[axis.factor]) / width;
        let inputs: Vec<f64> = scored.iter().map(|candidate| input(&candidate.run)).collect();
        let losses: Vec<f64> = scored.iter().map(|candidate| candidate.loss).collect();
        let emulator = Emulator::fit(&inputs, &losses)?;
        let mut emulated = Vec::new();
        for point in 0..=GRID_INTERVALS {
            let value = factor.interpolate(window, point as f64 / GRID_INTERVALS as f64);
            if let Some(run) = self.moved(row, axis, value) {
                emulated.push(Candidate { loss: emulator.predict(input(&run)), run });
            }
        }
        Some(emulated)
    }

    /// The run at `row`, moved along `axis` to the allowed place nearest `value`.
    fn moved(&mut self, row: usize, axis: Axis, value: f64) -> Option<Vec<f64>> {
        if self.worker.region.grouped().is_some() {
            let moved = self.worker.region.moved(&self.design, &[row], axis, value, &mut self.rng)?;
            return Some(moved.run(row).to_vec());
        }
        let mut run = self.design.run(row).to_vec();
        self.worker.region.move_run(&self.design, &[row], axis, value, &mut run, &mut self.rng).then_some(run)
    }

    /// Phase II, one step: adds the best copy of a run, then drops the run of its block that is missed least.
    pub fn consolidate(&mut self) -> Result<()> {
        let Some(copied) = self.best_row_to_copy()? else { return Ok(()) };
        let mut best: Option<ScoredDesign> = None;
        for dropped in self.rows_replaceable_by(copied) {
            let design = self.with_run(dropped, self.design.run(copied));
            let loss = self.worker.loss(self.rough, &design)?;
            if loss < best.as_ref().map_or(f64::INFINITY, |best| best.loss) {
                best = Some(ScoredDesign { design, loss });
            }
        }
        best.map_or(Ok(()), |best| self.accept_or_reject(best.design))
    }

    /// The row whose copy, as an extra run, gives the least rough loss.
    fn best_row_to_copy(&self) -> Result<Option<usize>> {
        let mut best_row = None;
        let mut least_loss = f64::INFINITY;
        for row in self.worker.region.free_rows() {
            if self.rows_replaceable_by(row).next().is_none() {
                continue;
            }
            let mut larger = self.design.clone();
            larger.push(self.design.run(row));
            let loss = self.worker.loss(self.rough, &larger)?;
            if loss < least_loss {
                best_row = Some(row);
                least_loss = loss;
            }
        }
        Ok(best_row)
    }

    /// The rows whose run could give way to a copy of the run at `copied`.
    fn rows_replaceable_by(&self, copied: usize) -> impl Iterator<Item = usize> {
        let region = self.worker.region;
        let copy = self.design.run(copied);
        region.free_rows().filter(move |&row| {
            let run = self.design.run(row);
            // A copy could break the rules of its groups.
            region.grouped().is_none()
                && region.in_same_block(copy, run)
                && copy != run
                && region.can_replace(&self.design, &[row], copy)
        })
    }

    fn with_run(&self, row: usize, run: &[f64]) -> Design {
        let mut design = self.design.clone();
        design.set_runs(&[row], run);
        design
    }

    /// Accepts with the posterior probability, from a paired t-test, that the proposal is better. That is,
    /// if d̄ + s t < 0, for the mean change d̄, its standard error s, and a draw t from Student's distribution.
    fn accept_or_reject(&mut self, proposal: Design) -> Result<()> {
        let estimates = self.worker.replicates(self.precise, &proposal)?;
        let change = PairedChange::between(&self.estimates, &estimates);
        let mut drawn_change = change.mean;
        if change.standard_error > 0.0 {
            drawn_change += change.standard_error * self.rng.student((estimates.len() - 1) as f64);
        }
        if drawn_change < 0.0 {
            self.design = proposal;
            self.estimates = estimates;
        }
        Ok(())
    }
}
