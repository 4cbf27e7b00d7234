//! Chooses how hard the Laplace method works, by checking it against far harder work on a few data sets.
//!
//! Even weights do not prove a proposal right: it may never have seen a second mode or a long tail.

use super::{Inference, MonteCarlo};
use crate::objective::draws::{Origin, Request};
use crate::plan::LossPlan;
use crate::posterior::laplace::Effort;
use crate::posterior::{Summaries, Wants};
use altdesign_base::Result;
use altdesign_design::Design;

/// The bias that is tolerated, as a share of the posterior variance and in nats.
const RELATIVE_BIAS: f64 = 0.005;
const NATS: f64 = 0.008;

/// How one data set's summaries differ from the reference's.
struct Difference {
    /// What the loss changes by, to first order.
    signed: f64,
    /// What such an error adds to the loss on average even if its sign is random.
    squared: f64,
    /// The unit of both.
    size: f64,
}

impl Difference {
    fn times(self, weight: f64) -> Self {
        Self { signed: self.signed * weight, squared: self.squared * weight, size: self.size * weight }
    }
}

impl MonteCarlo<'_> {
    /// The least effort that agrees with a much larger one, and a warning if there is none. `leniency`
    /// multiplies the tolerated bias.
    pub fn audit(
        &self,
        design: &Design,
        request: Request,
        leniency: f64,
    ) -> Result<(Effort, Option<String>)> {
        let mut effort = self.effort;
        if self.inference != Inference::Laplace || request.origin == Origin::Haste {
            return Ok((effort, None));
        }
        let quadratic =
            !self.problem.plan.loss.traits().logarithmic && self.problem.plan.loss != LossPlan::ModelChoice;
        let (tolerance, unit) =
            if quadratic { (RELATIVE_BIAS, "of the posterior variance") } else { (NATS, "nats") };
        // The most that one data set may cost. A level beyond it is left for the user to ask for.
        let affordable = match request.origin {
            Origin::Search | Origin::Haste => 2e5,
            Origin::Default => 1e7,
            Origin::User => 6e10 / request.draws.clamp(1024, 16_384) as f64,
        };
        let cost = |effort: Effort| self.cost_at(design.runs(), effort);
        loop {
            effort.load = self.load(design, Request { draws: 32, reused: false, ..request }, effort)?;
            let above =
                |levels: usize| Effort { level: (effort.level + levels).min(Effort::LEVELS - 1), ..effort };
            let (next, draws) = (above(1), effort.draws.map(|draws| 4 * draws.max(256)));
            let is_last = next.level + 1 == Effort::LEVELS || effort.level > 0 && cost(next) > affordable;
            if is_last && request.origin == Origin::Search {
                let warning = "the posteriors are irregular, and there was no time to check this estimate for bias. \
                               Score the design with expected_loss";
                return Ok((effort, Some(warning.to_owned())));
            }
            let reference = Effort { draws, ..if cost(above(2)) < 1e7 { above(2) } else { next } };
            // A sixteenth of the data sets, up to 128 if those take under 0.1 s, and fewer if they take over 1 s.
            let within = |nanoseconds: f64| (nanoseconds / cost(reference)) as usize;
            let sets = (request.draws / 16).max(within(1e8).min(request.draws.min(128))).min(within(1e9));
            let pilot = Request { draws: sets.clamp(32, 512), reused: false, ..request };
            let bias = self.bias(design, pilot, [effort, reference], quadratic)?;
            if bias <= tolerance * leniency {
                return Ok((effort, None));
            }
            if is_last {
                let warning = format!(
                    "the posteriors are too irregular for the inner sample: a larger one changes them by about \
                     {bias:.3} {unit}, so the estimate may be biased. Use more inner_draws, or narrower priors"
                );
                return Ok((effort, Some(warning).filter(|_| bias > 2.0 * tolerance * leniency)));
            }
            effort = next;
        }
    }

    /// How many plain samples' work the average posterior takes.
    fn load(&self, design: &Design, pilot: Request, effort: Effort) -> Result<f64> {
        let (posterior, simulators) = (self.posterior(design, effort, &[], 1.0)?, self.simulators(design)?);
        let loads = self.outer_draws(pilot).map(
            |chunk| Ok(self.sets(chunk, design.runs())),
            |sets, weight| {
                Ok(weight
                    * self
                        .simulate(design, &simulators, sets)?
                        .infer(&posterior, None, Wants::default())?
                        .0
                        .health
                        .load)
            },
        )?;
        Ok(loads.iter().sum::<f64>() / self.problem.fitted.len() as f64)
    }

    fn bias(&self, design: &Design, pilot: Request, efforts: [Effort; 2], quadratic: bool) -> Result<f64> {
        let (trial, reference) =
            (self.posterior(design, efforts[0], &[], 1.0)?, self.posterior(design, efforts[1], &[], 1.0)?);
        let wants = Wants {
            means: quadratic,
            variances: quadratic,
            entropy: !quadratic && trial.has_entropy(),
            ..Wants::default()
        };
        let simulators = self.simulators(design)?;
        let differences = self.outer_draws(pilot).map(
            |chunk| Ok(self.sets(chunk, design.runs())),
            |sets, _| {
                let scene = self.simulate(design, &simulators, sets)?;
                let (found, better) =
                    (scene.infer(&trial, None, wants)?.0, scene.infer(&reference, None, wants)?.0);
                let weighted = |(set, &weight)| self.difference(&found, &better, set).times(weight);
                Ok(sets.weights.iter().enumerate().map(weighted).collect::<Vec<_>>())
            },
        )?;
        let total = |part: fn(&Difference) -> f64| differences.iter().flatten().map(part).sum::<f64>();
        let (count, signed) = (total(|_| 1.0), total(|of| of.signed));
        let noise = (total(|of| of.signed * of.signed) - signed * signed / count).max(0.0).sqrt();
        let bias = (signed.abs() - 2.0 * noise).max(total(|of| of.squared)) / total(|of| of.size);
        // An undefined loss is reported by the estimate itself.
        Ok(if bias.is_nan() { 0.0 } else { bias })
    }

    fn difference(&self, found: &Summaries, better: &Summaries, set: usize) -> Difference {
        if found.means.rows() == 0 {
            let evidence = found.ln_evidence[set] - better.ln_evidence[set];
            let entropy = found
                .entropy
                .get(set)
                .zip(better.entropy.get(set))
                .map_or(0.0, |(found, better)| found - better);
            let signed = if entropy == 0.0 { evidence } else { entropy };
            // Entropies that scatter widely are biased too, by more than a small pilot can show.
            return Difference {
                signed,
                squared: 0.5 * evidence * evidence + 0.1 * entropy * entropy,
                size: 1.0,
            };
        }
        let mut sum = Difference { signed: 0.0, squared: 0.0, size: 0.0 };
        for (row, &weight) in self.weights.iter().enumerate() {
            let [mean, variance] = [better.means[(row, set)], better.variances[(row, set)]];
            let weight = if self.problem.plan.loss.traits().relative {
                weight / (mean * mean + variance)
            } else {
                weight
            };
            sum.signed += weight * (found.variances[(row, set)] - variance);
            sum.squared += weight
                * ((found.means[(row, set)] - mean).powi(2)
                    + (found.variances[(row, set)].sqrt() - variance.sqrt()).powi(2));
            sum.size += weight * variance;
        }
        sum
    }
}
