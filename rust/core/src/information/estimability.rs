//! Tells why some runs cannot estimate a model: which columns of its Jacobian depend on each other.

use super::linearised::linearised_information;
use crate::model::{Member, PredictorScratch, Setup, Target};
use altdesign_base::linalg::dense::{Dependence, OrderedQr};
use altdesign_base::linalg::packed;
use altdesign_base::random::Stream;
use altdesign_base::{Jacobian, Result, Rows};
use nalgebra::DMatrix;

/// A dependence counts if it holds at each of so many draws from the middle half of the prior.
const DRAWS: usize = 4;
const LOWER_QUARTILE: f64 = 0.25;
const UPPER_QUARTILE: f64 = 0.75;
/// A column with at most this share of its length outside the span of the earlier ones depends on them.
const DEPENDENT: f64 = 1e-9;
/// An earlier column is named if it makes up more than this share of the dependent one.
const NOTABLE_SHARE: f64 = 1e-6;

/// What the parameters are estimated from.
#[derive(Clone, Copy, PartialEq)]
pub enum Estimation {
    DataAlone,
    /// A parameter with a proper prior has a posterior whatever the runs are.
    WithPrior,
}

/// The parameters of the mean that the runs alone must tell.
pub fn parameters_to_estimate(member: &Member, estimation: Estimation) -> Vec<usize> {
    let has_usable_prior =
        |index: usize| estimation == Estimation::WithPrior && member.belief.block_of(index).is_proper();
    (0..member.mean_parameters).filter(|&index| !has_usable_prior(index)).collect()
}

/// Why the runs cannot estimate the parameters of the mean, if they cannot.
pub fn inestimable(member: &Member, setup: Setup, estimation: Estimation) -> Result<Option<String>> {
    let needed = parameters_to_estimate(member, estimation);
    if needed.is_empty() || !member.predictor.exists() {
        return Ok(None);
    }
    dependence_among(member, setup, &needed, &middle_draws(member))
}

/// The same from the data alone, at each of some `draws`.
pub fn inestimable_at(member: &Member, setup: Setup, draws: &Rows) -> Result<Option<String>> {
    dependence_among(member, setup, &parameters_to_estimate(member, Estimation::DataAlone), draws)
}

fn middle_draws(member: &Member) -> Rows {
    let in_middle_half = |uniform: f64| LOWER_QUARTILE + (UPPER_QUARTILE - LOWER_QUARTILE) * uniform;
    member.belief.draw(DRAWS, |index, draw| in_middle_half(Stream::new(0).sobol(draw, index)))
}

fn dependence_among(member: &Member, setup: Setup, needed: &[usize], draws: &Rows) -> Result<Option<String>> {
    let mut jacobian = Jacobian::default();
    member.defined_jacobian(setup, draws, &mut jacobian, &mut PredictorScratch::default())?;
    let dependence_at = |draw: usize| {
        let entry = |observation: usize, place: usize| jacobian.derivatives(observation, needed[place])[draw];
        let columns = DMatrix::from_fn(jacobian.outputs(), needed.len(), entry);
        OrderedQr::new(columns, DEPENDENT).first_dependence(NOTABLE_SHARE)
    };
    let Some(dependences) = (0..draws.width()).map(dependence_at).collect::<Option<Vec<_>>>() else {
        return Ok(None);
    };
    let Dependence { column, partners } = &dependences[0];
    let name = |&place: &usize| member.parameters[needed[place]].as_str();
    let others: Vec<&str> = partners.iter().map(name).collect();
    Ok(Some(match others.is_empty() {
        true if member
            .predictor
            .kinked_parameters()
            .is_some_and(|kinked| kinked.contains(&needed[*column])) =>
        {
            format!(
                "{} only places a kink or a step of the mean, and moving it a little changes the mean at none of these runs",
                name(column)
            )
        }
        true => format!("the mean does not depend on {} at these runs", name(column)),
        false => format!("the parameters {} and {} cannot be separated", others.join(", "), name(column)),
    }))
}

/// As [`inestimable`], for the first member that is.
pub fn first_inestimable(members: &[Member], setup: Setup, estimation: Estimation) -> Result<Option<String>> {
    members.iter().find_map(|member| inestimable(member, setup, estimation).transpose()).transpose()
}

/// Why the runs' groups cannot estimate a member's unknown variances, if those are of interest and they cannot.
pub fn inestimable_variance(members: &[Member], setup: Setup) -> Result<Option<String>> {
    for member in members.iter().filter(|member| member.has_variances_of_interest()) {
        let first = member.mean_parameters;
        let count = member.unknown_settings();
        let information =
            linearised_information(member, setup, &middle_draws(member), &mut PredictorScratch::default())?;
        let dependence_at = |draw: usize| {
            let block = DMatrix::from_fn(count, count, |row, column| {
                information[(packed(first + row, first + column), draw)]
            });
            let lengths = block.diagonal().map(|entry| if entry > 0.0 { entry.sqrt() } else { 1.0 });
            OrderedQr::new(block.component_div(&(&lengths * lengths.transpose())), DEPENDENT)
                .first_dependence(NOTABLE_SHARE)
        };
        if let Some(dependences) = (0..DRAWS).map(dependence_at).collect::<Option<Vec<_>>>() {
            let Dependence { column, partners } = &dependences[0];
            let name = |place: &usize| member.parameters[first + place].as_str();
            return Ok(Some(match partners.iter().map(name).collect::<Vec<_>>().join(", ") {
                others if others.is_empty() => {
                    format!("these runs and groups tell nothing of {}", name(column))
                }
                others => format!("these runs and groups cannot separate {others} from {}", name(column)),
            }));
        }
    }
    Ok(None)
}

/// The name of a shift's variance that is of interest, if the mean can fit each of its groups' averages exactly. The
/// information of maximum likelihood does not show that no degree of freedom is then left for it.
pub fn absorbed_variance<'a>(member: &'a Member, setup: Setup) -> Result<Option<&'a str>> {
    for term in &member.random.terms {
        let [Target::Shift { response }] = term.targets[..] else { continue };
        let of_interest =
            term.covariance[0].parameter().filter(|own| member.interest.parameters.contains(own));
        let mut groups: Vec<f64> = setup.design.iter().map(|run| run[term.column]).collect();
        groups.sort_by(f64::total_cmp);
        groups.dedup();
        let parameters = member.mean_parameters;
        let Some(size) = of_interest.filter(|_| groups.len() <= parameters) else { continue };
        let mut jacobian = Jacobian::default();
        member.defined_jacobian(
            setup,
            &middle_draws(member),
            &mut jacobian,
            &mut PredictorScratch::default(),
        )?;
        let responses = member.responses.count();
        let entry = |observation: usize, column: usize| match column.checked_sub(parameters) {
            None => jacobian.derivatives(observation, column)[0],
            Some(group) => f64::from(
                observation % responses == response
                    && setup.design.run(observation / responses)[term.column] == groups[group],
            ),
        };
        let columns = DMatrix::from_fn(jacobian.outputs(), parameters + groups.len(), entry);
        if OrderedQr::new(columns, DEPENDENT).independent().iter().all(|&column| column < parameters) {
            return Ok(Some(&member.parameters[size]));
        }
    }
    Ok(None)
}
