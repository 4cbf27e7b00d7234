//! How much work a search gets, and how many draws that buys.
//!
//! Work is in nanoseconds of one core as the objectives estimate them, so the same seed does the same
//! work on any machine. Only a time limit brings in the clock. The figures are in `effort.rs`.

use crate::effort::exploring::GROUPED_WORK;
use crate::effort::{LossKind, buying, cost, descents, draws, plan, tidying};
use crate::objective::{Landscape, Objective, Precision};
use crate::settings::{Algorithm, Settings};
use crate::task::Tidiness;
use altdesign_base::Result;
use altdesign_design::{Axis, Region};

#[derive(Clone, Debug)]
pub(crate) struct Budget {
    pub kind: LossKind,
    /// Draws that rank designs fairly well.
    pub base_draws: usize,
    /// The work of scoring a whole design on them, and of trying one changed run.
    pub design_cost: f64,
    pub trial_cost: f64,
    /// The work of a step of stochastic gradient descent, if the loss and the region allow that.
    pub step_cost: Option<f64>,
    /// The runs to choose, and those times the axes of each. Both are fewer where runs share their settings.
    pub runs: usize,
    pub coordinates: usize,
    /// Whether any axis has too many settings to try them all.
    pub has_fine_axes: bool,
    /// Whether there are levels or blocks to choose.
    pub has_levels: bool,
    pub has_groups: bool,
    /// Whether a descent would have to slide factors from step to step.
    pub slides: bool,
    /// Whether the random moves of stochastic approximation would break the region's rules: a budget, or limited arms.
    pub needs_climbs: bool,
    /// The draws to explore on, or `None` for the guide.
    pub exploring_draws: Option<usize>,
    /// A guess at the work of one climb to a local optimum, while exploring.
    pub climb_work: f64,
    /// The work of a search with default settings.
    pub default_work: f64,
    /// The work of this search, if time allows.
    pub planned_work: f64,
    /// Seconds.
    pub time_limit: Option<f64>,
    /// The work done so far, and the time that it took.
    pub spent: f64,
    pub seconds: f64,
}

impl Budget {
    pub fn new(landscape: &dyn Landscape, region: &Region, settings: &Settings) -> Result<Self> {
        let guide = landscape.guide(settings.seed)?;
        let precision = landscape.precision();
        let kind = match precision {
            Precision::Exact => LossKind::Exact,
            Precision::Averaged { .. } => LossKind::Averaged,
            Precision::Simulated if guide.is_some() => LossKind::Guided,
            Precision::Simulated => LossKind::Simulated,
        };
        let base_draws = match precision {
            Precision::Exact => 1,
            Precision::Averaged { draws } => draws,
            Precision::Simulated => draws::SIMULATED_BASE,
        };
        let objective = landscape.objective(settings.seed, base_draws)?;
        let few_draws = (base_draws / draws::EXPLORING_DIVISOR).max(draws::FEWEST).min(base_draws);
        let exploring_trial_cost = match guide {
            Some(guide) if kind == LossKind::Guided => trial_cost(&*guide, region),
            _ => trial_cost(&*objective, region) * few_draws as f64 / base_draws as f64,
        };
        let (runs, coordinates) = runs_and_coordinates(region);
        let climbs = if region.chooses_runs() { buying::CLIMBS } else { 1.0 };
        let climb_work = climbs
            * trials_in_climb(region) as f64
            * (exploring_trial_cost + rows_in_trial(region) * region.move_cost());
        let has_fine_axes = region.fine_axes().next().is_some();
        let sweep_work = coordinates as f64 * trial_cost(&*objective, region);
        let has_groups = region.grouped().is_some();
        let least_work =
            if has_groups && kind == LossKind::Exact && !has_fine_axes { GROUPED_WORK } else { 0.0 };
        let default_work = kind.default_work(climb_work, sweep_work, has_fine_axes).max(least_work);
        let default_work = default_work.min(settings.most_work.unwrap_or(f64::INFINITY));
        let slides = region.suits_sliding();
        let may_descend = precision == Precision::Simulated
            && settings.algorithm == Algorithm::Exchange
            && (region.suits_gradient_steps() || slides)
            && !region.chooses_runs();
        let of_step =
            may_descend.then(|| landscape.objective(settings.seed, descents::DRAWS_IN_STEP)).transpose()?;
        Ok(Self {
            step_cost: of_step
                .and_then(|objective| objective.gradient_cost())
                .filter(|cost| cost.has_grid_slopes || !slides)
                .map(|cost| cost.work + region.projection_cost()),
            kind,
            base_draws,
            design_cost: objective.cost(),
            trial_cost: trial_cost(&*objective, region),
            runs,
            coordinates,
            has_fine_axes,
            has_levels: region.has_levels(),
            has_groups,
            slides,
            needs_climbs: needs_climbs(region),
            exploring_draws: (kind != LossKind::Guided).then_some(few_draws),
            climb_work,
            default_work,
            planned_work: default_work * multiple_of_default_work(kind, settings),
            time_limit: settings.time_limit,
            spent: 0.0,
            seconds: 0.0,
        })
    }

    /// That of a search which is over before its first round.
    pub fn without_rounds(region: &Region) -> Self {
        let (runs, coordinates) = runs_and_coordinates(region);
        Self {
            kind: LossKind::Averaged,
            base_draws: 1,
            design_cost: 0.0,
            trial_cost: 0.0,
            step_cost: None,
            runs,
            coordinates,
            has_fine_axes: false,
            has_levels: region.has_levels(),
            has_groups: false,
            slides: false,
            needs_climbs: false,
            exploring_draws: Some(1),
            climb_work: 0.0,
            default_work: 0.0,
            planned_work: 0.0,
            time_limit: None,
            spent: 0.0,
            seconds: 0.0,
        }
    }

    pub fn is_exact(&self) -> bool {
        self.kind == LossKind::Exact
    }

    /// Whether explorers are ranked by the guide, since descents on the loss itself will correct it.
    pub fn ranks_by_guide(&self) -> bool {
        self.kind == LossKind::Guided && self.step_cost.is_some()
    }

    /// Counts a round's `work`, which ended `seconds` into the search.
    pub fn spend(&mut self, work: f64, seconds: f64) {
        self.spent += work;
        self.seconds = seconds;
    }

    /// The work planned, or what fits into the time limit at the pace so far.
    pub fn total(&self) -> f64 {
        let Some(time_limit) = self.time_limit else { return self.planned_work };
        let work_per_second = (self.spent + plan::PRIOR_WORK) / (self.seconds + plan::PRIOR_SECONDS);
        let seconds_left = (plan::SHARE_OF_TIME_LIMIT * time_limit - self.seconds).max(0.0);
        self.planned_work.min(self.spent + seconds_left * work_per_second)
    }

    /// Whether the time limit leaves less than the work planned.
    pub fn is_hurried(&self) -> bool {
        self.total() < self.planned_work
    }

    /// The share of the work that goes to finding optima, before the best are polished.
    pub fn exploring_share(&self) -> f64 {
        let usual = self.kind.profile().exploring_share;
        if self.kind != LossKind::Guided || self.step_cost.is_some() {
            return usual;
        }
        (plan::GUIDED_CLIMBS * self.climb_work / self.default_work).clamp(usual, plan::MOST_GUIDED_SHARE)
    }

    /// The draws on which the designs found by exploring are ranked.
    pub fn ranking_draws(&self) -> usize {
        match self.kind {
            LossKind::Averaged => draws::RANKING_AVERAGED_MULTIPLE * self.base_draws,
            _ => self.base_draws,
        }
    }

    /// The most draws on which `work` buys `trials` trials for each coordinate.
    pub fn draws_for_trials(&self, work: f64, trials: f64) -> usize {
        self.draws_up_to(work / (trials * self.coordinates as f64 * self.trial_cost))
    }

    /// The most draws on which `work` scores one design.
    pub fn draws_for_scoring(&self, work: f64) -> usize {
        self.draws_up_to(work / self.design_cost)
    }

    /// That `multiple` of the base draws, within limits, and down to a power of two, which Sobol points need.
    fn draws_up_to(&self, multiple: f64) -> usize {
        let most = match self.kind {
            LossKind::Exact => return self.base_draws,
            LossKind::Averaged => draws::MOST_AVERAGED_MULTIPLE * self.base_draws,
            LossKind::Guided | LossKind::Simulated => draws::MOST,
        };
        let wanted = (multiple * self.base_draws as f64) as usize;
        1 << wanted.min(most).max(draws::FEWEST).ilog2()
    }

    /// How far to tidy the winner.
    pub fn tidiness(&self, is_cut_short: bool) -> Tidiness {
        let profile = self.kind.profile();
        let mut usual_work = (tidying::SHARE * self.default_work).min(tidying::MOST_WORK);
        if self.step_cost.is_some() {
            usual_work = usual_work.min(descents::TIDYING_SHARE * self.spent);
        }
        Tidiness {
            slack: profile.tidying_slack,
            follows_descents: self.step_cost.is_some(),
            digits: profile.digits,
            rounding_slack: profile.rounding_slack,
            allowance: if is_cut_short { tidying::HURRIED_WORK } else { usual_work },
        }
    }

    /// The draws to tidy on, which allow a trial for each coordinate and each run.
    pub fn tidying_draws(&self, is_cut_short: bool) -> usize {
        let allowance = self.tidiness(is_cut_short).allowance;
        let affordable = self.draws_for_scoring(allowance / (self.coordinates + self.runs) as f64);
        let draws = affordable.min(tidying::MOST_MULTIPLE * self.base_draws);
        let is_slow = self.design_cost * draws as f64 / self.base_draws as f64 > allowance;
        if is_cut_short && is_slow { draws.min(tidying::HURRIED_DRAWS) } else { draws }
    }
}

/// Those of a [`Budget`].
pub(crate) fn runs_and_coordinates(region: &Region) -> (usize, usize) {
    let runs = region.free_rows().len();
    let of_groups = region.grouped().map(|grouped| grouped.coordinates().len().max(1));
    let coordinates = of_groups.unwrap_or(runs * region.axes().len().max(1));
    (runs.min(coordinates), coordinates)
}

/// That of a [`Budget`].
pub(crate) fn needs_climbs(region: &Region) -> bool {
    region.chooses_runs() || region.has_arms()
}

/// The runs that a move along an axis changes, on average.
fn rows_in_trial(region: &Region) -> f64 {
    region.grouped().map_or(1.0, |grouped| grouped.mean_rows())
}

/// The work of scoring such a move.
fn trial_cost(objective: &dyn Objective, region: &Region) -> f64 {
    let of_one = objective.trial_cost();
    (of_one * rows_in_trial(region)).min(objective.cost()).max(of_one)
}

/// A guess at the trials of one climb to a local optimum.
fn trials_in_climb(region: &Region) -> usize {
    let along = |axis: &Axis| match region.factor(axis.factor).few_settings() {
        Some(settings) => cost::TRIALS_PER_SETTING * settings.len(),
        None => cost::TRIALS_PER_FINE_AXIS,
    };
    match region.grouped() {
        Some(grouped) => grouped.coordinates().iter().map(|own| along(&own.axis)).sum::<usize>().max(1),
        None => region.free_rows().len() * region.axes().iter().map(along).sum::<usize>().max(1),
    }
}

fn multiple_of_default_work(kind: LossKind, settings: &Settings) -> f64 {
    if let Some(starts) = settings.starts {
        (starts as f64 / plan::STARTS_FOR_DEFAULT_WORK).clamp(plan::LEAST_SHARE, 1.0)
    } else if settings.time_limit.is_none() {
        1.0
    } else if kind == LossKind::Exact {
        plan::TIMED_EXACT_MULTIPLE
    } else {
        plan::TIMED_MULTIPLE
    }
}
