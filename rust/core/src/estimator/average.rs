//! The mean of a loss over its outer draws, and a check of the loss's tail.

use super::draws::{Chunk, Draws, Origin};
use crate::estimate::Estimate;
use crate::loss::Losses;
use crate::posterior::Health;
use crate::warning::Warning;
use altdesign_base::{Context, Result};

/// The largest terms, from which the weight of the tail is judged.
const TAIL: usize = 64;
/// With fewer draws than this, nothing is judged. With fewer than so many for each of those terms, they are not yet in
/// the tail, and only the very largest is.
const FEWEST_JUDGED: usize = 1000;
const DRAWS_PER_TAIL_TERM: usize = 128;
/// With a smaller standard error, the draws all agree.
const NO_NOISE: f64 = 1e-12;
/// From a Pareto shape of 0.5 the variance is infinite, and from about 0.7 no practical sample tells the mean
/// (Vehtari and others 2024).
const HEAVY_SHAPE: f64 = 0.7;
/// The share of the mean that is too much for a heavy tail's terms, and for one term in any case.
const TAIL_SHARE: f64 = 0.05;
const SINGLE_SHARE: f64 = 0.15;

#[derive(Default)]
pub struct Average {
    pub replicates: Vec<f64>,
    /// The mean of each of the losses' parts.
    pub parts: Vec<f64>,
    pub health: Health,
    pub draws: usize,
    /// The most that single draws add to the mean, largest first. A search has no use for them.
    largest_terms: Vec<f64>,
}

impl<T: Send + Sync> Draws<T> {
    pub fn average(
        &self,
        context: &Context,
        make: impl Fn(&Chunk) -> Result<T> + Sync,
        score: impl Fn(&T) -> Result<Losses> + Sync,
    ) -> Result<Average> {
        let checked_make = |chunk: &Chunk| context.check().and_then(|()| make(chunk));
        let of_chunks = self.map(checked_make, |made, weight| {
            context.check()?;
            Ok(self.sum(score(made)?, weight))
        })?;
        let mut total = Average { replicates: vec![0.0; self.replicates], ..Average::default() };
        for of_chunk in of_chunks {
            total.add(of_chunk);
        }
        keep_largest(&mut total.largest_terms);
        total.largest_terms.sort_by(|one, other| other.total_cmp(one));
        Ok(total)
    }

    /// One chunk's part in the average.
    fn sum(&self, Losses { values, parts, health }: Losses, weight: f64) -> Average {
        let mut replicates = vec![0.0; self.replicates];
        for (draw, value) in values.iter().enumerate() {
            replicates[draw % self.replicates] += value * weight * self.replicates as f64;
        }
        let mut largest_terms = Vec::new();
        if self.origin != Origin::Search {
            largest_terms.extend(values.iter().map(|value| weight * value));
            keep_largest(&mut largest_terms);
        }
        let parts = (0..parts.rows()).map(|part| weight * parts.row(part).iter().sum::<f64>()).collect();
        Average { replicates, parts, health, draws: values.len(), largest_terms }
    }
}

impl Average {
    fn add(&mut self, other: Self) {
        self.parts.resize(other.parts.len(), 0.0);
        self.replicates.iter_mut().zip(other.replicates).for_each(|(sum, term)| *sum += term);
        self.parts.iter_mut().zip(other.parts).for_each(|(sum, term)| *sum += term);
        self.health.absorb(&other.health);
        self.draws += other.draws;
        self.largest_terms.extend(other.largest_terms);
    }

    /// `names` labels the first parts as diagnostics; the others are the targets' errors.
    pub fn to_estimate(&self, names: &[&'static str], is_logarithmic: bool) -> Estimate {
        let errors = self.parts.iter().skip(names.len()).copied().collect();
        let mut estimate = Estimate { replicates: self.replicates.clone(), errors, ..Estimate::default() };
        for (name, &part) in names.iter().zip(&self.parts).filter(|(_, part)| !part.is_nan()) {
            estimate.report(name, part);
        }
        if self.replicates.len() > 1 {
            estimate.report("draws", self.draws as f64);
        }
        if !is_logarithmic && self.draws >= FEWEST_JUDGED && estimate.standard_error() > NO_NOISE {
            estimate.warnings.extend(self.heavy_tail(estimate.value()));
        }
        estimate
    }

    /// The warning if the largest terms have too much say in their `mean`.
    fn heavy_tail(&self, mean: f64) -> Option<Warning> {
        let terms = &self.largest_terms;
        let (least, above) = terms.split_last()?;
        // Hill's estimate of a Pareto tail's shape.
        let shape = above.iter().map(|term| (term / least).ln()).sum::<f64>() / above.len() as f64;
        let is_heavy =
            self.draws >= DRAWS_PER_TAIL_TERM * terms.len() && shape > HEAVY_SHAPE && shape.is_finite();
        let share_of = |largest: usize| terms[..largest].iter().sum::<f64>() / mean;
        let largest = if share_of(1) > SINGLE_SHARE {
            1
        } else if is_heavy && share_of(terms.len()) > TAIL_SHARE {
            terms.len()
        } else {
            return None;
        };
        Some(Warning::HeavyTail { share: share_of(largest), largest, draws: self.draws })
    }
}

fn keep_largest(terms: &mut Vec<f64>) {
    if terms.len() > TAIL {
        terms.select_nth_unstable_by(TAIL, |one, other| other.total_cmp(one));
        terms.truncate(TAIL);
    }
}
