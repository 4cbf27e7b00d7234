//! One design's score, with what is known of its accuracy.

use super::draws::Average;

#[derive(Clone, Debug, Default)]
pub struct Estimate {
    /// Independent estimates of the loss; one, if it is exact.
    pub replicates: Vec<f64>,
    /// The variance of an error that the replicates share.
    pub shared_variance: f64,
    /// Each target's mean squared error or variance, where the method tells them.
    pub errors: Vec<f64>,
    pub diagnostics: Vec<(&'static str, f64)>,
    /// Reasons not to trust the value.
    pub warnings: Vec<String>,
    /// Why the value is infinite.
    pub note: Option<String>,
}

impl Estimate {
    pub fn exact(value: f64, errors: Vec<f64>) -> Self {
        Self { replicates: vec![value], errors, ..Self::default() }
    }

    /// `named` labels the first parts of the average; the others are the targets' errors.
    pub(super) fn from_average(average: &Average, named: &[&'static str], log_scale: bool) -> Self {
        let diagnostics = named
            .iter()
            .copied()
            .zip(average.parts.iter().copied())
            .filter(|part| !part.1.is_nan())
            .collect();
        let errors = average.parts.iter().skip(named.len()).copied().collect();
        let mut estimate =
            Self { replicates: average.replicates.clone(), errors, diagnostics, ..Self::default() };
        if average.replicates.len() > 1 {
            estimate.report("draws", average.draws as f64);
        }
        let is_judged = !log_scale && average.draws >= 1000 && estimate.standard_error() > 1e-12;
        if let Some((count, share)) = heavy_tail(average, estimate.value()).filter(|_| is_judged) {
            estimate.warnings.push(format!(
                "{:.0}% of this estimate comes from {count} of {} draws: the loss has so heavy a tail that its mean \
                 may be far larger than the value and its standard error suggest. For a parameter that spans \
                 decades, make its logarithm the target, as in targets = {{ log_k = \"log(k)\" }}. Else use more \
                 draws, narrower priors or noise with lighter tails",
                100.0 * share,
                average.draws,
            ));
        }
        estimate
    }

    pub(super) fn report(&mut self, name: &'static str, value: f64) {
        self.diagnostics.push((name, value));
    }

    pub fn value(&self) -> f64 {
        self.replicates.iter().sum::<f64>() / self.replicates.len() as f64
    }

    pub fn standard_error(&self) -> f64 {
        let (count, value) = (self.replicates.len() as f64, self.value());
        if count < 2.0 || !value.is_finite() {
            return 0.0;
        }
        let squares: f64 = self.replicates.iter().map(|replicate| (replicate - value).powi(2)).sum();
        (squares / (count * (count - 1.0)) + self.shared_variance).sqrt()
    }
}

/// How many of the largest terms of a `sum` have too much say in it, and their share.
fn heavy_tail(average: &Average, sum: f64) -> Option<(usize, f64)> {
    let largest = &average.largest_terms;
    let (least, above) = largest.split_last()?;
    // Hill's estimate of a Pareto tail's shape. From 0.5 the variance is infinite, and from about 0.7 no
    // practical sample tells the mean.
    let shape = above.iter().map(|term| (term / least).ln()).sum::<f64>() / above.len() as f64;
    // Among fewer draws, the largest are not yet in the tail.
    let is_heavy = average.draws >= 128 * largest.len() && shape > 0.7 && shape.is_finite();
    let share = |count: usize| (count, largest[..count].iter().sum::<f64>() / sum);
    let many = Some(share(largest.len())).filter(|&(_, share)| is_heavy && share > 0.05);
    Some(share(1)).filter(|&(_, share)| share > 0.15).or(many)
}
