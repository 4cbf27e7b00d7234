//! What is to be designed: the region, the fitted model, the designer and the loss.

use crate::loss::Loss;
use crate::model::{Member, PredictionRule, Setup};
use altdesign_base::{Context, Result};
use altdesign_design::{Design, Region, Rule};
use std::sync::OnceLock;

pub struct Study {
    /// As the models see it: each run stands alone, and a factor that only feeds another is hidden.
    pub region: Region,
    /// The allowed designs, where runs come in groups or factors are computed.
    grouped_region: Option<Region>,
    /// One member, unless the model is an average or a spline.
    pub fitted: Vec<Member>,
    /// `None` when the data come from the fitted model.
    pub designer: Option<Vec<Member>>,
    pub loss: Loss,
    prediction: OnceLock<PredictionRule>,
}

impl Study {
    pub fn new(
        region: Region,
        grouped_region: Option<Region>,
        fitted: Vec<Member>,
        designer: Option<Vec<Member>>,
        loss: Loss,
    ) -> Self {
        Self { region, grouped_region, fitted, designer, loss, prediction: OnceLock::new() }
    }

    /// The region that a search moves in.
    pub fn allowed(&self) -> &Region {
        self.grouped_region.as_ref().unwrap_or(&self.region)
    }

    /// A design with the problem's groups, whatever its settings, if it has any.
    pub fn template(&self) -> Option<&Design> {
        self.allowed().grouped().map(|grouped| grouped.template())
    }

    /// The most runs of the problem that a member's random effects link.
    pub fn largest_unit(&self) -> usize {
        self.members().map(|member| member.own_units.largest).max().unwrap_or(1)
    }

    /// The members that give the data: the designer's, or else the fitted model's own.
    pub fn sources(&self) -> &[Member] {
        self.designer.as_deref().unwrap_or(&self.fitted)
    }

    /// The members of both models.
    pub fn members(&self) -> impl Iterator<Item = &Member> {
        self.fitted.iter().chain(self.designer.iter().flatten())
    }

    pub fn setup<'a>(&'a self, design: &'a Design, context: &'a Context) -> Setup<'a> {
        Setup { design, region: &self.region, context }
    }

    /// How the loss is averaged over the region, if it is.
    pub fn prediction(&self, context: &Context) -> Result<Option<&PredictionRule>> {
        if self.loss.is_predictive() && self.prediction.get().is_none() {
            let members: Vec<&Member> = match self.loss.traits.compares_with_truth {
                true => self.members().collect(),
                false => self.fitted.iter().collect(),
            };
            let rule = PredictionRule::new(&self.region, &members, context)?;
            self.prediction.get_or_init(|| rule);
        }
        Ok(self.prediction.get())
    }

    pub fn prediction_rule(&self, context: &Context) -> Result<Option<&Rule>> {
        Ok(self.prediction(context)?.map(|prediction| &prediction.rule))
    }
}
