//! Scores designs from scratch, one in each lane.

use super::LinearCriterion;
use super::factor::{Factoriser, Route};
use super::pure_error::PureError;
use altdesign_base::linalg;
use altdesign_base::simd::prelude::*;
use altdesign_base::{Context, Result};
use altdesign_design::Design;
use rayon::prelude::*;

const CHUNK_NANOSECONDS: f64 = 3e5;

impl LinearCriterion {
    /// The criterion of each design in `designs`, which holds them one after another, `runs` runs each.
    pub fn score(&self, designs: &[f64], runs: usize, context: &Context) -> Result<Vec<f64>> {
        if runs == 0 {
            return Ok(vec![f64::INFINITY]);
        }
        let length = runs * self.region.columns();
        let mut values = vec![0.0; designs.len() / length];
        let chunk = LANES * (CHUNK_NANOSECONDS / self.vector_cost(runs)).ceil() as usize;
        let score_chunk = |(designs, values): (&[f64], &mut [f64])| {
            context.check()?;
            dispatch!(s => self.score_chunk(s, designs, runs, values))
        };
        if values.len() <= chunk {
            score_chunk((designs, &mut values))?;
        } else {
            let chunks = designs.par_chunks(chunk * length).zip(values.par_chunks_mut(chunk));
            // The first fault in order, whichever thread meets one first.
            chunks.map(score_chunk).find_first(Result::is_err).transpose()?;
        }
        Ok(values)
    }

    /// The variance of the estimate of each target. There are none for a singular design.
    pub fn variances(&self, design: &Design) -> Vec<f64> {
        dispatch!(s => self.variances_with(s, design))
    }

    /// About how many nanoseconds one vector of designs takes.
    pub(super) fn vector_cost(&self, runs: usize) -> f64 {
        let size = self.size() as f64;
        runs as f64 * (0.2 * size * size + 8.0 * self.program.cost() + 10.0)
    }

    #[simd]
    fn score_chunk<S: Simd>(&self, s: S, designs: &[f64], runs: usize, values: &mut [f64]) -> Result<()> {
        let (columns, mut factoriser) = (self.region.columns(), Factoriser::new(s, self));
        let design = |index: usize| &designs[index * runs * columns..][..runs * columns];
        let mut pending: Vec<usize> = (0..values.len()).collect();
        values.fill(f64::INFINITY);
        for route in [Route::Quick, Route::Careful] {
            let mut failed = Vec::new();
            for indices in pending.chunks(LANES) {
                let lanes = std::array::from_fn(|lane| design(indices[lane.min(indices.len() - 1)]));
                let regular = factoriser.factorise(s, lanes, route).to_bitmask();
                let measures = Lanes::from(self.measure(s, &mut factoriser));
                for (lane, &index) in indices.iter().enumerate() {
                    if regular >> lane & 1 == 1 {
                        values[index] = measures[lane];
                    } else {
                        failed.push(index);
                    }
                }
                if route == Route::Careful && !factoriser.is_finite(s) {
                    let mut runs = lanes.iter().flat_map(|design| design.chunks(columns));
                    runs.try_for_each(|run| self.basis.check_defined(run, &self.region))?;
                }
            }
            pending = failed;
        }
        let (mut pure_error, mut adjustment) =
            (PureError::new(self.region.factors()), self.adjustment(runs, 0));
        for (index, value) in values.iter_mut().enumerate() {
            if self.uses_pure_error() {
                pure_error.clear();
                design(index).chunks(columns).for_each(|run| pure_error.add(run));
                adjustment = self.adjustment(runs, pure_error.degrees());
            }
            *value = self.combine(*value, adjustment);
        }
        Ok(())
    }

    /// The trace, or −ln det.
    #[inline(always)]
    fn measure<S: Simd>(&self, s: S, factoriser: &mut Factoriser<S>) -> Vector<S> {
        let Some(directions) = &self.directions else {
            let ln_determinant = linalg::ln_determinant(s, &factoriser.factor, self.nuisances..self.size());
            return -ln_determinant + self.basis.ln_determinant_gain(self.nuisances);
        };
        let mut trace = splat(s, 0.0);
        for direction in directions.as_slice().chunks(self.size()) {
            trace += factoriser.variance_along(s, direction);
        }
        trace
    }

    #[simd]
    fn variances_with<S: Simd>(&self, s: S, design: &Design) -> Vec<f64> {
        let (mut factoriser, mut variances) = (Factoriser::new(s, self), Vec::new());
        let lanes = [design.values(); LANES];
        if factoriser.factorise(s, lanes, Route::Quick).all_true()
            || factoriser.factorise(s, lanes, Route::Careful).all_true()
        {
            for target in self.targets.as_slice().chunks(self.size()) {
                variances.push(factoriser.variance_along(s, target)[0] * self.variance.0);
            }
        }
        variances
    }
}
