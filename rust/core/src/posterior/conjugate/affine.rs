//! Targets that are affine in a linear model's coefficients, as matrices whose last column is the constant.

use crate::model::{Member, TargetScratch, Targets};
use altdesign_base::linalg::dense::OrderedQr;
use altdesign_base::linalg::multiply;
use altdesign_base::{Context, Result, Rows};
use nalgebra::{DMatrix, DVector};

/// A curve with less than this share of its length outside the span of the others adds no dimension.
const DEPENDENT: f64 = 1e-12;

pub struct AffineTargets {
    /// For each member of the model.
    pub matrices: Vec<DMatrix<f64>>,
    projection: Option<Projection>,
}

/// All that the members can predict lies in a space of few dimensions. So predictions at many weighted points become
/// coordinates in an orthonormal basis of that space, each with a weight of 1.
struct Projection {
    /// From a curve's values to its coordinates.
    matrix: DMatrix<f64>,
    /// Of each value.
    weights: Vec<f64>,
}

/// True curves, in the terms of a projection.
pub struct Projected {
    pub coordinates: Rows,
    /// Each curve's mean square beyond all that can be predicted.
    pub beyond: Vec<f64>,
}

impl AffineTargets {
    pub fn new(members: &[Member], targets: &[Targets], context: &Context) -> Result<Self> {
        let each = members.iter().zip(targets).map(|(member, targets)| matrix_of(member, targets, context));
        let matrices = each.collect::<Result<Vec<_>>>()?;
        if !targets[0].are_predictions() {
            return Ok(Self { matrices, projection: None });
        }
        let projection = Projection::new(&matrices, &targets[0].weights);
        let matrices = matrices.iter().map(|matrix| &projection.matrix * matrix).collect();
        Ok(Self { matrices, projection: Some(projection) })
    }

    /// How many coordinates stand for the predictions, if the targets are those.
    pub fn coordinates(&self) -> Option<usize> {
        self.projection.as_ref().map(|projection| projection.matrix.nrows())
    }

    /// `None` unless the targets are predictions.
    pub fn project(&self, curves: &Rows) -> Option<Projected> {
        let projection = self.projection.as_ref()?;
        let coordinates = multiply(&projection.matrix, curves);
        let mut beyond = vec![0.0; curves.width()];
        let mut add_squares = |values: &[f64], weight: f64| {
            for (sum, value) in beyond.iter_mut().zip(values) {
                *sum += weight * value * value;
            }
        };
        for (point, &weight) in projection.weights.iter().enumerate() {
            add_squares(curves.row(point), weight);
        }
        for coordinate in 0..coordinates.rows() {
            add_squares(coordinates.row(coordinate), -1.0);
        }
        Some(Projected { coordinates, beyond })
    }
}

impl Projection {
    fn new(matrices: &[DMatrix<f64>], weights: &[f64]) -> Self {
        let roots = DVector::from_column_slice(weights).map(f64::sqrt);
        let curves = matrices.iter().flat_map(|matrix| matrix.column_iter());
        let weighted =
            DMatrix::from_columns(&curves.map(|curve| curve.component_mul(&roots)).collect::<Vec<_>>());
        let independent = OrderedQr::new(weighted.clone(), DEPENDENT).independent();
        let basis = weighted.select_columns(&independent).qr().q();
        let matrix =
            DMatrix::from_fn(basis.ncols(), weights.len(), |row, point| basis[(point, row)] * roots[point]);
        Self { matrix, weights: weights.to_vec() }
    }
}

/// From the targets' values at each unit vector of coefficients, and at 0.
fn matrix_of(member: &Member, targets: &Targets, context: &Context) -> Result<DMatrix<f64>> {
    let count = member.mean_parameters;
    let corners = Rows::from_fn(member.parameters.len(), count + 1, |row, column| f64::from(row == column));
    let mut values = Rows::default();
    targets.values(&corners, &mut values, &mut TargetScratch::default(), context)?;
    let at_origin = |target: usize| values[(target, count)];
    let entry = |target, column| {
        if column < count { values[(target, column)] - at_origin(target) } else { at_origin(target) }
    };
    Ok(DMatrix::from_fn(values.rows(), count + 1, entry))
}
