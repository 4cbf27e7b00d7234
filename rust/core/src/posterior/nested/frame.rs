//! A few coordinates for vectors of observations, in which no two vectors are further apart than they truly are.

use altdesign_base::Rows;
use altdesign_base::simd::prelude::*;
use nalgebra::DMatrix;

/// The principal directions of the inner draws' predictors that are kept.
pub const DIRECTIONS: usize = 3;
/// Those directions, then the length of what they leave.
pub const AXES: usize = DIRECTIONS + 1;
/// Any directions give true bounds. So many steps of subspace iteration, on so many draws, give tight ones.
const ITERATIONS: usize = 6;
pub const FEW_DRAWS: usize = 256;

pub struct Frame {
    centre: Vec<f64>,
    /// Brings the observations to a common level of noise.
    pub scales: Vec<f64>,
    /// Orthonormal, or zeros where there are fewer observations than directions.
    directions: [Vec<f64>; DIRECTIONS],
}

/// The mean of a row over the first few draws.
pub fn mean_of_few(row: &[f64]) -> f64 {
    let few = row.len().min(FEW_DRAWS);
    row[..few].iter().sum::<f64>() / few as f64
}

impl Frame {
    /// `predictors` has a row for each observation and a column for each draw.
    pub fn new(predictors: &Rows, scales: Vec<f64>) -> Self {
        let size = predictors.rows();
        let few = predictors.width().min(FEW_DRAWS);
        let centre: Vec<f64> = (0..size).map(|row| mean_of_few(predictors.row(row))).collect();
        let sample =
            DMatrix::from_fn(size, few, |row, draw| (predictors[(row, draw)] - centre[row]) * scales[row]);
        let mut basis = sample.columns(0, DIRECTIONS.min(few)).qr().q();
        for _ in 0..ITERATIONS {
            basis = (&sample * sample.tr_mul(&basis)).qr().q();
        }
        let direction =
            |index: usize| match index < basis.ncols() && basis.iter().all(|entry| entry.is_finite()) {
                true => basis.column(index).as_slice().to_vec(),
                false => vec![0.0; size],
            };
        Self { centre, scales, directions: std::array::from_fn(direction) }
    }

    pub fn observations(&self) -> usize {
        self.centre.len()
    }

    /// A row for each axis, and a column for each of `vectors`.
    pub fn project(&self, vectors: &Rows) -> Rows {
        dispatch!(s => self.project_with(s, vectors))
    }

    #[simd]
    fn project_with<S: Simd>(&self, s: S, vectors: &Rows) -> Rows {
        let mut places = Rows::zeros(AXES, vectors.width());
        let mut offsets = vec![splat(s, 0.0); vectors.rows()];
        for vector in 0..vectors.vectors() {
            let mut along = [splat(s, 0.0); DIRECTIONS];
            for (row, offset) in offsets.iter_mut().enumerate() {
                *offset = (vectors.load(s, row, vector) - self.centre[row]) * self.scales[row];
                for (along, direction) in along.iter_mut().zip(&self.directions) {
                    *along = offset.mul_add(direction[row], *along);
                }
            }
            let mut squares_left = splat(s, 0.0);
            for (row, &offset) in offsets.iter().enumerate() {
                let mut left = offset;
                for (along, direction) in along.iter().zip(&self.directions) {
                    left = along.mul_add(-direction[row], left);
                }
                squares_left = left.mul_add(left, squares_left);
            }
            for (axis, place) in along.into_iter().enumerate() {
                places.store(axis, vector, place);
            }
            places.store(DIRECTIONS, vector, squares_left.sqrt());
        }
        places
    }
}
