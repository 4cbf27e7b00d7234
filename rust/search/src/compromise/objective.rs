//! The combined shortfall as a function of the design.

use super::combination::Combination;
use super::parts::{Combined, Part, Scale};
use super::walkers::Walkers;
use crate::objective::{
    Gradient, GradientCost, GroupWalker, Inner, Objective, RunningMeans, Smoothing, Walker,
};
use crate::scoring::estimates::mean;
use altdesign_base::Result;
use altdesign_design::Design;

/// The temperature of the softest stand-in. Designs worth comparing differ by less than this in their shortfalls.
const SOFTEST: f64 = 0.05;
/// A stand-in keeps its draws, so it can charge so much for a missed floor that no goal gains more.
const STAND_IN_RATE: f64 = 1e4;
/// Nanoseconds to combine one problem's loss with the others.
const COMBINING: f64 = 60.0;

impl Combined<'_> {
    fn sum(&self, work: impl Fn(&dyn Objective) -> f64) -> f64 {
        self.parts.iter().map(|part| work(&*part.objective) + COMBINING).sum()
    }

    fn gradients(&self, design: &Design) -> Result<Option<Vec<Gradient>>> {
        self.parts.iter().map(|part| part.objective.gradient(design)).collect()
    }

    /// By the chain rule, where the problems have these `losses` and `shortfalls`.
    fn chained(&self, gradients: Vec<Gradient>, losses: &[f64], shortfalls: &[f64]) -> Option<Gradient> {
        let by_shortfalls = self.combination.slopes(shortfalls);
        let weight = |index: usize| by_shortfalls[index] * self.parts[index].scale.slope(losses[index]);
        let sum =
            Gradient::sum(gradients.into_iter().enumerate().map(|(index, own)| (Some(own), weight(index))))?;
        Some(Gradient { loss: self.combination.value(shortfalls), ..sum })
    }
}

impl Objective for Combined<'_> {
    /// They scatter about the value as the delta method says.
    fn replicates(&self, design: &Design) -> Result<Vec<f64>> {
        let each: Vec<Vec<f64>> =
            self.parts.iter().map(|part| part.objective.replicates(design)).collect::<Result<_>>()?;
        let shortfalls = self.shortfalls(each.iter().map(|own| mean(own)));
        let value = self.combination.value(&shortfalls);
        let mut replicates = vec![value; each.iter().map(Vec::len).max().unwrap_or(1)];
        if replicates.len() == 1 || value.is_infinite() {
            return Ok(replicates);
        }
        for ((part, own), slope) in self.parts.iter().zip(&each).zip(self.combination.slopes(&shortfalls)) {
            for (losses, sign) in [(own, 1.0), (&part.references, -1.0)] {
                let centre = mean(losses);
                let multiple = sign * slope * part.scale.slope(centre);
                replicates
                    .iter_mut()
                    .zip(losses.iter().cycle())
                    .for_each(|(sum, loss)| *sum += multiple * (loss - centre));
            }
        }
        Ok(replicates)
    }

    fn cost(&self) -> f64 {
        self.sum(|part| part.cost())
    }

    fn trial_cost(&self) -> f64 {
        self.sum(|part| part.trial_cost())
    }

    fn walker(&self, design: &Design) -> Result<Option<Box<dyn Walker + '_>>> {
        let walkers = Walkers::new(self, design, |part| part.walker(design))?;
        Ok(walkers.map(|own| Box::new(own) as _))
    }

    fn group_walker(&self, design: &Design) -> Result<Option<Box<dyn GroupWalker + '_>>> {
        let walkers = Walkers::new(self, design, |part| part.group_walker(design))?;
        Ok(walkers.map(|own| Box::new(own) as _))
    }

    fn gradient_cost(&self) -> Option<GradientCost> {
        let costs: Vec<GradientCost> =
            self.parts.iter().map(|part| part.objective.gradient_cost()).collect::<Option<_>>()?;
        let is_stochastic = costs.iter().any(|cost| cost.is_stochastic);
        let has_grid_slopes = costs.iter().all(|cost| cost.has_grid_slopes);
        // Each step of a descent also scores the best designs on its draws.
        let of_references = if is_stochastic { self.cost() } else { 0.0 };
        let work = of_references + costs.iter().map(|cost| cost.work).sum::<f64>();
        (!self.has_ridges).then_some(GradientCost { work, is_stochastic, has_grid_slopes })
    }

    fn gradient(&self, design: &Design) -> Result<Option<Gradient>> {
        let Some(gradients) = self.gradients(design)? else { return Ok(None) };
        let losses: Vec<f64> = gradients.iter().map(|own| own.loss).collect();
        Ok(self.chained(gradients, &losses, &self.shortfalls(losses.iter().copied())))
    }

    /// On a few draws, chance would decide which problem is the worst.
    fn step_gradient(&self, design: &Design, means: &mut RunningMeans) -> Result<Option<Gradient>> {
        let Some(gradients) = self.gradients(design)? else { return Ok(None) };
        let references = self.parts.iter().map(|part| part.reference);
        let latest: Vec<f64> = gradients.iter().map(|own| own.loss).chain(references).collect();
        if !latest.iter().all(|loss| loss.is_finite()) {
            return Ok(None);
        }
        let (losses, references) = means.with(&latest).split_at(self.parts.len());
        let shortfall = |index: usize| self.parts[index].scale.shortfall(losses[index], references[index]);
        Ok(self.chained(gradients, losses, &(0..losses.len()).map(shortfall).collect::<Vec<_>>()))
    }

    fn smoothing(&self) -> Option<&dyn Smoothing> {
        if self.has_ridges { Some(self) } else { None }
    }
}

impl Smoothing for Combined<'_> {
    fn stand_in(&self, design: &Design, softness: f64) -> Result<Box<dyn Objective + '_>> {
        let parts = self.parts.iter().map(|part| part.softened(design, softness)).collect::<Result<_>>()?;
        let temperature = self.combination.temperature.max(SOFTEST * softness);
        Ok(Box::new(Combined {
            parts,
            combination: Combination { temperature, rate: STAND_IN_RATE, ..self.combination },
            has_ridges: false,
        }))
    }
}

impl Part<'_> {
    /// For a loss with ridges of its own: its stand-in, scaled to have the same shortfall at `design`.
    fn softened(&self, design: &Design, softness: f64) -> Result<Part<'_>> {
        let Some(smoothing) = self.objective.smoothing() else {
            return Ok(Part {
                objective: Inner::Borrowed(&*self.objective),
                references: self.references.clone(),
                ..*self
            });
        };
        let stand_in = smoothing.stand_in(design, softness)?;
        let power = smoothing.elasticity(softness).recip();
        let shortfall = self.scale.shortfall(self.objective.value(design)?, self.reference);
        let reference = stand_in.value(design)? * (-shortfall / power).exp();
        let reference = if reference.is_normal() { reference } else { self.reference };
        let scale = Scale::Ratio { margin: 0.0, power };
        Ok(Part { objective: Inner::Owned(stand_in), scale, references: vec![reference], reference })
    }
}
