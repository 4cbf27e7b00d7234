//! Derivatives of a mean that cannot be differentiated exactly.

use altdesign_base::Rows;

/// Central differences, from one evaluation at all the shifted draws.
pub(super) struct Differences<'a> {
    pub draws: &'a Rows,
    pub parameters: usize,
    pub relative_step: f64,
}

impl Differences<'_> {
    /// The draws themselves, then with each parameter moved up and down.
    pub fn shifted(&self) -> Rows {
        let width = self.draws.width();
        Rows::from_fn(self.parameters, (1 + 2 * self.parameters) * width, |row, column| {
            let (draw, copy) = (column % width, column / width);
            let direction = f64::from(copy == 2 * row + 1) - f64::from(copy == 2 * row + 2);
            self.draws[(row, draw)] + direction * self.step(row, draw)
        })
    }

    /// From values at the shifted draws: each row at the draws, followed by its derivative by each parameter.
    pub fn slopes(&self, values: &Rows) -> Rows {
        let (width, stride) = (self.draws.width(), 1 + self.parameters);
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
        self.relative_step * if value == 0.0 { 0.1 } else { value.abs() }
    }
}
