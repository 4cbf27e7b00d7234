//! The beta-binomial law of one observation. Its score and information are by the log odds of its mean.

use altdesign_base::special::{digamma, ln_beta};

pub struct BetaBinomial {
    trials: f64,
    a: f64,
    b: f64,
}

impl BetaBinomial {
    /// From the logarithms of the mean chance and of 1 less that.
    pub fn new(trials: f64, ln_mean: f64, ln_rest: f64, dispersion: f64) -> Self {
        // Shapes of 0 have no law, and no data could tell these from them.
        let shape = |ln_share: f64| ln_share.max(-700.0).exp() / dispersion;
        Self { trials, a: shape(ln_mean), b: shape(ln_rest) }
    }

    /// Without the binomial coefficient.
    pub fn ln_likelihood(&self, y: f64) -> f64 {
        ln_beta(self.a + y, self.b + (self.trials - y)) - ln_beta(self.a, self.b)
    }

    pub fn score(&self, y: f64) -> f64 {
        let gain = |shape: f64, count: f64| digamma(shape + count.max(0.0)) - digamma(shape);
        (gain(self.a, y) - gain(self.b, self.trials - y)) * (self.a * self.b / (self.a + self.b))
    }

    /// The mean square of the score, summed over the counts.
    pub fn information(&self) -> f64 {
        let Self { trials, a, b } = *self;
        let (mut ln_chance, mut sum, unit) = (self.ln_likelihood(0.0), 0.0, a * b / (a + b));
        let mut successes = 0.0;
        for y in (0..=trials as u32).map(f64::from) {
            let failures = digamma(b + (trials - y)) - digamma(b);
            sum += ln_chance.exp() * ((successes - failures) * unit).powi(2);
            ln_chance += ((trials - y) * (a + y) / ((y + 1.0) * (b + (trials - y - 1.0)))).ln();
            successes += 1.0 / (a + y);
        }
        sum
    }
}
