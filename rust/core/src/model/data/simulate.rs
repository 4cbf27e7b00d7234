//! Simulates data sets, a batch at a time.
//!
//! Each response's predictors get L z added, where z is standard normal and L is the root of the covariance. That
//! completes a normal response. Any other is then drawn from its family at the shifted predictor.

use super::data_model::DataModel;
use super::randomness::Randomness;
use crate::model::callback::{CallbackId, call_for_rows, design_tensor};
use crate::model::covariance::Root;
use crate::model::family::FamilyAt;
use crate::model::member::{FlatCoefficients, Responses};
use crate::model::setup::Setup;
use altdesign_base::linalg::dot;
use altdesign_base::simd::prelude::*;
use altdesign_base::{Jacobian, Result, Rows, Tensor};
use altdesign_design::Design;

/// A direction with less than this share of its squared length outside the earlier ones is not a new one.
const DEPENDENT: f64 = 1e-12;

/// What a simulation does beyond giving plain data.
#[derive(Clone, Copy)]
pub struct Steering<'a> {
    /// Multiplies normal noise, for importance sampling.
    pub noise_multiple: f64,
    /// The fitted predictor's Jacobian. The leading normals go to the directions that it spans, which leaves the
    /// distribution of the data unchanged.
    pub jacobian: Option<&'a Jacobian>,
    /// Where the true mean is wanted.
    pub points: Option<&'a CurvePoints<'a>>,
}

pub struct CurvePoints<'a> {
    points: &'a Design,
    /// For each point, its distance to each run. Empty without a discrepancy.
    distances: Vec<Vec<f64>>,
}

#[derive(Default)]
pub struct Simulated {
    pub data: Rows,
    /// The true mean of each response at each of the curve points, discrepancy included.
    pub curves: Rows,
    /// Flat coefficients are the limit of wide normal ones. Drawn from those, they would add this to each
    /// data set's sum of squares. Empty if there are none.
    pub unseen_squares: Vec<f64>,
}

/// One vector of data sets in the making.
struct Making<'a, S: Simd> {
    randomness: &'a Randomness,
    vector: usize,
    /// For each response.
    families: Vec<FamilyAt<'a, S>>,
    roots: Vec<Root<'a, S>>,
    /// z: the runs of the first response, then those of the second, and so on.
    normals: Vec<Vector<S>>,
    scratch: Vec<Vector<S>>,
}

impl<'a> DataModel<'a> {
    pub fn curve_points(&self, points: &'a Design) -> CurvePoints<'a> {
        let Setup { design, region, .. } = self.setup;
        let to_runs = |point: &[f64]| design.iter().map(|run| region.unit_distance(point, run)).collect();
        let distances =
            if self.covariance.is_diagonal() { Vec::new() } else { points.iter().map(to_runs).collect() };
        CurvePoints { points, distances }
    }

    pub fn simulate(&self, randomness: &Randomness, steering: Steering) -> Result<Simulated> {
        if let Responses::Functions { simulate: Some(function), .. } = self.member.responses {
            return Ok(Simulated {
                data: self.call_simulator(function, randomness)?,
                ..Simulated::default()
            });
        }
        let draws = &randomness.parameters;
        let mut simulated =
            Simulated { data: self.member.defined_values(self.setup, draws)?, ..Simulated::default() };
        if let Some(CurvePoints { points, .. }) = steering.points {
            simulated.curves = self.member.defined_values(Setup { design: points, ..self.setup }, draws)?;
        }
        if let Some(flat) = self.member.flat_coefficients {
            simulated.unseen_squares = unseen_squares(flat, randomness);
        }
        dispatch!(s => self.add_noise(s, randomness, steering, &mut simulated))?;
        match simulated.data.first_undefined() {
            None => Ok(simulated),
            Some((observation, set)) => {
                Err(self.member.out_of_range(self.setup, observation, &draws.column(set)))
            }
        }
    }

    fn call_simulator(&self, function: CallbackId, randomness: &Randomness) -> Result<Rows> {
        let draws = &randomness.parameters;
        // The seed travels as a double, which holds so many bits.
        let seed = randomness.streams[0].bits(0) >> (u64::BITS - f64::MANTISSA_DIGITS);
        let seed = Tensor { shape: vec![1], values: vec![seed as f64] };
        let arguments = vec![draws.to_tensor(draws.rows()), design_tensor(self.setup.design), seed];
        call_for_rows(self.setup.context, function, arguments, self.runs(), draws.width())
    }

    /// Turns the predictors in `out` into data and true means.
    #[simd]
    fn add_noise<S: Simd>(
        &self,
        s: S,
        randomness: &Randomness,
        steering: Steering,
        out: &mut Simulated,
    ) -> Result<()> {
        let mut making = Making {
            randomness,
            vector: 0,
            families: Vec::new(),
            roots: (0..self.responses()).map(|_| Root::new(&self.covariance)).collect(),
            normals: vec![splat(s, 0.0); self.observations()],
            scratch: Vec::new(),
        };
        for vector in 0..out.data.vectors() {
            self.setup.context.check()?;
            making.vector = vector;
            self.prepare(s, &out.data, &mut making);
            if let Some(jacobian) = steering.jacobian {
                self.align(s, jacobian, &mut making);
            }
            self.draw_responses(s, steering.noise_multiple, &mut making, &mut out.data);
            if let Some(points) = steering.points {
                self.draw_curves(s, points, &mut making, &mut out.curves);
            }
        }
        Ok(())
    }

    #[simd]
    fn prepare<S: Simd>(&self, s: S, predictors: &Rows, making: &mut Making<'a, S>) {
        let Randomness { parameters, normals, .. } = making.randomness;
        making.families.clear();
        for (response, own_normals) in making.normals.chunks_mut(self.runs()).enumerate() {
            let family = self.family(s, response, parameters, making.vector);
            self.load_response(s, response, predictors.into(), making.vector, &mut making.scratch);
            making.roots[response].factorise(s, &family, &making.scratch, parameters, making.vector);
            making.families.push(family);
            if normals.rows() > 0 {
                for (normal, observation) in own_normals.iter_mut().zip(self.observations_of(response)) {
                    *normal = normals.load(s, observation, making.vector);
                }
            }
        }
    }

    /// Replaces the part of z along each of a few orthonormal directions with a leading normal. The directions are
    /// those that the scores follow, Lᵀ W J for the Jacobian J and the noise's precisions W. So two designs make the
    /// same standardised errors of estimation, and Sobol points spread those evenly.
    #[simd]
    fn align<S: Simd>(&self, s: S, jacobian: &Jacobian, making: &mut Making<S>) {
        let leading = &making.randomness.leading;
        let length = self.observations();
        making.scratch.resize(leading.rows() * length, splat(s, 0.0));
        for parameter in 0..leading.rows() {
            let (earlier, rest) = making.scratch.split_at_mut(parameter * length);
            let direction = &mut rest[..length];
            for (response, part) in direction.chunks_mut(self.runs()).enumerate() {
                let root = &mut making.roots[response];
                for (run, observation) in self.observations_of(response).enumerate() {
                    let derivative = load(s, jacobian.derivative(observation, parameter, making.vector));
                    part[run] = derivative / root.own_variances[run];
                }
                root.colour_transposed(s, part);
            }
            orthonormalise(s, direction, earlier);
            let change = leading.load(s, parameter, making.vector) - dot(s, direction, &making.normals);
            for (normal, &along) in making.normals.iter_mut().zip(&*direction) {
                *normal = along.mul_add(change, *normal);
            }
        }
    }

    #[simd]
    fn draw_responses<S: Simd>(&self, s: S, noise_multiple: f64, making: &mut Making<S>, data: &mut Rows) {
        let Randomness { uniforms, streams, .. } = making.randomness;
        let first_set = making.vector * LANES;
        for (response, normals) in making.normals.chunks(self.runs()).enumerate() {
            let family = &making.families[response];
            let shifts = &mut making.scratch;
            shifts.clear();
            shifts.extend_from_slice(normals);
            making.roots[response].colour(s, shifts);
            for (shift, observation) in shifts.iter().zip(self.observations_of(response)) {
                let predictor = data.load(s, observation, making.vector);
                let mut value = shift.mul_add(noise_multiple, predictor);
                if !family.family.is_normal() {
                    let moments = family.moments_when_shifted(predictor, value);
                    for (lane, stream) in streams[first_set..].iter().take(LANES).enumerate() {
                        let uniform = uniforms[(observation, first_set + lane)];
                        value[lane] =
                            family.sample(lane, &moments, uniform, &mut stream.child(observation).rng());
                    }
                }
                data.store(observation, making.vector, value);
            }
        }
    }

    /// Turns the predictors in `curves` into true means. The discrepancy at each point is drawn given what the runs
    /// saw, which is all that a loss summed over points can tell. With covariances c to the runs and u = L⁻¹ c, it
    /// has the mean uᵀz, and its variance falls by uᵀu.
    #[simd]
    fn draw_curves<S: Simd>(&self, s: S, points: &CurvePoints, making: &mut Making<S>, curves: &mut Rows) {
        let streams = &making.randomness.streams;
        for row in 0..curves.rows() {
            let point = row / self.responses();
            let response = row % self.responses();
            let root = &mut making.roots[response];
            let mut predictor = curves.load(s, row, making.vector);
            if let Some(discrepancy) = root.discrepancy {
                let loadings = &mut making.scratch;
                discrepancy.covariances(s, &points.distances[point], loadings);
                root.whiten(s, loadings);
                let variance = (discrepancy.variance - dot(s, loadings, loadings)).max(0.0);
                let stream = |lane: usize| streams[(making.vector * LANES + lane).min(streams.len() - 1)];
                let uniform = Vector::from_fn(s, |lane| stream(lane).uniform(self.observations() + row));
                let seen = dot(s, loadings, &making.normals[response * self.runs()..]);
                predictor += seen + variance.sqrt() * math::normal_quantile(uniform);
            }
            curves.store(row, making.vector, making.families[response].moments(predictor).mean);
        }
    }
}

/// σ² times a χ² with a degree of freedom for each flat coefficient.
fn unseen_squares(flat: FlatCoefficients, randomness: &Randomness) -> Vec<f64> {
    let of_set = |set: usize| {
        let chi_square =
            2.0 * randomness.streams[set].named("unseen").rng().ln_gamma(0.5 * flat.count as f64).exp();
        chi_square * flat.variance.at(|index| randomness.parameters[(index, set)])
    };
    (0..randomness.streams.len()).map(of_set).collect()
}

/// Makes a direction orthogonal to the `earlier` ones, which lie end to end, and of length 1; or 0 if it is not new.
#[inline(always)]
fn orthonormalise<S: Simd>(s: S, direction: &mut [Vector<S>], earlier: &[Vector<S>]) {
    let before = dot(s, direction, direction);
    for other in earlier.chunks_exact(direction.len()) {
        let overlap = -dot(s, other, direction);
        for (value, &other) in direction.iter_mut().zip(other) {
            *value = other.mul_add(overlap, *value);
        }
    }
    let after = dot(s, direction, direction);
    let is_new = after.simd_gt(before * DEPENDENT) & after.is_finite();
    let inverse_length = after.sqrt().recip();
    for value in direction {
        *value = is_new.select(*value * inverse_length, splat(s, 0.0));
    }
}
