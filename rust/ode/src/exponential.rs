//! Solves systems that are linear in the states, z' = A z, with A constant between switches.
//!
//! With exp(A h), exp(2 A h), exp(4 A h), ... at hand, any gap between times is crossed by the powers
//! of its binary digits and a short series for the rest. Stiffness and equal rates do no harm.

use super::switches::INSET;
use super::system::{Batch, Layout, System};
use altdesign_base::simd::prelude::*;
use altdesign_base::tape::Program;
use altdesign_base::{Rows, Tape};

/// With more states or components than these, dense powers cost more than steps of the sparse rates.
const MOST_STATES: usize = 12;
const MOST_COMPONENTS: usize = 256;
/// ‖A‖ h is at most this, at which series of these orders for h and for h / 2 are good to this error.
const REACH: f64 = 0.125;
const ORDERS: (usize, usize) = (7, 5);
const SERIES_ERROR: f64 = 1e-8;
/// A gap's binary digits must fit in 64 bits.
const MOST_UNITS: f64 = 1e19;

/// For each entry of a product, the entries of the left and right factors that meet in it.
type Product = Vec<Vec<(usize, usize)>>;

/// z is the components and, where the rates have a constant part, a last entry that is always 1.
pub(super) struct LinearSystem {
    /// The (row, column) of each entry that can be non-zero in a power of A.
    entries: Vec<(usize, usize)>,
    coefficients: Program,
    with_matrix: Product,
    with_vector: Product,
    /// The places of the diagonal entries, if nothing flows in a circle. They are then plain exponentials.
    diagonal: Option<Vec<usize>>,
}

impl LinearSystem {
    pub fn new(rates: &Tape, layout: &Layout) -> Option<Self> {
        if layout.states.len() > MOST_STATES || layout.components.len() > MOST_COMPONENTS {
            return None;
        }
        let (mut builder, rows) = layout.builder();
        let values = builder.inline(rates, &rows);
        let values = layout.augment(&mut builder, &values);
        let rates = builder.finish(&values);

        let (mut builder, rows) = layout.builder();
        let (zero, one, values) =
            (builder.constant(0.0), builder.constant(1.0), builder.inline(&rates, &rows));
        let mut columns: Vec<Vec<usize>> =
            layout.components.clone().map(|row| builder.tangents(&values, &[(row, one)])).collect();
        let constant_part = builder.inline_at_zero(&rates, |row| layout.components.contains(&row));
        if constant_part.iter().any(|&node| node != zero) {
            columns.push(constant_part);
        }
        let size = columns.len();
        let node = |row: usize, column: usize| columns[column].get(row).copied().unwrap_or(zero);

        let mut reaches: Vec<Vec<bool>> = (0..size)
            .map(|row| (0..size).map(|column| row == column || node(row, column) != zero).collect())
            .collect();
        for via in 0..size {
            for row in 0..size {
                for column in 0..size {
                    reaches[row][column] |= reaches[row][via] && reaches[via][column];
                }
            }
        }
        let all = (0..size).flat_map(|row| (0..size).map(move |column| (row, column)));
        let entries: Vec<(usize, usize)> = all.filter(|&(row, column)| reaches[row][column]).collect();
        let coefficients =
            builder.finish(&entries.iter().map(|&(row, column)| node(row, column)).collect::<Vec<_>>());
        if coefficients.outputs_reading(|row| layout.components.contains(&row)).contains(&true) {
            return None;
        }
        let place = |row, column| entries.binary_search(&(row, column)).ok();
        let meeting = |&(row, column): &(usize, usize)| {
            (0..size).filter_map(|via| place(row, via).zip(place(via, column))).collect()
        };
        let is_acyclic = entries.iter().all(|&(row, column)| row == column || !reaches[column][row]);
        Some(Self {
            diagonal: is_acyclic.then(|| (0..size).filter_map(|row| place(row, row)).collect()),
            coefficients: Program::new(&coefficients, 0),
            with_matrix: entries.iter().map(meeting).collect(),
            with_vector: (0..size)
                .map(|row| (0..size).filter_map(|via| Some((place(row, via)?, via))).collect())
                .collect(),
            entries,
        })
    }

    /// About how many nanoseconds one draw takes.
    pub fn cost(&self, solutions: f64, gaps: f64) -> f64 {
        let work =
            |product: &Product| product.iter().map(|terms| 0.2 + 0.1 * terms.len() as f64).sum::<f64>();
        solutions * (self.coefficients.cost() + 12.0 * work(&self.with_matrix))
            + gaps * 6.0 * work(&self.with_vector)
    }
}

#[derive(Default)]
pub(super) struct Propagator {
    /// A, and h.
    matrix: Rows,
    unit: f64,
    /// exp(2ᵏ A h), of which the first `known` are up to date.
    powers: Vec<Rows>,
    known: usize,
    /// Whether there are so many squarings that they would round a slow rate away.
    is_steep: bool,
    state: Rows,
    identity: Rows,
    work: [Rows; 2],
}

impl Propagator {
    /// Has the components observed at each of the increasing `times`. Returns false, with the batch's
    /// components as at its beginning, if the system is not for this method.
    pub fn solve(
        &mut self,
        system: &System,
        batch: &mut Batch,
        times: &[f64],
        observe: &mut dyn FnMut(usize, &mut Batch),
    ) -> bool {
        let Some(linear) = &system.linear else { return false };
        let solved = dispatch!(s => self.solve_with(s, system, linear, batch, times, observe));
        if !solved {
            batch.restart(system);
        }
        solved
    }

    #[simd]
    fn solve_with<S: Simd>(
        &mut self,
        s: S,
        system: &System,
        linear: &LinearSystem,
        batch: &mut Batch,
        times: &[f64],
        observe: &mut dyn FnMut(usize, &mut Batch),
    ) -> bool {
        let (components, width) = (&system.layout.components, batch.inputs.width());
        self.state.reshape(linear.with_vector.len(), width);
        self.state.lanes_mut(linear.with_vector.len() - 1).fill([1.0; LANES]);
        for component in 0..components.len() {
            self.state.lanes_mut(component).copy_from_slice(batch.constants.lanes(component));
        }
        let (mut now, mut switch, mut doses, mut observed) = (0.0, 0.0, &system.doses[..], 0);
        while observed < times.len() {
            if now == switch {
                let later = system
                    .switch_times
                    .clone()
                    .map(|row| batch.constants[(row, 0)])
                    .filter(|&time| time > now);
                switch = later.fold(f64::INFINITY, f64::min);
                batch.set_row(system.layout.time, now * (1.0 + INSET) + f64::MIN_POSITIVE);
                linear.coefficients.run(&[], &batch.inputs, &mut self.matrix, &mut batch.registers);
                if !self.choose_unit(s, system, linear, times[times.len() - 1]) {
                    return false;
                }
            }
            let next = doses.first().map_or(switch, |dose| dose.time.min(switch)).min(times[observed]);
            self.advance(s, linear, next - now);
            now = next;
            if let Some((dose, later)) = doses.split_first().filter(|(dose, _)| dose.time == now) {
                for &(component, jump) in &dose.jumps {
                    for (state, jump) in
                        self.state.lanes_mut(component).iter_mut().zip(batch.constants.lanes(jump))
                    {
                        *state = (load(s, state) + load(s, jump)).into();
                    }
                }
                doses = later;
            } else if times[observed] == now {
                for (component, row) in components.clone().enumerate() {
                    for (copy, state) in
                        batch.inputs.lanes_mut(row).iter_mut().zip(self.state.lanes(component))
                    {
                        // This turns an overflow into NaN.
                        *copy = load(s, state).mul_add(0.0, load(s, state)).into();
                    }
                }
                observe(observed, batch);
                observed += 1;
            }
        }
        true
    }

    /// Sets h to a power of two, on which times that people choose often fall. Returns false if so many
    /// units would be needed that their rounding errors could show.
    #[inline(always)]
    fn choose_unit<S: Simd>(&mut self, s: S, system: &System, linear: &LinearSystem, horizon: f64) -> bool {
        let (states, mut norm) = (system.layout.states.len(), splat(s, 0.0));
        for vector in 0..self.matrix.vectors() {
            for row in &linear.with_vector[..states] {
                let mut sum = splat(s, 0.0);
                for &(entry, _) in row.iter().filter(|&&(_, column)| column < states) {
                    sum += load(s, self.matrix.at(entry, vector)).abs();
                }
                norm = sum.is_finite().select(norm.max(sum), norm);
            }
        }
        let reach = REACH * (system.accuracy.tolerance / SERIES_ERROR).min(1.0).powf(0.2);
        self.unit = (reach / norm.reduce_max()).min(horizon + 1.0).log2().floor().exp2();
        self.known = 0;
        self.is_steep = horizon / self.unit * f64::EPSILON >= 0.01 * system.accuracy.tolerance;
        horizon / self.unit < MOST_UNITS && (!self.is_steep || linear.diagonal.is_some())
    }

    #[inline(always)]
    fn advance<S: Simd>(&mut self, s: S, linear: &LinearSystem, gap: f64) {
        let units = (gap / self.unit).round();
        let (mut digits, rest) = (units as u64, gap - units * self.unit);
        while digits > 0 {
            let power = digits.trailing_zeros() as usize;
            while self.known <= power {
                self.add_power(s, linear);
            }
            multiply(s, &linear.with_vector, &self.powers[power], &self.state, None, &mut self.work[0]);
            std::mem::swap(&mut self.state, &mut self.work[0]);
            digits &= digits - 1;
        }
        if rest != 0.0 {
            series(s, &linear.with_vector, &self.matrix, rest, ORDERS.1, &self.state, &mut self.work);
            std::mem::swap(&mut self.state, &mut self.work[0]);
        }
    }

    #[inline(always)]
    fn add_power<S: Simd>(&mut self, s: S, linear: &LinearSystem) {
        if self.powers.len() == self.known {
            self.powers.push(Rows::default());
        }
        let (known, next) = self.powers.split_at_mut(self.known);
        if let Some(last) = known.last() {
            multiply(s, &linear.with_matrix, last, last, None, &mut next[0]);
        } else {
            self.identity.reshape(linear.entries.len(), self.matrix.width());
            for (entry, (row, column)) in linear.entries.iter().enumerate() {
                self.identity.lanes_mut(entry).fill([f64::from(row == column); LANES]);
            }
            series(s, &linear.with_matrix, &self.matrix, self.unit, ORDERS.0, &self.identity, &mut self.work);
            std::mem::swap(&mut next[0], &mut self.work[0]);
        }
        let time = self.unit * (self.known as f64).exp2();
        for &entry in linear.diagonal.iter().flatten().filter(|_| self.is_steep) {
            for (power, rate) in next[0].lanes_mut(entry).iter_mut().zip(self.matrix.lanes(entry)) {
                *power = math::exp(load(s, rate) * time).into();
            }
        }
        self.known += 1;
    }
}

/// work[0] ← exp(A t) · start, by Horner's rule.
#[inline(always)]
fn series<S: Simd>(
    s: S,
    product: &Product,
    matrix: &Rows,
    time: f64,
    order: usize,
    start: &Rows,
    work: &mut [Rows; 2],
) {
    let [sum, next] = work;
    for term in (1..=order).rev() {
        let right = if term == order { start } else { &*sum };
        multiply(s, product, matrix, right, Some((time / term as f64, start)), next);
        std::mem::swap(sum, next);
    }
}

/// out ← left · right, or with `(factor, base)`, base + factor · left · right.
#[simd]
fn multiply<S: Simd>(
    s: S,
    product: &Product,
    left: &Rows,
    right: &Rows,
    affine: Option<(f64, &Rows)>,
    out: &mut Rows,
) {
    out.reshape(product.len(), left.width());
    for (entry, terms) in product.iter().enumerate() {
        let base = affine.map(|(factor, base)| (factor, base.lanes(entry)));
        let (groups, rest) = out.lanes_mut(entry).as_chunks_mut::<4>();
        for (group, out) in groups.iter_mut().enumerate() {
            sum_products(s, terms, [left, right], base, 4 * group, out);
        }
        for (vector, out) in rest.iter_mut().enumerate() {
            sum_products(s, terms, [left, right], base, 4 * groups.len() + vector, std::array::from_mut(out));
        }
    }
}

#[inline(always)]
fn sum_products<S: Simd, const N: usize>(
    s: S,
    terms: &[(usize, usize)],
    [left, right]: [&Rows; 2],
    base: Option<(f64, &[Lanes])>,
    first: usize,
    out: &mut [Lanes; N],
) {
    let mut sums = [splat(s, 0.0); N];
    for &(a, b) in terms {
        let (a, b) = (&left.lanes(a)[first..][..N], &right.lanes(b)[first..][..N]);
        for vector in 0..N {
            sums[vector] = load(s, &a[vector]).mul_add(load(s, &b[vector]), sums[vector]);
        }
    }
    if let Some((factor, base)) = base {
        let base = &base[first..][..N];
        for vector in 0..N {
            sums[vector] = sums[vector].mul_add(factor, load(s, &base[vector]));
        }
    }
    for vector in 0..N {
        out[vector] = sums[vector].into();
    }
}
