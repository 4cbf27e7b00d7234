//! Values that a person can set.

use super::Region;
use super::factor::{Factor, round_to};
use crate::design::Design;

impl Region {
    /// The design with each continuous factor rounded to about `digits` digits of its range (or of the
    /// value, on a log scale), if that can be done within the region.
    pub fn rounded(&self, design: &Design, digits: i32) -> Option<Design> {
        if self.listed.is_some() {
            return Some(design.clone());
        }
        // Each run of a tight chain is rounded to clear the one before it, so a chain that ends at a bound
        // must be taken from that end.
        let mut rows: Vec<usize> = self.free_rows().collect();
        let Some(&gapped) = self.gapped.first() else { return self.rounded_in_turn(design, digits, &rows) };
        let (factor, value) = (&self.factors[gapped], |row: usize| design.run(row)[gapped]);
        rows.sort_by(|&a, &b| value(a).total_cmp(&value(b)));
        let is_apart =
            |pair: &[usize]| value(pair[1]) - value(pair[0]) > 1.001 * factor.min_gap.unwrap_or(0.0);
        let last_chain = rows.windows(2).rposition(is_apart).map_or(0, |before| before + 1);
        self.rounded_in_turn(design, digits, &rows).or_else(|| {
            rows[last_chain..].reverse();
            self.rounded_in_turn(design, digits, &rows)
        })
    }

    fn rounded_in_turn(&self, design: &Design, digits: i32, rows: &[usize]) -> Option<Design> {
        let (mut placed, mut rounded) = (self.existing.clone(), design.clone());
        for &row in rows {
            let run = self.rounded_run(design.run(row), digits, &placed)?;
            rounded.run_mut(row).copy_from_slice(&run);
            placed.push(&run);
        }
        Some(rounded)
    }

    fn rounded_run(&self, exact: &[f64], digits: i32, placed: &Design) -> Option<Vec<f64>> {
        let decimals = |factor: usize| self.decimals(factor, exact[factor], digits);
        // A part that makes up a total carries the total's rounding error.
        let finest = |index: usize| {
            let mixture = self.mixture.as_ref().filter(|mixture| mixture.parts.contains(&index));
            mixture.map_or(i32::MAX, |mixture| 13 - mixture.total.abs().max(1e-300).log10().ceil() as i32)
        };
        let round = |run: &mut [f64], extra_digits: i32| {
            for (index, factor) in self.factors.iter().enumerate() {
                run[index] =
                    round_within(factor, run[index], (decimals(index) + extra_digits).min(finest(index)));
            }
        };
        let is_allowed = |run: &[f64]| self.allows(run) && self.fits(run, 1, placed.iter());

        let mut nearest = exact.to_vec();
        round(&mut nearest, 0);
        if let Some(mixture) = &self.mixture {
            // The widest part takes up the rounding, but one at a bound stays there if another can.
            let mut parts: Vec<usize> = mixture.parts.iter().rev().copied().collect();
            parts.retain(|&part| self.factors[part].is_continuous());
            parts.sort_by_key(|&part| {
                [self.factors[part].low, self.factors[part].high].contains(&nearest[part])
            });
            mixture.balance(&self.factors, parts.into_iter(), &mut nearest);
            round(&mut nearest, 6);
        }
        if is_allowed(&nearest) {
            return Some(nearest);
        }
        let axes = || self.axes.iter().filter(|axis| self.factors[axis.factor].is_continuous());
        let nudges = (1..=8)
            .chain([12, 128])
            .flat_map(|units| [units, -units])
            .flat_map(|units| axes().map(move |axis| (units, axis)));
        let nudged = nudges.map(|(units, &axis)| {
            let mut run = nearest.clone();
            self.shift(
                axis,
                run[axis.factor] + f64::from(units) * 10f64.powi(-decimals(axis.factor)),
                &mut run,
            );
            round(&mut run, 6);
            run
        });
        // An equality may leave one factor no choice but to have more digits.
        let solved = [2, 6, 10].into_iter().flat_map(|extra| axes().map(move |axis| (extra, axis))).map(
            |(extra, &axis)| {
                let mut run = nearest.clone();
                self.pull(axis, &mut run);
                round(&mut run, extra);
                run
            },
        );
        nudged.chain(solved).find(|run| is_allowed(run))
    }

    /// A value of a continuous factor, rounded as in `rounded`.
    pub fn rounded_value(&self, index: usize, value: f64, digits: i32) -> f64 {
        round_within(&self.factors[index], value, self.decimals(index, value, digits))
    }

    fn decimals(&self, index: usize, value: f64, digits: i32) -> i32 {
        let factor = &self.factors[index];
        let size = if factor.log { value.min(factor.high - factor.low) } else { factor.high - factor.low };
        digits - (size.max(f64::MIN_POSITIVE).log10() + 1e-9).floor() as i32
    }
}

/// A bound is kept as the user wrote it.
fn round_within(factor: &Factor, value: f64, decimals: i32) -> f64 {
    if !factor.is_continuous() {
        return value + 0.0;
    }
    let bound = [factor.low, factor.high].into_iter().find(|&bound| factor.is_close(bound, value));
    bound.unwrap_or_else(|| factor.snap(round_to(value, decimals))) + 0.0
}
