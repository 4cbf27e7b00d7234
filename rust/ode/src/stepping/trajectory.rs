//! The accepted steps of a batch, from which the components at any time can be read (dense output).

use crate::batch::{Batch, Observer, set_where};
use crate::methods::BENDS;
use crate::pieces::{Pieces, TERMS};
use crate::system::System;
use altdesign_base::Rows;
use altdesign_base::simd::prelude::*;

/// Once the records of one vector of lanes are longer than this, 2 MiB, only the steps that are asked for are kept.
const LONGEST: usize = 1 << 15;

#[derive(Clone, Default)]
pub struct Trajectory {
    /// For each vector of the batch, the [`Record`] of each step in turn.
    records: Vec<Vec<Lanes>>,
    has_gaps: bool,
}

/// The times at both ends of a step. They are equal in a lane that did not move.
pub struct Span {
    pub start: Lanes,
    pub end: Lanes,
}

impl Trajectory {
    pub fn clear(&mut self, vectors: usize) {
        self.records.resize_with(vectors, Vec::new);
        self.records.iter_mut().for_each(Vec::clear);
        self.has_gaps = false;
    }

    /// Whether steps were left out, so that it serves only the times that it was solved for.
    pub fn has_gaps(&self) -> bool {
        self.has_gaps
    }

    pub fn bytes(&self) -> usize {
        self.records.iter().map(|records| size_of_val(&records[..])).sum()
    }

    /// Whether a step is to be kept, given the increasing `times` that are wanted. If not, it counts as a gap.
    #[inline(always)]
    pub fn admits(&mut self, vector: usize, span: &Span, times: &[f64]) -> bool {
        if self.records[vector].len() <= LONGEST {
            return true;
        }
        let times_before = |limit: f64| times.partition_point(|&time| time < limit);
        let is_wanted = (0..LANES).any(|lane| times_before(span.start[lane]) != times_before(span.end[lane]));
        self.has_gaps |= !is_wanted;
        is_wanted
    }

    /// Records a step from the components in `batch`, whose results are in `attempt`.
    #[inline(always)]
    pub fn push(&mut self, vector: usize, span: &Span, system: &System, batch: &Batch, attempt: &Rows) {
        let records = &mut self.records[vector];
        records.extend_from_slice(&[span.start, span.end]);
        for row in system.layout.components.clone() {
            records.push(*batch.inputs.at(row, vector));
        }
        for row in system.step_outputs.end.start..system.step_outputs.bends.end {
            records.push(*attempt.at(row, vector));
        }
    }

    /// The steps of the first lane, for one that has no gaps.
    pub fn pieces(&self, components: usize) -> Pieces {
        let mut pieces = Pieces::new(components);
        for lanes in self.records[0].chunks_exact(Record::length(components)) {
            let [start, end] = [lanes[0][0], lanes[1][0]];
            if end > start {
                pieces.push(end, |component| Record { lanes, components }.polynomial(component));
            }
        }
        pieces
    }

    /// Puts the components at each of the increasing `times` in the batch, and has them observed. A lane
    /// that never got there is NaN.
    pub fn sample(&self, system: &System, batch: &mut Batch, times: &[f64], observe: Observer) {
        let mut remaining: Vec<&[Lanes]> = self.records.iter().map(Vec::as_slice).collect();
        for (index, &time) in times.iter().enumerate() {
            for row in system.layout.components.clone() {
                batch.set_row(row, f64::NAN);
            }
            dispatch!(s => interpolate(s, system, batch, &mut remaining, time));
            observe(index, batch);
        }
    }
}

/// Puts the components at `time` in the batch, and drops from `remaining` the steps that every lane has left behind.
#[simd]
fn interpolate<S: Simd>(s: S, system: &System, batch: &mut Batch, remaining: &mut [&[Lanes]], time: f64) {
    let rows = &system.layout.components;
    let components = rows.len();
    let length = Record::length(components);
    let time = splat(s, time);
    for (vector, records) in remaining.iter_mut().enumerate() {
        while !records.is_empty() && (Record { lanes: records, components }).end(s).simd_le(time).all_true() {
            *records = &records[length..];
        }
        for lanes in records.chunks_exact(length) {
            let record = Record { lanes, components };
            let start = record.start(s);
            let end = record.end(s);
            let within = start.simd_le(time) & end.simd_gt(time);
            if within.any_true() {
                let share = (time - start) / (end - start);
                for (component, row) in rows.clone().enumerate() {
                    set_where(s, within, batch.inputs.at_mut(row, vector), record.value(s, component, share));
                }
            }
            if end.simd_gt(time).all_true() {
                break;
            }
        }
    }
}

/// One step: the two times of its [`Span`], then y₀ of every component, then likewise y₁, b₀, b₁ and b₂.
#[derive(Clone, Copy)]
struct Record<'a> {
    lanes: &'a [Lanes],
    components: usize,
}

impl Record<'_> {
    const TIMES: usize = 2;

    #[inline(always)]
    fn length(components: usize) -> usize {
        Self::TIMES + (2 + BENDS) * components
    }

    #[inline(always)]
    fn start<S: Simd>(self, s: S) -> Vector<S> {
        load(s, &self.lanes[0])
    }

    #[inline(always)]
    fn end<S: Simd>(self, s: S) -> Vector<S> {
        load(s, &self.lanes[1])
    }

    /// y₀ + u (y₁ − y₀ + (1 − u)(b₀ + u (b₁ + (1 − u) b₂))), at the share u of the way through the step.
    #[inline(always)]
    fn value<S: Simd>(self, s: S, component: usize, share: Vector<S>) -> Vector<S> {
        let y0 = self.coefficient(s, component, 0);
        let y1 = self.coefficient(s, component, 1);
        let b0 = self.coefficient(s, component, 2);
        let b1 = self.coefficient(s, component, 3);
        let b2 = self.coefficient(s, component, 4);
        let rest = -share + 1.0;
        let bend = b2.mul_add(rest, b1).mul_add(share, b0);
        bend.mul_add(rest, y1 - y0).mul_add(share, y0)
    }

    /// The same by powers of u, for the first lane.
    fn polynomial(self, component: usize) -> [f64; TERMS] {
        let [y0, y1, b0, b1, b2] = std::array::from_fn(|index| self.lanes[self.place(component, index)][0]);
        [y0, y1 - y0 + b0, b1 + b2 - b0, -b1 - 2.0 * b2, b2, 0.0, 0.0, 0.0]
    }

    #[inline(always)]
    fn place(self, component: usize, index: usize) -> usize {
        Self::TIMES + index * self.components + component
    }

    #[inline(always)]
    fn coefficient<S: Simd>(self, s: S, component: usize, index: usize) -> Vector<S> {
        load(s, &self.lanes[self.place(component, index)])
    }
}
