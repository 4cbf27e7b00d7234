//! The random numbers that a batch of data sets is made from.

use super::Member;
use crate::plan::ResponsePlan;
use altdesign_base::Rows;
use altdesign_base::random::{Stream, to_normal};

/// The random numbers behind a batch of data sets. They do not depend on where the runs lie.
pub struct Randomness {
    pub parameters: Rows,
    /// A standard normal for each observation: of noise and discrepancy together if the response is
    /// normal, else of the discrepancy.
    pub(super) normals: Rows,
    /// A uniform for each observation, unless all responses are normal.
    pub(super) uniforms: Rows,
    /// Standard normals for the few directions of the noise that move the estimates.
    pub(super) leading: Rows,
    /// A stream for each data set.
    pub streams: Vec<Stream>,
}

impl Randomness {
    /// `uniform(dimension, set)` is best in its first dimensions, which go to what matters most.
    pub fn new(
        member: &Member,
        (runs, leading): (usize, usize),
        streams: Vec<Stream>,
        uniform: impl Fn(usize, usize) -> f64,
    ) -> Self {
        let (sets, observations) = (streams.len(), runs * member.responses());
        let count = member.plan.parameters.len();
        let normal = member.plan.responses.iter().all(ResponsePlan::is_normal);
        let leading = if normal { leading.min(observations) } else { 0 };
        let from =
            |rows: usize, first: usize| Rows::from_fn(rows, sets, |row, set| uniform(first + row, set));
        let any_normal = member.plan.responses.iter().any(ResponsePlan::is_normal);
        let mut normals = match (leading, any_normal || member.plan.discrepancy.is_some()) {
            (_, false) => Rows::default(),
            (0, true) => from(observations, count + if normal { 0 } else { observations }),
            _ => Rows::from_fn(observations, sets, |row, set| streams[set].uniform(row)),
        };
        let (uniforms, mut leading) =
            (from(if normal { 0 } else { observations }, count), from(leading, count));
        to_normal(&mut normals);
        to_normal(&mut leading);
        Self { parameters: member.prior.draw(sets, &uniform), normals, uniforms, leading, streams }
    }
}
