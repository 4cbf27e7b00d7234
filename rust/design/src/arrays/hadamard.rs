//! Square matrices with orthogonal columns: of ±1 (Hadamard), or of ±1 about a diagonal of 0 (conference).

use super::column::Column;
use super::field::Field;

/// By rows.
type Matrix = Vec<Vec<i8>>;

fn matrix(order: usize, entry: impl Fn(usize, usize) -> i8) -> Matrix {
    (0..order).map(|row| (0..order).map(|column| entry(row, column)).collect()).collect()
}

/// Paley's (1933). It is antisymmetric if its order is a multiple of 4, and otherwise symmetric.
fn paley(order: usize) -> Option<Matrix> {
    let field = Field::new(order.checked_sub(1)?).filter(|_| order.is_multiple_of(2))?;
    Some(matrix(order, |row, column| match (row, column) {
        (0, 0) => 0,
        (0, _) => 1,
        (_, 0) => field.quadratic_character(field.subtract(0, 1)),
        _ => field.quadratic_character(field.subtract(row - 1, column - 1)),
    }))
}

/// An antisymmetric C doubles to [C, C + I; C − I, −C].
fn conference(order: usize) -> Option<Matrix> {
    paley(order).or_else(|| {
        let half = order / 2;
        let small = (order > 0 && order.is_multiple_of(8)).then(|| conference(half))??;
        Some(matrix(order, |row, column| {
            let entry = small[row % half][column % half];
            let identity = i8::from(row % half == column % half);
            [[entry, entry + identity], [entry - identity, -entry]][row / half][column / half]
        }))
    })
}

/// By Sylvester's doubling, or else one of Paley's two constructions.
fn hadamard(order: usize) -> Option<Matrix> {
    if order == 1 {
        return Some(vec![vec![1]]);
    }
    if order == 0 || order > 2 && !order.is_multiple_of(4) {
        return None;
    }
    let half = order / 2;
    if let Some(small) = hadamard(half) {
        let sign = |row: usize, column: usize| if row >= half && column >= half { -1 } else { 1 };
        return Some(matrix(order, |row, column| sign(row, column) * small[row % half][column % half]));
    }
    if let Some(antisymmetric) = paley(order) {
        return Some(matrix(order, |row, column| antisymmetric[row][column] + i8::from(row == column)));
    }
    let symmetric = paley(half)?;
    Some(matrix(order, |row, column| match symmetric[row / 2][column / 2] {
        0 => [[1, -1], [-1, -1]][row % 2][column % 2],
        entry => entry * [[1, 1], [1, -1]][row % 2][column % 2],
    }))
}

/// The columns of a Hadamard matrix of this `order`, cut or extended to so many runs. Those of a doubled
/// matrix that are free of two-factor interactions come first.
///
/// One further run at the upper level is D-optimal, and so are two that are orthogonal (Payne, 1974).
pub(crate) fn two_level(order: usize, runs: usize) -> Option<Vec<Column>> {
    let rows = hadamard(order)?;
    let is_high = |run: usize, column: usize| match rows.get(run) {
        Some(row) => row[column] == row[0],
        None => run == order || column.is_multiple_of(2),
    };
    let column = |column| Column {
        levels: 2,
        symbols: (0..runs).map(|run| usize::from(is_high(run, column))).collect(),
    };
    Some((1..order).rev().map(column).collect())
}

/// The largest conference matrix that fits with its mirror image, and then centre runs (Xiao, Lin and Bai,
/// 2012).
pub(crate) fn definitive_screening(runs: usize) -> Option<Vec<Column>> {
    let rows = (2..=runs / 2).rev().find_map(conference)?;
    let entry = |run: usize, column: usize| match rows.get(run / 2) {
        Some(row) if run.is_multiple_of(2) => row[column],
        Some(row) => -row[column],
        None => 0,
    };
    let column = |column| Column {
        levels: 3,
        symbols: (0..runs).map(|run| (entry(run, column) + 1) as usize).collect(),
    };
    Some((0..rows.len()).map(column).collect())
}
