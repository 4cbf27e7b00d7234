//! A mixture to draw from, whose components have heavy tails and stay inside the prior's box.
//!
//! A component takes the coordinates in turn, each from a law cut to its bounds. That law is of
//! t = u (1 − u²)^(−1/4) for u uniform on (−1, 1): it has the tails of Student's t with 4 degrees of
//! freedom, and both its distribution function and the inverse need only square roots.

use crate::model::Coordinate;
use altdesign_base::Rows;
use altdesign_base::linalg::{packed, triangle};
use altdesign_base::random::Stream;
use altdesign_base::simd::prelude::*;
use std::sync::OnceLock;

/// A unit of t in standard deviations of the normal that a component stands for.
const WIDTH: f64 = 1.3;
/// A bound further than this many standard deviations away is not worth cutting at: the few draws
/// beyond it get no weight.
const FAR: f64 = 7.0;
pub const MOST_DIMENSIONS: usize = 64;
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
    width: f64,
    low: Option<f64>,
    high: Option<f64>,
}

impl Axis<'_> {
    /// The conditional centre, and the range of u that the bounds leave.
    #[inline(always)]
    fn given<S: Simd>(&self, s: S, earlier: &[Vector<S>]) -> [Vector<S>; 3] {
        let mut centre = splat(s, self.centre);
        for (&t, &slope) in earlier.iter().zip(self.slopes) {
            centre = t.mul_add(slope * WIDTH, centre);
        }
        let mut ends = [splat(s, -1.0), splat(s, 1.0)];
        for (end, bound) in ends.iter_mut().zip([self.low, self.high]) {
            if let Some(bound) = bound {
                *end = uniform_at((-centre + bound) * self.width.recip()).0;
            }
        }
        [centre, ends[0], ends[1] - ends[0]]
    }
}

impl Component {
    fn axes(&self, coordinates: &[Coordinate]) -> (Vec<Axis<'_>>, f64) {
        let axis = |(place, coordinate): (usize, &Coordinate)| {
            let (row, centre) = (&self.root[triangle(place)..][..=place], self.centre[place]);
            let reach = FAR * row.iter().map(|entry| entry * entry).sum::<f64>().sqrt();
            let near = |bound: f64| Some(bound).filter(|bound| (bound - centre).abs() < reach);
            let (low, high) = (near(coordinate.low), near(coordinate.high));
            Axis { centre, slopes: &row[..place], width: WIDTH * row[place], low, high }
        };
        let ln_volume =
            (0..coordinates.len()).map(|place| (0.5 * WIDTH * self.root[packed(place, place)]).ln()).sum();
        (coordinates.iter().enumerate().map(axis).collect(), ln_volume)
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
    let (mut first, mut earlier) = (to.first, vec![splat(s, 0.0); to.free.len()]);
    for (index, component) in mixture.iter().enumerate() {
        let (axes, ln_volume) = component.axes(to.coordinates);
        let ln_scale = (component.draws as f64).ln() - ln_volume;
        let stream = stream.child(index);
        for vector in 0..component.draws / LANES {
            let (mut above, mut below, mut inside) = (splat(s, 1.0), splat(s, 1.0), Mask::splat(s, true));
            for (place, axis) in axes.iter().enumerate() {
                let shift = stream.bits(vector / SOBOL_VECTORS * MOST_DIMENSIONS + place) >> 12 | 1;
                let uniform =
                    Vector::from_bits(load(s, &sobol(place)[vector % SOBOL_VECTORS]).to_bits() ^ shift) - 1.0;
                let [centre, lowest, range] = axis.given(s, &earlier[..place]);
                let u = uniform.mul_add(range, lowest);
                let rest_squared = (-u).mul_add(u, 1.0);
                let quarter_power = rest_squared.sqrt().sqrt();
                let (t, coordinate) = (u / quarter_power, &to.coordinates[place]);
                let point = t.mul_add(axis.width, centre);
                let allowed = point.simd_gt(coordinate.low) & point.simd_lt(coordinate.high);
                *to.points.at_mut(to.free[place], first + vector) =
                    allowed.select(point, splat(s, axis.centre)).into();
                (above, below) = (above * rest_squared * quarter_power, below * (rest_squared + 1.0) * range);
                (earlier[place], inside) = (t, inside & allowed);
            }
            let ln_intensity = math::ln(above / below) + ln_scale;
            to.ln_intensity[first + vector] = inside.select(ln_intensity, splat(s, f64::INFINITY)).into();
        }
        first += component.draws / LANES;
    }
    if mixture.len() > 1 {
        add_other_components(s, mixture, to);
    }
}

/// Each draw's intensity is the sum of all the components', whichever it came from.
#[simd]
fn add_other_components<S: Simd>(s: S, mixture: &[Component], to: &mut Destination) {
    let (zero, mut earlier) = (splat(s, 0.0), vec![splat(s, 0.0); to.free.len()]);
    let (mut own, total) = (0..0, mixture.iter().map(|component| component.draws / LANES).sum());
    let mut ratios = vec![splat(s, 1.0); total];
    for component in mixture {
        own = own.end..own.end + component.draws / LANES;
        let (axes, ln_volume) = component.axes(to.coordinates);
        let ln_scale = (component.draws as f64).ln() - ln_volume;
        for vector in (0..total).filter(|vector| !own.contains(vector)) {
            let (mut above, mut below) = (splat(s, 1.0), splat(s, 1.0));
            for (place, axis) in axes.iter().enumerate() {
                let [centre, _, range] = axis.given(s, &earlier[..place]);
                earlier[place] =
                    (load(s, to.points.at(to.free[place], to.first + vector)) - centre) * axis.width.recip();
                let rest = uniform_at(earlier[place].abs().min(1e12)).1;
                (above, below) = (above * rest * rest * rest.sqrt(), below * rest.mul_add(rest, 1.0) * range);
            }
            let scale =
                math::exp((-load(s, &to.ln_intensity[to.first + vector]) + ln_scale).clamp(-600.0, 600.0));
            // So far from the component that its range of u rounds to nothing, it has no density to speak of.
            ratios[vector] += below.simd_gt(0.0).select(above / below * scale, zero);
        }
    }
    for (ln_intensity, &ratio) in to.ln_intensity[to.first..].iter_mut().zip(&ratios) {
        *ln_intensity = (load(s, ln_intensity) + math::ln(ratio)).into();
    }
}
