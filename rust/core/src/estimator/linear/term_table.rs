//! A basis's terms at every run, where the factors have few settings.

use std::sync::OnceLock;

use altdesign_base::Rows;
use altdesign_base::simd::prelude::*;
use altdesign_design::Region;

use crate::information::Basis;

/// A larger table would not stay in the cache.
const MOST_ENTRIES: usize = 1 << 17;

#[derive(Default)]
pub struct TermTable(OnceLock<Option<Table>>);

struct Table {
    /// The columns that the terms read, each with its settings.
    columns: Vec<(usize, Vec<f64>)>,
    /// A row for each combination of those, with the last column changing fastest.
    terms: Rows,
}

impl TermTable {
    /// The terms at a run, if they are listed. `None` too for one that is off the settings, as an existing run may be.
    #[inline(always)]
    pub fn at(&self, basis: &Basis, region: &Region, run: &[f64]) -> Option<&[Lanes]> {
        self.0.get_or_init(|| Table::new(basis, region)).as_ref()?.at(run)
    }
}

impl Table {
    fn new(basis: &Basis, region: &Region) -> Option<Self> {
        let is_read = |&column: &usize| basis.tape.outputs_reading(|input| input == column).contains(&true);
        let with_settings = |column: usize| {
            let settings = (column < region.factors()).then(|| region.factor(column).few_settings())??;
            Some((column, settings.to_vec()))
        };
        let columns: Vec<(usize, Vec<f64>)> =
            (0..region.columns()).filter(is_read).map(with_settings).collect::<Option<_>>()?;
        let count = columns.iter().map(|(_, settings)| settings.len()).fold(1, usize::saturating_mul);
        if count.saturating_mul(basis.size()) > MOST_ENTRIES {
            return None;
        }
        let mut terms = Rows::zeros(count, basis.size());
        let mut run = vec![0.0; region.columns()];
        let mut nodes = Vec::new();
        for row in 0..count {
            let mut digits = row;
            for (column, settings) in columns.iter().rev() {
                run[*column] = settings[digits % settings.len()];
                digits /= settings.len();
            }
            basis.tape.evaluate(&run, terms.row_mut(row), &mut nodes);
        }
        terms.first_undefined().is_none().then_some(Self { columns, terms })
    }

    #[inline(always)]
    fn at(&self, run: &[f64]) -> Option<&[Lanes]> {
        let mut row = 0;
        let mut is_listed = true;
        for (column, settings) in &self.columns {
            // Without a branch for each setting, which would be mispredicted.
            let place = settings[1..].iter().filter(|&&setting| setting <= run[*column]).count();
            is_listed &= settings[place] == run[*column];
            row = row * settings.len() + place;
        }
        is_listed.then(|| self.terms.lanes(row))
    }
}
