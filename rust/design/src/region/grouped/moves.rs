//! The moves of a search among groups. Each changes a draft of an allowed design, and says whether that is allowed
//! too. If it is not, the caller undoes the draft.

use altdesign_base::random::{Rng, Stream};

use super::rules::{Grouped, Reach};
use crate::axis::Axis;
use crate::catalogue::Catalogue;
use crate::design::Design;
use crate::draft::Draft;
use crate::effort::repair;
use crate::factor::Direction;
use crate::layout::{Cell, Coordinate};

/// In the choice of a near candidate, the factor that was moved counts for so many others.
const MOVED_WEIGHT: f64 = 1e4;
/// The step, on the unit scale, of the differences of a computed factor.
const DIFFERENCE: f64 = 1e-6;

impl Grouped<'_> {
    /// Moves a coordinate to the allowed place nearest `value`. Other factors that are set within its cell give way
    /// where the constraints or the candidates need that.
    pub fn move_along(self, draft: &mut Draft, coordinate: Coordinate, value: f64, rng: &mut Rng) -> bool {
        let region = self.region;
        let Coordinate { row: first, axis } = coordinate;
        let span = self.span(draft.design(), coordinate);
        let value = self.clear_of_gaps(draft.design(), axis.factor, first, value.clamp(span.low, span.high));
        let cell = self.cell_of(coordinate);
        self.place(draft, coordinate, value);
        if region.constraints.is_empty() && region.given_candidates.is_none() {
            let is_free = !region.has_spacing() && axis.partner().is_none();
            return is_free || self.allows_changes(draft);
        }
        let inner = self.factors_of(cell, Reach::Inner);
        let mut free = Vec::new();
        for &row in self.rows(cell) {
            self.follow_leaders(draft, inner, row, &mut free);
            let run = draft.run_mut(row);
            let is_mended = match region.candidates() {
                Some(candidates) => self.go_to_candidate(candidates, axis, &free, run),
                None => region.meets_constraints(run) || self.repair(axis, &free, run, rng),
            };
            if !is_mended {
                return false;
            }
            region.complete(run);
        }
        self.allows_changes(draft)
    }

    /// The same for a whole design.
    pub(in crate::region) fn moved(
        self,
        design: &Design,
        coordinate: Coordinate,
        value: f64,
        rng: &mut Rng,
    ) -> Option<Design> {
        let mut draft = Draft::new(design.clone());
        let is_moved = self.move_along(&mut draft, coordinate, value, rng) && draft.differs_from(design);
        is_moved.then(|| draft.into_design())
    }

    /// Shifts each run of a coordinate's cell, whatever the rules.
    fn place(self, draft: &mut Draft, coordinate: Coordinate, value: f64) {
        let axis = coordinate.axis;
        let factor = &self.region.factors[axis.factor];
        // Most values are settings already, which is quicker to see than to find the nearest.
        let is_setting =
            factor.few_settings().unwrap_or_default().iter().fold(false, |is, &own| is | (own == value));
        let setting = if is_setting { value } else { factor.snap(value) };
        for &row in self.rows(self.cell_of(coordinate)) {
            match axis.partner() {
                None => draft.run_mut(row)[axis.factor] = setting,
                Some(_) => self.region.shift(axis, value, draft.run_mut(row)),
            }
        }
    }

    /// Of some `factors`, gives a row those that an earlier row has set for it, and leaves the others in `free`.
    pub(super) fn follow_leaders(
        self,
        draft: &mut Draft,
        factors: &[usize],
        row: usize,
        free: &mut Vec<usize>,
    ) {
        free.clear();
        for &factor in factors {
            let leader = self.layout.leader(factor, row);
            if leader == row {
                free.push(factor);
            } else {
                draft.run_mut(row)[factor] = draft.design().run(leader)[factor];
            }
        }
    }

    /// Brings a run back to the constraints along an axis of the `free` factors, other than the one that it `moved`
    /// along if it can.
    fn repair(self, moved: Axis, free: &[usize], run: &mut [f64], rng: &mut Rng) -> bool {
        let region = self.region;
        let is_free = |axis: &Axis| axis.factors().all(|factor| free.contains(&factor));
        let mut others: Vec<Axis> =
            region.axes.iter().copied().filter(|axis| is_free(axis) && !axis.moves(moved.factor)).collect();
        rng.shuffle(&mut others);
        others.truncate(repair::AXES);
        let start = run.to_vec();
        others.into_iter().chain(Some(moved).filter(is_free)).any(|axis| {
            run.copy_from_slice(&start);
            region.repair_along(axis, run)
        })
    }

    /// The candidates that differ from a run only in its `free` factors, and in those that are computed.
    pub(super) fn candidates_like<'c>(
        self,
        candidates: &'c Catalogue,
        free: &[usize],
        run: &[f64],
    ) -> Vec<&'c [f64]> {
        let factors = &self.region.factors;
        let is_held = |index: &usize| !free.contains(index) && factors[*index].equals.is_none();
        let held: Vec<usize> = (0..factors.len()).filter(is_held).collect();
        let agrees = |listed: &[f64], index: usize| {
            let factor = &factors[index];
            factor.low == factor.high || factor.is_close(listed[index], run[index])
        };
        candidates.iter().filter(|listed| held.iter().all(|&index| agrees(listed, index))).collect()
    }

    fn go_to_candidate(self, candidates: &Catalogue, moved: Axis, free: &[usize], run: &mut [f64]) -> bool {
        let squared_distance = |listed: &[f64]| {
            let along = |&index: &usize| {
                let weight = if index == moved.factor { MOVED_WEIGHT } else { 1.0 };
                weight * self.region.factors[index].distance(listed[index], run[index]).powi(2)
            };
            free.iter().map(along).sum::<f64>()
        };
        let like = self.candidates_like(candidates, free, run).into_iter();
        let nearest =
            like.map(|listed| (squared_distance(listed), listed)).min_by(|a, b| a.0.total_cmp(&b.0));
        nearest.map(|(_, listed)| free.iter().for_each(|&index| run[index] = listed[index])).is_some()
    }

    /// The value nearest to `value` that keeps a factor's gap at a row, or else `value`.
    pub(super) fn clear_of_gaps(self, design: &Design, factor: usize, row: usize, value: f64) -> f64 {
        if self.region.factors[factor].min_gap.is_none() {
            return value;
        }
        let clear = Direction::BOTH.map(|side| self.first_clear_value(design, factor, row, value, side));
        clear
            .into_iter()
            .flatten()
            .min_by(|a, b| (a - value).abs().total_cmp(&(b - value).abs()))
            .unwrap_or(value)
    }

    /// Going from `value`, within the row's range. A run whose value is NaN is not yet in the way.
    pub(super) fn first_clear_value(
        self,
        design: &Design,
        factor: usize,
        row: usize,
        value: f64,
        direction: Direction,
    ) -> Option<f64> {
        let own = &self.region.factors[factor];
        let taken = || self.layout.neighbours(factor, row).map(|other| design.run(other)[factor]);
        let mut value = own.snap(value);
        while let Some(other) = taken().find(|&other| !other.is_nan() && !own.keeps_gap(value, other)) {
            value = own.clear_of(other, direction)?;
        }
        let range = self.range(factor, row);
        own.is_close(value.clamp(range.low, range.high), value).then_some(value)
    }

    /// Moves a coordinate to `value`, and pushes the cells within their gap of it ahead. False if none is in the way.
    pub fn push(self, draft: &mut Draft, coordinate: Coordinate, value: f64) -> bool {
        let Coordinate { row, axis } = coordinate;
        let factor = &self.region.factors[axis.factor];
        let direction = Direction::of(value - draft.design().run(row)[axis.factor]);
        let mut fronts = vec![(row, value)];
        let mut moved = 0;
        while let Some((row, value)) = fronts.pop() {
            let from = draft.design().run(row)[axis.factor];
            if row < self.region.existing.runs() || moved > self.region.new_runs {
                return false;
            }
            if direction.sign() * (value - from) <= 0.0 {
                continue;
            }
            for other in self.layout.neighbours(axis.factor, row) {
                let at = draft.design().run(other)[axis.factor];
                let is_passed = direction.sign() * (at - value) < 0.0;
                if direction.sign() * (at - from) > 0.0 && (is_passed || !factor.keeps_gap(at, value)) {
                    let Some(clear) = factor.clear_of(value, direction) else { return false };
                    fronts.push((other, clear));
                }
            }
            self.place(draft, Coordinate { row, axis }, value);
            moved += 1;
        }
        moved > 1 && self.complete_changes(draft)
    }

    /// Lets two cells of one partition exchange their settings.
    pub fn swap(self, draft: &mut Draft, original: &Design, cells: [Cell; 2], reach: Reach) -> bool {
        let [one, other] = cells;
        self.give(draft, original, [one, other], reach)
            && self.give(draft, original, [other, one], reach)
            && (self.is_free(one, reach) || self.complete_changes(draft))
    }

    /// Gives the second of two cells of one partition the settings of the first.
    pub fn copy(self, draft: &mut Draft, original: &Design, cells: [Cell; 2], reach: Reach) -> bool {
        self.give(draft, original, cells, reach)
            && (self.is_free(cells[0], reach) || self.complete_changes(draft))
    }

    /// Whether a cell may take the settings of any other, as is worth knowing where scoring that takes nanoseconds.
    fn is_free(self, cell: Cell, reach: Reach) -> bool {
        let has_limits = |&factor: &usize| self.layout.limits(factor, self.rows(cell)[0]).is_some();
        reach == Reach::Own
            && self.region.has_plain_box()
            && !self.region.has_spacing()
            && !self.factors_of(cell, reach).iter().any(has_limits)
    }

    /// False if the cells' runs would have to pair up, and do not.
    pub(super) fn give(
        self,
        draft: &mut Draft,
        original: &Design,
        [from, to]: [Cell; 2],
        reach: Reach,
    ) -> bool {
        let sources = self.rows(from);
        let factors = self.factors_of(to, reach);
        if reach == Reach::Inner && sources.len() != self.rows(to).len() {
            return false;
        }
        for (&row, &source) in self.rows(to).iter().zip(sources.iter().cycle()) {
            let run = draft.run_mut(row);
            factors.iter().for_each(|&factor| run[factor] = original.run(source)[factor]);
        }
        true
    }

    /// Computes the changed runs' computed factors, and says whether they are allowed.
    fn complete_changes(self, draft: &mut Draft) -> bool {
        for place in 0..draft.rows().len() {
            self.region.complete(draft.run_mut(draft.rows()[place]));
        }
        self.allows_changes(draft)
    }

    /// Turns a loss's slopes by each value of a design into those along the coordinates: by the chain rule through
    /// the computed factors, and then with each cell's mean at all of its runs.
    pub fn share_slopes(self, design: &Design, slopes: &mut [f64]) {
        let region = self.region;
        let columns = region.columns();
        let continuous = region.continuous_factors();
        let computed: Vec<usize> =
            (0..region.factors()).filter(|&index| region.factors[index].equals.is_some()).collect();
        let mut shared = vec![0.0; slopes.len()];
        for &coordinate in self.coordinates().iter().filter(|own| continuous.contains(&own.axis.factor)) {
            let index = coordinate.axis.factor;
            let rows = self.rows(self.cell_of(coordinate));
            let mut sum = 0.0;
            for &row in rows {
                let own = &slopes[row * columns..];
                sum += own[index];
                for &other in &computed {
                    sum += own[other] * self.derivative(design.run(row), other, index);
                }
            }
            rows.iter().for_each(|row| shared[row * columns + index] = sum / rows.len() as f64);
        }
        slopes.copy_from_slice(&shared);
    }

    /// Of a `computed` factor `by` a chosen one, both on their unit scales.
    fn derivative(self, run: &[f64], computed: usize, by: usize) -> f64 {
        let factors = &self.region.factors;
        let Some(tape) = &factors[computed].equals else { return 0.0 };
        let from = factors[by].unit(run[by]);
        let step = DIFFERENCE.copysign(0.5 - from);
        let mut moved = run.to_vec();
        moved[by] = factors[by].at_unit(from + step);
        let change =
            (tape.at(&moved)[0] - tape.at(run)[0]) / factors[computed].natural_per_unit(run[computed]);
        if change.is_finite() { change / step } else { 0.0 }
    }

    /// Moves each continuous coordinate in turn by its entry of a `step`, as far as the region allows.
    pub(in crate::region) fn moved_by(self, design: &Design, step: &[f64]) -> Design {
        let region = self.region;
        let continuous = region.continuous_factors();
        let mut moved = design.clone();
        let mut draft = Draft::new(design.clone());
        let mut rng = Stream::new(0).named("projection").rng();
        for &coordinate in self.coordinates().iter().filter(|own| continuous.contains(&own.axis.factor)) {
            let Coordinate { row, axis } = coordinate;
            let along = |factor: usize| step[row * region.columns() + factor];
            let factor = &region.factors[axis.factor];
            let distance = along(axis.factor) - axis.partner().map_or(0.0, along);
            let value = factor.at_unit(factor.unit(moved.run(row)[axis.factor]) + distance);
            if distance != 0.0 && self.move_along(&mut draft, coordinate, value, &mut rng) {
                draft.commit(&mut moved);
            }
            draft.undo(&moved);
        }
        moved
    }
}
