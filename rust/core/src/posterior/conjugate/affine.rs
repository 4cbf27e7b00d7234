//! Affine functions of a linear model's coefficients, as matrices whose last column is the constant.

use crate::model::{Member, Setup};
use crate::posterior::Features;
use altdesign_base::simd::prelude::*;
use altdesign_base::{Result, Rows};
use nalgebra::{DMatrix, DVector};

/// The matrix of a function, from its values at each unit vector and at 0.
pub fn matrix_of(
    member: &Member,
    evaluate: impl FnOnce(&Rows, &mut Rows) -> Result<()>,
) -> Result<DMatrix<f64>> {
    let (count, mut rows) = (member.plan.mean_parameters, Rows::default());
    evaluate(
        &Rows::from_fn(member.plan.parameters.len(), count + 1, |row, column| f64::from(row == column)),
        &mut rows,
    )?;
    let origin = |row: usize, column: usize| if column < count { rows[(row, count)] } else { 0.0 };
    Ok(DMatrix::from_fn(rows.rows(), count + 1, |row, column| rows[(row, column)] - origin(row, column)))
}

/// The features of each linear member of a model.
pub struct AffineFeatures {
    pub matrices: Vec<DMatrix<f64>>,
    /// For predictions: from a curve's values to its coordinates, and the weight of each value.
    projection: Option<(DMatrix<f64>, Vec<f64>)>,
}

impl AffineFeatures {
    /// All that the members can predict lies in a space of few dimensions. So predictions with these `weights`
    /// become coordinates in an orthonormal basis of that space, each with a weight of 1.
    pub fn new(members: &[Member], features: &[Features], setup: Setup, weights: &[f64]) -> Result<Self> {
        let of_member = |(member, features): (&Member, &Features)| {
            matrix_of(member, |corners, out| {
                features.evaluate((member, setup), corners, out, &mut Default::default())
            })
        };
        let matrices = members.iter().zip(features).map(of_member).collect::<Result<Vec<_>>>()?;
        if !matches!(features[0], Features::Predictions(_)) {
            return Ok(Self { matrices, projection: None });
        }
        let (roots, mut basis) =
            (DVector::from_column_slice(weights).map(f64::sqrt), Vec::<DVector<f64>>::new());
        for column in matrices.iter().flat_map(|matrix| matrix.column_iter()) {
            let mut rest = column.component_mul(&roots);
            let before = rest.norm();
            basis.iter().chain(&basis).for_each(|other| rest -= other * other.dot(&rest));
            basis.extend(rest.try_normalize(1e-12 * before));
        }
        let project =
            DMatrix::from_fn(basis.len(), weights.len(), |row, point| basis[row][point] * roots[point]);
        let matrices = matrices.iter().map(|matrix| &project * matrix).collect();
        Ok(Self { matrices, projection: Some((project, weights.to_vec())) })
    }

    /// How many coordinates stand for the predictions, if the features are those.
    pub fn coordinates(&self) -> Option<usize> {
        self.projection.as_ref().map(|(project, _)| project.nrows())
    }

    /// The coordinates of true curves, and each curve's mean square beyond all that can be predicted.
    pub fn project(&self, curves: &Rows) -> Option<(Rows, Vec<f64>)> {
        let (project, weights) = self.projection.as_ref()?;
        let (coordinates, mut beyond) = (multiply(project, curves), vec![0.0; curves.width()]);
        let squares = weights.iter().enumerate().map(|(row, &weight)| (curves.row(row), weight));
        for (values, weight) in squares.chain((0..coordinates.rows()).map(|row| (coordinates.row(row), -1.0)))
        {
            beyond.iter_mut().zip(values).for_each(|(sum, value)| *sum += weight * value * value);
        }
        Some((coordinates, beyond))
    }
}

/// `matrix` × `inputs`.
pub fn multiply(matrix: &DMatrix<f64>, inputs: &Rows) -> Rows {
    #[simd]
    fn kernel<S: Simd>(s: S, matrix: &DMatrix<f64>, inputs: &Rows, out: &mut Rows) {
        let (by_rows, mut column) = (matrix.transpose(), vec![[splat(s, 0.0); 2]; inputs.rows()]);
        for first in (0..inputs.vectors()).step_by(2) {
            let vectors = [first, (first + 1).min(inputs.vectors() - 1)];
            for (row, pair) in column.iter_mut().enumerate() {
                *pair = [load(s, inputs.at(row, vectors[0])), load(s, inputs.at(row, vectors[1]))];
            }
            for (row, entries) in by_rows.as_slice().chunks_exact(inputs.rows()).enumerate() {
                let mut sums = [splat(s, 0.0); 2];
                for (pair, &entry) in column.iter().zip(entries) {
                    sums = [pair[0].mul_add(entry, sums[0]), pair[1].mul_add(entry, sums[1])];
                }
                *out.at_mut(row, vectors[0]) = sums[0].into();
                *out.at_mut(row, vectors[1]) = sums[1].into();
            }
        }
    }
    let mut out = Rows::zeros(matrix.nrows(), inputs.width());
    dispatch!(s => kernel(s, matrix, inputs, &mut out));
    out
}
