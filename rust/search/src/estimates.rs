//! Comparisons of losses that were estimated on common random numbers.

pub(crate) fn mean(estimates: &[f64]) -> f64 {
    (estimates.iter().sum::<f64>() / estimates.len() as f64).min(f64::INFINITY)
}

/// The mean of `after − before`, and its standard error.
pub(crate) fn paired_change(before: &[f64], after: &[f64]) -> (f64, f64) {
    let change = mean(after) - mean(before);
    if !change.is_finite() || after.len() < 2 {
        return (change, 0.0);
    }
    let squares: f64 =
        after.iter().zip(before).map(|(after, before)| (after - before - change).powi(2)).sum();
    (change, (squares / (after.len() * (after.len() - 1)) as f64).sqrt())
}
