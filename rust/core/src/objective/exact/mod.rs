//! Expected losses of a conjugate linear model in closed form (equations 7 and 8, and their relatives).
//!
//! With the coefficients ordered as nuisances, others of interest, and common ones of interest, let R be
//! the Cholesky factor of the posterior precision over σ². Then R (β − μ̂) has independent entries. The
//! last ones, w, are set by the designer's values; the others keep their fitted posterior law. So every
//! loss is a function of w and b̂, which are linear and quadratic in the designer's data.

mod designer;
mod fitted;
mod logarithm;
mod prediction;
mod scope;
mod shortcut;

use super::estimate::Estimate;
use super::linear::{check_support, target_gradients};
use crate::model::Setup;
use crate::plan::{LossPlan, MemberPlan, Plan};
use altdesign_base::special::{LN_TAU, digamma, ln_gamma};
use altdesign_base::{Context, Result, problem};
use altdesign_design::{Design, Region};
use altdesign_search::{Objective, Walker};
use designer::Designer;
use fitted::{Analysis, Fitted};
use nalgebra::{DMatrix, DVector};
use rayon::prelude::*;
use scope::{Needs, Variance};
use shortcut::Shortcut;

pub struct ClosedForm {
    loss: LossPlan,
    needs: Needs,
    plan: MemberPlan,
    region: Region,
    cases: Vec<Case>,
    shortcut: Option<Shortcut>,
}

/// The fitted model against one member of the designer.
struct Case {
    probability: f64,
    fitted: Fitted,
    /// `None` where the loss does not depend on the data, or they are the fitted model's own.
    designer: Option<Designer>,
    /// How many coefficients take the designer's values.
    common: usize,
    /// A column for each target, with its slopes in the ordered coefficients.
    targets: DMatrix<f64>,
}

/// Means over one member's data.
struct Expectations {
    /// b̂, and b̂ + |w|²; or their logarithms where the loss needs those.
    scales: [f64; 2],
    /// ½ ln det of the posterior covariance over σ² of the coefficients of interest.
    ln_spread: f64,
    /// |w|².
    miss: f64,
    /// Each target's squared error, where the means above tell it.
    errors: Vec<f64>,
}

impl ClosedForm {
    /// Why no closed form applies, if none does.
    pub fn obstacle(plan: &Plan) -> Option<String> {
        Needs::of(plan).err().map(str::to_owned)
    }

    pub fn new(plan: &Plan, region: &Region) -> Result<Self> {
        let needs =
            Needs::of(plan).map_err(|reason| problem!("method: there is no closed form: {reason}."))?;
        let member = &plan.fitted[0];
        let designers: Vec<Option<&MemberPlan>> = match &plan.designer {
            Some(members) if needs != Needs::Nothing => members.iter().map(Some).collect(),
            _ => vec![None],
        };
        let cases = designers.into_iter().map(|designer| Case::new(plan, designer, needs, region));
        let mut closed_form = Self {
            loss: plan.loss.clone(),
            needs,
            plan: member.clone(),
            region: region.clone(),
            cases: cases.collect::<Result<_>>()?,
            shortcut: None,
        };
        let has_no_mean = matches!(closed_form.variance(), Variance::InverseGamma { a, .. } if a <= 2.0);
        if plan.designer.is_none() && has_no_mean && !plan.loss.traits().logarithmic {
            return Err(problem!(
                "fitted.noise.variance: its prior has no finite mean, so this loss is infinite for every design. \
                 Give the inverse gamma a shape above 1."
            ));
        }
        if needs == Needs::Nothing && member.discrepancy.is_none() {
            closed_form.shortcut = Some(Shortcut::new(plan, &closed_form.cases[0].fitted, region)?);
        }
        Ok(closed_form)
    }

    /// Refuses a search in which no design could estimate the flat coefficients.
    pub fn check_support(&self, region: &Region) -> Result<()> {
        let fitted = &self.cases[0].fitted;
        if fitted.is_flat() { check_support(fitted.terms(), &self.plan.parameters, region) } else { Ok(()) }
    }

    pub fn evaluate(&self, design: &Design) -> Result<Estimate> {
        let (value, errors) = self.value_and_errors(design)?;
        let mut estimate = Estimate::exact(value, errors);
        estimate.report("delta_approximation", f64::from(self.uses_delta()));
        Ok(estimate)
    }

    /// The loss of each design in `designs`, which holds them one after another, `runs` runs each.
    pub fn score(&self, designs: &[f64], runs: usize, context: &Context) -> Result<Vec<f64>> {
        let (columns, score) =
            (self.region.columns(), |design| context.check().and_then(|()| self.value(&design)));
        let designs = designs.par_chunks(runs * columns).map(|values| Design::new(columns, values.to_vec()));
        // Collected in order, so that the fault reported is the first.
        designs.map(score).collect::<Vec<_>>().into_iter().collect()
    }

    fn variance(&self) -> Variance {
        self.cases[0].fitted.variance
    }

    fn uses_delta(&self) -> bool {
        let is_unknown = matches!(self.variance(), Variance::InverseGamma { .. });
        self.loss.traits().logarithmic && is_unknown && self.needs == Needs::Moments
    }

    fn value_and_errors(&self, design: &Design) -> Result<(f64, Vec<f64>)> {
        let context = Context::default();
        let setup = Setup { design, region: &self.region, context: &context };
        let degrees = self.cases[0].fitted.degrees(design.runs());
        let (mut value, mut scales, mut errors) = (0.0, [0.0; 2], Vec::new());
        for case in &self.cases {
            let Some(analysis) = case.fitted.analyse(setup, case.designer.is_some())? else {
                return Ok((f64::INFINITY, Vec::new()));
            };
            let means = self.expectations(case, &analysis, setup)?;
            value +=
                case.probability * (means.ln_spread + self.log_constant(case.common, degrees, means.miss));
            scales = [0, 1].map(|k| scales[k] + case.probability * means.scales[k]);
            errors.resize(errors.len().max(means.errors.len()), 0.0);
            errors.iter_mut().zip(means.errors).for_each(|(sum, error)| *sum += case.probability * error);
        }
        if self.loss == LossPlan::PredictiveSquaredError {
            return Ok((errors.iter().sum(), Vec::new()));
        }
        if !self.loss.traits().logarithmic {
            let weighted = errors.iter().zip(&self.plan.weights).filter(|(_, weight)| **weight > 0.0);
            return Ok((weighted.map(|(error, weight)| error * weight).sum(), errors));
        }
        if let Variance::InverseGamma { .. } = self.variance() {
            let [plain, given] = if self.uses_delta() { scales.map(f64::ln) } else { scales };
            value += 0.5 * (degrees * (given - plain) + self.plan.interest.len() as f64 * given);
        }
        Ok((value, errors))
    }

    /// The part of a logarithmic loss that is neither the spread nor a logarithm of b̂.
    fn log_constant(&self, common: usize, degrees: f64, miss: f64) -> f64 {
        let (size, common) = (self.plan.interest.len() as f64, common as f64);
        match self.variance() {
            _ if !self.loss.traits().logarithmic => 0.0,
            Variance::Known(variance) => {
                0.5 * (size * (LN_TAU + variance.ln()) + size - common + miss / variance)
            }
            Variance::InverseGamma { .. } => {
                let whole = 0.5 * (degrees + size);
                let tails = whole * (digamma(whole) - digamma(0.5 * (degrees + common)));
                ln_gamma(0.5 * degrees) - ln_gamma(whole) + 0.5 * size * std::f64::consts::PI.ln() + tails
            }
        }
    }

    /// E ln b̂ on the fitted model's own data. A known variance has no such term.
    fn own_mean_logarithm(&self, degrees: f64) -> f64 {
        match self.variance() {
            Variance::Known(_) => 0.0,
            Variance::InverseGamma { a, b } => b.ln() + digamma(0.5 * degrees) - digamma(0.5 * a),
        }
    }

    fn expectations(&self, case: &Case, analysis: &Analysis, setup: Setup) -> Result<Expectations> {
        let (size, degrees) = (case.targets.nrows(), case.fitted.degrees(setup.design.runs()));
        let ln_spread = -analysis.ln_root(size - self.plan.interest.len());
        let loadings = analysis.loadings(&case.targets);
        let free_variances =
            loadings.rows(0, size - case.common).map(|loading| loading * loading).row_sum_tr();
        let mut means = Expectations { scales: [0.0; 2], ln_spread, miss: 0.0, errors: Vec::new() };
        let Some(designer) = &case.designer else {
            means.scales = [self.own_mean_logarithm(degrees); 2];
            means.errors = (free_variances * self.variance().mean()).data.into();
            return Ok(means);
        };

        let data = designer.data(setup, &analysis.prior_means)?;
        if self.loss == LossPlan::PredictiveSquaredError {
            let identity = DMatrix::identity(loadings.ncols(), loadings.ncols());
            let misses = data.image(&loadings.tr_mul(&analysis.fit()), &identity);
            means.errors = misses.second_moments().diagonal().data.into();
            return Ok(means);
        }
        let (from_data, from_truth) = analysis.misses(case.common);
        if let (Needs::Law, Variance::InverseGamma { b, .. }) = (self.needs, self.variance()) {
            means.scales = designer.mean_logarithms(&data, b, &analysis.residual(), &from_data, &from_truth);
            return Ok(means);
        }
        let misses = data.image(&from_data, &from_truth).second_moments();
        means.miss = misses.trace();
        let variance = match self.variance() {
            Variance::Known(variance) => variance,
            Variance::InverseGamma { b, .. } => {
                let scale = b + designer.unseen_squares() + data.mean_square(&analysis.residual());
                means.scales = [scale, scale + means.miss];
                means.scales[1] / (degrees + case.common as f64 - 2.0).max(0.0)
            }
        };
        let common_loadings = loadings.rows(size - case.common, case.common);
        let biases: DVector<f64> = (misses * common_loadings).component_mul(&common_loadings).row_sum_tr();
        let error = |(&bias, &free): (&f64, &f64)| if free > 0.0 { bias + free * variance } else { bias };
        means.errors = biases.iter().zip(&free_variances).map(error).collect();
        Ok(means)
    }
}

impl Case {
    fn new(plan: &Plan, designer: Option<&MemberPlan>, needs: Needs, region: &Region) -> Result<Self> {
        let member = &plan.fitted[0];
        let common = designer.map_or(Vec::new(), |designer| scope::common(plan, designer));
        let mut order: Vec<usize> = (0..member.mean_parameters).collect();
        order.sort_by_key(|index| {
            (member.interest.contains(index), common.iter().any(|pair| pair.0 == *index))
        });
        let fitted = Fitted::new(member, &order, region)?;
        let mut designer = designer.map(|designer| Designer::new(designer, needs, region)).transpose()?;

        let (targets, truths) = if plan.loss == LossPlan::PredictiveSquaredError {
            prediction::features(member, designer.as_ref(), region)?
        } else {
            let gradients = target_gradients(member).unwrap_or_else(|| DMatrix::zeros(order.len(), 0));
            (
                gradients,
                designer.as_ref().map(|of| of.parameters().select_rows(common.iter().map(|pair| &pair.1))),
            )
        };
        let targets = targets.select_rows(&order);
        if let (Some(designer), Some(mut truths)) = (&mut designer, truths) {
            let expected = match plan.loss {
                LossPlan::PredictiveSquaredError => targets.tr_mul(&fitted.prior_mean),
                _ => fitted.prior_mean.rows(order.len() - common.len(), common.len()).into(),
            };
            truths.column_mut(0).axpy(-1.0, &expected, 1.0);
            designer.truths = truths;
        }
        let probability = designer.as_ref().map_or(1.0, Designer::probability);
        Ok(Self { probability, fitted, designer, common: common.len(), targets })
    }
}

impl Objective for ClosedForm {
    fn replicates(&self, design: &Design) -> Result<Vec<f64>> {
        Ok(vec![self.value_and_errors(design)?.0])
    }

    fn trial_cost(&self) -> f64 {
        self.shortcut.as_ref().map_or(self.cost(), |shortcut| shortcut.criterion.trial_cost())
    }

    fn walker(&self, design: &Design) -> Result<Option<Box<dyn Walker + '_>>> {
        let (degrees, size) = (self.cases[0].fitted.degrees(design.runs()), self.plan.interest.len() as f64);
        let constant = || self.log_constant(0, degrees, 0.0) + 0.5 * size * self.own_mean_logarithm(degrees);
        let constant = self.loss.traits().logarithmic.then(constant);
        self.shortcut.as_ref().map(|shortcut| shortcut.walker(design, constant)).transpose()
    }

    fn cost(&self) -> f64 {
        let (runs, size) = (self.region.total_runs() as f64, self.plan.mean_parameters as f64);
        let with_data = match self.needs {
            Needs::Nothing => 0.0,
            Needs::Moments => runs * runs * (10.0 + size + 0.2 * runs),
            Needs::Law => runs * runs * (200.0 + size + 4.0 * runs),
        };
        self.cases.len() as f64 * (3000.0 + (runs + size) * size * (10.0 + size) + with_data)
    }
}
