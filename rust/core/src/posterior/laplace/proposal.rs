//! A mixture to draw from, whose components have heavy tails and stay inside the prior's box.
//!
//! A component takes the coordinates in turn, each from a law cut to its bounds. That law is of
//! t = u (1 − u²)^(−1/4) for u uniform on (−1, 1): it has the tails of Student's t with 4 degrees of
//! freedom, and both its distribution function and the inverse need only square roots.

use crate::model::Coordinate;
use altdesign_base::Rows;
use altdesign_base::linalg::triangle;
use altdesign_base::random::Stream;
use altdesign_base::simd::prelude::*;
use std::sync::OnceLock;

/// As in a multivariate t of so many degrees of freedom, a coordinate is stretched when those before it are
/// far out, which is where a curved ridge leaves its tangent.
const STRETCH_DEGREES: f64 = 2.0;
/// A bound further than this many standard deviations away is not worth cutting at: the few draws
/// beyond it get no weight.
const FAR: f64 = 7.0;
pub const MOST_DIMENSIONS: usize = 64;
/// About the mean of t² in a posterior.
const TYPICAL_SQUARE: f64 = 0.6;
const STRIP: usize = 8;
const SOBOL_VECTORS: usize = 512;

#[derive(Clone)]
pub struct Component {
    pub centre: Vec<f64>,
    /// The packed Cholesky factor of the covariance.
    pub root: Vec<f64>,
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

/// u and √(1 − u²) at t.
#[inline(always)]
fn uniform_at<S: Simd>(t: Vector<S>) -> (Vector<S>, Vector<S>) {
    let square = t * t;
    let rest = splat(t.simd, 2.0) / (square + square.mul_add(square, 4.0).sqrt());
    (t * rest.sqrt(), rest)
}

/// One coordinate of a component.
struct Axis<'a> {
    centre: f64,
    /// The row of the Cholesky factor before the diagonal, and the diagonal.
    slopes: &'a [f64],
    /// A unit of t in standard deviations of the normal that the component stands for.
    unit: f64,
    width: f64,
    low: Option<f64>,
    high: Option<f64>,
}

/// A few vectors of draws, part of the way through the coordinates. They are taken in step because each
/// is one long chain of square roots, and a processor can overlap several.
struct Strip<S: Simd> {
    /// For each coordinate so far, the offsets from its conditional centre in units of its width.
    offsets: Vec<[Vector<S>; STRIP]>,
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
    fn new(s: S, dimensions: usize) -> Self {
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
        (self.above, self.below) = ([splat(s, 1.0); STRIP], [splat(s, 1.0); STRIP]);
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
            (self.centres[at], self.stretches[at]) = (centre, stretch);
            (self.lowest[at], self.ranges[at]) = (splat(s, -1.0), splat(s, 1.0));
        }
        for (ends, bound) in [(&mut self.lowest, axis.low), (&mut self.ranges, axis.high)] {
            let Some(bound) = bound else { continue };
            for at in 0..count.min(STRIP) {
                ends[at] = match at {
                    1.. if axis.slopes.is_empty() => ends[0],
                    _ => uniform_at((-self.centres[at] + bound) / (self.stretches[at] * axis.width)).0,
                };
            }
        }
        for at in 0..count.min(STRIP) {
            self.ranges[at] -= self.lowest[at];
        }
    }

    /// Records a coordinate at t, where √(1 − u²) is `rest` and `root` is the square root of that.
    #[inline(always)]
    fn record(&mut self, (place, at): (usize, usize), t: Vector<S>, rest: Vector<S>, root: Vector<S>) {
        let offset = t * self.stretches[at];
        self.offsets[place][at] = offset;
        self.squares[at] = offset.mul_add(offset, self.squares[at]);
        self.above[at] *= rest * rest * root;
        self.below[at] *= rest.mul_add(rest, 1.0) * self.ranges[at] * self.stretches[at];
    }
}

impl Component {
    /// The axes, and the log of the constant that turns a strip's density into draws per unit of volume.
    fn axes(&self, coordinates: &[Coordinate]) -> (Vec<Axis<'_>>, f64) {
        // 1.3 fits a normal best. More keeps a variance's far tails in view, but costs in every dimension.
        let unit = 1.3 + 0.8 / coordinates.len().max(2) as f64;
        let axis = |(place, coordinate): (usize, &Coordinate)| {
            let (row, centre) = (&self.root[triangle(place)..][..=place], self.centre[place]);
            let reach = FAR * row.iter().map(|entry| entry * entry).sum::<f64>().sqrt();
            let near = |bound: f64| Some(bound).filter(|bound| (bound - centre).abs() < reach);
            let (low, high) = (near(coordinate.low), near(coordinate.high));
            Axis { centre, slopes: &row[..place], unit, width: unit * row[place], low, high }
        };
        let axes: Vec<Axis> = coordinates.iter().enumerate().map(axis).collect();
        let ln_volume: f64 = axes.iter().map(|axis| (0.5 * axis.width).ln()).sum();
        (axes, (self.draws as f64).ln() - ln_volume)
    }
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

/// Draws from each component in turn.
#[simd]
pub fn draw<S: Simd>(s: S, mixture: &[Component], stream: Stream, to: &mut Destination) {
    let (mut first, mut strip) = (to.first, Strip::new(s, to.free.len()));
    for (index, component) in mixture.iter().enumerate() {
        let ((axes, ln_scale), stream) = (component.axes(to.coordinates), stream.child(index));
        for start in (0..component.draws / LANES).step_by(STRIP) {
            let count = STRIP.min(component.draws / LANES - start);
            let mut inside = [Mask::splat(s, true); STRIP];
            strip.restart(s);
            for (place, axis) in axes.iter().enumerate() {
                let shift = stream.bits(start / SOBOL_VECTORS * MOST_DIMENSIONS + place) >> 12 | 1;
                let (uniforms, Coordinate { low, high, .. }) =
                    (&sobol(place)[start % SOBOL_VECTORS..], to.coordinates[place]);
                let points = &mut to.points.lanes_mut(to.free[place])[first + start..];
                strip.condition(s, axis, count);
                for at in 0..count {
                    let uniform = Vector::from_bits(load(s, &uniforms[at]).to_bits() ^ shift) - 1.0;
                    let u = uniform.mul_add(strip.ranges[at], strip.lowest[at]);
                    let rest = (-u).mul_add(u, 1.0).sqrt();
                    let root = rest.sqrt();
                    strip.record((place, at), u / root, rest, root);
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
        first += component.draws / LANES;
    }
    if mixture.len() > 1 {
        add_other_components(s, mixture, &mut strip, to);
    }
}

/// Each draw's intensity is the sum of all the components', whichever it came from.
#[simd]
fn add_other_components<S: Simd>(s: S, mixture: &[Component], strip: &mut Strip<S>, to: &mut Destination) {
    let (mut own, total) = (0..0, mixture.iter().map(|component| component.draws / LANES).sum());
    let (zero, mut ratios) = (splat(s, 0.0), vec![splat(s, 1.0); total]);
    for component in mixture {
        own = own.end..own.end + component.draws / LANES;
        let (axes, ln_scale) = component.axes(to.coordinates);
        let starts = [0..own.start, own.end..total].into_iter().flat_map(|others| {
            others.clone().step_by(STRIP).map(move |start| (start, STRIP.min(others.end - start)))
        });
        for (start, count) in starts {
            strip.restart(s);
            for (place, axis) in axes.iter().enumerate() {
                strip.condition(s, axis, count);
                for (at, point) in
                    to.points.lanes(to.free[place])[to.first + start..][..count].iter().enumerate()
                {
                    let t = ((load(s, point) - strip.centres[at]) / (strip.stretches[at] * axis.width))
                        .clamp(-1e12, 1e12);
                    let rest = uniform_at(t).1;
                    strip.record((place, at), t, rest, rest.sqrt());
                }
            }
            for at in 0..count {
                let ln_own = load(s, &to.ln_intensity[to.first + start + at]);
                let ratio =
                    strip.above[at] / strip.below[at] * math::exp((-ln_own + ln_scale).clamp(-600.0, 600.0));
                // So far from the component that its range of u rounds to nothing, it has no density to speak of.
                ratios[start + at] += ratio.is_finite().select(ratio, zero);
            }
        }
    }
    for (ln_intensity, &ratio) in to.ln_intensity[to.first..].iter_mut().zip(&ratios) {
        *ln_intensity = (load(s, ln_intensity) + math::ln(ratio)).into();
    }
}
