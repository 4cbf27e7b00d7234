//! Simulates data sets from a member, a batch at a time.

use super::family::Family;
use super::mean::{MeanScratch, call_for_rows, design_tensor};
use super::{Member, Randomness, Setup};
use crate::plan::ResponsePlan;
use altdesign_base::linalg::{cholesky, diagonal, dot, solve_lower, triangle};
use altdesign_base::random::Stream;
use altdesign_base::simd::prelude::*;
use altdesign_base::{Result, Rows, Tensor};
use altdesign_design::Design;

/// Replicated runs make a discrepancy's covariance singular: pivots below this share are taken as 0.
const DEPENDENT: f64 = 1e-10;

pub struct Simulator<'a> {
    pub(super) member: &'a Member,
    pub(super) setup: Setup<'a>,
    pub(super) separations: Vec<f64>,
    /// Points at which the true mean is wanted, and each one's distance to each run.
    points: Option<(&'a Design, Vec<f64>)>,
}

#[derive(Default)]
pub struct Simulated {
    pub data: Rows,
    /// The true mean of each response at each of the simulator's points, discrepancy included.
    pub curves: Rows,
    /// Flat coefficients are the limit of wide normal ones. Drawn from those, they would add this to each
    /// data set's sum of squares. Empty if there are none.
    pub unseen_squares: Vec<f64>,
}

/// One vector of data sets in the making. The lists hold each response's part in turn.
struct Lanewise<S: Simd> {
    families: Vec<Family<S>>,
    predictors: Vec<Vector<S>>,
    variances: Vec<Vector<S>>,
    normals: Vec<Vector<S>>,
    /// Under a discrepancy, the Cholesky factor of each response's covariance.
    factors: Vec<Vec<Vector<S>>>,
    scratch: Vec<Vector<S>>,
}

impl<'a> Simulator<'a> {
    pub fn new(member: &'a Member, setup: Setup<'a>, points: Option<&'a Design>) -> Self {
        let discrepancy = member.plan.discrepancy.as_ref();
        let separations =
            discrepancy.map_or(Vec::new(), |of| of.kernel.separations(setup.design, setup.region));
        let distances = |points: &Design| -> Vec<f64> {
            let pairs = points.iter().flat_map(|point| setup.design.iter().map(move |run| (point, run)));
            pairs
                .take_while(|_| discrepancy.is_some())
                .map(|(a, b)| setup.region.unit_distance(a, b))
                .collect()
        };
        Self { member, setup, separations, points: points.map(|points| (points, distances(points))) }
    }

    /// `noise` multiplies normal noise. `jacobian` holds the fitted mean and its derivatives: the
    /// `leading` normals go to the directions that these span, which leaves the law of the data unchanged.
    pub fn run(&self, randomness: &Randomness, noise: f64, jacobian: Option<&Rows>) -> Result<Simulated> {
        let (Setup { design, context, .. }, draws) = (self.setup, &randomness.parameters);
        if let ResponsePlan::Custom { simulate: Some(function), .. } = self.member.plan.responses[0] {
            let seed = Tensor { shape: vec![1], values: vec![(randomness.streams[0].bits(0) >> 11) as f64] };
            let arguments = vec![draws.to_tensor(draws.rows()), design_tensor(design), seed];
            let data = call_for_rows(context, function, arguments, (design.runs(), draws.width()))?;
            return Ok(Simulated { data, ..Simulated::default() });
        }
        let (mut simulated, mut scratch) = (Simulated::default(), MeanScratch::default());
        self.member.defined_means(self.setup, draws, false, &mut simulated.data, &mut scratch)?;
        if let Some((points, _)) = self.points {
            let setup = Setup { design: points, ..self.setup };
            self.member.defined_means(setup, draws, false, &mut simulated.curves, &mut scratch)?;
        }
        if let Some((count, variance)) = self.member.plan.flat_coefficients() {
            let squares = |(set, stream): (usize, &Stream)| {
                let chi_square = 2.0 * stream.named("unseen").rng().ln_gamma(0.5 * count as f64).exp();
                chi_square * variance.at(|index| draws[(index, set)])
            };
            simulated.unseen_squares = randomness.streams.iter().enumerate().map(squares).collect();
        }
        dispatch!(s => self.add_noise(s, randomness, noise, jacobian, &mut simulated))?;
        let Some((row, set)) = simulated.data.first_undefined() else { return Ok(simulated) };
        Err(self.member.out_of_range(self.setup, row, &draws.column(set)))
    }

    #[simd]
    fn add_noise<S: Simd>(
        &self,
        s: S,
        randomness: &Randomness,
        noise: f64,
        jacobian: Option<&Rows>,
        out: &mut Simulated,
    ) -> Result<()> {
        let (runs, responses) = (self.setup.design.runs(), self.member.responses());
        let blank = vec![splat(s, 0.0); runs * responses];
        let mut lanes = Lanewise {
            families: Vec::new(),
            predictors: blank.clone(),
            variances: blank.clone(),
            normals: blank,
            factors: vec![Vec::new(); responses],
            scratch: Vec::new(),
        };
        for vector in 0..out.data.vectors() {
            self.setup.context.check()?;
            self.prepare(s, randomness, vector, &out.data, &mut lanes);
            if let Some(jacobian) = jacobian {
                self.align(s, &randomness.leading, jacobian, vector, &mut lanes);
            }
            for (response, family) in lanes.families.iter().enumerate() {
                let (first, factor) = (response * runs, &lanes.factors[response]);
                let normals = &lanes.normals[first..][..runs];
                for run in 0..runs {
                    let row = run * responses + response;
                    let is_normal = self.member.plan.responses[response].is_normal();
                    let shift = if !factor.is_empty() {
                        dot(s, &factor[triangle(run)..][..run], normals)
                            + diagonal(s, factor, run) * normals[run]
                    } else if is_normal {
                        lanes.variances[first + run].sqrt() * normals[run]
                    } else {
                        splat(s, 0.0)
                    };
                    let mut value = shift.mul_add(noise, lanes.predictors[first + run]);
                    if !is_normal {
                        let [mean, _, variance] = family.moments(value);
                        for lane in 0..LANES.min(randomness.streams.len() - vector * LANES) {
                            let set = vector * LANES + lane;
                            let (uniform, mut rng) =
                                (randomness.uniforms[(row, set)], randomness.streams[set].child(row).rng());
                            value[lane] =
                                family.sample(lane, [mean[lane], variance[lane]], uniform, &mut rng);
                        }
                    }
                    *out.data.at_mut(row, vector) = value.into();
                }
            }
            self.trace_curves(s, randomness, vector, &mut lanes, &mut out.curves);
        }
        Ok(())
    }

    #[simd]
    fn prepare<S: Simd>(
        &self,
        s: S,
        randomness: &Randomness,
        vector: usize,
        means: &Rows,
        lanes: &mut Lanewise<S>,
    ) {
        let (runs, responses) = (self.setup.design.runs(), self.member.responses());
        lanes.families.clear();
        for (response, plan) in self.member.plan.responses.iter().enumerate() {
            let Some(family) = plan.family(s, &randomness.parameters, vector) else { return };
            lanes.families.push(family);
            for run in 0..runs {
                let (row, place) = (run * responses + response, response * runs + run);
                lanes.predictors[place] = load(s, means.at(row, vector));
                if plan.is_normal() {
                    lanes.variances[place] = family.moments(lanes.predictors[place])[2];
                }
                if randomness.normals.rows() > 0 {
                    lanes.normals[place] = load(s, randomness.normals.at(row, vector));
                }
            }
            if let Some(discrepancy) = &self.member.plan.discrepancy {
                let (factor, draws) = (&mut lanes.factors[response], (&randomness.parameters, vector));
                discrepancy.covariances(s, &self.separations, draws, family.unit_variance(s), factor);
                for run in 0..runs {
                    factor[triangle(run) + run] += lanes.variances[response * runs + run];
                }
                cholesky(s, factor, runs, if plan.is_normal() { 0.0 } else { DEPENDENT });
            }
        }
    }

    /// Replaces the normals' part along each of a few orthonormal directions with a leading normal. Two
    /// designs then make the same standardised errors of estimation, and Sobol points spread those evenly.
    #[simd]
    fn align<S: Simd>(&self, s: S, leading: &Rows, jacobian: &Rows, vector: usize, lanes: &mut Lanewise<S>) {
        let (runs, responses) = (self.setup.design.runs(), self.member.responses());
        let (length, stride) = (runs * responses, jacobian.rows() / (runs * responses));
        lanes.scratch.resize(leading.rows() * length, splat(s, 0.0));
        for index in 0..leading.rows() {
            let (earlier, rest) = lanes.scratch.split_at_mut(index * length);
            let direction = &mut rest[..length];
            for (response, factor) in lanes.factors.iter().enumerate() {
                let part = &mut direction[response * runs..][..runs];
                for run in 0..runs {
                    let slope =
                        load(s, jacobian.at((run * responses + response) * stride + 1 + index, vector));
                    let variance = lanes.variances[response * runs + run];
                    if factor.is_empty() {
                        part[run] = slope / variance.sqrt();
                        continue;
                    }
                    let weighted = slope / variance;
                    part[run] = weighted * diagonal(s, factor, run);
                    for (part, &entry) in part[..run].iter_mut().zip(&factor[triangle(run)..]) {
                        *part = entry.mul_add(weighted, *part);
                    }
                }
            }
            let before = dot(s, direction, direction);
            for other in earlier.chunks_exact(length) {
                let overlap = -dot(s, other, direction);
                for (value, &other) in direction.iter_mut().zip(other) {
                    *value = other.mul_add(overlap, *value);
                }
            }
            let after = dot(s, direction, direction);
            let (is_new, inverse_norm) =
                (after.simd_gt(before * 1e-12) & after.is_finite(), after.sqrt().recip());
            for value in direction.iter_mut() {
                *value = is_new.select(*value * inverse_norm, splat(s, 0.0));
            }
            let change = load(s, leading.at(index, vector)) - dot(s, direction, &lanes.normals);
            for (normal, &direction) in lanes.normals.iter_mut().zip(&*direction) {
                *normal = direction.mul_add(change, *normal);
            }
        }
    }

    /// Turns the predictors in `curves` into true means. The discrepancy at each point is drawn given what
    /// the runs saw, which is all that a loss summed over points can tell.
    #[simd]
    fn trace_curves<S: Simd>(
        &self,
        s: S,
        randomness: &Randomness,
        vector: usize,
        lanes: &mut Lanewise<S>,
        curves: &mut Rows,
    ) {
        let Some((_, distances)) = &self.points else { return };
        let (runs, responses) = (self.setup.design.runs(), self.member.responses());
        for row in 0..curves.rows() {
            let (point, response) = (row / responses, row % responses);
            let (family, mut predictor) = (&lanes.families[response], load(s, curves.at(row, vector)));
            if let Some(discrepancy) = &self.member.plan.discrepancy {
                let (draws, unit) = (&randomness.parameters, family.unit_variance(s));
                discrepancy.covariances(
                    s,
                    &distances[point * runs..][..runs],
                    (draws, vector),
                    unit,
                    &mut lanes.scratch,
                );
                solve_lower(s, &lanes.factors[response], &mut lanes.scratch);
                let known = dot(s, &lanes.scratch, &lanes.scratch);
                let unknown = (unit * discrepancy.variance_ratio.lanes(s, draws, vector) - known).max(0.0);
                let stream = |lane: usize| randomness.streams[(vector * LANES + lane).min(draws.width() - 1)];
                let fresh = Vector::from_fn(s, |lane| stream(lane).uniform(runs * responses + row));
                predictor += dot(s, &lanes.scratch, &lanes.normals[response * runs..])
                    + unknown.sqrt() * math::normal_quantile(fresh);
            }
            *curves.at_mut(row, vector) = family.moments(predictor)[0].into();
        }
    }
}
