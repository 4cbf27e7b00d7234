//! What a search knows of a problem: functions of a design, to be made small.

use altdesign_base::Result;
use altdesign_design::Design;

/// The expected loss of a problem, as a source of objectives.
pub trait Landscape: Sync {
    /// The loss on `draws` common random numbers from `seed`. An exact loss ignores both.
    fn objective(&self, seed: u64, draws: usize) -> Result<Box<dyn Objective + '_>>;

    /// An approximation that is far cheaper, and whose optima make good starts.
    fn guide(&self, _seed: u64) -> Result<Option<Box<dyn Objective + '_>>> {
        Ok(None)
    }

    /// How the loss depends on its draws.
    fn precision(&self) -> Precision;

    /// Whether the loss is in nats, so that its differences matter rather than its ratios.
    fn is_logarithmic(&self) -> bool {
        false
    }

    /// Whether the same runs in another order may have another loss.
    fn may_depend_on_order(&self) -> bool {
        false
    }

    /// Whether some run's data are clearly different if the design's runs are made in another `order`.
    fn data_differ(&self, _design: &Design, _order: &[usize]) -> Result<bool> {
        Ok(false)
    }

    /// Refuses, before a search, a region or a number of runs with which no design can estimate the model.
    fn check_support(&self) -> Result<()> {
        Ok(())
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Precision {
    /// No draws are involved.
    Exact,
    /// A smooth average over the prior, for which about `draws` draws rank designs well.
    Averaged { draws: usize },
    /// An average over simulated data sets.
    Simulated,
}

/// A deterministic function of the design. It is infinite where the design cannot estimate the model.
/// Searches also score designs with more runs than the problem has.
pub trait Objective: Sync {
    /// Independent estimates whose mean is the loss; one, if the loss is exact. The estimates of two
    /// designs pair up.
    fn replicates(&self, design: &Design) -> Result<Vec<f64>>;

    /// The loss: the mean of the replicates.
    fn value(&self, design: &Design) -> Result<f64> {
        let replicates = self.replicates(design)?;
        Ok(replicates.iter().sum::<f64>() / replicates.len() as f64)
    }

    /// About how many nanoseconds of one core `value` takes. Budgets use it in place of a clock, so
    /// that a seed gives the same design on any machine's load.
    fn cost(&self) -> f64;

    /// About how many nanoseconds a walker takes to try one run.
    fn trial_cost(&self) -> f64 {
        self.cost()
    }

    /// Whether trying one run costs less than scoring the whole design.
    fn has_cheap_trials(&self) -> bool {
        self.trial_cost() < self.cost()
    }

    /// A walker at `design` that reuses what a move leaves unchanged, if the objective has one.
    fn walker(&self, _design: &Design) -> Result<Option<Box<dyn Walker + '_>>> {
        Ok(None)
    }

    /// The same for moves that change the runs of a group differently, in a region that has groups.
    fn group_walker(&self, _design: &Design) -> Result<Option<Box<dyn GroupWalker + '_>>> {
        Ok(None)
    }

    /// That of [`Self::gradient`], if the objective has one.
    fn gradient_cost(&self) -> Option<GradientCost> {
        None
    }

    /// The work that asking for a gradient is charged.
    fn gradient_work(&self) -> f64 {
        self.gradient_cost().map_or(self.cost(), |cost| cost.work)
    }

    /// `None` where the loss is not finite, or too near to that.
    fn gradient(&self, _design: &Design) -> Result<Option<Gradient>> {
        Ok(None)
    }

    /// That for one step of a descent, each of which has a few draws of its own. An objective that is not a plain mean
    /// of them takes some of its figures as `means` over the steps.
    fn step_gradient(&self, design: &Design, _means: &mut RunningMeans) -> Result<Option<Gradient>> {
        self.gradient(design)
    }

    /// For a loss with ridges, what the exchange search climbs in its place. [`Self::trial_cost`] is then that of
    /// a trial on each stand-in of a climb.
    fn smoothing(&self) -> Option<&dyn Smoothing> {
        None
    }
}

/// An objective within another: a loss that lives elsewhere, or a stand-in that was made for it.
pub(crate) enum Inner<'a> {
    Borrowed(&'a dyn Objective),
    Owned(Box<dyn Objective + 'a>),
}

impl<'a> std::ops::Deref for Inner<'a> {
    type Target = dyn Objective + 'a;

    fn deref(&self) -> &Self::Target {
        match self {
            Self::Borrowed(objective) => *objective,
            Self::Owned(objective) => &**objective,
        }
    }
}

/// How many samples, each larger than the last, single runs are compared on.
pub const STAGES: usize = 3;

/// What one more run would take off the loss, for a problem that has one run to choose.
pub trait RunGains {
    /// Of each of some `runs`, on the sample of a `stage`. NaN where it cannot be told.
    fn gains(&self, runs: &Design, stage: usize) -> Result<Vec<f64>>;

    fn loss_without_run(&self) -> f64;
}

/// Of some figures, over the last steps of a descent.
#[derive(Default)]
pub struct RunningMeans {
    steps: usize,
    means: Vec<f64>,
}

impl RunningMeans {
    /// About so many steps count.
    const MEMORY: usize = 32;

    /// Takes in a step's figures.
    pub(crate) fn with(&mut self, latest: &[f64]) -> &[f64] {
        self.steps += 1;
        self.means.resize(latest.len(), 0.0);
        let share = 1.0 / self.steps.min(Self::MEMORY) as f64;
        self.means.iter_mut().zip(latest).for_each(|(mean, figure)| *mean += share * (figure - *mean));
        &self.means
    }
}

pub struct Gradient {
    pub loss: f64,
    /// For each value of the design, the loss's derivative by it on the unit scale, with all the others
    /// fixed. Only those of the new runs' continuous factors count, unless it
    /// [has grid slopes](GradientCost).
    pub slopes: Vec<f64>,
}

#[derive(Clone, Copy)]
pub struct GradientCost {
    /// About how many nanoseconds one takes.
    pub work: f64,
    /// Whether it only estimates the gradient of the expected loss, and is not that of the objective's own
    /// draws.
    pub is_stochastic: bool,
    /// Whether it also has the slopes along factors with a fine `step`, for which it looks just beside their settings.
    pub has_grid_slopes: bool,
}

impl Gradient {
    /// Of some parts times their weights, if every part is there.
    pub fn sum(parts: impl IntoIterator<Item = (Option<Self>, f64)>) -> Option<Self> {
        let mut total = Self { loss: 0.0, slopes: Vec::new() };
        for (part, weight) in parts {
            let part = part?;
            total.loss += weight * part.loss;
            total.slopes.resize(part.slopes.len(), 0.0);
            total.slopes.iter_mut().zip(part.slopes).for_each(|(sum, slope)| *sum += weight * slope);
        }
        Some(total)
    }
}

impl GradientCost {
    pub fn exact(work: f64) -> Self {
        Self { work, is_stochastic: false, has_grid_slopes: false }
    }

    pub fn stochastic(work: f64, has_grid_slopes: bool) -> Self {
        Self { work, is_stochastic: true, has_grid_slopes }
    }
}

/// Smooth stand-ins for a loss that has ridges.
pub trait Smoothing {
    /// With a `softness` of 1 it suits any design. Towards 0 its optima near `design` approach those of the loss.
    fn stand_in(&self, design: &Design, softness: f64) -> Result<Box<dyn Objective + '_>>;

    /// About how many per cent a stand-in changes by, near its design, for each per cent of the loss.
    fn elasticity(&self, _softness: f64) -> f64 {
        1.0
    }
}

/// A design that changes a few runs at a time.
pub trait Walker {
    /// The loss of the design as it now is.
    fn value(&self) -> f64;

    /// For each run in `trials` (one after another, with all the design's columns), the loss if it
    /// replaced every one of `rows`.
    fn try_runs(&mut self, rows: &[usize], trials: &[f64], values: &mut [f64]) -> Result<()>;

    /// Replaces every one of `rows` with `run`.
    fn set_run(&mut self, rows: &[usize], run: &[f64]) -> Result<()>;
}

/// A design whose settings change at a few rows at a time, while each row stays in its groups.
pub trait GroupWalker {
    /// The loss of the design as it now is.
    fn value(&self) -> f64;

    /// The loss of a design that differs from that only at some `rows`.
    fn try_rows(&mut self, design: &Design, rows: &[usize]) -> Result<f64>;

    /// Goes to such a design.
    fn set_rows(&mut self, design: &Design, rows: &[usize]) -> Result<()>;
}
