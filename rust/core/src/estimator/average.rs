//! The mean of a loss over its outer draws.

use super::draws::{Chunk, Draws, Origin};
use super::tail::Tail;
use crate::estimate::Estimate;
use crate::loss::Losses;
use crate::posterior::Health;
use altdesign_base::{Context, Result};

#[derive(Default)]
pub struct Average {
    pub replicates: Vec<f64>,
    /// The mean of each of the losses' parts.
    pub parts: Vec<f64>,
    pub health: Health,
    pub draws: usize,
    /// Empty in a search, which has no use for it.
    pub tail: Tail,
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
        total.tail.sort();
        Ok(total)
    }

    /// One chunk's part in the average.
    fn sum(&self, Losses { values, parts, health }: Losses, weight: f64) -> Average {
        let mut replicates = vec![0.0; self.replicates];
        for (draw, value) in values.iter().enumerate() {
            replicates[draw % self.replicates] += value * weight * self.replicates as f64;
        }
        let tail = if self.origin == Origin::Search { Tail::default() } else { Tail::of(&values, weight) };
        let parts = (0..parts.rows()).map(|part| weight * parts.row(part).iter().sum::<f64>()).collect();
        Average { replicates, parts, health, draws: values.len(), tail }
    }
}

impl Average {
    pub fn value(&self) -> f64 {
        self.replicates.iter().sum::<f64>() / self.replicates.len() as f64
    }

    fn add(&mut self, other: Self) {
        self.parts.resize(other.parts.len(), 0.0);
        self.replicates.iter_mut().zip(other.replicates).for_each(|(sum, term)| *sum += term);
        self.parts.iter_mut().zip(other.parts).for_each(|(sum, term)| *sum += term);
        self.health.absorb(&other.health);
        self.draws += other.draws;
        self.tail.absorb(other.tail);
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
        if !is_logarithmic {
            estimate.warnings.extend(self.tail.warning(&estimate, self.draws));
        }
        estimate
    }
}
