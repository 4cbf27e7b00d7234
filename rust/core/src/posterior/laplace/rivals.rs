//! The modes that noise could raise above the true one, and the direction of the noise that would do it.
//!
//! Let μ₀ be the fitted means at the mode that the truth belongs to, and μ those at a *rival*. With the noise's
//! precisions W, the rival's log odds are about g·(y − m) − gap for data y near their mean m, where g = W (μ − μ₀).

use super::effort::Effort;
use super::modes::{ModeFinder, ModeQuery};
use super::shape::{Mode, Shaper};
use crate::belief::Coordinate;
use crate::model::{DataModel, Observed, PredictorScratch};
use altdesign_base::simd::LANES;
use altdesign_base::{Result, Rows};

pub struct RivalFinder<'a> {
    /// Of the parameters of the mean. Data without noise say nothing of its settings, which stay at their medians.
    finder: ModeFinder<'a>,
    free: Vec<usize>,
}

pub struct Rival {
    pub set: usize,
    /// In nats.
    pub gap: f64,
    /// The squared error if it wins, over the usual one.
    pub harm: f64,
}

pub struct Rivals {
    pub each: Vec<Rival>,
    /// g, a column for each rival.
    pub gradients: Rows,
}

/// What the fitted model says at some modes, a column each.
struct AtModes {
    means: Rows,
    variances: Rows,
    ln_likelihoods: Vec<f64>,
}

impl<'a> RivalFinder<'a> {
    pub fn new(model: DataModel<'a>, effort: Effort) -> Result<Self> {
        Ok(Self {
            free: (0..model.member.mean_parameters).collect(),
            finder: ModeFinder::new(model, effort)?,
        })
    }

    /// `means` are the true means of some data sets, and `truth` is as in [`crate::posterior::Query`].
    pub fn find(&self, means: &Rows, truth: &Rows) -> Result<Rivals> {
        let shaper = Shaper { free: &self.free, coordinates: &self.finder.coordinates(&self.free) };
        let found = self.finder.find(ModeQuery {
            data: means,
            truth,
            given: &[],
            shaper: &shaper,
            is_exhaustive: true,
        })?;
        // Each set's own mode, and then its rivals.
        let mut modes: Vec<&Mode> = Vec::new();
        let mut sets = Vec::new();
        for (set, of_set) in found.iter().enumerate().filter(|(_, of_set)| of_set.distinct.len() > 1) {
            let first = modes.len();
            modes.extend(&of_set.distinct);
            modes.swap(first, first + own_mode(&shaper, &of_set.distinct, &truth.column(set)));
            sets.resize(modes.len(), set);
        }
        if modes.is_empty() {
            return Ok(Rivals { each: Vec::new(), gradients: Rows::default() });
        }
        let at = self.at_modes(&shaper, &modes, &means.gather(&sets))?;
        let gradient = |observation: usize, own: usize, rival: usize| {
            let variance = 0.5 * (at.variances[(observation, own)] + at.variances[(observation, rival)]);
            (at.means[(observation, rival)] - at.means[(observation, own)]) / variance
        };
        let own_of = |column: usize| sets.partition_point(|&set| set < sets[column]);
        let columns: Vec<usize> = (0..modes.len()).filter(|&column| own_of(column) != column).collect();
        let owns: Vec<usize> = columns.iter().map(|&column| own_of(column)).collect();
        let misfit = |own: usize, rival: usize| {
            let to_midpoint =
                |row: usize| 0.5 * (at.means[(row, own)] + at.means[(row, rival)]) - means[(row, sets[own])];
            (0..means.rows()).map(|row| gradient(row, own, rival) * to_midpoint(row)).sum::<f64>()
        };
        let mut each = Vec::with_capacity(columns.len());
        let mut scales = Vec::with_capacity(columns.len());
        for (&column, &own) in columns.iter().zip(&owns) {
            // A likelihood with heavy tails minds a misfit less than a normal one would. The midpoint stays where it is.
            let normal = misfit(own, column);
            let share = (at.ln_likelihoods[own] - at.ln_likelihoods[column]) / normal;
            let scale = if share > 0.0 && share < 1.0 { share } else { 1.0 };
            let ln_prior = |column: usize| modes[column].ln_mass - at.ln_likelihoods[column];
            scales.push(scale);
            each.push(Rival {
                set: sets[own],
                gap: scale * normal + ln_prior(own) - ln_prior(column),
                harm: modes[own].component.mean_square_of(&modes[column].component) / self.free.len() as f64,
            });
        }
        let gradients = Rows::from_fn(means.rows(), columns.len(), |observation, rival| {
            scales[rival] * gradient(observation, owns[rival], columns[rival])
        });
        Ok(Rivals { each, gradients })
    }

    /// `data` has a column for each mode.
    fn at_modes(&self, shaper: &Shaper, modes: &[&Mode], data: &Rows) -> Result<AtModes> {
        let model = &self.finder.model;
        let mut natural = Rows::default();
        model.member.belief.to_natural(&self.finder.points_of(shaper, modes), &mut natural);
        let mut predictors = Rows::default();
        model.predictors(&natural, &mut predictors, &mut PredictorScratch::default())?;
        let mut ln_likelihoods = vec![[0.0; LANES]; natural.vectors()];
        model.add_ln_likelihood(
            &natural,
            (&predictors).into(),
            Observed::Paired(data),
            &mut ln_likelihoods,
        )?;
        let variances = model.member.variances(&natural, &predictors);
        model.member.apply_links(&natural, &mut predictors);
        Ok(AtModes { means: predictors, variances, ln_likelihoods: ln_likelihoods.into_flattened() })
    }
}

/// The place of the mode that is nearest to the parameters that have true values; of the highest if none has.
fn own_mode(shaper: &Shaper, modes: &[Mode], truth: &[f64]) -> usize {
    let distance = |place: &usize| {
        let gap = |(at, coordinate): (usize, &Coordinate)| {
            ((coordinate.scale.working(truth[at]) - modes[*place].component.centre[at]) / coordinate.spread)
                .powi(2)
        };
        shaper.coordinates.iter().enumerate().map(gap).filter(|gap| gap.is_finite()).sum::<f64>()
    };
    (0..modes.len()).min_by(|one, other| distance(one).total_cmp(&distance(other))).unwrap_or(0)
}
