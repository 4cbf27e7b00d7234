//! Which problems have a closed form, and how much it needs to know of the designer's data.

use crate::objective::linear::target_gradients;
use crate::plan::{LawPlan, LossPlan, MeanPlan, MemberPlan, Plan, ResponsePlan, Setting};

type Obstacle = &'static str;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Needs {
    Nothing,
    /// Their mean and covariance.
    Moments,
    /// Their whole law, which must be normal given a known or inverse-gamma variance.
    Law,
}

/// The paper's IG(a / 2, b / 2).
#[derive(Clone, Copy)]
pub(super) enum Variance {
    Known(f64),
    InverseGamma { a: f64, b: f64 },
}

impl Variance {
    /// Of a member whose data are normal given their variance, and have no other unknown settings.
    pub fn of(member: &MemberPlan) -> Option<Self> {
        let [ResponsePlan::Continuous { variance, cv: None, df: None }] = member.responses[..] else {
            return None;
        };
        let settings = member.parameters.len() - member.mean_parameters;
        match variance {
            Setting::Known { value } if settings == 0 && value > 0.0 => Some(Self::Known(value)),
            Setting::Unknown { index, squared: false, .. } if settings == 1 => match *law_of(member, index) {
                LawPlan::InverseGamma { shape, scale } => {
                    Some(Self::InverseGamma { a: 2.0 * shape, b: 2.0 * scale })
                }
                _ => None,
            },
            _ => None,
        }
    }

    pub fn mean(self) -> f64 {
        match self {
            Self::Known(variance) => variance,
            Self::InverseGamma { a, b } => b / (a - 2.0).max(0.0),
        }
    }
}

impl Needs {
    pub fn of(plan: &Plan) -> Result<Self, Obstacle> {
        let [fitted @ MemberPlan { mean: MeanPlan::Linear { .. }, .. }] = &plan.fitted[..] else {
            return Err("the fitted model is not a single linear model");
        };
        let variance = Variance::of(fitted).ok_or(
            "the fitted noise is not normal with a known or inverse-gamma variance, or a fitted discrepancy \
             has unknown settings",
        )?;
        let is_known = matches!(variance, Variance::Known(_));
        let needs = match plan.loss {
            LossPlan::SquaredError { relative } | LossPlan::TraceVariance { relative } => {
                if relative || target_gradients(fitted).is_none() {
                    return Err(
                        "relative errors and nonlinear targets are not quadratic in the coefficients",
                    );
                }
                Self::Moments
            }
            LossPlan::SelfInformation { delta } | LossPlan::Entropy { delta } => {
                if is_known || delta {
                    Self::Moments
                } else {
                    Self::Law
                }
            }
            LossPlan::PredictiveSquaredError => {
                let mut members = plan.fitted.iter().chain(plan.designer.iter().flatten());
                if members
                    .any(|member| member.discrepancy.is_some() || matches!(member.mean, MeanPlan::Ode(_)))
                {
                    return Err(
                        "predictions with a discrepancy or a differential equation have to be simulated",
                    );
                }
                Self::Moments
            }
            _ => return Err("this loss has no closed form"),
        };
        let Some(designers) = &plan.designer else { return Ok(Self::Nothing) };
        let shares_nothing = designers.iter().all(|designer| common(plan, designer).is_empty());
        if is_known && shares_nothing && plan.loss != LossPlan::PredictiveSquaredError {
            return Ok(Self::Nothing);
        }
        designers.iter().try_for_each(|designer| check_designer(designer, fitted, needs))?;
        Ok(needs)
    }
}

fn check_designer(designer: &MemberPlan, fitted: &MemberPlan, needs: Needs) -> Result<(), Obstacle> {
    if !matches!(designer.responses[..], [ResponsePlan::Continuous { .. }]) {
        return Err("the designer's response is not a single measurement with noise");
    }
    let is_fixed = |index| matches!(law_of(designer, index), LawPlan::Guess { .. } | LawPlan::Flat);
    match designer.mean {
        MeanPlan::Linear { .. } => {}
        MeanPlan::Expression { .. } | MeanPlan::Ode(_) if (0..designer.mean_parameters).all(is_fixed) => {}
        _ => return Err("the designer is neither linear nor an expression with fixed parameters"),
    }
    // A fit moves with its flat coefficients, so their values do not matter. Any other's would.
    let is_flat = |member, index| *law_of(member, index) == LawPlan::Flat;
    let is_absorbed =
        |index: usize| index_of(fitted, &designer.parameters[index]).is_some_and(|own| is_flat(fitted, own));
    if (0..designer.mean_parameters).any(|index| is_flat(designer, index) && !is_absorbed(index)) {
        return Err("the designer has a flat coefficient that is not a flat coefficient of the fitted model");
    }
    if needs == Needs::Law && Variance::of(designer).is_none() {
        return Err(
            "the designer's data are not normal given a known or inverse-gamma variance (the loss option \
             delta = true approximates this case)",
        );
    }
    Ok(())
}

/// The coefficients that take a designer's values, in order: (index in the fitted model, in the designer).
/// A composite loss has none.
pub(super) fn common(plan: &Plan, designer: &MemberPlan) -> Vec<(usize, usize)> {
    let fitted = &plan.fitted[0];
    let is_generator = plan.loss.traits().compares_with_truth && !plan.loss.traits().predictive;
    let of_interest =
        (0..fitted.mean_parameters).filter(|index| is_generator && fitted.interest.contains(index));
    of_interest.filter_map(|index| Some((index, index_of(designer, &fitted.parameters[index])?))).collect()
}

fn index_of(member: &MemberPlan, name: &str) -> Option<usize> {
    member.parameters[..member.mean_parameters].iter().position(|other| other == name)
}

fn law_of(member: &MemberPlan, parameter: usize) -> &LawPlan {
    let prior = member.priors.iter().find(|prior| prior.parameters.contains(&parameter));
    &prior.expect("each parameter has a prior").law
}
