//! Where runs may be placed. Every search moves through this one type, and so stays inside.

mod axis;
mod catalogue;
mod constraint;
mod factor;
mod faults;
mod layout;
mod mixture;
mod plan;
mod quadrature;
mod rounding;
mod sampling;
mod spacing;
mod uniform;

pub use axis::Axis;
pub use factor::Factor;
pub use plan::{ConstraintPlan, DomainPlan, FactorPlan, MixturePlan, RegionPlan};
pub use quadrature::Rule;

use crate::design::Design;
use altdesign_base::{Array, Result, problem};
use catalogue::Catalogue;
use layout::Proof;
use mixture::Mixture;
use std::ops::Range;
use std::sync::OnceLock;

/// A grid with at most this many points is listed, so that its allowed runs are known exactly.
const LISTED_GRID: usize = 20_000;

#[derive(Clone, Debug)]
pub struct Region {
    factors: Vec<Factor>,
    constraints: Vec<ConstraintPlan>,
    mixture: Option<Mixture>,
    /// The user's candidates, allowed or not.
    listed: Option<Array>,
    existing: Design,
    runs: usize,
    blocks: Vec<usize>,
    first_block: usize,
    max_replicates: Option<usize>,
    /// The factors that have a `min_gap`.
    gapped: Vec<usize>,
    axes: Vec<Axis>,
    catalogue: OnceLock<Option<Catalogue>>,
    proof: OnceLock<Proof>,
}

impl Region {
    /// Whether the region holds any design is left to `check`: one outside it can still be scored.
    pub fn new(plan: &RegionPlan) -> Result<Self> {
        let is_empty = |factor: &FactorPlan| match &factor.domain {
            DomainPlan::Range { low, high, .. } => !(low <= high && (high - low).is_finite()),
            DomainPlan::Levels { values, .. } => values.is_empty(),
            DomainPlan::Text { labels } => labels.is_empty(),
        };
        if plan.factors.is_empty() || plan.factors.iter().any(is_empty) {
            return Err(problem!(
                "factors: give at least one factor, each with finite values to choose from."
            ));
        }
        let factors: Vec<Factor> = plan.factors.iter().map(Factor::new).collect();
        let mixture = plan.mixture.as_ref().map(|mixture| Mixture::new(mixture, &factors));
        let parts = plan.mixture.as_ref().map_or(&[][..], |mixture| &mixture.factors);
        let mut axes = Vec::new();
        for factor in 0..factors.len() {
            match parts.iter().position(|&part| part == factor) {
                Some(k) => {
                    axes.extend(parts[k + 1..].iter().map(|&part| Axis { factor, partner: Some(part) }))
                }
                None => axes.push(Axis { factor, partner: None }),
            }
        }
        let columns = factors.len() + usize::from(!plan.blocks.is_empty());
        Ok(Self {
            gapped: (0..factors.len()).filter(|&k| factors[k].min_gap.is_some_and(|gap| gap > 0.0)).collect(),
            factors,
            constraints: plan.constraints.clone(),
            mixture,
            listed: plan.candidates.clone(),
            existing: Design::new(columns, plan.existing.as_ref().map_or(Vec::new(), |runs| runs.to_vec())),
            runs: plan.runs,
            blocks: plan.blocks.clone(),
            first_block: plan.first_block,
            max_replicates: plan.max_replicates,
            axes,
            catalogue: OnceLock::new(),
            proof: OnceLock::new(),
        })
    }

    /// The factors, and one more if there are blocks.
    pub fn columns(&self) -> usize {
        self.existing.columns()
    }

    pub fn factors(&self) -> usize {
        self.factors.len()
    }

    pub fn factor_name(&self, index: usize) -> &str {
        &self.factors[index].name
    }

    /// Existing and new runs.
    pub fn total_runs(&self) -> usize {
        self.existing.runs() + self.runs
    }

    /// The runs already made, which lead every design. There may be none.
    pub fn existing(&self) -> &Design {
        &self.existing
    }

    /// The indices of the blocks of the new runs.
    pub fn new_blocks(&self) -> Range<usize> {
        self.first_block..self.first_block + self.blocks.len()
    }

    /// The Euclidean distance with each factor rescaled to [0, 1] on its own scale. Different text levels
    /// are 1 apart, and blocks are ignored.
    pub fn unit_distance(&self, a: &[f64], b: &[f64]) -> f64 {
        let distances =
            self.factors.iter().enumerate().map(|(index, factor)| factor.distance(a[index], b[index]));
        distances.map(|distance| distance * distance).sum::<f64>().sqrt()
    }

    /// As in `dose = 2.5, salt = 'KCl'`.
    pub fn describe_run(&self, run: &[f64]) -> String {
        let settings =
            self.factors.iter().zip(run).map(|(factor, &x)| format!("{} = {}", factor.name, factor.show(x)));
        settings.collect::<Vec<_>>().join(", ")
    }

    pub fn factor(&self, index: usize) -> &Factor {
        &self.factors[index]
    }

    pub fn axes(&self) -> &[Axis] {
        &self.axes
    }

    /// The axes with too many settings to try them all, along which runs take short steps.
    pub fn fine_axes(&self) -> impl Iterator<Item = Axis> {
        self.axes.iter().copied().filter(|axis| self.factors[axis.factor].few_settings().is_none())
    }

    /// The factors that have a `min_gap`.
    pub fn gapped(&self) -> &[usize] {
        &self.gapped
    }

    /// The rows of a design that a search may change.
    pub fn free_rows(&self) -> Range<usize> {
        self.existing.runs()..self.total_runs()
    }

    /// Nothing, if there are no blocks.
    pub fn block_of_each_run(&self) -> impl Iterator<Item = usize> {
        self.blocks
            .iter()
            .enumerate()
            .flat_map(|(block, &size)| std::iter::repeat_n(self.first_block + block, size))
    }

    fn meets_constraints(&self, run: &[f64]) -> bool {
        self.constraints.is_empty() || constraint::judge(&self.constraints, run).holds
    }

    /// Whether a run meets every rule but those of candidates and spacing.
    fn allows(&self, run: &[f64]) -> bool {
        self.factors.iter().zip(run).all(|(factor, &value)| factor.contains(value))
            && self.mixture.as_ref().is_none_or(|mixture| mixture.holds(run))
            && self.meets_constraints(run)
    }

    /// Whether a run, taken alone, is in the region.
    pub fn contains(&self, run: &[f64]) -> bool {
        self.candidates()
            .map_or_else(|| self.allows(run), |candidates| candidates.contains(&self.factors, run))
    }

    /// Whether a factor can take any of its settings, whatever the other factors and runs are.
    pub fn is_unrestricted(&self) -> bool {
        self.has_plain_box() && !self.has_spacing()
    }

    /// The user's candidates that are allowed.
    fn candidates(&self) -> Option<&Catalogue> {
        self.listed.as_ref().and_then(|_| self.catalogue())
    }

    /// Every allowed run, where they are candidates or lie on a small grid.
    pub fn catalogue(&self) -> Option<&Catalogue> {
        let list = |runs: &[f64]| {
            let allowed = runs.chunks_exact(self.factors()).filter(|run| self.allows(run));
            Catalogue::new(&self.factors, &allowed.flatten().copied().collect::<Vec<_>>())
        };
        let build = || match &self.listed {
            Some(candidates) => Some(list(candidates)),
            None => self.small_grid().map(|grid| list(&grid)),
        };
        self.catalogue.get_or_init(build).as_ref()
    }

    fn small_grid(&self) -> Option<Vec<f64>> {
        let counts: Vec<usize> = self.factors.iter().map(Factor::count).collect::<Option<_>>()?;
        let size = counts.iter().try_fold(1usize, |size, &count| size.checked_mul(count));
        let mut grid = Vec::new();
        for mut point in 0..size.filter(|&size| size <= LISTED_GRID)? {
            for (factor, count) in self.factors.iter().zip(&counts) {
                grid.push(factor.setting(point % count));
                point /= count;
            }
        }
        Some(grid)
    }
}
