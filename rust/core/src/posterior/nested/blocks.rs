//! Sorts the inner draws into blocks with similar means, and bounds the weight that a block can have.
//!
//! A block lies in a box along the leading directions of the means, and within a radius in all others.
//! That bounds its distance from a data set from below, and so its log weights from above.

use super::pool::{BLOCK, Form};
use altdesign_base::Rows;
use altdesign_base::simd::prelude::*;
use nalgebra::{DMatrix, DVector};

const DIRECTIONS: usize = 3;
/// The leading directions, then the length of what they leave.
const AXES: usize = DIRECTIONS + 1;

/// Coordinates for vectors of observations.
struct Frame {
    centre: Vec<f64>,
    /// Brings the observations to a common level of noise.
    scale: Vec<f64>,
    /// Orthonormal rows, or rows of zeros.
    directions: [Vec<f64>; DIRECTIONS],
}

pub struct Projection {
    frame: Frame,
    /// A row for each axis, a column for each inner draw.
    places: Rows,
}

pub struct Bounds {
    frame: Frame,
    /// A column for each block: the low and high end on each axis, then the four numbers of [`Self::ceilings`].
    table: Rows,
}

impl Frame {
    #[simd]
    fn project<S: Simd>(&self, s: S, vectors: &Rows) -> Rows {
        let mut places = Rows::zeros(AXES, vectors.width());
        let mut offsets = vec![splat(s, 0.0); vectors.rows()];
        for vector in 0..vectors.vectors() {
            let (mut along, mut rest) = ([splat(s, 0.0); DIRECTIONS], splat(s, 0.0));
            for (row, offset) in offsets.iter_mut().enumerate() {
                *offset = (load(s, vectors.at(row, vector)) - self.centre[row]) * self.scale[row];
                for (along, direction) in along.iter_mut().zip(&self.directions) {
                    *along = offset.mul_add(direction[row], *along);
                }
            }
            for (row, &offset) in offsets.iter().enumerate() {
                let mut left = offset;
                for (along, direction) in along.iter().zip(&self.directions) {
                    left = along.mul_add(-direction[row], left);
                }
                rest = left.mul_add(left, rest);
            }
            for (axis, place) in along.into_iter().chain([rest.sqrt()]).enumerate() {
                *places.at_mut(axis, vector) = place.into();
            }
        }
        places
    }
}

impl Projection {
    pub fn new(means: &Rows, terms: &Rows, form: Form) -> Self {
        // Any directions give true bounds; those of a few draws give tight ones.
        let (size, few) = (means.rows(), means.width().min(256));
        let average = |row: &[f64]| row[..few].iter().sum::<f64>() / few as f64;
        let centre: Vec<f64> = (0..size).map(|row| average(means.row(row))).collect();
        let scale: Vec<f64> = (0..size)
            .map(|row| if form == Form::Scaled { average(terms.row(1 + 2 * row)) } else { 1.0 })
            .collect();
        let sample = DMatrix::from_fn(size, few, |row, draw| (means[(row, draw)] - centre[row]) * scale[row]);
        let mut found: Vec<DVector<f64>> = Vec::new();
        for index in 0..DIRECTIONS {
            let mut direction = sample.column(index % few).into_owned();
            for _ in 0..6 {
                direction = &sample * sample.tr_mul(&direction);
                let before = direction.norm();
                // Twice, since once leaves a trace of a far larger direction.
                found.iter().chain(&found).for_each(|other| direction -= other * other.dot(&direction));
                direction = direction.try_normalize(1e-12 * before).unwrap_or_else(|| DVector::zeros(size));
            }
            found.push(direction);
        }
        let frame = Frame {
            centre,
            scale,
            directions: std::array::from_fn(|index| found[index].as_slice().to_vec()),
        };
        Self { places: dispatch!(s => frame.project(s, means)), frame }
    }

    /// The draws in the order of a k-d tree whose leaves are blocks.
    pub fn neighbourly_order(&self) -> Vec<u32> {
        type Point = ([f32; DIRECTIONS], u32);
        fn split(points: &mut [Point]) {
            if points.len() <= BLOCK {
                return;
            }
            let extent = |axis: usize| {
                let values = points.iter().step_by(points.len() / BLOCK).map(|point| point.0[axis]);
                let (low, high) =
                    values.fold((f32::MAX, f32::MIN), |(low, high), at| (low.min(at), high.max(at)));
                high - low
            };
            let extents: [f32; DIRECTIONS] = std::array::from_fn(extent);
            let widest =
                (0..DIRECTIONS).fold(0, |best, axis| if extents[axis] > extents[best] { axis } else { best });
            let middle = points.len().div_ceil(BLOCK) / 2 * BLOCK;
            points.select_nth_unstable_by(middle, |a, b| a.0[widest].total_cmp(&b.0[widest]));
            let (low, high) = points.split_at_mut(middle);
            if middle > 2048 {
                rayon::join(|| split(low), || split(high));
            } else {
                split(low);
                split(high);
            }
        }
        let point = |draw: usize| (std::array::from_fn(|axis| self.places[(axis, draw)] as f32), draw as u32);
        let mut points: Vec<Point> = (0..self.places.width()).map(point).collect();
        split(&mut points);
        points.into_iter().map(|point| point.1).collect()
    }

    pub fn bounds(self, order: &[u32], terms: &Rows, form: Form) -> Bounds {
        let observations = self.frame.centre.len();
        // Each log weight is at most its constant less `rate` times the squared distance.
        let rate = |draw: usize| match form {
            Form::Equal => -terms[(1, draw)],
            _ => (0..observations)
                .map(|row| (terms[(1 + 2 * row, draw)] / self.frame.scale[row]).powi(2))
                .fold(f64::MAX, f64::min),
        };
        let describe = |draws: &[u32]| {
            let range = |value: &dyn Fn(usize) -> f64| {
                let values = draws.iter().map(|&draw| value(draw as usize));
                values.fold([f64::MAX, f64::MIN], |[low, high], value| [low.min(value), high.max(value)])
            };
            let mut column = [0.0; 2 * AXES + 4];
            for axis in 0..AXES {
                column[2 * axis..][..2].copy_from_slice(&range(&|draw| self.places[(axis, draw)]));
            }
            let (constants, rate) = (range(&|draw| terms[(0, draw)]), range(&rate)[0]);
            // With equal variances, beyond a squared distance of n σ² the largest σ² gives the largest weight.
            let (far, near) = if form == Form::Equal {
                (constants[0], 0.5 * observations as f64)
            } else {
                (constants[1], 0.0)
            };
            column[2 * AXES..].copy_from_slice(&[rate, near, constants[1], far]);
            column
        };
        let columns: Vec<_> = order.chunks(BLOCK).map(describe).collect();
        Bounds {
            table: Rows::from_fn(2 * AXES + 4, columns.len(), |row, block| columns[block][row]),
            frame: self.frame,
        }
    }
}

impl Bounds {
    /// The coordinates of data sets, for [`Self::ceilings`].
    pub fn project(&self, data: &Rows) -> Rows {
        dispatch!(s => self.frame.project(s, data))
    }

    /// Writes a bound on each block's log weights for one data set, and returns the nearest block.
    #[inline(always)]
    pub fn ceilings<S: Simd>(&self, s: S, places: &Rows, set: usize, out: &mut [Lanes]) -> usize {
        let place: [f64; AXES] = std::array::from_fn(|axis| places[(axis, set)]);
        let rows: [&[Lanes]; 2 * AXES + 4] = std::array::from_fn(|row| &self.table.lanes(row)[..out.len()]);
        let (mut nearest, mut nearest_vector) = (splat(s, f64::MAX), splat(s, 0.0));
        for (vector, out) in out.iter_mut().enumerate() {
            let mut distance = splat(s, 0.0);
            for axis in 0..AXES {
                let at = splat(s, place[axis]);
                let gap =
                    at - at.max(load(s, &rows[2 * axis][vector])).min(load(s, &rows[2 * axis + 1][vector]));
                distance = gap.mul_add(gap, distance);
            }
            let fall = distance * load(s, &rows[2 * AXES][vector]);
            let is_near = fall.simd_lt(load(s, &rows[2 * AXES + 1][vector]));
            *out = (is_near
                .select(load(s, &rows[2 * AXES + 2][vector]), load(s, &rows[2 * AXES + 3][vector]))
                - fall)
                .into();
            nearest_vector = distance.simd_lt(nearest).select(splat(s, vector as f64), nearest_vector);
            nearest = nearest.min(distance);
        }
        let lane =
            (nearest.simd_eq(nearest.reduce_min()).to_bitmask().trailing_zeros() as usize).min(LANES - 1);
        (nearest_vector[lane] as usize * LANES + lane).min(self.table.width() - 1)
    }
}
