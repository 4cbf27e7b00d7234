//! Which groups some runs are in, and the predictor given those groups' effects.
//!
//! A batch of effects has a column for each draw, and a row for each target of each group of each term in turn.

use altdesign_base::Jacobian;
use altdesign_base::Rows;
use altdesign_base::simd::prelude::*;
use altdesign_base::{Context, Result};
use altdesign_design::Design;

use super::terms::{Target, Term};
use crate::model::observations::observations_at;
use crate::model::predictor::{Predictor, PredictorScratch};

pub struct Membership<'a> {
    pub groupings: Vec<TermGroups<'a>>,
    /// The rows of a batch.
    pub effects: usize,
    /// The runs that have the same parameters, with their own table.
    cells: Vec<(Vec<usize>, Design)>,
    runs: usize,
    responses: usize,
}

pub struct TermGroups<'a> {
    pub term: &'a Term,
    /// The groups' numbers, in increasing order.
    pub numbers: Vec<f64>,
    /// The first row of the first group, and of each run's group.
    pub first_row: usize,
    pub row_of_run: Vec<usize>,
}

impl<'a> Membership<'a> {
    pub fn new(terms: &'a [Term], design: &Design, responses: usize) -> Self {
        let mut effects = 0;
        let mut groupings = Vec::new();
        for term in terms {
            let mut row_of_run = vec![0; design.runs()];
            let mut numbers = Vec::new();
            let first_row = effects;
            for runs in design.rows_alike_in(&[term.column], 0..design.runs()) {
                numbers.push(design.run(runs[0])[term.column]);
                runs.iter().for_each(|&run| row_of_run[run] = effects);
                effects += term.targets.len();
            }
            groupings.push(TermGroups { term, numbers, first_row, row_of_run });
        }
        let columns: Vec<usize> =
            terms.iter().filter(|term| term.varies_parameters()).map(|term| term.column).collect();
        let with_table = |runs: Vec<usize>| {
            let table = design.select(&runs);
            (runs, table)
        };
        let cells = design.rows_alike_in(&columns, 0..design.runs()).into_iter().map(with_table).collect();
        Self { groupings, effects, cells, runs: design.runs(), responses }
    }

    /// The effects on one run, each with its row.
    #[inline(always)]
    pub fn effects_on(&self, run: usize) -> impl Iterator<Item = (Target, usize)> {
        self.groupings.iter().flat_map(move |own| own.term.targets.iter().copied().zip(own.row_of_run[run]..))
    }

    /// A run's own parameters, and for each one what multiplies a derivative by it to give that by the typical one.
    pub fn parameters_of(&self, run: usize, draws: &Rows, effects: &Rows) -> [Rows; 2] {
        #[simd]
        fn kernel<S: Simd>(s: S, target: Target, effect: &[Lanes], own: &mut Rows, multiples: &mut Rows) {
            let Target::Parameter { index, is_log } = target else { return };
            for (vector, effect) in effect.iter().enumerate() {
                let value = own.load(s, index, vector);
                if is_log {
                    let multiple = math::exp(load(s, effect));
                    own.store(index, vector, value * multiple);
                    multiples.store(index, vector, multiples.load(s, index, vector) * multiple);
                } else {
                    own.store(index, vector, value + load(s, effect));
                }
            }
        }
        let mut own = draws.clone();
        let mut multiples = Rows::zeros(draws.rows(), draws.width());
        multiples.fill(1.0);
        for (target, row) in self.effects_on(run) {
            dispatch!(s => kernel(s, target, effects.lanes(row), &mut own, &mut multiples));
        }
        [own, multiples]
    }

    /// Each observation's predictor. Undefined values are NaN.
    pub fn values(&self, given: Given, out: &mut Rows, scratch: &mut PredictorScratch) -> Result<()> {
        let Given { predictor, draws, effects, context } = given;
        out.reshape(self.runs * self.responses, draws.width());
        let mut of_cell = Rows::default();
        for (runs, table) in &self.cells {
            let [own, _] = self.parameters_of(runs[0], draws, effects);
            predictor.values(table, &own, &mut of_cell, scratch, context)?;
            for (place, observation) in observations_at(runs, self.responses).enumerate() {
                out.lanes_mut(observation).copy_from_slice(of_cell.lanes(place));
            }
        }
        self.add_shifts(effects, 1, out);
        Ok(())
    }

    /// The same with its derivatives by so many typical `parameters`.
    pub fn jacobian(
        &self,
        given: Given,
        parameters: usize,
        out: &mut Jacobian,
        scratch: &mut PredictorScratch,
    ) -> Result<()> {
        let Given { predictor, draws, effects, context } = given;
        let stride = 1 + parameters;
        let out = out.rows_to_fill(parameters);
        out.reshape(self.runs * self.responses * stride, draws.width());
        let mut of_cell = Jacobian::default();
        for (runs, table) in &self.cells {
            let [own, multiples] = self.parameters_of(runs[0], draws, effects);
            predictor.jacobian(table, &own, &mut of_cell, scratch, context)?;
            for (place, observation) in observations_at(runs, self.responses).enumerate() {
                out.lanes_mut(observation * stride).copy_from_slice(of_cell.values().lanes(place));
                for index in 0..parameters {
                    let own = of_cell.derivative_lanes(place, index).as_flattened().iter();
                    let products = own.zip(multiples.lanes(index).as_flattened());
                    let typical = out.lanes_mut(observation * stride + 1 + index).as_flattened_mut();
                    typical.iter_mut().zip(products).for_each(|(out, (own, multiple))| *out = own * multiple);
                }
            }
        }
        self.add_shifts(effects, stride, out);
        Ok(())
    }

    /// To the row of each observation, which are `stride` rows apart.
    pub fn add_shifts(&self, effects: &Rows, stride: usize, out: &mut Rows) {
        for run in 0..self.runs {
            for (target, row) in self.effects_on(run) {
                let Target::Shift { response } = target else { continue };
                let values = out.lanes_mut((run * self.responses + response) * stride).as_flattened_mut();
                values
                    .iter_mut()
                    .zip(effects.lanes(row).as_flattened())
                    .for_each(|(value, shift)| *value += shift);
            }
        }
    }

    /// The chain rule to the effects: adds `weight` times the derivative of one observation's predictor by each
    /// effect to that effect's entry of `sums`.
    #[inline(always)]
    #[allow(clippy::too_many_arguments)]
    pub fn add_loadings<S: Simd>(
        &self,
        s: S,
        observation: usize,
        weight: Vector<S>,
        jacobian: &Jacobian,
        draws: &Rows,
        vector: usize,
        sums: &mut [Vector<S>],
    ) {
        let derivative = |index: usize| *jacobian.derivative(observation, index, vector);
        for (target, row) in self.effects_on(observation / self.responses) {
            let loading = target.loading(s, observation % self.responses, derivative, draws, vector);
            sums[row] = loading.mul_add(weight, sums[row]);
        }
    }
}

/// A predictor at a batch of typical parameters, each with its effects.
#[derive(Clone, Copy)]
pub struct Given<'a> {
    pub predictor: &'a Predictor,
    pub draws: &'a Rows,
    pub effects: &'a Rows,
    pub context: &'a Context,
}
