//! The classical designs that fit a region. No search finds the larger ones by itself, so they serve as its
//! starts.

use super::definition::Region;
use crate::arrays::{Column, definitive_screening, orthogonal, two_level};
use crate::design::Design;
use crate::factor::Factor;

/// An array takes time and memory as the square of its runs.
const MOST_RUNS: usize = 512;
/// A numeric factor with many settings takes its ends and its middle.
const NUMERIC_LEVELS: usize = 3;

impl Region {
    /// There are none unless every factor of every run is free to take any of its settings.
    pub fn constructions(&self) -> Vec<Design> {
        let runs = self.new_runs;
        if !self.is_unrestricted() || self.block_column().is_some() || self.factors() < 2 || runs > MOST_RUNS
        {
            return Vec::new();
        }
        let mut orders = vec![runs / 4 * 4, runs.next_multiple_of(4)];
        orders.dedup();
        let mut levels: Vec<usize> =
            self.factors.iter().map(levels_of).filter(|&levels| levels > 2).collect();
        levels.sort_unstable();
        levels.dedup();
        let mut arrays: Vec<_> = orders.into_iter().map(|order| two_level(order, runs)).collect();
        if !levels.is_empty() {
            arrays.push(definitive_screening(runs));
        }
        arrays.extend(levels.into_iter().map(|levels| orthogonal(runs, levels)));
        arrays.into_iter().filter_map(|columns| self.design_from(columns?)).collect()
    }

    /// Each factor takes the first column left that has its number of levels, or else any. `None` if there
    /// are too few.
    fn design_from(&self, mut columns: Vec<Column>) -> Option<Design> {
        if columns.len() < self.factors() {
            return None;
        }
        let mut runs = vec![vec![0.0; self.factors()]; self.new_runs];
        for (index, factor) in self.factors.iter().enumerate() {
            let fitting = columns.iter().position(|column| column.levels == levels_of(factor));
            let column = columns.remove(fitting.unwrap_or(0));
            for (run, &symbol) in runs.iter_mut().zip(&column.symbols) {
                run[index] = match factor.few_settings() {
                    Some(settings) if settings.len() <= column.levels || factor.is_text() => {
                        settings[symbol % settings.len()]
                    }
                    _ => factor.snap(factor.at_unit(symbol as f64 / (column.levels - 1) as f64)),
                };
            }
        }
        Some(Design::new(self.columns(), [self.existing.values(), &runs.concat()].concat()))
    }
}

fn levels_of(factor: &Factor) -> usize {
    factor.few_settings().map_or(NUMERIC_LEVELS, <[f64]>::len)
}
