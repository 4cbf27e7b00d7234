//! The step lengths of the short moves, on the unit scale. Each run has its own, which follow its steps.

use altdesign_design::{Axis, Direction, Region};

const FIRST_STEP: f64 = 0.04;
/// A push moves several runs, and so starts shorter.
const FIRST_PUSH: f64 = FIRST_STEP / 4.0;
/// Near an optimum the loss changes by the square of a step, which for a shorter one is lost in rounding.
const LEAST: f64 = 1e-7;
/// Longer steps are left to the moves along a whole axis.
const GREATEST: f64 = 0.25;
/// After a gain, the next radius is this multiple of the move.
const GROWTH: f64 = 2.0;
/// What a radius is divided by after a step, or a push, that gains nothing.
const STEP_SHRINKAGE: f64 = 4.0;
const PUSH_SHRINKAGE: f64 = 3.0;

#[derive(Clone, Copy)]
pub(super) struct Radius(f64);

impl Radius {
    pub fn get(self) -> f64 {
        self.0
    }

    /// The step went so far, which is 0 if it gained nothing.
    pub fn after_step(&mut self, distance: f64) {
        self.set((GROWTH * distance).max(self.0 / STEP_SHRINKAGE));
    }

    pub fn after_push(&mut self, has_gained: bool) {
        self.set(if has_gained { GROWTH * self.0 } else { self.0 / PUSH_SHRINKAGE });
    }

    fn set(&mut self, radius: f64) {
        self.0 = radius.clamp(LEAST, GREATEST);
    }
}

pub(super) struct Radii {
    /// The axes that have too many settings to try them all.
    pub axes: Vec<Axis>,
    /// For each run and each of `axes`.
    steps: Vec<Radius>,
    /// How many factors have a `min_gap`.
    gaps: usize,
    /// For each run and each of those factors: how far it pushes its neighbours down and up.
    pushes: Vec<[Radius; 2]>,
}

impl Radii {
    pub fn new(region: &Region) -> Self {
        let axes: Vec<Axis> = region.fine_axes().collect();
        let gaps = region.gapped().len();
        let steps = vec![Radius(FIRST_STEP); region.total_runs() * axes.len()];
        let pushes = vec![[Radius(FIRST_PUSH); 2]; region.total_runs() * gaps];
        Self { axes, steps, gaps, pushes }
    }

    /// Whether the region has no short moves.
    pub fn is_empty(&self) -> bool {
        self.steps.is_empty() && self.pushes.is_empty()
    }

    pub fn reset(&mut self) {
        self.steps.fill(Radius(FIRST_STEP));
        self.pushes.fill([Radius(FIRST_PUSH); 2]);
    }

    /// `axis` is an index into `axes`.
    pub fn step(&mut self, row: usize, axis: usize) -> &mut Radius {
        &mut self.steps[row * self.axes.len() + axis]
    }

    /// `gap` is an index into the factors that have a `min_gap`.
    pub fn push(&mut self, row: usize, gap: usize, direction: Direction) -> &mut Radius {
        &mut self.pushes[row * self.gaps + gap][usize::from(direction == Direction::Up)]
    }
}
