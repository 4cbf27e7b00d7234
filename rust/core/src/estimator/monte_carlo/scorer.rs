//! Scores designs on fixed random numbers.

use super::checks::{EffectiveSizes, report_health};
use super::method::{Audited, Inference, MonteCarlo, NESTED_DRAWS};
use super::outer::Sets;
use super::pipeline::{Inner, Pipeline};
use super::risk_map::RiskMap;
use crate::costs;
use crate::estimate::Estimate;
use crate::estimator::draws::{Draws, Origin, REPLICATES, Request};
use crate::estimator::enumeration::Enumeration;
use crate::estimator::interface::{Sampler, Scorer, affordable_draws, infinite_for_every_design};
use crate::information::{Estimation, first_inestimable};
use crate::memory::afford;
use crate::posterior::laplace::Effort;
use crate::study::ModelRole;
use crate::warning::Warning;
use altdesign_base::random::Stream;
use altdesign_base::{Result, Rows};
use altdesign_design::Design;
use altdesign_search::{Gradient, GradientCost, Precision, Rigour, UNTRIED};

/// A search pairs its cheap nested estimates with as small an inner sample, as the paper's search does, down to this.
const FEWEST_SEARCH_INNER_DRAWS: usize = 1000;
/// A conjugate posterior that takes under so many nanoseconds gets this many draws by default.
const CHEAP_CONJUGATE: f64 = 5000.0;
const CHEAP_CONJUGATE_DRAWS: usize = 65_536;
/// An inner sample is held in about so many copies, and has about so many further numbers for each draw.
const INNER_COPIES: usize = 3;
const INNER_EXTRAS: usize = 16;
/// To learn an inner sample's own noise, it is cut into so many parts, which are tried on so many data sets.
const INNER_PARTS: usize = 8;
const INNER_NOISE_SETS: usize = 256;
/// Where rare data sets carry much of the loss, its estimates are skewed and a few draws would understate their own
/// error. The default is then so many draws, and the fewest so many, each if they take under so many nanoseconds.
const RARE_DRAWS: usize = 65_536;
const RARE_BUDGET: f64 = 2e9;
const FEWEST_RARE_DRAWS: usize = 4096;
const LEAST_RARE_BUDGET: f64 = 1e9;
/// The nanoseconds that an enumeration may take by default; and else as a multiple of the simulation's, or at least.
const DEFAULT_ENUMERATION: f64 = 8e9;
const ENUMERATION_MULTIPLE: f64 = 4.0;
const LEAST_ENUMERATION: f64 = 2e7;
/// Few outcomes cannot narrow a table of this many rows down to a few.
const FEWEST_ENUMERATED_ROWS: usize = 200;

struct MonteCarloScorer<'a> {
    method: &'a MonteCarlo<'a>,
    request: Request,
    draws: Draws<Sets>,
    /// For the nested estimator, the inner draws of each fitted member.
    inner_samples: Vec<Rows>,
}

impl Sampler for MonteCarlo<'_> {
    fn scorer(&self, request: Request) -> Result<Box<dyn Scorer + '_>> {
        self.learn_tails()?;
        self.allocate_draws()?;
        let inner_samples =
            if self.inference == Inference::Nested { self.inner_samples(request)? } else { Vec::new() };
        Ok(Box::new(MonteCarloScorer {
            method: self,
            request,
            draws: self.outer_draws(request),
            inner_samples,
        }))
    }

    fn cost(&self, runs: usize) -> f64 {
        self.cost_at(runs, self.effort)
    }

    fn setup_cost(&self, runs: usize) -> f64 {
        self.design_cost(runs)
    }

    fn precision(&self) -> Precision {
        Precision::Simulated
    }

    fn default_draws(&self, runs: usize) -> usize {
        match self.inference {
            Inference::Nested => NESTED_DRAWS,
            Inference::Conjugate if self.cost(runs) < CHEAP_CONJUGATE => CHEAP_CONJUGATE_DRAWS,
            Inference::Conjugate | Inference::Laplace => affordable_draws(self.cost(runs)),
        }
    }

    fn is_multimodal(&self) -> bool {
        self.effort.is_multimodal
    }

    fn check_finite(&self) -> Result<()> {
        self.learn_tails()?;
        self.infinity(None)?
            .map_or(Ok(()), |reason| Err(infinite_for_every_design(self.study.sources()[0].key, &reason)))
    }

    fn tune_for_search(
        &mut self,
        pilots: &dyn Fn() -> Result<Vec<Design>>,
        rigour: Rigour,
    ) -> Result<Option<Warning>> {
        self.learn_tails()?;
        if self.inference != Inference::Laplace {
            return Ok(None);
        }
        let Audited { effort, warning, .. } = match self.tuning.search_effort.get() {
            Some(known) => known,
            None if rigour == UNTRIED => return Ok(Some(Warning::NoTimeForChecks)),
            None => {
                let audited = self.audit_for_search(&pilots()?)?;
                self.tuning.search_effort.get_or_init(|| audited)
            }
        };
        self.effort = Effort {
            is_multimodal: effort.is_multimodal || rigour > 0,
            ..effort.raised(rigour.max(0) as usize)
        };
        Ok(warning.clone())
    }
}

impl MonteCarlo<'_> {
    fn inner_samples(&self, request: Request) -> Result<Vec<Rows>> {
        let count = self.effort.draws.unwrap_or(match request.origin {
            Origin::Search => request.draws.clamp(FEWEST_SEARCH_INNER_DRAWS, NESTED_DRAWS),
            Origin::User | Origin::Default | Origin::TimeLimit => NESTED_DRAWS,
        });
        let mut samples = Vec::new();
        for (index, member) in self.study.conditioned(ModelRole::Fitted, self.context)?.iter().enumerate() {
            let outputs = request.runs * member.responses.count() + self.estimands.weights.len();
            let numbers = INNER_COPIES * outputs + member.parameters.len() + INNER_EXTRAS;
            afford(count as f64 * numbers as f64, "inner_draws", "inner_draws")?;
            let stream = Stream::new(request.seed).named("inner").child(index);
            samples.push(member.belief.draw(count, |parameter, draw| stream.child(parameter).uniform(draw)));
        }
        Ok(samples)
    }

    /// Why the posterior is improper, if it is.
    fn impropriety(&self, design: &Design) -> Result<Option<String>> {
        first_inestimable(&self.study.fitted, self.study.setup(design, self.context), Estimation::WithPrior)
    }
}

impl Scorer for MonteCarloScorer<'_> {
    fn replicates(&self, design: &Design) -> Result<Vec<f64>> {
        let method = self.method;
        if method.impropriety(design)?.is_some() || method.infinity(Some(design))?.is_some() {
            return Ok(vec![f64::INFINITY; REPLICATES]);
        }
        // The random numbers that are kept fit only designs of the size that was asked for.
        let other_size = (design.runs() != self.request.runs)
            .then(|| method.outer_draws(self.request.once(self.request.draws)));
        let inner = Inner { samples: &self.inner_samples, ..method.inner(method.effort, &[]) };
        let pipeline = Pipeline::new(method, design, inner)?;
        Ok(pipeline.average(other_size.as_ref().unwrap_or(&self.draws), false)?.replicates)
    }

    fn estimate(&self, design: &Design) -> Result<Estimate> {
        let method = self.method;
        if let note @ Some(_) = method.impropriety(design)? {
            return Ok(Estimate { replicates: vec![f64::INFINITY; REPLICATES], note, ..Estimate::default() });
        }
        if let note @ Some(_) = method.infinity(Some(design))? {
            let warnings = vec![Warning::InfiniteMean { model: method.study.sources()[0].key }];
            return Ok(Estimate {
                replicates: vec![f64::INFINITY; REPLICATES],
                note,
                warnings,
                ..Estimate::default()
            });
        }
        if let Some(mut enumerated) = self.enumerate(design)? {
            enumerated.warnings.extend(method.tail_warning());
            enumerated.warnings.extend(method.study.effects_warning());
            return Ok(enumerated);
        }
        let Audited { effort, warning, bias, maps } = method.audit(design, self.request)?;
        let request = self.request.once(self.draws_at(design.runs(), effort, &maps));
        let inner = Inner { samples: &self.inner_samples, visits_rows: true, ..method.inner(effort, &maps) };
        // The draws that are kept for the next design cannot follow this one's maps.
        let own_draws =
            (request.draws != self.request.draws || !maps.is_empty()).then(|| method.outer_draws(request));
        let mut average =
            Pipeline::new(method, design, inner)?.average(own_draws.as_ref().unwrap_or(&self.draws), true)?;

        let mut estimate = average.to_estimate(&[], method.study.loss.is_logarithmic());
        let unit = if method.study.loss.is_logarithmic() { 1.0 } else { estimate.value() };
        estimate.shared_variance = (bias * unit).powi(2);
        estimate.warnings.extend(warning);
        estimate.warnings.extend(method.tail_warning());
        estimate.warnings.extend(method.study.effects_warning());
        if method.inference != Inference::Conjugate {
            estimate.report("inner_draws", method.inner_draws(effort) as f64);
        }
        if estimate.value() == f64::INFINITY {
            let reason =
                "the designer draws values that the fitted prior rules out, or the posterior has no variance";
            estimate.note = Some(reason.to_owned());
        }
        let Some(sizes) = EffectiveSizes::of(&mut average.health) else { return Ok(estimate) };
        estimate.report("median_inner_ess", sizes.median);
        estimate.warnings.extend(method.table_rows().and_then(|rows| sizes.scarcity(rows)));
        if let Some(shared) = self.inner_samples.first() {
            estimate.warnings.extend(sizes.thinness(shared.width()));
            // A thinner sample has no parts to compare, and a bias that dwarfs this noise.
            if sizes.median >= INNER_PARTS as f64 {
                estimate.shared_variance = self.inner_variance(design)?;
            }
        }
        report_health(&average.health, &mut estimate);
        Ok(estimate)
    }

    fn draws(&self) -> usize {
        self.draws.count()
    }

    fn gradient_cost(&self, _runs: usize, of_value: f64) -> Option<GradientCost> {
        let multiple = costs::simulation::gradient_multiple(self.method.study.region.fine_factors().len());
        let has_grid_slopes = self.method.study.is_defined_between_settings();
        self.method.has_gradient().then_some(GradientCost::stochastic(of_value * multiple, has_grid_slopes))
    }

    fn gradient(&self, design: &Design) -> Result<Option<Gradient>> {
        let method = self.method;
        if !method.has_gradient() || method.impropriety(design)?.is_some() {
            return Ok(None);
        }
        let draws =
            method.outer_draws(Request { is_replicated: false, ..self.request.once(self.request.draws) });
        method.gradient(&Pipeline::new(method, design, Inner::at(method.effort))?, design, &draws)
    }
}

impl MonteCarloScorer<'_> {
    /// The sum over all outcomes, if that is to be had for about what the simulation may cost.
    fn enumerate(&self, design: &Design) -> Result<Option<Estimate>> {
        let MonteCarlo { study, context, estimands, effort, inference, .. } = self.method;
        // Only a simulation learns how many rows carry each posterior.
        let has_short_table = self.method.table_rows().is_some_and(|rows| rows < FEWEST_ENUMERATED_ROWS);
        if *inference != Inference::Laplace || effort.draws.is_some() || has_short_table {
            return Ok(None);
        }
        let of_simulation = self.request.draws as f64 * self.method.cost(design.runs());
        let budget = match self.request.origin {
            Origin::Default => DEFAULT_ENUMERATION,
            Origin::User => (ENUMERATION_MULTIPLE * of_simulation).max(LEAST_ENUMERATION),
            Origin::Search | Origin::TimeLimit => of_simulation,
        };
        Enumeration { study, targets: &estimands.targets, context }.estimate(
            design,
            self.request.seed,
            budget,
        )
    }

    /// The data sets of an estimate, now that its effort is known.
    fn draws_at(&self, runs: usize, effort: Effort, maps: &[RiskMap]) -> usize {
        let method = self.method;
        let asked = self.request.draws;
        let cost = method.cost_at(runs, effort) * method.visits();
        let within = |budget: f64, most: usize| 1 << ((budget / cost) as usize).clamp(1, most).ilog2();
        let has_rare_data = maps.iter().any(RiskMap::is_notable) || method.has_steep_tails();
        match self.request.origin {
            Origin::Default if method.inference != Inference::Laplace => asked,
            Origin::Default if has_rare_data => affordable_draws(cost).max(within(RARE_BUDGET, RARE_DRAWS)),
            Origin::Default => affordable_draws(cost).min(asked),
            Origin::User if has_rare_data => asked.max(within(LEAST_RARE_BUDGET, FEWEST_RARE_DRAWS)),
            Origin::User | Origin::Search => asked,
            Origin::TimeLimit => (asked / method.visits() as usize).max(REPLICATES),
        }
    }

    /// The variance that one inner sample adds to every data set's loss alike. The even and the odd outer replicates
    /// share nothing else, so it is their covariance over parts of that sample, divided by the number of parts.
    fn inner_variance(&self, design: &Design) -> Result<f64> {
        let request =
            Request { draws: self.request.draws.min(INNER_NOISE_SETS), reused: true, ..self.request };
        let draws = self.method.outer_draws(request);
        let mean = |values: &[f64]| values.iter().sum::<f64>() / values.len() as f64;
        let mut evens = Vec::new();
        let mut odds = Vec::new();
        for part in 0..INNER_PARTS {
            let cut = |sample: &Rows| {
                sample.gather(&(part..sample.width()).step_by(INNER_PARTS).collect::<Vec<_>>())
            };
            let samples: Vec<Rows> = self.inner_samples.iter().map(cut).collect();
            let pipeline = Pipeline::new(
                self.method,
                design,
                Inner { samples: &samples, ..Inner::at(self.method.effort) },
            )?;
            let replicates = pipeline.average(&draws, false)?.replicates;
            let half =
                |first: usize| replicates[first..].iter().step_by(2).sum::<f64>() * 2.0 / REPLICATES as f64;
            evens.push(half(0));
            odds.push(half(1));
        }
        let products: f64 =
            evens.iter().zip(&odds).map(|(even, odd)| (even - mean(&evens)) * (odd - mean(&odds))).sum();
        Ok((products / (INNER_PARTS * (INNER_PARTS - 1)) as f64).max(0.0))
    }
}
