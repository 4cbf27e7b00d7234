//! The parts of a region, and whether one run lies in it.

use crate::axis::Axis;
use crate::catalogue::Catalogue;
use crate::constraint::{self, Constraint};
use crate::design::Design;
use crate::effort::LISTED_GRID;
use crate::factor::Factor;
use crate::layout::{Coordinate, Layout};
use crate::mixture::Mixture;
use crate::plan::{LayoutPlan, RegionPlan};
use crate::prices::Prices;
use crate::quotas::Quotas;
use crate::switch::Switches;
use altdesign_base::random::Stream;
use altdesign_base::{Array, Result, problem};
use std::cmp::Ordering;
use std::ops::Range;
use std::sync::{Arc, OnceLock};

/// The set of allowed designs. A design holds the existing runs, and then the new runs that are to be chosen.
#[derive(Clone, Debug)]
pub struct Region {
    pub(super) factors: Vec<Factor>,
    pub(super) constraints: Vec<Constraint>,
    pub(super) mixture: Option<Mixture>,
    /// The user's candidates, allowed or not.
    pub(super) given_candidates: Option<Array>,
    pub(super) existing: Design,
    pub(super) new_runs: usize,
    /// The sizes of the blocks of new runs. It is empty when there are no blocks.
    pub(super) block_sizes: Vec<usize>,
    /// The index of the first of those blocks.
    pub(super) first_block: usize,
    pub(super) max_replicates: Option<usize>,
    pub(super) quotas: Arc<Quotas>,
    pub(super) prices: Option<Arc<Prices>>,
    /// Whether a design may leave some of the new runs out, as under a budget it may.
    pub(super) chooses_runs: bool,
    /// The factors that have a `min_gap` above 0.
    pub(super) gapped: Vec<usize>,
    pub(super) axes: Vec<Axis>,
    pub(super) switches: Switches,
    pub(super) grouping: Option<Grouping>,
    catalogue: Arc<OnceLock<Option<Catalogue>>>,
    pub(super) witnesses: OnceLock<Witnesses>,
}

/// What a region has where runs come in groups, or factors are computed.
#[derive(Clone, Debug)]
pub(super) struct Grouping {
    pub plan: LayoutPlan,
    pub layout: Layout,
    /// By their rows.
    pub coordinates: Vec<Coordinate>,
}

/// Designs that show that the region holds one. There are none if it seems not to.
#[derive(Clone, Debug)]
pub(super) struct Witnesses {
    pub designs: Vec<Design>,
    /// Whether they had to be packed from a large sample of runs, as random designs failed.
    pub is_tight: bool,
}

impl Region {
    /// Whether the region holds any design is left to `check`: one outside it can still be scored.
    pub fn new(plan: &RegionPlan) -> Result<Self> {
        let factors: Option<Vec<Factor>> = plan.factors.iter().map(Factor::new).collect();
        let Some(factors) = factors.filter(|factors| !factors.is_empty()) else {
            return Err(problem!(
                InvalidInput,
                "factors",
                "give at least one factor, each with finite values to choose from."
            ));
        };
        let parts = plan.mixture.as_ref().map_or(&[][..], |mixture| &mixture.factors);
        let columns = factors.len() + usize::from(!plan.blocks.is_empty());
        let existing = plan.existing.as_ref().map_or(Vec::new(), |runs| runs.to_vec());
        let mut axes = Axis::all(factors.len(), parts);
        axes.retain(|axis| factors[axis.factor].is_chosen());
        let mut region = Self {
            constraints: plan.constraints.iter().map(Constraint::new).collect(),
            mixture: plan.mixture.as_ref().map(|mixture| Mixture::new(mixture, &factors)),
            given_candidates: plan.candidates.clone(),
            existing: Design::new(columns, existing),
            new_runs: plan.runs,
            block_sizes: plan.blocks.clone(),
            first_block: plan.first_block,
            max_replicates: plan.max_replicates,
            quotas: Arc::new(Quotas::new(&plan.quotas)),
            prices: plan.budget.as_ref().map(|budget| Arc::new(Prices::new(budget, &factors))),
            chooses_runs: plan.budget.is_some(),
            gapped: (0..factors.len()).filter(|&index| factors[index].gap() > 0.0).collect(),
            axes,
            grouping: None,
            switches: Switches::find(&plan.constraints, &factors),
            factors,
            catalogue: Arc::default(),
            witnesses: OnceLock::new(),
        };
        region.grouping = plan.layout.as_ref().map(|layout| region.grouping_of(layout));
        Ok(region)
    }

    fn grouping_of(&self, plan: &LayoutPlan) -> Grouping {
        let groupings = self.factors() - plan.sharing.len();
        let mut template = self.existing.clone();
        let mut blocks = self.block_of_each_run();
        for index in 0..self.new_runs {
            let mut run: Vec<f64> = self.factors[..plan.sharing.len()].iter().map(|own| own.low).collect();
            run.extend_from_slice(&plan.groups[index * groupings..][..groupings]);
            run.extend(blocks.next().map(|block| block as f64));
            template.push(&run);
        }
        let mut layout = Layout::new(template, self.existing.runs(), &self.factors, &plan.sharing);
        for row in self.free_rows() {
            for index in 0..plan.sharing.len() {
                let uniform = Stream::new(0).child(index).uniform(layout.leader(index, row));
                layout.template.run_mut(row)[index] = self.factors[index].quantile(uniform);
            }
            self.complete(layout.template.run_mut(row));
        }
        let axes: Vec<Axis> = self.axes.iter().filter_map(|&axis| layout.oriented(axis)).collect();
        let is_free = |&Coordinate { row, axis }: &Coordinate| {
            layout.leader(axis.factor, row) == row
                && layout.limits(axis.factor, row).is_none_or(|limits| limits.low < limits.high)
        };
        let all = each_run_along(self.free_rows(), &axes);
        Grouping { plan: plan.clone(), coordinates: all.filter(is_free).collect(), layout }
    }

    /// Under a budget: the region of the designs that have just the runs of this one, in its groups and blocks.
    pub fn of_purchase(&self, design: &Design) -> Self {
        let new_runs = || design.iter().skip(self.existing.runs());
        let in_block = |block: usize| new_runs().filter(|run| run[self.factors()] == block as f64).count();
        let mut region = Self {
            factors: self.factors.clone(),
            constraints: self.constraints.clone(),
            mixture: self.mixture.clone(),
            given_candidates: self.given_candidates.clone(),
            existing: self.existing.clone(),
            new_runs: new_runs().count(),
            block_sizes: self.new_blocks().map(in_block).collect(),
            quotas: self.quotas.clone(),
            prices: self.prices.clone(),
            chooses_runs: false,
            gapped: self.gapped.clone(),
            axes: self.axes.clone(),
            switches: self.switches.clone(),
            grouping: None,
            catalogue: self.catalogue.clone(),
            witnesses: OnceLock::from(Witnesses { designs: vec![design.clone()], is_tight: false }),
            ..*self
        };
        region.grouping = self.grouping.as_ref().map(|Grouping { plan, .. }| {
            let groups: Vec<f64> =
                new_runs().flat_map(|run| &run[plan.sharing.len()..self.factors()]).copied().collect();
            region.grouping_of(&LayoutPlan { groups: groups.into(), ..plan.clone() })
        });
        region
    }

    /// Gives a run's computed factors their values.
    pub(super) fn complete(&self, run: &mut [f64]) {
        for (index, factor) in self.factors.iter().enumerate() {
            if let Some(tape) = &factor.equals {
                let value = tape.at(run)[0];
                run[index] = if factor.contains(value) { factor.snap(value) } else { value };
            }
        }
    }

    /// The columns in which runs must agree to be one treatment.
    pub fn treatment_columns(&self) -> Vec<usize> {
        (0..self.factors()).filter(|&index| self.factors[index].is_visible()).collect()
    }

    /// The same region with one constraint fewer.
    pub(super) fn without_constraint(&self, index: usize) -> Self {
        let mut looser = Self { catalogue: Arc::default(), witnesses: OnceLock::new(), ..self.clone() };
        looser.constraints.remove(index);
        looser
    }

    pub(super) fn without_quotas(&self) -> Self {
        Self { quotas: Arc::default(), witnesses: OnceLock::new(), ..self.clone() }
    }

    /// The same factors and mixture, for runs that no other rule binds.
    pub(super) fn unconstrained(&self) -> Self {
        Self {
            factors: self.factors.clone(),
            constraints: Vec::new(),
            mixture: self.mixture.clone(),
            given_candidates: None,
            existing: Design::new(self.columns(), Vec::new()),
            block_sizes: self.block_sizes.clone(),
            quotas: Arc::default(),
            prices: None,
            chooses_runs: false,
            gapped: Vec::new(),
            axes: self.axes.clone(),
            switches: Switches::find(&[], &self.factors),
            grouping: None,
            catalogue: Arc::default(),
            witnesses: OnceLock::new(),
            ..*self
        }
    }

    /// Its single runs, as a maximum over it sees them.
    pub(super) fn relaxed(&self) -> Self {
        Self {
            factors: self.factors.iter().map(Factor::relaxed).collect(),
            constraints: self.constraints.clone(),
            given_candidates: self.given_candidates.clone(),
            switches: self.switches.clone(),
            ..self.unconstrained()
        }
    }

    /// The columns of a design: the factors, and one more if there are blocks.
    pub fn columns(&self) -> usize {
        self.existing.columns()
    }

    pub fn factors(&self) -> usize {
        self.factors.len()
    }

    pub fn factor(&self, index: usize) -> &Factor {
        &self.factors[index]
    }

    pub fn factor_name(&self, index: usize) -> &str {
        &self.factors[index].name
    }

    /// The factors that have a `min_gap`.
    pub fn gapped(&self) -> &[usize] {
        &self.gapped
    }

    pub fn axes(&self) -> &[Axis] {
        &self.axes
    }

    /// All that a search chooses: each axis of each new run, or of each set of runs that share a setting.
    pub fn coordinates(&self) -> Vec<Coordinate> {
        match &self.grouping {
            Some(grouping) => grouping.coordinates.clone(),
            None => each_run_along(self.free_rows(), &self.axes).collect(),
        }
    }

    /// The axes with too many settings to try them all, along which runs take short steps.
    pub fn fine_axes(&self) -> impl Iterator<Item = Axis> {
        self.axes.iter().copied().filter(|axis| self.factors[axis.factor].few_settings().is_none())
    }

    /// Whether a search has more to choose than the settings of those: levels, or the runs' blocks, groups or arms.
    pub fn has_levels(&self) -> bool {
        self.fine_axes().count() < self.axes.len()
            || self.block_column().is_some()
            || !self.moves_single_runs()
    }

    /// Whether there are rules on the number or the size of the arms.
    pub fn has_arms(&self) -> bool {
        self.quotas.has_arms()
    }

    /// Whether one run can move without others, as it cannot in a group or an arm.
    pub fn moves_single_runs(&self) -> bool {
        self.grouping.is_none() && !self.has_arms()
    }

    pub fn prices(&self) -> Option<&Prices> {
        self.prices.as_deref()
    }

    /// Whether its new runs are only the most that a design may have.
    pub fn chooses_runs(&self) -> bool {
        self.chooses_runs
    }

    /// Existing and new runs.
    pub fn total_runs(&self) -> usize {
        self.existing.runs() + self.new_runs
    }

    /// The runs already made, which lead every design. There may be none.
    pub fn existing(&self) -> &Design {
        &self.existing
    }

    /// The rows of a design that a search may change: those of the new runs.
    pub fn free_rows(&self) -> Range<usize> {
        self.existing.runs()..self.total_runs()
    }

    /// The column that holds a run's block, if there are blocks.
    pub fn block_column(&self) -> Option<usize> {
        (!self.block_sizes.is_empty()).then_some(self.factors())
    }

    /// The indices of the blocks of the new runs.
    pub fn new_blocks(&self) -> Range<usize> {
        self.first_block..self.first_block + self.block_sizes.len()
    }

    /// The block of each new run of a sorted design. Nothing, if there are no blocks.
    pub(super) fn block_of_each_run(&self) -> impl Iterator<Item = usize> {
        self.new_blocks().zip(&self.block_sizes).flat_map(|(block, &size)| std::iter::repeat_n(block, size))
    }

    pub fn in_same_block(&self, a: &[f64], b: &[f64]) -> bool {
        self.block_column().is_none_or(|column| a[column] == b[column])
    }

    /// Gives `run` the factors' values in `source`, and leaves it in its own block.
    #[inline]
    pub fn copy_settings(&self, source: &[f64], run: &mut [f64]) {
        run[..self.factors()].copy_from_slice(&source[..self.factors()]);
    }

    /// The design with its new runs in order of block, then of each factor.
    pub fn sorted(&self, design: &Design) -> Design {
        if let Some(grouped) = self.grouped() {
            return grouped.sorted(design);
        }
        let mut runs: Vec<&[f64]> = design.iter().collect();
        runs[self.existing.runs()..].sort_by(|a, b| {
            let columns = self.block_column().into_iter().chain(0..self.factors());
            let mut orders = columns.map(|column| a[column].total_cmp(&b[column]));
            orders.find(|order| order.is_ne()).unwrap_or(Ordering::Equal)
        });
        Design::new(self.columns(), runs.concat())
    }

    /// The Euclidean distance with each factor rescaled to [0, 1] on its own scale. Different text levels
    /// are 1 apart, and blocks are ignored.
    pub fn unit_distance(&self, a: &[f64], b: &[f64]) -> f64 {
        let mut squares = 0.0;
        for (index, factor) in self.factors.iter().enumerate().filter(|(_, factor)| factor.has_distance()) {
            let distance = factor.distance(a[index], b[index]);
            squares += distance * distance;
        }
        squares.sqrt()
    }

    /// As in `dose = 2.5, salt = 'KCl'`.
    pub fn describe_run(&self, run: &[f64]) -> String {
        let mut settings = Vec::new();
        for (factor, &value) in self.factors.iter().zip(run) {
            settings.push(format!("{} = {}", factor.name, factor.show(value)));
        }
        settings.join(", ")
    }

    /// Whether the factors of one run vary independently, each over all its settings.
    pub fn has_plain_box(&self) -> bool {
        self.constraints.is_empty() && self.mixture.is_none() && self.given_candidates.is_none()
    }

    pub(super) fn meets_constraints(&self, run: &[f64]) -> bool {
        self.constraints.is_empty() || constraint::hold(&self.constraints, run)
    }

    /// Whether a run meets every rule but those of candidates and spacing.
    pub(super) fn allows(&self, run: &[f64]) -> bool {
        self.factors.iter().zip(run).all(|(factor, &value)| factor.contains(value))
            && self.mixture.as_ref().is_none_or(|mixture| mixture.holds(run))
            && self.meets_constraints(run)
    }

    /// Whether a run, taken alone, is in the region.
    pub fn contains(&self, run: &[f64]) -> bool {
        match self.candidates() {
            Some(candidates) => candidates.contains(&self.factors, run),
            None => self.allows(run),
        }
    }

    /// The user's candidates that are allowed.
    pub(super) fn candidates(&self) -> Option<&Catalogue> {
        self.given_candidates.as_ref().and_then(|_| self.catalogue())
    }

    /// Every allowed run, where they are candidates or lie on a small grid.
    pub fn catalogue(&self) -> Option<&Catalogue> {
        let build = || match &self.given_candidates {
            Some(candidates) => Some(self.list_allowed(candidates)),
            None => self.small_grid().map(|grid| self.list_allowed(&grid)),
        };
        self.catalogue.get_or_init(build).as_ref()
    }

    fn list_allowed(&self, runs: &[f64]) -> Catalogue {
        let mut allowed = Design::new(self.factors(), Vec::new());
        for run in runs.chunks_exact(self.factors()) {
            if self.allows(run) {
                allowed.push(run);
            }
        }
        Catalogue::new(&self.factors, &allowed)
    }

    /// The full factorial, one run after another, if it is small enough to list.
    fn small_grid(&self) -> Option<Vec<f64>> {
        let counts: Vec<usize> = self.factors.iter().map(Factor::count).collect::<Option<_>>()?;
        let size = counts.iter().copied().fold(1, usize::saturating_mul);
        if size > LISTED_GRID || self.factors.iter().any(|factor| factor.equals.is_some()) {
            return None;
        }
        let mut grid = Vec::new();
        for point in 0..size {
            // The point's number has a digit for each factor, in the base of that factor's count.
            let mut digits = point;
            for (factor, count) in self.factors.iter().zip(&counts) {
                grid.push(factor.setting(digits % count));
                digits /= count;
            }
        }
        Some(grid)
    }
}

fn each_run_along(rows: Range<usize>, axes: &[Axis]) -> impl Iterator<Item = Coordinate> {
    rows.flat_map(move |row| axes.iter().map(move |&axis| Coordinate { row, axis }))
}
