//! Refuses a job whose arrays cannot be had, before it is killed for them.

use altdesign_base::{Result, problem};

/// Fewer numbers than this (80 MB) are not worth asking the system about.
const SURELY_AVAILABLE: f64 = 1e7;
const GIGABYTES_PER_NUMBER: f64 = 8e-9;

/// `numbers` is the size of the arrays together, `key` the input at fault, and `to_lower` the way to say what to lower.
pub fn afford(numbers: f64, key: &str, to_lower: &str) -> Result<()> {
    let mut trial = Vec::<f64>::new();
    let fits = numbers < SURELY_AVAILABLE || trial.try_reserve_exact(numbers as usize).is_ok();
    // An allocation that nothing reads could be optimised away, and would then always succeed.
    std::hint::black_box(&trial);
    if fits {
        return Ok(());
    }
    let gigabytes = numbers * GIGABYTES_PER_NUMBER;
    Err(problem!(
        TooLarge,
        key,
        "this job needs about {gigabytes:.1} GB of memory, more than is available. Lower {to_lower}"
    ))
}
