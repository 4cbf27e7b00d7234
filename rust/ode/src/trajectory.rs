//! The steps of a block of solutions, from which the states at any time can be read.

use super::adaptive::set_where;
use super::methods::BENDS;
use super::system::{Batch, System};
use altdesign_base::simd::prelude::*;

/// Vectors of numbers that one vector of draws may keep before it keeps only what is asked for.
const LONGEST: usize = 1 << 15;

#[derive(Clone, Default)]
pub(super) struct Trajectory {
    /// For each vector of draws, its steps in turn: the times at both ends (equal in a lane that did not
    /// move), the components at both ends, and their bends.
    steps: Vec<Vec<Lanes>>,
    has_gaps: bool,
}

impl Trajectory {
    pub fn clear(&mut self, vectors: usize) {
        self.steps.resize_with(vectors, Vec::new);
        self.steps.iter_mut().for_each(Vec::clear);
        self.has_gaps = false;
    }

    pub fn has_gaps(&self) -> bool {
        self.has_gaps
    }

    pub fn bytes(&self) -> usize {
        self.steps.iter().map(|steps| size_of_val(&steps[..])).sum()
    }

    /// Begins a step, and returns where to push the rest of it, unless it is not to be kept.
    #[inline(always)]
    pub fn extend(&mut self, vector: usize, ends: [Lanes; 2], times: &[f64]) -> Option<&mut Vec<Lanes>> {
        let steps = &mut self.steps[vector];
        let passed = |end: f64| times.partition_point(|&time| time < end);
        if steps.len() > LONGEST && (0..LANES).all(|lane| passed(ends[0][lane]) == passed(ends[1][lane])) {
            self.has_gaps = true;
            return None;
        }
        steps.extend_from_slice(&ends);
        Some(steps)
    }

    /// Puts the components at each of the increasing `times` in the batch, and has them observed. A lane
    /// that never got there is NaN.
    pub fn sample(
        &self,
        system: &System,
        batch: &mut Batch,
        times: &[f64],
        observe: &mut dyn FnMut(usize, &mut Batch),
    ) {
        let mut remaining: Vec<&[Lanes]> = self.steps.iter().map(Vec::as_slice).collect();
        for (index, &time) in times.iter().enumerate() {
            system.layout.components.clone().for_each(|row| batch.set_row(row, f64::NAN));
            dispatch!(s => interpolate(s, system, batch, &mut remaining, time));
            observe(index, batch);
        }
    }
}

#[simd]
fn interpolate<S: Simd>(s: S, system: &System, batch: &mut Batch, remaining: &mut [&[Lanes]], time: f64) {
    let (components, time) = (&system.layout.components, splat(s, time));
    let (size, length) = (components.len(), 2 + (2 + BENDS) * components.len());
    for (vector, steps) in remaining.iter_mut().enumerate() {
        while !steps.is_empty() && load(s, &steps[1]).simd_le(time).all_true() {
            *steps = &steps[length..];
        }
        for step in steps.chunks_exact(length) {
            let (start, end) = (load(s, &step[0]), load(s, &step[1]));
            let within = start.simd_le(time) & end.simd_gt(time);
            if within.any_true() {
                let gone = (time - start) / (end - start);
                let left = -gone + 1.0;
                for (component, row) in components.clone().enumerate() {
                    let parts = &step[2 + component..];
                    let (before, after) = (load(s, &parts[0]), load(s, &parts[size]));
                    let bend = load(s, &parts[4 * size]).mul_add(left, load(s, &parts[3 * size]));
                    let bend = bend.mul_add(gone, load(s, &parts[2 * size]));
                    let value = bend.mul_add(left, after - before).mul_add(gone, before);
                    set_where(s, within, batch.inputs.at_mut(row, vector), value);
                }
            }
            if end.simd_gt(time).all_true() {
                break;
            }
        }
    }
}
