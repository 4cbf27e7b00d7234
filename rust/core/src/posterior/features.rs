//! The functions of a member's parameters whose posterior moments a loss needs.

use crate::model::{MeanScratch, Member, Setup};
use crate::plan::{MeanPlan, MemberPlan};
use altdesign_base::tape::{Builder, Op, Program, Registers};
use altdesign_base::{Result, Rows, Tape};
use altdesign_design::Design;

pub enum Features {
    /// The targets, or else the parameters of interest; then, for a relative loss, their reciprocals.
    Targets(Program),
    /// The mean of each response at each point.
    Predictions(Design),
}

impl MemberPlan {
    /// From the parameters of the mean to the quantities whose errors a loss adds up.
    pub fn target_tape(&self) -> Tape {
        self.targets.clone().unwrap_or_else(|| {
            let mut builder = Builder::new(self.mean_parameters);
            let outputs: Vec<usize> = self.interest.iter().map(|&index| builder.input(index)).collect();
            builder.finish(&outputs)
        })
    }

    pub fn is_linear(&self) -> bool {
        matches!(self.mean, MeanPlan::Linear { .. })
    }

    pub fn has_linear_targets(&self) -> bool {
        let slopes = self.target_tape().with_derivatives(0..self.mean_parameters);
        let varies = slopes.outputs_reading(|_| true);
        // A step has no slope anywhere, and is not linear for all that.
        let has_steps = slopes.nodes.iter().any(|node| node.op.is_step());
        !has_steps && varies.chunks(1 + self.mean_parameters).all(|target| !target[1..].contains(&true))
    }
}

impl Features {
    pub fn targets(plan: &MemberPlan, reciprocals: bool) -> Self {
        let mut builder = Builder::new(plan.mean_parameters);
        let inputs: Vec<usize> = (0..plan.mean_parameters).map(|index| builder.input(index)).collect();
        let (mut outputs, one) = (builder.inline(&plan.target_tape(), &inputs), builder.constant(1.0));
        if reciprocals {
            outputs.extend(outputs.clone().into_iter().map(|target| builder.binary(Op::Div, one, target)));
        }
        Self::Targets(Program::new(&builder.finish(&outputs), 0))
    }

    pub fn count(&self, member: &Member) -> usize {
        match self {
            Self::Targets(program) => program.outputs(),
            Self::Predictions(points) => points.runs() * member.responses(),
        }
    }

    pub fn evaluate(
        &self,
        (member, setup): (&Member, Setup),
        draws: &Rows,
        out: &mut Rows,
        (registers, scratch): &mut (Registers, MeanScratch),
    ) -> Result<()> {
        match self {
            Self::Targets(program) => program.run(&[], draws, out, registers),
            Self::Predictions(points) => {
                member.mean.evaluate((points, draws), false, out, scratch, setup.context)?;
                member.apply_links(draws, false, out);
            }
        }
        Ok(())
    }
}
