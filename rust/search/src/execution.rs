//! Runs one task: hands its job to an algorithm, and scores the design that comes back.

use crate::algorithms::ace::Ace;
use crate::algorithms::buying::{Buyer, Charge, Priced};
use crate::algorithms::exchange::{Climber, Sharpening, climb_from};
use crate::algorithms::order::{data_depend_on_order, improve_order, loss_depends_on_order};
use crate::algorithms::relocation::{Relocation, scattered};
use crate::algorithms::start::{on_three_levels, random_start};
use crate::algorithms::stochastic_approximation::StochasticApproximation;
use crate::algorithms::stochastic_gradient::StochasticGradient;
use crate::algorithms::tidy::tidy;
use crate::effort::{ace, buying, cost, decayed, descents, exploring, ordering, relocation};
use crate::objective::{Landscape, Objective, Precision};
use crate::scoring::estimates::{PairedChange, SAME_OPTIMUM, is_better, mean, size};
use crate::scoring::position::{Position, ScoredDesign};
use crate::scoring::worker::Worker;
use crate::task::{Climbs, Escape, Job, Outcome, Sample, Task, Tidiness};
use altdesign_base::random::{Rng, Stream};
use altdesign_base::{Context, Error, Result, problem, until_stopped};
use altdesign_design::{Design, Region};

/// The standard errors by which stochastic approximation must have made a design worse to be undone.
const STOCHASTIC_APPROXIMATION_MARGIN: f64 = 1.5;

/// Who has the benefit of the doubt about a task's change to its design.
#[derive(Clone, Copy)]
enum Doubt {
    /// A climb is fitted to its sample, and gets none.
    Neither,
    /// Stochastic approximation rests on more draws than its judges have.
    Change,
    /// So does a descent, but long steps can do more harm than the judges can see.
    HarmlessChange,
}

impl Task {
    /// If the context stops it, the outcome holds what had been found by then.
    pub fn run(&self, landscape: &dyn Landscape, region: &Region, context: &Context) -> Result<Outcome> {
        let worker = Worker::new(region, context);
        let mut execution = Execution { task: self, landscape, worker: &worker, outcome: Outcome::default() };
        let complete = match context.check().and_then(|()| until_stopped(|| execution.perform())) {
            Ok(()) => true,
            Err(Error::Interrupted) => false,
            Err(error) => return Err(error),
        };
        let mut outcome = execution.outcome;
        if !complete && self.judges.is_some() {
            // It may be the loss on the task's own sample, which cannot be compared with the others.
            outcome.loss = None;
        }
        Ok(Outcome { work: worker.work(), evaluations: worker.evaluations(), complete, ..outcome })
    }
}

/// A task under way. Its outcome is kept up to date, as an interruption may come at any evaluation.
struct Execution<'a> {
    task: &'a Task,
    landscape: &'a dyn Landscape,
    worker: &'a Worker<'a>,
    outcome: Outcome,
}

impl<'a> Execution<'a> {
    fn perform(&mut self) -> Result<()> {
        let steering = &*self.objective(self.task.steering)?;
        let mut rng = Stream::new(self.task.seed).rng();
        match self.task.job {
            Job::Tidy(tidiness) if self.worker.region.chooses_runs() => {
                self.tidy_purchase(steering, tidiness, &mut rng)?
            }
            Job::Score => {
                let design = self.first_design(steering, &mut rng)?;
                let loss = self.worker.loss(steering, &design)?;
                self.keep(ScoredDesign { design, loss });
            }
            Job::Tidy(tidiness) => {
                let design = self.first_design(steering, &mut rng)?;
                let tidied = tidy(self.worker, steering, &design, tidiness)?;
                self.put_in_order(tidied, tidiness, &mut rng)?;
            }
            Job::Climb(ref climbs) => {
                self.climb_from_each_start(steering, climbs)?;
                self.judge(Doubt::Neither, None)?;
            }
            Job::StochasticApproximation { gain, allowance } => {
                let design = self.first_design(steering, &mut rng)?;
                self.approximate(StochasticApproximation::new(self.worker, design, rng), gain, allowance)?;
                self.judge(Doubt::Change, None)?;
            }
            Job::StochasticGradient { step_size, steps, relocating } => {
                let start = self.start_of_descent(steering, rng)?;
                let relocated = self.relocated(steering, &start, steps, relocating)?;
                let design = relocated.clone().unwrap_or(start);
                self.descend(StochasticGradient::new(self.worker, design, step_size, steps), steps)?;
                self.judge(Doubt::HarmlessChange, relocated.as_ref())?;
            }
            Job::Sweep => self.run_ace(steering, rng, |ace| ace.sweep())?,
            Job::Consolidate { steps } => {
                self.run_ace(steering, rng, |ace| (0..steps).try_for_each(|_| ace.consolidate()))?;
            }
        }
        self.score_for_showing()
    }

    fn objective(&self, sample: Sample) -> Result<Box<dyn Objective + 'a>> {
        match sample.draws {
            Some(draws) => self.landscape.objective(sample.seed, draws),
            // A search asks for a guide only if it has seen one, so a checkpoint must have asked.
            None => self.landscape.guide(sample.seed)?.ok_or_else(|| {
                problem!(
                    BadCheckpoint,
                    "checkpoint",
                    "its search explores on an approximation that this loss does not have. Delete it to \
                     begin again, or give another path."
                )
            }),
        }
    }

    fn first_design(&self, objective: &dyn Objective, rng: &mut Rng) -> Result<Design> {
        match &self.task.from {
            Some(design) => Ok(design.clone()),
            None => random_start(self.worker, objective, rng),
        }
    }

    fn keep(&mut self, found: ScoredDesign) {
        self.outcome.design = Some(found.design);
        self.outcome.loss = Some(found.loss);
    }

    /// Under a budget. The runs that were bought move up, so that their groups are numbered without gaps.
    fn tidy_purchase(&mut self, objective: &dyn Objective, tidiness: Tidiness, rng: &mut Rng) -> Result<()> {
        let whole = self.worker.region;
        let mut design = match &self.task.from {
            Some(design) => design.clone(),
            None => whole.first_affordable(whole.random_design(rng)?),
        };
        let loss = if whole.affords(&design) { self.worker.loss(objective, &design)? } else { f64::INFINITY };
        if loss.is_infinite() {
            self.keep(ScoredDesign { design, loss });
            return Ok(());
        }
        let is_as_good =
            |other: &Design| objective.value(other).is_ok_and(|own| !is_better(loss, own, tidiness.slack));
        while let Some(closer) = whole.closed_up(&design, is_as_good).filter(|_| !tidiness.is_hurried()) {
            design = closer;
        }
        let region = whole.of_purchase(&design);
        let worker = self.worker.within(&region);
        let penalty = buying::PENALTIES[0] * loss.abs().max(f64::MIN_POSITIVE.sqrt());
        let tidied = tidy(
            &worker,
            &Priced::new(objective, &region, Charge::Hard { penalty }, 1.0),
            &design,
            tidiness,
        )?;
        let tidied = if region.affords(&tidied.design) { tidied } else { ScoredDesign { design, loss } };
        let mut within = Execution { worker: &worker, outcome: Outcome::default(), ..*self };
        let ended = until_stopped(|| within.put_in_order(tidied.clone(), tidiness, rng));
        self.outcome = within.outcome;
        // The cost of a run may depend on its place.
        if self.outcome.design.as_ref().is_none_or(|design| !region.affords(design)) {
            self.keep(tidied);
        }
        ended
    }

    /// Keeps the design with its runs sorted or, if their order matters, in the best order that it finds.
    fn put_in_order(&mut self, found: ScoredDesign, tidiness: Tidiness, rng: &mut Rng) -> Result<()> {
        let worker = self.worker;
        if self.landscape.may_depend_on_order() && worker.region.grouped().is_some() {
            // The search has swapped runs between groups already, and no test could show that it need not have.
            self.outcome.order_matters = true;
            self.keep(found);
            return Ok(());
        }
        if self.landscape.may_depend_on_order() {
            self.keep(found.clone());
            let is_hurried = tidiness.is_hurried();
            let draws = if is_hurried { self.task.steering.draws } else { Some(ordering::DRAWS) };
            let objective = &*self.objective(Sample { draws, ..self.task.steering })?;
            let shuffles = if is_hurried { 0 } else { ordering::SHUFFLES };
            if data_depend_on_order(self.landscape, worker.region, &found.design, rng)?
                || loss_depends_on_order(worker, objective, &found.design, shuffles, rng)?
            {
                self.outcome.order_matters = true;
                let allowance = if is_hurried { 0.0 } else { worker.work() + ordering::WORK };
                return improve_order(worker, objective, found.design, allowance, rng, |better| {
                    self.keep(better)
                });
            }
        }
        self.keep(ScoredDesign { design: worker.region.sorted(&found.design), ..found });
        Ok(())
    }

    fn climb_from_each_start(&mut self, objective: &dyn Objective, climbs: &Climbs) -> Result<()> {
        for start in climbs.starts.clone() {
            let seeds = Stream::new(self.task.seed).child(start);
            if self.worker.region.chooses_runs() {
                let mut best = None;
                let mut buyer = Buyer::new(self.worker, objective, climbs, seeds);
                let ended = until_stopped(|| buyer.search(self.task.from.as_ref(), &mut best));
                self.outcome.starts += usize::from(best.is_none() && self.task.from.is_none());
                best.into_iter().for_each(|best| self.record_climb(best));
                ended?;
            } else if let Some(smoothing) = objective.smoothing() {
                self.sharpen(&Sharpening { worker: self.worker, objective, smoothing, climbs, seeds })?;
            } else {
                let mut rng = seeds.rng();
                let mut position = self.starting_position(objective, &mut rng)?;
                if self.task.from.is_none() && self.cannot_finish(objective, climbs) {
                    let coarse = on_three_levels(self.worker.region, position.design().clone(), &mut rng);
                    position.jump_if_better(&coarse)?;
                }
                self.climb(objective, Climber::new(position, rng, climbs.tolerance, climbs.limit), climbs)?;
            }
            if self.worker.work() >= climbs.allowance {
                break;
            }
        }
        Ok(())
    }

    /// Whether an exact loss is so costly that a climb will end long before it has reached an optimum.
    fn cannot_finish(&self, objective: &dyn Objective, climbs: &Climbs) -> bool {
        let region = self.worker.region;
        let trials = region.free_rows().len() * region.fine_axes().count() * cost::TRIALS_PER_FINE_AXIS;
        self.landscape.precision() == Precision::Exact
            && region.grouped().is_none()
            && !objective.has_cheap_trials()
            && trials as f64 * objective.trial_cost() > climbs.limit
    }

    fn starting_position<'p>(&self, objective: &'p dyn Objective, rng: &mut Rng) -> Result<Position<'p>>
    where
        'a: 'p,
    {
        if let Some(design) = &self.task.from {
            return Position::new(self.worker, objective, design);
        }
        let mut position = Position::new(self.worker, objective, &self.worker.region.random_design(rng)?)?;
        // A walker ranks singular designs by finite scores, but limited arms may leave a climb no way out of them.
        if position.loss().is_infinite() || self.worker.region.has_arms() {
            position.jump(&random_start(self.worker, objective, rng)?)?;
        }
        Ok(position)
    }

    /// Climbs from one start. Its best design is recorded even if it is interrupted.
    fn climb(&mut self, objective: &dyn Objective, mut climber: Climber, climbs: &Climbs) -> Result<()> {
        let mut best = climber.position.snapshot();
        let escaped = climber.climb_and_escape(climbs.escape, climbs.allowance, &mut best);
        // Updates gather rounding error, and a design near singular can seem better than it is.
        let fresh_loss = escaped.and_then(|()| self.worker.loss(objective, &best.design));
        if let Ok(loss) = fresh_loss {
            best.loss = loss;
        }
        self.record_climb(best);
        fresh_loss.map(drop)
    }

    /// The same for a loss with ridges.
    fn sharpen(&mut self, sharpening: &Sharpening) -> Result<()> {
        let mut best = sharpening.start(self.task.from.as_ref())?;
        let ended = until_stopped(|| match self.task.from {
            Some(_) => sharpening.resume(&mut best),
            None => sharpening.begin(&mut best),
        });
        self.record_climb(best);
        ended
    }

    /// Keeps the best of the climbs, and counts the random starts that reached it.
    fn record_climb(&mut self, found: ScoredDesign) {
        let best_loss = self.outcome.loss.unwrap_or(f64::INFINITY);
        if is_better(found.loss, best_loss, SAME_OPTIMUM) {
            self.outcome.hits = 0;
        }
        if self.task.from.is_none() {
            self.outcome.starts += 1;
            self.outcome.hits += usize::from(!is_better(best_loss, found.loss, SAME_OPTIMUM));
        }
        if found.loss < best_loss || self.outcome.design.is_none() {
            self.keep(found);
        }
    }

    /// Takes steps, each on a sample of its own, until the work reaches `allowance`.
    fn approximate(
        &mut self,
        mut approximation: StochasticApproximation,
        gain: f64,
        allowance: f64,
    ) -> Result<()> {
        let seeds = Stream::new(self.task.steering.seed);
        let mut step = 0;
        while self.worker.work() < allowance {
            let objective = self.objective(Sample { seed: seeds.bits(step), ..self.task.steering })?;
            approximation.step(&*objective, decayed(gain, self.worker.work() / allowance))?;
            step += 1;
        }
        self.outcome.design = Some(approximation.design);
        Ok(())
    }

    /// The design with some of its runs in other places, if that is better and there is an `allowance` of work for it.
    /// Each race is in proportion to a descent of so many `steps`.
    fn relocated(
        &self,
        of_step: &dyn Objective,
        design: &Design,
        steps: usize,
        allowance: Option<f64>,
    ) -> Result<Option<Design>> {
        let Self { worker, landscape, task, .. } = *self;
        let Some((allowance, draws)) = allowance.zip(task.steering.draws) else { return Ok(None) };
        let work = steps as f64 * of_step.gradient_work();
        let draws = Relocation::draws_for(relocation::WORK_OF_RACE * work, of_step.cost() / draws as f64);
        let seeds = Stream::new(task.steering.seed).named("relocation");
        Relocation { worker, landscape, draws, seeds }.improved(design, worker.work() + allowance)
    }

    /// Takes so many `steps`, each on a sample of its own. Where the model is undefined just beside a run
    /// there is no gradient, and stochastic approximation takes over.
    fn descend(&mut self, mut descent: StochasticGradient, steps: usize) -> Result<()> {
        let seeds = Stream::new(self.task.steering.seed);
        for step in 0..steps {
            let objective = self.objective(Sample { seed: seeds.bits(step), ..self.task.steering })?;
            descent.step(&*objective)?;
            if descent.is_stuck() {
                let allowance = self.worker.work() + (steps - step) as f64 * objective.gradient_work();
                let rng = seeds.named("stuck").rng();
                let approximation = StochasticApproximation::new(self.worker, descent.into_mean(), rng);
                return self.approximate(approximation, descents::FALLBACK_GAIN, allowance);
            }
        }
        self.outcome.design = Some(descent.into_mean());
        Ok(())
    }

    /// A new start is near an optimum of the guide, which costs little beside the descent.
    fn start_of_descent(&self, objective: &dyn Objective, mut rng: Rng) -> Result<Design> {
        let guide = if self.task.from.is_none() { self.landscape.guide(self.task.seed)? } else { None };
        let Some(guide) = guide else { return self.first_design(objective, &mut rng) };
        let optimum = self.climb_on_guide(&*guide, rng)?;
        // The guide's optima are often all alike.
        let region = self.worker.region;
        let mut rng = Stream::new(self.task.seed).named("scattering").rng();
        let scatters = region.moves_single_runs() && rng.uniform() < relocation::SCATTERED_STARTS;
        Ok(if scatters { scattered(region, optimum, &mut rng) } else { optimum })
    }

    fn climb_on_guide(&self, guide: &dyn Objective, mut rng: Rng) -> Result<Design> {
        if guide.smoothing().is_some() {
            let start = random_start(self.worker, guide, &mut rng)?;
            let climbs = Climbs::single(exploring::TOLERANCE, descents::START_WORK);
            return climb_from(self.worker, guide, &start, &climbs, Stream::new(self.task.seed));
        }
        let position = self.starting_position(guide, &mut rng)?;
        let mut best = position.snapshot();
        let mut climber = Climber::new(position, rng, exploring::TOLERANCE, descents::START_WORK);
        climber.climb_and_escape(Escape::None, 0.0, &mut best)?;
        Ok(best.design)
    }

    /// On a loss with ridges it would stop at the first of them, so it starts from a sharpened design.
    fn start_of_ace(&self, objective: &dyn Objective, rng: &mut Rng) -> Result<Design> {
        let Some(smoothing) = objective.smoothing().filter(|_| self.task.from.is_none()) else {
            return self.first_design(objective, rng);
        };
        let climbs = &Climbs {
            starts: 0..1,
            escape: Escape::Kicks { patience: self.worker.region.free_rows().len() },
            tolerance: exploring::TOLERANCE,
            allowance: ace::SHARPENING_WORK,
            limit: ace::SHARPENING_WORK,
        };
        let seeds = Stream::new(self.task.seed);
        let sharpening = Sharpening { worker: self.worker, objective, smoothing, climbs, seeds };
        let mut best = sharpening.start(None)?;
        sharpening.begin(&mut best)?;
        Ok(best.design)
    }

    /// Runs one `phase` of approximate coordinate exchange. Its design is kept even if it is interrupted.
    fn run_ace(
        &mut self,
        rough: &dyn Objective,
        mut rng: Rng,
        phase: impl Fn(&mut Ace) -> Result<()>,
    ) -> Result<()> {
        let precise =
            self.objective(self.task.judges.map_or(self.task.steering, |judges| judges.deciding))?;
        let design = self.start_of_ace(rough, &mut rng)?;
        let mut ace = Ace::new(self.worker, rough, &*precise, design, rng)?;
        let ended = until_stopped(|| phase(&mut ace));
        self.outcome.gained = ace.has_gained();
        self.keep(ScoredDesign { loss: ace.loss(), design: ace.design });
        ended
    }

    /// Scores the design on the deciding draws, and goes back to the one that it had `halfway`, or began with, if that
    /// seems better.
    fn judge(&mut self, doubt: Doubt, halfway: Option<&Design>) -> Result<()> {
        let Some(judges) = self.task.judges else { return Ok(()) };
        let Some(design) = &self.outcome.design else { return Ok(()) };
        let objective = self.objective(judges.deciding)?;
        let mut estimates = self.worker.replicates(&*objective, design)?;
        let size = size(self.landscape, &estimates);
        self.outcome.size = size;
        for from in halfway.into_iter().chain(&self.task.from) {
            if self.outcome.design.as_ref() == Some(from) {
                continue;
            }
            let before = self.worker.replicates(&*objective, from)?;
            let change = PairedChange::between(&before, &estimates);
            let [least_gain, greatest_gain] = change.range_of_gain();
            self.outcome.gained = least_gain > 0.0;
            self.outcome.may_have_gained = greatest_gain > descents::NEGLIGIBLE_GAIN.of(size);
            let allowed = match doubt {
                Doubt::Neither => 0.0,
                Doubt::Change => STOCHASTIC_APPROXIMATION_MARGIN * change.standard_error,
                Doubt::HarmlessChange => descents::HARMLESS_LOSS.of(size) - change.standard_error,
            };
            if change.mean > allowed {
                self.outcome.design = Some(from.clone());
                estimates = before;
            }
        }
        self.outcome.loss = Some(mean(&estimates));
        self.outcome.replicates = estimates;
        Ok(())
    }

    fn score_for_showing(&mut self) -> Result<()> {
        if let Some(judges) = self.task.judges
            && judges.showing != judges.deciding
            && let Some(design) = &self.outcome.design
        {
            self.outcome.shown_loss = Some(self.worker.loss(&*self.objective(judges.showing)?, design)?);
        }
        Ok(())
    }
}
