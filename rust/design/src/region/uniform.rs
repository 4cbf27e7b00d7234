//! Points that are spread evenly over a region of any shape.

use super::constraint::is_equated;
use super::{Axis, Region};
use altdesign_base::random::Stream;
use altdesign_base::{Result, problem};

/// Sobol points drawn for each one wanted, and the most that are drawn in the hope of `FEWEST`.
const OVERSAMPLING: usize = 64;
const MOST_DRAWN: usize = 1 << 21;
/// Fewer points than this do not tell how the region's size is shared among its parts.
const FEWEST: usize = 256;
const CHAINS: usize = 32;
const BURN_IN: usize = 20;

/// Runs one after another, without a block, and a weight for each.
type Points = (Vec<f64>, Vec<f64>);

impl Region {
    /// Sobol points that fall in the region or, if too few do, random walks in it.
    pub(super) fn uniform_points(&self, wanted: usize) -> Result<Points> {
        let found = self.by_rejection(wanted);
        if found.1.len() * 8 >= wanted {
            return Ok(found);
        }
        if found.1.len() >= FEWEST {
            // Walks that start evenly stay even, however poorly they mix.
            return Ok(self.walks(&found, 0, wanted / found.1.len()));
        }
        let starts = self.sample_runs(CHAINS, 0);
        let values = starts.iter().flat_map(|run| &run[..self.factors()]).copied().collect();
        let length = (wanted / CHAINS).max(32);
        let walked = self.walks(&(values, vec![1.0; starts.runs()]), BURN_IN, length);
        match (0..self.factors()).find(|&factor| !has_mixed(&walked.0[factor..], self.factors(), length)) {
            None => Ok(walked),
            Some(factor) => Err(problem!(
                "constraints: the loss is a mean over the region, which is too thin or scattered along {} to \
                 average over. Narrow the factors' limits around it, eliminate a factor that an equality fixes, \
                 or list candidates.",
                self.factor_name(factor)
            )),
        }
    }

    fn by_rejection(&self, wanted: usize) -> Points {
        let width = self.factors();
        let equated: Vec<bool> = (0..width).map(|factor| is_equated(&self.constraints, factor)).collect();
        let solvable = |factor: usize| equated[factor] && self.factors[factor].is_continuous();
        let solved: Vec<Axis> = self.axes.iter().copied().filter(|axis| solvable(axis.factor)).collect();
        let stream = Stream::new(0).named("uniform points");
        let (mut points, mut uniforms, mut run) = (Points::default(), vec![0.0; width], vec![0.0; width]);
        for index in 0.. {
            let most = if points.1.len() < FEWEST { MOST_DRAWN } else { wanted * OVERSAMPLING };
            if points.1.len() == wanted || index >= most {
                break;
            }
            uniforms.iter_mut().enumerate().for_each(|(k, uniform)| *uniform = stream.sobol(index, k));
            for (k, factor) in self.factors.iter().enumerate() {
                let keeps_settings = factor.is_averaged_over_settings() || equated[k];
                run[k] =
                    if keeps_settings { factor.quantile(uniforms[k]) } else { factor.at_unit(uniforms[k]) };
            }
            self.mixture.iter().for_each(|mixture| mixture.place(&uniforms, &mut run));
            if self.mixture.as_ref().is_some_and(|mixture| !mixture.is_within_bounds(&run)) {
                continue;
            }
            // No point meets an equality by chance, so one is taken to it along an axis. A place on it then
            // gathers the points of a whole line, and is weighted down by that line's length.
            let mut weight = 1.0;
            if !solved.is_empty() && !self.meets_constraints(&run) {
                let axis = solved[(stream.sobol(index, width) * solved.len() as f64) as usize];
                let (low, high) = self.span(axis, &run);
                weight = self.factors[axis.factor].distance(low, high).recip();
                self.find_boundary(axis, &mut run);
            }
            if weight.is_finite() && self.meets_constraints(&run) {
                points.0.extend_from_slice(&run);
                points.1.push(weight);
            }
        }
        points
    }

    /// `length` points from each of the `starts`, after the first `skipped`.
    fn walks(&self, starts: &Points, skipped: usize, length: usize) -> Points {
        let (mut rng, mut points) = (Stream::new(0).named("quadrature").rng(), Points::default());
        for (start, &weight) in starts.0.chunks(self.factors()).zip(&starts.1) {
            let mut run = start.to_vec();
            for step in 0..skipped + length {
                (0..2).for_each(|_| self.wander(&self.axes, &mut run, &mut rng));
                if step >= skipped {
                    points.0.extend_from_slice(&run);
                    points.1.push(weight);
                }
            }
        }
        points
    }
}

/// Whether most of the spread of every `stride`-th value lies within the walks, and not between them.
fn has_mixed(values: &[f64], stride: usize, length: usize) -> bool {
    let values: Vec<f64> = values.iter().step_by(stride).copied().collect();
    let squares = |values: &[f64]| {
        let mean = values.iter().sum::<f64>() / values.len() as f64;
        values.iter().map(|value| (value - mean).powi(2)).sum::<f64>()
    };
    let rounding = 1e-18 * values.iter().map(|value| value * value).sum::<f64>();
    squares(&values) <= 2.0 * values.chunks(length).map(squares).sum::<f64>() + rounding
}
