//! The short moves of the exchange search, which are not tied to a grid.

use super::Climber;
use altdesign_base::Result;
use altdesign_design::Axis;
use altdesign_design::Region;

/// On the unit scale.
const FIRST_RADIUS: f64 = 0.04;
const RADIUS_LIMITS: (f64, f64) = (1e-7, 0.25);
/// Passes of short moves between two passes of long ones, when only a rough optimum is wanted.
const ROUGH_PASSES: usize = 3;
/// A climb with a smaller tolerance than this is after the last digits.
const FINE_TOLERANCE: f64 = 1e-8;

/// How far each run looks along each axis that has many settings. Each radius follows its own steps.
pub(super) struct Radii {
    axes: Vec<Axis>,
    moves: Vec<f64>,
    /// For each run and each factor with a gap: how far it pushes its neighbours down and up.
    pushes: Vec<[f64; 2]>,
}

impl Radii {
    pub fn new(region: &Region) -> Self {
        let axes: Vec<Axis> = region.fine_axes().collect();
        let moves = vec![FIRST_RADIUS; region.total_runs() * axes.len()];
        Self {
            axes,
            moves,
            pushes: vec![[FIRST_RADIUS / 4.0; 2]; region.total_runs() * region.gapped().len()],
        }
    }

    pub fn is_empty(&self) -> bool {
        self.moves.is_empty() && self.pushes.is_empty()
    }

    pub fn reset(&mut self) {
        self.moves.fill(FIRST_RADIUS);
        self.pushes.fill([FIRST_RADIUS / 4.0; 2]);
    }
}

impl Climber<'_> {
    /// A pass without gain may only have looked too far, so fine work ends after several.
    pub(super) fn refine(&mut self) -> Result<()> {
        let (passes, patience) = if self.tolerance < FINE_TOLERANCE { (60, 5) } else { (ROUGH_PASSES, 2) };
        let mut idle = 0;
        for _ in 0..passes {
            let before = self.position.loss();
            self.pass(Self::try_nearby)?;
            self.push_neighbours()?;
            idle = if self.has_gained_since(before) { 0 } else { idle + 1 };
            if idle == patience {
                break;
            }
        }
        Ok(())
    }

    fn try_nearby(&mut self, rows: &[usize]) -> Result<bool> {
        let before = self.position.loss();
        for index in 0..self.radii.axes.len() {
            let slot = rows[0] * self.radii.axes.len() + index;
            let radius = self.step(rows, self.radii.axes[index], self.radii.moves[slot])?;
            self.radii.moves[slot] = radius.clamp(RADIUS_LIMITS.0, RADIUS_LIMITS.1);
        }
        Ok(self.position.loss() < before)
    }

    /// Looks to both sides, and at the lowest point of the parabola through the three losses. Takes the
    /// best, and returns the next radius.
    fn step(&mut self, rows: &[usize], axis: Axis, radius: f64) -> Result<f64> {
        let (factor, columns) = (self.position.region.factor(axis.factor), self.position.region.columns());
        let (from, here) = (self.position.design().run(rows[0])[axis.factor], self.position.loss());
        let offset =
            |runs: &[f64], trial: usize| factor.unit(runs[trial * columns + axis.factor]) - factor.unit(from);
        let sides = [-radius, radius]
            .into_iter()
            .filter(|&side| self.offer(rows, axis, factor.beside(from, side)))
            .count();
        let mut losses = [f64::INFINITY; 3];
        if sides > 0 {
            losses[..sides].copy_from_slice(self.position.try_runs(rows, &self.trials.runs)?);
        }
        if sides == 2 {
            let [below, above] = [0, 1].map(|trial| (offset(&self.trials.runs, trial), losses[trial] - here));
            if let Some(vertex) = vertex(below, above) {
                let value = factor
                    .snap(factor.at_unit(factor.unit(from) + vertex.clamp(-4.0 * radius, 4.0 * radius)));
                if self.offer(rows, axis, value) {
                    losses[2] = self.position.try_runs(rows, &self.trials.runs[2 * columns..])?[0];
                }
            }
        }
        let best = (0..3).fold(0, |best, trial| if losses[trial] < losses[best] { trial } else { best });
        let runs = &self.trials.runs;
        let moved = losses[best] < here
            && self.position.accept(rows, &runs[best * columns..][..columns], losses[best])?;
        let next = if moved { (2.0 * offset(runs, best).abs()).max(radius / 4.0) } else { radius / 4.0 };
        self.trials.runs.clear();
        Ok(next)
    }

    /// Runs packed at their least gap can only move by pushing the ones beside them.
    fn push_neighbours(&mut self) -> Result<()> {
        let region = self.position.region;
        for (index, &gapped) in region.gapped().iter().enumerate() {
            for (row, side) in region.free_rows().flat_map(|row| [(row, 0), (row, 1)]) {
                let (design, slot) = (self.position.design(), row * region.gapped().len() + index);
                let radius = self.radii.pushes[slot][side];
                let value = region.factor(gapped).beside(design.run(row)[gapped], [-radius, radius][side]);
                if value != design.run(row)[gapped] && !self.is_spent() {
                    let pushed = region.pushed(design, row, gapped, value);
                    let gained = pushed.map_or(Ok(false), |pushed| self.position.improve_to(&pushed))?;
                    let next = if gained { 2.0 * radius } else { radius / 3.0 };
                    self.radii.pushes[slot][side] = next.clamp(RADIUS_LIMITS.0, RADIUS_LIMITS.1);
                }
            }
        }
        Ok(())
    }
}

/// The lowest point of the parabola through the origin and a point on each side, if it has one.
fn vertex((left, left_rise): (f64, f64), (right, right_rise): (f64, f64)) -> Option<f64> {
    let curvature = (right_rise / right - left_rise / left) / (right - left);
    let vertex = 0.5 * (right - right_rise / right / curvature);
    (left < 0.0 && right > 0.0 && curvature > 0.0 && vertex.is_finite()).then_some(vertex)
}
