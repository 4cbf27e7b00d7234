//! A search as a state that steps: it hands out a round of tasks, and takes their outcomes.
//!
//! Threads, executors and checkpoints are then one mechanism. Who runs a task does not matter, and the
//! state between rounds is all that there is to save. The last round is one task, which tidies the winner.

use crate::algorithms::buying::check_affordable;
use crate::algorithms::one_run::OneRun;
use crate::effort::{draws, start};
use crate::objective::{Landscape, RunGains};
use crate::schedule::Schedule;
use crate::schedule::budget::{Budget, needs_climbs};
use crate::schedule::finalist::Finalist;
use crate::schedule::round::Round;
use crate::scoring::position::ScoredDesign;
use crate::scoring::worker::Worker;
use crate::settings::{Algorithm, Rigour, Settings, UNTRIED};
use crate::task::{Job, Outcome, Sample, Task};
use altdesign_base::random::Stream;
use altdesign_base::{Context, Result, if_possible, problem};
use altdesign_design::{Design, Region};

/// A search that has not chosen its design never reports more progress than this.
const NEARLY_DONE: f64 = 0.99;
/// No search is made again more often than this.
pub(crate) const MOST_RIGOUR: Rigour = 2;

#[derive(Clone, Debug)]
pub struct Search {
    pub(crate) seed: u64,
    pub(crate) budget: Budget,
    /// `None` once the winner is chosen.
    pub(crate) schedule: Option<Schedule>,
    /// Rounds completed.
    pub(crate) round: usize,
    /// The round to run next.
    pub(crate) tasks: Vec<Task>,
    pub(crate) best: Option<Finalist>,
    pub(crate) evaluations: u64,
    pub(crate) is_hurried: bool,
    pub(crate) rigour: Rigour,
    pub(crate) order_matters: bool,
}

impl Search {
    /// Refuses a region that is empty or cannot support the model, and a start outside it.
    pub fn new(
        landscape: &dyn Landscape,
        region: &Region,
        settings: &Settings,
        context: &Context,
    ) -> Result<Self> {
        if settings.algorithm == Algorithm::Ace && needs_climbs(region) {
            return Err(problem!(
                NotApplicable,
                "search",
                "ace moves one run of a fixed number at a time, so it cannot keep a budget, max_distinct or \
                 min_replicates. Use the exchange search."
            ));
        }
        let mut settings = settings.clone();
        let start = settings.start.as_ref().map(|start| region.checked_start(start)).transpose();
        if let Err(refusal) = region.check() {
            if !matches!(start, Ok(Some(_))) {
                return Err(refusal);
            }
            // The user found room where random designs did not, so that design is the only start.
            settings.starts = Some(1);
        }
        let start = start?;
        if let Err(refusal) = landscape.check_support() {
            // A start that can estimate the model knows better than the sample of runs behind the refusal.
            if !start.as_ref().is_some_and(|start| has_finite_loss(landscape, start, settings.seed)) {
                return Err(refusal);
            }
        }
        if region.chooses_runs() && start.is_none() && settings.leads.is_empty() {
            check_affordable(
                &Worker::new(region, context),
                &*landscape.objective(settings.seed, draws::FEWEST)?,
            )?;
        }
        let budget = Budget::new(landscape, region, &settings)?;
        let chooses_starts = settings.algorithm == Algorithm::Exchange && settings.starts.is_none();
        let mut constructions = if chooses_starts && !region.chooses_runs() {
            best_constructions(landscape, region, &budget, settings.seed)?
        } else {
            Vec::new()
        };
        constructions.extend(settings.leads.iter().filter_map(|lead| region.checked_start(lead).ok()));
        let mut search = Self {
            seed: settings.seed,
            schedule: Some(Schedule::new(&settings, &budget, start.clone(), constructions)),
            budget,
            round: 0,
            tasks: Vec::new(),
            best: start.map(Finalist::unjudged),
            evaluations: 0,
            is_hurried: settings.rigour == UNTRIED,
            rigour: settings.rigour,
            order_matters: false,
        };
        search.plan_round(Vec::new());
        Ok(search)
    }

    /// A search that is over at once, with the best single run. `None` if that has to be found in the usual way.
    pub fn of_one_run(gains: &dyn RunGains, region: &Region, seed: u64) -> Result<Option<Self>> {
        let mut choice = OneRun::new(gains, region, seed);
        let Some(best) = choice.best()? else { return Ok(None) };
        let loss = Some(gains.loss_without_run() - best.gain);
        Ok(Some(Self {
            seed,
            budget: Budget::without_rounds(region),
            schedule: None,
            round: 0,
            tasks: Vec::new(),
            best: Some(Finalist { design: choice.design_with(&best.run).clone(), loss, shown_loss: loss }),
            evaluations: choice.evaluations,
            is_hurried: false,
            rigour: 0,
            order_matters: false,
        }))
    }

    /// Whether it was over before any round.
    pub fn had_no_rounds(&self) -> bool {
        self.round == 0 && self.tasks.is_empty()
    }

    /// The round to run next. It is empty when the search is over.
    pub fn tasks(&self) -> &[Task] {
        &self.tasks
    }

    /// Takes the outcomes of the round, in its order, `seconds` into the search.
    pub fn advance(&mut self, outcomes: Vec<Outcome>, seconds: f64) -> Result<()> {
        self.count_evaluations(&outcomes);
        self.budget.spend(outcomes.iter().map(|outcome| outcome.work).sum(), seconds);
        self.round += 1;
        if self.is_decided() {
            return self.finish(outcomes);
        }
        self.plan_round(outcomes);
        Ok(())
    }

    /// Ends early, with whatever the unfinished round has found. One quick round remains.
    pub fn cut_short(&mut self, outcomes: Vec<Outcome>) {
        self.count_evaluations(&outcomes);
        self.order_matters = outcomes.iter().any(|outcome| outcome.order_matters);
        if self.order_matters {
            // Tidying has got as far as ordering the runs, and that design stands.
            self.best = None;
        }
        let is_admitted =
            self.schedule.as_ref().is_none_or(|schedule| schedule.admits_unfinished(&self.budget));
        let found = outcomes.into_iter().filter(|_| is_admitted).filter_map(Finalist::from_outcome);
        self.best = self.best.take().into_iter().chain(found).min_by(Finalist::by_shown_loss);
        self.plan_tidying(true);
    }

    fn count_evaluations(&mut self, outcomes: &[Outcome]) {
        self.evaluations += outcomes.iter().map(|outcome| outcome.evaluations).sum::<u64>();
    }

    fn plan_round(&mut self, outcomes: Vec<Outcome>) {
        let Some(schedule) = &mut self.schedule else { return };
        let stream = Stream::new(self.seed).named("search");
        self.tasks = schedule.next(outcomes, &Round { stream, number: self.round, budget: &self.budget });
        if let Schedule::Exchange(exchange) = schedule
            && self.tasks.is_empty()
            && exchange.hands_over(&self.budget)
        {
            self.budget.step_cost = None;
            self.tasks = exchange.first_climbs(&Round { stream, number: self.round, budget: &self.budget });
        }
        self.is_hurried |= schedule.is_hurried(&self.budget);
        if let Some(best) = schedule.best() {
            self.best = Some(best.clone());
        }
        if self.tasks.is_empty() {
            self.plan_tidying(false);
        }
    }

    fn plan_tidying(&mut self, is_cut_short: bool) {
        let stream = Stream::new(self.seed).named("tidy");
        self.tasks = vec![Task {
            seed: stream.bits(1),
            from: self.best.as_ref().map(|best| best.design.clone()),
            steering: Sample { seed: stream.bits(0), draws: Some(self.budget.tidying_draws(is_cut_short)) },
            judges: None,
            job: if self.order_matters { Job::Score } else { Job::Tidy(self.budget.tidiness(is_cut_short)) },
        }];
        self.schedule = None;
    }

    /// Takes the outcome of tidying. Refuses a winner whose loss is infinite.
    fn finish(&mut self, outcomes: Vec<Outcome>) -> Result<()> {
        self.tasks.clear();
        self.order_matters |= outcomes.iter().any(|outcome| outcome.order_matters);
        self.best = outcomes.into_iter().find_map(Finalist::from_outcome);
        if self.best.as_ref().and_then(|best| best.loss).is_some_and(|loss| loss < f64::INFINITY) {
            return Ok(());
        }
        if self.budget.has_groups {
            return Err(problem!(
                InfiniteLoss,
                "groups",
                "every design tried has an infinite loss, so none could estimate the model. A factor that is set \
                 `per` group has no more settings than groups. Add groups or runs, allow more settings, or simplify \
                 the model."
            ));
        }
        Err(problem!(
            InfiniteLoss,
            "runs",
            "every design tried has an infinite loss, so none could estimate the model. Add runs, allow more \
             settings or arms, simplify the model, or give the search more time."
        ))
    }

    /// The best design so far.
    pub fn design(&self) -> Option<&Design> {
        self.best.as_ref().map(|best| &best.design)
    }

    /// Its loss on the search's own draws, once it has been scored.
    pub fn loss(&self) -> Option<f64> {
        self.best.as_ref().and_then(|best| best.shown_loss)
    }

    /// Whether the design is chosen, and at most remains to be tidied.
    pub fn is_decided(&self) -> bool {
        self.schedule.is_none()
    }

    /// So far, in nanoseconds as the objectives estimate them.
    pub fn work(&self) -> f64 {
        self.budget.spent
    }

    /// Designs scored so far.
    pub fn evaluations(&self) -> u64 {
        self.evaluations
    }

    /// About how much of the search is done, from 0 to 1.
    pub fn fraction(&self) -> f64 {
        self.schedule.as_ref().map_or(1.0, |schedule| schedule.fraction(&self.budget).min(NEARLY_DONE))
    }

    /// That of the landscape that its tasks need.
    pub fn rigour(&self) -> Rigour {
        self.rigour
    }

    /// Whether the winner's loss depends on the order of its runs, which are then not sorted.
    pub fn order_matters(&self) -> bool {
        self.order_matters
    }

    /// Whether another search may follow with more rigour.
    pub fn can_be_repeated(&self) -> bool {
        self.rigour < MOST_RIGOUR
    }

    /// Whether the time limit has reduced the work planned.
    pub fn is_hurried(&self) -> bool {
        self.is_hurried
    }
}

fn has_finite_loss(landscape: &dyn Landscape, design: &Design, seed: u64) -> bool {
    let loss = landscape.objective(seed, draws::FEWEST).and_then(|objective| objective.value(design));
    loss.is_ok_and(f64::is_finite)
}

/// The region's classical designs that can estimate the model, if the loss is exact and quick to tell the
/// best of them.
fn best_constructions(
    landscape: &dyn Landscape,
    region: &Region,
    budget: &Budget,
    seed: u64,
) -> Result<Vec<Design>> {
    if !budget.is_exact() || budget.design_cost > start::COSTLIEST_CONSTRUCTION {
        return Ok(Vec::new());
    }
    let objective = landscape.objective(seed, budget.base_draws)?;
    let mut scored = Vec::new();
    for design in region.constructions() {
        // The model need not be defined at the corners.
        if let Some(loss) = if_possible(objective.value(&design))?.filter(|loss| loss.is_finite()) {
            scored.push(ScoredDesign { design, loss });
        }
    }
    scored.sort_by(|one, other| one.loss.total_cmp(&other.loss));
    Ok(scored.into_iter().take(start::CONSTRUCTIONS).map(|best| best.design).collect())
}
