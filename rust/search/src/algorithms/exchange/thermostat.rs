//! Metropolis's rule for simulated annealing, at a temperature that tunes itself.
//!
//! A move that raises the loss by Δ is taken with probability exp(−Δ / T). After each such decision,
//! T ← T (1 + ε (target − taken)), where `taken` is 1 or 0. That holds the share of moves taken at the
//! target, whatever the scale of the loss.

/// The targets at the start and at the end of annealing. Designs take shape between the two: any warmer
/// they are noise, and any cooler they no longer change.
const FIRST_RATE: f64 = 0.1;
const LAST_RATE: f64 = 0.03;
/// ε: how fast the temperature follows the target.
const RESPONSE: f64 = 0.02;
/// The first temperature, as a share of the first rise. That rise is taken with a probability of 0.036.
const FIRST_TEMPERATURE: f64 = 0.3;

pub(super) struct Thermostat {
    target_rate: f64,
    /// `None` until a first rise has shown the scale of the loss.
    temperature: Option<f64>,
}

impl Thermostat {
    pub fn new() -> Self {
        Self { target_rate: FIRST_RATE, temperature: None }
    }

    /// Lowers the target geometrically, as `progress` goes from 0 to 1.
    pub fn cool(&mut self, progress: f64) {
        self.target_rate = FIRST_RATE * (LAST_RATE / FIRST_RATE).powf(progress);
    }

    /// Whether to take a move that changes the loss by `rise`, given a uniform random number.
    pub fn accepts(&mut self, rise: f64, uniform: f64) -> bool {
        if !(rise > 0.0 && rise.is_finite()) {
            return rise <= 0.0;
        }
        let temperature = self.temperature.get_or_insert(FIRST_TEMPERATURE * rise);
        let is_taken = rise < -*temperature * uniform.ln();
        *temperature *= 1.0 + RESPONSE * (self.target_rate - f64::from(is_taken));
        is_taken
    }
}
