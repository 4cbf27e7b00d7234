//! The factor of the information M of one vector of draws.
//!
//! Forming M and factorising it is several times as quick as Givens rotations, which take over in the lanes
//! where it has lost digits. So a lane's result does not depend on its neighbours.

use super::contributions::Contributions;
use super::stratum::Stratum;
use altdesign_base::linalg::{Rotation, WeightScale, add_outer, triangle};
use altdesign_base::simd::prelude::*;

/// Some observations of some contributions.
pub type Observations<'a> = (&'a Contributions, &'a [usize]);

pub struct Factoriser<'a, S: Simd> {
    stratum: &'a Stratum<'a>,
    gradient: Vec<Vector<S>>,
    rotated: Vec<Vector<S>>,
    rotations: Vec<Rotation<S>>,
}

impl<'a, S: Simd> Factoriser<'a, S> {
    #[inline(always)]
    pub fn new(s: S, stratum: &'a Stratum) -> Self {
        let givens = stratum.givens;
        Self {
            stratum,
            gradient: vec![splat(s, 0.0); givens.size],
            rotated: Vec::new(),
            rotations: givens.rotations(s),
        }
    }

    /// Writes the `factor` of the sum over all the `parts`.
    #[simd]
    pub fn factorise(&mut self, s: S, parts: [Observations; 2], vector: usize, factor: &mut [Vector<S>]) {
        let givens = self.stratum.givens;
        let mut is_sound = Mask::splat(s, false);
        if givens.scale == WeightScale::Natural {
            factor.fill(splat(s, 0.0));
            for part in parts.into_iter().filter(|(_, observations)| !observations.is_empty()) {
                self.add_products(s, part, vector, factor);
            }
            is_sound = givens.factorise(s, factor, &mut self.gradient);
            if is_sound.all_true() {
                return;
            }
        }
        let mut rotated = std::mem::take(&mut self.rotated);
        rotated.resize(factor.len(), splat(s, 0.0));
        givens.clear(s, &mut rotated);
        for (contributions, observations) in parts {
            for &observation in observations {
                self.update(s, contributions, observation, 1.0, vector, &mut rotated);
            }
        }
        for (entry, &rotated) in factor.iter_mut().zip(&rotated) {
            *entry = is_sound.select(*entry, rotated);
        }
        self.rotated = rotated;
    }

    /// Adds so many `copies` of one observation to a `factor`.
    #[inline(always)]
    pub fn update(
        &mut self,
        s: S,
        contributions: &Contributions,
        observation: usize,
        copies: f64,
        vector: usize,
        factor: &mut [Vector<S>],
    ) {
        let givens = self.stratum.givens;
        contributions.load_gradient(s, self.stratum, observation, vector, &mut self.gradient);
        let weight =
            givens.weight_of_copies(contributions.information.weights.load(s, observation, vector), copies);
        givens.update(s, factor, weight, &self.gradient, &mut self.rotations);
    }

    #[inline(always)]
    fn add_products(&mut self, s: S, part: Observations, vector: usize, matrix: &mut [Vector<S>]) {
        let (contributions, observations) = part;
        match self.gradient.len() {
            2 => add_in_registers::<S, 2>(s, self.stratum, part, vector, matrix),
            3 => add_in_registers::<S, 3>(s, self.stratum, part, vector, matrix),
            4 => add_in_registers::<S, 4>(s, self.stratum, part, vector, matrix),
            5 => add_in_registers::<S, 5>(s, self.stratum, part, vector, matrix),
            6 => add_in_registers::<S, 6>(s, self.stratum, part, vector, matrix),
            _ => {
                for &observation in observations {
                    contributions.load_gradient(s, self.stratum, observation, vector, &mut self.gradient);
                    add_outer(
                        matrix,
                        contributions.information.weights.load(s, observation, vector),
                        &self.gradient,
                    );
                }
            }
        }
    }
}

/// Knowing the number of parameters, the compiler unrolls the sums and keeps them out of memory.
#[simd]
fn add_in_registers<S: Simd, const SIZE: usize>(
    s: S,
    stratum: &Stratum,
    (contributions, observations): Observations,
    vector: usize,
    matrix: &mut [Vector<S>],
) {
    let information = &contributions.information;
    let weights = information.weights.downwards(0, vector);
    let mut derivatives = [weights; SIZE];
    for (own, &parameter) in derivatives.iter_mut().zip(&stratum.order) {
        *own = information.jacobian.of_outputs(parameter, vector);
    }
    let mut totals = [[[0.0; LANES]; SIZE]; SIZE];
    for part in parts(s) {
        let mut sums = [[Part::<S>::splat(s, 0.0); SIZE]; SIZE];
        for &observation in observations {
            let weight = load_part(s, weights.at(observation), part);
            let mut gradient = [weight; SIZE];
            for row in 0..SIZE {
                gradient[row] = load_part(s, derivatives[row].at(observation), part);
                let scaled = weight * gradient[row];
                for column in 0..SIZE {
                    if column <= row {
                        sums[row][column] = scaled.mul_add(gradient[column], sums[row][column]);
                    }
                }
            }
        }
        for row in 0..SIZE {
            for column in 0..SIZE {
                if column <= row {
                    store_part(s, &mut totals[row][column], part, sums[row][column]);
                }
            }
        }
    }
    for row in 0..SIZE {
        for column in 0..=row {
            matrix[triangle(row) + column] += load(s, &totals[row][column]);
        }
    }
}
