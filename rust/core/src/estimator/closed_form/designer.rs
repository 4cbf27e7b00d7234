//! The mean and covariance of one designer's data, and of linear maps of them.
//!
//! A random vector that is linear in the designer's coefficients is held as its *mean and root*: a matrix with a column
//! for its mean, then the columns of a square root of the covariance that it owes to those coefficients.

use super::scope::DataDependence;
use crate::belief::Form;
use crate::model::{Family, MeanCovariance, Member, Noise, Setup};
use crate::posterior::conjugate::Fit;
use altdesign_base::{Result, Rows, problem};
use nalgebra::{DMatrix, DVector};

pub struct Designer {
    /// The mean and root of the parameters of its mean.
    pub parameters: DMatrix<f64>,
    /// The same as draws, with a last column of zeros if there is more than the mean. The predictor is affine, so its
    /// values there give its own mean and root.
    draws: Rows,
    dependence: DataDependence,
    /// The mean of σ²; or 1, where the distribution is needed and covariances are in units of σ².
    pub variance: f64,
}

/// A designer's data at a design, less their fitted prior mean.
pub struct Data {
    mean_and_root: DMatrix<f64>,
    /// Of the noise, the discrepancy and the random effects.
    covariance: MeanCovariance,
}

/// The moments of a linear map of the data and the truths.
pub struct Image {
    pub mean: DVector<f64>,
    pub covariance: DMatrix<f64>,
}

impl Designer {
    pub fn new(member: &Member, dependence: DataDependence) -> Result<Self> {
        let noise = member.responses.single().and_then(Family::noise).expect("the method was selected");
        if dependence == DataDependence::Moments && !has_finite_variance(member, noise) {
            return Err(problem!(
                InfiniteLoss,
                "designer",
                "its data have no finite variance, so this loss is infinite for every design. Keep `df` above 2, and \
                 give the noise and discrepancy priors with finite means."
            ));
        }
        let variance =
            if dependence == DataDependence::Distribution { 1.0 } else { member.belief.mean(noise.variance) };
        let parameters = parameter_mean_and_root(member, variance);
        // A mean whose parameters are all fixed need not be defined at 0.
        let width = parameters.ncols() + usize::from(parameters.ncols() > 1);
        let draws = Rows::from_fn(member.parameters.len(), width, |row, column| {
            parameters.get((row, column)).map_or(0.0, |&entry| entry)
        });
        Ok(Self { parameters, draws, dependence, variance })
    }

    /// The mean of what flat coefficients add to b̂: in the limit of a wide prior that both models share, σ² χ²₁ each.
    pub fn flat_prior_squares(&self, member: &Member) -> f64 {
        member.flat_coefficients.map_or(0.0, |flat| flat.count as f64 * self.variance)
    }

    pub fn data(&self, member: &Member, setup: Setup, prior_predictions: &DVector<f64>) -> Result<Data> {
        let predictors = member.defined_values(setup, &self.draws)?;
        let at_zero = |run: usize| predictors[(run, predictors.width() - 1)];
        let mut mean_and_root =
            DMatrix::from_fn(predictors.rows(), self.parameters.ncols(), |run, column| match column {
                0 => predictors[(run, 0)],
                _ => predictors[(run, column)] - at_zero(run),
            });
        let [constant, per_square] = member.noise.variance_coefficients();
        let own_variance = |run: usize, of_effects: f64| match self.dependence {
            DataDependence::Moments => {
                constant + per_square * (mean_and_root.row(run).norm_squared() + of_effects)
            }
            DataDependence::None | DataDependence::Distribution => 1.0,
        };
        let covariance = MeanCovariance::new(member, setup, self.variance, own_variance)?;
        mean_and_root.column_mut(0).axpy(-1.0, prior_predictions, 1.0);
        Ok(Data { mean_and_root, covariance })
    }
}

/// An exact answer leaves no room for `df` to be 2 or less, however unlikely that is.
fn has_finite_variance(member: &Member, noise: &Noise) -> bool {
    member.has_finite_variance() && noise.df.is_none_or(|df| member.belief.least(df) > 2.0)
}

/// Normal coefficients have `variance` times their covariance if the noise scales them, and flat ones stand at 0.
fn parameter_mean_and_root(member: &Member, variance: f64) -> DMatrix<f64> {
    let mut mean_and_root = DMatrix::zeros(member.mean_parameters, 1);
    for block in member.belief.blocks.iter().filter(|block| block.parameters[0] < member.mean_parameters) {
        match &block.form {
            Form::Flat => {}
            Form::Guess(value) => mean_and_root[(block.parameters[0], 0)] = *value,
            Form::Joint(joint) => {
                let scale = if block.scaled_by.is_some() { variance.sqrt() } else { 1.0 };
                let first = mean_and_root.ncols();
                mean_and_root = mean_and_root.insert_columns(first, block.parameters.len(), 0.0);
                for (place, &row) in block.parameters.iter().enumerate() {
                    mean_and_root[(row, 0)] = joint.normal.mean[place];
                    mean_and_root
                        .view_range_mut(row, first..)
                        .copy_from(&(joint.normal.root.row(place) * scale));
                }
            }
            Form::Single(_) => unreachable!("a linear model's coefficients are flat or jointly normal"),
        }
    }
    mean_and_root
}

impl Data {
    /// Of a vector with the mean and root `truths`, less `map` times the data.
    pub fn error(&self, truths: DMatrix<f64>, map: &DMatrix<f64>) -> Image {
        let mean_and_root = truths - map * &self.mean_and_root;
        let root = mean_and_root.columns_range(1..);
        let covariance = root * root.transpose() + self.covariance.premultiplied_by(map) * map.transpose();
        Image { mean: mean_and_root.column(0).into(), covariance }
    }

    /// The mean of a fit's residual sum of squares.
    pub fn mean_residual_squares(&self, fit: &Fit) -> f64 {
        let of_noise = |map: &DMatrix<f64>| self.covariance.premultiplied_by(map).dot(map);
        let Some(column_space) = &fit.column_space else {
            return (&fit.to_residuals * &self.mean_and_root).norm_squared() + of_noise(&fit.to_residuals);
        };
        // The mean's residuals are formed, since a difference of squares would lose a small one.
        let mut residuals = column_space * (&fit.to_estimates * &self.mean_and_root);
        let mut of_runs = residuals.rows_range_mut(..self.mean_and_root.nrows());
        of_runs -= &self.mean_and_root;
        residuals.norm_squared() + self.covariance.trace() - of_noise(&fit.to_estimates)
    }
}

impl Image {
    /// E x xᵀ.
    pub fn second_moments(self) -> DMatrix<f64> {
        self.covariance + &self.mean * self.mean.transpose()
    }
}
