//! The exact posterior of a linear model with a normal or flat prior and known or inverse-gamma variance.
//!
//! The prior enters as further observations, so each summary is a linear map of the data, or a function
//! of one residual sum of squares.

mod affine;

pub use affine::AffineFeatures;

use super::{Posterior, Query, Summaries};
use crate::model::{MeanScratch, Member, Setup};
use crate::plan::{LawPlan, Setting};
use affine::{matrix_of, multiply};
use altdesign_base::linalg::packed;
use altdesign_base::simd::prelude::*;
use altdesign_base::special::{LN_TAU, digamma, ln_gamma};
use altdesign_base::{Result, Rows, problem};
use nalgebra::{DMatrix, DVector};
use std::sync::OnceLock;

pub struct Conjugate<'a> {
    /// Whitened runs, then a row for each proper prior: coefficients × the model matrix ≈ `targets` × (y, 1).
    matrix: DMatrix<f64>,
    targets: DMatrix<f64>,
    /// A row for each feature: its coefficients, then its constant.
    features: &'a DMatrix<f64>,
    /// The part of the log evidence that comes from normalising the prior and the noise.
    ln_constant: f64,
    /// The power of 1 / σ in the joint density of data and coefficients.
    dimensions: f64,
    variance: Variance,
    unconditional: OnceLock<Maps>,
}

/// Linear maps that read the data, then a 1, then the given coefficients.
struct Maps {
    free: Vec<usize>,
    to_coefficients: DMatrix<f64>,
    to_residuals: DMatrix<f64>,
    to_features: DMatrix<f64>,
    /// A square root of the free coefficients' covariance over the variance, and minus the log of its determinant.
    spread: DMatrix<f64>,
    ln_root: f64,
    /// Of each feature, over the variance of the noise.
    variances: Vec<f64>,
}

#[derive(Clone, Copy)]
enum Variance {
    Known(f64),
    InverseGamma { shape: f64, scale: f64 },
}

impl Variance {
    fn of(member: &Member) -> Option<Self> {
        match member.plan.responses[0].constant_variance()? {
            Setting::Known { value } => Some(Self::Known(value)),
            Setting::Unknown { index, squared, .. } => match member.prior.block_of(index).law {
                LawPlan::InverseGamma { shape, scale } if !squared => {
                    Some(Self::InverseGamma { shape, scale })
                }
                _ => None,
            },
        }
    }
}

impl<'a> Conjugate<'a> {
    pub fn obstacle(member: &Member) -> Option<&'static str> {
        let settings = member.plan.parameters.len() - member.plan.mean_parameters;
        if !member.plan.is_linear() {
            return Some("the fitted model is not linear");
        }
        match Variance::of(member) {
            None => Some("the fitted noise is not normal with a known or inverse-gamma variance"),
            Some(variance) if settings > usize::from(!matches!(variance, Variance::Known(_))) => {
                Some("the fitted discrepancy has unknown settings")
            }
            Some(_) => None,
        }
    }

    /// `inflation` multiplies the variance of the noise, and leaves that of the coefficients alone.
    pub fn new(member: &Member, setup: Setup, features: &'a DMatrix<f64>, inflation: f64) -> Result<Self> {
        let (runs, count) = (setup.design.runs(), member.plan.mean_parameters);
        let model = matrix_of(member, |corners, out| {
            member.defined_means(setup, corners, false, out, &mut MeanScratch::default())
        })?;
        let (whitener, mut ln_constant) = whitener(member, setup, inflation)?;
        let (mut matrix, mut targets) =
            (DMatrix::zeros(runs + count, count), DMatrix::zeros(runs + count, runs + 1));
        matrix.rows_mut(0, runs).copy_from(&(&whitener * model.columns(0, count)));
        targets.view_mut((0, runs), (runs, 1)).copy_from(&-(&whitener * model.column(count)));
        targets.view_mut((0, 0), (runs, runs)).copy_from(&whitener);
        let scaled = member.plan.priors.iter().filter(|prior| prior.scaled_by.is_some());
        let dimensions = (runs + scaled.map(|prior| prior.parameters.len()).sum::<usize>()) as f64;
        for block in member.prior.blocks.iter().filter(|block| block.parameters[0] < count) {
            let Some(joint) = &block.joint else { continue };
            let root = &joint.precision_root;
            ln_constant += root.diagonal().map(f64::ln).sum();
            for (place, (&row, shift)) in block.parameters.iter().zip(&(root * &joint.mean)).enumerate() {
                targets[(runs + row, runs)] = *shift;
                block
                    .parameters
                    .iter()
                    .enumerate()
                    .for_each(|(at, &column)| matrix[(runs + row, column)] = root[(place, at)]);
            }
        }
        let variance = Variance::of(member).expect("the obstacle was checked");
        Ok(Self {
            matrix,
            targets,
            features,
            ln_constant,
            dimensions,
            variance,
            unconditional: OnceLock::new(),
        })
    }
}

/// The inverse Cholesky factor of the noise's covariance over its variance, and the log of its determinant.
fn whitener(member: &Member, setup: Setup, inflation: f64) -> Result<(DMatrix<f64>, f64)> {
    let runs = setup.design.runs();
    let identity = DMatrix::identity(runs, runs);
    let Some(discrepancy) = &member.plan.discrepancy else {
        return Ok((identity / inflation.sqrt(), -0.5 * runs as f64 * inflation.ln()));
    };
    let separations = discrepancy.kernel.separations(setup.design, setup.region);
    let (ratio, inverse_length) =
        (discrepancy.variance_ratio.prior_mean(), discrepancy.length_scale.prior_mean().recip());
    let covariance = DMatrix::from_fn(runs, runs, |row, column| {
        let separation = separations[packed(row, column)];
        let correlation =
            dispatch!(s => discrepancy.kernel.single_correlation(s, separation, inverse_length));
        ratio * correlation + inflation * f64::from(row == column)
    });
    let inverse = covariance.cholesky().and_then(|root| root.unpack().solve_lower_triangular(&identity));
    let inverse = inverse
        .ok_or_else(|| problem!("fitted.discrepancy.variance_ratio: too large to compute with; lower it"))?;
    let ln_determinant = inverse.diagonal().map(f64::ln).sum();
    Ok((inverse, ln_determinant))
}

impl Conjugate<'_> {
    fn maps(&self, given: &[usize]) -> Maps {
        let (count, known) = (self.matrix.ncols(), self.targets.ncols());
        let free: Vec<usize> = (0..count).filter(|index| !given.contains(index)).collect();
        let (size, inputs) = (free.len(), known + given.len());
        // One triangular factor of [free columns, targets] holds the fit above and the residuals below.
        let whole = DMatrix::from_fn(self.matrix.nrows(), size + inputs, |row, column| {
            match column.checked_sub(size) {
                None => self.matrix[(row, free[column])],
                Some(input) if input < known => self.targets[(row, input)],
                Some(input) => -self.matrix[(row, given[input - known])],
            }
        });
        let factor = whole.qr().unpack_r();
        let root = factor.view((0, 0), (size, size));
        let spread = root.solve_upper_triangular(&DMatrix::identity(size, size));
        let spread = spread.unwrap_or_else(|| DMatrix::from_element(size, size, f64::NAN));
        let (fit, mut to_coefficients) =
            (&spread * factor.view((0, size), (size, inputs)), DMatrix::zeros(count + 1, inputs));
        to_coefficients[(count, known - 1)] = 1.0;
        given.iter().enumerate().for_each(|(place, &index)| to_coefficients[(index, known + place)] = 1.0);
        free.iter()
            .enumerate()
            .for_each(|(place, &index)| to_coefficients.row_mut(index).copy_from(&fit.row(place)));
        Maps {
            to_residuals: factor.view_range(size.., size..).into_owned(),
            to_features: self.features * &to_coefficients,
            to_coefficients: to_coefficients.rows(0, count).into_owned(),
            ln_root: root.diagonal().iter().map(|entry| entry.abs().ln()).sum(),
            variances: (self.features.select_columns(&free) * &spread)
                .row_iter()
                .map(|row| row.norm_squared())
                .collect(),
            spread,
            free,
        }
    }
}

impl Posterior for Conjugate<'_> {
    fn has_entropy(&self) -> bool {
        true
    }

    fn infer(&self, query: &Query) -> Result<Summaries> {
        let (runs, sets) = (query.data.rows(), query.data.width());
        let conditional = (!query.given.is_empty()).then(|| self.maps(query.given));
        let maps = conditional.as_ref().unwrap_or_else(|| self.unconditional.get_or_init(|| self.maps(&[])));
        let (Maps { free, spread, ln_root, .. }, mut inputs) =
            (maps, Rows::zeros(runs + 1 + query.given.len(), sets));
        (0..runs).for_each(|row| inputs.row_mut(row).copy_from_slice(query.data.row(row)));
        inputs.row_mut(runs).fill(1.0);
        for (place, &index) in query.given.iter().enumerate() {
            inputs.row_mut(runs + 1 + place).copy_from_slice(query.truth.row(index));
        }
        let residuals = multiply(&maps.to_residuals, &inputs);
        let mut squares = query.unseen_squares.to_vec();
        squares.resize(sets, 0.0);
        for row in 0..residuals.rows() {
            squares
                .iter_mut()
                .zip(residuals.row(row))
                .for_each(|(sum, residual)| *sum += residual * residual);
        }

        let (size, surplus) = (free.len() as f64, self.dimensions - free.len() as f64);
        let constant = self.ln_constant - ln_root - 0.5 * surplus * LN_TAU;
        let mut out = Summaries::blank(
            &Query { wants: super::Wants { means: false, ..query.wants }, ..*query },
            self.features.nrows(),
        );
        let mut noise = vec![0.0; sets];
        match self.variance {
            Variance::Known(variance) => {
                let constant = constant - 0.5 * surplus * variance.ln();
                out.ln_evidence = squares.iter().map(|squares| constant - 0.5 * squares / variance).collect();
                out.entropy.fill(0.5 * size * (1.0 + LN_TAU + variance.ln()) - ln_root);
                noise.fill(variance);
            }
            Variance::InverseGamma { shape, scale } => {
                let (marginal, joint) = (shape + 0.5 * surplus, shape + 0.5 * self.dimensions);
                let constant = constant + shape * scale.ln() + ln_gamma(marginal) - ln_gamma(shape);
                let student =
                    ln_gamma(marginal) - ln_gamma(joint) + joint * (digamma(joint) - digamma(marginal));
                for set in 0..sets {
                    let updated = scale + 0.5 * squares[set];
                    let ln_updated = updated.ln();
                    out.ln_evidence[set] = constant - marginal * ln_updated;
                    out.entropy[set] = student + 0.5 * size * (LN_TAU + ln_updated) - ln_root;
                    noise[set] = updated / (marginal - 1.0).max(0.0);
                }
            }
        }
        if query.wants.means {
            out.means = multiply(&maps.to_features, &inputs);
        }
        if query.wants.variances {
            for (row, unit) in maps.variances.iter().enumerate() {
                out.variances
                    .row_mut(row)
                    .iter_mut()
                    .zip(&noise)
                    .for_each(|(out, noise)| *out = unit * noise);
            }
        }
        if query.wants.pick {
            out.picks = multiply(&maps.to_coefficients, &inputs);
            for set in 0..sets {
                let mut rng = query.streams[set].named("pick").rng();
                let normals = DVector::from_fn(free.len(), |_, _| rng.normal());
                let variance = match self.variance {
                    Variance::Known(variance) => variance,
                    Variance::InverseGamma { shape, scale } => {
                        (scale + 0.5 * squares[set]) / rng.ln_gamma(shape + 0.5 * surplus).exp()
                    }
                };
                let offsets = spread * normals * variance.sqrt();
                free.iter().zip(&offsets).for_each(|(&index, offset)| out.picks[(index, set)] += offset);
            }
        }
        Ok(out)
    }
}
