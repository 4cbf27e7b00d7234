//! Solves z′ = A z, where A is constant between switches, by z(t + gap) = exp(A · gap) z(t).
//!
//! Every lane has the same switches here, so all go together from one event to the next. An event is a switch, a
//! dose, or a time at which the solution is wanted.

use crate::analysis::switches::INSET;
use crate::batch::{Batch, Observer};
use crate::linear::{Exponential, LinearSystem};
use crate::pieces::Pieces;
use crate::system::{Dose, System};
use altdesign_base::Rows;
use altdesign_base::simd::prelude::*;

/// A stiff system would need more, since each is no longer than the exponential's unit of time.
const MOST_PIECES: usize = 1 << 13;

#[derive(Default)]
pub struct Propagator {
    exponential: Exponential,
    /// The components, and perhaps a last row of ones that carries the constant part of the rates.
    z: Rows,
}

impl Propagator {
    /// Has the components observed at each of the increasing `times`. Returns false, with the batch's
    /// components as at its beginning, if the system is not for this method.
    pub fn solve(&mut self, system: &System, batch: &mut Batch, times: &[f64], observe: Observer) -> bool {
        let Some(linear) = &system.linear else { return false };
        let solved = dispatch!(s => self.propagate(s, system, linear, batch, times, observe));
        if !solved {
            batch.restart(system);
        }
        solved
    }

    #[simd]
    fn propagate<S: Simd>(
        &mut self,
        s: S,
        system: &System,
        linear: &LinearSystem,
        batch: &mut Batch,
        times: &[f64],
        observe: Observer,
    ) -> bool {
        self.start(system, linear, batch);
        let horizon = times[times.len() - 1];
        let mut now = 0.0;
        let mut next_switch = 0.0;
        let schedule = schedule(system, batch);
        let mut doses_to_come = &schedule[..];
        let mut observed = 0;
        while observed < times.len() {
            if now == next_switch {
                next_switch = first_switch_after(now, system, batch);
                if !self.read_matrix(s, system, linear, batch, now, horizon) {
                    return false;
                }
            }
            let next_dose = doses_to_come.first().map_or(f64::INFINITY, |due| due.time);
            let next_event = next_dose.min(next_switch).min(times[observed]);
            self.exponential.advance(s, linear, next_event - now, &mut self.z);
            now = next_event;
            if now == next_dose {
                self.give(s, doses_to_come[0].dose, batch);
                doses_to_come = &doses_to_come[1..];
            } else if now == times[observed] {
                self.copy_to(s, system, batch);
                observe(observed, batch);
                observed += 1;
            }
        }
        true
    }

    /// The solution of the batch's first lane up to a `horizon`. `None` if that takes too many pieces.
    #[simd]
    pub fn pieces<S: Simd>(
        &mut self,
        s: S,
        system: &System,
        linear: &LinearSystem,
        batch: &mut Batch,
        horizon: f64,
    ) -> Option<Pieces> {
        self.start(system, linear, batch);
        let mut pieces = Pieces::new(system.layout.components.len());
        let mut terms = Default::default();
        let mut now = 0.0;
        let mut next_switch = 0.0;
        let mut doses_to_come = schedule(system, batch).into_iter().peekable();
        while now <= horizon {
            if now == next_switch {
                next_switch = first_switch_after(now, system, batch);
                self.read_matrix(s, system, linear, batch, now, horizon).then_some(())?;
            }
            while let Some(due) = doses_to_come.next_if(|due| due.time == now) {
                self.give(s, due.dose, batch);
            }
            let next_dose = doses_to_come.peek().map_or(f64::INFINITY, |due| due.time);
            let end = next_dose.min(next_switch).min(now + self.exponential.unit());
            if pieces.count() == MOST_PIECES || end <= now {
                return None;
            }
            self.exponential.taylor_terms(s, linear, end - now, &self.z, &mut terms);
            pieces.push(end, |component| terms.each_ref().map(|term| term[(component, 0)]));
            self.exponential.advance(s, linear, end - now, &mut self.z);
            now = end;
        }
        Some(pieces)
    }

    /// Takes A as it is from `now` on. Returns false if exponentials cannot reach the `horizon` with it.
    #[inline(always)]
    fn read_matrix<S: Simd>(
        &mut self,
        s: S,
        system: &System,
        linear: &LinearSystem,
        batch: &mut Batch,
        now: f64,
        horizon: f64,
    ) -> bool {
        // A is read just after the switch, also if that is at time 0.
        batch.set_row(system.layout.time, now * (1.0 + INSET) + f64::MIN_POSITIVE);
        linear.coefficients.run(&[], &batch.inputs, &mut self.exponential.matrix, &mut batch.registers);
        self.exponential.choose_unit(s, linear, system.accuracy.tolerance, horizon)
    }

    #[inline(always)]
    fn start(&mut self, system: &System, linear: &LinearSystem, batch: &Batch) {
        self.z.reshape(linear.pattern.size, batch.inputs.width());
        // If the rates have no constant part, the last component takes this row over.
        self.z.lanes_mut(linear.pattern.size - 1).fill([1.0; LANES]);
        for component in 0..system.layout.components.len() {
            self.z.lanes_mut(component).copy_from_slice(batch.constants.lanes(component));
        }
    }

    #[inline(always)]
    fn give<S: Simd>(&mut self, s: S, dose: &Dose, batch: &Batch) {
        for jump in &dose.jumps {
            let amounts = batch.constants.lanes(jump.amount_row);
            for (value, amount) in self.z.lanes_mut(jump.component).iter_mut().zip(amounts) {
                *value = (load(s, value) + load(s, amount)).into();
            }
        }
    }

    #[inline(always)]
    fn copy_to<S: Simd>(&self, s: S, system: &System, batch: &mut Batch) {
        for (component, row) in system.layout.components.clone().enumerate() {
            for (copy, lanes) in batch.inputs.lanes_mut(row).iter_mut().zip(self.z.lanes(component)) {
                let value = load(s, lanes);
                // 0 · z + z turns an overflow into NaN.
                *copy = value.mul_add(0.0, value).into();
            }
        }
    }
}

struct DueDose<'a> {
    time: f64,
    dose: &'a Dose,
}

/// The doses in order of time, which is the same in every lane. One that cannot be reached has already made the
/// solution undefined.
fn schedule<'a>(system: &'a System, batch: &Batch) -> Vec<DueDose<'a>> {
    let due = |dose: &'a Dose| DueDose { time: batch.constants[(dose.time_row, 0)], dose };
    let mut doses: Vec<DueDose> = system.doses.iter().map(due).filter(|due| due.time >= 0.0).collect();
    doses.sort_by(|one, other| one.time.total_cmp(&other.time));
    doses
}

/// Infinite if there is none.
#[inline(always)]
fn first_switch_after(now: f64, system: &System, batch: &Batch) -> f64 {
    let mut first = f64::INFINITY;
    for row in system.switch_times.clone() {
        let time = batch.constants[(row, 0)];
        if time > now {
            first = first.min(time);
        }
    }
    first
}
