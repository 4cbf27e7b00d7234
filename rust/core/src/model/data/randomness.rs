//! The random numbers behind a batch of data sets. They do not depend on where the runs lie, so designs can share them.

use crate::model::member::Member;
use altdesign_base::Rows;
use altdesign_base::random::{Stream, to_normal};

/// A column for each data set.
pub struct Randomness {
    /// Draws of the member's parameters.
    pub parameters: Rows,
    /// A standard normal for each observation: of noise and discrepancy together if the response is normal, else of
    /// the discrepancy. It has no rows if nothing is normal.
    pub(super) normals: Rows,
    /// A uniform for each observation, unless all responses are normal.
    pub(super) uniforms: Rows,
    /// Standard normals for the few directions of the noise that move the estimates.
    pub(super) leading: Rows,
    /// A stream for each data set.
    pub streams: Vec<Stream>,
}

impl Randomness {
    /// `uniform(dimension, set)` is most even in its first dimensions, so those go to what matters most:
    ///
    /// | Responses | First | Then | Last |
    /// |---|---|---|---|
    /// | All normal, with leading directions | `parameters` | `leading` | (`normals` come from the `streams`) |
    /// | All normal, without | `parameters` | `normals` | |
    /// | Not all normal | `parameters` | `uniforms` | `normals`, if there are any |
    pub fn new(
        member: &Member,
        runs: usize,
        leading_directions: usize,
        streams: Vec<Stream>,
        uniform: impl Fn(usize, usize) -> f64,
    ) -> Self {
        let sets = streams.len();
        let observations = runs * member.responses.count();
        let all_normal = member.responses.are_normal();
        let leading_rows = if all_normal { leading_directions.min(observations) } else { 0 };
        let uniform_rows = if all_normal { 0 } else { observations };
        let after_parameters = member.parameters.len();
        let dimensions =
            |count: usize, first: usize| Rows::from_fn(count, sets, |row, set| uniform(first + row, set));

        let mut normals = if !member.responses.any_is_normal() && member.has_independent_runs() {
            Rows::default()
        } else if leading_rows == 0 {
            dimensions(observations, after_parameters + uniform_rows)
        } else {
            Rows::from_fn(observations, sets, |row, set| streams[set].uniform(row))
        };
        let mut leading = dimensions(leading_rows, after_parameters);
        to_normal(&mut normals);
        to_normal(&mut leading);
        let uniforms = dimensions(uniform_rows, after_parameters);
        Self { parameters: member.belief.draw(sets, &uniform), normals, uniforms, leading, streams }
    }
}
