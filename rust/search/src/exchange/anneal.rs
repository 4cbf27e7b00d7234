//! Simulated annealing, which finds better optima than kicks do when a design has many coordinates.

use super::Climber;
use altdesign_base::Result;

/// The shares of uphill moves taken at the start and at the end. Designs take shape between the two:
/// any warmer they are noise, and any cooler they no longer change.
const UPHILL_RATES: (f64, f64) = (0.1, 0.03);
/// How fast the temperature follows the rate.
const RESPONSE: f64 = 0.02;

/// Holds the share of uphill moves taken at `rate`, so that the loss's scale does not matter.
pub(super) struct Thermostat {
    rate: f64,
    temperature: Option<f64>,
}

impl Thermostat {
    /// Metropolis's rule.
    pub fn takes(&mut self, rise: f64, uniform: f64) -> bool {
        if !(rise > 0.0 && rise.is_finite()) {
            return rise <= 0.0;
        }
        let temperature = self.temperature.get_or_insert(0.3 * rise);
        let taken = rise < -*temperature * uniform.ln();
        *temperature *= 1.0 + RESPONSE * (self.rate - f64::from(taken));
        taken
    }
}

impl Climber<'_> {
    /// Cools until the worker's count of work reaches `until`, then climbs.
    pub fn anneal(&mut self, until: f64) -> Result<()> {
        let (worker, (first, last)) = (self.position.worker, UPHILL_RATES);
        let began = worker.work();
        while worker.work() < until {
            let before = worker.work();
            let rate = first * (last / first).powf((before - began) / (until - began));
            self.thermostat.get_or_insert(Thermostat { rate, temperature: None }).rate = rate;
            self.pass(Self::try_axes)?;
            if worker.work() == before {
                break;
            }
        }
        self.thermostat = None;
        self.climb()
    }
}
