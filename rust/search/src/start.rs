//! Random designs that can estimate the model.

use crate::Objective;
use crate::worker::Worker;
use altdesign_base::Result;
use altdesign_base::random::Rng;
use altdesign_design::Design;

const REDRAWS: usize = 4;
/// Random designs that a repair may pool. Where runs are cheap it pools more, up to this many runs in all.
const OFFERS: usize = 16;
const MOST_RUNS: usize = 4096;

/// A random design with a finite loss, if a few draws and a repair can find one.
pub(crate) fn random_start(worker: &Worker, objective: &dyn Objective, rng: &mut Rng) -> Result<Design> {
    let region = worker.region;
    let mut design = region.random_design(rng)?;
    for _ in 0..REDRAWS {
        if worker.value(objective, &design)?.is_finite() {
            return Ok(design);
        }
        design = region.random_design(rng)?;
        // Criteria that need pure error are infinite until some run is replicated.
        let [from, to] = [0; 2].map(|_| region.free_rows().start + rng.below(region.free_rows().len()));
        let mut copy = design.run(to).to_vec();
        copy[..region.factors()].copy_from_slice(&design.run(from)[..region.factors()]);
        if region.fits_in(&design, &[to], &copy) {
            design.run_mut(to).copy_from_slice(&copy);
        }
    }
    Ok(thinned(worker, objective, rng)?.unwrap_or(design))
}

/// Offers several runs for each row, then withdraws every spare one without which the loss stays
/// finite. What is left has full rank, although the search never sees a matrix.
fn thinned(worker: &Worker, objective: &dyn Objective, rng: &mut Rng) -> Result<Option<Design>> {
    let region = worker.region;
    let made = region.free_rows().start;
    let assemble = |runs: &[Vec<f64>]| {
        let mut design = region.existing().clone();
        runs.iter().for_each(|run| design.push(run));
        design
    };
    // Only a loss with a walker adds up its runs, and so can afford very many.
    let size = region.free_rows().len();
    let most = if objective.has_cheap_trials() { (MOST_RUNS / size).max(OFFERS) } else { OFFERS };
    let mut runs: Vec<Vec<f64>> = Vec::new();
    while runs.is_empty() || worker.value(objective, &assemble(&runs))?.is_infinite() {
        if runs.len() >= most * size {
            return Ok(None);
        }
        for _ in 0..(runs.len() / size).max(1) {
            runs.extend(region.random_design(rng)?.iter().skip(made).map(<[f64]>::to_vec));
        }
    }
    // Whole offers go first, many at a time.
    for length in (0..(runs.len() / size).ilog2()).rev().map(|power| size << power) {
        for first in (0..runs.len()).step_by(length).rev() {
            let rest = [&runs[..first], &runs[runs.len().min(first + length)..]].concat();
            if !rest.is_empty() && worker.value(objective, &assemble(&rest))?.is_finite() {
                runs = rest;
            }
        }
    }
    let offers = runs.len() / size;
    rng.shuffle(&mut runs);
    let in_block = |runs: &[Vec<f64>], run: &[f64]| {
        runs.iter().filter(|other| other[region.factors()..] == run[region.factors()..]).count()
    };
    let offered = runs.clone();
    for index in (0..runs.len()).rev() {
        if in_block(&runs, &runs[index]) * offers > in_block(&offered, &runs[index]) {
            let withdrawn = runs.remove(index);
            if worker.value(objective, &assemble(&runs))?.is_infinite() {
                runs.insert(index, withdrawn);
            }
        }
    }
    let design = region.sorted(&assemble(&runs));
    let fits = |row: usize| region.fits_in(&design, &[row], design.run(row));
    Ok((design.runs() == region.total_runs() && region.free_rows().all(fits)).then_some(design))
}
