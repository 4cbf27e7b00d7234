//! Priors over several parameters: a correlated normal, or a table of draws with a smooth density.

use altdesign_base::simd::prelude::*;
use altdesign_base::special::{LN_TAU, normal_quantile};
use altdesign_base::{Array, Result, problem};
use nalgebra::{DMatrix, DVector};

pub struct Joint {
    components: Vec<Component>,
    rows: Option<Array>,
    pub mean: DVector<f64>,
    pub covariance: DMatrix<f64>,
    pub precision: DMatrix<f64>,
    /// The inverse of the covariance's Cholesky factor.
    pub precision_root: DMatrix<f64>,
}

struct Component {
    ln_constant: f64,
    mean: DVector<f64>,
    root: DMatrix<f64>,
    inverse_root: DMatrix<f64>,
}

/// The Cholesky factor of a covariance, and its inverse.
fn roots(covariance: DMatrix<f64>) -> Result<(DMatrix<f64>, DMatrix<f64>)> {
    let identity = DMatrix::identity(covariance.nrows(), covariance.nrows());
    let root = covariance.cholesky().map(|factor| factor.unpack());
    root.and_then(|root| root.solve_lower_triangular(&identity).map(|inverse| (root, inverse)))
        .ok_or_else(|| problem!("priors: a covariance matrix is not positive definite; check its entries"))
}

impl Joint {
    pub fn new(weights: &[f64], means: &[f64], covariances: &[f64], rows: Option<Array>) -> Result<Self> {
        let size = means.len() / weights.len();
        let (mut components, mut mean) = (Vec::new(), DVector::zeros(size));
        for (index, weight) in weights.iter().enumerate() {
            let covariance =
                DMatrix::from_row_slice(size, size, &covariances[index * size * size..][..size * size]);
            let (root, inverse_root) = roots(covariance)?;
            let ln_constant = weight.ln() - 0.5 * size as f64 * LN_TAU - root.diagonal().map(f64::ln).sum();
            let own_mean = DVector::from_column_slice(&means[index * size..][..size]);
            mean += &own_mean * *weight;
            components.push(Component { ln_constant, mean: own_mean, root, inverse_root });
        }
        let mut covariance = DMatrix::zeros(size, size);
        for (component, weight) in components.iter().zip(weights) {
            let offset = &component.mean - &mean;
            covariance +=
                (&component.root * component.root.transpose() + &offset * offset.transpose()) * *weight;
        }
        let precision_root = roots(covariance.clone())?.1;
        Ok(Self {
            components,
            rows,
            mean,
            covariance,
            precision: precision_root.tr_mul(&precision_root),
            precision_root,
        })
    }

    /// Replaces a uniform draw for each parameter with a draw of the prior, whose spread is times `sd`.
    pub fn draw(&self, values: &mut [f64], sd: f64) {
        let size = values.len();
        if let Some(rows) = &self.rows {
            let row = (values[0] * (rows.len() / size) as f64) as usize;
            return values.copy_from_slice(&rows[row * size..][..size]);
        }
        let Component { mean, root, .. } = &self.components[0];
        values.iter_mut().for_each(|value| *value = normal_quantile(*value));
        for row in (0..size).rev() {
            values[row] =
                mean[row] + sd * (0..=row).map(|column| root[(row, column)] * values[column]).sum::<f64>();
        }
    }

    /// The log density where the covariance is divided by `precision`, less the log of its own scaling.
    #[simd]
    pub fn ln_density<S: Simd>(
        &self,
        s: S,
        x: &[Vector<S>],
        indices: &[usize],
        precision: Vector<S>,
    ) -> Vector<S> {
        let mut total = splat(s, 0.0);
        for (index, component) in self.components.iter().enumerate() {
            let mut distance = splat(s, 0.0);
            for row in 0..indices.len() {
                let mut whitened = splat(s, 0.0);
                for column in 0..=row {
                    let offset = x[indices[column]] - component.mean[column];
                    whitened = offset.mul_add(component.inverse_root[(row, column)], whitened);
                }
                distance = whitened.mul_add(whitened, distance);
            }
            let term = distance * precision * -0.5 + component.ln_constant;
            total = if index == 0 { term } else { total + math::softplus(term - total) };
        }
        total
    }
}
