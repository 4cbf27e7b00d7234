//! One step of each method, written out as a tape.
//!
//! Folding zeros makes the linear algebra sparse, and differentiating the tape gives the sensitivities.
//! The coefficients are those of DOPRI5 and RODAS in Hairer and Wanner, Solving Ordinary Differential
//! Equations, volumes I and II.

use super::floors;
use super::switches::INSET;
use super::system::{Accuracy, Layout};
use altdesign_base::Tape;
use altdesign_base::tape::{Builder, Op};

/// The share of the tolerance that one step may use.
const LOCAL_SHARE: f64 = 0.4;
/// Errors are relative until a state is this far below the largest of all the states' peaks.
const COMMON_FLOOR: f64 = 1e-20;

/// The rows that a step gives: the squared error over what is allowed, (h λ)², then the peaks, the
/// components and, in turn, each of the `BENDS` of the components.
pub(super) const ERROR: usize = 0;
pub(super) const STIFFNESS: usize = 1;
pub(super) const PEAKS: usize = 2;
/// Within a step, y(θ) = y₀ + θ (y₁ − y₀ + (1 − θ)(b₀ + θ (b₁ + (1 − θ) b₂))).
pub(super) const BENDS: usize = 3;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Method {
    /// Dormand and Prince's pair, of order 5.
    Explicit,
    /// A stiffly accurate Rosenbrock method of order 4.
    Stiff,
}

impl Method {
    /// In the order in which they are tried.
    pub const ALL: [Self; 2] = [Self::Explicit, Self::Stiff];

    /// The power of the step size in the estimate of the error.
    pub fn error_order(self) -> f64 {
        if self == Self::Explicit { 5.0 } else { 4.0 }
    }
}

const EXPLICIT_TIMES: [f64; 7] = [0.0, 0.2, 0.3, 0.8, 8.0 / 9.0, 1.0, 1.0];
const EXPLICIT_STAGES: [&[f64]; 7] = [
    &[],
    &[0.2],
    &[3.0 / 40.0, 9.0 / 40.0],
    &[44.0 / 45.0, -56.0 / 15.0, 32.0 / 9.0],
    &[19372.0 / 6561.0, -25360.0 / 2187.0, 64448.0 / 6561.0, -212.0 / 729.0],
    &[9017.0 / 3168.0, -355.0 / 33.0, 46732.0 / 5247.0, 49.0 / 176.0, -5103.0 / 18656.0],
    &[35.0 / 384.0, 0.0, 500.0 / 1113.0, 125.0 / 192.0, -2187.0 / 6784.0, 11.0 / 84.0],
];
const EXPLICIT_ERROR: [f64; 7] =
    [71.0 / 57600.0, 0.0, -71.0 / 16695.0, 71.0 / 1920.0, -17253.0 / 339200.0, 22.0 / 525.0, -1.0 / 40.0];
const EXPLICIT_BEND: [f64; 7] = [
    -12715105075.0 / 11282082432.0,
    0.0,
    87487479700.0 / 32700410799.0,
    -10690763975.0 / 1880347072.0,
    701980252875.0 / 199316789632.0,
    -1453857185.0 / 822651844.0,
    69997945.0 / 29380423.0,
];

const STIFF_GAMMA: f64 = 0.25;
const STIFF_TIMES: [f64; 6] = [0.0, 0.386, 0.21, 0.63, 1.0, 1.0];
const STIFF_DRIFTS: [f64; 6] = [0.25, -0.1043, 0.1035, -0.0362, 0.0, 0.0];
const STIFF_STAGES: [&[f64]; 6] = [
    &[],
    &[1.544],
    &[0.9466785280815826, 0.2557011698983284],
    &[3.314825187068521, 2.896124015972201, 0.9986419139977817],
    &[1.221224509226641, 6.019134481288629, 12.53708332932087, -0.687886036105895],
    &[1.221224509226641, 6.019134481288629, 12.53708332932087, -0.687886036105895, 1.0],
];
const STIFF_COUPLINGS: [&[f64]; 6] = [
    &[],
    &[-5.6688],
    &[-2.430093356833875, -0.2063599157091915],
    &[-0.1073529058151375, -9.594562251023355, -20.47028614809616],
    &[7.496443313967647, -10.24680431464352, -33.99990352819905, 11.7089089320616],
    &[8.083246795921522, -7.981132988064893, -31.52159432874371, 16.31930543123136, -6.058818238834054],
];
const STIFF_BENDS: [[f64; 5]; 2] = [
    [10.12623508344586, -7.487995877610167, -34.80091861555747, -7.992771707568823, 1.025137723295662],
    [-0.6762803392801253, 6.087714651680015, 16.43084320892478, 24.76722511418386, -6.594389125716872],
];

/// A node for each state.
type Nodes = Vec<usize>;

struct Step {
    end: Nodes,
    error: Nodes,
    bends: [Nodes; BENDS],
    stiffness: usize,
}

struct Writer<'a> {
    builder: Builder,
    rows: Nodes,
    rates: &'a Tape,
    layout: &'a Layout,
    zero: usize,
}

pub(super) fn step_tape(method: Method, rates: &Tape, layout: &Layout, accuracy: Accuracy) -> Tape {
    let (mut builder, rows) = layout.builder();
    let mut writer = Writer { zero: builder.constant(0.0), builder, rows, rates, layout };
    let step = if method == Method::Explicit { writer.explicit() } else { writer.stiff() };
    let [end, error] = [&step.end, &step.error].map(|nodes| layout.augment(&mut writer.builder, nodes));
    let bends = step.bends.map(|nodes| layout.augment(&mut writer.builder, &nodes));
    let (peaks, weights) = writer.error_weights(&end, accuracy.floor);

    // Long steps have larger errors than they estimate, so a loose tolerance is taken more strictly.
    let allowed = LOCAL_SHARE * accuracy.tolerance.min(1e-3 * accuracy.tolerance.sqrt());
    let mut size = writer.weighted_square(&error, &weights, allowed);
    if method == Method::Stiff {
        // A fast state is right at the ends of any step, so the curve between needs its own limit.
        let curve = writer.weighted_square(&bends[1], &weights, 4.0 * allowed.powf(0.75));
        size = writer.builder.binary(Op::Add, size, curve);
    }
    writer.builder.finish(&[vec![size, step.stiffness], peaks, end, bends.concat()].concat())
}

impl Writer<'_> {
    fn explicit(&mut self) -> Step {
        let (start, h) = (self.rows[self.layout.states.clone()].to_vec(), self.rows[self.layout.step]);
        let (mut points, mut slopes): (Vec<Nodes>, Vec<Nodes>) = (vec![], vec![]);
        for (fraction, weights) in EXPLICIT_TIMES.into_iter().zip(EXPLICIT_STAGES) {
            let change = self.combine(weights, &slopes);
            points.push(self.each(Op::Add, &start, &change));
            let rates = self.rates_at(fraction, &points[points.len() - 1]);
            slopes.push(self.scale(h, &rates));
        }
        let change = self.combine(EXPLICIT_STAGES[6], &slopes);
        let first = self.each(Op::Sub, &slopes[0], &change);
        let second = self.combine(&[1.0, -1.0, -1.0], &[change, slopes[6].clone(), first.clone()]);
        // The last two stages are at the same time, so their differences measure the largest eigenvalue.
        let [above, below] = [&slopes, &points].map(|stages| {
            let difference = self.each(Op::Sub, &stages[6], &stages[5]);
            self.dot(&difference, &difference)
        });
        Step {
            error: self.combine(&EXPLICIT_ERROR, &slopes),
            bends: [first, second, self.combine(&EXPLICIT_BEND, &slopes)],
            stiffness: self.builder.binary(Op::Div, above, below),
            end: points.swap_remove(6),
        }
    }

    fn stiff(&mut self) -> Step {
        let (start, h) = (self.rows[self.layout.states.clone()].to_vec(), self.rows[self.layout.step]);
        let (rates, one) = (self.rates_at(0.0, &start), self.builder.constant(1.0));
        let drift = self.builder.tangents(&rates, &[(self.layout.time, one)]);
        let drift = self.scale(h, &drift);
        let per_step = self.builder.binary(Op::Div, one, h);
        let shift = self.combine(&[1.0 / STIFF_GAMMA], &[vec![per_step]])[0];
        let mut matrix = vec![vec![self.zero; start.len()]; start.len()];
        for (column, state) in self.layout.states.clone().enumerate() {
            for (row, slope) in self.builder.tangents(&rates, &[(state, one)]).into_iter().enumerate() {
                let diagonal = if row == column { shift } else { self.zero };
                matrix[row][column] = self.builder.binary(Op::Sub, diagonal, slope);
            }
        }
        self.factorise(&mut matrix);

        let (mut stages, mut point): (Vec<Nodes>, Nodes) = (vec![], vec![]);
        for stage in 0..6 {
            let change = self.combine(STIFF_STAGES[stage], &stages);
            point = self.each(Op::Add, &start, &change);
            let coupling = self.combine(STIFF_COUPLINGS[stage], &stages);
            let parts =
                [self.rates_at(STIFF_TIMES[stage], &point), self.scale(per_step, &coupling), drift.clone()];
            let right = self.combine(&[1.0, 1.0, STIFF_DRIFTS[stage]], &parts);
            stages.push(self.solve(&matrix, right));
        }
        let [first, second] = STIFF_BENDS.map(|weights| self.combine(&weights, &stages));
        Step {
            end: self.each(Op::Add, &point, &stages[5]),
            bends: [first, second, vec![self.zero; start.len()]],
            error: stages.swap_remove(5),
            stiffness: self.zero,
        }
    }

    /// L U in place, with reciprocals on the diagonal. A poor pivot spoils the step, which is then tried
    /// shorter, until the diagonal dominates: so rows need no exchanging.
    fn factorise(&mut self, matrix: &mut [Nodes]) {
        let one = self.builder.constant(1.0);
        for pivot in 0..matrix.len() {
            matrix[pivot][pivot] = self.builder.binary(Op::Div, one, matrix[pivot][pivot]);
            for row in pivot + 1..matrix.len() {
                matrix[row][pivot] = self.times(matrix[row][pivot], matrix[pivot][pivot]);
                for column in pivot + 1..matrix.len() {
                    let product = self.times(matrix[row][pivot], matrix[pivot][column]);
                    matrix[row][column] = self.builder.binary(Op::Sub, matrix[row][column], product);
                }
            }
        }
    }

    fn solve(&mut self, factors: &[Nodes], mut x: Nodes) -> Nodes {
        for row in 0..x.len() {
            let known = self.dot(&factors[row][..row], &x);
            x[row] = self.builder.binary(Op::Sub, x[row], known);
        }
        for row in (0..x.len()).rev() {
            let known = self.dot(&factors[row][row + 1..], &x[row + 1..]);
            let rest = self.builder.binary(Op::Sub, x[row], known);
            x[row] = self.times(rest, factors[row][row]);
        }
        x
    }

    /// The new peaks, and the reciprocal of the size that each component's error is measured against.
    fn error_weights(&mut self, end: &[usize], highest_floor: f64) -> (Nodes, Nodes) {
        let (layout, states) = (self.layout, self.layout.states.len());
        let mut sizes = Nodes::new();
        for (row, &end) in layout.components.clone().zip(end) {
            let [before, after] = [self.rows[row], end].map(|node| self.builder.unary(Op::Abs, node));
            sizes.push(self.larger(before, after));
        }
        let peaks: Nodes =
            layout.peaks.clone().zip(&sizes).map(|(row, &size)| self.larger(self.rows[row], size)).collect();
        let (least, one) = (self.builder.constant(1e-200), self.builder.constant(1.0));
        let largest = peaks.iter().fold(least, |sum, &peak| self.builder.binary(Op::Add, sum, peak));
        let floor = |state| floors::of_state(self.rates, layout, state).min(highest_floor);
        let shares: Nodes = (0..states).map(floor).map(|share| self.builder.constant(share)).collect();
        let parts = [sizes[..states].to_vec(), self.each(Op::Mul, &shares, &peaks), vec![largest; states]];
        let mut scales = self.combine(&[1.0, 1.0, COMMON_FLOOR], &parts);
        // A sensitivity matters once a relative change in the parameter would show in the state.
        for (&row, sizes) in layout.varied.iter().zip(sizes[states..].chunks(states)) {
            let size = self.builder.unary(Op::Abs, self.rows[row]);
            let size = self.builder.apply(Op::Where, [size, size, one]);
            let per_size = self.builder.binary(Op::Div, one, size);
            let floors = self.scale(per_size, &scales[..states]);
            scales.extend(self.each(Op::Add, sizes, &floors));
        }
        (peaks, self.each(Op::Div, &vec![one; scales.len()], &scales))
    }

    fn weighted_square(&mut self, values: &[usize], weights: &[usize], unit: f64) -> usize {
        let weighted = self.each(Op::Mul, values, weights);
        let square = self.dot(&weighted, &weighted);
        self.combine(&[unit.powi(-2)], &[vec![square]])[0]
    }

    fn rates_at(&mut self, fraction: f64, states: &[usize]) -> Nodes {
        let inset = if fraction == 0.0 { 1.0 + INSET } else { 1.0 - INSET };
        let (time, h) = (self.rows[self.layout.time], self.rows[self.layout.step]);
        let mut inputs = self.rows.clone();
        inputs[self.layout.time] =
            self.combine(&[inset, (fraction * inset).max(INSET)], &[vec![time], vec![h]])[0];
        inputs[self.layout.states.clone()].copy_from_slice(states);
        self.builder.inline(self.rates, &inputs)
    }

    /// Σ weight · vector. With no vectors, a zero for each state.
    fn combine(&mut self, weights: &[f64], vectors: &[Nodes]) -> Nodes {
        let mut sum = vec![self.zero; vectors.first().map_or(self.layout.states.len(), Vec::len)];
        for (&weight, vector) in weights.iter().zip(vectors) {
            let size = self.builder.constant(weight.abs());
            // Each product is next to its sum, so that a program can take them as one step.
            for (sum, &node) in sum.iter_mut().zip(vector) {
                let product = self.times(size, node);
                *sum = self.builder.binary(if weight < 0.0 { Op::Sub } else { Op::Add }, *sum, product);
            }
        }
        sum
    }

    fn each(&mut self, op: Op, left: &[usize], right: &[usize]) -> Nodes {
        left.iter().zip(right).map(|(&a, &b)| self.builder.binary(op, a, b)).collect()
    }

    fn scale(&mut self, factor: usize, vector: &[usize]) -> Nodes {
        vector.iter().map(|&node| self.times(factor, node)).collect()
    }

    fn dot(&mut self, left: &[usize], right: &[usize]) -> usize {
        left.iter().zip(right).fold(self.zero, |sum, (&a, &b)| {
            let product = self.times(a, b);
            self.builder.binary(Op::Add, sum, product)
        })
    }

    fn times(&mut self, a: usize, b: usize) -> usize {
        if a == self.zero || b == self.zero { self.zero } else { self.builder.binary(Op::Mul, a, b) }
    }

    fn larger(&mut self, a: usize, b: usize) -> usize {
        let keeps_first = self.builder.binary(Op::Less, b, a);
        self.builder.apply(Op::Where, [keeps_first, a, b])
    }
}
