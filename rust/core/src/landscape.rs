//! A problem as a search sees it.

use crate::objective::draws::{Origin, Request};
use crate::objective::information::{Information, Purpose, inestimable};
use crate::objective::monte_carlo::{Inference, MonteCarlo};
use crate::objective::sampled::{Sampled, Sampler};
use crate::plan::LossPlan;
use crate::posterior::laplace::Effort;
use crate::{Method, Problem};
use altdesign_base::{Context, Result, problem};
use altdesign_design::Design;
use altdesign_search::{Landscape, Objective, Precision, Walker};

const GUIDE_DRAWS: usize = 128;

impl Problem {
    pub fn landscape<'a>(&'a self, method: Method, context: &'a Context) -> Result<Box<dyn Landscape + 'a>> {
        if let Some(linear) = self.linear()?.filter(|_| method == Method::Exact) {
            return Ok(Box::new(Closed {
                objective: linear,
                check_support: Box::new(|| linear.check_support(&self.region)),
            }));
        }
        self.afford_runs(self.region.total_runs(), method)?;
        if method == Method::Exact
            && let Some(closed_form) = self.closed_form()?
        {
            let check_support = Box::new(|| closed_form.check_support(&self.region));
            return Ok(Box::new(Closed { objective: closed_form, check_support }));
        }
        Ok(Box::new(self.drawn(method, self.search_sampler(method, context)?.0, context)?))
    }

    fn drawn<'a>(
        &'a self,
        method: Method,
        sampler: Box<dyn Sampler + 'a>,
        context: &'a Context,
    ) -> Result<Drawn<'a>> {
        let guided =
            self.fitted.len() == 1 && Information::obstacle(self).is_none() && self.is_guided(method);
        let guide = guided.then(|| Information::new(self, context, Purpose::Guide)).transpose()?;
        Ok(Drawn { problem: self, context, method, sampler, guide })
    }

    /// A method at the effort that a search keeps throughout, and any doubt that the effort is enough.
    pub(crate) fn search_sampler<'a>(
        &'a self,
        method: Method,
        context: &'a Context,
    ) -> Result<(Box<dyn Sampler + 'a>, Option<String>)> {
        let sampler = self.sampler(method, None, context)?;
        if method != Method::Laplace {
            return Ok((sampler, None));
        }
        let mut simulation = MonteCarlo::new(self, context, Inference::Laplace, None)?;
        let (effort, doubt) = match self.search_effort.get() {
            Some(known) => known.clone(),
            None => self.drawn(method, sampler, context)?.needed_effort(&simulation)?,
        };
        simulation.effort = self.search_effort.get_or_init(|| (effort, doubt.clone())).0;
        Ok((Box::new(simulation), doubt))
    }

    /// Whether the linearised loss is a cheaper likeness of this one.
    fn is_guided(&self, method: Method) -> bool {
        let is_itself = method.inference().is_none() && self.designer.is_none();
        !is_itself && !matches!(self.plan.loss, LossPlan::Criterion { .. } | LossPlan::ModelChoice)
    }
}

/// A closed form.
struct Closed<'a> {
    objective: &'a dyn Objective,
    check_support: Box<dyn Fn() -> Result<()> + Sync + 'a>,
}

impl Objective for &Closed<'_> {
    fn replicates(&self, design: &Design) -> Result<Vec<f64>> {
        self.objective.replicates(design)
    }

    fn cost(&self) -> f64 {
        self.objective.cost()
    }

    fn trial_cost(&self) -> f64 {
        self.objective.trial_cost()
    }

    fn walker(&self, design: &Design) -> Result<Option<Box<dyn Walker + '_>>> {
        self.objective.walker(design)
    }
}

impl Landscape for Closed<'_> {
    fn objective(&self, _seed: u64, _draws: usize) -> Result<Box<dyn Objective + '_>> {
        Ok(Box::new(self))
    }

    fn precision(&self) -> Precision {
        Precision::Exact
    }

    fn check_support(&self) -> Result<()> {
        (self.check_support)()
    }
}

/// An average over draws.
struct Drawn<'a> {
    problem: &'a Problem,
    context: &'a Context,
    method: Method,
    sampler: Box<dyn Sampler + 'a>,
    guide: Option<Information<'a>>,
}

impl Drawn<'_> {
    /// The effort that the Laplace method needs at a spread-out design, and at one that the guide likes. The
    /// second has few distinct runs, where a search that overlooked further modes would be led astray.
    fn needed_effort(&self, simulation: &MonteCarlo) -> Result<(Effort, Option<String>)> {
        let region = &self.problem.region;
        // The search decides whether to refuse a region, as it knows of any start.
        let spread = region.space_filling(0).or_else(|refusal| {
            Some(region.sample_runs(region.total_runs(), 0))
                .filter(|runs| runs.runs() == region.total_runs())
                .ok_or(refusal)
        })?;
        self.check_support()?;
        let mut designs = vec![spread];
        if let Some(guide) = self.guide(0)? {
            designs.extend(self.greedy(&*guide, designs[0].clone())?);
        }
        let request =
            Request { seed: 0, draws: 2048, runs: designs[0].runs(), reused: false, origin: Origin::Search };
        let (mut effort, mut doubt) = (simulation.effort, None);
        for design in &designs {
            let (needed, unsure) = simulation.audit(design, request, 4.0)?;
            effort = if (needed.level, needed.load) > (effort.level, effort.load) { needed } else { effort };
            doubt = doubt.or(unsure);
        }
        Ok((effort, doubt))
    }

    /// The existing runs, and about `count` allowed ones. Each is tried in each block, since it belongs to none.
    fn sample_in_each_block(&self, count: usize) -> Design {
        let region = &self.problem.region;
        let mut runs = region.existing().values().to_vec();
        let sample = region.sample_runs((count / region.new_blocks().len().max(1)).max(256), 0);
        for block in region.new_blocks().map(Some).chain(region.new_blocks().is_empty().then_some(None)) {
            runs.extend(sample.iter().flat_map(|run| {
                run[..region.factors()].iter().copied().chain(block.map(|block| block as f64))
            }));
        }
        Design::new(region.columns(), runs)
    }

    /// One pass that swaps each new run for the best of a few allowed ones.
    fn greedy(&self, guide: &dyn Objective, mut design: Design) -> Result<Option<Design>> {
        let (region, Some(mut walker)) = (&self.problem.region, guide.walker(&design)?) else {
            return Ok(None);
        };
        let mut trials = region.sample_runs(24, 0);
        let mut values = vec![0.0; trials.runs()];
        for row in region.existing().runs()..design.runs() {
            let block = &design.run(row)[region.factors()..];
            (0..values.len())
                .for_each(|trial| trials.run_mut(trial)[region.factors()..].copy_from_slice(block));
            walker.try_runs(&[row], trials.values(), &mut values)?;
            let best = (0..values.len()).min_by(|&a, &b| values[a].total_cmp(&values[b]));
            if let Some(best) = best.filter(|&best| values[best] < walker.value()) {
                walker.set_run(&[row], trials.run(best))?;
                design.run_mut(row).copy_from_slice(trials.run(best));
            }
        }
        Ok(Some(design))
    }
}

impl Landscape for Drawn<'_> {
    fn objective(&self, seed: u64, draws: usize) -> Result<Box<dyn Objective + '_>> {
        Ok(Box::new(Sampled::new(&*self.sampler, seed, draws, self.problem.region.total_runs())?))
    }

    fn guide(&self, seed: u64) -> Result<Option<Box<dyn Objective + '_>>> {
        let Some(guide) = &self.guide else { return Ok(None) };
        Ok(Some(Box::new(Sampled::new(guide, seed, GUIDE_DRAWS, self.problem.region.total_runs())?)))
    }

    fn precision(&self) -> Precision {
        self.sampler.precision()
    }

    fn check_support(&self) -> Result<()> {
        let (region, has_posterior) = (&self.problem.region, self.method.inference().is_some());
        for member in &self.problem.fitted {
            let needed = member.unaided_parameters(has_posterior).len();
            let obstacle = |count| {
                inestimable(
                    member,
                    self.problem.setup(&self.sample_in_each_block(count), self.context),
                    has_posterior,
                )
            };
            // A mean may change in only a sliver of the region, which a few runs would miss.
            let many =
                ((1e8 * 256.0 / member.mean.cost(256, true)) as usize / (64 * needed.max(1))).min(1 << 16);
            if let Some(reason) = obstacle(256)?.map_or(Ok(None), |_| obstacle(many.max(256)))? {
                return Err(problem!(
                    "no design in the region can estimate `{}`: {reason}. Move a known one to `constants`, \
                     write the mean with fewer parameters, or widen the region. If the mean changes in only a \
                     sliver of a factor's range, narrow the range or give a `start`",
                    member.plan.description
                ));
            }
            if region.total_runs() * member.responses() < needed {
                return Err(problem!(
                    "runs: too few runs: {} cannot estimate {needed} parameters. Use at least {}",
                    region.total_runs(),
                    needed.div_ceil(member.responses())
                ));
            }
        }
        Ok(())
    }
}
