//! The beta-binomial distribution of one observation. Its score and information are by the log odds of its mean.

use altdesign_base::special::{digamma, ln_beta};

/// A shape of 0 has no distribution, and no data could tell a share of e⁻⁷⁰⁰ from it.
const LEAST_LN_SHARE: f64 = -700.0;

/// The successes in `trials` whose chance is a draw of Beta(a, b).
pub struct BetaBinomial {
    trials: f64,
    a: f64,
    b: f64,
}

impl BetaBinomial {
    /// From the logarithms of the mean chance p and of 1 − p. The dispersion is 1 / (a + b).
    pub fn new(trials: f64, ln_chance: f64, ln_complement: f64, dispersion: f64) -> Self {
        let shape = |ln_share: f64| ln_share.max(LEAST_LN_SHARE).exp() / dispersion;
        Self { trials, a: shape(ln_chance), b: shape(ln_complement) }
    }

    /// Without the binomial coefficient.
    pub fn ln_likelihood(&self, y: f64) -> f64 {
        ln_beta(self.a + y, self.b + (self.trials - y)) - ln_beta(self.a, self.b)
    }

    pub fn score(&self, y: f64) -> f64 {
        let gain = |shape: f64, count: f64| digamma(shape + count.max(0.0)) - digamma(shape);
        (gain(self.a, y) - gain(self.b, self.trials - y)) * self.shape_per_log_odds()
    }

    /// The mean square of the score, summed over the counts by the recurrences of their probabilities and of digamma.
    pub fn information(&self) -> f64 {
        let Self { trials, a, b } = *self;
        let mut ln_probability = self.ln_likelihood(0.0);
        let mut from_successes = 0.0;
        let mut sum = 0.0;
        for y in (0..=trials as u32).map(f64::from) {
            let from_failures = digamma(b + (trials - y)) - digamma(b);
            sum +=
                ln_probability.exp() * ((from_successes - from_failures) * self.shape_per_log_odds()).powi(2);
            ln_probability += ((trials - y) * (a + y) / ((y + 1.0) * (b + (trials - y - 1.0)))).ln();
            from_successes += 1.0 / (a + y);
        }
        sum
    }

    /// The derivative of a, and of −b, by the log odds.
    fn shape_per_log_odds(&self) -> f64 {
        self.a * self.b / (self.a + self.b)
    }
}
