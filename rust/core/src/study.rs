//! What is to be designed: the region, the fitted model, the designer and the loss.

use crate::conditioning::{self, Care, Entropy, ModelPosterior, Today};
use crate::information::Measure;
use crate::loss::{Kind, Loss};
use crate::model::{History, MOST_EFFECTS_IN_QUADRATURE, Member, PredictionRule, Setup};
use crate::warning::Warning;
use altdesign_base::{Context, Result, problem};
use altdesign_design::{Design, Region, Rule};
use std::sync::OnceLock;

pub struct Study {
    /// As the models see it: each run stands alone, and a factor that only feeds another is hidden.
    pub region: Region,
    /// The allowed designs, where runs come in groups or factors are computed.
    grouped_region: Option<Region>,
    /// One member, unless the model is an average or a spline. Both models have their priors here.
    pub fitted: Vec<Member>,
    /// `None` when the data come from the fitted model.
    pub designer: Option<Vec<Member>>,
    pub loss: Loss,
    pub today: Today,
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
        Self {
            region,
            grouped_region,
            fitted,
            designer,
            loss,
            today: Today::default(),
            prediction: OnceLock::new(),
        }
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

    /// The members that give the data, before any history: the designer's, or else the fitted model's own.
    pub fn prior_sources(&self) -> &[Member] {
        self.designer.as_deref().unwrap_or(&self.fitted)
    }

    /// The same as they give new data. With a history, they must have been [`Self::conditioned`].
    pub fn sources(&self) -> &[Member] {
        if self.history().is_none() {
            return self.prior_sources();
        }
        let kept = if self.designer.is_some() { &self.today.designer } else { &self.today.fitted };
        &kept.get().expect("the study has been conditioned").members
    }

    /// The members of both models.
    pub fn members(&self) -> impl Iterator<Item = &Member> {
        self.fitted.iter().chain(self.designer.iter().flatten())
    }

    /// Whether its means may be asked about values between a factor's settings. A user's function may refuse them.
    pub fn is_defined_between_settings(&self) -> bool {
        !self.members().any(|member| member.predictor.is_callback())
    }

    /// Whether the loss holds the estimates against targets for which the designer has formulas of its own.
    pub fn has_designers_targets(&self) -> bool {
        let has_truths = |member: &Member| member.interest.truths.is_some();
        self.loss.traits.compares_with_truth && self.designer.iter().flatten().any(has_truths)
    }

    /// The doubt about a fitted likelihood that is a rough integral.
    pub fn effects_warning(&self) -> Option<Warning> {
        let latent = self.fitted.iter().filter(|member| member.has_latent_effects());
        let effects = latent.map(|member| member.own_units.effects).max()?;
        (effects > MOST_EFFECTS_IN_QUADRATURE).then_some(Warning::ManyEffects { effects })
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
            let rule = match self.loss.traits.measure {
                Some(Measure::Largest) => PredictionRule::for_largest(&self.region)?,
                _ => PredictionRule::new(&self.region, &members, context)?,
            };
            self.prediction.get_or_init(|| rule);
        }
        Ok(self.prediction.get())
    }

    pub fn prediction_rule(&self, context: &Context) -> Result<Option<&Rule>> {
        Ok(self.prediction(context)?.map(|prediction| &prediction.rule))
    }
}

/// One of a study's two models.
#[derive(Clone, Copy, PartialEq)]
pub enum ModelRole {
    Fitted,
    /// The model that gives the data, which is the fitted one if the study has no designer.
    Designer,
}

/// What follows from observed data.
impl Study {
    pub fn history(&self) -> Option<&History> {
        self.fitted[0].history.as_deref()
    }

    pub fn priors(&self, role: ModelRole) -> &[Member] {
        if role == ModelRole::Fitted { &self.fitted } else { self.prior_sources() }
    }

    /// A model's members as they are today, which without a history is as they were.
    pub fn conditioned(&self, role: ModelRole, context: &Context) -> Result<&[Member]> {
        match self.history() {
            None => Ok(self.priors(role)),
            Some(_) => Ok(&self.posterior(role, context)?.members),
        }
    }

    /// For a study with a history.
    pub fn posterior(&self, role: ModelRole, context: &Context) -> Result<&ModelPosterior> {
        let is_fitted = role == ModelRole::Fitted || self.designer.is_none();
        let kept = if is_fitted { &self.today.fitted } else { &self.today.designer };
        kept.get_or_make(|| {
            if let Some(obstacle) = self.priors(role).iter().find_map(conditioning::obstacle) {
                return Err(problem!(NotApplicable, self.priors(role)[0].key, "{obstacle}"));
            }
            // A fitted model that rules the data out can still be fitted to them, if the designer can give them.
            if !is_fitted || self.designer.is_none() {
                conditioning::refuse_ruled_out(self.priors(role), &self.region, context)?;
            }
            ModelPosterior::new(self.priors(role), &self.region, Care::of_truths(), context)
        })
    }

    /// How the history contradicts a model, if it does.
    pub fn contradiction(&self, role: ModelRole, context: &Context) -> Result<Option<String>> {
        conditioning::contradiction(self.priors(role), self.posterior(role, context)?, &self.region, context)
    }

    /// The doubts about today's posteriors, and whether the history contradicts either model.
    pub fn history_warnings(&self, context: &Context) -> Result<&[Warning]> {
        let find = || {
            if self.history().is_none() {
                return Ok(Vec::new());
            }
            let mut warnings: Vec<Warning> =
                self.posterior(ModelRole::Designer, context)?.warnings().cloned().collect();
            let of_designer = self
                .designer
                .as_ref()
                .map(|_| self.contradiction(ModelRole::Designer, context))
                .transpose()?;
            let of_fitted = self.contradiction(ModelRole::Fitted, context)?;
            // A simulated loss has posteriors of its own, with their own checks.
            if self.designer.is_some() && matches!(self.loss.kind, Kind::Criterion(_)) {
                warnings.extend(self.posterior(ModelRole::Fitted, context)?.warnings().cloned());
            }
            warnings.extend(conditioning::warning_of(of_fitted, of_designer));
            Ok(warnings)
        };
        Ok(self.today.warnings.get_or_make(find)?)
    }

    /// That of the parameters of interest, for a loss in nats after a history.
    pub fn entropy_today(&self, context: &Context) -> Result<Option<Entropy>> {
        if self.history().is_none()
            || !(self.loss.is_logarithmic() && matches!(self.loss.kind, Kind::Bayesian(_)))
        {
            return Ok(None);
        }
        let find =
            || Entropy::of(&self.fitted, self.posterior(ModelRole::Fitted, context)?, &self.region, context);
        self.today.entropy.get_or_make(find).copied()
    }
}
