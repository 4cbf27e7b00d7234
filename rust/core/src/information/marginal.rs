//! The information of a mixed model's marginal likelihood, by simulation: the mean of s sᵀ over simulated units.
//!
//! A unit's score s is the posterior mean, over its effects, of its score given those (Fisher's identity). That mean is
//! by importance sampling from the prior and from the modes that several climbs reach, since effects such as two rates
//! may be able to swap. Two independent samples give the two sides of s sᵀ, so that their noise adds no bias.

use altdesign_base::linalg::{packed, triangle};
use altdesign_base::random::{Stream, to_normal};
use altdesign_base::simd::prelude::*;
use altdesign_base::{Result, Rows};

use crate::costs::groups as costs;
use crate::model::{
    Colouring, DataModel, EffectsPosterior, Latents, Member, Membership, Mode, Multipliers, Randomness,
    Setup, SimulationOptions, WeightedSums,
};

/// The climbs that begin at random, beside those from no effects and from the true ones, and how many times as widely
/// as the prior they are spread.
const RANDOM_STARTS: usize = 3;
const START_SPREAD: f64 = 1.5;
/// The pairs of opposite points that each sample takes from each part of its mixture.
const PAIRS: usize = 5;
const PARTS: usize = RANDOM_STARTS + 3;
/// A sample with fewer effective points than this cannot be trusted.
const FEWEST_POINTS: f64 = 5.0;
/// The step of a difference by a setting, as a share of its size; and for one that is 0, of the largest variance.
const STEP: f64 = 1e-5;

pub struct Simulation {
    /// Packed, with a column for each simulated unit.
    pub products: Rows,
    /// How many of them had a sample that cannot be trusted.
    pub doubtful: usize,
}

/// A setting moved to both sides.
struct Difference<'a> {
    sides: [Rows; 2],
    /// If it is one of the effects', and whether it is one of the families'.
    colourings: Option<[Colouring<'a>; 2]>,
    moves_families: bool,
    width: f64,
}

/// For the one unit in `setup`, at one set of `parameters`. `uniform(dimension, set)` goes to the effects and then to
/// the noise.
pub fn marginal_information(
    member: &Member,
    setup: Setup,
    parameters: &[f64],
    streams: Vec<Stream>,
    uniform: impl Fn(usize, usize) -> f64,
) -> Result<Simulation> {
    let sets = streams.len();
    let runs = setup.design.runs();
    let membership = member.membership(setup.design);
    let draws = Rows::from_fn(parameters.len(), sets, |index, _| parameters[index]);
    let multipliers = Multipliers::draw(member, runs, &draws, &streams, None).values;
    let of_noise = |dimension, set| uniform(membership.effects + dimension, set);
    let mut randomness = Randomness::new(member, runs, 0, streams.clone(), of_noise);
    let truth = normals(membership.effects, sets, &uniform);
    randomness.effects = Some(truth.clone());
    let latents = Latents { parameters: draws.clone(), multipliers };
    let options = SimulationOptions { noise_multiple: 1.0, jacobian: None, shifts: None, points: None };
    let data = DataModel::new(member, setup).simulate(&latents, &randomness, options)?.data;

    let own: Vec<Stream> = streams.iter().map(|stream| stream.named("posterior")).collect();
    let mut taken = 0;
    let mut fresh_normals = || {
        taken += membership.effects;
        normals(membership.effects, sets, |row, set| own[set].uniform(taken + row))
    };
    let mut posterior = EffectsPosterior::new(member, setup, &membership, &draws, &data);
    let mut parts = vec![Mode::of_prior(membership.effects, sets)];
    parts.push(posterior.mode(Rows::zeros(membership.effects, sets))?);
    parts.push(posterior.mode(truth)?);
    for _ in 0..RANDOM_STARTS {
        let start = fresh_normals();
        parts.push(
            posterior
                .mode(parts[0].points(|row, vector| start.at(row, vector).map(|own| START_SPREAD * own)))?,
        );
    }

    let size = member.interest.among;
    let differences: Vec<Difference> = (member.mean_parameters..size)
        .map(|index| Difference::new(member, &membership, &draws, index))
        .collect();
    let mut samples = [0; 2].map(|_| WeightedSums::new(size, sets));
    for sample in &mut samples {
        for part in (0..PAIRS).flat_map(|_| &parts) {
            let standard = fresh_normals();
            for sign in [-1.0, 1.0] {
                let point = part.points(|row, vector| standard.at(row, vector).map(|own| sign * own));
                let mut ln_weights = posterior.expand(&point)?;
                dispatch!(s => divide_by_mixture(s, &parts, &point, &mut ln_weights));
                sample.add(&ln_weights, &scores(&posterior, &differences, &point, size));
            }
        }
    }
    let [first, second] = &samples;
    let mut products = Rows::zeros(triangle(size), sets);
    for (row, column) in (0..size).flat_map(|row| (0..=row).map(move |column| (row, column))) {
        for (set, product) in products.row_mut(packed(row, column)).iter_mut().enumerate() {
            *product = 0.5
                * (first.mean(row, set) * second.mean(column, set)
                    + first.mean(column, set) * second.mean(row, set));
        }
    }
    let is_doubtful =
        |&set: &usize| first.effective_size(set).min(second.effective_size(set)) < FEWEST_POINTS;
    Ok(Simulation { products, doubtful: (0..sets).filter(is_doubtful).count() })
}

/// About how many nanoseconds one simulated unit takes.
pub fn marginal_cost(member: &Member) -> f64 {
    let runs = member.own_units.largest;
    let observations = (runs * member.responses.count()) as f64;
    let effects = member.own_units.effects as f64;
    let of_jacobian = member.predictor.jacobian_cost(runs);
    let climbs =
        2.0 * PARTS as f64 * costs::MODE_STEPS * (of_jacobian + observations * costs::mode_step(effects));
    let of_scores = costs::POINT * (2 + member.unknown_settings()) as f64 * (observations + effects);
    climbs + (4 * PAIRS * PARTS) as f64 * (of_jacobian + of_scores + 0.2 * PARTS as f64 * effects * effects)
}

fn normals(rows: usize, sets: usize, uniform: impl Fn(usize, usize) -> f64) -> Rows {
    let mut normals = Rows::from_fn(rows, sets, uniform);
    to_normal(&mut normals);
    normals
}

/// Takes the log density of the equal mixture of some normal `parts` off, but for a constant.
#[simd]
fn divide_by_mixture<S: Simd>(s: S, parts: &[Mode], point: &Rows, ln_weights: &mut [Lanes]) {
    let distances: Vec<Vec<Lanes>> = parts.iter().map(|part| part.squared_distances(point)).collect();
    for (vector, ln_weight) in ln_weights.iter_mut().enumerate() {
        let mut ln_densities = [splat(s, 0.0); PARTS];
        let mut top = splat(s, f64::MIN);
        for (index, own) in ln_densities.iter_mut().enumerate() {
            *own = load(s, &distances[index][vector])
                .mul_add(-0.5, load(s, &parts[index].ln_determinant[vector]));
            top = top.max(*own);
        }
        let mut sum = splat(s, 0.0);
        for own in ln_densities {
            sum += math::exp(own - top);
        }
        *ln_weight = (load(s, ln_weight) - top - math::ln(sum)).into();
    }
}

/// The derivatives of the log likelihood at the last expansion by so many parameters, with the normals fixed.
fn scores(posterior: &EffectsPosterior, differences: &[Difference], normals: &Rows, size: usize) -> Rows {
    let [by_parameters, by_effects] = posterior.scores();
    let mut scores = Rows::zeros(size, normals.width());
    for index in 0..by_parameters.rows() {
        scores.lanes_mut(index).copy_from_slice(by_parameters.lanes(index));
    }
    for (index, difference) in (by_parameters.rows()..).zip(differences) {
        let out = scores.row_mut(index);
        if let Some(colourings) = &difference.colourings {
            let [below, above] = colourings.each_ref().map(|colouring| colouring.effects(normals));
            for row in 0..below.rows() {
                let moves = above.row(row).iter().zip(below.row(row)).map(|(above, below)| above - below);
                out.iter_mut()
                    .zip(moves)
                    .zip(by_effects.row(row))
                    .for_each(|((sum, moved), score)| *sum += moved * score);
            }
        }
        if difference.moves_families {
            let [below, above] =
                difference.sides.each_ref().map(|draws| posterior.ln_density_with(draws, normals));
            let rises =
                above.as_flattened().iter().zip(below.as_flattened()).map(|(above, below)| above - below);
            out.iter_mut().zip(rises).for_each(|(sum, rise)| *sum += rise);
        }
        out.iter_mut().for_each(|score| *score /= difference.width);
    }
    scores
}

impl<'a> Difference<'a> {
    fn new(member: &Member, membership: &'a Membership<'a>, draws: &Rows, index: usize) -> Self {
        let value = draws[(index, 0)];
        let largest_size =
            member.random.sizes().map(|size| size.at(|own| draws[(own, 0)])).fold(0.0, f64::max);
        let step = STEP * if value == 0.0 { largest_size } else { value.abs() };
        let sides = [-step, step].map(|offset| {
            let mut moved = draws.clone();
            moved.lanes_mut(index).fill([value + offset; LANES]);
            moved
        });
        let scales = member.random.terms.iter().filter_map(|term| term.scaled_by);
        let moves_effects = member.random.settings().chain(scales).any(|own| own.parameter() == Some(index));
        let mut of_families = member.families().iter().flat_map(|family| family.settings());
        Self {
            colourings: moves_effects.then(|| sides.each_ref().map(|side| Colouring::new(membership, side))),
            moves_families: of_families.any(|own| own.parameter() == Some(index)),
            sides,
            width: 2.0 * step,
        }
    }
}
