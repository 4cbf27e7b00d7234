//! What the methods that average over draws have in common, and how a search sees them.

use super::draws::{Origin, Request};
use super::estimate::Estimate;
use altdesign_base::Result;
use altdesign_design::Design;
use altdesign_search::{Objective, Precision, Walker};

/// A method, ready to make draws.
pub trait Sampler: Sync {
    fn scorer(&self, request: Request) -> Result<Box<dyn Scorer + '_>>;

    /// About how many nanoseconds one draw takes at a design.
    fn cost(&self, runs: usize) -> f64;

    /// About how many nanoseconds a design takes before its first draw.
    fn setup_cost(&self, _runs: usize) -> f64 {
        5000.0
    }

    fn precision(&self) -> Precision;

    /// The draws of an estimate, unless the user says otherwise.
    fn default_draws(&self, runs: usize) -> usize {
        affordable_draws(self.cost(runs))
    }
}

/// 16,384 draws, or fewer where those would take many seconds at `cost` nanoseconds each.
pub fn affordable_draws(cost: f64) -> usize {
    ((3e9 / cost) as usize).clamp(256, 16_384).next_power_of_two()
}

/// A method with its draws.
pub trait Scorer: Sync {
    /// Quickly, for a search.
    fn replicates(&self, design: &Design) -> Result<Vec<f64>>;

    /// With every check and diagnostic.
    fn estimate(&self, design: &Design) -> Result<Estimate>;

    fn draws(&self) -> usize;

    fn has_walker(&self) -> bool {
        false
    }

    fn walker(&self, _design: &Design) -> Result<Option<Box<dyn Walker + '_>>> {
        Ok(None)
    }
}

pub struct Sampled<'a> {
    scorer: Box<dyn Scorer + 'a>,
    cost: f64,
    runs: usize,
}

impl<'a> Sampled<'a> {
    pub fn new(sampler: &'a dyn Sampler, seed: u64, draws: usize, runs: usize) -> Result<Self> {
        let scorer = sampler.scorer(Request { seed, draws, runs, reused: true, origin: Origin::Search })?;
        Ok(Self {
            cost: sampler.setup_cost(runs) + sampler.cost(runs) * scorer.draws().max(8) as f64,
            scorer,
            runs,
        })
    }
}

impl Objective for Sampled<'_> {
    fn replicates(&self, design: &Design) -> Result<Vec<f64>> {
        self.scorer.replicates(design)
    }

    fn cost(&self) -> f64 {
        self.cost
    }

    fn trial_cost(&self) -> f64 {
        // A trial also bears its share of adding up the runs that stay.
        if self.scorer.has_walker() { self.cost * (1.5 / self.runs as f64 + 0.05) } else { self.cost }
    }

    fn walker(&self, design: &Design) -> Result<Option<Box<dyn Walker + '_>>> {
        if self.scorer.has_walker() { self.scorer.walker(design) } else { Ok(None) }
    }
}
