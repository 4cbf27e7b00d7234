//! Tells why runs cannot estimate a model.

use crate::model::{MeanScratch, Member, Setup};
use altdesign_base::random::Stream;
use altdesign_base::{Result, Rows};
use nalgebra::{DMatrix, DVector};

/// Why the runs cannot estimate the parameters of the mean, if they cannot at some draw of the prior.
/// With `with_prior`, a parameter with a proper prior needs no estimate.
pub fn inestimable(member: &Member, setup: Setup, with_prior: bool) -> Result<Option<String>> {
    let (count, needed) = (member.plan.mean_parameters, member.unaided_parameters(with_prior));
    if needed.is_empty() || !member.mean.exists() {
        return Ok(None);
    }
    let (draws, mut means) =
        (member.prior.draw(4, |index, draw| 0.25 + 0.5 * Stream::new(0).sobol(draw, index)), Rows::default());
    member.defined_means(setup, &draws, true, &mut means, &mut MeanScratch::default())?;
    let dependent = |draw: usize| {
        let slope = |row: usize, place: usize| means[(row * (count + 1) + 1 + needed[place], draw)];
        first_dependence(DMatrix::from_fn(means.rows() / (count + 1), needed.len(), slope))
    };
    let Some(places) = (0..draws.width()).map(dependent).collect::<Option<Vec<_>>>() else { return Ok(None) };
    let names: Vec<&str> =
        places[0].iter().map(|&place| member.plan.parameters[needed[place]].as_str()).collect();
    Ok(Some(match names.split_last() {
        Some((last, [])) => format!("the mean does not depend on {last} at these runs"),
        Some((last, others)) => {
            format!("the parameters {} and {last} cannot be separated", others.join(", "))
        }
        None => return Ok(None),
    }))
}

/// The first column that is a combination of earlier ones, after those that it combines.
fn first_dependence(mut columns: DMatrix<f64>) -> Option<Vec<usize>> {
    // Each column of `recipes` tells how the orthonormal column in its place was made.
    let mut recipes = DMatrix::identity(columns.ncols(), columns.ncols());
    for place in 0..columns.ncols() {
        let Some(mut column) = columns.column(place).try_normalize(0.0) else { return Some(vec![place]) };
        let mut recipe: DVector<f64> = recipes.column(place).into_owned();
        for earlier in (0..place).chain(0..place) {
            let overlap = columns.column(earlier).dot(&column);
            column -= columns.column(earlier) * overlap;
            recipe -= recipes.column(earlier) * overlap;
        }
        let length = column.norm();
        if length < 1e-9 {
            return Some((0..=place).filter(|&other| recipe[other].abs() > 1e-6).collect());
        }
        columns.set_column(place, &(column / length));
        recipes.set_column(place, &(recipe / length));
    }
    None
}
