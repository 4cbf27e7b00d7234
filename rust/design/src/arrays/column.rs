//! What every construction gives.

/// One column of an array, with a symbol from 0 up to `levels` for each run.
pub(crate) struct Column {
    pub levels: usize,
    pub symbols: Vec<usize>,
}
