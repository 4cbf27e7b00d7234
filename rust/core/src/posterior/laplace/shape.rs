//! Gives a proposal its shape: from the modes of a posterior, or from a weighted sample of it.

use super::climb::Peaks;
use super::proposal::Component;
use super::small::{cholesky, invert, solve, solve_lower};
use crate::model::Coordinate;
use altdesign_base::Rows;
use altdesign_base::linalg::{packed, triangle};
use altdesign_base::special::{LN_TAU, normal_cdf};

/// A mode whose mass is below e⁻¹⁴ of the largest cannot move a mean or a variance.
const NEGLIGIBLE: f64 = 14.0;
/// A tile of a ridge reaches about a third of the prior's spread along it.
const TETHER: f64 = 10.0;

pub struct Shaper<'a> {
    pub free: &'a [usize],
    pub coordinates: &'a [Coordinate],
}

/// The mean and variance of a standard normal cut to (low, high).
fn truncated_moments(low: f64, high: f64) -> (f64, f64) {
    if high < -low {
        let (mean, variance) = truncated_moments(-high, -low);
        return (-mean, variance);
    }
    if low > 8.0 {
        let mean = low / (low * low + 2.0);
        return (low + mean, mean * mean);
    }
    let density = |x: f64| (-0.5 * (x * x + LN_TAU)).exp();
    let (high, mass) = (high.min(40.0), normal_cdf(-low) - normal_cdf(-high));
    let mean = (density(low) - density(high)) / mass;
    (mean, (1.0 + (low * density(low) - high * density(high)) / mass - mean * mean).max(1e-6))
}

impl Shaper<'_> {
    /// A component for each distinct mode among `starts`, with draws in proportion to its mass.
    pub fn around_modes(
        &self,
        peaks: &Peaks,
        starts: std::ops::Range<usize>,
        draws: usize,
    ) -> Vec<Component> {
        let mut starts: Vec<usize> = starts.filter(|&start| peaks.values[start].is_finite()).collect();
        starts.sort_by(|&a, &b| peaks.values[b].total_cmp(&peaks.values[a]));
        let mut found: Vec<(f64, Component)> = Vec::new();
        for start in starts {
            let Some(component) = self.around_mode(peaks, start, 0.0) else { continue };
            let ln_volume: f64 = (0..self.free.len()).map(|at| component.root[packed(at, at)].ln()).sum();
            let covers = |(_, other): &(f64, Component)| {
                let mut offset: Vec<f64> =
                    component.centre.iter().zip(&other.centre).map(|(a, b)| a - b).collect();
                solve_lower(&other.root, &mut offset);
                offset.iter().map(|offset| offset * offset).sum::<f64>() < 2.0
            };
            if !found.iter().any(covers) {
                found.push((peaks.values[start] + ln_volume, component));
            }
        }
        let largest = found.iter().map(|mode| mode.0).fold(f64::NEG_INFINITY, f64::max);
        found.retain(|mode| mode.0 > largest - NEGLIGIBLE);
        let total: f64 = found.iter().map(|mode| (mode.0 - largest).exp()).sum();
        found.sort_by(|a, b| b.0.total_cmp(&a.0));
        let (least, count) = (draws / found.len().max(8), found.len().min(2) as f64);
        let with_draws = |(ln_mass, component): (f64, Component)| {
            let share = ((ln_mass - largest).exp() / total * count).min(1.0);
            let fair = ((share * draws as f64) as usize).max(least).max(8).next_power_of_two();
            Component { draws: fair.min(draws), ..component }
        };
        found.into_iter().map(with_draws).collect()
    }

    /// The normal that matches the surface at a peak, cut to each pair of bounds in turn and matched again.
    /// `tether` times the prior's precision holds it near the point.
    fn around_mode(&self, peaks: &Peaks, start: usize, tether: f64) -> Option<Component> {
        let size = self.free.len();
        let mut factor = peaks.information(start).to_vec();
        for (place, coordinate) in self.coordinates.iter().enumerate() {
            factor[packed(place, place)] += tether / coordinate.spread.powi(2);
        }
        if !cholesky(&mut factor, size) {
            return None;
        }
        let (mut centre, mut covariance, mut column) =
            (peaks.gradient(start).to_vec(), factor.clone(), vec![0.0; size]);
        solve(&factor, &mut centre);
        invert(&factor, &mut covariance, &mut column);
        self.free.iter().zip(&mut centre).for_each(|(&index, step)| *step += peaks.points[(index, start)]);
        for (place, coordinate) in self.coordinates.iter().enumerate() {
            let sd = covariance[packed(place, place)].sqrt();
            let (low, high) = ((coordinate.low - centre[place]) / sd, (coordinate.high - centre[place]) / sd);
            if low < -4.0 && high > 4.0 {
                continue;
            }
            let (mean, variance) = truncated_moments(low, high);
            (0..size).for_each(|other| column[other] = covariance[packed(place, other)] / sd);
            for row in 0..size {
                centre[row] += column[row] * mean;
                (0..=row).for_each(|other| {
                    covariance[packed(row, other)] -= column[row] * column[other] * (1.0 - variance)
                });
            }
        }
        self.component(centre, covariance, 0)
    }

    fn component(&self, mut centre: Vec<f64>, mut root: Vec<f64>, draws: usize) -> Option<Component> {
        centre
            .iter_mut()
            .zip(self.coordinates)
            .for_each(|(centre, coordinate)| *centre = coordinate.inside(*centre));
        cholesky(&mut root, centre.len()).then_some(Component { centre, root, draws })
    }

    /// A component as wide as the prior, which finds mass that lies away from every mode. Where the
    /// prior is flat it is a widened copy of `main`.
    pub fn defensive(&self, main: Option<&Component>, draws: usize) -> Component {
        let (mut centre, mut root) = (Vec::new(), vec![0.0; triangle(self.free.len())]);
        for (place, coordinate) in self.coordinates.iter().enumerate() {
            let own = |main: &Component| {
                let variance: f64 =
                    main.root[triangle(place)..][..=place].iter().map(|entry| entry * entry).sum();
                (main.centre[place], 3.0 * variance.sqrt())
            };
            let (at, spread) = match coordinate.spread.is_finite() {
                true => (coordinate.centre, coordinate.spread),
                false => main.map_or((coordinate.centre, 1.0), own),
            };
            centre.push(at);
            root[packed(place, place)] = spread;
        }
        Component { centre, root, draws: draws.max(8).next_power_of_two() }
    }

    /// A component with a `share` of the prior's spread, if the natural values at `point` are all known.
    pub fn around_point(&self, point: &[f64], share: f64, draws: usize) -> Option<Component> {
        let (mut centre, mut covariance) = (Vec::new(), vec![0.0; triangle(self.free.len())]);
        for (place, (&index, coordinate)) in self.free.iter().zip(self.coordinates).enumerate() {
            centre.push(Some(coordinate.scale.working(*point.get(index)?)).filter(|at| at.is_finite())?);
            covariance[packed(place, place)] = (share * coordinate.spread).powi(2);
        }
        self.component(centre, covariance, draws)
    }

    /// A sample's columns from `first` on, with their weights. Degenerate weights are flattened, which leads
    /// the next proposal toward a posterior that this one has missed.
    pub fn flattened(&self, first: usize, ln_weights: &[f64]) -> Vec<(usize, f64)> {
        let needed = (8.0 * (self.free.len() + 2) as f64).min(0.25 * ln_weights.len() as f64);
        let largest = ln_weights.iter().copied().fold(f64::NEG_INFINITY, f64::max);
        let (mut power, mut sample) = (1.0, Vec::new());
        while power > 1e-12 && effective_size(&sample) < needed {
            let weighted =
                ln_weights.iter().enumerate().map(|(at, ln)| (first + at, ((ln - largest) * power).exp()));
            (sample, power) = (weighted.filter(|&(_, weight)| weight > 1e-9).collect(), power * 0.6);
        }
        sample
    }

    /// The component with a sample's mean and covariance.
    pub fn around_sample(&self, points: &Rows, sample: &[(usize, f64)], draws: usize) -> Option<Component> {
        let (centre, covariance) = self.moments(points, sample);
        self.component(centre, covariance, draws)
    }

    /// A component at each of a few points of a posterior, tilted as the surface is there and held close to
    /// the point. Together they tile a thin, curved ridge that no one ellipse can follow.
    pub fn along_ridge(&self, peaks: &Peaks, draws: usize) -> impl Iterator<Item = Component> {
        let defined = (0..peaks.values.len()).filter(|&start| peaks.values[start].is_finite());
        defined.filter_map(move |start| Some(Component { draws, ..self.around_mode(peaks, start, TETHER)? }))
    }

    fn moments(&self, points: &Rows, sample: &[(usize, f64)]) -> (Vec<f64>, Vec<f64>) {
        let total: f64 = sample.iter().map(|point| point.1).sum();
        let mean = |&index: &usize| {
            sample.iter().map(|&(at, weight)| weight * points[(index, at)]).sum::<f64>() / total
        };
        let centre: Vec<f64> = self.free.iter().map(mean).collect();
        let (mut covariance, mut offset) = (vec![0.0; triangle(centre.len())], centre.clone());
        for &(at, weight) in sample {
            for (row, &index) in self.free.iter().enumerate() {
                offset[row] = points[(index, at)] - centre[row];
                let scaled = weight / total * offset[row];
                covariance[triangle(row)..][..=row]
                    .iter_mut()
                    .zip(&offset)
                    .for_each(|(sum, offset)| *sum += scaled * offset);
            }
        }
        (centre, covariance)
    }
}

fn effective_size(sample: &[(usize, f64)]) -> f64 {
    let (sum, squares) =
        sample.iter().fold((0.0, 1e-300), |(sum, squares), &(_, w)| (sum + w, squares + w * w));
    sum * sum / squares
}
