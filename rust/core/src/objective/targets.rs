//! What a squared-error loss is about, with its derivatives: the targets, or the mean over the region.

use crate::model::{MeanScratch, Member, Setup};
use altdesign_base::tape::{Program, Registers};
use altdesign_base::{Context, Result, Rows, problem};
use altdesign_design::{Design, Region, Rule};

pub struct Targets<'a> {
    member: &'a Member,
    source: Source<'a>,
    pub weights: Vec<f64>,
}

enum Source<'a> {
    Tape(Program),
    Points(&'a Design),
}

/// The weights of a rule over the region, once for each of a member's responses.
pub fn prediction_weights(member: &Member, weights: &[f64]) -> Vec<f64> {
    weights.iter().flat_map(|&weight| std::iter::repeat_n(weight, member.responses())).collect()
}

impl<'a> Targets<'a> {
    /// With a `rule` over the region, the targets are the means at its points.
    pub fn new(member: &'a Member, rule: Option<&'a Rule>) -> Self {
        let Some(Rule { points, weights }) = rule else {
            let tape = member.plan.target_tape().with_derivatives(0..member.plan.mean_parameters);
            return Self {
                member,
                source: Source::Tape(Program::new(&tape, 0)),
                weights: member.plan.weights.clone(),
            };
        };
        Self { member, source: Source::Points(points), weights: prediction_weights(member, weights) }
    }

    pub fn are_predictions(&self) -> bool {
        matches!(self.source, Source::Points(_))
    }

    /// For each target, a row of values and then a row for the derivative by each parameter of the mean.
    pub fn expand(&self, draws: &Rows, region: &Region, context: &Context) -> Result<Rows> {
        let mut out = Rows::default();
        match self.source {
            Source::Tape(ref program) => program.run(&[], draws, &mut out, &mut Registers::default()),
            Source::Points(design) => {
                let setup = Setup { design, region, context };
                self.member.defined_means(setup, draws, true, &mut out, &mut MeanScratch::default())?;
                self.member.apply_links(draws, true, &mut out);
            }
        }
        let Some((_, draw)) = out.first_undefined() else { return Ok(out) };
        Err(problem!(
            "loss.targets: a target or its derivative is undefined with {}. Keep the priors where it is defined",
            self.member.describe(&draws.column(draw)[..self.member.plan.mean_parameters])
        ))
    }
}
