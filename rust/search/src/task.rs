//! Units of work. A task is plain data, and gives the same outcome on any thread or machine.

use crate::ace::Ace;
use crate::drift::Drift;
use crate::estimates::{mean, paired_change};
use crate::exchange::Climber;
use crate::position::{Position, is_better};
use crate::start::random_start;
use crate::tidy::Tidiness;
use crate::worker::Worker;
use crate::{Landscape, Objective};
use altdesign_base::random::Stream;
use altdesign_base::{Context, Error, Result};
use altdesign_design::{Design, Region};
use serde::{Deserialize, Serialize};
use std::ops::Range;

/// Losses that differ by a smaller share than this belong to the same optimum.
pub(crate) const SAME_OPTIMUM: f64 = 1e-6;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Task {
    pub(crate) seed: u64,
    /// The design to begin with, in place of a random one.
    pub(crate) from: Option<Design>,
    /// The loss that steers the work.
    pub(crate) steering: Sample,
    /// How the outcome is scored, unless the steering loss is exact.
    pub(crate) judges: Option<Judges>,
    pub(crate) job: Job,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Judges {
    /// Draws that the round's designs were not fitted to, on which they are compared.
    pub deciding: Sample,
    /// The same draws in every round, so that the losses shown to the user can be compared.
    pub showing: Sample,
}

/// One of a landscape's objectives.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Sample {
    pub seed: u64,
    /// `None` asks for the guide.
    pub draws: Option<usize>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Job {
    Score,
    Climb(Climbs),
    /// Steps of stochastic approximation, whose gain falls from `gain` as the work nears `allowance`.
    Drift {
        gain: f64,
        allowance: f64,
    },
    /// Phase I of approximate coordinate exchange.
    Sweep,
    /// Its phase II.
    Consolidate {
        steps: usize,
    },
    Tidy(Tidiness),
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Climbs {
    /// Each start is a function of the seed and its number here.
    pub starts: Range<usize>,
    pub escape: Escape,
    pub tolerance: f64,
    /// Work after which no kick or start begins.
    pub allowance: f64,
    /// Work at which even a climb under way ends.
    pub limit: f64,
}

/// How a climb gets beyond its first local optimum.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Escape {
    None,
    /// Until this many in a row have failed.
    Kicks(usize),
    /// For the whole allowance.
    Annealing,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Outcome {
    /// `None` if the task was stopped before it had one.
    pub(crate) design: Option<Design>,
    /// `None` if the task was stopped before the design was judged.
    pub(crate) loss: Option<f64>,
    /// The loss to show, if it is another.
    pub(crate) shown: Option<f64>,
    /// Random starts made, and how many of them reached this loss.
    pub(crate) starts: usize,
    pub(crate) hits: usize,
    /// Whether approximate coordinate exchange gained more than its noise.
    pub(crate) gained: bool,
    pub(crate) work: f64,
    pub(crate) evaluations: u64,
    pub complete: bool,
}

impl Sample {
    pub fn of<'a>(self, landscape: &'a dyn Landscape) -> Result<Box<dyn Objective + 'a>> {
        match self.draws {
            Some(draws) => landscape.objective(self.seed, draws),
            None => {
                landscape.guide(self.seed)?.ok_or_else(|| altdesign_base::problem!("this loss has no guide"))
            }
        }
    }
}

impl Task {
    /// If the context stops it, the outcome holds what had been found by then.
    pub fn run(&self, landscape: &dyn Landscape, region: &Region, context: &Context) -> Result<Outcome> {
        let (worker, mut outcome) = (Worker::new(region, context), Outcome::default());
        let complete = match context.check().and_then(|()| self.perform(landscape, &worker, &mut outcome)) {
            Err(Error::Interrupted) => false,
            ended => ended.map(|()| true)?,
        };
        let loss = outcome.loss.filter(|_| complete || self.judges.is_none());
        Ok(Outcome { loss, work: worker.work(), evaluations: worker.evaluations(), complete, ..outcome })
    }

    fn perform(&self, landscape: &dyn Landscape, worker: &Worker, outcome: &mut Outcome) -> Result<()> {
        let steering = self.steering.of(landscape)?;
        let mut rng = Stream::new(self.seed).rng();
        let mut first_design =
            || self.from.clone().map_or_else(|| random_start(worker, &*steering, &mut rng), Ok);
        match &self.job {
            Job::Score => {
                let design = first_design()?;
                outcome.loss = Some(worker.value(&*steering, &design)?);
                outcome.design = Some(design);
            }
            Job::Tidy(tidiness) => {
                let (design, loss) = tidiness.apply(worker, &*steering, &first_design()?)?;
                (outcome.design, outcome.loss) = (Some(design), Some(loss));
            }
            Job::Climb(climbs) => {
                self.climb(climbs, worker, &*steering, outcome)?;
                self.judge(landscape, worker, outcome, 0.0)?;
            }
            &Job::Drift { gain, allowance } => {
                let mut drift = Drift::new(worker, first_design()?, rng);
                for step in (0..).take_while(|_| worker.work() < allowance) {
                    let seed = Stream::new(self.steering.seed).bits(step);
                    let gain = gain / (1.0 + 3.0 * worker.work() / allowance);
                    drift.step(&*Sample { seed, ..self.steering }.of(landscape)?, gain)?;
                }
                outcome.design = Some(drift.design);
                // The steps rest on more draws than the judge has, so it needs good evidence to undo them.
                self.judge(landscape, worker, outcome, 1.5)?;
            }
            Job::Sweep | Job::Consolidate { .. } => {
                let precise = self.judges.map_or(self.steering, |judges| judges.deciding).of(landscape)?;
                let design = first_design()?;
                let mut ace = Ace::new(worker, [&*steering, &*precise], design, rng)?;
                let ended = match self.job {
                    Job::Consolidate { steps } => (0..steps).try_for_each(|_| ace.consolidate()),
                    _ => ace.sweep(),
                };
                (outcome.loss, outcome.gained) = (Some(ace.loss()), ace.has_gained());
                outcome.design = Some(ace.design);
                ended?;
            }
        }
        let showing =
            self.judges.filter(|judges| judges.showing != judges.deciding).map(|judges| judges.showing);
        if let (Some(showing), Some(design)) = (showing, &outcome.design) {
            outcome.shown = Some(worker.value(&*showing.of(landscape)?, design)?);
        }
        Ok(())
    }

    fn climb(
        &self,
        climbs: &Climbs,
        worker: &Worker,
        objective: &dyn Objective,
        outcome: &mut Outcome,
    ) -> Result<()> {
        for start in climbs.starts.clone() {
            let mut rng = Stream::new(self.seed).child(start).rng();
            let design = self.from.clone().map_or_else(|| worker.region.random_design(&mut rng), Ok)?;
            let mut position = Position::new(worker, objective, &design)?;
            if position.loss().is_infinite() && self.from.is_none() {
                position.jump(&random_start(worker, objective, &mut rng)?)?;
            }
            let mut climber = Climber::new(position, rng, climbs.tolerance, climbs.limit);
            let mut ended = climber.climb();
            let mut best = (climber.position.design().clone(), climber.position.loss());
            ended = ended.and_then(|()| match climbs.escape {
                Escape::None => Ok(()),
                Escape::Kicks(patience) => climber.iterate(patience, climbs.allowance, &mut best),
                Escape::Annealing => climber.anneal(climbs.allowance),
            });
            if climber.position.loss() < best.1 {
                best = (climber.position.design().clone(), climber.position.loss());
            }
            // Updates drift, and a design near singular can seem better than it is.
            let afresh = ended.and_then(|()| worker.value(objective, &best.0));
            outcome.record(best.0, *afresh.as_ref().unwrap_or(&best.1), self.from.is_none());
            afresh?;
            if worker.work() >= climbs.allowance {
                break;
            }
        }
        Ok(())
    }

    /// Scores the design, and goes back to the first one if that is better by `doubt` standard errors.
    fn judge(
        &self,
        landscape: &dyn Landscape,
        worker: &Worker,
        outcome: &mut Outcome,
        doubt: f64,
    ) -> Result<()> {
        let (Some(judges), Some(design)) = (self.judges, &outcome.design) else { return Ok(()) };
        let judge = judges.deciding.of(landscape)?;
        let mut estimates = worker.replicates(&*judge, design)?;
        if let Some(from) = self.from.as_ref().filter(|&from| from != design) {
            let before = worker.replicates(&*judge, from)?;
            let (change, error) = paired_change(&before, &estimates);
            if change > doubt * error {
                (outcome.design, estimates) = (Some(from.clone()), before);
            }
        }
        outcome.loss = Some(mean(&estimates));
        Ok(())
    }
}

impl Outcome {
    fn record(&mut self, design: Design, loss: f64, is_random: bool) {
        let best = self.loss.unwrap_or(f64::INFINITY);
        if is_better(loss, best, SAME_OPTIMUM) {
            self.hits = 0;
        }
        self.starts += usize::from(is_random);
        self.hits += usize::from(is_random && !is_better(best, loss, SAME_OPTIMUM));
        if loss < best || self.design.is_none() {
            (self.design, self.loss) = (Some(design), Some(loss));
        }
    }
}
