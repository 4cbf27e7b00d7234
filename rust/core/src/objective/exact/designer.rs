//! The mean and covariance of one designer's data, and of linear maps of them.

use super::logarithm::mean_logarithm;
use super::scope::{Needs, Variance};
use crate::model::{MeanScratch, Member, Prior, Setup};
use crate::plan::{DiscrepancyPlan, Kernel, LawPlan, MemberPlan, ResponsePlan, Setting};
use altdesign_base::linalg::packed;
use altdesign_base::simd::prelude::*;
use altdesign_base::special::normal_cdf;
use altdesign_base::{Result, Rows, problem};
use altdesign_design::Region;
use nalgebra::{DMatrix, DVector};

/// Nodes and spacing of the trapezoid rule in a setting's normal score, whose error falls geometrically.
const RULE: (usize, f64) = (48, 0.25);

/// A random vector is held as a *spread*: a column for its mean, then the columns of a square root of
/// the covariance that it owes to the coefficients.
pub(super) struct Designer {
    pub member: Member,
    /// The spread of what the loss compares estimates with, less its fitted prior mean.
    pub truths: DMatrix<f64>,
    /// The spread of the parameters, and a last column of zeros.
    draws: Rows,
    /// The mean of σ²; or 1, where the law is needed and covariances are in units of σ².
    variance: f64,
    mean_square_cv: f64,
    /// The variance of Student's t over its squared scale.
    inflation: f64,
    discrepancy: Option<Correlation>,
    /// In the limit of a wide prior that both models share, each such coefficient adds σ² χ²₁ to b̂.
    flat_coefficients: usize,
}

/// A designer's data at a design, less their fitted prior mean.
pub(super) struct Data<'a> {
    spread: DMatrix<f64>,
    noise_variances: DVector<f64>,
    discrepancy: Option<DMatrix<f64>>,
    truths: &'a DMatrix<f64>,
}

/// A linear map of the data and the truths.
pub(super) struct Image {
    mean: DVector<f64>,
    covariance: DMatrix<f64>,
}

/// A discrepancy's covariance over σ², averaged over the priors of its settings.
pub(super) struct Correlation {
    kernel: Kernel,
    /// Inverse length scales, and their weights times the mean variance ratio.
    rule: Vec<[Lanes; 2]>,
}

impl Designer {
    pub fn new(plan: &MemberPlan, needs: Needs, region: &Region) -> Result<Self> {
        let member = Member::new(plan, region)?;
        let ResponsePlan::Continuous { variance, cv, df } = plan.responses[0] else {
            unreachable!("the scope was checked")
        };
        let (prior, size) = (&member.prior, plan.mean_parameters);
        let mean_of = |setting, function: fn(f64) -> f64| -> f64 {
            rule(setting, prior).into_iter().map(|(value, weight)| weight * function(value)).sum()
        };
        let variance = if needs == Needs::Law { 1.0 } else { variance.prior_mean() };
        let inflation = df.map_or(1.0, |df| {
            let least = df.at(|index| prior.block_of(index).law.support().0);
            if least > 2.0 { mean_of(df, |df| df / (df - 2.0)) } else { f64::INFINITY }
        });
        let ratio = plan.discrepancy.as_ref().map_or(0.0, |of| of.variance_ratio.prior_mean());
        if ![variance, inflation, ratio, cv.map_or(0.0, |cv| cv.prior_mean())].iter().all(|x| x.is_finite()) {
            return Err(problem!(
                "designer: its data have no finite variance, so this loss is infinite for every design. Keep `df` \
                 above 2, and give the noise and discrepancy priors with finite means."
            ));
        }

        let mut spread = DMatrix::zeros(plan.parameters.len(), 1);
        for block in prior.blocks.iter().filter(|block| block.parameters[0] < size) {
            if let Some(joint) = &block.joint {
                let first = spread.ncols();
                let root = joint.covariance.clone().cholesky().expect("the prior was factorised").unpack();
                spread = spread.insert_columns(first, root.ncols(), 0.0);
                for (place, &row) in block.parameters.iter().enumerate() {
                    spread[(row, 0)] = joint.mean[place];
                    spread.view_range_mut(row..=row, first..).copy_from(&(root.row(place) * variance.sqrt()));
                }
            } else if let LawPlan::Guess { value } = block.law {
                spread[(block.parameters[0], 0)] = value;
            }
        }
        // A mean with no spread need not be defined at 0.
        let width = spread.ncols() + usize::from(spread.ncols() > 1);
        Ok(Self {
            truths: DMatrix::zeros(0, spread.ncols()),
            draws: Rows::from_fn(spread.nrows(), width, |row, column| {
                spread.get((row, column)).map_or(0.0, |&x| x)
            }),
            variance,
            mean_square_cv: cv.map_or(0.0, |cv| mean_of(cv, |cv| cv * cv)),
            inflation,
            discrepancy: plan.discrepancy.as_ref().map(|plan| Correlation::new(plan, prior)),
            flat_coefficients: plan.flat_coefficients().map_or(0, |(count, _)| count),
            member,
        })
    }

    pub fn probability(&self) -> f64 {
        self.member.plan.probability
    }

    /// The spread of the parameters of the mean.
    pub fn parameters(&self) -> DMatrix<f64> {
        DMatrix::from_fn(self.member.plan.mean_parameters, self.truths.ncols(), |row, column| {
            self.draws[(row, column)]
        })
    }

    /// The mean of what flat coefficients add to b̂.
    pub fn unseen_squares(&self) -> f64 {
        self.flat_coefficients as f64 * self.variance
    }

    pub fn data(&self, setup: Setup, prior_means: &DVector<f64>) -> Result<Data<'_>> {
        let mut means = Rows::default();
        self.member.defined_means(setup, &self.draws, false, &mut means, &mut MeanScratch::default())?;
        let mut spread = DMatrix::from_fn(means.rows(), self.truths.ncols(), |run, column| {
            means[(run, column)] - if column == 0 { 0.0 } else { means[(run, means.width() - 1)] }
        });
        let discrepancy =
            self.discrepancy.as_ref().map(|correlation| correlation.matrix(setup) * self.variance);
        let noise_variances = DVector::from_fn(means.rows(), |run, _| {
            let mean_square =
                spread.row(run).norm_squared() + discrepancy.as_ref().map_or(0.0, |of| of[(run, run)]);
            self.inflation * (self.variance + self.mean_square_cv * mean_square)
        });
        spread.column_mut(0).axpy(-1.0, prior_means, 1.0);
        Ok(Data { spread, noise_variances, discrepancy, truths: &self.truths })
    }

    /// The means of ln b̂ and ln(b̂ + |w|²).
    pub fn mean_logarithms(
        &self,
        data: &Data,
        b: f64,
        residual: &DMatrix<f64>,
        from_data: &DMatrix<f64>,
        from_truth: &DMatrix<f64>,
    ) -> [f64; 2] {
        let variance = Variance::of(&self.member.plan).expect("the scope was checked");
        let (residuals, common) = (residual.nrows(), from_data.nrows());
        let mut both = residual.clone().insert_rows(residuals, common, 0.0);
        both.rows_mut(residuals, common).copy_from(from_data);
        let image = data.image(&both, &from_truth.clone().insert_rows(0, residuals, 0.0));
        let of_first = |size: usize| {
            let (mean, covariance) = (image.mean.rows(0, size), image.covariance.view((0, 0), (size, size)));
            mean_logarithm(b, mean.into(), covariance.into(), self.flat_coefficients, variance)
        };
        let plain = of_first(residuals);
        [plain, if common == 0 { plain } else { of_first(residuals + common) }]
    }
}

impl Data<'_> {
    /// Of `from_truth` times the truths, less `from_data` times the data.
    pub fn image(&self, from_data: &DMatrix<f64>, from_truth: &DMatrix<f64>) -> Image {
        let spread = from_truth * self.truths - from_data * &self.spread;
        let root = spread.columns_range(1..);
        let covariance = root * root.transpose() + self.times_noise(from_data) * from_data.transpose();
        Image { mean: spread.column(0).into(), covariance }
    }

    /// The mean squared length of `map` times the data.
    pub fn mean_square(&self, map: &DMatrix<f64>) -> f64 {
        (map * &self.spread).norm_squared() + self.times_noise(map).dot(map)
    }

    /// `map` times the covariance of the noise and the discrepancy.
    fn times_noise(&self, map: &DMatrix<f64>) -> DMatrix<f64> {
        let mut product = map.clone();
        product
            .column_iter_mut()
            .zip(&self.noise_variances)
            .for_each(|(mut column, &variance)| column *= variance);
        if let Some(discrepancy) = &self.discrepancy {
            product.gemm(1.0, map, discrepancy, 1.0);
        }
        product
    }
}

impl Image {
    pub fn second_moments(self) -> DMatrix<f64> {
        self.covariance + &self.mean * self.mean.transpose()
    }
}

impl Correlation {
    pub fn new(plan: &DiscrepancyPlan, prior: &Prior) -> Self {
        let (nodes, ratio) = (rule(plan.length_scale, prior), plan.variance_ratio.prior_mean());
        let vector = |nodes: &[(f64, f64)]| {
            let inverse_lengths =
                std::array::from_fn(|lane| nodes.get(lane).map_or(1.0, |node| node.0.max(1e-100).recip()));
            [inverse_lengths, std::array::from_fn(|lane| nodes.get(lane).map_or(0.0, |node| ratio * node.1))]
        };
        Self { kernel: plan.kernel, rule: nodes.chunks(LANES).map(vector).collect() }
    }

    pub fn matrix(&self, setup: Setup) -> DMatrix<f64> {
        let (runs, mut entries) = (setup.design.runs(), self.kernel.separations(setup.design, setup.region));
        dispatch!(s => self.average(s, &mut entries));
        DMatrix::from_fn(runs, runs, |row, column| entries[packed(row, column)])
    }

    #[simd]
    fn average<S: Simd>(&self, s: S, separations: &mut [f64]) {
        for entry in separations {
            let mut sum = splat(s, 0.0);
            for [inverse_lengths, weights] in &self.rule {
                sum =
                    self.kernel.correlation(*entry, load(s, inverse_lengths)).mul_add(load(s, weights), sum);
            }
            *entry = sum.reduce_sum();
        }
    }
}

/// Values and weights for the mean of a smooth function of a setting.
fn rule(setting: Setting, prior: &Prior) -> Vec<(f64, f64)> {
    if let Setting::Known { value } = setting {
        return vec![(value, 1.0)];
    }
    let scores = (0..RULE.0).map(|node| RULE.1 * (node as f64 - 0.5 * (RULE.0 - 1) as f64));
    let density = |score: f64| (-0.5 * score * score).exp();
    let total: f64 = scores.clone().map(density).sum();
    let value = |score| setting.at(|index| prior.block_of(index).law.quantile(normal_cdf(score)));
    scores.map(|score| (value(score), density(score) / total)).collect()
}
