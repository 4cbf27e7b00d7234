//! The mean and covariance of a member's data given the parameters of its mean, with the settings of
//! its noise and discrepancy averaged out.

use super::Member;
use super::family::Family;
use crate::plan::{Kernel, LawPlan, ResponsePlan, Setting};
use altdesign_base::Rows;
use altdesign_base::simd::prelude::*;
use altdesign_base::special::{f_quantile, normal_cdf, normal_quantile};
use altdesign_design::{Design, Region};

/// Strata of a setting's prior.
const STRATA: usize = 64;

pub struct NoiseAverage {
    /// Each response with its settings at the values that give the average variance.
    pub responses: Vec<ResponsePlan>,
    /// For each response, the variance over the squared scale: above 1 for Student's t.
    inflation: Vec<f64>,
    kernel: Option<Kernel>,
    variance_ratio: f64,
    inverse_lengths: Vec<Lanes>,
}

/// A row for each observation. Two observations of a response have the covariance
/// `loading · loading · correlation`, beside each one's `own_variance`.
#[derive(Default)]
pub struct Moments {
    pub mean: Rows,
    /// The derivative of the mean by the predictor.
    pub slope: Rows,
    pub own_variance: Rows,
    pub loading: Rows,
}

impl Member {
    /// Whether the noise or the discrepancy is known to lack a fourth moment.
    pub fn has_heavy_tails(&self) -> bool {
        let law = |index| &self.prior.block_of(index).law;
        let has_no_variance = |setting| match setting {
            Setting::Unknown { index, squared, .. } => {
                matches!(*law(index), LawPlan::InverseGamma { shape, .. } if shape < if squared { 4.0 } else { 2.0 })
            }
            Setting::Known { .. } => false,
        };
        let is_few = |df: Setting| df.at(|index| law(index).quantile(1.0 / STRATA as f64)) < 4.0;
        self.plan.responses.iter().any(|response| match *response {
            ResponsePlan::Continuous { variance, df, .. } => {
                has_no_variance(variance) || df.is_some_and(is_few)
            }
            _ => false,
        }) || self.plan.discrepancy.as_ref().is_some_and(|of| has_no_variance(of.variance_ratio))
    }
}

impl NoiseAverage {
    pub fn new(member: &Member) -> Self {
        let strata = |setting: Setting, count: usize| -> Vec<f64> {
            let quantile = |index: usize, probability| member.prior.block_of(index).law.quantile(probability);
            (0..count)
                .map(|stratum| setting.at(|index| quantile(index, (stratum as f64 + 0.5) / count as f64)))
                .collect()
        };
        let average =
            |setting, of: fn(f64) -> f64| strata(setting, 1024).into_iter().map(of).sum::<f64>() / 1024.0;
        let known = |value| Setting::Known { value };
        let at_mean = |setting: Setting| known(setting.prior_mean());
        let (mut responses, mut inflation) = (member.plan.responses.clone(), Vec::new());
        for response in &mut responses {
            let mut tails = 1.0;
            match response {
                ResponsePlan::Continuous { variance, cv, df } => {
                    *variance = at_mean(*variance);
                    *cv = cv.map(|cv| known(average(cv, |cv| cv * cv).sqrt()));
                    tails = df.map_or(1.0, |df| average(df, |df| df / (df - 2.0).max(0.0)));
                    *df = df.map(|df| known(strata(df, 1)[0]));
                }
                ResponsePlan::Binomial { dispersion, .. } | ResponsePlan::Poisson { dispersion, .. } => {
                    *dispersion = dispersion.map(at_mean);
                }
                ResponsePlan::Custom { .. } => {}
            }
            inflation.push(tails);
        }
        let discrepancy = member.plan.discrepancy.as_ref();
        let lengths = discrepancy.map_or(Vec::new(), |of| strata(of.length_scale, STRATA));
        Self {
            responses,
            inflation,
            kernel: discrepancy.map(|of| of.kernel),
            variance_ratio: discrepancy.map_or(0.0, |of| of.variance_ratio.prior_mean()),
            inverse_lengths: lengths
                .as_chunks::<LANES>()
                .0
                .iter()
                .map(|lanes| lanes.map(f64::recip))
                .collect(),
        }
    }

    pub fn is_finite(&self) -> bool {
        let variances = self.responses.iter().map(|response| match response {
            ResponsePlan::Continuous { variance, .. } => variance.prior_mean(),
            _ => 0.0,
        });
        variances.chain(self.inflation.iter().copied()).chain([self.variance_ratio]).all(f64::is_finite)
    }

    pub fn kernel(&self) -> Option<Kernel> {
        self.kernel
    }

    /// The discrepancy's average correlation at a separation.
    pub fn correlation(&self, separation: f64) -> f64 {
        #[simd]
        fn average<S: Simd>(s: S, kernel: Kernel, separation: f64, inverse_lengths: &[Lanes]) -> f64 {
            let mut sum = splat(s, 0.0);
            for inverse_length in inverse_lengths {
                sum += kernel.correlation(separation, load(s, inverse_length));
            }
            sum.reduce_sum() / STRATA as f64
        }
        self.kernel
            .map_or(0.0, |kernel| dispatch!(s => average(s, kernel, separation, &self.inverse_lengths)))
    }

    /// The average correlation of each pair of runs, packed; empty without a discrepancy.
    pub fn correlations(&self, design: &Design, region: &Region) -> Vec<f64> {
        let separations = self.kernel.map_or(Vec::new(), |kernel| kernel.separations(design, region));
        separations.into_iter().map(|separation| self.correlation(separation)).collect()
    }

    /// From the predictors, which are every `stride`-th row of `means`.
    pub fn moments(&self, means: &Rows, stride: usize, out: &mut Moments) {
        for rows in [&mut out.mean, &mut out.slope, &mut out.own_variance, &mut out.loading] {
            rows.reshape(means.rows() / stride, means.width());
        }
        dispatch!(s => self.moments_kernel(s, means, stride, out));
    }

    #[simd]
    fn moments_kernel<S: Simd>(&self, s: S, means: &Rows, stride: usize, out: &mut Moments) {
        for row in 0..out.mean.rows() {
            let response = row % self.responses.len();
            let Some(family) = self.responses[response].family(s, means, 0) else { return };
            let spread = (family.unit_variance(s) * self.variance_ratio).sqrt();
            let curved = self.kernel.is_some() && !matches!(family, Family::Continuous { .. });
            for vector in 0..means.vectors() {
                let predictor = load(s, means.at(row * stride, vector));
                let [mut mean, mut slope, mut variance] = family.moments(predictor);
                if curved {
                    // The discrepancy passes through the link: what is not linear in it counts as noise.
                    let mut sums = [splat(s, 0.0); 4];
                    for (node, weight) in normal_rule() {
                        let [at, slope, variance] = family.moments(spread.mul_add(node, predictor));
                        for (sum, term) in
                            sums.iter_mut().zip([at - mean, (at - mean) * (at - mean), slope, variance])
                        {
                            *sum = term.mul_add(weight, *sum);
                        }
                    }
                    (mean, slope) = (mean + sums[0], sums[2]);
                    variance = sums[3] + sums[1] - sums[0] * sums[0] - slope * spread * slope * spread;
                }
                *out.mean.at_mut(row, vector) = mean.into();
                *out.slope.at_mut(row, vector) = slope.into();
                *out.own_variance.at_mut(row, vector) = (variance * self.inflation[response]).into();
                *out.loading.at_mut(row, vector) = (slope * spread).into();
            }
        }
    }

    /// Nodes and weights for one observation of a response, scaled to variance 1. Three serve where only
    /// four moments matter; `fine` follows the whole law, as a fitted Student's t needs.
    pub fn rule(&self, response: usize, fine: bool) -> Vec<(f64, f64)> {
        if !fine {
            return vec![(-3f64.sqrt(), 1.0 / 6.0), (0.0, 2.0 / 3.0), (3f64.sqrt(), 1.0 / 6.0)];
        }
        let ResponsePlan::Continuous { df: Some(df), .. } = self.responses[response] else {
            return normal_rule().collect();
        };
        let student = |node: f64| {
            let within = 2.0 * normal_cdf(node.abs()) - 1.0;
            let size = if node == 0.0 { 0.0 } else { f_quantile(1.0, df.prior_mean(), within) };
            (size / self.inflation[response]).sqrt().copysign(node)
        };
        normal_rule().map(|(node, weight)| (student(node), weight)).collect()
    }
}

/// The trapezoid rule for a standard normal, whose error falls geometrically for smooth integrands.
fn normal_rule() -> impl Iterator<Item = (f64, f64)> {
    let reach = -normal_quantile(1e-9);
    (-12..=12)
        .map(move |node| f64::from(node) * reach / 12.0)
        .map(move |node| (node, reach / 12.0 * (-0.5 * node * node).exp() / std::f64::consts::TAU.sqrt()))
}
