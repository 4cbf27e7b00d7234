//! The inner sample, with all that is computed once for each of its draws.

use crate::belief::Points;
use crate::model::{DataModel, TargetScratch, Targets};
use altdesign_base::simd::{LANES, Lanes};
use altdesign_base::{Result, Rows};

/// A column for each draw.
pub struct Inner<'a> {
    pub parameters: &'a Rows,
    pub predictors: Rows,
    pub targets: Rows,
    /// The log prior density; 0 if the model has unknown settings, and so no entropy is wanted.
    pub ln_prior: Vec<Lanes>,
}

impl<'a> Inner<'a> {
    /// `parameters` are draws of the model's prior.
    pub fn new(model: &DataModel, targets: &Targets, parameters: &'a Rows) -> Result<Self> {
        let member = model.member;
        let mut inner = Self {
            parameters,
            predictors: member.defined_values(model.setup, parameters)?,
            targets: Rows::default(),
            ln_prior: vec![[0.0; LANES]; parameters.vectors()],
        };
        targets.values(parameters, &mut inner.targets, &mut TargetScratch::default(), model.setup.context)?;
        if member.unknown_settings() == 0 {
            let points = Points { working: &member.belief.to_working(parameters), natural: parameters };
            member.belief.add_ln_density(&model.parameters(), points, &mut inner.ln_prior);
        }
        Ok(inner)
    }
}
