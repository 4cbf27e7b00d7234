//! Where a run's observations are among the rows of a batch.

/// Observations are in the order of the runs, with the `responses` of each run side by side.
#[inline(always)]
pub fn observation_index(run: usize, response: usize, responses: usize) -> usize {
    run * responses + response
}

/// The rows of all the observations of some `runs`, in their order.
pub fn observations_at(runs: &[usize], responses: usize) -> impl Iterator<Item = usize> {
    runs.iter().flat_map(move |run| run * responses..(run + 1) * responses)
}
