//! The order of the runs, on which a user's own simulator may depend, as with a drift over time.

use crate::objective::{Landscape, Objective};
use crate::scoring::estimates::{PairedChange, SAME_OPTIMUM, mean};
use crate::scoring::position::ScoredDesign;
use crate::scoring::worker::Worker;
use altdesign_base::Result;
use altdesign_base::random::Rng;
use altdesign_design::{Design, Region};

/// Another order only deals the random numbers out anew, unless it changes the loss by this many standard errors.
const STANDARD_ERRORS: f64 = 5.0;

/// Whether a run's data depend on its place, which shows far more sharply than in a loss. A random design is tried too,
/// since the winner's runs may all be alike.
pub(crate) fn data_depend_on_order(
    landscape: &dyn Landscape,
    region: &Region,
    design: &Design,
    rng: &mut Rng,
) -> Result<bool> {
    for design in [design.clone(), region.random_design(rng)?] {
        let mut reversed: Vec<usize> = (0..design.runs()).collect();
        for row in region.free_rows() {
            let is_partner = |&other: &usize| region.in_same_block(design.run(row), design.run(other));
            let block: Vec<usize> = region.free_rows().filter(is_partner).collect();
            reversed[row] = block[block.len() - 1 - block.partition_point(|&other| other < row)];
        }
        if landscape.data_differ(&design, &reversed)? {
            return Ok(true);
        }
    }
    Ok(false)
}

/// Whether the loss depends on the order, as it may through correlations or a likelihood.
pub(crate) fn loss_depends_on_order(
    worker: &Worker,
    objective: &dyn Objective,
    design: &Design,
    shuffles: usize,
    rng: &mut Rng,
) -> Result<bool> {
    let own = worker.replicates(objective, design)?;
    let shuffles = (0..shuffles).map(|_| shuffled(worker.region, design, rng));
    for other in std::iter::once(worker.region.sorted(design)).chain(shuffles) {
        let change = PairedChange::between(&own, &worker.replicates(objective, &other)?);
        if change.mean.abs() > STANDARD_ERRORS * change.standard_error + SAME_OPTIMUM * mean(&own).abs() {
            return Ok(true);
        }
    }
    Ok(false)
}

/// Swaps pairs of runs, or copies one over another, while that gains, until the work reaches the `allowance`. `keep` is shown each better design.
pub(crate) fn improve_order(
    worker: &Worker,
    objective: &dyn Objective,
    mut design: Design,
    allowance: f64,
    rng: &mut Rng,
    mut keep: impl FnMut(ScoredDesign),
) -> Result<()> {
    let mut loss = mean(&worker.replicates(objective, &design)?);
    let mut pairs = pairs(worker.region, &design);
    rng.shuffle(&mut pairs);
    let mut failures = 0;
    for &pair in pairs.iter().cycle() {
        if failures == pairs.len() || worker.work() >= allowance {
            break;
        }
        failures += 1;
        for trial in changes(worker.region, &design, pair) {
            let trial_loss = worker.loss(objective, &trial)?;
            if trial_loss < loss {
                (design, loss, failures) = (trial, trial_loss, 0);
                keep(ScoredDesign { design: design.clone(), loss });
            }
        }
    }
    Ok(())
}

fn changes(region: &Region, design: &Design, [one, other]: [usize; 2]) -> Vec<Design> {
    if design.run(one) == design.run(other) {
        return Vec::new();
    }
    let mut changes = vec![design.clone()];
    swap(&mut changes[0], [one, other]);
    for (from, to) in [(one, other), (other, one)] {
        if region.can_replace(design, &[to], design.run(from)) {
            let mut copied = design.clone();
            copied.set_runs(&[to], design.run(from));
            changes.push(copied);
        }
    }
    changes
}

/// The pairs of new runs that share a block.
fn pairs(region: &Region, design: &Design) -> Vec<[usize; 2]> {
    let rows = region.free_rows();
    let all = rows.clone().flat_map(|one| (one + 1..rows.end).map(move |other| [one, other]));
    all.filter(|&[one, other]| region.in_same_block(design.run(one), design.run(other))).collect()
}

fn shuffled(region: &Region, design: &Design, rng: &mut Rng) -> Design {
    let mut shuffled = design.clone();
    let rows = region.free_rows();
    for row in rows.clone() {
        let is_partner = |&other: &usize| region.in_same_block(design.run(row), design.run(other));
        let partners: Vec<usize> = (row..rows.end).filter(is_partner).collect();
        swap(&mut shuffled, [row, partners[rng.below(partners.len())]]);
    }
    shuffled
}

fn swap(design: &mut Design, [one, other]: [usize; 2]) {
    let first = design.run(one).to_vec();
    let second = design.run(other).to_vec();
    design.set_runs(&[one], &second);
    design.set_runs(&[other], &first);
}
