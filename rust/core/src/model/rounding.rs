//! Refuses a mean that is finite only by accident: a 0/0 whose two sides are rounding error.

use super::Member;
use crate::plan::MeanPlan;
use altdesign_base::random::Stream;
use altdesign_base::tape::Rounded;
use altdesign_base::{Result, problem};
use altdesign_design::Region;

const DRAWS: usize = 5;
const RUNS: usize = 12;
/// The bound is about ten times the actual error, so an output that passes keeps four digits.
const TOLERATED: f64 = 1e-3;
/// A derivative whose error moves the mean by a smaller share than this is simply 0.
const NEGLIGIBLE: f64 = 1e-10;

pub(super) const STABLE_FORM: &str = "If it is a 0/0 with a finite limit, such as a difference of exponentials over \
                                      the difference of their rates, write it with exprel(x) = (exp(x) - 1) / x";

impl Member {
    /// Only a fault at most draws counts: a continuous prior all but never lands on the 0/0 that best guesses
    /// and constants can sit on.
    pub fn check_rounding(&self, region: &Region, derivatives: bool) -> Result<()> {
        let MeanPlan::Expression { tape } = &self.plan.mean else { return Ok(()) };
        let (count, runs) = (self.plan.mean_parameters, region.sample_runs(RUNS, 0));
        let slopes = if derivatives { count } else { 0 };
        let tape = tape.with_derivatives(region.columns()..region.columns() + slopes);
        let draws = self.prior.draw(DRAWS, |index, draw| Stream::new(0).child(index).uniform(draw));
        let lost_output = |draw: usize| {
            let parameters = &draws.column(draw)[..count];
            // For each output, its largest size and error over the runs.
            let mut largest = vec![(0.0f64, 0.0f64); tape.outputs.len()];
            for run in runs.iter() {
                let outputs = tape.with_rounding_errors(&[run, parameters].concat());
                for (largest, Rounded { value, error }) in
                    largest.iter_mut().zip(outputs).filter(|pair| pair.1.value.is_finite())
                {
                    *largest = (largest.0.max(value.abs()), largest.1.max(error));
                }
            }
            let is_lost = |&output: &usize| {
                let ((size, error), part) = (largest[output], output % (1 + slopes));
                let unit = part.checked_sub(1).map_or(1.0, |index| parameters[index].abs());
                error > TOLERATED * size && error * unit > NEGLIGIBLE * largest[output - part].0
            };
            (0..largest.len()).find(is_lost).map(|output| (output % (1 + slopes), self.describe(parameters)))
        };
        let lost: Vec<(usize, String)> = (0..DRAWS).filter_map(lost_output).collect();
        let Some((part, values)) = lost.first().filter(|_| 2 * lost.len() > DRAWS) else { return Ok(()) };
        Err(problem!(
            "{} is lost in rounding with {values}: its terms all but cancel. {STABLE_FORM}",
            self.describe_output(*part)
        ))
    }
}
