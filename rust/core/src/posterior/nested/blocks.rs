//! Sorts the inner draws into blocks with similar means, and bounds the weight that a block can have.
//!
//! A block lies in a box along the leading directions of the means, and within a radius in all others.
//! That bounds its distance from a data set from below, and so its log weights from above. A group of blocks
//! is bounded in the same way, which rules most of them out together.

use super::layout::{BLOCK, Form};
use altdesign_base::Rows;
use altdesign_base::simd::prelude::*;
use nalgebra::{DMatrix, DVector};

const DIRECTIONS: usize = 3;
/// The leading directions, then the length of what they leave.
const AXES: usize = DIRECTIONS + 1;
/// The draws of a vector of blocks.
const GROUP: usize = BLOCK * LANES;
/// About how far below the best a log weight must be to be skipped.
const TYPICAL_FALL: f64 = 30.0;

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
    /// Each draw's log weight is at most its constant less this times the squared distance.
    rates: Vec<f64>,
}

pub struct Bounds {
    frame: Frame,
    pub groups: Boxes,
    pub blocks: Boxes,
}

/// A column for each set of draws: the low and high end on each axis, then the four numbers of [`Self::ceiling`].
pub struct Boxes(Rows);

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
        let rate = |draw: usize| match form {
            Form::Equal => -terms[(1, draw)],
            _ => (0..size)
                .map(|row| (terms[(1 + 2 * row, draw)] / frame.scale[row]).powi(2))
                .fold(f64::MAX, f64::min),
        };
        let rates = (0..means.width()).map(rate).collect();
        Self { places: dispatch!(s => frame.project(s, means)), rates, frame }
    }

    /// The draws in the order of a k-d tree whose leaves are blocks. Its last axis is how far a draw's weight
    /// reaches, since one far-reaching draw brings its whole block into view.
    pub fn neighbourly_order(&self) -> Vec<u32> {
        type Point = ([f32; AXES], u32);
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
            let extents: [f32; AXES] = std::array::from_fn(extent);
            let widest =
                (0..AXES).fold(0, |best, axis| if extents[axis] > extents[best] { axis } else { best });
            let unit = if points.len() > GROUP { GROUP } else { BLOCK };
            let middle = points.len().div_ceil(unit) / 2 * unit;
            points.select_nth_unstable_by(middle, |a, b| a.0[widest].total_cmp(&b.0[widest]));
            let (low, high) = points.split_at_mut(middle);
            if middle > 2048 {
                rayon::join(|| split(low), || split(high));
            } else {
                split(low);
                split(high);
            }
        }
        let coordinate = |draw: usize, axis: usize| match axis {
            DIRECTIONS => (TYPICAL_FALL / self.rates[draw]).sqrt(),
            _ => self.places[(axis, draw)],
        };
        let point = |draw: usize| (std::array::from_fn(|axis| coordinate(draw, axis) as f32), draw as u32);
        let mut points: Vec<Point> = (0..self.places.width()).map(point).collect();
        split(&mut points);
        points.into_iter().map(|point| point.1).collect()
    }

    pub fn bounds(self, order: &[u32], terms: &Rows, form: Form) -> Bounds {
        let observations = self.frame.centre.len();
        // The range of each axis, of the rate, and of the constant.
        type Ranges = [[f64; 2]; AXES + 2];
        let union =
            |a: Ranges, b: Ranges| std::array::from_fn(|k| [a[k][0].min(b[k][0]), a[k][1].max(b[k][1])]);
        let of_draw = |&draw: &u32| -> Ranges {
            std::array::from_fn(|row| match (row.checked_sub(AXES), draw as usize) {
                (None, draw) => [self.places[(row, draw)]; 2],
                (Some(0), draw) => [self.rates[draw]; 2],
                (Some(_), draw) => [terms[(0, draw)]; 2],
            })
        };
        let blocks: Vec<Ranges> =
            order.chunks(BLOCK).filter_map(|draws| draws.iter().map(of_draw).reduce(union)).collect();
        let groups: Vec<Ranges> =
            blocks.chunks(LANES).filter_map(|of| of.iter().copied().reduce(union)).collect();
        let boxes = |all: &[Ranges]| {
            Boxes(Rows::from_fn(2 * AXES + 4, all.len(), |row, column| {
                let ([rate, _], [least, most]) = (all[column][AXES], all[column][AXES + 1]);
                // With equal variances, beyond a squared distance of n σ² the largest σ² gives the largest weight.
                let (far, near) =
                    if form == Form::Equal { (least, 0.5 * observations as f64) } else { (most, 0.0) };
                row.checked_sub(2 * AXES)
                    .map_or_else(|| all[column][row / 2][row % 2], |at| [rate, near, most, far][at])
            }))
        };
        Bounds { groups: boxes(&groups), blocks: boxes(&blocks), frame: self.frame }
    }
}

impl Bounds {
    /// The coordinates of each data set, for [`Boxes::ceiling`].
    pub fn project(&self, data: &Rows) -> Vec<[f64; AXES]> {
        let places = dispatch!(s => self.frame.project(s, data));
        (0..data.width()).map(|set| std::array::from_fn(|axis| places[(axis, set)])).collect()
    }
}

impl Boxes {
    pub fn count(&self) -> usize {
        self.0.width()
    }

    /// For a vector of boxes: a bound on their log weights for the data set at `place`, and their squared distance.
    #[inline(always)]
    pub fn ceiling<S: Simd>(&self, s: S, place: &[f64; AXES], vector: usize) -> (Vector<S>, Vector<S>) {
        let mut distance = splat(s, 0.0);
        for axis in 0..AXES {
            let at = splat(s, place[axis]);
            let (low, high) =
                (load(s, self.0.at(2 * axis, vector)), load(s, self.0.at(2 * axis + 1, vector)));
            let gap = at - at.max(low).min(high);
            distance = gap.mul_add(gap, distance);
        }
        let fall = distance * load(s, self.0.at(2 * AXES, vector));
        let is_near = fall.simd_lt(load(s, self.0.at(2 * AXES + 1, vector)));
        let (near, far) =
            (load(s, self.0.at(2 * AXES + 2, vector)), load(s, self.0.at(2 * AXES + 3, vector)));
        (is_near.select(near, far) - fall, distance)
    }

    /// Fills `ceilings` from the vector `first` on, and returns the one of those boxes that is nearest to `place`.
    #[inline(always)]
    pub fn nearest<S: Simd>(&self, s: S, place: &[f64; AXES], first: usize, ceilings: &mut [Lanes]) -> usize {
        let (mut least, mut nearest) = (splat(s, f64::MAX), splat(s, first as f64));
        for (vector, out) in (first..).zip(ceilings) {
            let (ceiling, distance) = self.ceiling(s, place, vector);
            *out = ceiling.into();
            nearest = distance.simd_lt(least).select(splat(s, vector as f64), nearest);
            least = least.min(distance);
        }
        let lane = (least.simd_eq(least.reduce_min()).to_bitmask().trailing_zeros() as usize).min(LANES - 1);
        (nearest[lane] as usize * LANES + lane).min(self.count() - 1)
    }
}
