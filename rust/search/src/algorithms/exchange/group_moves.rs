//! The moves of the exchange search where runs come in groups.
//!
//! A *cell* is the runs that share a setting, such as a whole plot, and a *coordinate* is a cell along one axis.

use altdesign_base::Result;
use altdesign_base::random::Rng;
use altdesign_design::{Cell, Coordinate, Design, Direction, Draft, Grouped, Reach};

use super::climber::Climber;
use super::short_moves::TRUSTED_RADII;
use crate::algorithms::parabola::{Parabola, Probe};
use crate::effort::climb::{COPIED_CELLS, KICK_MOVES, MOST_PASSES, RANDOM_CELLS, SWAP_PARTNERS};
use crate::scoring::estimates::is_better;
use crate::scoring::position::ROUNDING_BETWEEN_ROUTES;

impl<'a> Climber<'a> {
    fn grouped(&self) -> Grouped<'a> {
        self.position.region.grouped().expect("the strategy has checked")
    }

    /// From a random one on, round and round.
    fn coordinates_in_rotation(&mut self) -> impl Iterator<Item = Coordinate> + use<'a> {
        let coordinates = self.grouped().coordinates();
        coordinates.iter().copied().cycle().skip(self.rng.below(coordinates.len().max(1)))
    }

    fn try_change(
        &mut self,
        make: impl FnOnce(Grouped, &mut Draft, &Design, &mut Rng) -> bool,
    ) -> Result<()> {
        let Self { position, best_change, rng, .. } = self;
        position
            .try_move(best_change, |grouped, draft, design| make(grouped, draft, design, rng), |_| ())
            .map(drop)
    }

    /// Tries a coordinate at about `value`, and says how far that is and what it would add to the loss.
    fn try_value(&mut self, coordinate: Coordinate, value: f64) -> Result<Option<Probe>> {
        let Self { position, best_change, rng, .. } = self;
        let factor = position.region.factor(coordinate.axis.factor);
        let place = |design: &Design| design.run(coordinate.row)[coordinate.axis.factor];
        let from = place(position.design());
        if value == from {
            return Ok(None);
        }
        let tried = position.try_move(
            best_change,
            |grouped, draft, _| grouped.move_along(draft, coordinate, value, rng),
            place,
        )?;
        Ok(tried.map(|(loss, to)| Probe {
            offset: factor.unit(to) - factor.unit(from),
            rise: loss - position.loss(),
        }))
    }

    /// Takes the best move that was tried if it gains, or the thermostat accepts it. True if it gained.
    fn take_best_change(&mut self) -> Result<bool> {
        let before = self.position.loss();
        let Some(loss) = self.best_change.loss else { return Ok(false) };
        let is_taken = is_better(loss, before, ROUNDING_BETWEEN_ROUTES)
            || self
                .thermostat
                .as_mut()
                .is_some_and(|thermostat| thermostat.accepts(loss - before, self.rng.uniform()));
        if is_taken {
            self.position.make_move(&mut self.best_change)?;
        }
        self.best_change.loss = None;
        Ok(is_better(self.position.loss(), before, ROUNDING_BETWEEN_ROUTES))
    }

    /// Tries the whole length of one coordinate.
    fn scan(&mut self, coordinate: Coordinate) -> Result<bool> {
        let axis = coordinate.axis;
        if let Some(settings) = self.position.region.factor(axis.factor).few_settings() {
            for &value in settings {
                self.try_value(coordinate, value)?;
            }
        } else {
            let design = self.position.design();
            let span = self.grouped().span(design, coordinate);
            for value in self.grid(axis, span, design.run(coordinate.row)[axis.factor]) {
                self.try_value(coordinate, value)?;
            }
        }
        self.take_best_change()
    }

    /// One pass of coordinate exchange.
    pub(super) fn scan_cells(&mut self) -> Result<()> {
        for coordinate in self.coordinates_in_rotation().take(self.grouped().coordinates().len()) {
            if self.is_spent() {
                break;
            }
            self.scan(coordinate)?;
        }
        Ok(())
    }

    /// With few settings the descent is over once every coordinate has had a turn in vain.
    pub(super) fn descend_cells_on_grid(&mut self) -> Result<()> {
        let count = self.grouped().coordinates().len();
        let mut idle_turns = 0;
        for coordinate in self.coordinates_in_rotation().take(MOST_PASSES * count) {
            idle_turns = if self.scan(coordinate)? { 1 } else { idle_turns + 1 };
            if idle_turns == count || self.is_spent() {
                break;
            }
        }
        Ok(())
    }

    /// One pass of short moves: a parabolic step along each coordinate with many settings, and pushes where it has
    /// a gap.
    pub(super) fn step_cells(&mut self) -> Result<()> {
        let gapped = self.position.region.gapped();
        for coordinate in self.coordinates_in_rotation().take(self.grouped().coordinates().len()) {
            if self.is_spent() {
                break;
            }
            if let Some(axis) = self.radii.axes.iter().position(|axis| axis.is_along(coordinate.axis)) {
                let radius = self.radii.step(coordinate.row, axis).get();
                let distance = self.step_cell(coordinate, radius)?;
                self.radii.step(coordinate.row, axis).after_step(distance);
            }
            if let Some(gap) = gapped.iter().position(|&factor| factor == coordinate.axis.factor) {
                Direction::BOTH
                    .into_iter()
                    .try_for_each(|direction| self.push_cell(coordinate, gap, direction))?;
            }
        }
        Ok(())
    }

    /// Returns how far it went.
    fn step_cell(&mut self, coordinate: Coordinate, radius: f64) -> Result<f64> {
        let factor = self.position.region.factor(coordinate.axis.factor);
        let place = |design: &Design| design.run(coordinate.row)[coordinate.axis.factor];
        let from = place(self.position.design());
        let left = self.try_value(coordinate, factor.step_from(from, -radius))?;
        let right = self.try_value(coordinate, factor.step_from(from, radius))?;
        if let Some(vertex) =
            left.zip(right).and_then(|(left, right)| Parabola::through(left, right).vertex())
        {
            let step = vertex.clamp(-TRUSTED_RADII * radius, TRUSTED_RADII * radius);
            self.try_value(coordinate, factor.snap(factor.at_unit(factor.unit(from) + step)))?;
        }
        self.take_best_change()?;
        Ok(factor.distance(from, place(self.position.design())))
    }

    /// `gap` is an index into the factors that have a `min_gap`.
    fn push_cell(&mut self, coordinate: Coordinate, gap: usize, direction: Direction) -> Result<()> {
        let index = coordinate.axis.factor;
        let radius = self.radii.push(coordinate.row, gap, direction).get();
        let from = self.position.design().run(coordinate.row)[index];
        let value = self.position.region.factor(index).step_from(from, direction.sign() * radius);
        self.try_change(|grouped, draft, _, _| grouped.push(draft, coordinate, value))?;
        let has_gained = self.take_best_change()?;
        self.radii.push(coordinate.row, gap, direction).after_push(has_gained);
        Ok(())
    }

    /// Lets each cell change places with others, copy their settings and, where the axes are obstructed, try
    /// random ones.
    pub(super) fn exchange_cells(&mut self) -> Result<()> {
        let grouped = self.grouped();
        let random_cells = if self.position.region.has_plain_box() { 0 } else { RANDOM_CELLS };
        for cells in grouped.cells() {
            for (place, &cell) in cells.iter().enumerate() {
                if self.is_spent() {
                    return Ok(());
                }
                for &reach in grouped.reaches(cell) {
                    for other in self.some_of(&cells[place + 1..], SWAP_PARTNERS) {
                        if grouped.are_apart(cell, other) {
                            self.try_change(|grouped, draft, design, _| {
                                grouped.swap(draft, design, [cell, other], reach)
                            })?;
                        }
                    }
                    for other in self.some_of(&cells, COPIED_CELLS) {
                        self.try_change(|grouped, draft, design, _| {
                            grouped.copy(draft, design, [other, cell], reach)
                        })?;
                    }
                    for _ in 0..random_cells {
                        self.try_change(|grouped, draft, _, rng| grouped.redraw(draft, cell, reach, rng))?;
                    }
                }
                self.take_best_change()?;
            }
        }
        Ok(())
    }

    /// All the `cells` if they are at most so many, and else so many at random.
    fn some_of(&mut self, cells: &[Cell], count: usize) -> Vec<Cell> {
        if cells.len() <= count {
            return cells.to_vec();
        }
        (0..count).map(|_| cells[self.rng.below(cells.len())]).collect()
    }

    /// Gives a few cells random settings, whatever that costs, as long as the loss stays finite.
    pub(super) fn kick_cells(&mut self) -> Result<()> {
        let grouped = self.grouped();
        let moves = 1 + self.rng.below(KICK_MOVES);
        for _ in 0..moves {
            let Some(coordinate) = self.coordinates_in_rotation().next() else { break };
            let cell = grouped.cell_of(coordinate);
            let reach = if self.rng.below(2) == 0 { Reach::Own } else { Reach::Inner };
            self.try_change(|grouped, draft, _, rng| grouped.redraw(draft, cell, reach, rng))?;
            self.position.make_move(&mut self.best_change)?;
        }
        Ok(())
    }
}
