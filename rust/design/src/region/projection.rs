//! Moves all the runs of a design at once, and projects them onto the region, as a step along a gradient
//! needs.
//!
//! Only continuous factors move. Steps and distances are on the unit scale.

use super::definition::Region;
use crate::constraint::Constraint;
use crate::design::Design;
use crate::effort::{cost, projection};
use crate::factor::Factor;
use crate::mixture::BALANCED;

/// The step of the differences that give a boundary's normal.
const DIFFERENCE: f64 = 1e-7;
/// A point is on a plane, rounding aside, within this distance.
const ON_PLANE: f64 = 1e-16;

/// A rule that a run has broken.
#[derive(Clone, Copy)]
enum Boundary<'a> {
    Total,
    Of(&'a Constraint),
}

/// A boundary near a point: the moves m from there with `excess` + `normal` · m ≤ 0, or = 0.
struct Plane {
    /// Of length 1.
    normal: Vec<f64>,
    excess: f64,
    is_equality: bool,
    /// How far along the normal the projection has to push back.
    multiplier: f64,
}

/// A design in which one factor of every run has moved a little, for a difference.
pub struct Nudged {
    pub design: Design,
    /// For each run, 1 over the signed length of its move.
    pub reciprocals: Vec<f64>,
}

impl Region {
    /// The factors that can move by any amount.
    pub fn continuous_factors(&self) -> Vec<usize> {
        self.moving_factors(Factor::is_continuous)
    }

    /// Those, and the ones with fine steps. A stochastic gradient has a slope along each.
    pub fn fine_factors(&self) -> Vec<usize> {
        self.moving_factors(|factor| factor.is_continuous() || factor.has_fine_steps())
    }

    fn moving_factors(&self, is_of_kind: impl Fn(&Factor) -> bool) -> Vec<usize> {
        let is_free = |&index: &usize| {
            let factor = &self.factors[index];
            // In a layout a hidden factor moves, and the computed ones follow. A loss sees it the other way round.
            let moves = if self.grouping.is_some() { factor.is_chosen() } else { factor.is_visible() };
            moves && is_of_kind(factor) && factor.width() > 0.0
        };
        (0..self.factors()).filter(is_free).filter(|_| self.given_candidates.is_none()).collect()
    }

    /// Whether [`Self::moved_by`] reaches all that short moves along the axes do, in any direction.
    pub fn suits_gradient_steps(&self) -> bool {
        let continuous = self.continuous_factors();
        let mut fine = self.fine_axes().flat_map(|axis| axis.factors());
        !continuous.is_empty()
            && fine.all(|factor| continuous.contains(&factor))
            && self.switches.each.is_empty()
            && self.max_replicates.is_none()
            && (self.grouping.is_none() || !self.has_arms())
            && (self.gapped.is_empty() || self.has_plain_box())
            && (self.grouping.is_none() || self.gapped.is_empty() && self.mixture.is_none())
    }

    /// Whether it has factors with fine steps, and no levels or rules to keep them from following a gradient one
    /// coordinate at a time. On a boundary that ties factors or runs together, they would come to rest in the wrong place.
    pub fn suits_sliding(&self) -> bool {
        let fine = self.fine_factors();
        fine.iter().any(|&index| self.factors[index].has_fine_steps())
            && self.fine_axes().all(|axis| fine.contains(&axis.factor))
            && self.is_unrestricted()
            && !self.has_levels()
    }

    /// Every run moved by this `distance` along a fine factor: away from its nearer end, unless only
    /// the other way keeps the constraints. It may leave the region.
    pub fn nudged(&self, design: &Design, index: usize, distance: f64) -> Nudged {
        let factor = &self.factors[index];
        let mut nudged = Nudged { design: design.clone(), reciprocals: vec![0.0; design.runs()] };
        for row in self.existing.runs()..design.runs() {
            let run = nudged.design.run_mut(row);
            let from = factor.unit(run[index]);
            let inwards = distance.copysign(0.5 - from);
            let is_allowed = |&unit: &f64| {
                run[index] = factor.at_unit(unit);
                (0.0..=1.0).contains(&unit) && self.meets_constraints(run)
            };
            let to = [from + inwards, from - inwards].into_iter().find(is_allowed);
            run[index] = factor.at_unit(to.unwrap_or(from + inwards));
            let moved = factor.unit(run[index]) - from;
            nudged.reciprocals[row] = if moved == 0.0 { 0.0 } else { moved.recip() };
        }
        nudged
    }

    /// About how many nanoseconds [`Self::moved_by`] takes.
    pub fn projection_cost(&self) -> f64 {
        let of_run = if self.is_unrestricted() { 0.0 } else { projection::MOVES * self.move_cost() };
        self.new_runs as f64 * (of_run + (cost::COORDINATE * self.factors()) as f64)
    }

    /// The allowed design that is nearest to `design` plus `step`, which has an entry for each of its values.
    /// A run for which no such place is found stays where it is.
    pub fn moved_by(&self, design: &Design, step: &[f64]) -> Design {
        if let Some(grouped) = self.grouped() {
            return grouped.moved_by(design, step);
        }
        let continuous = self.continuous_factors();
        let mut moved = design.clone();
        let is_plain = self.has_plain_box();
        for row in self.free_rows() {
            let step = &step[row * self.columns()..];
            let run = moved.run_mut(row);
            if is_plain {
                for &index in continuous.iter().filter(|&&index| step[index] != 0.0) {
                    let factor = &self.factors[index];
                    let target = factor.unit(run[index]) + step[index];
                    run[index] = factor.at_unit(target);
                }
            } else if !self.project(run, &continuous, step) {
                run.copy_from_slice(design.run(row));
            }
        }
        if !self.has_spacing() {
            return moved;
        }
        for &index in self.gapped.iter().filter(|index| continuous.contains(index)) {
            self.restore_gaps(index, design, step, &mut moved);
        }
        let is_allowed =
            |row: usize| self.contains(moved.run(row)) && self.can_replace(&moved, &[row], moved.run(row));
        if self.free_rows().all(is_allowed) { moved } else { self.taken_in_turn(design, &moved) }
    }

    /// `design` with each run of `moved` that keeps the spacing when its turn comes.
    fn taken_in_turn(&self, design: &Design, moved: &Design) -> Design {
        let mut design = design.clone();
        for row in self.free_rows() {
            if self.contains(moved.run(row)) && self.can_replace(&design, &[row], moved.run(row)) {
                design.set_runs(&[row], moved.run(row));
            }
        }
        design
    }

    /// Moves one run, by projections onto the tangent planes of the boundaries that it crosses. False if that
    /// fails.
    fn project(&self, run: &mut [f64], continuous: &[usize], step: &[f64]) -> bool {
        let is_off = self.switches_off(run);
        let moving: Vec<usize> = continuous.iter().copied().filter(|&index| !is_off(index)).collect();
        let mut target: Vec<f64> =
            moving.iter().map(|&index| self.factors[index].unit(run[index]) + step[index]).collect();
        let mut crossed: Vec<Boundary> = self.mixture.iter().map(|_| Boundary::Total).collect();
        let mut is_crossed = vec![false; self.constraints.len()];
        for _ in 0..projection::ROUNDS {
            for (&index, &unit) in moving.iter().zip(&target) {
                run[index] = self.factors[index].at_unit(unit);
            }
            let mut is_inside = self.mixture.as_ref().is_none_or(|mixture| {
                self.excess(Boundary::Total, run).abs() <= BALANCED * mixture.total.abs()
            });
            for (constraint, is_crossed) in self.constraints.iter().zip(&mut is_crossed) {
                if !constraint.verdict(run).holds {
                    is_inside = false;
                    if !std::mem::replace(is_crossed, true) {
                        crossed.push(Boundary::Of(constraint));
                    }
                }
            }
            if is_inside {
                return true;
            }
            let planes = crossed.iter().filter_map(|&boundary| self.plane(boundary, run, &moving));
            target = nearest_within(&target, planes.collect());
        }
        false
    }

    fn excess(&self, boundary: Boundary, run: &[f64]) -> f64 {
        match (boundary, &self.mixture) {
            (Boundary::Of(constraint), _) => constraint.verdict(run).to_true,
            (Boundary::Total, mixture) => {
                mixture.as_ref().map_or(0.0, |mixture| mixture.sum(run) - mixture.total)
            }
        }
    }

    /// `None` if the boundary has no slope there.
    fn plane(&self, boundary: Boundary, run: &[f64], moving: &[usize]) -> Option<Plane> {
        let excess = self.excess(boundary, run);
        let mut probe = run.to_vec();
        let mut slope_along = |index: usize| {
            let difference = DIFFERENCE * self.factors[index].natural_per_unit(run[index]);
            let [up, down] = [1.0, -1.0].map(|side| {
                probe[index] = run[index] + side * difference;
                side * (self.excess(boundary, &probe) - excess) / DIFFERENCE
            });
            probe[index] = run[index];
            // The steeper is the one that does not cross the kink of an equality.
            if up.is_finite() && (up.abs() >= down.abs() || !down.is_finite()) { up } else { down }
        };
        let slopes: Vec<f64> = moving.iter().map(|&index| slope_along(index)).collect();
        let length = slopes.iter().map(|slope| slope * slope).sum::<f64>().sqrt();
        length.is_normal().then(|| Plane {
            normal: slopes.iter().map(|slope| slope / length).collect(),
            excess: excess / length,
            is_equality: matches!(boundary, Boundary::Total),
            multiplier: 0.0,
        })
    }

    /// Spreads the runs out along a factor with a `min_gap`, in their old order, by the least squared moves.
    /// With the gaps taken off that is an isotonic regression, which pools adjacent runs that are out of
    /// order.
    fn restore_gaps(&self, index: usize, before: &Design, step: &[f64], moved: &mut Design) {
        let factor = &self.factors[index];
        let gap = factor.gap();
        let value = |row: usize| before.run(row)[index];
        let mut rows: Vec<usize> = self.free_rows().collect();
        rows.sort_by(|&one, &other| value(one).total_cmp(&value(other)));
        let fixed = || self.existing.iter().map(|run| run[index]);
        let fixed_below = |row: usize| fixed().filter(|&other| other < value(row)).fold(f64::MIN, f64::max);
        for stretch in rows.chunk_by(|&one, &other| fixed_below(one) == fixed_below(other)) {
            let fixed_above = fixed().filter(|&other| other > value(stretch[0])).fold(f64::MAX, f64::min);
            let low = factor.low.max(fixed_below(stretch[0]) + gap);
            let high = factor.high.min(fixed_above - gap) - gap * (stretch.len() - 1) as f64;
            // The mean and the size of each pool.
            let mut pools: Vec<(f64, usize)> = Vec::new();
            for (place, &row) in stretch.iter().enumerate() {
                // A run at an end of the range holds its neighbours there only if it is still pushed
                // outwards.
                let wanted = match self.has_plain_box() {
                    true => {
                        value(row) + step[row * self.columns() + index] * factor.natural_per_unit(value(row))
                    }
                    false => moved.run(row)[index],
                };
                let mut mean = wanted - gap * place as f64;
                let mut size = 1;
                while let Some((earlier, count)) = pools.pop_if(|(earlier, _)| *earlier > mean) {
                    size += count;
                    mean += (earlier - mean) * count as f64 / size as f64;
                }
                pools.push((mean, size));
            }
            let means = pools.into_iter().flat_map(|(mean, size)| std::iter::repeat_n(mean, size));
            for (place, (&row, mean)) in stretch.iter().zip(means).enumerate() {
                moved.run_mut(row)[index] = factor.snap(mean.min(high).max(low) + gap * place as f64);
            }
        }
    }
}

/// The point of the unit cube nearest to `target` that keeps to the `planes`, which start from `target` cut
/// to the cube. It adjusts each plane's multiplier in turn (Hildreth, 1957).
fn nearest_within(target: &[f64], mut planes: Vec<Plane>) -> Vec<f64> {
    let inside = |unit: f64| unit.clamp(0.0, 1.0);
    let mut pushed = target.to_vec();
    for _ in 0..projection::SWEEPS {
        let mut is_settled = true;
        for plane in &mut planes {
            let mut excess = plane.excess;
            let mut free_share = 0.0;
            for ((&unit, &from), &along) in pushed.iter().zip(target).zip(&plane.normal) {
                excess += along * (inside(unit) - inside(from));
                free_share += if unit == inside(unit) { along * along } else { 0.0 };
            }
            // Newton's step, unless so little is free to move that it would overshoot.
            let mut push = excess / free_share.max(projection::LEAST_FREE_SHARE);
            if !plane.is_equality {
                push = push.max(-plane.multiplier);
            }
            plane.multiplier += push;
            pushed.iter_mut().zip(&plane.normal).for_each(|(unit, along)| *unit -= push * along);
            is_settled &= push.abs() <= ON_PLANE;
        }
        if is_settled {
            break;
        }
    }
    pushed.into_iter().map(inside).collect()
}
