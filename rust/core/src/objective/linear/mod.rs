//! The classical criteria of a linear model: D, A, I, and DE, AE, DP and AP (equations 9 to 12).

mod basis;
mod batch;
mod factor;
mod form;
mod moments;
mod pure_error;
#[cfg(test)]
mod tests;
mod trial_terms;
mod walker;

pub(crate) use basis::Basis;
pub use basis::check_support;
pub(crate) use moments::{mean_products, square_root};

use crate::plan::{Criterion, LossPlan, MeanPlan, MemberPlan, Plan, ResponsePlan, Setting};
use altdesign_base::tape::Program;
use altdesign_base::{Context, Result, Tape, problem, special};
use altdesign_design::{Design, Region};
use altdesign_search::{Objective, Walker};
use nalgebra::DMatrix;
use pure_error::PureError;
use std::sync::OnceLock;
use trial_terms::TrialPrograms;
use walker::LinearWalker;

pub struct LinearCriterion {
    name: Criterion,
    kappa: Option<f64>,
    alpha: f64,
    /// The prior means of the noise variance and of its logarithm.
    variance: (f64, f64),
    region: Region,
    can_replicate: bool,
    basis: Basis,
    /// How many of the basis's terms, which come first, a determinant criterion leaves out.
    nuisances: usize,
    /// A column for each target, in the basis.
    targets: DMatrix<f64>,
    /// A trace criterion is the sum of gᵀ M⁻¹ g over these columns g. A determinant has none.
    directions: Option<DMatrix<f64>>,
    /// The sum of g gᵀ over the directions.
    weighting: Option<DMatrix<f64>>,
    program: Program,
    trial_programs: TrialPrograms,
    /// By pure-error degrees of freedom.
    f_quantiles: Vec<OnceLock<f64>>,
}

impl LinearCriterion {
    /// Why the plan's loss is not a function of XᵀX alone, if it is not.
    pub fn obstacle(plan: &Plan) -> Option<String> {
        Self::parts(plan).err().map(str::to_owned)
    }

    fn parts(plan: &Plan) -> std::result::Result<(&MemberPlan, &Tape, Setting), &'static str> {
        let LossPlan::Criterion { name, relative, .. } = plan.loss else {
            return Err("the loss is not a criterion of the information matrix");
        };
        let [member @ MemberPlan { mean: MeanPlan::Linear { terms, .. }, .. }] = &plan.fitted[..] else {
            return Err("the fitted model is not a single linear model");
        };
        let ([ResponsePlan::Continuous { variance, cv: None, df: None }], None) =
            (&member.responses[..], &member.discrepancy)
        else {
            return Err("the fitted model's noise is not independent and normal with one variance");
        };
        if relative || (is_trace(name) && target_gradients(member).is_none()) {
            return Err("relative errors and nonlinear targets depend on the coefficients");
        }
        Ok((member, terms, *variance))
    }

    pub fn new(plan: &Plan, region: &Region) -> Result<Self> {
        let (member, terms, variance) =
            Self::parts(plan).map_err(|reason| problem!("loss: it needs a linear model, but {reason}."))?;
        let LossPlan::Criterion { name, kappa, alpha, .. } = plan.loss else { unreachable!() };
        let variance = match variance {
            Setting::Known { value } => (value, value.ln()),
            Setting::Unknown { mean, mean_log, .. } => (mean, mean_log),
        };
        let carried = match name {
            Criterion::D => variance.1,
            Criterion::A | Criterion::I => variance.0,
            _ => 0.0,
        };
        if !carried.is_finite() {
            return Err(problem!(
                "fitted.noise: the variance's prior makes {name:?} infinite for every design. \
                 Give it a lighter tail, or a known value."
            ));
        }

        let mut order: Vec<usize> = (0..terms.outputs.len()).collect();
        let mut nuisances = 0;
        if !is_trace(name) {
            order.sort_by_key(|term| member.interest.contains(term));
            nuisances = order.len() - member.interest.len();
        }
        let basis = Basis::new(terms, &member.parameters, &order, region);
        let targets = target_gradients(member)
            .map_or_else(|| DMatrix::zeros(order.len(), 0), |gradients| basis.transform() * gradients);
        let directions = match name {
            Criterion::I => Some(square_root(mean_products(basis.terms(), region)?)),
            _ if is_trace(name) => {
                Some(DMatrix::from_fn(targets.nrows(), targets.ncols(), |term, target| {
                    targets[(term, target)] * member.weights[target].sqrt()
                }))
            }
            _ => None,
        };
        let has_gap = plan.region.factors.iter().any(|factor| factor.min_gap.is_some_and(|gap| gap > 0.0));
        Ok(Self {
            name,
            kappa,
            alpha,
            variance,
            region: region.clone(),
            can_replicate: !has_gap && plan.region.max_replicates != Some(1),
            nuisances,
            targets,
            weighting: directions.as_ref().map(|directions| directions * directions.transpose()),
            directions,
            program: Program::new(basis.terms(), 0),
            trial_programs: TrialPrograms::new(basis.terms()),
            basis,
            f_quantiles: vec![OnceLock::new(); region.total_runs() + 1],
        })
    }

    /// Refuses a search in which every design would score infinity, and says why.
    pub fn check_support(&self, region: &Region) -> Result<()> {
        let (name, existing) = (self.name, region.existing());
        let mut pure_error = PureError::new(region.factors());
        existing.iter().for_each(|run| pure_error.add(run));
        let needs_replicate = matches!(name, Criterion::DP | Criterion::AP) && pure_error.degrees() == 0;
        if needs_replicate && !self.can_replicate {
            return Err(problem!(
                "loss: {name:?} needs a replicated run, which min_gap or max_replicates = 1 forbids. \
                 Allow replicates, or choose another loss."
            ));
        }
        let needs_residual =
            matches!(name, Criterion::DE | Criterion::AE) && self.basis.rank(existing) == existing.runs();
        let spare = match (needs_replicate, needs_residual) {
            (true, _) => Some(format!("{name:?} needs a replicate besides")),
            (_, true) => Some(format!("{name:?} needs one more run to estimate the noise")),
            _ => None,
        };
        self.basis.check_support(region, spare.as_deref())
    }

    /// A walker for XᵀX + PᵀP, where the rows of P have an entry for each of the model's terms.
    pub(crate) fn walker_with_prior(
        &self,
        design: &Design,
        prior: &DMatrix<f64>,
    ) -> Result<Box<dyn Walker + '_>> {
        Ok(Box::new(LinearWalker::new(self, design, &(prior * self.basis.transform().transpose()))?))
    }

    fn size(&self) -> usize {
        self.basis.terms().outputs.len()
    }

    fn uses_pure_error(&self) -> bool {
        !matches!(self.name, Criterion::D | Criterion::A | Criterion::I)
    }

    /// What multiplies the trace, or is added to −ln det, with `degrees` of freedom for pure error.
    fn adjustment(&self, runs: usize, degrees: usize) -> f64 {
        let estimated = (self.size() - self.nuisances) as f64;
        let multiplier = match self.name {
            Criterion::D => return estimated * self.variance.1,
            Criterion::A | Criterion::I => self.variance.0,
            // With no residual the formulas give 0, as if a design that cannot see the noise were perfect.
            Criterion::DE | Criterion::AE if runs <= self.size() => f64::INFINITY,
            Criterion::DE | Criterion::AE => {
                let residual = runs - self.size();
                residual as f64 + self.kappa.unwrap_or(runs as f64) * residual.saturating_sub(degrees) as f64
            }
            Criterion::DP | Criterion::AP if degrees == 0 => f64::INFINITY,
            Criterion::DP | Criterion::AP => {
                let numerator = if self.name == Criterion::DP { estimated } else { 1.0 };
                let quantile = || special::f_quantile(numerator, degrees as f64, 1.0 - self.alpha);
                self.f_quantiles.get(degrees).map_or_else(quantile, |cell| *cell.get_or_init(quantile))
            }
        };
        if is_trace(self.name) { multiplier } else { estimated * multiplier.ln() }
    }

    /// The criterion, from the trace or −ln det and its adjustment.
    fn combine(&self, measure: f64, adjustment: f64) -> f64 {
        if self.directions.is_some() && adjustment.is_finite() {
            measure * adjustment
        } else {
            measure + adjustment
        }
    }
}

impl Objective for LinearCriterion {
    fn replicates(&self, design: &Design) -> Result<Vec<f64>> {
        self.score(design.values(), design.runs(), &Context::default())
    }

    fn cost(&self) -> f64 {
        1000.0 + self.vector_cost(self.region.total_runs())
    }

    fn trial_cost(&self) -> f64 {
        25.0 + 2.5 * self.size() as f64
    }

    fn walker(&self, design: &Design) -> Result<Option<Box<dyn Walker + '_>>> {
        self.walker_with_prior(design, &DMatrix::zeros(0, self.size())).map(Some)
    }
}

fn is_trace(name: Criterion) -> bool {
    !matches!(name, Criterion::D | Criterion::DE | Criterion::DP)
}

/// A column for each target with its slopes in the parameters of the mean, if those are constant.
pub(crate) fn target_gradients(member: &MemberPlan) -> Option<DMatrix<f64>> {
    let size = member.mean_parameters;
    let Some(targets) = &member.targets else {
        return Some(DMatrix::from_fn(size, member.interest.len(), |row, target| {
            f64::from(member.interest[target] == row)
        }));
    };
    member.has_linear_targets().then(|| {
        let at_origin = targets.with_derivatives(0..size).at(&vec![0.0; size]);
        DMatrix::from_vec(1 + size, targets.outputs.len(), at_origin).remove_row(0)
    })
}
