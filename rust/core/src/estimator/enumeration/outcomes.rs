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
    compositions: Vec<Composition>,
}

struct Composition {
    /// Each count that some replicates gave, and how many did.
    times: Vec<(usize, usize)>,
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
                let ln_compositions =
                    ln_factorial(most + replicates) - ln_factorial(most) - ln_factorial(replicates);
                if ln_compositions.exp().round() * outcomes.count() as f64 > limit as f64 {
                    return None;
                }
                let observation = observation_index(run, response, largest_counts.len());
                let smaller = usize::from(outcomes.in_half(1) < outcomes.in_half(0));
                outcomes.halves[smaller].push(Cell {
                    response,
                    observation,
                    most,
                    compositions: compositions(replicates, most),
                });
            }
        }
        Some(outcomes)
    }

    pub fn count(&self) -> usize {
        self.in_half(0) * self.in_half(1)
    }

    pub fn in_half(&self, half: usize) -> usize {
        self.halves[half].iter().map(|cell| cell.compositions.len()).product()
    }

    /// For each half: a row for each of its outcomes, with its log probability at each draw.
    pub fn ln_probabilities(&self, model: &DataModel, draws: &Rows, predictors: &Rows) -> [Rows; 2] {
        [0, 1].map(|half| {
            let mut out = Rows::zeros(self.in_half(half), draws.width());
            let mut period = 1;
            for cell in &self.halves[half] {
                dispatch!(s => cell.add(s, model, draws, predictors, period, &mut out));
                period *= cell.compositions.len();
            }
            out
        })
    }
}

impl Cell {
    /// Adds its part to each row of `out`. Its composition changes once in so many rows as the `period`.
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
        let mut of_compositions = vec![splat(s, 0.0); self.compositions.len()];
        for vector in 0..draws.vectors() {
            let family = family.at(s, draws, vector);
            let predictor = predictors.load(s, self.observation, vector);
            let ln_constant = family.ln_constant(s);
            for (count, ln_probability) in of_counts.iter_mut().enumerate() {
                *ln_probability = family.ln_likelihood(splat(s, count as f64), predictor)
                    + ln_constant
                    + ln_constants[count];
            }
            for (sum, composition) in of_compositions.iter_mut().zip(&self.compositions) {
                *sum = splat(s, composition.ln_orders);
                for &(count, times) in &composition.times {
                    *sum += of_counts[count] * times as f64;
                }
            }
            for row in 0..out.rows() {
                out.store(
                    row,
                    vector,
                    out.load(s, row, vector) + of_compositions[row / period % of_compositions.len()],
                );
            }
        }
    }
}

fn ln_factorial(number: usize) -> f64 {
    ln_gamma(number as f64 + 1.0)
}

/// Every way for so many replicates to give counts from 0 to `most`.
fn compositions(replicates: usize, most: usize) -> Vec<Composition> {
    let mut times = vec![0; most + 1];
    times[0] = replicates;
    let mut all = Vec::new();
    loop {
        let given: Vec<_> = times.iter().copied().enumerate().filter(|&(_, times)| times > 0).collect();
        let ln_orders =
            ln_factorial(replicates) - given.iter().map(|&(_, times)| ln_factorial(times)).sum::<f64>();
        all.push(Composition { times: given, ln_orders });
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
    fn the_compositions_account_for_every_sequence() {
        let all = compositions(4, 2);
        assert_eq!(all.len(), 15);
        let sequences: f64 = all.iter().map(|composition| composition.ln_orders.exp()).sum();
        assert!((sequences - 81.0).abs() < 1e-9);
    }
}
