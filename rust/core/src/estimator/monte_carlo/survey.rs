//! Decides whether a design's posteriors can have several modes, and how hard to seek the data in which a wrong one wins.
//!
//! Such data may be one in a million, and no pilot would meet them. But the wrong mode is there in most data sets, only
//! too low to matter. So the survey asks whether it is there at all.

use super::method::MonteCarlo;
use super::pipeline::{Inner, Pipeline};
use super::risk_map::{Reading, RiskMap};
use crate::estimator::draws::{Origin, Request};
use crate::model::{DataModel, Member};
use crate::posterior::laplace::{Effort, sees_other_modes};
use altdesign_base::Result;
use altdesign_base::random::Stream;
use altdesign_design::Design;

const SURVEY_SETS: usize = 32;
/// The risk is read at so many truths, or at fewer if those would take longer than so many nanoseconds.
const MOST_READINGS: usize = 4096;
const FEWEST_READINGS: usize = 256;
const READING_BUDGET: f64 = 2e8;

impl MonteCarlo<'_> {
    pub(super) fn has_other_modes(&self, design: &Design, request: Request) -> Result<bool> {
        let pipeline = Pipeline::new(self, design, Inner::at(self.effort))?;
        let sightings = pipeline.map(&self.outer_draws(request.once(SURVEY_SETS)), |sets, _| {
            let scene = pipeline.simulate(sets)?;
            let sees = |(member, truth)| {
                let model = DataModel::new(member, self.study.setup(design, self.context));
                sees_other_modes(model, &scene.simulated.data, truth)
            };
            self.study.fitted.iter().zip(&scene.truths).map(sees).collect::<Result<Vec<bool>>>()
        })?;
        let is_seen = sightings.iter().flatten().any(|&is_seen| is_seen);
        // A search ignores other modes that hardly matter at its pilots, since its winner is checked anyway.
        if is_seen && request.origin == Origin::Search && self.can_find_rivals() {
            let effort = Effort { is_multimodal: true, ..self.effort };
            return Ok(self.maps_at(design, effort, request.seed)?.iter().any(RiskMap::is_notable));
        }
        Ok(is_seen)
    }

    /// For each member that gives the data; none if nothing is sought at this effort.
    pub(super) fn risk_maps(&self, design: &Design, effort: Effort, seed: u64) -> Result<Vec<RiskMap>> {
        if self.seeks(effort) { self.maps_at(design, effort, seed) } else { Ok(Vec::new()) }
    }

    fn maps_at(&self, design: &Design, effort: Effort, seed: u64) -> Result<Vec<RiskMap>> {
        let map = |(member, readings): (&Member, Vec<Reading>)| {
            let is_drawn = |&index: &usize| member.belief.block_of(index).reads_uniform_of(index);
            RiskMap::new((0..member.parameters.len()).filter(is_drawn).collect(), &readings)
        };
        Ok(self.study.sources().iter().zip(self.readings(design, effort, seed)?).map(map).collect())
    }

    /// For each member that gives the data. The truths are not those of any estimate, which would bias it.
    fn readings(&self, design: &Design, effort: Effort, seed: u64) -> Result<Vec<Vec<Reading>>> {
        let affordable = (READING_BUDGET / self.rivals_cost(design.runs(), effort)) as usize;
        let count = 1 << affordable.clamp(FEWEST_READINGS, MOST_READINGS).ilog2();
        let pilot =
            Request::pilot(Stream::new(seed).named("risk").bits(0), count, design.runs(), Origin::User);
        let pipeline = Pipeline::new(self, design, Inner { seeking: Some(&[]), ..Inner::at(effort) })?;
        let of_chunks = pipeline.map(&self.outer_draws(pilot), |sets, _| {
            let ways = pipeline.ways(sets)?;
            let reading = |(set, weight): (usize, &f64)| Reading {
                uniforms: (0..sets.parameters.rows()).map(|index| sets.chunk.sobol(index, set)).collect(),
                risk: ways.as_ref().map_or(0.0, |ways| weight * ways.risk(set)),
            };
            Ok((sets.member, sets.parameter_weights.iter().enumerate().map(reading).collect::<Vec<_>>()))
        })?;
        let mut readings: Vec<Vec<Reading>> = self.study.sources().iter().map(|_| Vec::new()).collect();
        for (member, of_chunk) in of_chunks {
            readings[member].extend(of_chunk);
        }
        Ok(readings)
    }

    fn can_find_rivals(&self) -> bool {
        self.study.members().all(|member: &Member| member.predictor.exists())
    }

    /// A logarithmic loss owes little to rare data.
    pub(super) fn seeks(&self, effort: Effort) -> bool {
        effort.is_multimodal && !self.study.loss.is_logarithmic() && self.can_find_rivals()
    }

    /// The inner sampling at an effort, which seeks rare data sets if it should.
    pub(super) fn inner<'m>(&self, effort: Effort, maps: &'m [RiskMap]) -> Inner<'m> {
        Inner { seeking: self.seeks(effort).then_some(maps), ..Inner::at(effort) }
    }
}
