//! Derivatives of a mean that cannot be differentiated exactly.

use altdesign_base::{Result, Rows};

/// Relative steps, from the usual one on. It is kept if the next agrees with it this well.
const STEPS: [f64; 7] = [1e-5, 1e-6, 1e-7, 1e-8, 1e-9, 1e-10, 1e-11];
const AGREEMENT: f64 = 1e-6;

/// For each parameter, the step at which slopes change least. A parameter far larger than the distance over
/// which it matters, such as a date or a wavelength, needs a small one.
pub(super) fn steady_steps(
    draws: &Rows,
    parameters: usize,
    evaluate: impl Fn(&Rows) -> Result<Rows>,
) -> Result<Vec<f64>> {
    let slopes = |step: f64| {
        let differences = Differences { draws, relative_steps: &vec![step; parameters] };
        Ok(differences.slopes(&evaluate(&differences.shifted())?))
    };
    let (mut best, mut coarse) = (vec![(f64::INFINITY, STEPS[0]); parameters], slopes(STEPS[0])?);
    for pair in STEPS.windows(2) {
        let fine: Rows = slopes(pair[1])?;
        for (parameter, best) in best.iter_mut().enumerate().filter(|(_, best)| best.0 > AGREEMENT) {
            let rows = (1 + parameter..fine.rows()).step_by(1 + parameters);
            let both = rows.flat_map(|row| coarse.row(row).iter().zip(fine.row(row)));
            let (change, size) = both
                .filter(|(a, b)| (*a - *b).is_finite())
                .fold((0.0, 0.0), |sums, (a, b)| (sums.0 + (a - b).abs(), sums.1 + b.abs()));
            *best = if change / size < best.0 { (change / size, pair[0]) } else { *best };
        }
        if best.iter().all(|best| best.0 <= AGREEMENT) {
            break;
        }
        coarse = fine;
    }
    Ok(best.into_iter().map(|best| best.1).collect())
}

/// Central differences, from one evaluation at all the shifted draws.
pub(super) struct Differences<'a> {
    pub draws: &'a Rows,
    /// For each parameter of the mean.
    pub relative_steps: &'a [f64],
}

impl Differences<'_> {
    /// The draws themselves, then with each parameter moved up and down.
    pub fn shifted(&self) -> Rows {
        let width = self.draws.width();
        Rows::from_fn(
            self.relative_steps.len(),
            (1 + 2 * self.relative_steps.len()) * width,
            |row, column| {
                let (draw, copy) = (column % width, column / width);
                let direction = f64::from(copy == 2 * row + 1) - f64::from(copy == 2 * row + 2);
                self.draws[(row, draw)] + direction * self.step(row, draw)
            },
        )
    }

    /// From values at the shifted draws: each row at the draws, followed by its derivative by each parameter.
    pub fn slopes(&self, values: &Rows) -> Rows {
        let (width, stride) = (self.draws.width(), 1 + self.relative_steps.len());
        Rows::from_fn(values.rows() * stride, width, |row, draw| {
            let at = |copy: usize| values[(row / stride, copy * width + draw)];
            match row % stride {
                0 => at(0),
                by => (at(2 * by - 1) - at(2 * by)) / (2.0 * self.step(by - 1, draw)),
            }
        })
    }

    fn step(&self, parameter: usize, draw: usize) -> f64 {
        let value = self.draws[(parameter, draw)];
        self.relative_steps[parameter] * if value == 0.0 { 0.1 } else { value.abs() }
    }
}
