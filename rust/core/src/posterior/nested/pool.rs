//! The inner draws, packed in blocks for the fused kernel.

use super::Inner;
use super::blocks::{Bounds, Projection};
use super::layout::{BLOCK, Form, Row, WIDE};
use crate::model::{Family, Member};
use crate::plan::ResponsePlan;
use altdesign_base::Rows;
use altdesign_base::simd::prelude::*;
use altdesign_base::special::LN_TAU;
use rayon::prelude::*;

pub struct Pool {
    pub form: Form,
    /// For each block: its `terms`, the log prior, then each feature less its centre.
    pub rows: Vec<Row>,
    pub terms: usize,
    pub rows_per_block: usize,
    pub centres: Vec<f64>,
    /// The inner draw in each place.
    pub order: Vec<u32>,
    pub bounds: Option<Bounds>,
}

impl Pool {
    /// `None` where the likelihood has none of the forms.
    pub fn new(member: &Member, inner: &Inner) -> Option<Self> {
        let form = match member.plan.responses[..] {
            _ if member.plan.discrepancy.is_some() => return None,
            [ResponsePlan::Continuous { cv: None, df: None, .. }] => Form::Equal,
            [
                ResponsePlan::Binomial { dispersion: None, .. }
                | ResponsePlan::Poisson { dispersion: None, .. },
            ] => Form::Counts,
            ref all if all.iter().all(ResponsePlan::is_normal) => Form::Scaled,
            _ => return None,
        };
        let terms = dispatch!(s => terms(s, form, member, inner));
        if terms.first_undefined().is_some() || inner.features.first_undefined().is_some() {
            return None;
        }
        let (draws, observations) = (terms.width(), inner.means.rows());
        let projection = (form != Form::Counts).then(|| Projection::new(&inner.means, &terms, form));
        let order =
            projection.as_ref().map_or_else(|| (0..draws as u32).collect(), Projection::neighbourly_order);

        let centre = |row: usize| inner.features.row(row).iter().sum::<f64>() / draws as f64;
        let centres: Vec<f64> = (0..inner.features.rows()).map(centre).collect();
        let mut sources: Vec<(&[f64], f64)> = (0..terms.rows()).map(|row| (terms.row(row), 0.0)).collect();
        if form == Form::Equal {
            sources.extend((0..observations).map(|row| (inner.means.row(row), 0.0)));
        }
        let term_count = sources.len();
        sources.push((inner.ln_prior.as_flattened(), 0.0));
        sources.extend(centres.iter().enumerate().map(|(row, &centre)| (inner.features.row(row), centre)));
        let mut rows = vec![Row([[0.0; LANES]; WIDE]); draws.div_ceil(BLOCK) * sources.len()];
        rows.par_chunks_mut(sources.len()).zip(order.par_chunks(BLOCK)).with_min_len(64).for_each(
            |(rows, draws)| {
                // Places without a draw get no weight.
                rows[0].0 = [[-1e300; LANES]; WIDE];
                for (row, &(source, centre)) in rows.iter_mut().zip(&sources) {
                    row.0
                        .as_flattened_mut()
                        .iter_mut()
                        .zip(draws)
                        .for_each(|(to, &draw)| *to = source[draw as usize] - centre);
                }
            },
        );
        let bounds = projection.map(|projection| projection.bounds(&order, &terms, form));
        Some(Self { form, rows, terms: term_count, rows_per_block: sources.len(), centres, order, bounds })
    }
}

/// The terms of each draw. `Equal` leaves out the means, which are at hand already.
#[simd]
fn terms<S: Simd>(s: S, form: Form, member: &Member, inner: &Inner) -> Rows {
    let observations = inner.means.rows();
    let count = match form {
        Form::Equal => 2,
        Form::Scaled => 1 + 2 * observations,
        Form::Counts => 1 + observations,
    };
    let mut terms = Rows::zeros(count, inner.means.width());
    for vector in 0..terms.vectors() {
        let mut constant = splat(s, 0.0);
        for row in 0..if form == Form::Equal { 1 } else { observations } {
            let plan = &member.plan.responses[row % member.responses()];
            let Some(family) = plan.family(s, inner.parameters, vector) else { continue };
            let mean = load(s, inner.means.at(row, vector));
            match family {
                Family::Continuous { variance, .. } if form == Form::Equal => {
                    constant = (math::ln(variance) + LN_TAU) * (-0.5 * observations as f64);
                    *terms.at_mut(1, vector) = (variance.recip() * -0.5).into();
                }
                Family::Continuous { .. } => {
                    let variance = family.moments(mean)[2];
                    let scale = (variance * 2.0).sqrt().recip();
                    constant -= (math::ln(variance) + LN_TAU) * 0.5;
                    *terms.at_mut(1 + 2 * row, vector) = scale.into();
                    *terms.at_mut(2 + 2 * row, vector) = (mean * scale).into();
                }
                // These log likelihoods are linear in the count.
                Family::Binomial { .. } | Family::Poisson { .. } => {
                    let at_zero = family.ln_likelihood(splat(s, 0.0), mean);
                    constant += at_zero;
                    *terms.at_mut(1 + row, vector) = family.natural_parameter(mean).into();
                }
            }
        }
        *terms.at_mut(0, vector) = constant.into();
    }
    terms
}
