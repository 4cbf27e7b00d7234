//! What a linearised guide cannot see: parameters far apart whose means are alike at the runs.
//!
//! For each of a few truths, this is the largest over a sample of the prior of (the loss of mistaking one for the other)
//! × (the chance that noise does so), in the manner of a Ziv-Zakai bound. With the differences dᵢ of their means in
//! scales of the noise, and r² = ¼ Σ dᵢ², the chance is taken as c (1 + r² / ν)^(−ν/2) (Σ dᵢ⁴ / (Σ dᵢ²)²)^(ν/4). That is
//! a tail of Student's t, less what it takes for one outlier to bridge a difference that is spread over many runs.

use crate::costs;
use crate::model::{Member, PredictorScratch, TargetScratch, Targets, least_degrees};
use crate::posterior::laplace::Effort;
use crate::study::Study;
use altdesign_base::simd::prelude::*;
use altdesign_base::{Context, Result, Rows};
use altdesign_design::Design;
use altdesign_search::{Objective, Walker};

/// The truths are the first of the sample: so many for one parameter, and half as many for more.
const TRUTHS: usize = 128;
/// Even normal noise counts as Student's t with so many degrees of freedom, since the sample misses each rival by a little.
const MOST_DEGREES: f64 = 12.0;
/// With fewer, the chance would hardly fall with distance, and would rank no designs.
const FEWEST_DEGREES: f64 = 2.0;
/// c. Means that coincide are mistaken half the time, and the formula falls more slowly than a true tail just beyond.
const TAIL_CONSTANT: f64 = 0.4;
/// A logarithmic loss counts a mistake as so many nats, and less within so many spreads of the prior.
const MISTAKE_NATS: f64 = 2.0;
const FAR_SPREADS: f64 = 0.5;

pub struct Ambiguity<'a> {
    study: &'a Study,
    context: &'a Context,
    sample: Rows,
    /// The loss of each mistake to the power 4 / ν, over that of the `largest_harm`: a row for each draw of the sample
    /// and a column for each truth.
    harms: Rows,
    largest_harm: f64,
    degrees: f64,
    /// The variance of the data over that of the fitted noise.
    inflation: f64,
}

/// For each pair, as in [`Ambiguity::harms`]: Σ dᵢ² and Σ dᵢ⁴.
#[derive(Clone)]
struct Separations([Rows; 2]);

impl<'a> Ambiguity<'a> {
    /// For a study with one fitted member.
    pub fn new(study: &'a Study, context: &'a Context) -> Result<Self> {
        let fitted = &study.fitted[0];
        let source = &study.sources()[0];
        let parameters = fitted.mean_parameters;
        let sample = fitted.belief.typical_means(
            Effort { is_multimodal: true, ..Effort::new(0, None) }.scouts(parameters),
            parameters,
        );
        let truths = if parameters == 1 { TRUTHS } else { TRUTHS / 2 };
        let of_noise =
            source.student_observations(1).into_iter().map(|(_, df)| least_degrees(df, &source.belief));
        let degrees = of_noise.fold(MOST_DEGREES, f64::min).max(FEWEST_DEGREES);

        let targets = Targets::new(fitted, study.prediction_rule(context)?, false);
        let mut values = Rows::default();
        targets.values(&sample, &mut values, &mut TargetScratch::default(), context)?;
        let working = fitted.belief.to_working(&sample);
        let harm = |draw: usize, truth: usize| {
            if study.loss.is_logarithmic() {
                let in_spreads = |&index: &usize| {
                    (working[(index, draw)] - working[(index, truth)])
                        / fitted.belief.coordinates[index].spread
                };
                let distance: f64 =
                    fitted.interest.parameters.iter().map(|index| in_spreads(index).powi(2)).sum();
                return MISTAKE_NATS * (distance / (FAR_SPREADS * FAR_SPREADS)).min(1.0);
            }
            let unit =
                |target: usize| if study.loss.traits.is_relative { values[(target, truth)] } else { 1.0 };
            let error = |target: usize| (values[(target, draw)] - values[(target, truth)]) / unit(target);
            targets.weights.iter().enumerate().map(|(target, weight)| weight * error(target).powi(2)).sum()
        };
        let harms = Rows::from_fn(sample.width(), truths, |draw, truth| {
            Some(harm(draw, truth)).filter(|harm| harm.is_finite()).unwrap_or(0.0)
        });
        let largest_harm =
            (0..harms.rows()).flat_map(|draw| harms.row(draw)).copied().fold(f64::MIN_POSITIVE, f64::max);
        let harms = Rows::from_fn(harms.rows(), truths, |draw, truth| {
            (harms[(draw, truth)] / largest_harm).powf(4.0 / degrees)
        });
        let inflation = Some(typical_variance(source) / typical_variance(fitted))
            .filter(|ratio| ratio.is_normal())
            .unwrap_or(1.0);
        Ok(Self { study, context, sample, harms, largest_harm, degrees, inflation })
    }

    /// About how many nanoseconds it takes to add so many runs and read the loss.
    fn cost(&self, runs: usize) -> f64 {
        let fitted = &self.study.fitted[0];
        let pairs = (self.harms.rows() * self.harms.width()) as f64;
        self.sample.width() as f64 * fitted.predictor.cost(runs)
            + pairs * costs::AMBIGUOUS_PAIR * (1 + runs * fitted.responses.count()) as f64
    }

    fn of_design(&self, design: &Design) -> Result<Separations> {
        let mut separations = Separations([0, 1].map(|_| Rows::zeros(self.harms.rows(), self.harms.width())));
        self.add(design, 1.0, &mut separations)?;
        Ok(separations)
    }

    /// Adds so many copies of some runs.
    fn add(&self, runs: &Design, copies: f64, to: &mut Separations) -> Result<()> {
        #[simd]
        fn kernel<S: Simd>(
            s: S,
            means: &Rows,
            variances: &Rows,
            inflation: f64,
            copies: f64,
            to: &mut Separations,
        ) {
            let [squares, fourths] = &mut to.0;
            for observation in 0..means.rows() {
                for vector in 0..squares.vectors() {
                    let of_truths = means.load(s, observation, vector);
                    let precisions = (variances.load(s, observation, vector) * inflation).recip();
                    for (draw, &mean) in means.row(observation).iter().enumerate() {
                        let square = (of_truths - mean) * (of_truths - mean) * precisions;
                        let square = square.is_finite().select(square, splat(s, 0.0));
                        squares.store(draw, vector, square.mul_add(copies, squares.load(s, draw, vector)));
                        fourths.store(
                            draw,
                            vector,
                            (square * square).mul_add(copies, fourths.load(s, draw, vector)),
                        );
                    }
                }
            }
        }
        let fitted = &self.study.fitted[0];
        let mut means = Rows::default();
        fitted.predictor.values(
            runs,
            &self.sample,
            &mut means,
            &mut PredictorScratch::default(),
            self.context,
        )?;
        let variances = fitted.variances(&self.sample, &means);
        fitted.apply_links(&self.sample, &mut means);
        dispatch!(s => kernel(s, &means, &variances, self.inflation, copies, to));
        Ok(())
    }

    #[simd]
    fn loss<S: Simd>(&self, s: S, Separations([squares, fourths]): &Separations) -> f64 {
        // Within about this Σ dᵢ², ordinary noise bridges the difference however it is spread.
        let near = 4.0 * self.degrees;
        let mut sum = splat(s, 0.0);
        for vector in 0..self.harms.vectors() {
            let mut worst = splat(s, f64::MIN_POSITIVE);
            for draw in 0..self.harms.rows() {
                let square = squares.load(s, draw, vector).max(0.0);
                let tail = square.mul_add(near.recip(), 1.0);
                let share = (fourths.load(s, draw, vector) + near * near)
                    / (square.mul_add(square, near * near) * tail * tail);
                worst = worst.max(self.harms.load(s, draw, vector) * share);
            }
            sum += math::exp(math::ln(worst) * (0.25 * self.degrees));
        }
        TAIL_CONSTANT * self.largest_harm * sum.reduce_sum() / self.harms.width() as f64
    }
}

/// Of the first response's noise and discrepancy together; NaN if it is not a measurement.
fn typical_variance(member: &Member) -> f64 {
    let noise = member.families().first().and_then(|family| family.noise());
    noise.map_or(f64::NAN, |noise| member.belief.mean(noise.variance) * (1.0 + member.noise.variance_ratio()))
}

/// A linearised guide, with the ambiguity added.
pub struct WaryGuide<'a> {
    pub linearised: Box<dyn Objective + 'a>,
    pub ambiguity: &'a Ambiguity<'a>,
}

struct WaryWalker<'a> {
    linearised: Box<dyn Walker + 'a>,
    ambiguity: &'a Ambiguity<'a>,
    design: Design,
    separations: Separations,
    loss: f64,
}

impl Objective for WaryGuide<'_> {
    fn replicates(&self, design: &Design) -> Result<Vec<f64>> {
        let separations = self.ambiguity.of_design(design)?;
        let loss = dispatch!(s => self.ambiguity.loss(s, &separations));
        Ok(self.linearised.replicates(design)?.into_iter().map(|replicate| replicate + loss).collect())
    }

    fn cost(&self) -> f64 {
        self.linearised.cost() + self.ambiguity.cost(self.ambiguity.study.region.total_runs())
    }

    fn trial_cost(&self) -> f64 {
        self.linearised.trial_cost() + self.ambiguity.cost(1)
    }

    fn walker(&self, design: &Design) -> Result<Option<Box<dyn Walker + '_>>> {
        let Some(linearised) = self.linearised.walker(design)? else { return Ok(None) };
        let ambiguity = self.ambiguity;
        let separations = ambiguity.of_design(design)?;
        let loss = dispatch!(s => ambiguity.loss(s, &separations));
        Ok(Some(Box::new(WaryWalker { linearised, ambiguity, design: design.clone(), separations, loss })))
    }
}

impl WaryWalker<'_> {
    fn without(&self, rows: &[usize]) -> Result<Separations> {
        let runs = rows.iter().flat_map(|&row| self.design.run(row)).copied().collect();
        let mut staying = self.separations.clone();
        self.ambiguity.add(&Design::new(self.design.columns(), runs), -1.0, &mut staying)?;
        Ok(staying)
    }

    /// Adds so many copies of a run, and returns the ambiguity.
    fn with(&self, run: &[f64], copies: usize, separations: &mut Separations) -> Result<f64> {
        self.ambiguity.add(&Design::new(run.len(), run.to_vec()), copies as f64, separations)?;
        Ok(dispatch!(s => self.ambiguity.loss(s, separations)))
    }
}

impl Walker for WaryWalker<'_> {
    fn value(&self) -> f64 {
        self.linearised.value() + self.loss
    }

    fn try_runs(&mut self, rows: &[usize], trials: &[f64], values: &mut [f64]) -> Result<()> {
        self.linearised.try_runs(rows, trials, values)?;
        let staying = self.without(rows)?;
        let mut tried = staying.clone();
        for (value, run) in values.iter_mut().zip(trials.chunks(self.design.columns())) {
            tried.0.iter_mut().zip(&staying.0).for_each(|(tried, staying)| tried.copy_from(staying));
            *value += self.with(run, rows.len(), &mut tried)?;
        }
        Ok(())
    }

    fn set_run(&mut self, rows: &[usize], run: &[f64]) -> Result<()> {
        self.linearised.set_run(rows, run)?;
        let mut separations = self.without(rows)?;
        self.loss = self.with(run, rows.len(), &mut separations)?;
        self.separations = separations;
        self.design.set_runs(rows, run);
        Ok(())
    }
}
