//! Importance sampling around the modes of each data set's posterior.

mod climb;
mod proposal;
mod shape;
mod small;
mod starts;
mod surface;

pub use proposal::MOST_DIMENSIONS;
pub use starts::Starts;
pub use surface::Surface;

use super::weighted::{Weighted, normalise, quantile_draws};
use super::{Features, Posterior, Query, Summaries};
use crate::model::{Coordinate, Likelihood, MeanScratch, Member, Observed, Setup};
use altdesign_base::simd::prelude::*;
use altdesign_base::tape::Registers;
use altdesign_base::{Result, Rows};
use proposal::{Component, Destination};
use shape::Shaper;

/// How often a proposal whose weights degenerate is fitted to its own sample, with more draws.
const MOST_ADAPTATIONS: usize = 4;
const MOST_TILES: usize = 32;

/// How hard to work at each posterior.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Effort {
    /// From 0 to `Self::LEVELS - 1`. Each level has more starts and more draws than the one before.
    pub level: usize,
    /// Inner draws, if they are not to follow from the level.
    pub draws: Option<usize>,
    /// What further modes and adaptations were found to multiply the work by.
    pub load: f64,
}

impl Effort {
    pub const LEVELS: usize = 5;

    pub fn new(level: usize, draws: Option<usize>) -> Self {
        Self { level, draws, load: 1.0 }
    }

    pub fn starts(self) -> usize {
        [1, 4, 12, 32, 64][self.level]
    }

    pub fn draws(self, dimensions: usize) -> usize {
        let least = match dimensions {
            0..=2 => 64,
            3 => 128,
            4..=5 => 256,
            6..=8 => 512,
            9..=13 => 1024,
            _ => 2048,
        };
        self.draws.map_or((least * [1, 2, 8, 32, 128][self.level]).min(4096 << self.level), |draws| {
            draws.next_multiple_of(LANES)
        })
    }
}

pub struct Laplace<'a> {
    likelihood: Likelihood<'a>,
    features: &'a Features,
    starts: Starts,
    effort: Effort,
}

/// A data set that awaits a sample.
struct Job {
    set: usize,
    mixture: Vec<Component>,
    adaptations: usize,
}

/// The inner draws of a few jobs, side by side.
#[derive(Default)]
struct Batch {
    working: Rows,
    natural: Rows,
    means: Rows,
    features: Rows,
    /// The data set of each vector.
    sets: Vec<usize>,
    ln_joint: Vec<Lanes>,
    ln_weights: Vec<Lanes>,
    weights: Vec<Lanes>,
    scratch: MeanScratch,
    feature_scratch: (Registers, MeanScratch),
}

impl Job {
    fn vectors(&self) -> usize {
        self.mixture.iter().map(|component| component.draws / LANES).sum()
    }
}

impl<'a> Laplace<'a> {
    pub fn new(member: &'a Member, setup: Setup<'a>, features: &'a Features, effort: Effort) -> Result<Self> {
        let likelihood = Likelihood::marginal(member, setup);
        Ok(Self { starts: Starts::new(&likelihood, effort.starts())?, likelihood, features, effort })
    }

    /// The first proposal for each data set.
    fn jobs(&self, query: &Query, shaper: &Shaper) -> Result<Vec<Job>> {
        let sets = 0..query.data.width();
        if shaper.free.is_empty() {
            let nothing = Component { centre: Vec::new(), root: Vec::new(), draws: LANES };
            return Ok(sets.map(|set| Job { set, mixture: vec![nothing.clone()], adaptations: 0 }).collect());
        }
        let (starts, owners) = self.starts.choose(&self.likelihood, query.data, query.truth, query.given)?;
        let data = [(1.0, query.data)];
        let surface =
            Surface { likelihood: &self.likelihood, data: &data, with_prior: true, free: shaper.free };
        let peaks = surface.climb(&owners, starts, 0.01)?;
        let (each, draws) = (owners.len() / sets.len(), self.effort.draws(shaper.free.len()));
        let job = |set: usize| {
            let mut mixture = shaper.around_modes(&peaks, set * each..(set + 1) * each, draws);
            if self.effort.level > 0 || mixture.is_empty() {
                mixture.push(
                    shaper.defensive(mixture.first(), if mixture.is_empty() { draws } else { draws / 4 }),
                );
            }
            Job { set, mixture, adaptations: 0 }
        };
        Ok(sets.map(job).collect())
    }

    /// Draws for the jobs, and weighs the draws.
    fn sample(
        &self,
        query: &Query,
        shaper: &Shaper,
        read: &[usize],
        jobs: &[Job],
        batch: &mut Batch,
    ) -> Result<()> {
        let (member, vectors) = (self.likelihood.member, jobs.iter().map(Job::vectors).sum::<usize>());
        batch.working.reshape(member.plan.parameters.len(), vectors * LANES);
        batch.ln_weights.resize(vectors, [0.0; LANES]);
        batch.sets.clear();
        for job in jobs {
            let first = batch.sets.len();
            batch.sets.resize(first + job.vectors(), job.set);
            for (index, coordinate) in member.prior.coordinates.iter().enumerate() {
                if !shaper.free.contains(&index) {
                    let given = query.given.contains(&index);
                    let value = if given {
                        coordinate.scale.working(query.truth[(index, job.set)])
                    } else {
                        coordinate.centre
                    };
                    batch.working.lanes_mut(index)[first..batch.sets.len()].fill([value; LANES]);
                }
            }
            let (points, ln_intensity) = (&mut batch.working, &mut batch.ln_weights[..]);
            let mut to = Destination {
                free: shaper.free,
                coordinates: shaper.coordinates,
                first,
                points,
                ln_intensity,
            };
            let stream = query.streams[job.set].child(usize::MAX - 1 - job.adaptations);
            dispatch!(s => proposal::draw(s, &job.mixture, stream, &mut to));
        }
        member.prior.to_natural(&batch.working, &mut batch.natural);
        self.likelihood.means(&batch.natural, false, &mut batch.means, &mut batch.scratch)?;
        batch.ln_joint.clear();
        batch.ln_joint.resize(vectors, [0.0; LANES]);
        let observed = Observed::Shared(query.data, &batch.sets);
        self.likelihood.add_ln(&batch.natural, &batch.means, observed, &mut batch.ln_joint)?;
        member.prior.add_ln_density(read, &batch.working, &batch.natural, &mut batch.ln_joint);
        let ln_joint = batch.ln_joint.as_flattened();
        batch
            .ln_weights
            .as_flattened_mut()
            .iter_mut()
            .zip(ln_joint)
            .for_each(|(ln, joint)| *ln = joint - *ln);
        member.prior.add_ln_jacobian(shaper.free, 1.0, &batch.working, &mut batch.ln_weights);
        batch.weights.clone_from(&batch.ln_weights);
        if query.wants.means {
            let place = (member, self.likelihood.setup);
            self.features.evaluate(place, &batch.natural, &mut batch.features, &mut batch.feature_scratch)?;
        }
        Ok(())
    }

    /// A larger proposal, fitted to the sample that a job drew from the vector `first` on.
    fn adapt(
        &self,
        query: &Query,
        shaper: &Shaper,
        (job, first): (&Job, usize),
        batch: &Batch,
    ) -> Result<Job> {
        let least = self.effort.draws(shaper.free.len());
        let draws = (least << (job.adaptations + 1)).min(least.max(2048)).max(128).next_power_of_two();
        // The first component stays, since it may know of a mode that this sample happened to miss.
        let kept = Component { draws: draws / 8, ..job.mixture[0].clone() };
        let defensive = shaper.defensive(Some(&kept), draws / 16);
        let mut mixture = vec![kept, defensive];
        let sample =
            shaper.flattened(first * LANES, batch.ln_weights[first..][..job.vectors()].as_flattened());
        if sample.len() < 4 * (shaper.free.len() + 1) {
            // Nearly every draw was impossible. The true values are not, so the support lies around them.
            let truth = query.truth.column(job.set);
            let width = |power: usize| 0.1f64.powi((job.adaptations + power) as i32);
            mixture.extend((1..=3).filter_map(|power| shaper.around_point(&truth, width(power), draws / 4)));
        }
        if !sample.is_empty() {
            let (weights, tiles): (Vec<f64>, _) =
                (sample.iter().map(|point| point.1).collect(), (draws / 32).min(MOST_TILES));
            let spacing = weights.iter().sum::<f64>() / tiles as f64;
            let fractions = (0..tiles).map(|tile| (tile as f64 + 0.5) * spacing);
            let columns: Vec<usize> =
                quantile_draws(&weights, fractions).map(|draw| sample[draw].0).collect();
            let data = [(1.0, query.data)];
            let surface =
                Surface { likelihood: &self.likelihood, data: &data, with_prior: true, free: shaper.free };
            let slopes =
                surface.climb(&vec![job.set; tiles], batch.working.gather(&columns), f64::INFINITY)?;
            mixture.extend(shaper.around_sample(&batch.working, &sample, draws / 4));
            mixture.extend(shaper.along_ridge(&slopes, draws / 2 / tiles));
        }
        Ok(Job { set: job.set, mixture, adaptations: job.adaptations + 1 })
    }

    /// Summarises a job whose draws start at the vector `first`, or returns it with a better proposal.
    fn finish(
        &self,
        query: &Query,
        shaper: &Shaper,
        (job, first): (&Job, usize),
        batch: &mut Batch,
        out: &mut Summaries,
    ) -> Result<Option<Job>> {
        let (vectors, dimensions) = (first..first + job.vectors(), shaper.free.len());
        let totals = normalise(&mut batch.weights[vectors.clone()]);
        let draws = self.effort.draws(dimensions);
        // Even for a normal posterior, each dimension costs the heavy tails some of their efficiency.
        let enough =
            (0.6 * 0.92f64.powi(dimensions as i32) * draws as f64).min(f64::from(200 << self.effort.level));
        out.health.load +=
            (job.vectors() * LANES) as f64 / draws as f64 * (0.75 + 0.25 * job.mixture.len() as f64);
        if dimensions > 0 && totals.effective_size < enough && job.adaptations < MOST_ADAPTATIONS {
            return self.adapt(query, shaper, (job, first), batch).map(Some);
        }
        let coordinates = &self.likelihood.member.prior.coordinates;
        let possible =
            query.given.iter().all(|&index| coordinates[index].admits(query.truth[(index, job.set)]));
        out.ln_evidence[job.set] = totals.ln_sum;
        let (weights, parameters, ln_joint) = (&batch.weights[..], &batch.natural, &batch.ln_joint[..]);
        Weighted { vectors, weights, parameters, features: &batch.features, ln_joint }
            .summarise(query, job.set, out);
        out.ln_evidence[job.set] +=
            if possible { self.likelihood.ln_data_constant(query.data, job.set) } else { f64::NEG_INFINITY };
        if dimensions > 0 && possible {
            out.health.effective_sizes.push(totals.effective_size as f32);
            out.health.doubtful += usize::from(totals.effective_size < enough.min(25.0));
            out.health.undefined += totals.undefined as f64 / (job.vectors() * LANES) as f64;
        }
        Ok(None)
    }
}

impl Posterior for Laplace<'_> {
    fn has_entropy(&self) -> bool {
        self.likelihood.parameters().len() == self.likelihood.member.plan.mean_parameters
    }

    fn infer(&self, query: &Query) -> Result<Summaries> {
        let (member, read) = (self.likelihood.member, self.likelihood.parameters());
        let free: Vec<usize> = read.iter().copied().filter(|index| !query.given.contains(index)).collect();
        let coordinates: Vec<Coordinate> =
            free.iter().map(|&index| member.prior.coordinates[index]).collect();
        let shaper = Shaper { free: &free, coordinates: &coordinates };
        let (mut out, mut batch) = (Summaries::blank(query, self.features.count(member)), Batch::default());
        let mut pending = self.jobs(query, &shaper)?;
        while !pending.is_empty() {
            let (mut count, mut vectors) = (0, 0);
            while count < pending.len() && vectors * LANES < member.mean.batch() {
                (count, vectors) = (count + 1, vectors + pending[pending.len() - 1 - count].vectors());
            }
            let (jobs, mut first) = (pending.split_off(pending.len() - count), 0);
            self.sample(query, &shaper, &read, &jobs, &mut batch)?;
            for job in &jobs {
                pending.extend(self.finish(query, &shaper, (job, first), &mut batch, &mut out)?);
                first += job.vectors();
            }
        }
        Ok(out)
    }
}
