//! Calls of the user's Python functions.

use altdesign_base::{Context, Result, Rows, Tensor, problem};
use altdesign_design::Design;

/// The index of a Python function in the list that comes with the plan.
pub type CallbackId = usize;

pub fn design_tensor(design: &Design) -> Tensor {
    Tensor { shape: vec![design.runs(), design.columns()], values: design.values().to_vec() }
}

/// Calls a function that returns `rows × width` values.
pub fn call_for_rows(
    context: &Context,
    function: CallbackId,
    arguments: Vec<Tensor>,
    rows: usize,
    width: usize,
) -> Result<Rows> {
    let values = context.call(function, arguments)?;
    if values.len() != rows * width {
        return Err(problem!(
            InvalidInput,
            "function",
            "it returned {} values where {rows} x {width} were due",
            values.len()
        ));
    }
    Ok(Rows::from_fn(rows, width, |row, column| values[row * width + column]))
}
