//! The joint prior of a member's parameters: draws, density, and the coordinates that posteriors use.

use super::joint::Joint;
use super::law::Scale;
use crate::plan::{LawPlan, MemberPlan, Setting};
use altdesign_base::linalg::packed;
use altdesign_base::random::Stream;
use altdesign_base::simd::prelude::*;
use altdesign_base::{Result, Rows};

pub struct Prior {
    pub blocks: Vec<Block>,
    pub coordinates: Vec<Coordinate>,
}

pub struct Block {
    pub parameters: Vec<usize>,
    pub law: LawPlan,
    pub joint: Option<Joint>,
    pub scaled_by: Option<Setting>,
    ln_constant: f64,
}

/// A parameter on its working scale.
#[derive(Clone, Copy, Debug)]
pub struct Coordinate {
    pub scale: Scale,
    pub low: f64,
    pub high: f64,
    pub centre: f64,
    /// About one standard deviation of the prior; infinite where that is improper.
    pub spread: f64,
    /// The natural value at the centre.
    pub median: f64,
}

impl Coordinate {
    pub fn admits(&self, natural: f64) -> bool {
        (self.low..=self.high).contains(&self.scale.working(natural))
    }

    /// The nearest value just inside the support, since a mean may be undefined on its very edge.
    pub fn inside(&self, working: f64) -> f64 {
        let margin = 1e-9 * self.spread.min(1e100);
        working.max(self.low + margin).min(self.high - margin)
    }
}

impl Prior {
    /// Makes flat coefficients flat whatever the variance. A weighted sample cannot take in the unseen
    /// squares of a designer's flat coefficients, and without them the limit would understate the variance.
    pub fn unscale_flat(&mut self) {
        self.blocks
            .iter_mut()
            .filter(|block| block.law == LawPlan::Flat)
            .for_each(|block| block.scaled_by = None);
    }

    pub fn new(plan: &MemberPlan) -> Result<Self> {
        let mut blocks = Vec::new();
        for prior in &plan.priors {
            let joint = match &prior.law {
                LawPlan::Joint { weights, means, covariances, rows, .. } => {
                    Some(Joint::new(weights, means, covariances, rows.clone())?)
                }
                _ => None,
            };
            let (parameters, law) = (prior.parameters.clone(), prior.law.clone());
            blocks.push(Block {
                parameters,
                ln_constant: law.ln_constant(),
                law,
                joint,
                scaled_by: prior.scaled_by,
            });
        }
        // A block is drawn after the variance that scales it.
        blocks.sort_by_key(|block| block.scaled_by.is_some());
        let mut coordinates = vec![None; plan.parameters.len()];
        for block in &blocks {
            let median = |index: usize| coordinates[index].map_or(1.0, |of: Coordinate| of.median);
            let variance = block.scaled_by.map_or(1.0, |variance| variance.at(median));
            for (place, &index) in block.parameters.iter().enumerate() {
                coordinates[index] = Some(block.coordinate(place, index >= plan.mean_parameters, variance));
            }
        }
        Ok(Self { blocks, coordinates: coordinates.into_iter().flatten().collect() })
    }

    pub fn block_of(&self, parameter: usize) -> &Block {
        self.blocks
            .iter()
            .find(|block| block.parameters.contains(&parameter))
            .expect("each parameter has a prior")
    }

    /// Evenly spread draws that no seed changes, for probing a model.
    pub fn typical_draws(&self, count: usize) -> Rows {
        self.draw(count, |index, draw| Stream::new(0).sobol(draw, index))
    }

    /// `uniform(parameter, draw)` supplies the randomness.
    pub fn draw(&self, draws: usize, uniform: impl Fn(usize, usize) -> f64) -> Rows {
        let mut rows = Rows::from_fn(self.coordinates.len(), draws, uniform);
        let mut values = Vec::new();
        for block in &self.blocks {
            for draw in 0..rows.vectors() * LANES {
                values.clear();
                values.extend(block.parameters.iter().map(|&index| rows[(index, draw)]));
                match &block.joint {
                    Some(joint) => {
                        let variance = block.scaled_by.map_or(1.0, |by| by.at(|index| rows[(index, draw)]));
                        joint.draw(&mut values, variance.sqrt());
                    }
                    None => values.iter_mut().for_each(|value| *value = block.law.quantile(*value)),
                }
                block.parameters.iter().zip(&values).for_each(|(&index, &value)| rows[(index, draw)] = value);
            }
        }
        rows
    }

    pub fn to_working(&self, natural: &Rows) -> Rows {
        Rows::from_fn(natural.rows(), natural.width(), |row, draw| {
            self.coordinates[row].scale.working(natural[(row, draw)])
        })
    }

    pub fn to_natural(&self, working: &Rows, natural: &mut Rows) {
        #[simd]
        fn kernel<S: Simd>(s: S, prior: &Prior, working: &Rows, natural: &mut Rows) {
            for (row, coordinate) in prior.coordinates.iter().enumerate() {
                for (natural, working) in natural.lanes_mut(row).iter_mut().zip(working.lanes(row)) {
                    *natural = coordinate.scale.natural(load(s, working)).into();
                }
            }
        }
        natural.reshape(working.rows(), working.width());
        dispatch!(s => kernel(s, self, working, natural));
    }

    /// Adds to `sum` the log density, on the natural scale, of each block that holds one of `parameters`.
    pub fn add_ln_density(&self, parameters: &[usize], working: &Rows, natural: &Rows, sum: &mut [Lanes]) {
        #[simd]
        fn kernel<S: Simd>(
            s: S,
            prior: &Prior,
            block: &Block,
            working: &Rows,
            natural: &Rows,
            sum: &mut [Lanes],
        ) {
            let mut x = Vec::new();
            for (vector, sum) in sum.iter_mut().enumerate() {
                let first = block.parameters[0];
                let density = if block.joint.is_some() || block.scaled_by.is_some() {
                    x.clear();
                    x.extend((0..natural.rows()).map(|row| load(s, natural.at(row, vector))));
                    block.scaled_density(s, &x, block.precision(s, natural, vector))
                } else {
                    let (natural, working) =
                        (load(s, natural.at(first, vector)), load(s, working.at(first, vector)));
                    block.law.ln_shape(natural, working, prior.coordinates[first].scale) + block.ln_constant
                };
                *sum = (load(s, sum) + density).into();
            }
        }
        for block in
            self.blocks.iter().filter(|block| block.parameters.iter().any(|at| parameters.contains(at)))
        {
            dispatch!(s => kernel(s, self, block, working, natural, sum));
        }
    }

    /// Adds `sign` times the log Jacobian that turns a density of natural `parameters` into a working one.
    pub fn add_ln_jacobian(&self, parameters: &[usize], sign: f64, working: &Rows, sum: &mut [Lanes]) {
        #[simd]
        fn kernel<S: Simd>(s: S, scale: Scale, sign: f64, working: &[Lanes], sum: &mut [Lanes]) {
            for (sum, working) in sum.iter_mut().zip(working) {
                *sum = scale.ln_slope(load(s, working)).mul_add(sign, load(s, sum)).into();
            }
        }
        for &row in parameters.iter().filter(|&&row| self.coordinates[row].scale != Scale::Natural) {
            dispatch!(s => kernel(s, self.coordinates[row].scale, sign, working.lanes(row), sum));
        }
    }

    /// Adds the slope and a positive curvature of the working log density, for one vector of draws.
    /// `gradient` and the packed `information` cover the parameters of the mean.
    #[simd]
    pub fn add_slopes<S: Simd>(
        &self,
        s: S,
        (working, natural, vector): (&Rows, &Rows, usize),
        gradient: &mut [Vector<S>],
        information: &mut [Vector<S>],
    ) {
        let means = gradient.len();
        for block in self.blocks.iter().filter(|block| block.parameters[0] < means && block.law.is_proper()) {
            let Some(joint) = &block.joint else {
                let index = block.parameters[0];
                let Coordinate { scale, spread, .. } = self.coordinates[index];
                let (step, mut at) = (0.05 * spread, [load(s, working.at(index, vector)); 3]);
                for (at, offset) in at.iter_mut().zip([-step, 0.0, step]) {
                    let moved = *at + offset;
                    *at = block.law.ln_shape(scale.natural(moved), moved, scale) + scale.ln_slope(moved);
                }
                gradient[index] += (at[2] - at[0]) * (0.5 / step);
                // Where the density is flat or convex, its spread still limits the posterior's.
                let curvature = (at[1] * 2.0 - at[0] - at[2]) * (step * step).recip();
                information[packed(index, index)] += curvature.max(0.1 / (spread * spread));
                continue;
            };
            let precision = block.precision(s, natural, vector);
            let mut x: Vec<Vector<S>> = (0..means).map(|row| load(s, natural.at(row, vector))).collect();
            for (place, &index) in block.parameters.iter().enumerate() {
                let (centre, step) = (x[index], 0.01 * self.coordinates[index].spread);
                for sign in [-1.0, 1.0] {
                    x[index] = centre + sign * step;
                    gradient[index] +=
                        joint.ln_density(s, &x, &block.parameters, precision) * (0.5 * sign / step);
                }
                x[index] = centre;
                for (other_place, &other) in block.parameters[..=place].iter().enumerate() {
                    information[packed(index, other)] += precision * joint.precision[(place, other_place)];
                }
            }
        }
    }
}

impl Block {
    fn coordinate(&self, place: usize, is_setting: bool, variance: f64) -> Coordinate {
        if let (Some(joint), LawPlan::Joint { low, high, .. }) = (&self.joint, &self.law) {
            let (centre, spread) = (joint.mean[place], (joint.covariance[(place, place)] * variance).sqrt());
            let (low, high) = (low[place], high[place]);
            return Coordinate { scale: Scale::Natural, low, high, centre, spread, median: centre };
        }
        let (low, high) = self.law.support();
        // Settings of the noise are positive, and their posteriors are closest to normal as logarithms.
        let scale = match self.law.scale() {
            Scale::Natural if is_setting && low >= 0.0 => Scale::Log,
            scale => scale,
        };
        // A very vague prior has quantiles beyond the range of numbers.
        let at = |probability| scale.working(self.law.quantile(probability).clamp(-1e100, 1e100));
        let spread = if self.law.is_proper() { 0.5 * (at(0.84) - at(0.16)) } else { f64::INFINITY };
        let spread = if scale == Scale::Natural || spread > 0.0 && spread < 20.0 { spread } else { 20.0 };
        let (low, high) = (scale.working(low), scale.working(high));
        Coordinate { scale, low, high, centre: at(0.5), spread, median: self.law.quantile(0.5) }
    }

    #[inline(always)]
    pub fn precision<S: Simd>(&self, s: S, natural: &Rows, vector: usize) -> Vector<S> {
        match self.scaled_by {
            Some(variance) => variance.lanes(s, natural, vector).recip(),
            None => splat(s, 1.0),
        }
    }

    /// A flat prior that is scaled is the limit of a normal one, and keeps that one's power of the variance.
    #[inline(always)]
    fn scaled_density<S: Simd>(&self, s: S, x: &[Vector<S>], precision: Vector<S>) -> Vector<S> {
        let scaling = math::ln(precision) * (0.5 * self.parameters.len() as f64);
        match &self.joint {
            Some(joint) => joint.ln_density(s, x, &self.parameters, precision) + scaling,
            None => scaling,
        }
    }
}
