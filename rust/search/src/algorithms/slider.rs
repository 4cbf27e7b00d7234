//! A coordinate that follows many short, noisy moves, though its factor may have steps. Lengths are on the unit scale.

use altdesign_base::random::Rng;
use altdesign_design::{Axis, Design, Region};

/// A run, with its replicates or the runs that share its setting, along one axis.
pub(super) struct Slider {
    rows: Vec<usize>,
    pub axis: Axis,
    /// Whether the axis's factor has a `min_gap`.
    pub has_gap: bool,
    /// Movement that was too small for the factor's step, and is carried over.
    pending: f64,
}

/// A design in which one coordinate has moved, and how far it went.
pub(super) struct Moved {
    pub design: Design,
    pub offset: f64,
}

impl Slider {
    /// One for each coordinate with too many settings to try them all. Replicates stay together.
    pub fn all(region: &Region, design: &Design) -> Vec<Self> {
        let slider = |rows: Vec<usize>, axis: Axis| Self {
            rows,
            axis,
            has_gap: region.gapped().contains(&axis.factor),
            pending: 0.0,
        };
        if let Some(grouped) = region.grouped() {
            let coordinates = grouped.coordinates().iter();
            let fine = coordinates.filter(|own| region.factor(own.axis.factor).few_settings().is_none());
            return fine.map(|own| slider(vec![own.row], own.axis)).collect();
        }
        let mut sliders = Vec::new();
        for row in region.free_rows() {
            let rows: Vec<usize> =
                region.free_rows().filter(|&other| design.run(other) == design.run(row)).collect();
            if rows[0] == row {
                sliders.extend(region.fine_axes().map(|axis| slider(rows.clone(), axis)));
            }
        }
        sliders
    }

    /// Its place among the design's values.
    pub fn place(&self, design: &Design) -> usize {
        self.rows[0] * design.columns() + self.axis.factor
    }

    pub fn value(&self, design: &Design) -> f64 {
        design.values()[self.place(design)]
    }

    /// The design with this coordinate near `value`. Runs within their gap of it are pushed along.
    pub fn moved(&self, region: &Region, design: &Design, value: f64, rng: &mut Rng) -> Option<Moved> {
        if value == self.value(design) {
            return None;
        }
        let pushed = if self.has_gap { region.pushed(design, self.rows[0], self.axis, value) } else { None };
        let moved = pushed.or_else(|| region.moved(design, &self.rows, self.axis, value, rng))?;
        let factor = region.factor(self.axis.factor);
        let offset = factor.unit(self.value(&moved)) - factor.unit(self.value(design));
        Some(Moved { design: moved, offset })
    }

    /// Goes to the setting that is nearest after this `distance` and what was carried over.
    pub fn slide(&mut self, region: &Region, design: &mut Design, distance: f64, rng: &mut Rng) {
        let factor = region.factor(self.axis.factor);
        let target = (factor.unit(self.value(design)) + self.pending + distance).clamp(0.0, 1.0);
        let setting = factor.snap(factor.at_unit(target));
        if let Some(moved) = self.moved(region, design, setting, rng) {
            *design = moved.design;
        }
        // What a bound or a rule has refused is not owed: it would hold the run there after the slope has turned.
        let has_arrived = self.value(design) == setting && !factor.is_continuous();
        self.pending = if has_arrived { target - factor.unit(setting) } else { 0.0 };
    }
}
