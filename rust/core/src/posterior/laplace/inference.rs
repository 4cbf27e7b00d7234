//! Draws an importance sample for each data set, adapts its proposal until the weights are even, and summarises it.

use super::effort::Effort;
use super::proposal::{self, Component, Destination};
use super::shape::Shaper;
use super::starts::Starts;
use super::surface::{Surface, WeightedData};
use crate::belief::{Coordinate, Points};
use crate::model::{DataModel, Observed, PredictorScratch, TargetScratch, Targets};
use crate::posterior::interface::{Posterior, Query, Summaries};
use crate::posterior::weighted::{Weighted, draws_at, normalise};
use altdesign_base::simd::prelude::*;
use altdesign_base::{Result, Rows};

/// A mode is near enough once a further step promises less than this many nats.
const MODE_TOLERANCE: f64 = 0.01;
/// How often a proposal whose weights degenerate is fitted to its own sample.
const MOST_ADAPTATIONS: usize = 4;
/// Each adaptation doubles the draws, within these limits.
const FEWEST_ADAPTED_DRAWS: usize = 128;
const MOST_ADAPTED_DRAWS: usize = 2048;
/// A ridge gets a tile for every so many draws, up to the most.
const DRAWS_PER_TILE: usize = 32;
const MOST_TILES: usize = 32;
/// With fewer possible draws than this for each dimension (and one more), a sample has missed the posterior's support.
const POSSIBLE_DRAWS_PER_DIMENSION: usize = 4;
/// Components about the truth then narrow by this factor each, from the prior's spread.
const NARROWING: f64 = 0.1;
/// A final sample with a smaller effective size than this is counted as doubtful.
const DOUBTFUL_SIZE: f64 = 25.0;
/// The share of a plain draw's work that goes into the density of one component.
const COMPONENT_WORK: f64 = 0.25;

pub struct Laplace<'a> {
    model: DataModel<'a>,
    targets: &'a Targets<'a>,
    starts: Starts,
    effort: Effort,
}

/// The work on one query.
struct Inference<'a> {
    laplace: &'a Laplace<'a>,
    query: &'a Query<'a>,
    /// The parameters that the likelihood reads. Those that are not given are the shaper's.
    read: &'a [usize],
    shaper: Shaper<'a>,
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
    predictors: Rows,
    targets: Rows,
    /// The data set of each vector.
    sets: Vec<usize>,
    ln_joint: Vec<Lanes>,
    ln_weights: Vec<Lanes>,
    weights: Vec<Lanes>,
    predictor_scratch: PredictorScratch,
    target_scratch: TargetScratch,
}

impl Job {
    fn vectors(&self) -> usize {
        self.mixture.iter().map(Component::vectors).sum()
    }
}

impl<'a> Laplace<'a> {
    pub fn new(model: DataModel<'a>, targets: &'a Targets<'a>, effort: Effort) -> Result<Self> {
        let model = model.with_variances_integrated_out();
        Ok(Self { starts: Starts::new(&model, effort.starts())?, model, targets, effort })
    }
}

impl Posterior for Laplace<'_> {
    fn has_entropy(&self) -> bool {
        self.model.parameters().len() == self.model.member.mean_parameters
    }

    fn infer(&self, query: &Query) -> Result<Summaries> {
        let member = self.model.member;
        let read = self.model.parameters();
        let free: Vec<usize> = read.iter().copied().filter(|index| !query.given.contains(index)).collect();
        let coordinates: Vec<Coordinate> =
            free.iter().map(|&index| member.belief.coordinates[index]).collect();
        let inference = Inference {
            laplace: self,
            query,
            read: &read,
            shaper: Shaper { free: &free, coordinates: &coordinates },
        };
        let mut out = Summaries::blank(query, self.targets.rows());
        let mut batch = Batch::default();
        let mut pending = inference.first_jobs()?;
        while !pending.is_empty() {
            let jobs = take_batch(&mut pending, member.predictor.batch());
            inference.sample(&jobs, &mut batch)?;
            let mut first = 0;
            for job in &jobs {
                pending.extend(inference.finish(job, first, &mut batch, &mut out)?);
                first += job.vectors();
            }
        }
        Ok(out)
    }
}

/// The last few jobs, which together have at least so many `draws` if any do.
fn take_batch(pending: &mut Vec<Job>, draws: usize) -> Vec<Job> {
    let mut first = pending.len();
    let mut taken = 0;
    while first > 0 && taken < draws {
        first -= 1;
        taken += pending[first].vectors() * LANES;
    }
    pending.split_off(first)
}

impl Inference<'_> {
    fn draws(&self) -> usize {
        self.laplace.effort.draws(self.shaper.dimensions())
    }

    fn with_surface<T>(&self, work: impl FnOnce(Surface) -> T) -> T {
        let data = [WeightedData { weight: 1.0, observations: self.query.data }];
        work(Surface { model: &self.laplace.model, data: &data, with_prior: true, free: self.shaper.free })
    }

    /// The first proposal for each data set.
    fn first_jobs(&self) -> Result<Vec<Job>> {
        let Query { data, truth, given, .. } = *self.query;
        if self.shaper.dimensions() == 0 {
            let point = Component { centre: Vec::new(), root: Vec::new(), draws: LANES };
            return Ok((0..data.width())
                .map(|set| Job { set, mixture: vec![point.clone()], adaptations: 0 })
                .collect());
        }
        let starts = self.laplace.starts.choose(&self.laplace.model, data, truth, given)?;
        let per_set = starts.per_set;
        let peaks =
            self.with_surface(|surface| surface.climb(&starts.sets(), starts.points, MODE_TOLERANCE))?;
        let draws = self.draws();
        let job = |set: usize| {
            let mut mixture = self.shaper.around_modes(&peaks, set * per_set..(set + 1) * per_set, draws);
            if mixture.is_empty() {
                mixture.push(self.shaper.defensive(None, draws));
            } else if self.laplace.effort.level > 0 {
                mixture.push(self.shaper.defensive(mixture.first(), draws / 4));
            }
            Job { set, mixture, adaptations: 0 }
        };
        Ok((0..data.width()).map(job).collect())
    }

    /// Draws for the jobs, and weighs the draws: a weight is the joint density over the proposal's intensity.
    fn sample(&self, jobs: &[Job], batch: &mut Batch) -> Result<()> {
        let Laplace { model, targets, .. } = self.laplace;
        let belief = &model.member.belief;
        self.draw(jobs, batch);
        belief.to_natural(&batch.working, &mut batch.natural);
        model.predictors(&batch.natural, &mut batch.predictors, &mut batch.predictor_scratch)?;

        batch.ln_joint.clear();
        batch.ln_joint.resize(batch.sets.len(), [0.0; LANES]);
        let observed = Observed::Shared { data: self.query.data, sets: &batch.sets };
        model.add_ln_likelihood(&batch.natural, (&batch.predictors).into(), observed, &mut batch.ln_joint)?;
        belief.add_ln_density(
            self.read,
            Points { working: &batch.working, natural: &batch.natural },
            &mut batch.ln_joint,
        );
        for (ln_weight, ln_joint) in
            batch.ln_weights.as_flattened_mut().iter_mut().zip(batch.ln_joint.as_flattened())
        {
            *ln_weight = ln_joint - *ln_weight;
        }
        belief.add_ln_jacobian(self.shaper.free, &batch.working, &mut batch.ln_weights);
        batch.weights.clone_from(&batch.ln_weights);
        if self.query.wants.means {
            targets.values(
                &batch.natural,
                &mut batch.targets,
                &mut batch.target_scratch,
                model.setup.context,
            )?;
        }
        Ok(())
    }

    /// Fills in the working values, and leaves each draw's log intensity in the place of its log weight.
    fn draw(&self, jobs: &[Job], batch: &mut Batch) {
        let coordinates = &self.laplace.model.member.belief.coordinates;
        let vectors: usize = jobs.iter().map(Job::vectors).sum();
        batch.working.reshape(coordinates.len(), vectors * LANES);
        batch.ln_weights.resize(vectors, [0.0; LANES]);
        batch.sets.clear();
        for job in jobs {
            let own = batch.sets.len()..batch.sets.len() + job.vectors();
            batch.sets.resize(own.end, job.set);
            for (index, coordinate) in
                coordinates.iter().enumerate().filter(|(index, _)| !self.shaper.free.contains(index))
            {
                // A parameter that is neither free nor given is integrated out, and nothing reads its value.
                let value = match self.query.given.contains(&index) {
                    true => coordinate.scale.working(self.query.truth[(index, job.set)]),
                    false => coordinate.centre,
                };
                batch.working.lanes_mut(index)[own.clone()].fill([value; LANES]);
            }
            let mut destination = Destination {
                free: self.shaper.free,
                coordinates: self.shaper.coordinates,
                first: own.start,
                points: &mut batch.working,
                ln_intensity: &mut batch.ln_weights,
            };
            // The low children of a set's stream made its data, so these count down from the top.
            let stream = self.query.streams[job.set].child(usize::MAX - 1 - job.adaptations);
            dispatch!(s => proposal::draw(s, &job.mixture, stream, &mut destination));
        }
    }

    /// Summarises a job whose draws start at the vector `first`, or returns it with a better proposal.
    fn finish(&self, job: &Job, first: usize, batch: &mut Batch, out: &mut Summaries) -> Result<Option<Job>> {
        let Laplace { model, effort, .. } = self.laplace;
        let vectors = first..first + job.vectors();
        let drawn = (vectors.len() * LANES) as f64;
        let is_sampled = self.shaper.dimensions() > 0;
        let totals = normalise(&mut batch.weights[vectors.clone()]);
        let good_size = effort.good_size(self.shaper.dimensions());
        out.health.load +=
            drawn / self.draws() as f64 * (1.0 + COMPONENT_WORK * (job.mixture.len() - 1) as f64);
        if is_sampled && totals.effective_size < good_size && job.adaptations < MOST_ADAPTATIONS {
            return self.adapt(job, first, batch).map(Some);
        }

        out.ln_evidence[job.set] = totals.ln_sum;
        let Batch { weights, natural, targets, ln_joint, .. } = &*batch;
        Weighted { vectors, weights, parameters: natural, targets, ln_joint }
            .summarise(self.query, job.set, out);
        let is_admitted = |&index: &usize| {
            model.member.belief.coordinates[index].admits(self.query.truth[(index, job.set)])
        };
        if !self.query.given.iter().all(is_admitted) {
            out.ln_evidence[job.set] += f64::NEG_INFINITY;
            return Ok(None);
        }
        out.ln_evidence[job.set] += model.ln_data_constant(self.query.data, job.set);
        if is_sampled {
            out.health.effective_sizes.push(totals.effective_size as f32);
            out.health.doubtful += usize::from(totals.effective_size < good_size.min(DOUBTFUL_SIZE));
            out.health.undefined += totals.undefined as f64 / drawn;
        }
        Ok(None)
    }

    /// A larger proposal, fitted to the sample that a job drew from the vector `first` on. Half of its draws tile the
    /// sample, a quarter follow the sample's moments, and the rest guard against what the sample missed.
    fn adapt(&self, job: &Job, first: usize, batch: &Batch) -> Result<Job> {
        let shaper = &self.shaper;
        let doubled = self.draws() << (job.adaptations + 1);
        let draws =
            doubled.min(self.draws().max(MOST_ADAPTED_DRAWS)).max(FEWEST_ADAPTED_DRAWS).next_power_of_two();
        // The first component stays, since it may know of a mode that this sample happened to miss.
        let kept = Component { draws: draws / 8, ..job.mixture[0].clone() };
        let defensive = shaper.defensive(Some(&kept), draws / 16);
        let mut mixture = vec![kept, defensive];
        let sample =
            shaper.tempered(first * LANES, batch.ln_weights[first..][..job.vectors()].as_flattened());
        if sample.len() < POSSIBLE_DRAWS_PER_DIMENSION * (shaper.dimensions() + 1) {
            // Nearly every draw was impossible. The true values are not, so the support lies around them.
            let truth = self.query.truth.column(job.set);
            let share = |narrowings: usize| NARROWING.powi((job.adaptations + narrowings) as i32);
            mixture.extend(
                (1..=3).filter_map(|narrowings| shaper.around_point(&truth, share(narrowings), draws / 4)),
            );
        }
        if !sample.is_empty() {
            let tiles = (draws / DRAWS_PER_TILE).min(MOST_TILES);
            let weights: Vec<f64> = sample.iter().map(|draw| draw.weight).collect();
            let spacing = weights.iter().sum::<f64>() / tiles as f64;
            let marks = (0..tiles).map(|tile| (tile as f64 + 0.5) * spacing);
            let columns: Vec<usize> = draws_at(&weights, marks).map(|place| sample[place].column).collect();
            // With an infinite tolerance the climb takes no step, and only expands the surface at each point.
            let centres = batch.working.gather(&columns);
            let expansions =
                self.with_surface(|surface| surface.climb(&vec![job.set; tiles], centres, f64::INFINITY))?;
            mixture.extend(shaper.around_sample(&batch.working, &sample, draws / 4));
            mixture.extend(shaper.along_ridge(&expansions, draws / 2 / tiles));
        }
        Ok(Job { set: job.set, mixture, adaptations: job.adaptations + 1 })
    }
}
