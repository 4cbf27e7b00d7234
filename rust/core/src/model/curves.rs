//! Draws of a member's true mean, for plots.

use super::Simulator;
use super::mean::MeanScratch;
use super::{Member, Setup};
use altdesign_base::linalg::{cholesky, diagonal, dot, triangle};
use altdesign_base::random::{Stream, to_normal};
use altdesign_base::simd::prelude::*;
use altdesign_base::{Result, Rows};

/// Prior draws of a member's true mean at the runs of a design, for plots.
pub fn curves(member: &Member, setup: Setup, draws: usize, stream: Stream) -> Result<Rows> {
    #[simd]
    fn kernel<S: Simd>(s: S, simulator: &Simulator, draws: &Rows, normals: &Rows, means: &mut Rows) {
        let (member, runs, mut factor) = (simulator.member, simulator.setup.design.runs(), Vec::new());
        for (response, plan) in member.plan.responses.iter().enumerate() {
            for vector in 0..draws.vectors() {
                let Some(family) = plan.family(s, draws, vector) else { return };
                let row = |run: usize| run * member.responses() + response;
                let normals: Vec<_> = (0..runs).map(|run| load(s, normals.at(row(run), vector))).collect();
                if let Some(discrepancy) = &member.plan.discrepancy {
                    let unit = family.unit_variance(s);
                    discrepancy.covariances(s, &simulator.separations, (draws, vector), unit, &mut factor);
                    // A smooth kernel on a fine grid needs this, and no plot can show it.
                    (0..runs).for_each(|run| factor[triangle(run) + run] *= 1.0 + 1e-9);
                    cholesky(s, &mut factor, runs, 0.0);
                }
                for run in 0..runs {
                    let mut predictor = load(s, means.at(row(run), vector));
                    if !factor.is_empty() {
                        predictor += dot(s, &factor[triangle(run)..][..run], &normals)
                            + diagonal(s, &factor, run) * normals[run];
                    }
                    *means.at_mut(row(run), vector) = family.moments(predictor)[0].into();
                }
            }
        }
    }
    let parameters = member.prior.draw(draws, |parameter, draw| stream.sobol(draw, parameter));
    let mut means = Rows::default();
    member.defined_means(setup, &parameters, false, &mut means, &mut MeanScratch::default())?;
    let mut normals = Rows::from_fn(means.rows(), draws, |row, draw| stream.child(draw).uniform(row));
    to_normal(&mut normals);
    let simulator = Simulator::new(member, setup, None);
    dispatch!(s => kernel(s, &simulator, &parameters, &normals, &mut means));
    Ok(means)
}
