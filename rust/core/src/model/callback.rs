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

/// A row for each run, with its response at each of the `draws`. The seed travels as a double, and must fit in one.
pub fn call_simulator(
    context: &Context,
    function: CallbackId,
    design: &Design,
    draws: &Rows,
    seed: u64,
) -> Result<Rows> {
    let seed = Tensor { shape: vec![1], values: vec![seed as f64] };
    let arguments = vec![draws.to_tensor(draws.rows()), design_tensor(design), seed];
    call_for_rows(context, function, arguments, design.runs(), draws.width())
}
