//! Sorts the inner draws into blocks with similar predictors, and bounds the weight that a block can have.
//!
//! A block lies in a box of a [`Frame`]. That bounds its distance from a data set from below, and so its log weights
//! from above. A group of blocks is bounded in the same way, which rules most of them out together.

use super::frame::{AXES, DIRECTIONS, Frame, mean_of_few};
use super::layout::{BLOCK, CONSTANT, LikelihoodForm, MULTIPLIER, scale_of};
use altdesign_base::Rows;
use altdesign_base::simd::prelude::*;

/// The draws of a vector of blocks.
const GROUP: usize = BLOCK * LANES;
/// About how far below the best a log weight must be to be skipped.
const TYPICAL_FALL: f64 = 30.0;
/// Halves of more draws than this are sorted on separate threads.
const PARALLEL_DRAWS: usize = 2048;

/// The rows of [`Boxes`]: the low ends on each axis, the high ends, then what gives the ceiling at a squared distance d.
/// That is `NEAR_CONSTANT` − `RATE` · d while `RATE` · d is below `NEAR_FALL`, and from `FAR_CONSTANT` after.
const LOW: usize = 0;
const HIGH: usize = AXES;
const RATE: usize = 2 * AXES;
const NEAR_FALL: usize = RATE + 1;
const NEAR_CONSTANT: usize = RATE + 2;
const FAR_CONSTANT: usize = RATE + 3;
const BOX_ROWS: usize = RATE + 4;

/// A data set's or a draw's coordinates in the frame.
pub type Place = [f64; AXES];

/// The inner draws in a frame.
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

/// A column for each set of draws.
pub struct Boxes(Rows);

/// For a vector of boxes and one data set.
pub struct Ceiling<S: Simd> {
    /// No draw in the box has a larger log weight.
    pub ln_weight: Vector<S>,
    squared_distance: Vector<S>,
}

/// A draw while it is sorted. Single precision is enough for that, and halves the memory that moves.
struct Point {
    coordinates: [f32; AXES],
    draw: u32,
}

/// The ranges that some draws cover.
#[derive(Clone, Copy)]
struct Extent {
    low: Place,
    high: Place,
    least_rate: f64,
    least_constant: f64,
    greatest_constant: f64,
}

impl Projection {
    pub fn new(predictors: &Rows, terms: &Rows, form: LikelihoodForm) -> Self {
        let observations = 0..predictors.rows();
        let scale = |observation| {
            if form == LikelihoodForm::UnequalVariances {
                mean_of_few(terms.row(scale_of(observation)))
            } else {
                1.0
            }
        };
        let frame = Frame::new(predictors, observations.clone().map(scale).collect());
        let rate = |draw: usize| {
            if form == LikelihoodForm::EqualVariances {
                return -terms[(MULTIPLIER, draw)];
            }
            let own_rate = |observation: usize| {
                (terms[(scale_of(observation), draw)] / frame.scales[observation]).powi(2)
            };
            observations.clone().map(own_rate).fold(f64::MAX, f64::min)
        };
        let rates = (0..predictors.width()).map(rate).collect();
        Self { places: frame.project(predictors), rates, frame }
    }

    /// The draws in the order of a k-d tree whose leaves are blocks. Its last axis is how far a draw's weight
    /// reaches, since one far-reaching draw brings its whole block into view.
    pub fn neighbourly_order(&self) -> Vec<u32> {
        let coordinate = |draw: usize, axis: usize| match axis {
            DIRECTIONS => (TYPICAL_FALL / self.rates[draw]).sqrt(),
            _ => self.places[(axis, draw)],
        };
        let point = |draw: usize| Point {
            coordinates: std::array::from_fn(|axis| coordinate(draw, axis) as f32),
            draw: draw as u32,
        };
        let mut points: Vec<Point> = (0..self.places.width()).map(point).collect();
        sort_into_blocks(&mut points);
        points.into_iter().map(|point| point.draw).collect()
    }

    pub fn bounds(self, order: &[u32], terms: &Rows, form: LikelihoodForm) -> Bounds {
        let of_draw = |&draw: &u32| {
            let draw = draw as usize;
            let place = std::array::from_fn(|axis| self.places[(axis, draw)]);
            let constant = terms[(CONSTANT, draw)];
            Extent {
                low: place,
                high: place,
                least_rate: self.rates[draw],
                least_constant: constant,
                greatest_constant: constant,
            }
        };
        let blocks: Vec<Extent> =
            order.chunks(BLOCK).filter_map(|draws| draws.iter().map(of_draw).reduce(Extent::union)).collect();
        let groups: Vec<Extent> =
            blocks.chunks(LANES).filter_map(|blocks| blocks.iter().copied().reduce(Extent::union)).collect();
        let observations = self.frame.observations();
        Bounds {
            groups: Boxes::new(&groups, form, observations),
            blocks: Boxes::new(&blocks, form, observations),
            frame: self.frame,
        }
    }
}

/// Splits the points in two along their widest axis, at a whole number of groups or blocks, and then each half.
fn sort_into_blocks(points: &mut [Point]) {
    if points.len() <= BLOCK {
        return;
    }
    let width = |axis: usize| {
        let sample = points.iter().step_by(points.len() / BLOCK).map(|point| point.coordinates[axis]);
        sample.clone().fold(f32::MIN, f32::max) - sample.fold(f32::MAX, f32::min)
    };
    let widths: [f32; AXES] = std::array::from_fn(width);
    let widest = (0..AXES).fold(0, |best, axis| if widths[axis] > widths[best] { axis } else { best });
    let unit = if points.len() > GROUP { GROUP } else { BLOCK };
    let middle = points.len().div_ceil(unit) / 2 * unit;
    points.select_nth_unstable_by(middle, |one, other| {
        one.coordinates[widest].total_cmp(&other.coordinates[widest])
    });
    let (low, high) = points.split_at_mut(middle);
    if middle > PARALLEL_DRAWS {
        rayon::join(|| sort_into_blocks(low), || sort_into_blocks(high));
    } else {
        sort_into_blocks(low);
        sort_into_blocks(high);
    }
}

impl Extent {
    fn union(self, other: Self) -> Self {
        Self {
            low: std::array::from_fn(|axis| self.low[axis].min(other.low[axis])),
            high: std::array::from_fn(|axis| self.high[axis].max(other.high[axis])),
            least_rate: self.least_rate.min(other.least_rate),
            least_constant: self.least_constant.min(other.least_constant),
            greatest_constant: self.greatest_constant.max(other.greatest_constant),
        }
    }
}

impl Bounds {
    /// The place of each data set.
    pub fn project(&self, data: &Rows) -> Vec<Place> {
        let places = self.frame.project(data);
        (0..data.width()).map(|set| std::array::from_fn(|axis| places[(axis, set)])).collect()
    }
}

impl Boxes {
    fn new(extents: &[Extent], form: LikelihoodForm, observations: usize) -> Self {
        // With equal variances, beyond a squared distance of n σ² the largest σ² gives the largest weight. That draw has
        // the least constant.
        let is_equal = form == LikelihoodForm::EqualVariances;
        Self(Rows::from_fn(BOX_ROWS, extents.len(), |row, column| {
            let extent = &extents[column];
            match row {
                LOW..HIGH => extent.low[row - LOW],
                HIGH..RATE => extent.high[row - HIGH],
                RATE => extent.least_rate,
                NEAR_FALL if is_equal => 0.5 * observations as f64,
                NEAR_FALL => 0.0,
                FAR_CONSTANT if is_equal => extent.least_constant,
                _ => extent.greatest_constant,
            }
        }))
    }

    pub fn count(&self) -> usize {
        self.0.width()
    }

    #[inline(always)]
    pub fn ceiling<S: Simd>(&self, s: S, place: &Place, vector: usize) -> Ceiling<S> {
        let mut squared_distance = splat(s, 0.0);
        for axis in 0..AXES {
            let at = splat(s, place[axis]);
            let nearest = at.max(self.0.load(s, LOW + axis, vector)).min(self.0.load(s, HIGH + axis, vector));
            let gap = at - nearest;
            squared_distance = gap.mul_add(gap, squared_distance);
        }
        let fall = squared_distance * self.0.load(s, RATE, vector);
        let is_near = fall.simd_lt(self.0.load(s, NEAR_FALL, vector));
        let constant =
            is_near.select(self.0.load(s, NEAR_CONSTANT, vector), self.0.load(s, FAR_CONSTANT, vector));
        Ceiling { ln_weight: constant - fall, squared_distance }
    }

    /// Fills `ceilings` from the vector `first` on, and returns the one of those boxes that is nearest to `place`.
    #[inline(always)]
    pub fn nearest<S: Simd>(&self, s: S, place: &Place, first: usize, ceilings: &mut [Lanes]) -> usize {
        // In each lane, the least distance so far and the vector that had it.
        let mut least = splat(s, f64::MAX);
        let mut nearest = splat(s, first as f64);
        for (vector, out) in (first..).zip(ceilings) {
            let ceiling = self.ceiling(s, place, vector);
            *out = ceiling.ln_weight.into();
            nearest = ceiling.squared_distance.simd_lt(least).select(splat(s, vector as f64), nearest);
            least = least.min(ceiling.squared_distance);
        }
        let lane = (least.simd_eq(least.reduce_min()).to_bitmask().trailing_zeros() as usize).min(LANES - 1);
        (nearest[lane] as usize * LANES + lane).min(self.count() - 1)
    }
}
