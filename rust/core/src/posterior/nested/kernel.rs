//! The fused kernel: log weights, their softmax and the weighted sums, in one pass over each block.

use super::layout::{BLOCK, Form, Row, WIDE};
use super::pool::Pool;
use crate::posterior::weighted::quantile_draws;
use crate::posterior::{Query, Summaries};
use altdesign_base::simd::prelude::*;
use altdesign_base::{Context, Result, Rows};

/// All that is skipped for a data set weighs less than e⁻²³ = 1e-10 of its best draw.
const NEGLIGIBLE: f64 = 23.0;
/// The sums of a data set: of weights, of their squares, of weighted log joint densities, then of features.
const FIRST_FEATURE: usize = 3;

/// Running sums for a batch of data sets. A set's weights are relative to its largest so far.
struct Sums<'a, S: Simd> {
    query: &'a Query<'a>,
    /// The observations of each set in turn.
    data: Vec<f64>,
    largest: Vec<f64>,
    sums: Vec<Vector<S>>,
    each: usize,
    features: usize,
    cutoff: f64,
    /// For each set, the place of one draw, chosen in proportion to its weight.
    picked: Vec<usize>,
}

impl Pool {
    pub fn weigh(
        &self,
        query: &Query,
        parameters: &Rows,
        context: &Context,
        out: &mut Summaries,
    ) -> Result<()> {
        dispatch!(s => self.weigh_with(s, query, parameters, context, out))
    }

    #[simd]
    fn weigh_with<S: Simd>(
        &self,
        s: S,
        query: &Query,
        parameters: &Rows,
        context: &Context,
        out: &mut Summaries,
    ) -> Result<()> {
        let (sets, blocks, features) =
            (query.data.width(), self.order.len().div_ceil(BLOCK), out.means.rows());
        let each = FIRST_FEATURE + features + out.variances.rows();
        let mut sums = Sums {
            query,
            data: (0..sets)
                .flat_map(|set| (0..query.data.rows()).map(move |row| query.data[(row, set)]))
                .collect(),
            largest: vec![f64::MIN; sets],
            sums: vec![splat(s, 0.0); sets * each],
            each,
            features,
            cutoff: NEGLIGIBLE + (self.order.len() as f64).ln(),
            picked: vec![0; sets],
        };
        // The nearest block sets a bar that rules most others out. The rest are visited block by block,
        // so that each is read from memory once.
        let words = sets.div_ceil(64);
        let mut visitors = vec![if self.bounds.is_some() { 0 } else { u64::MAX }; blocks * words];
        if let Some(bounds) = &self.bounds {
            let mut ceilings = vec![[0.0; LANES]; bounds.groups.count().div_ceil(LANES)];
            for (set, place) in bounds.project(query.data).iter().enumerate() {
                let group = bounds.groups.nearest(s, place, 0, &mut ceilings);
                let nearest = bounds.blocks.nearest(s, place, group, &mut [[0.0; LANES]]);
                self.visit(s, nearest, set, &mut sums);
                let bar = sums.largest[set] - sums.cutoff;
                for (vector, ceiling) in ceilings.iter().enumerate() {
                    let wanted = load(s, ceiling).simd_ge(bar).to_bitmask();
                    for group in ones(wanted, vector * LANES, bounds.groups.count()) {
                        let wanted = bounds.blocks.ceiling(s, place, group).0.simd_ge(bar).to_bitmask();
                        for block in ones(wanted, group * LANES, blocks) {
                            visitors[block * words + set / 64] |= u64::from(block != nearest) << (set % 64);
                        }
                    }
                }
            }
        }
        let mut queue = Vec::with_capacity(sets);
        for (block, visitors) in visitors.chunks_exact(words).enumerate() {
            context.check()?;
            queue.clear();
            for (word, &bits) in visitors.iter().enumerate() {
                queue.extend(ones(bits, word * 64, sets));
            }
            for &set in &queue {
                self.visit(s, block, set, &mut sums);
            }
        }
        for (set, own) in sums.sums.chunks_exact(each).enumerate() {
            let total = own[0].reduce_sum();
            let mean = |index: usize| own[index].reduce_sum() / total;
            out.ln_evidence[set] = sums.largest[set] + (total / self.order.len() as f64).ln();
            out.health.effective_sizes.push((total / mean(1)) as f32);
            out.entropy[set] = out.ln_evidence[set] - mean(2);
            for row in 0..features {
                out.means[(row, set)] = self.centres[row] + mean(FIRST_FEATURE + row);
                if query.wants.variances {
                    // Rounding can take the variance of a single draw just below 0.
                    out.variances[(row, set)] =
                        (mean(FIRST_FEATURE + features + row) - mean(FIRST_FEATURE + row).powi(2)).max(0.0);
                }
            }
            let draw = self.order[sums.picked[set].min(self.order.len() - 1)] as usize;
            (0..out.picks.rows()).for_each(|row| out.picks[(row, set)] = parameters[(row, draw)]);
        }
        Ok(())
    }

    #[inline(always)]
    fn ln_weights<S: Simd>(&self, s: S, terms: &[Row], data: &[f64]) -> [Vector<S>; WIDE] {
        let mut sums = [splat(s, 0.0); WIDE];
        match self.form {
            Form::Equal => {
                for (mean, &y) in terms[2..].iter().zip(data) {
                    for (sum, mean) in sums.iter_mut().zip(&mean.0) {
                        let residual = splat(s, y) - load(s, mean);
                        *sum = residual.mul_add(residual, *sum);
                    }
                }
                for (index, sum) in sums.iter_mut().enumerate() {
                    *sum = sum.mul_add(load(s, &terms[1].0[index]), load(s, &terms[0].0[index]));
                }
            }
            Form::Scaled => {
                for ([scale, mean], &y) in terms[1..].as_chunks().0.iter().zip(data) {
                    for (index, sum) in sums.iter_mut().enumerate() {
                        let residual = splat(s, y).mul_sub(load(s, &scale.0[index]), load(s, &mean.0[index]));
                        *sum = residual.mul_add(residual, *sum);
                    }
                }
                for (sum, constant) in sums.iter_mut().zip(&terms[0].0) {
                    *sum = load(s, constant) - *sum;
                }
            }
            Form::Counts => {
                for (row, y) in terms.iter().zip([1.0].iter().chain(data)) {
                    for (sum, term) in sums.iter_mut().zip(&row.0) {
                        *sum = splat(s, *y).mul_add(load(s, term), *sum);
                    }
                }
            }
        }
        sums
    }

    #[inline(always)]
    fn visit<S: Simd>(&self, s: S, block: usize, set: usize, sums: &mut Sums<S>) {
        let (terms, rest) =
            self.rows[block * self.rows_per_block..][..self.rows_per_block].split_at(self.terms);
        let observations = sums.query.data.rows();
        let ln_weights = self.ln_weights(s, terms, &sums.data[set * observations..][..observations]);
        let best = ln_weights[0].max(ln_weights[1]).max(ln_weights[2].max(ln_weights[3]));
        let (largest, own) = (&mut sums.largest[set], &mut sums.sums[set * sums.each..][..sums.each]);
        if !best.simd_gt(*largest - sums.cutoff).any_true() {
            return;
        }
        if best.simd_gt(*largest).any_true() {
            let shrinkage = math::exp_weight(splat(s, *largest - best.reduce_max()));
            for sum in own.iter_mut() {
                *sum *= shrinkage;
            }
            own[1] *= shrinkage;
            *largest = best.reduce_max();
        }
        let mut weights = ln_weights;
        for weight in &mut weights {
            *weight = math::exp_weight(*weight - *largest);
        }
        let total = (weights[0] + weights[1]) + (weights[2] + weights[3]);
        own[0] += total;
        own[1] = weighted_sum(&weights, &weights, own[1]);
        if sums.query.wants.entropy {
            own[2] = weighted_sum(&weights, &loaded(s, &rest[0]), own[2]);
            let mut finite = ln_weights;
            for ln_weight in &mut finite {
                *ln_weight = ln_weight.max(*largest - 300.0);
            }
            own[2] = weighted_sum(&weights, &finite, own[2]);
        }
        let (means, squares) = own[FIRST_FEATURE..].split_at_mut(sums.features);
        for (sum, row) in means.iter_mut().zip(&rest[1..]) {
            *sum = weighted_sum(&weights, &loaded(s, row), *sum);
        }
        for (sum, row) in squares.iter_mut().zip(&rest[1..]) {
            let mut values = loaded(s, row);
            for value in &mut values {
                *value *= *value;
            }
            *sum = weighted_sum(&weights, &values, *sum);
        }
        if sums.query.wants.pick {
            // This block's draws replace the pick in proportion to their share of the weight so far.
            let mark = sums.query.streams[set].child(usize::MAX).uniform(block) * own[0].reduce_sum();
            if mark < total.reduce_sum() {
                let weights = weights.map(Lanes::from);
                sums.picked[set] = block * BLOCK
                    + quantile_draws(weights.as_flattened(), std::iter::once(mark)).sum::<usize>();
            }
        }
    }
}

/// The places of the bits that are set, counted from `first`, below `end`.
#[inline(always)]
fn ones(mut bits: u64, first: usize, end: usize) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let place = (bits != 0).then(|| first + bits.trailing_zeros() as usize)?;
        bits &= bits - 1;
        (place < end).then_some(place)
    })
}

#[inline(always)]
fn loaded<S: Simd>(s: S, row: &Row) -> [Vector<S>; WIDE] {
    [load(s, &row.0[0]), load(s, &row.0[1]), load(s, &row.0[2]), load(s, &row.0[3])]
}

#[inline(always)]
fn weighted_sum<S: Simd>(
    weights: &[Vector<S>; WIDE],
    values: &[Vector<S>; WIDE],
    mut sum: Vector<S>,
) -> Vector<S> {
    for (weight, &value) in weights.iter().zip(values) {
        sum = weight.mul_add(value, sum);
    }
    sum
}
