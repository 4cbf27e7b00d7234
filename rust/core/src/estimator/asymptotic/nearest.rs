//! The fitted parameters θ̃ that maximise the fitted log likelihood's mean over the designer's data.

use super::expected::Expected;
use crate::model::{DataModel, Member};
use crate::posterior::laplace::{Starts, Surface, WeightedData};
use altdesign_base::{Result, Rows};

/// The climb ends once a step promises less than this many nats. The sandwich needs θ̃ to many digits.
const TOLERANCE: f64 = 1e-11;
/// A later start must be better by this many nats, and this share of the value: of two that fit alike, the one that
/// began at the truth is meant.
const CLEARLY_BETTER: f64 = 1e-6;
const CLEARLY_BETTER_SHARE: f64 = 1e-9;

pub struct Nearest {
    /// A column for each draw of the designer.
    pub parameters: Rows,
    /// For each draw, whether the climb came to rest.
    pub settled: Vec<bool>,
}

impl Nearest {
    pub fn find(model: &DataModel, starts: &Starts, expected: &Expected, truth: &Rows) -> Result<Self> {
        let borrowed = expected
            .nodes
            .iter()
            .map(|node| WeightedData { weight: node.weight, observations: &node.observations });
        let surface = Surface {
            model,
            data: &borrowed.collect::<Vec<_>>(),
            with_prior: false,
            free: &model.parameters(),
        };
        let starts = starts.choose(model, &expected.moments.mean, truth, &[])?;
        let per_draw = starts.per_set;
        let peaks = surface.climb(&starts.sets(), starts.points, TOLERANCE)?;
        let better_of = |best: usize, start: usize| {
            let value = peaks.values[start];
            if value - CLEARLY_BETTER - CLEARLY_BETTER_SHARE * value.abs() > peaks.values[best] {
                start
            } else {
                best
            }
        };
        let best_start =
            |draw: usize| (draw * per_draw..(draw + 1) * per_draw).fold(draw * per_draw, better_of);
        let chosen: Vec<usize> = (0..truth.width()).map(best_start).collect();
        let mut parameters = Rows::default();
        model.member.belief.to_natural(&peaks.points.gather(&chosen), &mut parameters);
        Ok(Self { parameters, settled: chosen.iter().map(|&start| peaks.settled[start]).collect() })
    }

    /// Whether the fitted prior rules a draw's nearest parameters out.
    pub fn is_ruled_out(&self, fitted: &Member, draw: usize) -> bool {
        let coordinates = &fitted.belief.coordinates[..fitted.mean_parameters];
        coordinates
            .iter()
            .enumerate()
            .any(|(index, coordinate)| !coordinate.admits(self.parameters[(index, draw)]))
    }
}
