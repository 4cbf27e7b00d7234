//! What is wrong with a region, or with a design that should lie in it.

use super::Region;
use super::constraint::judge;
use super::factor::show_number;
use super::sampling::ATTEMPTS;
use crate::design::Design;
use altdesign_base::random::Stream;
use altdesign_base::{Error, Result, problem};
use std::slice;
use std::sync::OnceLock;

impl Region {
    /// Refuses a region that holds no design, naming what rules it out.
    pub fn check(&self) -> Result<()> {
        self.check_has_runs()?;
        self.proof().designs.first().map(drop).ok_or_else(|| self.why_no_design())
    }

    pub(super) fn check_has_runs(&self) -> Result<()> {
        if let Some(reason) = self.mixture.as_ref().and_then(|mixture| mixture.contradiction()) {
            return Err(problem!("mixture: {reason}."));
        }
        if self.has_a_run() { Ok(()) } else { Err(problem!("{}", self.why_no_run())) }
    }

    fn has_a_run(&self) -> bool {
        let (mut run, mut rng) = (vec![0.0; self.columns()], Stream::new(0).named("check").rng());
        (0..ATTEMPTS).any(|_| self.draw_run(&[], &mut run, &mut rng))
    }

    /// Drops every constraint without which the region is still empty, and blames the rest.
    fn why_no_run(&self) -> String {
        let mut empty = self.clone();
        for index in (0..self.constraints.len()).rev() {
            let mut looser = Self { catalogue: OnceLock::new(), ..empty.clone() };
            looser.constraints.remove(index);
            if !looser.has_a_run() {
                empty = looser;
            }
        }
        let texts: Vec<String> =
            empty.constraints.iter().map(|constraint| format!("`{}`", constraint.text)).collect();
        let runs = match (&self.listed, &self.mixture) {
            (Some(_), _) => "no candidate",
            (None, Some(_)) => "no run of the mixture",
            (None, None) => "no run within the factors' limits",
        };
        match (texts.as_slice(), &self.listed) {
            ([], Some(_)) => {
                let example = self
                    .listed
                    .iter()
                    .find_map(|listed| self.run_faults(listed.get(..self.factors())?).pop());
                let example = example.map_or(String::new(), |fault| format!(" (in the first, {fault})"));
                format!(
                    "candidates: none of them lies in the region{example}. Correct them or the factors' limits."
                )
            }
            ([], None) => {
                "mixture: no settings of the parts add up to the total. Change their steps, levels or bounds."
                    .into()
            }
            ([text], _) => format!("constraints: {runs} meets {text}. Loosen it or widen the limits."),
            _ => format!("constraints: {runs} meets {} together. Loosen one of them.", texts.join(" and ")),
        }
    }

    /// Why there are allowed runs, but not enough that fit together.
    pub(super) fn why_no_design(&self) -> Error {
        let beside = if self.existing.runs() > 0 { " beside the existing ones" } else { "" };
        let room = |&index: &usize| {
            let factor = &self.factors[index];
            (factor.high - factor.low) / factor.min_gap.unwrap_or(0.0)
        };
        let tightest = self.gapped.iter().min_by(|a, b| room(a).total_cmp(&room(b)));
        problem!(
            "{}",
            match (tightest.map(|&index| &self.factors[index]), self.max_replicates) {
                (Some(factor), _) => format!(
                    "factors.{}.min_gap: found no room for {} runs{beside} at least {} apart among the allowed values \
                 from {} to {}. Lower min_gap or runs, or widen the range.",
                    factor.name,
                    self.runs,
                    show_number(factor.min_gap.unwrap_or(0.0)),
                    show_number(factor.low),
                    show_number(factor.high),
                ),
                (None, Some(cap)) => format!(
                    "max_replicates: the region has too few distinct runs for {} runs{beside} with at most {cap} of \
                 each. Raise max_replicates, lower runs, or allow more settings.",
                    self.runs
                ),
                (None, None) => {
                    "constraints: they leave so small a region that runs in it cannot be found reliably. \
                             Narrow the factors' limits around it."
                        .into()
                }
            }
        )
    }

    /// How a design leaves the region. Existing runs that lead it are what they are, and are not blamed.
    pub fn violations(&self, design: &Design) -> Vec<String> {
        let made = design.iter().zip(self.existing.iter()).take_while(|(run, old)| run == old).count();
        let mut found = Vec::new();
        for (row, run) in design.iter().enumerate().skip(made) {
            let mut faults = self.run_faults(run);
            if faults.is_empty() && self.candidates().is_some_and(|list| !list.contains(&self.factors, run)) {
                faults.push(format!("{} is not among the candidates", self.describe_run(run)));
            }
            faults.extend(self.spacing_faults(design, row));
            found.extend(faults.into_iter().map(|fault| format!("run {}: {fault}", row + 1)));
        }
        found
    }

    /// A user's design as the start of a search, with values that are all but settings made exact.
    pub fn adopt(&self, start: &Design) -> Result<Design> {
        let (made, new) = (self.existing.runs(), self.runs);
        if start.runs() != made + new || start.columns() != self.columns() {
            let given = start.runs().saturating_sub(made);
            return Err(problem!(
                "start: it has {given} runs to choose, but the problem has {new}. Make them agree."
            ));
        }
        if let Some(fault) = self.violations(start).first() {
            return Err(problem!(
                "start: it lies outside the region ({fault}). Correct it, or leave start out."
            ));
        }
        let mut design = self.sorted(start);
        if !self
            .free_rows()
            .zip(self.block_of_each_run())
            .all(|(row, block)| design.run(row)[self.factors()] == block as f64)
        {
            return Err(problem!(
                "start: its blocks do not have the sizes {:?}. Correct its block column.",
                self.blocks
            ));
        }
        for row in self.free_rows() {
            design
                .run_mut(row)
                .iter_mut()
                .zip(&self.factors)
                .for_each(|(value, factor)| *value = factor.snap(*value));
        }
        Ok(design)
    }

    fn run_faults(&self, run: &[f64]) -> Vec<String> {
        let mut faults = Vec::new();
        for (factor, &value) in
            self.factors.iter().zip(run).filter(|(factor, value)| !factor.contains(**value))
        {
            faults.push(format!("{} = {} is not {}", factor.name, factor.show(value), factor.describe()));
        }
        if let Some(mixture) = self.mixture.as_ref().filter(|mixture| !mixture.holds(run)) {
            let (sum, total) = (show_number(mixture.sum(run)), show_number(mixture.total));
            faults.push(format!("the mixture adds up to {sum}, not {total}"));
        }
        for constraint in self.constraints.iter().filter(|one| !judge(slice::from_ref(one), run).holds) {
            faults.push(format!("{} breaks the constraint `{}`", self.describe_run(run), constraint.text));
        }
        faults
    }

    /// How a run clashes with those before it.
    fn spacing_faults(&self, design: &Design, row: usize) -> Vec<String> {
        let (run, earlier) = (design.run(row), design.iter().take(row));
        let mut faults = Vec::new();
        for &index in &self.gapped {
            let factor = &self.factors[index];
            if let Some(other) = earlier.clone().position(|other| !factor.keeps_gap(run[index], other[index]))
            {
                let (value, gap) = (factor.show(run[index]), show_number(factor.min_gap.unwrap_or(0.0)));
                faults.push(format!(
                    "{} = {value} is within min_gap = {gap} of run {}",
                    factor.name,
                    other + 1
                ));
            }
        }
        let is_copy = |other: &&[f64]| other[..self.factors()] == run[..self.factors()];
        if let Some(cap) = self.max_replicates.filter(|&cap| earlier.filter(is_copy).count() >= cap) {
            faults.push(format!("{} occurs more often than max_replicates = {cap}", self.describe_run(run)));
        }
        faults
    }
}
