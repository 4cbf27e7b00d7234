//! Factors that add up to a total. They are the mixture's *parts*, and a setting of them is a *blend*.

use crate::factor::Factor;
use crate::numbers::show_number;
use crate::plan::MixturePlan;

/// The share of the total by which a user's blend may miss it: thirds written to six places pass.
const SLACK: f64 = 1.5e-6;
/// The share by which a computed blend may miss a bound or a sum, through rounding alone.
pub(crate) const BLEND_ROUNDING: f64 = 1e-12;
/// A sum that is within this share of the total cannot be improved.
pub(crate) const BALANCED: f64 = 1e-14;

#[derive(Clone, Debug)]
pub(crate) struct Mixture {
    /// The factors, from the narrowest range to the widest.
    pub parts: Vec<usize>,
    pub total: f64,
    /// The bounds, in the order of `parts`.
    lows: Vec<f64>,
    highs: Vec<f64>,
    hull: Hull,
    pub hull_volume: f64,
}

/// A simple shape that holds every allowed blend. The smallest wastes the fewest draws.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Hull {
    /// The simplex that the lower bounds leave: that of the L-pseudocomponents.
    AboveLows,
    /// The inverted simplex that the upper bounds leave: that of the U-pseudocomponents.
    BelowHighs,
    /// The box of all parts but the last, which makes up the total.
    Box,
}

impl Hull {
    /// With its volume, over all parts but one.
    fn smallest(lows: &[f64], highs: &[f64], total: f64) -> (Self, f64) {
        let dimensions = lows.len() - 1;
        // In d dimensions a simplex has the volume sideᵈ / d!.
        let simplex_volume = |side: f64| (1..=dimensions).map(|k| side / k as f64).product::<f64>();
        let above_lows = simplex_volume(total - lows.iter().sum::<f64>());
        let below_highs = simplex_volume(highs.iter().sum::<f64>() - total);
        let box_volume: f64 = (0..dimensions).map(|k| highs[k] - lows[k]).product();
        if box_volume < above_lows.min(below_highs) {
            (Self::Box, box_volume)
        } else if above_lows <= below_highs {
            (Self::AboveLows, above_lows)
        } else {
            (Self::BelowHighs, below_highs)
        }
    }
}

impl Mixture {
    pub fn new(plan: &MixturePlan, factors: &[Factor]) -> Self {
        let mut parts = plan.factors.clone();
        parts.sort_by(|&a, &b| factors[a].width().total_cmp(&factors[b].width()));
        let lows: Vec<f64> = parts.iter().map(|&part| factors[part].low).collect();
        let highs: Vec<f64> = parts.iter().map(|&part| factors[part].high).collect();
        let (hull, hull_volume) = Hull::smallest(&lows, &highs, plan.total);
        Self { parts, total: plan.total, lows, highs, hull, hull_volume }
    }

    /// The blends of the other parts, where some factors are `fixed` at values. `None` if there are none.
    pub fn without(&self, fixed: &[(usize, f64)]) -> Option<Self> {
        let mut rest = Self { parts: Vec::new(), lows: Vec::new(), highs: Vec::new(), ..*self };
        let mut values = vec![None; 1 + self.parts.iter().max()?];
        for &(factor, value) in fixed {
            values.get_mut(factor).into_iter().for_each(|own| *own = Some(value));
        }
        for (k, &part) in self.parts.iter().enumerate() {
            match values[part] {
                Some(value) => rest.total -= value,
                None => {
                    rest.parts.push(part);
                    rest.lows.push(self.lows[k]);
                    rest.highs.push(self.highs[k]);
                }
            }
        }
        if rest.parts.is_empty() || rest.contradiction().is_some() {
            return None;
        }
        (rest.hull, rest.hull_volume) = Hull::smallest(&rest.lows, &rest.highs, rest.total);
        Some(rest)
    }

    pub fn sum(&self, run: &[f64]) -> f64 {
        self.parts.iter().map(|&part| run[part]).sum()
    }

    /// Whether the run's parts add up to the total.
    pub fn holds(&self, run: &[f64]) -> bool {
        (self.sum(run) - self.total).abs() <= SLACK * self.total.abs()
    }

    /// Why the bounds leave no blend, if they do not.
    pub fn contradiction(&self) -> Option<String> {
        let least: f64 = self.lows.iter().sum();
        let most: f64 = self.highs.iter().sum();
        let slack = SLACK * self.total.abs();
        let total = show_number(self.total);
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

    /// Whether the allowed blends fill their hull, so that nothing placed in it breaks a bound.
    pub fn is_simplex(&self) -> bool {
        let least_width = self.simplex_side().abs() * (1.0 - BLEND_ROUNDING);
        self.hull != Hull::Box && (0..self.parts.len()).all(|k| self.highs[k] - self.lows[k] >= least_width)
    }

    pub fn is_within_bounds(&self, run: &[f64]) -> bool {
        let slack = BLEND_ROUNDING * self.total.abs();
        (0..self.parts.len())
            .all(|k| (self.lows[k] - slack..=self.highs[k] + slack).contains(&run[self.parts[k]]))
    }

    /// Maps uniform numbers, one for each factor, to a uniform blend in the hull.
    ///
    /// On a simplex, a part with m others after it takes a Beta(1, m) share of what is left: 1 − u^(1/m).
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

    /// Maps the unit cube to the simplex by polynomials, so that Gauss rules stay exact: each part takes
    /// the share u of what is left. Returns the Jacobian up to a constant, Π (1 − u)^(m − 1), where m
    /// counts the parts after each.
    pub fn place_smoothly(&self, units: &[f64], run: &mut [f64]) -> f64 {
        let last = self.parts.len() - 1;
        self.break_stick(|k| units[self.parts[k]], run);
        (0..last).map(|k| (1.0 - units[self.parts[k]]).powi((last - k - 1) as i32)).product()
    }

    /// Gives each part in turn its share of what is left of the simplex's side, and the last the rest.
    fn break_stick(&self, share: impl Fn(usize) -> f64, run: &mut [f64]) {
        let corner = self.simplex_corner();
        let mut left = self.simplex_side();
        for (k, &part) in self.parts.iter().enumerate() {
            let piece = if k + 1 == self.parts.len() { left } else { left * share(k) };
            run[part] = corner[k] + piece;
            left -= piece;
        }
    }

    /// The bounds from which the simplex is measured.
    fn simplex_corner(&self) -> &[f64] {
        if self.hull == Hull::BelowHighs { &self.highs } else { &self.lows }
    }

    /// What there is to share out among the parts. It is negative for the inverted simplex.
    fn simplex_side(&self) -> f64 {
        self.total - self.simplex_corner().iter().sum::<f64>()
    }

    /// Lets each of `parts` in turn make up what is missing from the total, as far as it can.
    pub fn balance(&self, factors: &[Factor], parts: &[usize], run: &mut [f64]) {
        for &part in parts {
            let missing = self.total - self.sum(run);
            if missing.abs() <= BALANCED * self.total.abs() {
                return;
            }
            run[part] = factors[part].snap(run[part] + missing);
        }
    }
}
