//! Turns the mean squared difference of two curves over the region into a sum of squares.

use super::designer::Designer;
use crate::objective::linear::{Basis, mean_products, square_root};
use crate::plan::{MeanPlan, MemberPlan};
use altdesign_base::tape::{Builder, Op};
use altdesign_base::{Result, problem};
use altdesign_design::Region;
use nalgebra::DMatrix;

/// Coordinates of both models' curves in an orthonormal basis over the region: a column for each, with
/// its slopes in the fitted coefficients; and a row for each, with its spread under the designer.
pub(super) fn features(
    fitted: &MemberPlan,
    designer: Option<&Designer>,
    region: &Region,
) -> Result<(DMatrix<f64>, Option<DMatrix<f64>>)> {
    let mut builder = Builder::new(region.columns());
    let run: Vec<usize> = (0..region.columns()).map(|column| builder.input(column)).collect();
    let mut functions = vec![builder.constant(1.0)];
    // Adds a member's functions, and gives the map from its coefficients to theirs, and its offset.
    let mut add = |member: &MemberPlan, parameters: &[f64]| match &member.mean {
        MeanPlan::Linear { terms, offset } => {
            let order: Vec<usize> = (0..member.mean_parameters).collect();
            let basis = Basis::new(terms, &member.parameters, &order, region);
            functions.extend(builder.inline(basis.terms(), &run));
            let identity = DMatrix::identity(order.len(), order.len());
            Ok((Some(basis.transform().tr_solve_lower_triangular_unchecked(&identity)), *offset))
        }
        MeanPlan::Expression { tape } => {
            let inputs: Vec<usize> =
                run.iter().copied().chain(parameters.iter().map(|&x| builder.constant(x))).collect();
            // A high level would hide the curve's shape in the rounding of its products.
            let at = |run: &[f64]| tape.at(&[run, parameters].concat())[0];
            let level =
                region.sample_runs(8, 0).iter().map(at).find(|value| value.is_finite()).unwrap_or(0.0);
            let (curve, constant) = (builder.inline(tape, &inputs)[0], builder.constant(level));
            functions.push(builder.binary(Op::Sub, curve, constant));
            Ok((None, level))
        }
        _ => {
            Err(problem!("method: there is no closed form for the predictions of `{}`.", member.description))
        }
    };
    let (Some(own), own_offset) = add(fitted, &[])? else { unreachable!("the fitted model is linear") };
    let mut truths = None;
    if let Some(designer) = designer {
        let parameters = designer.parameters();
        let (map, offset) = add(&designer.member.plan, parameters.column(0).as_slice())?;
        let spread = map.map_or(DMatrix::identity(1, 1), |map| map * parameters);
        let mut spread = spread.insert_rows(0, 1 + own.nrows(), 0.0);
        spread[(0, 0)] = offset - own_offset;
        truths = Some(spread);
    }
    let coordinates = square_root(mean_products(&builder.finish(&functions), region)?);
    let slopes = own.tr_mul(&coordinates.rows(1, own.nrows()));
    Ok((slopes, truths.map(|spread| coordinates.tr_mul(&spread))))
}
