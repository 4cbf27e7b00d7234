//! Where to start looking for a posterior's modes: at the truth, and at draws of the prior that fit well.

use crate::model::{Likelihood, MeanScratch, Observed};
use altdesign_base::random::Stream;
use altdesign_base::simd::prelude::*;
use altdesign_base::{Result, Rows};

/// Each start is the best of this many draws of the prior. Separate groups find separate modes.
const GROUP: usize = 32;

pub struct Starts {
    count: usize,
    natural: Rows,
    working: Rows,
    means: Rows,
}

impl Starts {
    pub fn new(likelihood: &Likelihood, count: usize) -> Result<Self> {
        let (member, stream) = (likelihood.member, Stream::new(0).named("starts"));
        // Settings of the noise start at their medians, so that the draws compete on their means.
        let uniform =
            |index, draw| if index < member.plan.mean_parameters { stream.sobol(draw, index) } else { 0.5 };
        let (natural, mut means) = (member.prior.draw(GROUP * count.max(2), uniform), Rows::default());
        member.defined_means(likelihood.setup, &natural, false, &mut means, &mut MeanScratch::default())?;
        Ok(Self { count, working: member.prior.to_working(&natural), natural, means })
    }

    /// The same number of starts for each data set, on the working scales, and the set of each. A set's first
    /// start takes the true value of each parameter that has one, and all take those of the `given` ones.
    pub fn choose(
        &self,
        likelihood: &Likelihood,
        data: &Rows,
        truth: &Rows,
        given: &[usize],
    ) -> Result<(Rows, Vec<usize>)> {
        let complete = (0..truth.rows()).all(|row| !truth[(row, 0)].is_nan());
        let each = if complete { self.count } else { self.count.max(2) };
        let mut chosen = vec![0; data.width() * each];
        let (mut fits, mut sets) =
            (vec![[0.0; LANES]; self.natural.vectors()], vec![0; self.natural.vectors()]);
        for set in (0..data.width()).filter(|_| each > 1) {
            fits.fill([0.0; LANES]);
            sets.fill(set);
            likelihood.add_ln(&self.natural, &self.means, Observed::Shared(data, &sets), &mut fits)?;
            for (group, fits) in fits.as_flattened().chunks(GROUP).enumerate() {
                let best = (0..GROUP).fold(0, |best, draw| if fits[draw] > fits[best] { draw } else { best });
                chosen[set * each + group] = group * GROUP + best;
            }
        }
        let coordinates = &likelihood.member.prior.coordinates;
        let starts = Rows::from_fn(coordinates.len(), chosen.len(), |index, start| {
            let (coordinate, from_truth) = (&coordinates[index], start % each == 0 || given.contains(&index));
            let value =
                if from_truth && index < truth.rows() { truth[(index, start / each)] } else { f64::NAN };
            match coordinate.scale.working(value) {
                working if given.contains(&index) => working,
                working if working.is_finite() => coordinate.inside(working),
                _ => self.working[(index, chosen[start])].clamp(-1e100, 1e100),
            }
        });
        Ok((starts, (0..chosen.len()).map(|start| start / each).collect()))
    }
}
