//! Central differences, (f(x + h) − f(x − h)) / 2h, for functions that cannot be differentiated exactly.

use crate::error::Result;
use crate::jacobian::Jacobian;
use crate::rows::Rows;

/// The relative steps that are tried, from the usual one on.
const STEPS: [f64; 7] = [1e-5, 1e-6, 1e-7, 1e-8, 1e-9, 1e-10, 1e-11];
/// A step is kept if the next one changes the derivatives by no more than this share.
const AGREEMENT: f64 = 1e-6;
/// An input at exactly 0 has no size of its own, and is stepped as if it had this one.
const SIZE_OF_ZERO: f64 = 0.1;

/// The derivatives at a batch of points, from one evaluation of the function at [`Self::shifted`].
pub struct Differences<'a> {
    /// A row for each input and a column for each point. Rows beyond those with a step are ignored.
    pub points: &'a Rows,
    pub relative_steps: &'a [f64],
}

impl Differences<'_> {
    /// Copies of the points side by side: as they are, then with each input in turn moved up and down.
    pub fn shifted(&self) -> Rows {
        let inputs = self.relative_steps.len();
        let width = self.points.width();
        Rows::from_fn(inputs, (1 + 2 * inputs) * width, |input, column| {
            let point = column % width;
            let copy = column / width;
            let direction = f64::from(copy == copy_above(input)) - f64::from(copy == copy_below(input));
            self.points[(input, point)] + direction * self.step(input, point)
        })
    }

    /// From the function's values at [`Self::shifted`], a row for each output.
    pub fn jacobian(&self, values: &Rows) -> Jacobian {
        let inputs = self.relative_steps.len();
        let width = self.points.width();
        let mut jacobian = Jacobian::default();
        *jacobian.rows_to_fill(inputs) = Rows::from_fn(values.rows() * (1 + inputs), width, |row, point| {
            let output = row / (1 + inputs);
            let at = |copy: usize| values[(output, copy * width + point)];
            match (row % (1 + inputs)).checked_sub(1) {
                None => at(0),
                Some(input) => {
                    (at(copy_above(input)) - at(copy_below(input))) / (2.0 * self.step(input, point))
                }
            }
        });
        jacobian
    }

    fn step(&self, input: usize, point: usize) -> f64 {
        let value = self.points[(input, point)];
        let size = if value == 0.0 { SIZE_OF_ZERO } else { value.abs() };
        self.relative_steps[input] * size
    }
}

fn copy_above(input: usize) -> usize {
    2 * input + 1
}

fn copy_below(input: usize) -> usize {
    2 * input + 2
}

/// For each input, the relative step at which the derivatives change least. An input far larger than the
/// distance over which it matters, such as a date or a wavelength, needs a small one.
pub fn steady_steps(
    points: &Rows,
    inputs: usize,
    function: impl Fn(&Rows) -> Result<Rows>,
) -> Result<Vec<f64>> {
    let jacobian_at = |step: f64| {
        let differences = Differences { points, relative_steps: &vec![step; inputs] };
        Ok(differences.jacobian(&function(&differences.shifted())?))
    };
    let mut best_steps = vec![STEPS[0]; inputs];
    let mut least_changes = vec![f64::INFINITY; inputs];
    let mut coarse: Jacobian = jacobian_at(STEPS[0])?;
    for (&step, &next_step) in STEPS.iter().zip(&STEPS[1..]) {
        let fine = jacobian_at(next_step)?;
        for input in 0..inputs {
            let change = relative_change(&coarse, &fine, input);
            if least_changes[input] > AGREEMENT && change < least_changes[input] {
                least_changes[input] = change;
                best_steps[input] = step;
            }
        }
        if least_changes.iter().all(|&change| change <= AGREEMENT) {
            break;
        }
        coarse = fine;
    }
    Ok(best_steps)
}

/// Σ |coarse − fine| / Σ |fine| over the finite derivatives by one input.
fn relative_change(coarse: &Jacobian, fine: &Jacobian, input: usize) -> f64 {
    let mut change = 0.0;
    let mut size = 0.0;
    for output in 0..fine.outputs() {
        for (coarse, fine) in coarse.derivatives(output, input).iter().zip(fine.derivatives(output, input)) {
            if (coarse - fine).is_finite() {
                change += (coarse - fine).abs();
                size += fine.abs();
            }
        }
    }
    change / size
}
