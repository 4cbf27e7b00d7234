//! The fitted model against one member of the designer: the means over that member's data that a loss is made of.

use super::designer::{Data, Designer};
use super::logarithm::SumOfSquares;
use super::prediction::{TrueCurve, coordinates};
use super::scope::{DataDependence, common};
use crate::information::Basis;
use crate::model::{DataModel, Member, Setup};
use crate::posterior::conjugate::{ConjugateModel, ConjugateVariance, Fit, Regression};
use crate::study::Study;
use altdesign_base::Result;
use altdesign_base::special::digamma;
use nalgebra::{DMatrix, DVector};

pub struct Case {
    pub probability: f64,
    /// How many coefficients take the designer's values. They are last in `order`.
    pub common: usize,
    dependence: DataDependence,
    order: Vec<usize>,
    basis: Basis,
    /// A column for each target, with its gradient in the ordered coefficients.
    targets: DMatrix<f64>,
    /// `None` where the loss does not depend on the data, or they are the fitted model's own.
    source: Option<Source>,
}

struct Source {
    /// Its index among the designer's members.
    member: usize,
    designer: Designer,
    /// The mean and root of what the loss compares estimates with, less its fitted prior mean: the common coefficients,
    /// or the coordinates of the curve.
    truths: DMatrix<f64>,
}

#[derive(Default)]
pub struct Expectations {
    /// b̂, and b̂ + |w|², which is b̂ given the common coefficients. They are means of logarithms where the loss needs the
    /// data's distribution, or nothing of them.
    pub squares: f64,
    pub squares_given: f64,
    /// ½ ln det of the posterior covariance over σ² of the coefficients of interest.
    pub half_ln_determinant: f64,
    /// |w|²: σ² times the squared Mahalanobis distance of the common coefficients from their posterior mean.
    pub squared_distance: f64,
    /// Each target's squared error, where the means above tell it.
    pub errors: Vec<f64>,
}

impl Case {
    /// `member` is an index among the designer's members.
    pub fn new(
        study: &Study,
        model: &ConjugateModel,
        member: Option<usize>,
        dependence: DataDependence,
    ) -> Result<Self> {
        let fitted = &study.fitted[0];
        let source = member.map(|index| &study.sources()[index]);
        let common = source.map_or(Vec::new(), |designer| common(study, designer));
        let mut order: Vec<usize> = (0..model.coefficients()).collect();
        order.sort_by_key(|&index| {
            (fitted.interest.contains(index), common.iter().any(|pair| pair.fitted == index))
        });
        let designer = source.map(|member| Designer::new(member, dependence)).transpose()?;

        let gradients;
        let mut truths;
        let prior_truths;
        if study.loss.is_predictive() {
            let curve = source
                .zip(designer.as_ref())
                .map(|(member, designer)| TrueCurve { member, parameters: &designer.parameters });
            let coordinates = coordinates(&model.terms, curve, &study.region)?;
            gradients = coordinates.gradients;
            truths = coordinates.truths;
            prior_truths = gradients.tr_mul(&model.prior_mean);
        } else {
            gradients = fitted.interest.gradients().unwrap_or_else(|| DMatrix::zeros(order.len(), 0));
            truths = designer
                .as_ref()
                .map(|designer| designer.parameters.select_rows(common.iter().map(|pair| &pair.designer)));
            prior_truths = model.prior_mean.select_rows(common.iter().map(|pair| &pair.fitted));
        }
        if let Some(truths) = &mut truths {
            truths.column_mut(0).axpy(-1.0, &prior_truths, 1.0);
        }
        Ok(Self {
            probability: source.map_or(1.0, |member| member.probability),
            common: common.len(),
            dependence,
            basis: Basis::new(&model.terms, &order, &study.region),
            targets: gradients.select_rows(&order),
            order,
            source: member.zip(designer).zip(truths).map(|((member, designer), truths)| Source {
                member,
                designer,
                truths,
            }),
        })
    }

    /// `None` if the design leaves a flat coefficient undetermined.
    pub fn expectations(
        &self,
        study: &Study,
        model: &ConjugateModel,
        setup: Setup,
    ) -> Result<Option<Expectations>> {
        let fitted = &study.fitted[0];
        let has_data = self.source.is_some();
        let is_thin = has_data && self.dependence == DataDependence::Moments && fitted.has_independent_runs();
        let regression = Regression::new(model, DataModel::new(fitted, setup), 1.0, has_data && !is_thin)?;
        let fit = if is_thin { regression.thin_fit(&self.order) } else { regression.fit(&self.order, &[]) };
        if self.is_singular(model, &fit) {
            return Ok(None);
        }
        let degrees = model.posterior_degrees(setup.design.runs());
        let half_ln_determinant =
            -fit.ln_root_determinant(self.order.len() - fitted.interest.parameters.len());
        // R⁻ᵀ times the targets: their gradients in the independent entries of R β.
        let loadings = fit.root.tr_solve_upper_triangular_unchecked(&self.targets);
        let Some(source) = &self.source else {
            let squares = own_mean_logarithm(model.variance, degrees);
            let errors = (self.free_variances(&loadings) * model.variance.mean()).data.into();
            return Ok(Some(Expectations {
                squares,
                squares_given: squares,
                half_ln_determinant,
                squared_distance: 0.0,
                errors,
            }));
        };

        let member = &study.sources()[source.member];
        let data = source.designer.data(member, setup, &regression.prior_predictions)?;
        let expectations = match model.variance {
            _ if study.loss.is_predictive() => {
                let errors = data.error(source.truths.clone(), &loadings.tr_mul(&fit.to_estimates));
                Expectations {
                    errors: errors.second_moments().diagonal().data.into(),
                    ..Expectations::default()
                }
            }
            ConjugateVariance::InverseGamma { squares, .. }
                if self.dependence == DataDependence::Distribution =>
            {
                self.mean_logarithms(source, member, &data, &fit, squares)
            }
            variance => {
                let error_moments = data
                    .error(self.true_entries(source, &fit), &self.to_estimated_entries(&fit))
                    .second_moments();
                let mut expectations =
                    Expectations { squared_distance: error_moments.trace(), ..Expectations::default() };
                // The posterior mean of σ², given the common coefficients.
                let mut mean_variance = variance.mean();
                if let ConjugateVariance::InverseGamma { squares, .. } = variance {
                    expectations.squares = squares
                        + source.designer.flat_prior_squares(member)
                        + data.mean_residual_squares(&fit);
                    expectations.squares_given = expectations.squares + expectations.squared_distance;
                    let given_common = ConjugateVariance::InverseGamma {
                        degrees: degrees + self.common as f64,
                        squares: expectations.squares_given,
                    };
                    mean_variance = given_common.mean();
                }
                Expectations {
                    errors: self.squared_errors(&loadings, error_moments, mean_variance),
                    ..expectations
                }
            }
        };
        Ok(Some(Expectations { half_ln_determinant, ..expectations }))
    }

    fn is_singular(&self, model: &ConjugateModel, fit: &Fit) -> bool {
        self.order.iter().enumerate().any(|(place, &index)| {
            let pivot = fit.root[(place, place)];
            !pivot.is_finite()
                || model.is_flat[index]
                    && self.basis.is_negligible(place, pivot, fit.root.column(place).norm())
        })
    }

    fn first_common(&self) -> usize {
        self.order.len() - self.common
    }

    /// The mean and root of the last entries of R (β − μ). w is these less the estimated ones.
    fn true_entries(&self, source: &Source, fit: &Fit) -> DMatrix<f64> {
        fit.root.view_range(self.first_common().., self.first_common()..) * &source.truths
    }

    /// The map from the data to the last entries of R (μ̂ − μ).
    fn to_estimated_entries(&self, fit: &Fit) -> DMatrix<f64> {
        fit.to_estimates.rows_range(self.first_common()..).into()
    }

    /// Each target's variance over σ², from the entries that keep their posterior distribution.
    fn free_variances(&self, loadings: &DMatrix<f64>) -> DVector<f64> {
        loadings.rows_range(..self.first_common()).map(|loading| loading * loading).row_sum_tr()
    }

    /// `error_moments` is E w wᵀ. A target that rests on w alone is finite even if the mean of σ² is not.
    fn squared_errors(
        &self,
        loadings: &DMatrix<f64>,
        error_moments: DMatrix<f64>,
        mean_variance: f64,
    ) -> Vec<f64> {
        let on_common = loadings.rows_range(self.first_common()..);
        let from_common = (error_moments * on_common).component_mul(&on_common).row_sum_tr();
        let error =
            |(&common, &free): (&f64, &f64)| if free > 0.0 { common + free * mean_variance } else { common };
        from_common.iter().zip(&self.free_variances(loadings)).map(error).collect()
    }

    /// The means of ln b̂ and ln(b̂ + |w|²), where the prior's sum of squares is `b`.
    fn mean_logarithms(
        &self,
        source: &Source,
        member: &Member,
        data: &Data,
        fit: &Fit,
        b: f64,
    ) -> Expectations {
        let variance = ConjugateVariance::of(member).expect("the method was selected");
        // One vector holds the residuals and then w.
        let residuals = fit.to_residuals.nrows();
        let mut map = fit.to_residuals.clone().insert_rows(residuals, self.common, 0.0);
        map.rows_range_mut(residuals..).copy_from(&self.to_estimated_entries(fit));
        let image = data.error(self.true_entries(source, fit).insert_rows(0, residuals, 0.0), &map);
        let of_first = |size: usize| {
            let mean = image.mean.rows_range(..size).into();
            let covariance = image.covariance.view_range(..size, ..size).into();
            let further = member.flat_coefficients.map_or(0, |flat| flat.count);
            SumOfSquares { b, mean, covariance, further }.mean_logarithm(variance)
        };
        let squares = of_first(residuals);
        let squares_given = if self.common == 0 { squares } else { of_first(residuals + self.common) };
        Expectations { squares, squares_given, ..Expectations::default() }
    }
}

/// E ln b̂ on the fitted model's own data, where the posterior has so many `degrees`. A known variance has no such term.
pub fn own_mean_logarithm(variance: ConjugateVariance, degrees: f64) -> f64 {
    match variance {
        ConjugateVariance::Known(_) => 0.0,
        ConjugateVariance::InverseGamma { degrees: before, squares } => {
            squares.ln() + digamma(0.5 * degrees) - digamma(0.5 * before)
        }
    }
}
