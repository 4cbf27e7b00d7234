//! Refuses a mean that is finite only by accident: a 0/0 whose two sides are rounding error.
//!
//! The method is running error analysis: each operation of the mean passes on a first-order bound on its rounding
//! error, beside its value.

use super::evaluation::STABLE_FORM;
use super::member::Member;
use altdesign_base::random::Stream;
use altdesign_base::tape::Rounded;
use altdesign_base::{Result, Tape, problem};
use altdesign_design::{Design, Region};

/// Draws of the prior. A majority of them decides, so their number is odd.
const DRAWS: usize = 5;
/// An output's error is set against its largest size over so many runs, since at any one it may rightly be 0.
const RUNS: usize = 12;
/// The bound is about ten times the actual error, so an output that passes keeps four digits.
const TOLERATED: f64 = 1e-3;
/// A derivative whose error moves the mean by a smaller share than this is simply 0.
const NEGLIGIBLE: f64 = 1e-10;

/// An output of which rounding leaves too little.
struct Lost {
    /// The parameter, if it is a derivative.
    by: Option<usize>,
    parameters: Vec<f64>,
}

impl Member {
    /// Only a fault at most draws counts: a continuous prior all but never lands on the 0/0 that best guesses
    /// and constants can sit on.
    pub fn check_rounding(&self, region: &Region, with_derivatives: bool) -> Result<()> {
        let Some(tape) = self.predictor.expression() else { return Ok(()) };
        let derivatives = if with_derivatives { self.mean_parameters } else { 0 };
        let tape = tape.with_derivatives(region.columns()..region.columns() + derivatives);
        let runs = region.sample_runs(RUNS, 0);
        let draws = self.belief.draw(DRAWS, |index, draw| Stream::new(0).child(index).uniform(draw));
        let at_draw =
            |draw: usize| first_lost(&tape, derivatives, &runs, &draws.column(draw)[..self.mean_parameters]);
        let lost: Vec<Lost> = (0..DRAWS).filter_map(at_draw).collect();
        if 2 * lost.len() <= DRAWS {
            return Ok(());
        }
        Err(problem!(
            LostInRounding,
            self.key,
            "{} is lost in rounding with {}: its terms all but cancel. {STABLE_FORM}",
            self.describe_output(lost[0].by),
            self.describe(&lost[0].parameters)
        ))
    }
}

/// `tape` gives each response's value, followed by so many `derivatives`.
fn first_lost(tape: &Tape, derivatives: usize, runs: &Design, parameters: &[f64]) -> Option<Lost> {
    // Each output's largest size and error over the runs.
    let mut largest: Vec<Rounded> = tape.outputs.iter().map(|_| Rounded { value: 0.0, error: 0.0 }).collect();
    for run in runs.iter() {
        for (largest, output) in
            largest.iter_mut().zip(tape.with_rounding_errors(&[run, parameters].concat()))
        {
            if output.value.is_finite() {
                largest.value = largest.value.max(output.value.abs());
                largest.error = largest.error.max(output.error);
            }
        }
    }
    for response in largest.chunks(1 + derivatives) {
        for (place, output) in response.iter().enumerate() {
            let by = place.checked_sub(1);
            let effect_on_mean = output.error * by.map_or(1.0, |index| parameters[index].abs());
            if output.error > TOLERATED * output.value && effect_on_mean > NEGLIGIBLE * response[0].value {
                return Some(Lost { by, parameters: parameters.to_vec() });
            }
        }
    }
    None
}
