//! Points that are spread evenly over a region of any shape.
//!
//! They are the Sobol points that fall in the region or, if too few do, come from Markov chains in it.

use super::definition::Region;
use super::pieces::{Blends, Pieces};
use crate::axis::Axis;
use crate::design::Design;
use crate::effort::pieces::SWAPS;
use crate::effort::uniform::{
    BURN_IN, CHAINS, FEWEST, MOST_DRAWN, OVERSAMPLING, SHORTEST_CHAIN, SHORTFALL, THINNING,
};
use crate::mixture::Mixture;
use crate::switch::Switch;
use altdesign_base::random::Stream;
use altdesign_base::{Result, problem};

/// A sum of squares about the mean that is this share of the raw sum of squares is rounding error.
const ROUNDING: f64 = 1e-18;

/// Settings of the factors, without a block, and a weight for each that need not sum to 1.
pub(super) struct WeightedPoints {
    pub points: Design,
    pub weights: Vec<f64>,
}

impl WeightedPoints {
    pub fn new(factors: usize) -> Self {
        Self { points: Design::new(factors, Vec::new()), weights: Vec::new() }
    }

    /// The settings of `runs`, each with the weight 1.
    pub fn equally<'a>(factors: usize, runs: impl Iterator<Item = &'a [f64]>) -> Self {
        let mut points = Self::new(factors);
        for run in runs {
            points.push(&run[..factors], 1.0);
        }
        points
    }

    pub fn push(&mut self, point: &[f64], weight: f64) {
        self.points.push(point);
        self.weights.push(weight);
    }

    fn len(&self) -> usize {
        self.weights.len()
    }
}

impl Region {
    /// About `wanted` points. Refuses a region in which the chains do not mix.
    pub(super) fn uniform_points(&self, wanted: usize) -> Result<WeightedPoints> {
        let pieces = self.pieces();
        let accepted = self.by_rejection(wanted, pieces.as_ref());
        if accepted.len() * SHORTFALL >= wanted {
            return Ok(accepted);
        }
        if accepted.len() >= FEWEST {
            // Chains that start evenly stay even, however poorly they mix.
            return Ok(self.chains(&accepted, 0, wanted / accepted.len()));
        }
        let runs = pieces.map_or_else(|| self.sample_runs(CHAINS, 0), |pieces| pieces.runs);
        let starts = WeightedPoints::equally(self.factors(), runs.iter().cycle().take(CHAINS));
        let length = (wanted / CHAINS).max(SHORTEST_CHAIN);
        let chains = self.chains(&starts, BURN_IN, length);
        match self
            .axes
            .iter()
            .flat_map(|axis| axis.factors())
            .find(|&factor| !has_mixed(&chains.points, factor, length))
        {
            None => Ok(chains),
            Some(factor) => Err(problem!(
                NotApplicable,
                "constraints",
                "the loss is a mean over the region, which is too thin or scattered along {} to average \
                 over. Narrow the factors' limits around it, eliminate a factor that an equality fixes, or \
                 list candidates.",
                self.factor_name(factor)
            )),
        }
    }

    /// Up to `wanted` Sobol points that meet the constraints.
    fn by_rejection(&self, wanted: usize, pieces: Option<&Pieces>) -> WeightedPoints {
        let factors = self.factors();
        let equated = &self.switches.is_equated;
        let pieces = pieces.filter(|pieces| pieces.on < pieces.switches.len());
        let is_solvable = |axis: &Axis| equated[axis.factor] && self.factors[axis.factor].is_continuous();
        let solvable_axes: Vec<Axis> = self.axes.iter().copied().filter(is_solvable).collect();
        let stream = Stream::new(0).named("uniform points");
        let mut accepted = WeightedPoints::new(factors);
        let mut uniforms = vec![0.0; factors];
        let mut run = vec![0.0; factors];
        for index in 0.. {
            let most_drawn = if accepted.len() < FEWEST { MOST_DRAWN } else { wanted * OVERSAMPLING };
            if accepted.len() == wanted || index >= most_drawn {
                break;
            }
            let off = pieces.map_or(Vec::new(), |pieces| pieces.pick(|taken| stream.sobol(index, taken)));
            // The piece takes the first dimensions, and the factors that are not off the next.
            let mut dimensions = pieces.map_or(0, |pieces| pieces.on)..;
            let mut is_off = vec![false; if off.is_empty() { 0 } else { factors }];
            off.iter().for_each(|switch| is_off[switch.factor] = true);
            for factor in (0..factors).filter(|&factor| is_off.get(factor) != Some(&true)) {
                uniforms[factor] = stream.sobol(index, dimensions.next().unwrap_or(0));
            }
            let of_piece = pieces.map(|_| self.blends_without(&off));
            let (mixture, mut weight) = match &of_piece {
                Some(Blends::Empty) => continue,
                Some(Blends::Of(own)) => (Some(own), own.hull_volume),
                Some(Blends::NoMixture) | None => (self.mixture.as_ref(), 1.0),
            };
            if !self.place_within_bounds(&uniforms, &off, mixture, &mut run) {
                continue;
            }
            // No point meets an equality by chance, so one is taken to it along an axis. A place on it then
            // gathers the points of a whole line, and is weighted down by that line's length.
            if !solvable_axes.is_empty() && !self.meets_constraints(&run) {
                let choice = stream.sobol(index, dimensions.start) * solvable_axes.len() as f64;
                let axis = solvable_axes[choice as usize];
                let span = self.span(axis, &run);
                weight *= self.factors[axis.factor].distance(span.low, span.high).recip();
                self.move_to_boundary(axis, &mut run);
            }
            if weight.is_finite() && self.meets_constraints(&run) {
                accepted.push(&run, weight);
            }
        }
        accepted
    }

    /// Maps a point of the unit cube to a run. False if that is a blend beyond a part's bounds. A numeric
    /// factor ignores its steps or levels, unless a constraint tests it for equality. `mixture` is of the parts
    /// that are not `off`.
    pub(super) fn place_within_bounds(
        &self,
        uniforms: &[f64],
        off: &[Switch],
        mixture: Option<&Mixture>,
        run: &mut [f64],
    ) -> bool {
        for (index, factor) in self.factors.iter().enumerate() {
            let keeps_settings = factor.is_averaged_over_settings() || self.switches.is_equated[index];
            let uniform = uniforms[index];
            run[index] = if keeps_settings { factor.quantile(uniform) } else { factor.at_unit(uniform) };
        }
        off.iter().for_each(|switch| run[switch.factor] = switch.off);
        let Some(mixture) = mixture else { return true };
        mixture.place(uniforms, run);
        mixture.is_within_bounds(run)
    }

    /// `length` points of a slice sampler from each of the `starts`, one chain after another.
    fn chains(&self, starts: &WeightedPoints, burn_in: usize, length: usize) -> WeightedPoints {
        let mut rng = Stream::new(0).named("quadrature").rng();
        let mut chains = WeightedPoints::new(self.factors());
        for (start, &weight) in starts.points.iter().zip(&starts.weights) {
            let mut run = start.to_vec();
            for step in 0..burn_in + length {
                for _ in 0..THINNING {
                    self.slice_sweep(&self.axes, &mut run, &mut rng);
                }
                for _ in 0..SWAPS * self.switches.each.len() {
                    self.swap_switches(&mut run, &mut rng);
                }
                if step >= burn_in {
                    chains.push(&run, weight);
                }
            }
        }
        chains
    }
}

/// Whether at least half of a factor's sum of squares lies within the chains, and not between them.
fn has_mixed(chains: &Design, factor: usize, length: usize) -> bool {
    let values: Vec<f64> = chains.iter().map(|point| point[factor]).collect();
    let within: f64 = values.chunks(length).map(sum_of_squares).sum();
    let rounding = ROUNDING * values.iter().map(|value| value * value).sum::<f64>();
    sum_of_squares(&values) <= 2.0 * within + rounding
}

/// About the mean.
fn sum_of_squares(values: &[f64]) -> f64 {
    let mean = values.iter().sum::<f64>() / values.len() as f64;
    values.iter().map(|value| (value - mean).powi(2)).sum()
}
