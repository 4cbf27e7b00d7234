//! Tests whether a user's simulator treats a run by its place in the design, as with a drift or a carry-over.

use crate::model::{Member, Responses, call_simulator};
use altdesign_base::{Context, Result};
use altdesign_design::Design;

const DRAWS: usize = 1024;
/// So many standard errors arise by chance in fewer than one of a million searches of a few hundred runs.
const STANDARD_ERRORS: f64 = 6.5;
/// A share of the data's size that is rounding error.
const ROUNDING: f64 = 1e-9;

/// Each run's mean and mean square are compared between the two orders, at the same parameters.
pub fn simulates_otherwise(
    member: &Member,
    design: &Design,
    order: &[usize],
    context: &Context,
) -> Result<bool> {
    let Responses::Functions { simulate: Some(function), .. } = member.responses else { return Ok(false) };
    let draws = member.belief.typical_draws(DRAWS);
    let reordered =
        Design::new(design.columns(), order.iter().flat_map(|&row| design.run(row)).copied().collect());
    let first = call_simulator(context, function, design, &draws, 0)?;
    let second = call_simulator(context, function, &reordered, &draws, 0)?;
    let differs = |place: usize, power: i32| {
        let pairs = first.row(order[place]).iter().zip(second.row(place));
        let differences: Vec<f64> = pairs.map(|(one, other)| one.powi(power) - other.powi(power)).collect();
        let size: f64 = second.row(place).iter().map(|value| value.powi(power).abs()).sum();
        // Measured from 0 and not from their mean, the spread keeps the test safe under heavy tails.
        let spread = differences.iter().map(|difference| difference * difference).sum::<f64>().sqrt();
        differences.iter().sum::<f64>().abs() > STANDARD_ERRORS * spread + ROUNDING * size
    };
    Ok((0..order.len()).any(|place| differs(place, 1) || differs(place, 2)))
}
