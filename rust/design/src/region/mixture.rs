//! Factors that add up to a total.

use super::factor::{Factor, show_number};
use super::plan::MixturePlan;

/// The share of the total by which a sum may miss it: thirds written to six places pass.
const SLACK: f64 = 1.5e-6;

#[derive(Clone, Debug)]
pub struct Mixture {
    /// The factors, from the narrowest range to the widest.
    pub parts: Vec<usize>,
    pub total: f64,
    lows: Vec<f64>,
    highs: Vec<f64>,
    hull: Hull,
}

/// A simple shape that holds every allowed blend. The smallest wastes the fewest draws.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Hull {
    /// The simplex that the lower bounds leave.
    AboveLows,
    /// The simplex that the upper bounds leave.
    BelowHighs,
    /// The box of all parts but the last, which makes up the total.
    Box,
}

impl Mixture {
    pub fn new(plan: &MixturePlan, factors: &[Factor]) -> Self {
        let width = |part: usize| factors[part].high - factors[part].low;
        let mut parts = plan.factors.clone();
        parts.sort_by(|&a, &b| width(a).total_cmp(&width(b)));
        let lows: Vec<f64> = parts.iter().map(|&part| factors[part].low).collect();
        let highs: Vec<f64> = parts.iter().map(|&part| factors[part].high).collect();
        let simplex = |side: f64| (1..parts.len()).map(|k| side / k as f64).product::<f64>();
        let above = simplex(plan.total - lows.iter().sum::<f64>());
        let below = simplex(highs.iter().sum::<f64>() - plan.total);
        let boxed: f64 = parts[..parts.len() - 1].iter().map(|&part| width(part)).product();
        let hull = match above.min(below) {
            least if boxed < least => Hull::Box,
            least if above == least => Hull::AboveLows,
            _ => Hull::BelowHighs,
        };
        Self { parts, total: plan.total, lows, highs, hull }
    }

    pub fn sum(&self, run: &[f64]) -> f64 {
        self.parts.iter().map(|&part| run[part]).sum()
    }

    pub fn holds(&self, run: &[f64]) -> bool {
        (self.sum(run) - self.total).abs() <= SLACK * self.total.abs()
    }

    /// Why the bounds leave no blend, if they do not.
    pub fn contradiction(&self) -> Option<String> {
        let (least, most): (f64, f64) = (self.lows.iter().sum(), self.highs.iter().sum());
        let (total, slack) = (show_number(self.total), SLACK * self.total.abs());
        if least > self.total + slack {
            let least = show_number(least);
            Some(format!("the lower bounds total {least}, more than the total of {total}. Lower one of them"))
        } else if most < self.total - slack {
            let most = show_number(most);
            Some(format!("the upper bounds total {most}, less than the total of {total}. Raise one of them"))
        } else {
            None
        }
    }

    /// Whether `place` and `place_smoothly` always stay within the bounds.
    pub fn is_simplex(&self) -> bool {
        let (_, side) = self.simplex();
        let fits = |(low, high): (&f64, &f64)| high - low >= side.abs() * (1.0 - 1e-12);
        self.hull != Hull::Box && self.lows.iter().zip(&self.highs).all(fits)
    }

    pub fn is_within_bounds(&self, run: &[f64]) -> bool {
        let slack = 1e-12 * self.total.abs();
        (0..self.parts.len())
            .all(|k| (self.lows[k] - slack..=self.highs[k] + slack).contains(&run[self.parts[k]]))
    }

    /// Maps uniform numbers, one for each factor, to a uniform blend in the hull.
    pub fn place(&self, uniforms: &[f64], run: &mut [f64]) {
        let last = self.parts.len() - 1;
        if self.hull == Hull::Box {
            for k in 0..last {
                run[self.parts[k]] = self.lows[k] + uniforms[self.parts[k]] * (self.highs[k] - self.lows[k]);
            }
            run[self.parts[last]] = 0.0;
            run[self.parts[last]] = self.total - self.sum(run);
        } else {
            self.break_stick(|k| 1.0 - uniforms[self.parts[k]].powf(1.0 / (last - k) as f64), run);
        }
    }

    /// Maps the unit cube to the simplex by polynomials, and returns the map's Jacobian up to a constant.
    pub fn place_smoothly(&self, units: &[f64], run: &mut [f64]) -> f64 {
        let last = self.parts.len() - 1;
        self.break_stick(|k| units[self.parts[k]], run);
        (0..last).map(|k| (1.0 - units[self.parts[k]]).powi((last - k - 1) as i32)).product()
    }

    /// Gives each part in turn its share of what is left.
    fn break_stick(&self, share: impl Fn(usize) -> f64, run: &mut [f64]) {
        let (corner, mut left) = self.simplex();
        for (k, &part) in self.parts.iter().enumerate() {
            let piece = if k + 1 == self.parts.len() { left } else { left * share(k) };
            run[part] = corner[k] + piece;
            left -= piece;
        }
    }

    fn simplex(&self) -> (&[f64], f64) {
        let corner = if self.hull == Hull::BelowHighs { &self.highs } else { &self.lows };
        (corner, self.total - corner.iter().sum::<f64>())
    }

    /// Lets each of `parts` in turn make up what is missing from the total, as far as it can.
    pub fn balance(&self, factors: &[Factor], parts: impl Iterator<Item = usize>, run: &mut [f64]) {
        for part in parts {
            let missing = self.total - self.sum(run);
            if missing.abs() > 1e-14 * self.total.abs() {
                run[part] = factors[part].snap(run[part] + missing);
            }
        }
    }
}
