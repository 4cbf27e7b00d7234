//! Draws at the far ends of the priors of the parameters that place a kink, such as a lag or a threshold.
//!
//! Once a lag passes a run, that run tells nothing. If the design is then singular, its mean loss is infinite however
//! unlikely such a lag is, and no number of ordinary draws need show it. So the search and the final score both look
//! at these draws too, with no weight but that of an infinite loss.

use super::batch::Batch;
use super::contributions::PairedDraws;
use super::stratum::Stratum;
use super::sums::Reading;
use crate::belief::Form;
use crate::information::inestimable_at;
use crate::model::Member;
use altdesign_base::simd::prelude::*;
use altdesign_base::{Error, Result, Rows};
use altdesign_design::Design;
use std::sync::Arc;

/// What an edge weighs in the mean.
pub const WEIGHT: f64 = 1e-300;
/// An unbounded prior is followed outwards from so many of its spreads, by this factor a step, for so many steps.
const FIRST_SPREADS: f64 = 3.0;
const STEP: f64 = 1.5;
const STEPS: i32 = 16;
/// It is followed no further once the loss has changed by this many nats, as it would soon be infinite by underflow.
const SMOOTH_GROWTH: f64 = 100.0;
/// The runs of the region on which that is tried, and the more on which a search is refused.
const FEW_RUNS: usize = 256;
pub const MANY_RUNS: usize = 4096;

pub struct Edges {
    pub batch: Arc<Batch>,
    /// The fitted parameter that is extreme in each draw.
    parameters: Vec<usize>,
}

impl Edges {
    /// `None` if no parameter with a prior places a kink. `index` is the stratum's.
    pub fn new(stratum: &Stratum, index: usize) -> Result<Option<Self>> {
        let kinked = stratum.fitted.predictor.kinked_parameters().unwrap_or_default();
        let mut extremes = Vec::new();
        for parameter in kinked {
            for ladder in ladders(stratum, parameter) {
                extremes
                    .extend(furthest(stratum, index, parameter, &ladder)?.map(|value| (parameter, value)));
            }
        }
        if extremes.is_empty() {
            return Ok(None);
        }
        let batch = Arc::new(Batch::of_draws(stratum, index, at_medians(stratum, &extremes))?);
        Ok(Some(Self { batch, parameters: extremes.iter().map(|&(parameter, _)| parameter).collect() }))
    }

    /// Why a design's loss is infinite at one of the edges, if it is.
    pub fn fault(&self, stratum: &Stratum, design: &Design) -> Result<Option<String>> {
        let losses = stratum.losses(&self.batch, design, &stratum.correlations(design), Reading::Loss)?;
        let Some(draw) = losses.values.iter().position(|loss| loss.is_infinite()) else { return Ok(None) };
        let parameters = self.batch.draws.fitted.gather(&[draw]);
        let setup = stratum.study.setup(design, stratum.context);
        let cause = inestimable_at(stratum.fitted, setup, &parameters)?;
        Ok(Some(format!(
            "the prior lets {name} move a kink of the mean past the runs. At {}, {}. Give {name} a prior with \
             bounds that the runs can cover, or use the loss \"self_information\" or \"squared_error\", in which the prior \
             makes up for the runs",
            stratum.fitted.describe(&parameters.column(0)[..stratum.fitted.mean_parameters]),
            cause.as_deref().unwrap_or("the information is singular"),
            name = stratum.fitted.parameters[self.parameters[draw]],
        )))
    }
}

/// The member whose prior a fitted parameter is drawn from, and its index there.
pub fn owner<'a>(stratum: &Stratum<'a>, parameter: usize) -> (&'a Member, usize) {
    match stratum.designer.index_of(&stratum.fitted.parameters[parameter]) {
        Some(index) => (stratum.designer, index),
        None => (stratum.fitted, parameter),
    }
}

/// For each end of a parameter's prior, ever more extreme values that it allows.
fn ladders(stratum: &Stratum, parameter: usize) -> Vec<Vec<f64>> {
    let (member, index) = owner(stratum, parameter);
    let block = member.belief.block_of(index);
    let coordinate = member.belief.coordinates[index];
    let natural =
        |working: f64| dispatch!(s => coordinate.scale.natural(splat(s, coordinate.inside(working)))[0]);
    let ladder = |bound: f64, sign: f64| match bound.is_finite() {
        true => vec![natural(bound)],
        false => (0..STEPS)
            .map(|step| {
                natural(coordinate.centre + sign * FIRST_SPREADS * STEP.powi(step) * coordinate.spread)
            })
            .collect(),
    };
    match &block.form {
        Form::Flat | Form::Guess(_) => Vec::new(),
        Form::Joint(joint) if !joint.is_normal() => {
            block.quantiles(block.place_of(index), &[0.0, 1.0]).into_iter().map(|end| vec![end]).collect()
        }
        Form::Single(_) | Form::Joint(_) => vec![ladder(coordinate.low, -1.0), ladder(coordinate.high, 1.0)],
    }
}

/// The last value of a `ladder` at which the model can be trusted, or the first at which no runs can estimate it.
fn furthest(stratum: &Stratum, index: usize, parameter: usize, ladder: &[f64]) -> Result<Option<f64>> {
    let runs = stratum.study.region.sample_runs(FEW_RUNS, 0);
    let ln_loss = |value: f64| -> Result<Option<f64>> {
        let batch = Batch::of_draws(stratum, index, at_medians(stratum, &[(parameter, value)]));
        match batch
            .and_then(|batch| stratum.losses(&batch, &runs, &stratum.correlations(&runs), Reading::Loss))
        {
            Err(Error::Interrupted) => Err(Error::Interrupted),
            Err(_) => Ok(None),
            Ok(losses) => Ok(Some(if stratum.measure.is_logarithmic() {
                losses.values[0]
            } else {
                losses.values[0].ln()
            })),
        }
    };
    let (member, own) = owner(stratum, parameter);
    let Some(usual) = ln_loss(member.belief.coordinates[own].median)?.filter(|loss| loss.is_finite()) else {
        return Ok(None);
    };
    let mut reached = None;
    for &value in ladder {
        match ln_loss(value)? {
            Some(f64::INFINITY) => return Ok(Some(value)),
            Some(loss) if (loss - usual).abs() < SMOOTH_GROWTH => reached = Some(value),
            _ => break,
        }
    }
    Ok(reached)
}

/// A draw for each fitted parameter and value, with all the other parameters at their medians.
fn at_medians(stratum: &Stratum, values: &[(usize, f64)]) -> PairedDraws {
    let mut draws = PairedDraws::new(stratum, values.len(), |_, _| 0.5);
    let medians = &draws.fitted;
    draws.fitted = Rows::from_fn(medians.rows(), values.len(), |index, draw| match values[draw] {
        (parameter, value) if parameter == index => value,
        _ => medians[(index, draw)],
    });
    draws
}
