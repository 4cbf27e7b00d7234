//! Simulates data sets, a batch at a time.
//!
//! Each response's predictors get L z added, where z is standard normal and L is the root of the covariance. That
//! completes a normal response. Any other is then drawn from its family at the shifted predictor.

use super::data_model::DataModel;
use super::randomness::Randomness;
use super::workspace::Workspace;
use crate::model::callback::{CallbackId, call_for_rows, design_tensor};
use crate::model::covariance::Root;
use crate::model::member::{FlatCoefficients, Responses};
use crate::model::setup::Setup;
use altdesign_base::linalg::dot;
use altdesign_base::simd::prelude::*;
use altdesign_base::{Jacobian, Result, Rows, Tensor};
use altdesign_design::Design;

/// What a simulation does beyond giving plain data.
#[derive(Clone, Copy)]
pub struct SimulationOptions<'a> {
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
    pub flat_prior_squares: Vec<f64>,
}

impl<'a> DataModel<'a> {
    pub fn curve_points(&self, points: &'a Design) -> CurvePoints<'a> {
        let Setup { design, region, .. } = self.setup;
        let to_runs = |point: &[f64]| design.iter().map(|run| region.unit_distance(point, run)).collect();
        let distances =
            if self.covariance.is_diagonal() { Vec::new() } else { points.iter().map(to_runs).collect() };
        CurvePoints { points, distances }
    }

    pub fn simulate(&self, randomness: &Randomness, options: SimulationOptions) -> Result<Simulated> {
        if let Responses::Functions { simulate: Some(function), .. } = self.member.responses {
            return Ok(Simulated {
                data: self.call_simulator(function, randomness)?,
                ..Simulated::default()
            });
        }
        let draws = &randomness.parameters;
        let mut simulated =
            Simulated { data: self.member.defined_values(self.setup, draws)?, ..Simulated::default() };
        if let Some(CurvePoints { points, .. }) = options.points {
            simulated.curves = self.member.defined_values(Setup { design: points, ..self.setup }, draws)?;
        }
        if let Some(flat) = self.member.flat_coefficients {
            simulated.flat_prior_squares = flat_prior_squares(flat, randomness);
        }
        dispatch!(s => self.add_noise(s, randomness, options, &mut simulated))?;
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
        options: SimulationOptions,
        out: &mut Simulated,
    ) -> Result<()> {
        let mut workspace = Workspace {
            randomness,
            vector: 0,
            families: Vec::new(),
            roots: (0..self.responses()).map(|_| Root::new(&self.covariance)).collect(),
            normals: vec![splat(s, 0.0); self.observations()],
            scratch: Vec::new(),
        };
        for vector in 0..out.data.vectors() {
            self.setup.context.check()?;
            workspace.vector = vector;
            self.prepare(s, &out.data, &mut workspace);
            if let Some(jacobian) = options.jacobian {
                self.align(s, jacobian, &mut workspace);
            }
            self.draw_responses(s, options.noise_multiple, &mut workspace, &mut out.data);
            if let Some(points) = options.points {
                self.draw_curves(s, points, &mut workspace, &mut out.curves);
            }
        }
        Ok(())
    }

    #[simd]
    fn prepare<S: Simd>(&self, s: S, predictors: &Rows, workspace: &mut Workspace<'a, S>) {
        let Randomness { parameters, normals, .. } = workspace.randomness;
        workspace.families.clear();
        for (response, own_normals) in workspace.normals.chunks_mut(self.runs()).enumerate() {
            let family = self.family(s, response, parameters, workspace.vector);
            self.load_response(s, response, predictors.into(), workspace.vector, &mut workspace.scratch);
            workspace.roots[response].factorise(s, &family, &workspace.scratch, parameters, workspace.vector);
            workspace.families.push(family);
            if normals.rows() > 0 {
                for (normal, observation) in own_normals.iter_mut().zip(self.observations_of(response)) {
                    *normal = normals.load(s, observation, workspace.vector);
                }
            }
        }
    }

    #[simd]
    fn draw_responses<S: Simd>(
        &self,
        s: S,
        noise_multiple: f64,
        workspace: &mut Workspace<S>,
        data: &mut Rows,
    ) {
        let Randomness { uniforms, streams, .. } = workspace.randomness;
        let first_set = workspace.vector * LANES;
        for (response, normals) in workspace.normals.chunks(self.runs()).enumerate() {
            let family = &workspace.families[response];
            let shifts = &mut workspace.scratch;
            shifts.clear();
            shifts.extend_from_slice(normals);
            workspace.roots[response].colour(s, shifts);
            for (shift, observation) in shifts.iter().zip(self.observations_of(response)) {
                let predictor = data.load(s, observation, workspace.vector);
                let mut value = shift.mul_add(noise_multiple, predictor);
                if !family.family.is_normal() {
                    let moments = family.moments_when_shifted(predictor, value);
                    for (lane, stream) in streams[first_set..].iter().take(LANES).enumerate() {
                        let uniform = uniforms[(observation, first_set + lane)];
                        value[lane] =
                            family.sample(lane, &moments, uniform, &mut stream.child(observation).rng());
                    }
                }
                data.store(observation, workspace.vector, value);
            }
        }
    }

    /// Turns the predictors in `curves` into true means. The discrepancy at each point is drawn given what the runs
    /// saw, which is all that a loss summed over points can tell. With covariances c to the runs and u = L⁻¹ c, it
    /// has the mean uᵀz, and its variance falls by uᵀu.
    #[simd]
    fn draw_curves<S: Simd>(
        &self,
        s: S,
        points: &CurvePoints,
        workspace: &mut Workspace<S>,
        curves: &mut Rows,
    ) {
        let streams = &workspace.randomness.streams;
        for row in 0..curves.rows() {
            let point = row / self.responses();
            let response = row % self.responses();
            let root = &mut workspace.roots[response];
            let mut predictor = curves.load(s, row, workspace.vector);
            if let Some(discrepancy) = root.discrepancy {
                let loadings = &mut workspace.scratch;
                discrepancy.covariances(s, &points.distances[point], loadings);
                root.whiten(s, loadings);
                let variance = (discrepancy.variance - dot(s, loadings, loadings)).max(0.0);
                let stream = |lane: usize| streams[(workspace.vector * LANES + lane).min(streams.len() - 1)];
                let uniform = Vector::from_fn(s, |lane| stream(lane).uniform(self.observations() + row));
                let seen = dot(s, loadings, &workspace.normals[response * self.runs()..]);
                predictor += seen + variance.sqrt() * math::normal_quantile(uniform);
            }
            curves.store(row, workspace.vector, workspace.families[response].moments(predictor).mean);
        }
    }
}

/// σ² times a χ² with a degree of freedom for each flat coefficient.
fn flat_prior_squares(flat: FlatCoefficients, randomness: &Randomness) -> Vec<f64> {
    let of_set = |set: usize| {
        let chi_square =
            2.0 * randomness.streams[set].named("unseen").rng().ln_gamma(0.5 * flat.count as f64).exp();
        chi_square * flat.variance.at(|index| randomness.parameters[(index, set)])
    };
    (0..randomness.streams.len()).map(of_set).collect()
}
