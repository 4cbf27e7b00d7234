//! Turns the mean squared difference of two curves over the region into a sum of squares.
//!
//! Both models' curves are combinations of a few functions: 1, the fitted terms, and the designer's terms or its one
//! curve. A square root of those functions' mean products gives each curve coordinates in an orthonormal basis.

use crate::information::{Basis, mean_products};
use crate::model::{Member, Terms};
use altdesign_base::linalg::dense::square_root;
use altdesign_base::tape::{Builder, Op};
use altdesign_base::{Result, Tape};
use altdesign_design::Region;
use nalgebra::DMatrix;

/// The runs at which a curve's level is looked for.
const LEVEL_RUNS: usize = 8;

pub struct Coordinates {
    /// A column for each coordinate, with its gradient in the fitted coefficients.
    pub gradients: DMatrix<f64>,
    /// A row for each coordinate of the designer's curve less the fitted offset, with its mean and root.
    pub truths: Option<DMatrix<f64>>,
}

/// A designer, with the mean and root of the parameters of its mean.
pub struct TrueCurve<'a> {
    pub member: &'a Member,
    pub parameters: &'a DMatrix<f64>,
}

/// The functions so far.
struct Functions<'a> {
    builder: Builder,
    run: Vec<usize>,
    nodes: Vec<usize>,
    region: &'a Region,
}

pub fn coordinates(fitted: &Terms, truth: Option<TrueCurve>, region: &Region) -> Result<Coordinates> {
    let mut builder = Builder::new(region.columns());
    let run = (0..region.columns()).map(|column| builder.input(column)).collect();
    let mut functions = Functions { nodes: vec![builder.constant(1.0)], builder, run, region };
    let of_fitted = functions.add_terms(fitted);
    // The mean and root of the designer's coefficient of each function.
    let true_coefficients = truth.map(|TrueCurve { member, parameters }| {
        let (own, level) = match (member.predictor.terms(), member.predictor.expression()) {
            (Some(terms), _) => (functions.add_terms(terms) * parameters, terms.offset),
            (None, Some(tape)) => (DMatrix::identity(1, 1), functions.add_curve(tape, parameters.as_slice())),
            (None, None) => unreachable!("the method was selected"),
        };
        let mut all = own.insert_rows(0, 1 + fitted.count(), 0.0);
        all[(0, 0)] = level - fitted.offset;
        all
    });
    let root = square_root(mean_products(&functions.builder.finish(&functions.nodes), region)?);
    Ok(Coordinates {
        gradients: of_fitted.tr_mul(&root.rows(1, fitted.count())),
        truths: true_coefficients.map(|coefficients| root.tr_mul(&coefficients)),
    })
}

impl Functions<'_> {
    /// Adds a well-conditioned basis of some terms, and returns the map from their coefficients to the basis's.
    fn add_terms(&mut self, terms: &Terms) -> DMatrix<f64> {
        let basis = Basis::in_own_order(terms, self.region);
        self.nodes.extend(self.builder.inline(&basis.tape, &self.run));
        basis.transform.tr_solve_lower_triangular_unchecked(&DMatrix::identity(terms.count(), terms.count()))
    }

    /// Adds an expression at fixed parameters less a typical level of it, which it returns. A high level would hide the
    /// curve's shape in the rounding of its products.
    fn add_curve(&mut self, tape: &Tape, parameters: &[f64]) -> f64 {
        let at = |run: &[f64]| tape.at(&[run, parameters].concat())[0];
        let level = self
            .region
            .sample_runs(LEVEL_RUNS, 0)
            .iter()
            .map(at)
            .find(|value| value.is_finite())
            .unwrap_or(0.0);
        let mut inputs = self.run.clone();
        inputs.extend(parameters.iter().map(|&value| self.builder.constant(value)));
        let curve = self.builder.inline(tape, &inputs)[0];
        let constant = self.builder.constant(level);
        self.nodes.push(self.builder.binary(Op::Sub, curve, constant));
        level
    }
}
