//! Chooses step sizes. Every lane has its own time, so no draw's solution depends on another's.

use super::methods::{BENDS, ERROR, Method, PEAKS, STIFFNESS};
use super::system::{Batch, System};
use super::trajectory::Trajectory;
use altdesign_base::Rows;
use altdesign_base::simd::prelude::*;

const FIRST_STEP: f64 = 0.03;
/// Steps that a solution may try, and further ones for each dose or switch.
const MOST_STEPS: (usize, usize) = (20_000, 500);
/// A lane turns to the stiff method after this many steps at the edge of stability.
const STIFF_STEPS: f64 = 40.0;
/// Rates that vary with time are sampled at least this often, lest a step pass over a pulse.
const FORCED_STEPS: f64 = 128.0;

/// The rows of the lanes' own records.
const STEP: usize = 0;
const STOP: usize = 1;
const STIFF_COUNT: usize = 2;
const STALLED: usize = 3;

#[derive(Default)]
pub(super) struct Stepper {
    records: Rows,
    outputs: Rows,
    /// The steps of each method that have been tried so far.
    pub steps: [usize; 2],
}

struct Limits {
    method: Method,
    horizon: f64,
    longest_step: f64,
}

/// A power of two above `time`, so that designs with similar last times get the same steps.
pub(super) fn round_horizon(time: f64) -> f64 {
    time.max(1e-100).log2().ceil().exp2()
}

impl Stepper {
    /// Solves past `horizon`. If the trajectory grows too long, it keeps only the steps over `times`.
    pub fn solve(
        &mut self,
        system: &System,
        batch: &mut Batch,
        times: &[f64],
        horizon: f64,
        trajectory: &mut Trajectory,
    ) {
        trajectory.clear(batch.inputs.vectors());
        self.records.reshape(STALLED + 1, batch.inputs.width());
        self.records.fill(0.0);
        self.records.lanes_mut(STEP).fill([FIRST_STEP; LANES]);
        system.layout.peaks.clone().chain([system.layout.time]).for_each(|row| batch.set_row(row, 0.0));
        dispatch!(s => self.solve_with(s, system, batch, times, horizon, trajectory));
    }

    /// Why the first lane of the last solution ended before `horizon`, if it did.
    pub fn explain_failure(
        &self,
        system: &System,
        batch: &Batch,
        horizon: f64,
        names: &[String],
    ) -> Option<String> {
        let (layout, time) = (&system.layout, batch.inputs[(system.layout.time, 0)]);
        if time > horizon {
            return None;
        }
        let value = |state: usize| batch.inputs[(layout.states.start + state, 0)];
        let show = |state: usize| format!("{} = {:.3e}", names[state], value(state));
        let states = (0..names.len()).map(show).collect::<Vec<_>>().join(", ");
        let (what, remedy) = if (0..names.len()).any(|state| !value(state).is_finite()) {
            ("has an undefined start or dose", "Check those expressions, or narrow the priors")
        } else if self.records[(STALLED, 0)] == 0.0 {
            ("ran out of steps", "Loosen `tolerance`, shorten the times, or narrow the priors")
        } else {
            ("blows up or has undefined rates", "Check the rates, shorten the times, or narrow the priors")
        };
        let time: f64 = format!("{time:.5e}").parse().unwrap_or(time);
        Some(format!("the solution {what} at time {time}, where {states}. {remedy}."))
    }

    #[simd]
    fn solve_with<S: Simd>(
        &mut self,
        s: S,
        system: &System,
        batch: &mut Batch,
        times: &[f64],
        horizon: f64,
        trajectory: &mut Trajectory,
    ) {
        let vectors = batch.inputs.vectors();
        for vector in 0..vectors {
            self.arrive(s, system, batch, vector, Mask::splat(s, true));
        }
        let steps = MOST_STEPS.0 + MOST_STEPS.1 * (system.doses.len() + system.switch_times.len());
        let longest_step =
            if system.has_forcing { round_horizon(horizon) / FORCED_STEPS } else { f64::INFINITY };
        // A lane that the explicit method leaves unfinished, for whatever reason, goes on with the other.
        for method in Method::ALL {
            let limits = Limits { method, horizon, longest_step };
            for _ in 0..steps / 2 {
                let mut any_active = false;
                for vector in 0..vectors {
                    any_active |= self.active(s, system, batch, vector, &limits).any_true();
                    let time = load(s, batch.inputs.at(system.layout.time, vector));
                    let step = self
                        .record(s, STEP, vector)
                        .min(longest_step)
                        .min(self.record(s, STOP, vector) - time);
                    *batch.inputs.at_mut(system.layout.step, vector) = step.into();
                }
                if !any_active {
                    break;
                }
                self.steps[method as usize] += 1;
                system.step(method).run(&[], &batch.inputs, &mut self.outputs, &mut batch.registers);
                for vector in 0..vectors {
                    self.judge(s, system, batch, vector, &limits, times, trajectory);
                }
            }
        }
    }

    #[inline(always)]
    fn record<S: Simd>(&self, s: S, row: usize, vector: usize) -> Vector<S> {
        load(s, self.records.at(row, vector))
    }

    #[inline(always)]
    fn active<S: Simd>(
        &self,
        s: S,
        system: &System,
        batch: &Batch,
        vector: usize,
        limits: &Limits,
    ) -> Mask<S> {
        let patience = if limits.method == Method::Explicit { STIFF_STEPS } else { f64::INFINITY };
        load(s, batch.inputs.at(system.layout.time, vector)).simd_le(limits.horizon)
            & self.record(s, STALLED, vector).simd_eq(0.0)
            & self.record(s, STIFF_COUNT, vector).simd_lt(patience)
    }

    /// Accepts or rejects the step that each lane of a vector has tried, and sizes its next one.
    #[inline(always)]
    #[allow(clippy::too_many_arguments)]
    fn judge<S: Simd>(
        &mut self,
        s: S,
        system: &System,
        batch: &mut Batch,
        vector: usize,
        limits: &Limits,
        times: &[f64],
        trajectory: &mut Trajectory,
    ) {
        let (layout, active) = (&system.layout, self.active(s, system, batch, vector, limits));
        if !active.any_true() {
            return;
        }
        let (time, step) =
            (load(s, batch.inputs.at(layout.time, vector)), load(s, batch.inputs.at(layout.step, vector)));
        let (error, stop) = (load(s, self.outputs.at(ERROR, vector)), self.record(s, STOP, vector));
        let shortest = time.mul_add(1e-14, 1e-30);
        let mut accepted = active & error.simd_le(1.0);
        let stuck = active & !accepted & step.simd_le(shortest);
        if stuck.any_true() {
            accepted |= stuck & self.is_harmless(s, system, batch, vector);
            set_where(s, stuck & !accepted, self.records.at_mut(STALLED, vector), splat(s, 1.0));
        }

        let arrived = accepted & step.simd_ge(stop - time);
        let growth = math::exp(math::ln(error + 1e-30) * (-0.5 / limits.method.error_order())) * 0.9;
        let next = (step * growth.simd_gt(0.1).select(growth.min(8.0), splat(s, 0.1))).max(shortest);
        // A step that was cut short says little about the next.
        set_where(s, active & !arrived, self.records.at_mut(STEP, vector), next.min(limits.longest_step));
        if !accepted.any_true() {
            return;
        }
        let (is_stiff, count) =
            (load(s, self.outputs.at(STIFFNESS, vector)).simd_gt(4.0), self.record(s, STIFF_COUNT, vector));
        set_where(s, accepted & is_stiff, self.records.at_mut(STIFF_COUNT, vector), count + 1.0);

        let end = arrived.select(stop, accepted.select(time + step, time));
        let (first_end, size) = (PEAKS + layout.peaks.len(), layout.components.len());
        if let Some(piece) = trajectory.extend(vector, [time.into(), end.into()], times) {
            for row in layout.components.clone() {
                piece.push(*batch.inputs.at(row, vector));
            }
            for row in first_end..first_end + (1 + BENDS) * size {
                piece.push(*self.outputs.at(row, vector));
            }
        }
        *batch.inputs.at_mut(layout.time, vector) = end.into();
        for (output, row) in layout.peaks.clone().chain(layout.components.clone()).enumerate() {
            let value = load(s, self.outputs.at(PEAKS + output, vector));
            set_where(s, accepted, batch.inputs.at_mut(row, vector), value);
        }
        if arrived.any_true() {
            self.arrive(s, system, batch, vector, arrived);
        }
    }

    /// No step is short enough for a small relative error where a state leaves 0 at a kink. The shortest
    /// step is taken there all the same, provided that the solution as a whole hardly moves.
    #[inline(always)]
    fn is_harmless<S: Simd>(&self, s: S, system: &System, batch: &Batch, vector: usize) -> Mask<S> {
        let (layout, mut peak, mut change) = (&system.layout, splat(s, 0.0), splat(s, 0.0));
        for (state, (row, peak_row)) in layout.states.clone().zip(layout.peaks.clone()).enumerate() {
            let end = load(s, self.outputs.at(PEAKS + layout.peaks.len() + state, vector));
            change += (end - load(s, batch.inputs.at(row, vector))).abs();
            peak += load(s, batch.inputs.at(peak_row, vector));
        }
        let is_defined = load(s, self.outputs.at(ERROR, vector)).is_finite() & change.is_finite();
        is_defined & (change.simd_le(peak * system.accuracy.tolerance) | peak.simd_lt(1e-9))
    }

    /// Gives the `arrived` lanes the doses that are due, and finds where each lane must next stop.
    #[inline(always)]
    fn arrive<S: Simd>(&mut self, s: S, system: &System, batch: &mut Batch, vector: usize, arrived: Mask<S>) {
        let time = load(s, batch.inputs.at(system.layout.time, vector));
        let mut stop = splat(s, f64::INFINITY);
        for dose in &system.doses {
            stop = time.simd_lt(dose.time).select(stop.min(dose.time), stop);
            let due = arrived & time.simd_eq(dose.time);
            for &(component, jump) in if due.any_true() { &dose.jumps[..] } else { &[] } {
                let state = batch.inputs.at_mut(system.layout.components.start + component, vector);
                set_where(s, due, state, load(s, state) + load(s, batch.constants.at(jump, vector)));
            }
        }
        for row in system.switch_times.clone() {
            let switch = load(s, batch.constants.at(row, vector));
            stop = time.simd_lt(switch).select(stop.min(switch), stop);
        }
        *self.records.at_mut(STOP, vector) = stop.into();
    }
}

#[inline(always)]
pub(super) fn set_where<S: Simd>(s: S, mask: Mask<S>, lanes: &mut Lanes, value: Vector<S>) {
    *lanes = mask.select(value, load(s, lanes)).into();
}
