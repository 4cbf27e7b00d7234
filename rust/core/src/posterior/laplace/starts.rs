//! Where to start looking for a posterior's modes: at the truth, and at draws of the prior that fit well.

use crate::belief::HUGE;
use crate::model::{DataModel, Observed};
use altdesign_base::random::Stream;
use altdesign_base::simd::prelude::*;
use altdesign_base::{Result, Rows};

/// Each start is the best of this many draws of the prior. Separate groups find separate modes.
const GROUP: usize = 32;

/// Draws of the prior with their predictors, which every data set chooses from.
pub struct Starts {
    /// For each data set.
    count: usize,
    natural: Rows,
    working: Rows,
    predictors: Rows,
}

/// The same number of starts for each data set, one set's after another.
pub struct Chosen {
    /// On the working scales, a column for each start.
    pub points: Rows,
    pub per_set: usize,
}

impl Chosen {
    /// The data set of each start.
    pub fn sets(&self) -> Vec<usize> {
        (0..self.points.width()).map(|start| start / self.per_set).collect()
    }
}

impl Starts {
    pub fn new(model: &DataModel, count: usize) -> Result<Self> {
        let member = model.member;
        let stream = Stream::new(0).named("starts");
        // Settings of the noise start at their medians, so that the draws compete on their means.
        let uniform =
            |index, draw| if index < member.mean_parameters { stream.sobol(draw, index) } else { 0.5 };
        let natural = member.belief.draw(GROUP * count.max(2), uniform);
        let predictors = member.defined_values(model.setup, &natural)?;
        Ok(Self { count, working: member.belief.to_working(&natural), natural, predictors })
    }

    /// A set's first start takes the true value of each parameter that has one, and all its starts take those of the
    /// `given` parameters.
    pub fn choose(&self, model: &DataModel, data: &Rows, truth: &Rows, given: &[usize]) -> Result<Chosen> {
        let is_truth_complete = (0..truth.rows()).all(|index| !truth[(index, 0)].is_nan());
        let per_set = if is_truth_complete { self.count } else { self.count.max(2) };
        let best_draws =
            if per_set > 1 { self.best_of_each_group(model, data)? } else { vec![0; data.width()] };
        let coordinates = &model.member.belief.coordinates;
        let points = Rows::from_fn(coordinates.len(), best_draws.len(), |index, start| {
            let is_given = given.contains(&index);
            let takes_truth = (start % per_set == 0 || is_given) && index < truth.rows();
            let true_value = if takes_truth { truth[(index, start / per_set)] } else { f64::NAN };
            match coordinates[index].scale.working(true_value) {
                working if is_given => working,
                working if working.is_finite() => coordinates[index].inside(working),
                _ => self.working[(index, best_draws[start])].clamp(-HUGE, HUGE),
            }
        });
        Ok(Chosen { points, per_set })
    }

    /// For each data set in turn, the draw of each group with the highest likelihood.
    fn best_of_each_group(&self, model: &DataModel, data: &Rows) -> Result<Vec<usize>> {
        let mut best_draws = Vec::new();
        let mut ln_likelihoods = vec![[0.0; LANES]; self.natural.vectors()];
        let mut sets = vec![0; self.natural.vectors()];
        for set in 0..data.width() {
            ln_likelihoods.fill([0.0; LANES]);
            sets.fill(set);
            let observed = Observed::Shared { data, sets: &sets };
            model.add_ln_likelihood(
                &self.natural,
                (&self.predictors).into(),
                observed,
                &mut ln_likelihoods,
            )?;
            for (group, fits) in ln_likelihoods.as_flattened().chunks(GROUP).enumerate() {
                let best = (0..GROUP).fold(0, |best, draw| if fits[draw] > fits[best] { draw } else { best });
                best_draws.push(group * GROUP + best);
            }
        }
        Ok(best_draws)
    }
}
