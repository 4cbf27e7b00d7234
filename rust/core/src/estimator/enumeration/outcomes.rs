//! Every outcome of a design whose responses are bounded counts, and its probability at draws of the parameters.
//!
//! Replicates are exchangeable, so an outcome only tells how many of them gave each count. The observations are split
//! in two halves, and an outcome's probability is the product of those of its halves.

use crate::model::{DataModel, Member, Support, observation_index};
use altdesign_base::Rows;
use altdesign_base::simd::prelude::*;
use altdesign_base::special::ln_gamma;
use altdesign_design::Design;

/// The replicates of one observation.
struct Cell {
    response: usize,
    /// The first of them.
    observation: usize,
    /// The largest count.
    most: usize,
    tallies: Vec<Tally>,
}

struct Tally {
    /// How many replicates gave each count.
    times: Vec<usize>,
    /// The logarithm of the number of orders in which they can.
    ln_orders: f64,
}

pub struct Outcomes {
    halves: [Vec<Cell>; 2],
}

/// The largest count of each response, if all are bounded.
pub fn largest_counts(member: &Member) -> Option<Vec<usize>> {
    let most = |support| match support {
        Support::Counts { most } if most < f64::INFINITY => Some(most as usize),
        _ => None,
    };
    let counts: Option<Vec<usize>> = member.families().iter().map(|family| most(family.support())).collect();
    counts.filter(|counts| !counts.is_empty())
}

impl Outcomes {
    /// `None` if there are more than the `limit`.
    pub fn new(design: &Design, largest_counts: &[usize], limit: usize) -> Option<Self> {
        let mut outcomes = Self { halves: [Vec::new(), Vec::new()] };
        let is_first_copy = |&run: &usize| (0..run).all(|earlier| design.run(earlier) != design.run(run));
        for run in (0..design.runs()).filter(is_first_copy) {
            let replicates = design.iter().filter(|&other| other == design.run(run)).count();
            for (response, &most) in largest_counts.iter().enumerate() {
                let ln_tallies =
                    ln_factorial(most + replicates) - ln_factorial(most) - ln_factorial(replicates);
                if ln_tallies.exp().round() * outcomes.count() as f64 > limit as f64 {
                    return None;
                }
                let observation = observation_index(run, response, largest_counts.len());
                let smaller = usize::from(outcomes.in_half(1) < outcomes.in_half(0));
                outcomes.halves[smaller].push(Cell {
                    response,
                    observation,
                    most,
                    tallies: tallies(replicates, most),
                });
            }
        }
        Some(outcomes)
    }

    pub fn count(&self) -> usize {
        self.in_half(0) * self.in_half(1)
    }

    pub fn in_half(&self, half: usize) -> usize {
        self.halves[half].iter().map(|cell| cell.tallies.len()).product()
    }

    /// For each half: a row for each of its outcomes, with its log probability at each draw.
    pub fn ln_probabilities(&self, model: &DataModel, draws: &Rows, predictors: &Rows) -> [Rows; 2] {
        [0, 1].map(|half| {
            let mut out = Rows::zeros(self.in_half(half), draws.width());
            let mut period = 1;
            for cell in &self.halves[half] {
                dispatch!(s => cell.add(s, model, draws, predictors, period, &mut out));
                period *= cell.tallies.len();
            }
            out
        })
    }
}

impl Cell {
    /// Adds its part to each row of `out`. Its tally changes once in so many rows as the `period`.
    #[simd]
    fn add<S: Simd>(
        &self,
        s: S,
        model: &DataModel,
        draws: &Rows,
        predictors: &Rows,
        period: usize,
        out: &mut Rows,
    ) {
        let family = &model.member.families()[self.response];
        let ln_constants: Vec<f64> =
            (0..=self.most).map(|count| family.ln_data_constant(count as f64)).collect();
        let mut of_counts = vec![splat(s, 0.0); self.most + 1];
        let mut of_tallies = vec![splat(s, 0.0); self.tallies.len()];
        for vector in 0..draws.vectors() {
            let family = family.at(s, draws, vector);
            let predictor = predictors.load(s, self.observation, vector);
            let ln_constant = family.ln_constant(s);
            for (count, ln_probability) in of_counts.iter_mut().enumerate() {
                *ln_probability = family.ln_likelihood(splat(s, count as f64), predictor)
                    + ln_constant
                    + ln_constants[count];
            }
            for (sum, tally) in of_tallies.iter_mut().zip(&self.tallies) {
                *sum = splat(s, tally.ln_orders);
                for (&times, &ln_probability) in
                    tally.times.iter().zip(&of_counts).filter(|(times, _)| **times > 0)
                {
                    *sum += ln_probability * times as f64;
                }
            }
            for row in 0..out.rows() {
                out.store(
                    row,
                    vector,
                    out.load(s, row, vector) + of_tallies[row / period % of_tallies.len()],
                );
            }
        }
    }
}

fn ln_factorial(number: usize) -> f64 {
    ln_gamma(number as f64 + 1.0)
}

/// Every way for so many replicates to give counts from 0 to `most`.
fn tallies(replicates: usize, most: usize) -> Vec<Tally> {
    let mut times = vec![0; most + 1];
    times[0] = replicates;
    let mut all = Vec::new();
    loop {
        let ln_orders =
            ln_factorial(replicates) - times.iter().map(|&times| ln_factorial(times)).sum::<f64>();
        all.push(Tally { times: times.clone(), ln_orders });
        // The next composition: one replicate moves up from the lowest count in use, and the rest there go back to 0.
        let Some(lowest) = times[..most].iter().position(|&times| times > 0) else { return all };
        let rest = std::mem::take(&mut times[lowest]) - 1;
        times[lowest + 1] += 1;
        times[0] = rest;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_tallies_account_for_every_sequence() {
        let all = tallies(4, 2);
        assert_eq!(all.len(), 15);
        let sequences: f64 = all.iter().map(|tally| tally.ln_orders.exp()).sum();
        assert!((sequences - 81.0).abs() < 1e-9);
    }
}
