//! The mean and covariance of a model's data given the parameters of its predictor, with the settings of its noise
//! and discrepancy averaged out.

use super::discrepancy::Discrepancy;
use super::family::{AverageSettings, Family, FamilyAt, Moments};
use super::mean_correlation::MeanCorrelation;
use crate::belief::Belief;
use altdesign_base::quadrature::{Node, NormalRule};
use altdesign_base::simd::prelude::*;
use altdesign_base::{Rows, Values};

pub struct NoiseAverage {
    responses: Vec<AverageResponse>,
    discrepancy: Option<AverageDiscrepancy>,
}

struct AverageResponse {
    family: Family,
    settings: AverageSettings,
}

struct AverageDiscrepancy {
    variance_ratio: f64,
    correlation: MeanCorrelation,
}

/// A row for each observation and a column for each draw. Two observations of a response have the covariance
/// `loading · loading · correlation`, beside each one's `own_variance`.
#[derive(Default)]
pub struct DataMoments {
    pub mean: Rows,
    /// The derivative of the mean by the predictor.
    pub derivative: Rows,
    pub own_variance: Rows,
    pub loading: Rows,
}

impl NoiseAverage {
    pub fn new(families: &[Family], discrepancy: Option<&Discrepancy>, belief: &Belief) -> Self {
        let average = |family: &Family| AverageResponse {
            family: family.clone(),
            settings: family.average_settings(belief),
        };
        Self {
            responses: families.iter().map(average).collect(),
            discrepancy: discrepancy.map(|discrepancy| AverageDiscrepancy {
                variance_ratio: belief.mean(discrepancy.variance_ratio),
                correlation: MeanCorrelation::new(discrepancy, belief),
            }),
        }
    }

    /// Whether the data have a finite variance.
    pub fn is_finite(&self) -> bool {
        let is_finite = |AverageResponse { settings, .. }: &AverageResponse| {
            settings.inflation.is_finite() && settings.values.iter().all(|value| value.is_finite())
        };
        self.responses.iter().all(is_finite) && self.variance_ratio().is_finite()
    }

    /// The discrepancy's mean ratio; 0 if there is none.
    pub fn variance_ratio(&self) -> f64 {
        self.discrepancy.as_ref().map_or(0.0, |discrepancy| discrepancy.variance_ratio)
    }

    /// The discrepancy's, if there is one.
    pub fn correlation(&self) -> Option<&MeanCorrelation> {
        Some(&self.discrepancy.as_ref()?.correlation)
    }

    /// Replaces each separation of two runs with the discrepancy's average correlation there.
    pub fn turn_into_correlations(&self, separations: &mut [f64]) {
        if let Some(correlation) = self.correlation().filter(|correlation| !correlation.kernel.is_treatment())
        {
            dispatch!(s => correlation.turn_into_correlations(s, separations));
        }
    }

    /// The first response is a measurement, whose own noise has the variance a + b η² at the predictor η.
    /// These are a and b.
    pub fn variance_coefficients(&self) -> [f64; 2] {
        let AverageSettings { values: [variance, cv, _], inflation } = self.responses[0].settings;
        [variance * inflation, cv * cv * inflation]
    }

    /// The quantiles at some normal scores of a response with this [`Family::shape`], scaled to mean 0 and variance 1.
    pub fn standard_quantiles(&self, response: usize, shape: f64, scores: &[Node]) -> Vec<f64> {
        let AverageResponse { family, settings } = &self.responses[response];
        scores.iter().map(|score| family.standard_quantile(score.value, shape, settings)).collect()
    }

    /// From each observation's predictors.
    pub fn moments(&self, predictors: Values, out: &mut DataMoments) {
        for rows in [&mut out.mean, &mut out.derivative, &mut out.own_variance, &mut out.loading] {
            rows.reshape(predictors.outputs(), predictors.points());
        }
        dispatch!(s => self.moments_with(s, predictors, out));
    }

    #[simd]
    fn moments_with<S: Simd>(&self, s: S, predictors: Values, out: &mut DataMoments) {
        let mut scores = Vec::new();
        for (observation, response) in (0..predictors.outputs()).zip(self.responses.iter().cycle()) {
            let family = response.family.with_settings(s, response.settings.values);
            let sd = (family.unit_variance(s) * self.variance_ratio()).sqrt();
            let passes_through_link = self.discrepancy.is_some() && response.family.noise().is_none();
            if passes_through_link && scores.is_empty() {
                scores = NormalRule::COARSE.nodes();
            }
            for vector in 0..out.mean.vectors() {
                let predictor = load(s, predictors.at(observation, vector));
                let moments = match passes_through_link {
                    true => through_link(predictor, sd, &family, &scores),
                    false => family.moments(predictor),
                };
                out.mean.store(observation, vector, moments.mean);
                out.derivative.store(observation, vector, moments.derivative);
                out.own_variance.store(observation, vector, moments.variance * response.settings.inflation);
                out.loading.store(observation, vector, moments.derivative * sd);
            }
        }
    }
}

/// The moments of a response whose predictor has a normal discrepancy with this `sd` added. By Stein's lemma the
/// mean derivative is the response's regression on the discrepancy. What that leaves counts as its own variance.
#[simd]
fn through_link<S: Simd>(
    predictor: Vector<S>,
    sd: Vector<S>,
    family: &FamilyAt<S>,
    scores: &[Node],
) -> Moments<Vector<S>> {
    let centre = family.moments(predictor).mean;
    let mut shift = splat(sd.simd, 0.0);
    let mut squared_shift = shift;
    let mut derivative = shift;
    let mut within = shift;
    for score in scores {
        let moved = family.moments(sd.mul_add(score.value, predictor));
        let offset = moved.mean - centre;
        shift = offset.mul_add(score.weight, shift);
        squared_shift = (offset * offset).mul_add(score.weight, squared_shift);
        derivative = moved.derivative.mul_add(score.weight, derivative);
        within = moved.variance.mul_add(score.weight, within);
    }
    let loading = derivative * sd;
    Moments {
        mean: centre + shift,
        derivative,
        variance: within + squared_shift - shift * shift - loading * loading,
    }
}
