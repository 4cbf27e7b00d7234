//! A mixture to draw from, whose components have heavy tails and stay inside the prior's box.
//!
//! A component takes the coordinates in turn, each from a distribution cut to its bounds. That is the one of
//! t = u (1 − u²)^(−1/4) for u uniform on (−1, 1): it has the tails of Student's t with 4 degrees of
//! freedom, and both its distribution function and the inverse need only square roots. The u are Sobol points.

use crate::belief::Coordinate;
use altdesign_base::Rows;
use altdesign_base::linalg::single::{dot, solve_lower};
use altdesign_base::linalg::triangle;
use altdesign_base::random::Stream;
use altdesign_base::simd::prelude::*;
use smallvec::SmallVec;
use std::sync::OnceLock;

/// As in a multivariate t of so many degrees of freedom, a coordinate is stretched when those before it are
/// far out, which is where a curved ridge leaves its tangent.
const STRETCH_DEGREES: f64 = 2.0;
/// A bound further than this many standard deviations away is not worth cutting at: the few draws
/// beyond it get no weight.
const FAR: f64 = 7.0;
/// The most parameters that a posterior is sampled in.
pub const MOST_DIMENSIONS: usize = 64;
/// About the mean of t² in a posterior.
const TYPICAL_SQUARE: f64 = 0.6;
/// A unit of t is this many standard deviations of the normal that a component stands for, which fits that best. More
/// keeps a variance's far tails in view but costs in every dimension, so the dimensions share an extra.
const UNIT: f64 = 1.3;
const EXTRA_UNITS: f64 = 0.8;
/// Limits on t and on a log ratio of densities, within which their squares and exponentials stay finite.
const LARGEST_T: f64 = 1e12;
const LARGEST_LN_RATIO: f64 = 600.0;
/// Vectors of draws that are taken in step.
const STRIP: usize = 8;
/// The Sobol points that are kept. Larger samples use them again with other shifts.
const SOBOL_VECTORS: usize = 512;
/// The bits of a double that are not its mantissa.
const SIGN_AND_EXPONENT_BITS: u32 = 12;

/// A data set takes a few microseconds, so what it needs in up to three dimensions stays off the heap.
pub type Numbers = SmallVec<[f64; 6]>;
pub type Mixture = SmallVec<[Component; 1]>;

#[derive(Clone)]
pub struct Component {
    pub centre: Numbers,
    /// The packed Cholesky factor of the covariance.
    pub root: Numbers,
    /// A multiple of the number of lanes.
    pub draws: usize,
}

/// A coordinate of the first Sobol points, plus 1: their mantissas can then be shifted by exclusive or.
fn sobol(dimension: usize) -> &'static [Lanes] {
    static POINTS: [OnceLock<Vec<Lanes>>; MOST_DIMENSIONS] = [const { OnceLock::new() }; MOST_DIMENSIONS];
    let lanes =
        |vector| std::array::from_fn(|lane| 1.0 + Stream::new(0).sobol(vector * LANES + lane, dimension));
    POINTS[dimension].get_or_init(|| (0..SOBOL_VECTORS).map(lanes).collect())
}

/// A value of t, with the functions of its u that the density needs.
#[derive(Clone, Copy)]
struct Variate<S: Simd> {
    t: Vector<S>,
    /// √(1 − u²), and the square root of that.
    rest: Vector<S>,
    root: Vector<S>,
}

impl<S: Simd> Variate<S> {
    #[inline(always)]
    fn from_u(u: Vector<S>) -> Self {
        let rest = (-u).mul_add(u, 1.0).sqrt();
        let root = rest.sqrt();
        Self { t: u / root, rest, root }
    }

    #[inline(always)]
    fn from_t(t: Vector<S>) -> Self {
        let square = t * t;
        let rest = splat(t.simd, 2.0) / (square + square.mul_add(square, 4.0).sqrt());
        Self { t, rest, root: rest.sqrt() }
    }

    #[inline(always)]
    fn u(self) -> Vector<S> {
        self.t * self.root
    }
}

type Axes<'a> = SmallVec<[Axis<'a>; 3]>;

/// One coordinate of a component.
struct Axis<'a> {
    centre: f64,
    /// The row of the Cholesky factor before the diagonal.
    slopes: &'a [f64],
    /// A unit of t in standard deviations of the normal that the component stands for.
    unit: f64,
    /// A unit of t on the working scale, given the earlier coordinates.
    width: f64,
    /// The bounds that are near enough to cut at.
    low: Option<f64>,
    high: Option<f64>,
}

/// A few vectors of draws, part of the way through the coordinates. They are taken in step because each
/// is one long chain of square roots, and a processor can overlap several.
pub struct Strip<S: Simd> {
    /// For each coordinate so far, the offsets from its conditional centre in units of its width.
    offsets: Vec<[Vector<S>; STRIP]>,
    /// The sum of their squares.
    squares: [Vector<S>; STRIP],
    /// The density so far is `above / below`.
    above: [Vector<S>; STRIP],
    below: [Vector<S>; STRIP],
    /// The next coordinate's conditional centre and stretch, and the part of u that its bounds leave.
    centres: [Vector<S>; STRIP],
    stretches: [Vector<S>; STRIP],
    lowest: [Vector<S>; STRIP],
    ranges: [Vector<S>; STRIP],
}

impl<S: Simd> Strip<S> {
    #[inline(always)]
    pub fn new(s: S, dimensions: usize) -> Self {
        let one = [splat(s, 1.0); STRIP];
        let offsets = vec![one; dimensions];
        Self {
            offsets,
            squares: one,
            above: one,
            below: one,
            centres: one,
            stretches: one,
            lowest: one,
            ranges: one,
        }
    }

    #[inline(always)]
    fn restart(&mut self, s: S) {
        self.above = [splat(s, 1.0); STRIP];
        self.below = [splat(s, 1.0); STRIP];
        self.squares = [splat(s, 0.0); STRIP];
    }

    /// Conditions the first `count` vectors' next coordinate on the earlier ones.
    #[simd]
    fn condition(&mut self, s: S, axis: &Axis, count: usize) {
        let typical = (STRETCH_DEGREES + TYPICAL_SQUARE * axis.slopes.len() as f64).recip();
        for at in 0..count.min(STRIP) {
            let mut centre = splat(s, axis.centre);
            for (offsets, &slope) in self.offsets.iter().zip(axis.slopes) {
                centre = offsets[at].mul_add(slope * axis.unit, centre);
            }
            let stretch = if axis.slopes.is_empty() {
                splat(s, 1.0)
            } else {
                ((self.squares[at] + STRETCH_DEGREES) * typical).sqrt()
            };
            self.centres[at] = centre;
            self.stretches[at] = stretch;
            self.lowest[at] = splat(s, -1.0);
            self.ranges[at] = splat(s, 1.0);
        }
        // `ranges` holds the highest u until the lowest is taken from it.
        for (ends, bound) in [(&mut self.lowest, axis.low), (&mut self.ranges, axis.high)] {
            let Some(bound) = bound else { continue };
            for at in 0..count.min(STRIP) {
                ends[at] = match at {
                    // The first coordinate has the same bounds in every vector.
                    1.. if axis.slopes.is_empty() => ends[0],
                    _ => Variate::from_t((-self.centres[at] + bound) / (self.stretches[at] * axis.width)).u(),
                };
            }
        }
        for at in 0..count.min(STRIP) {
            self.ranges[at] -= self.lowest[at];
        }
    }

    /// Records the coordinate at `place` of the vector `at`. Its density is in proportion to du/dt = 2 (1 − u²)^(5/4) / (2 − u²).
    #[inline(always)]
    fn record(&mut self, place: usize, at: usize, Variate { t, rest, root }: Variate<S>) {
        let offset = t * self.stretches[at];
        self.offsets[place][at] = offset;
        self.squares[at] = offset.mul_add(offset, self.squares[at]);
        self.above[at] *= rest * rest * root;
        self.below[at] *= rest.mul_add(rest, 1.0) * self.ranges[at] * self.stretches[at];
    }
}

impl Component {
    pub fn vectors(&self) -> usize {
        self.draws / LANES
    }

    /// The marginal standard deviation of a coordinate.
    pub fn sd(&self, place: usize) -> f64 {
        self.root[triangle(place)..][..=place].iter().map(|entry| entry * entry).sum::<f64>().sqrt()
    }

    /// The squared Mahalanobis distance of a point from the centre.
    pub fn squared_distance(&self, point: impl Iterator<Item = f64>) -> f64 {
        let mut offset: Numbers = point.zip(&self.centre).map(|(value, centre)| value - centre).collect();
        solve_lower(&self.root, &mut offset);
        dot(&offset, &offset)
    }

    /// About the mean of that distance over another component.
    pub fn mean_square_of(&self, other: &Self) -> f64 {
        let widths = (0..self.centre.len()).map(|place| (other.sd(place) / self.sd(place)).powi(2));
        self.squared_distance(other.centre.iter().copied()) + widths.sum::<f64>()
    }

    /// Fills in the `axes`, and returns the log of the constant that turns a strip's density into draws per unit of volume.
    #[inline]
    fn axes<'a>(&'a self, coordinates: &[Coordinate], axes: &mut Axes<'a>) -> f64 {
        let unit = UNIT + EXTRA_UNITS / coordinates.len().max(2) as f64;
        let axis = |place: usize| {
            let coordinate = &coordinates[place];
            let row = &self.root[triangle(place)..][..=place];
            let centre = self.centre[place];
            let reach = FAR * self.sd(place);
            let near = |bound: f64| Some(bound).filter(|bound| (bound - centre).abs() < reach);
            Axis {
                centre,
                slopes: &row[..place],
                unit,
                width: unit * row[place],
                low: near(coordinate.low),
                high: near(coordinate.high),
            }
        };
        axes.clear();
        for place in 0..coordinates.len() {
            axes.push(axis(place));
        }
        -ln_product(axes.iter().map(|axis| 0.5 * axis.width).chain([(self.draws as f64).recip()]))
    }
}

/// With one logarithm, unless the product leaves the range of numbers.
pub fn ln_product(factors: impl Iterator<Item = f64> + Clone) -> f64 {
    let in_range = |product: f64, factor: f64| Some(product * factor).filter(|product| product.is_normal());
    factors.clone().try_fold(1.0, in_range).map_or_else(|| factors.map(f64::ln).sum(), f64::ln)
}

/// Where a mixture's draws go: the `free` rows of `points`, from the vector `first` on.
pub struct Destination<'a> {
    pub free: &'a [usize],
    pub coordinates: &'a [Coordinate],
    pub first: usize,
    pub points: &'a mut Rows,
    /// The log of the expected number of draws per unit of volume; infinite for a draw that was out of bounds.
    pub ln_intensity: &'a mut [Lanes],
}

/// Draws from each component in turn. `strip` is scratch.
#[simd]
pub fn draw<S: Simd>(
    s: S,
    mixture: &[Component],
    stream: Stream,
    strip: &mut Strip<S>,
    to: &mut Destination,
) {
    let mut first = to.first;
    let mut axes = Axes::new();
    for (index, component) in mixture.iter().enumerate() {
        let ln_scale = component.axes(to.coordinates, &mut axes);
        let stream = stream.child(index);
        for start in (0..component.vectors()).step_by(STRIP) {
            let count = STRIP.min(component.vectors() - start);
            let mut inside = [Mask::splat(s, true); STRIP];
            strip.restart(s);
            for (place, axis) in axes.iter().enumerate() {
                // A random digital shift, which is odd so that no uniform is exactly 0.
                let shift = stream.bits(start / SOBOL_VECTORS * MOST_DIMENSIONS + place)
                    >> SIGN_AND_EXPONENT_BITS
                    | 1;
                let uniforms = &sobol(place)[start % SOBOL_VECTORS..];
                let Coordinate { low, high, .. } = to.coordinates[place];
                let points = &mut to.points.lanes_mut(to.free[place])[first + start..];
                strip.condition(s, axis, count);
                for at in 0..count {
                    let uniform = Vector::from_bits(load(s, &uniforms[at]).to_bits() ^ shift) - 1.0;
                    let u = uniform.mul_add(strip.ranges[at], strip.lowest[at]);
                    strip.record(place, at, Variate::from_u(u));
                    let point = strip.offsets[place][at].mul_add(axis.width, strip.centres[at]);
                    let allowed = point.simd_gt(low) & point.simd_lt(high);
                    points[at] = allowed.select(point, splat(s, axis.centre)).into();
                    inside[at] &= allowed;
                }
            }
            for (at, out) in to.ln_intensity[first + start..][..count].iter_mut().enumerate() {
                let ln_intensity = math::ln(strip.above[at] / strip.below[at]) + ln_scale;
                *out = inside[at].select(ln_intensity, splat(s, f64::INFINITY)).into();
            }
        }
        first += component.vectors();
    }
    if mixture.len() > 1 {
        add_other_components(s, mixture, strip, to);
    }
}

/// Each draw's intensity is the sum of all the components', whichever it came from (the balance heuristic).
#[simd]
fn add_other_components<S: Simd>(s: S, mixture: &[Component], strip: &mut Strip<S>, to: &mut Destination) {
    let total = mixture.iter().map(Component::vectors).sum();
    // Each draw's whole intensity over that of its own component.
    let mut ratios = vec![splat(s, 1.0); total];
    let mut own = 0..0;
    let mut axes = Axes::new();
    for component in mixture {
        own = own.end..own.end + component.vectors();
        let ln_scale = component.axes(to.coordinates, &mut axes);
        let starts = [0..own.start, own.end..total].into_iter().flat_map(|others| {
            others.clone().step_by(STRIP).map(move |start| (start, STRIP.min(others.end - start)))
        });
        for (start, count) in starts {
            strip.restart(s);
            for (place, axis) in axes.iter().enumerate() {
                strip.condition(s, axis, count);
                let points = &to.points.lanes(to.free[place])[to.first + start..][..count];
                for (at, point) in points.iter().enumerate() {
                    let t = (load(s, point) - strip.centres[at]) / (strip.stretches[at] * axis.width);
                    strip.record(place, at, Variate::from_t(t.clamp(-LARGEST_T, LARGEST_T)));
                }
            }
            for at in 0..count {
                let ln_own = load(s, &to.ln_intensity[to.first + start + at]);
                let ratio = strip.above[at] / strip.below[at]
                    * math::exp((-ln_own + ln_scale).clamp(-LARGEST_LN_RATIO, LARGEST_LN_RATIO));
                // So far from the component that its range of u rounds to nothing, it has no density to speak of.
                ratios[start + at] += ratio.is_finite().select(ratio, splat(s, 0.0));
            }
        }
    }
    for (ln_intensity, &ratio) in to.ln_intensity[to.first..].iter_mut().zip(&ratios) {
        *ln_intensity = (load(s, ln_intensity) + math::ln(ratio)).into();
    }
}
