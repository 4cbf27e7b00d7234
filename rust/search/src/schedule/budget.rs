//! How much work a search gets, and how many draws that buys.
//!
//! Work is in nanoseconds of one core as the objectives estimate them, so the same seed does the same
//! work on any machine. Only a time limit brings in the clock.

use crate::task::Sample;
use crate::tidy::{NOISY_DIGITS, Tidiness};
use crate::{Landscape, Precision, Settings};
use altdesign_base::Result;
use altdesign_design::Region;
use serde::{Deserialize, Serialize};

const SECOND: f64 = 1e9;
/// The draws at which the cost of a simulated loss is asked for.
const SIMULATED_DRAWS: usize = 1024;
const FEWEST_DRAWS: usize = 64;
const MOST_DRAWS: usize = 1 << 16;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Kind {
    Exact,
    Averaged,
    /// Simulated, with a guide to explore on.
    Guided,
    Simulated,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Budget {
    pub kind: Kind,
    /// Draws that rank designs fairly well, and the cost of a whole design and of a trial on them.
    pub draws: usize,
    cost: f64,
    trial_cost: f64,
    /// Runs to choose times the axes of each.
    coordinates: usize,
    pub runs: usize,
    /// Whether any axis has many settings.
    pub has_fine_axes: bool,
    /// The draws to explore on (`None` for the guide), and a guess at the work of a climb there.
    pub exploring_draws: Option<usize>,
    pub climb: f64,
    /// The work of a search with default settings, and of this one if time allows.
    pub usual: f64,
    planned: f64,
    time_limit: Option<f64>,
    spent: f64,
    seconds: f64,
}

impl Budget {
    pub fn new(landscape: &dyn Landscape, region: &Region, settings: &Settings) -> Result<Self> {
        let guide = landscape.guide(settings.seed)?;
        let (kind, draws) = match landscape.precision() {
            Precision::Exact => (Kind::Exact, 1),
            Precision::Averaged { draws } => (Kind::Averaged, draws),
            Precision::Simulated if guide.is_some() => (Kind::Guided, SIMULATED_DRAWS),
            Precision::Simulated => (Kind::Simulated, SIMULATED_DRAWS),
        };
        let objective = landscape.objective(settings.seed, draws)?;
        let exploring_draws = match kind {
            Kind::Exact => Some(draws),
            Kind::Averaged => Some((draws / 8).max(FEWEST_DRAWS).min(draws)),
            Kind::Guided => None,
            Kind::Simulated => Some(draws / 8),
        };
        let exploring_trial = match (exploring_draws, &guide) {
            (None, Some(guide)) => guide.trial_cost(),
            (few, _) => objective.trial_cost() * few.unwrap_or(draws) as f64 / draws as f64,
        };
        let runs = region.free_rows().len();
        let trials = region
            .axes()
            .iter()
            .map(|axis| region.factor(axis.factor).few_settings().map_or(100, |few| 6 * few.len()));
        let climb = (runs * trials.sum::<usize>().max(1)) as f64 * (exploring_trial + region.move_cost());
        let coordinates = runs * region.axes().len().max(1);
        let usual = usual_work(kind, climb, coordinates as f64 * objective.trial_cost());
        let planned = match (settings.starts, settings.time_limit, kind) {
            (Some(starts), _, _) => usual * (starts as f64 / 8.0).clamp(0.25, 1.0),
            (None, Some(_), Kind::Exact) => 1e4 * usual,
            (None, Some(_), _) => 8.0 * usual,
            (None, None, _) => usual,
        };
        Ok(Self {
            kind,
            draws,
            cost: objective.cost(),
            trial_cost: objective.trial_cost(),
            coordinates,
            runs,
            has_fine_axes: region.fine_axes().next().is_some(),
            exploring_draws,
            climb,
            usual,
            planned,
            time_limit: settings.time_limit,
            spent: 0.0,
            seconds: 0.0,
        })
    }

    pub fn is_exact(&self) -> bool {
        self.kind == Kind::Exact
    }

    /// The draws on which the explorers' designs are ranked.
    pub fn ranking_draws(&self) -> usize {
        if self.kind == Kind::Averaged { 4 * self.draws } else { self.draws }
    }

    pub fn spend(&mut self, work: f64, seconds: f64) {
        self.spent += work;
        self.seconds = seconds;
    }

    pub fn spent(&self) -> f64 {
        self.spent
    }

    /// The work planned, or what fits into the time limit at the pace so far.
    pub fn total(&self) -> f64 {
        // The time to set up makes the first rounds a poor guide, so they are averaged with a usual pace.
        let pace = (self.spent + 0.04 * SECOND) / (self.seconds + 0.05);
        let left = self.time_limit.map_or(f64::INFINITY, |limit| (0.97 * limit - self.seconds).max(0.0));
        self.planned.min(self.spent + left * pace)
    }

    pub fn is_hurried(&self) -> bool {
        self.total() < self.planned
    }

    /// The share of the work that goes to finding optima, before the best are polished.
    pub fn exploring_share(&self) -> f64 {
        match self.kind {
            Kind::Exact => 0.95,
            Kind::Averaged => 0.6,
            Kind::Guided => 0.2,
            Kind::Simulated => 0.55,
        }
    }

    /// The most draws on which `work` buys `trials` trials for each coordinate.
    pub fn draws_for_trials(&self, work: f64, trials: f64) -> usize {
        self.affordable(work / (trials * self.coordinates as f64 * self.trial_cost))
    }

    /// The most draws on which `work` scores one design.
    pub fn draws_for_scoring(&self, work: f64) -> usize {
        self.affordable(work / self.cost)
    }

    /// A power of two, which Sobol points need.
    fn affordable(&self, multiple: f64) -> usize {
        let most = if self.kind == Kind::Averaged { 32 * self.draws } else { MOST_DRAWS };
        let draws = ((multiple * self.draws as f64) as usize).min(most).max(FEWEST_DRAWS);
        if self.is_exact() { self.draws } else { 1 << draws.ilog2() }
    }

    /// The loss to tidy the winner on, and how far: the less precise a loss, the less its digits mean.
    pub fn tidying(&self, seed: u64, hurried: bool) -> (Sample, Tidiness) {
        let allowance = if hurried { 0.02 * SECOND } else { (0.02 * self.usual).min(SECOND) };
        let draws =
            self.draws_for_scoring(allowance / (self.coordinates + self.runs) as f64).min(2 * self.draws);
        // Where even the fewest draws are slow, a hurried search has time only to see that the loss is finite.
        let is_slow = hurried && self.cost * draws as f64 / self.draws as f64 > allowance;
        let draws = if is_slow { draws.min(FEWEST_DRAWS / 4) } else { draws };
        let (slack, digits, rounding) = match self.kind {
            Kind::Exact => (1e-10, 5, 1e-6),
            Kind::Averaged => (1e-6, 4, 1e-5),
            Kind::Guided | Kind::Simulated => (1e-4, NOISY_DIGITS, 1e-3),
        };
        (Sample { seed, draws: Some(draws) }, Tidiness { slack, digits, rounding, allowance })
    }
}

/// The work of a default search, from that of a climb and of one precise trial of every coordinate.
fn usual_work(kind: Kind, climb: f64, sweep: f64) -> f64 {
    // More sweeps than this would only refine digits that do not matter.
    let refining = 200.0 * sweep;
    // Only a costly model gets more than the usual most.
    let within = |most: f64| (0.3 * refining).clamp(most * SECOND, 36.0 * SECOND);
    match kind {
        Kind::Exact => (80.0 * climb).clamp(1.2 * SECOND, 8.0 * SECOND),
        Kind::Averaged => (300.0 * climb).clamp(SECOND, 12.0 * SECOND),
        Kind::Guided => refining.clamp(SECOND, within(6.0)),
        Kind::Simulated => refining.max(100.0 * climb).clamp(SECOND, within(18.0)),
    }
}
