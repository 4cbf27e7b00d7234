//! Takes steps until every lane of a batch is past a horizon.
//!
//! Every lane has its own time and step size, so no lane's solution depends on another's. Steps end exactly on
//! doses and switches, but not on the times that are wanted: those are read from the [`Trajectory`].

use super::control::{self, Control};
use super::trajectory::{Span, Trajectory};
use crate::batch::{Batch, set_where};
use crate::methods::{Method, PerMethod, StepOutputs};
use crate::system::System;
use altdesign_base::Rows;
use altdesign_base::simd::prelude::*;

/// Steps that a solution may try, shared equally by the methods, and further ones for each dose or switch.
const MOST_STEPS: usize = 20_000;
const STEPS_FOR_EACH_STOP: usize = 500;
/// Rates that vary with time are sampled this often up to the rounded horizon, lest a step pass over a pulse.
const FORCED_STEPS: f64 = 128.0;
/// While the peaks of the states sum to less than this, the solution counts as not having left 0.
const NEGLIGIBLE_PEAKS: f64 = 1e-9;
/// Gives a horizon of 0 a logarithm.
const LEAST_HORIZON: f64 = 1e-100;

/// The power of two at or above `time`, so that solutions with similar horizons get the same steps.
pub fn round_horizon(time: f64) -> f64 {
    time.max(LEAST_HORIZON).log2().ceil().exp2()
}

#[derive(Default)]
pub struct Stepper {
    /// One for each vector of the batch.
    controls: Vec<Control>,
    /// The results of the step that was last tried, as [`StepOutputs`] describes them.
    attempt: Rows,
    /// The steps that have been tried, over all solutions so far.
    pub steps: PerMethod<usize>,
}

/// What stays the same while one method works on one solution.
struct Task<'a> {
    system: &'a System,
    method: Method,
    /// Where the solution is wanted.
    times: &'a [f64],
    horizon: f64,
    longest_step: f64,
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
        self.controls.clear();
        self.controls.resize(batch.inputs.vectors(), Control::START);
        batch.set_row(system.layout.time, 0.0);
        for row in system.layout.peaks.clone() {
            batch.set_row(row, 0.0);
        }
        let longest_step =
            if system.has_forcing { round_horizon(horizon) / FORCED_STEPS } else { f64::INFINITY };
        dispatch!(s => self.start(s, system, batch));
        // A lane that the explicit method leaves unfinished, for whatever reason, goes on with the other.
        for method in Method::ALL {
            let task = Task { system, method, times, horizon, longest_step };
            dispatch!(s => self.take_steps(s, &task, batch, trajectory));
        }
    }

    /// Whether the first lane of the last solution ended because no step was short enough.
    pub fn has_stalled(&self) -> bool {
        self.controls[0].has_stalled(0)
    }

    #[simd]
    fn start<S: Simd>(&mut self, s: S, system: &System, batch: &mut Batch) {
        for vector in 0..batch.inputs.vectors() {
            self.arrive(s, system, batch, vector, Mask::splat(s, true));
        }
    }

    #[simd]
    fn take_steps<S: Simd>(&mut self, s: S, task: &Task, batch: &mut Batch, trajectory: &mut Trajectory) {
        let system = task.system;
        let stops = system.doses.len() + system.switch_times.len();
        let most_steps = (MOST_STEPS + STEPS_FOR_EACH_STOP * stops) / Method::ALL.len();
        for _ in 0..most_steps {
            if !self.set_step_sizes(s, task, batch) {
                break;
            }
            self.steps[task.method] += 1;
            system.step(task.method).run(&[], &batch.inputs, &mut self.attempt, &mut batch.registers);
            for vector in 0..batch.inputs.vectors() {
                self.judge(s, task, batch, vector, trajectory);
            }
        }
    }

    /// Puts the size of each lane's next step in the batch. Returns whether any lane has one to take.
    #[inline(always)]
    fn set_step_sizes<S: Simd>(&self, s: S, task: &Task, batch: &mut Batch) -> bool {
        let layout = &task.system.layout;
        let mut any_active = false;
        for (vector, control) in self.controls.iter().enumerate() {
            let time = batch.get(s, layout.time, vector);
            any_active |= task.active(s, control, time).any_true();
            let to_stop = load(s, &control.stop) - time;
            let step = load(s, &control.next_step).min(task.longest_step).min(to_stop);
            *batch.inputs.at_mut(layout.step_size, vector) = step.into();
        }
        any_active
    }

    /// Accepts or rejects the step that each lane of a vector has tried, and sizes its next one.
    #[inline(always)]
    fn judge<S: Simd>(
        &mut self,
        s: S,
        task: &Task,
        batch: &mut Batch,
        vector: usize,
        trajectory: &mut Trajectory,
    ) {
        let system = task.system;
        let control = &mut self.controls[vector];
        let time = batch.get(s, system.layout.time, vector);
        let active = task.active(s, control, time);
        if !active.any_true() {
            return;
        }
        let step = batch.get(s, system.layout.step_size, vector);
        let shortest = control::shortest_step(time);
        let squared_error = load(s, self.attempt.at(StepOutputs::ERROR, vector));
        let mut accepted = active & squared_error.simd_le(1.0);
        let stuck = active & !accepted & step.simd_le(shortest);
        if stuck.any_true() {
            accepted |= stuck & is_harmless(s, system, batch, &self.attempt, vector);
            control.stall(s, stuck & !accepted);
        }

        let stop = load(s, &control.stop);
        let arrived = accepted & step.simd_ge(stop - time);
        let next_step = (step * control::growth(s, task.method, squared_error)).max(shortest);
        // A step that was cut short by a stop says little about the next.
        set_where(s, active & !arrived, &mut control.next_step, next_step.min(task.longest_step));
        if !accepted.any_true() {
            return;
        }
        control.count_stiff_steps(s, accepted, load(s, self.attempt.at(StepOutputs::STIFFNESS, vector)));

        let end = arrived.select(stop, accepted.select(time + step, time));
        let span = Span { start: time.into(), end: end.into() };
        if trajectory.admits(vector, &span, task.times) {
            trajectory.push(vector, &span, system, batch, &self.attempt);
        }
        *batch.inputs.at_mut(system.layout.time, vector) = span.end;
        self.adopt_attempt(s, system, batch, vector, accepted);
        if arrived.any_true() {
            self.arrive(s, system, batch, vector, arrived);
        }
    }

    /// Gives the `accepted` lanes the peaks and the components at the end of their step.
    #[inline(always)]
    fn adopt_attempt<S: Simd>(
        &self,
        s: S,
        system: &System,
        batch: &mut Batch,
        vector: usize,
        accepted: Mask<S>,
    ) {
        for (row, output) in system.layout.peaks.clone().zip(system.step_outputs.peaks.clone()) {
            set_where(
                s,
                accepted,
                batch.inputs.at_mut(row, vector),
                load(s, self.attempt.at(output, vector)),
            );
        }
        for (row, output) in system.layout.components.clone().zip(system.step_outputs.end.clone()) {
            set_where(
                s,
                accepted,
                batch.inputs.at_mut(row, vector),
                load(s, self.attempt.at(output, vector)),
            );
        }
    }

    /// Gives the `arrived` lanes the doses that are due, and finds where each lane must next stop.
    #[inline(always)]
    fn arrive<S: Simd>(&mut self, s: S, system: &System, batch: &mut Batch, vector: usize, arrived: Mask<S>) {
        let time = batch.get(s, system.layout.time, vector);
        let mut stop = splat(s, f64::INFINITY);
        for dose in &system.doses {
            let dose_time = batch.constants.load(s, dose.time_row, vector);
            stop = time.simd_lt(dose_time).select(stop.min(dose_time), stop);
            let due = arrived & time.simd_eq(dose_time);
            if due.any_true() {
                for jump in &dose.jumps {
                    let amount = load(s, batch.constants.at(jump.amount_row, vector));
                    let value = batch.inputs.at_mut(system.layout.components.start + jump.component, vector);
                    set_where(s, due, value, load(s, value) + amount);
                }
            }
        }
        for row in system.switch_times.clone() {
            let switch = load(s, batch.constants.at(row, vector));
            stop = time.simd_lt(switch).select(stop.min(switch), stop);
        }
        self.controls[vector].stop = stop.into();
    }
}

impl Task<'_> {
    /// The lanes that have a step to take, where they are at `time`.
    #[inline(always)]
    fn active<S: Simd>(&self, s: S, control: &Control, time: Vector<S>) -> Mask<S> {
        time.simd_le(self.horizon) & control.suits(s, self.method)
    }
}

/// No step is short enough for a small relative error where a state leaves 0 at a kink. The shortest step is taken
/// there all the same, in the lanes where the solution as a whole hardly moves.
#[inline(always)]
fn is_harmless<S: Simd>(s: S, system: &System, batch: &Batch, attempt: &Rows, vector: usize) -> Mask<S> {
    let layout = &system.layout;
    let mut peaks = splat(s, 0.0);
    let mut change = splat(s, 0.0);
    for state in 0..layout.states.len() {
        let before = batch.get(s, layout.states.start + state, vector);
        let after = load(s, attempt.at(system.step_outputs.end.start + state, vector));
        change += (after - before).abs();
        peaks += batch.get(s, layout.peaks.start + state, vector);
    }
    let is_defined = load(s, attempt.at(StepOutputs::ERROR, vector)).is_finite() & change.is_finite();
    is_defined & (change.simd_le(peaks * system.accuracy.tolerance) | peaks.simd_lt(NEGLIGIBLE_PEAKS))
}
