//! Gives a proposal its shape: from the modes of a posterior, or from a weighted sample of it.

use super::climb::Peaks;
use super::proposal::{Component, Mixture, Numbers, ln_product};
use crate::belief::Coordinate;
use altdesign_base::Rows;
use altdesign_base::linalg::single::{cholesky, invert, solve};
use altdesign_base::linalg::{packed, triangle};
use altdesign_base::simd::LANES;
use altdesign_base::special::{LN_TAU, normal_cdf};
use smallvec::{SmallVec, smallvec};
use std::f64::consts::TAU;
use std::ops::Range;

/// A mode whose mass, times its squared distance from the heaviest, is below e⁻¹⁰ of that one's cannot move a variance.
const NEGLIGIBLE: f64 = 10.0;
/// Two peaks within this squared Mahalanobis distance are one mode.
const SAME_MODE: f64 = 2.0;
/// However light a mode is, it gets its part of the draws as if they were split among at least this many.
const FEWEST_PARTS: usize = 8;
/// A bound beyond so many standard deviations does not change a component's mean and variance.
const DISTANT_BOUND: f64 = 4.0;
/// A tile of a ridge has this multiple of the prior's precision added, and so reaches a third of its spread.
const TETHER: f64 = 10.0;
/// Where the prior is flat, a defensive component is this many times as wide as the main one.
const WIDENING: f64 = 3.0;
/// Tempering goes on until the effective size is so many draws for each dimension (and two more), or this share of
/// the sample.
const DRAWS_PER_DIMENSION: f64 = 8.0;
const ENOUGH_SHARE: f64 = 0.25;
/// Each round of tempering multiplies the weights' power by this, down to the least.
const COOLING: f64 = 0.6;
const LEAST_POWER: f64 = 1e-12;
/// A tempered weight below this share of the largest is dropped from the sample that a proposal is fitted to.
const LEAST_WEIGHT: f64 = 1e-9;

/// The parameters that are sampled, with their coordinates.
pub struct Shaper<'a> {
    pub free: &'a [usize],
    pub coordinates: &'a [Coordinate],
}

/// A column of a batch of draws, with its weight.
#[derive(Clone, Copy)]
pub struct WeightedDraw {
    pub column: usize,
    pub weight: f64,
}

pub type DistinctModes = SmallVec<[Mode; 1]>;

pub struct Mode {
    /// The log density of the data and the peak together.
    height: f64,
    /// By Laplace's approximation. A flat prior counts as one as wide as the mode, so that no unit enters.
    pub ln_mass: f64,
    pub component: Component,
    /// Whether the climb came to rest.
    pub is_settled: bool,
}

impl Shaper<'_> {
    pub fn dimensions(&self) -> usize {
        self.free.len()
    }

    /// A component for each mode that matters, heaviest first, with draws in proportion to its mass.
    pub fn around_modes(&self, mut modes: DistinctModes, draws: usize) -> Mixture {
        modes.sort_by(|one, other| other.ln_mass.total_cmp(&one.ln_mass));
        let largest = modes.first().map_or(0.0, |heaviest| heaviest.ln_mass);
        for place in (1..modes.len()).rev() {
            let distance = modes[0].component.mean_square_of(&modes[place].component);
            if modes[place].ln_mass + distance.ln_1p() < largest - NEGLIGIBLE {
                modes.remove(place);
            }
        }
        let total: f64 = modes.iter().map(|mode| (mode.ln_mass - largest).exp()).sum();
        let fewest = (draws / modes.len().max(FEWEST_PARTS)).max(LANES);
        // Several modes share twice the draws of one.
        let budget = modes.len().min(2) as f64;
        let with_draws = |mode: Mode| {
            let share = ((mode.ln_mass - largest).exp() / total * budget).min(1.0);
            let fair = ((share * draws as f64) as usize).max(fewest).next_power_of_two();
            Component { draws: fair.min(draws), ..mode.component }
        };
        modes.into_iter().map(with_draws).collect()
    }

    /// Adds the peaks of some `starts` to `modes`, which stay distinct and in order of height.
    pub fn add_modes(&self, peaks: &Peaks, starts: Range<usize>, modes: &mut DistinctModes) {
        for start in starts.filter(|&start| peaks.values[start].is_finite()) {
            let height = peaks.values[start];
            let Some(component) = self.around_mode(peaks, start, 0.0) else { continue };
            // Both must agree, or a plateau would swallow a narrow mode that lies on it.
            let is_near = |one: &Component, other: &Component| {
                one.squared_distance(other.centre.iter().copied()) < SAME_MODE
            };
            let same = modes.iter().position(|known| {
                is_near(&known.component, &component) && is_near(&component, &known.component)
            });
            match same {
                Some(known) if modes[known].height >= height => continue,
                Some(known) => drop(modes.remove(known)),
                None => {}
            }
            let proper = (0..self.dimensions()).filter(|&place| self.coordinates[place].spread.is_finite());
            let ln_volume = ln_product(proper.map(|place| component.root[packed(place, place)] * TAU.sqrt()));
            let mode =
                Mode { height, ln_mass: height + ln_volume, component, is_settled: peaks.settled[start] };
            modes.insert(modes.partition_point(|known| known.height >= height), mode);
        }
    }

    /// The normal that matches the surface at a peak, cut to each pair of bounds in turn and matched again.
    /// `tether` times the prior's precision holds it near the point.
    fn around_mode(&self, peaks: &Peaks, start: usize, tether: f64) -> Option<Component> {
        let mut factor = Numbers::from_slice(peaks.curvature(start));
        for (place, coordinate) in self.coordinates.iter().enumerate() {
            factor[packed(place, place)] += tether / coordinate.spread.powi(2);
        }
        if !cholesky(&mut factor, self.dimensions()) {
            return None;
        }
        // The centre is one Newton step further on.
        let mut centre = Numbers::from_slice(peaks.gradient(start));
        solve(&factor, &mut centre);
        for (step, &index) in centre.iter_mut().zip(self.free) {
            *step += peaks.points[(index, start)];
        }
        let mut covariance = factor;
        let mut column: Numbers = smallvec![0.0; self.dimensions()];
        invert(&mut covariance, self.dimensions());
        for (place, coordinate) in self.coordinates.iter().enumerate() {
            let sd = covariance[packed(place, place)].sqrt();
            let low = (coordinate.low - centre[place]) / sd;
            let high = (coordinate.high - centre[place]) / sd;
            if low < -DISTANT_BOUND && high > DISTANT_BOUND {
                continue;
            }
            // The other parameters follow this one by their regression on it.
            let cut = truncated_normal(low, high);
            for (other, loading) in column.iter_mut().enumerate() {
                *loading = covariance[packed(place, other)] / sd;
            }
            for row in 0..self.dimensions() {
                centre[row] += column[row] * cut.mean;
                for other in 0..=row {
                    covariance[packed(row, other)] -= column[row] * column[other] * (1.0 - cut.variance);
                }
            }
        }
        self.component(centre, covariance, 0)
    }

    /// `None` if the packed covariance is not positive definite.
    fn component(&self, mut centre: Numbers, mut covariance: Numbers, draws: usize) -> Option<Component> {
        for (centre, coordinate) in centre.iter_mut().zip(self.coordinates) {
            *centre = coordinate.inside(*centre);
        }
        cholesky(&mut covariance, centre.len()).then_some(Component { centre, root: covariance, draws })
    }

    /// A component as wide as the prior, which finds mass that lies away from every mode (Hesterberg 1995). Where the
    /// prior is flat it is a widened copy of `main`.
    pub fn defensive(&self, main: Option<&Component>, draws: usize) -> Component {
        let mut centre: Numbers = self.coordinates.iter().map(|coordinate| coordinate.centre).collect();
        let mut root: Numbers = smallvec![0.0; triangle(self.dimensions())];
        for (place, coordinate) in self.coordinates.iter().enumerate() {
            root[packed(place, place)] = match main {
                _ if coordinate.spread.is_finite() => coordinate.spread,
                Some(main) => {
                    centre[place] = main.centre[place];
                    WIDENING * main.sd(place)
                }
                None => 1.0,
            };
        }
        Component { centre, root, draws: draws.max(LANES).next_power_of_two() }
    }

    /// A component with a `share` of the prior's spread, if the natural values at `point` are all known.
    pub fn around_point(&self, point: &[f64], share: f64, draws: usize) -> Option<Component> {
        let mut centre = Numbers::new();
        let mut covariance: Numbers = smallvec![0.0; triangle(self.dimensions())];
        for (place, (&index, coordinate)) in self.free.iter().zip(self.coordinates).enumerate() {
            let working = coordinate.scale.working(*point.get(index)?);
            centre.push(working.is_finite().then_some(working)?);
            covariance[packed(place, place)] = (share * coordinate.spread).powi(2);
        }
        self.component(centre, covariance, draws)
    }

    /// A sample's columns from `first` on, with their weights. Degenerate weights are raised to a power below 1, which
    /// leads the next proposal toward a posterior that this one has missed.
    pub fn tempered(&self, first: usize, ln_weights: &[f64]) -> Vec<WeightedDraw> {
        let needed = (DRAWS_PER_DIMENSION * (self.dimensions() + 2) as f64)
            .min(ENOUGH_SHARE * ln_weights.len() as f64);
        let largest = ln_weights.iter().copied().fold(f64::NEG_INFINITY, f64::max);
        let mut power = 1.0;
        let mut sample = Vec::new();
        while power > LEAST_POWER && effective_size(&sample) < needed {
            let weigh = |(column, ln_weight): (usize, &f64)| WeightedDraw {
                column,
                weight: ((ln_weight - largest) * power).exp(),
            };
            sample = (first..).zip(ln_weights).map(weigh).filter(|draw| draw.weight > LEAST_WEIGHT).collect();
            power *= COOLING;
        }
        sample
    }

    /// The component with a sample's mean and covariance.
    pub fn around_sample(&self, points: &Rows, sample: &[WeightedDraw], draws: usize) -> Option<Component> {
        let total: f64 = sample.iter().map(|draw| draw.weight).sum();
        let mean = |&index: &usize| {
            sample.iter().map(|draw| draw.weight * points[(index, draw.column)]).sum::<f64>() / total
        };
        let centre: Numbers = self.free.iter().map(mean).collect();
        let mut covariance: Numbers = smallvec![0.0; triangle(centre.len())];
        let mut offsets = vec![0.0; centre.len()];
        for draw in sample {
            for (row, &index) in self.free.iter().enumerate() {
                offsets[row] = points[(index, draw.column)] - centre[row];
                let scaled = draw.weight / total * offsets[row];
                for (sum, offset) in covariance[triangle(row)..][..=row].iter_mut().zip(&offsets) {
                    *sum += scaled * offset;
                }
            }
        }
        self.component(centre, covariance, draws)
    }

    /// A component at each of a few points of a posterior, tilted as the surface is there and held close to
    /// the point. Together they tile a thin, curved ridge that no one ellipse can follow.
    pub fn along_ridge(&self, peaks: &Peaks, draws: usize) -> impl Iterator<Item = Component> {
        let defined = (0..peaks.values.len()).filter(|&start| peaks.values[start].is_finite());
        defined.filter_map(move |start| Some(Component { draws, ..self.around_mode(peaks, start, TETHER)? }))
    }
}

/// (Σ w)² / Σ w², and 0 for an empty sample.
fn effective_size(sample: &[WeightedDraw]) -> f64 {
    let sum: f64 = sample.iter().map(|draw| draw.weight).sum();
    let squares: f64 = sample.iter().map(|draw| draw.weight * draw.weight).sum();
    if sample.is_empty() { 0.0 } else { sum * sum / squares }
}

struct Truncated {
    mean: f64,
    variance: f64,
}

/// A standard normal cut to (low, high).
fn truncated_normal(low: f64, high: f64) -> Truncated {
    // Beyond the first, the tail is all but exponential, and its mass has few digits. Beyond the second it is 0.
    const FAR_TAIL: f64 = 8.0;
    const NO_MASS: f64 = 40.0;
    // A narrow interval's variance is lost in rounding.
    const LEAST_VARIANCE: f64 = 1e-6;
    if high < -low {
        let mirrored = truncated_normal(-high, -low);
        return Truncated { mean: -mirrored.mean, ..mirrored };
    }
    if low > FAR_TAIL {
        let excess = low / (low * low + 2.0);
        return Truncated { mean: low + excess, variance: excess * excess };
    }
    let density = |x: f64| (-0.5 * (x * x + LN_TAU)).exp();
    let mass = normal_cdf(-low) - normal_cdf(-high);
    let high = high.min(NO_MASS);
    let mean = (density(low) - density(high)) / mass;
    let variance = 1.0 + (low * density(low) - high * density(high)) / mass - mean * mean;
    Truncated { mean, variance: variance.max(LEAST_VARIANCE) }
}
