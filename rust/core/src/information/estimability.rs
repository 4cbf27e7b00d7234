//! Tells why some runs cannot estimate a model: which columns of its Jacobian depend on each other.

use crate::model::{Member, PredictorScratch, Setup};
use altdesign_base::linalg::dense::{Dependence, OrderedQr};
use altdesign_base::random::Stream;
use altdesign_base::{Jacobian, Result};
use nalgebra::DMatrix;

/// A dependence counts if it holds at each of so many draws from the middle half of the prior.
const DRAWS: usize = 4;
/// A column with at most this share of its length outside the span of the earlier ones depends on them.
const DEPENDENT: f64 = 1e-9;
/// An earlier column is named if it makes up more than this share of the dependent one.
const NOTABLE_SHARE: f64 = 1e-6;

/// What helps the runs to estimate the parameters.
#[derive(Clone, Copy, PartialEq)]
pub enum Aid {
    None,
    /// A parameter with a proper prior needs no estimate.
    Prior,
}

/// The parameters of the mean that the runs alone must tell.
pub fn unaided_parameters(member: &Member, aid: Aid) -> Vec<usize> {
    let is_aided = |index: usize| aid == Aid::Prior && member.belief.block_of(index).is_proper();
    (0..member.mean_parameters).filter(|&index| !is_aided(index)).collect()
}

/// Why the runs cannot estimate the parameters of the mean, if they cannot.
pub fn inestimable(member: &Member, setup: Setup, aid: Aid) -> Result<Option<String>> {
    let needed = unaided_parameters(member, aid);
    if needed.is_empty() || !member.predictor.exists() {
        return Ok(None);
    }
    let draws = member.belief.draw(DRAWS, |index, draw| 0.25 + 0.5 * Stream::new(0).sobol(draw, index));
    let mut jacobian = Jacobian::default();
    member.defined_jacobian(setup, &draws, &mut jacobian, &mut PredictorScratch::default())?;
    let dependence_at = |draw: usize| {
        let entry = |observation: usize, place: usize| jacobian.derivatives(observation, needed[place])[draw];
        let columns = DMatrix::from_fn(jacobian.outputs(), needed.len(), entry);
        OrderedQr::new(columns, DEPENDENT).first_dependence(NOTABLE_SHARE)
    };
    let Some(dependences) = (0..DRAWS).map(dependence_at).collect::<Option<Vec<_>>>() else {
        return Ok(None);
    };
    let Dependence { column, partners } = &dependences[0];
    let name = |&place: &usize| member.parameters[needed[place]].as_str();
    let others: Vec<&str> = partners.iter().map(name).collect();
    Ok(Some(match others.is_empty() {
        true => format!("the mean does not depend on {} at these runs", name(column)),
        false => format!("the parameters {} and {} cannot be separated", others.join(", "), name(column)),
    }))
}

/// As [`inestimable`], for the first member that is.
pub fn first_inestimable(members: &[Member], setup: Setup, aid: Aid) -> Result<Option<String>> {
    members.iter().find_map(|member| inestimable(member, setup, aid).transpose()).transpose()
}
