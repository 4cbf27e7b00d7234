//! Finds the tops of a surface from many starts at once, by damped Fisher scoring inside the prior's box.

use super::small::{cholesky, dot, solve};
use super::surface::{Expansion, Surface};
use altdesign_base::linalg::{packed, triangle};
use altdesign_base::{Result, Rows};

const MOST_STEPS: usize = 200;

/// Where each start ended.
pub struct Peaks {
    /// All the member's parameters on their working scales, a column for each start.
    pub points: Rows,
    /// Minus infinity where the surface was undefined at the start.
    pub values: Vec<f64>,
    /// Whether the gain that a further step promises is below the tolerance, or lost in rounding.
    pub settled: Vec<bool>,
    size: usize,
    /// For each start, the gradient and the packed information of the free parameters.
    slopes: Vec<f64>,
}

impl Peaks {
    pub fn gradient(&self, start: usize) -> &[f64] {
        &self.slopes[start * (self.size + triangle(self.size))..][..self.size]
    }

    pub fn information(&self, start: usize) -> &[f64] {
        &self.slopes[start * (self.size + triangle(self.size)) + self.size..][..triangle(self.size)]
    }

    /// Takes the expansion's `column` for `start` if it is higher, and says whether it was.
    fn offer(
        &mut self,
        start: usize,
        free: &[usize],
        (trials, expansion, column): (&Rows, &Expansion, usize),
    ) -> bool {
        let value = expansion.value.as_flattened()[column];
        let defined = |&index: &usize| {
            (expansion.gradient[(index, column)] + expansion.information[(packed(index, index), column)])
                .is_finite()
        };
        if !(value > self.values[start] && value.is_finite() && free.iter().all(defined)) {
            return false;
        }
        self.values[start] = value;
        let slopes = &mut self.slopes[start * (self.size + triangle(self.size))..];
        for (place, &index) in free.iter().enumerate() {
            self.points[(index, start)] = trials[(index, column)];
            slopes[place] = expansion.gradient[(index, column)];
            for (other_place, &other) in free[..=place].iter().enumerate() {
                slopes[self.size + packed(place, other_place)] =
                    expansion.information[(packed(index, other), column)];
            }
        }
        true
    }
}

impl Surface<'_> {
    /// Climbs from each column of `starts`, for its data set among `sets`, until a step promises to gain less
    /// than `tolerance`.
    pub fn climb(&self, sets: &[usize], starts: Rows, tolerance: f64) -> Result<Peaks> {
        let (count, size) = (starts.width(), self.free.len());
        let mut peaks = Peaks {
            points: starts.clone(),
            values: vec![f64::NEG_INFINITY; count],
            settled: vec![false; count],
            size,
            slopes: vec![0.0; count * (size + triangle(size))],
        };
        let (mut trials, mut active): (Rows, Vec<usize>) = (starts, (0..count).collect());
        let (mut damping, mut expansion) = (vec![0.0f64; count], Expansion::default());
        let (mut factor, mut step, mut steps) = (vec![0.0; triangle(size)], vec![0.0; size], Vec::new());
        for _ in 0..MOST_STEPS {
            let active_sets: Vec<usize> = active.iter().map(|&start| sets[start]).collect();
            self.expand(&active_sets, &trials, &mut expansion)?;
            let mut still_active = Vec::new();
            steps.clear();
            for (column, &start) in active.iter().enumerate() {
                let rose = peaks.offer(start, self.free, (&trials, &expansion, column));
                damping[start] = if rose { damping[start] * 0.2 } else { (damping[start] * 8.0).max(1e-4) };
                if peaks.values[start] == f64::NEG_INFINITY {
                    continue;
                }
                let gain = self.step(&peaks, start, &mut damping[start], &mut factor, &mut step);
                peaks.settled[start] = gain < tolerance.max(1e-14 * peaks.values[start].abs());
                if !peaks.settled[start] && damping[start] < 1e10 {
                    still_active.push(start);
                    steps.extend_from_slice(&step);
                }
            }
            active = still_active;
            if active.is_empty() {
                break;
            }
            trials = peaks.points.gather(&active);
            for (place, &index) in self.free.iter().enumerate() {
                for (column, value) in trials.lanes_mut(index).as_flattened_mut().iter_mut().enumerate() {
                    *value = self.bounded(index, *value + steps[column.min(active.len() - 1) * size + place]);
                }
            }
        }
        Ok(peaks)
    }

    fn bounded(&self, index: usize, working: f64) -> f64 {
        if self.with_prior {
            self.likelihood.member.prior.coordinates[index].inside(working)
        } else {
            working
        }
    }

    /// Writes the next step from a start's best point, and returns the gain that it promises. A parameter
    /// that its gradient presses against a bound stays there.
    fn step(
        &self,
        peaks: &Peaks,
        start: usize,
        damping: &mut f64,
        factor: &mut [f64],
        step: &mut [f64],
    ) -> f64 {
        let (gradient, coordinates) = (peaks.gradient(start), &self.likelihood.member.prior.coordinates);
        loop {
            factor.copy_from_slice(peaks.information(start));
            for (place, &index) in self.free.iter().enumerate() {
                let at = peaks.points[(index, start)];
                let pressed = self.bounded(index, f64::MAX.copysign(gradient[place])) == at;
                step[place] = if pressed { 0.0 } else { gradient[place] };
                factor[packed(place, place)] *= 1.0 + *damping;
                if pressed || factor[packed(place, place)] == 0.0 {
                    (0..step.len())
                        .for_each(|other| factor[packed(place, other)] = f64::from(other == place));
                }
            }
            if cholesky(factor, step.len()) {
                break;
            }
            *damping = (*damping * 100.0).max(1e-10);
            if *damping > 1e10 {
                return f64::INFINITY;
            }
        }
        solve(factor, step);
        let gain = 0.5 * dot(gradient, step);
        let spreads =
            self.free.iter().zip(&*step).map(|(&index, step)| step.abs() / coordinates[index].spread);
        let excess = (spreads.fold(0.0, f64::max) / 3.0).max(1.0);
        step.iter_mut().for_each(|step| *step /= excess);
        gain
    }
}
