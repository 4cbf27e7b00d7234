//! Draws of a member's true mean, discrepancy included, for plots.

use super::data_model::DataModel;
use crate::model::covariance::Root;
use altdesign_base::random::{Stream, to_normal};
use altdesign_base::simd::prelude::*;
use altdesign_base::{Result, Rows};

impl DataModel<'_> {
    /// A row for each observation of the design, and a column for each of `count` draws of the belief.
    pub fn curves(&self, count: usize, stream: Stream) -> Result<Rows> {
        let draws = self.member.belief.draw(count, |parameter, draw| stream.sobol(draw, parameter));
        let mut curves = self.member.defined_values(self.setup, &draws)?;
        let mut normals = Rows::from_fn(curves.rows(), count, |row, draw| stream.child(draw).uniform(row));
        to_normal(&mut normals);
        dispatch!(s => self.add_discrepancy(s, &draws, &normals, &mut curves));
        self.member.apply_links(&draws, &mut curves);
        Ok(curves)
    }

    #[simd]
    fn add_discrepancy<S: Simd>(&self, s: S, draws: &Rows, normals: &Rows, predictors: &mut Rows) {
        let mut root = Root::new(&self.covariance);
        let mut shifts = Vec::new();
        for response in 0..self.responses() {
            for vector in 0..draws.vectors() {
                root.factorise_without_noise(
                    s,
                    &self.family(s, response, draws, vector),
                    self.runs(),
                    draws,
                    vector,
                );
                self.load_response(s, response, normals.into(), vector, &mut shifts);
                root.colour(s, &mut shifts);
                for (&shift, observation) in shifts.iter().zip(self.observations_of(response)) {
                    predictors.store(observation, vector, predictors.load(s, observation, vector) + shift);
                }
            }
        }
    }
}
