//! The fused kernel: log weights, their softmax and the weighted sums, in one pass over each block.
//!
//! A data set's weights are kept relative to its largest so far, and its sums are scaled down when a larger one comes.
//! So no weight is ever stored (the online softmax of Milakov and Gimelshein 2018).

use super::blocks::Bounds;
use super::layout::{BLOCK, CONSTANT, LikelihoodForm, MULTIPLIER, Row, WIDE};
use super::pool::Pool;
use crate::posterior::interface::{Query, Summaries};
use crate::posterior::weighted::{WEIGHTLESS, draw_at};
use altdesign_base::simd::prelude::*;
use altdesign_base::{Context, Result, Rows};

/// All that is skipped for a data set weighs less than e⁻²³ = 1e-10 of its best draw.
const NEGLIGIBLE: f64 = 23.0;
/// The places of a data set's sums: Σ w, Σ w², Σ w ln p(θ, y), then Σ w t for each target t, then Σ w t² for each.
const WEIGHTS: usize = 0;
const SQUARED_WEIGHTS: usize = 1;
const LN_JOINT: usize = 2;
const FIRST_TARGET: usize = 3;
/// Data sets in a word of [`Visitors`].
const WORD: usize = u64::BITS as usize;

/// Running sums for a batch of data sets.
struct Sums<'a, S: Simd> {
    query: &'a Query<'a>,
    /// The observations of each set in turn.
    data: Vec<f64>,
    /// The same as the terms of an expanded block multiply them: 1, the sum of squares, then each less the
    /// pool's origin.
    expanded_data: Vec<f64>,
    /// Each set's largest log weight.
    largest: Vec<f64>,
    /// Each set's sums in turn.
    sums: Vec<Vector<S>>,
    sums_per_set: usize,
    targets: usize,
    /// A block whose log weights are all this far below the largest is skipped.
    cutoff: f64,
    /// For each set, the place of one draw, chosen in proportion to its weight.
    picked: Vec<usize>,
}

/// For each block, a bit for each data set that has yet to visit it.
struct Visitors {
    bits: Vec<u64>,
    words_per_block: usize,
}

impl Pool {
    /// `parameters` are the inner draws, in their own order.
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
        let sets = query.data.width();
        let observations_of = |set: usize| (0..query.data.rows()).map(move |row| query.data[(row, set)]);
        let expanded = |set: usize| {
            let offsets = observations_of(set).zip(&self.origin).map(|(y, origin)| y - origin);
            [1.0, offsets.clone().map(|offset| offset * offset).sum()].into_iter().chain(offsets)
        };
        let sums_per_set = FIRST_TARGET + out.means.rows() + out.variances.rows();
        let mut sums = Sums {
            query,
            data: (0..sets).flat_map(observations_of).collect(),
            expanded_data: (0..sets).flat_map(expanded).collect(),
            largest: vec![f64::MIN; sets],
            sums: vec![splat(s, 0.0); sets * sums_per_set],
            sums_per_set,
            targets: out.means.rows(),
            cutoff: NEGLIGIBLE + (self.order.len() as f64).ln(),
            picked: vec![0; sets],
        };
        let words_per_block = sets.div_ceil(WORD);
        let to_begin_with = if self.bounds.is_some() { 0 } else { u64::MAX };
        let mut visitors =
            Visitors { bits: vec![to_begin_with; self.blocks() * words_per_block], words_per_block };
        if let Some(bounds) = &self.bounds {
            self.visit_nearest(s, bounds, &mut sums, &mut visitors);
        }
        // The rest are visited block by block, so that each is read from memory once.
        let mut queue = Vec::with_capacity(sets);
        for (block, words) in visitors.bits.chunks_exact(words_per_block).enumerate() {
            context.check()?;
            queue.clear();
            for (word, &bits) in words.iter().enumerate() {
                queue.extend(ones(bits, word * WORD, sets));
            }
            for &set in &queue {
                self.visit(s, block, set, &mut sums);
            }
        }
        self.summarise(&sums, parameters, out);
        Ok(())
    }

    /// Each set's nearest block sets a bar that rules most others out. Those that clear it are marked for a visit.
    #[inline(always)]
    fn visit_nearest<S: Simd>(&self, s: S, bounds: &Bounds, sums: &mut Sums<S>, visitors: &mut Visitors) {
        let mut ceilings = vec![[0.0; LANES]; bounds.groups.count().div_ceil(LANES)];
        for (set, place) in bounds.project(sums.query.data).iter().enumerate() {
            let group = bounds.groups.nearest(s, place, 0, &mut ceilings);
            let nearest = bounds.blocks.nearest(s, place, group, &mut [[0.0; LANES]]);
            self.visit(s, nearest, set, sums);
            let bar = sums.largest[set] - sums.cutoff;
            for (vector, ceiling) in ceilings.iter().enumerate() {
                let groups = load(s, ceiling).simd_ge(bar).to_bitmask();
                for group in ones(groups, vector * LANES, bounds.groups.count()) {
                    let blocks = bounds.blocks.ceiling(s, place, group).ln_weight.simd_ge(bar).to_bitmask();
                    for block in ones(blocks, group * LANES, self.blocks()) {
                        visitors.bits[block * visitors.words_per_block + set / WORD] |=
                            u64::from(block != nearest) << (set % WORD);
                    }
                }
            }
        }
    }

    #[inline(always)]
    fn summarise<S: Simd>(&self, sums: &Sums<S>, parameters: &Rows, out: &mut Summaries) {
        let draws = self.order.len();
        for (set, own) in sums.sums.chunks_exact(sums.sums_per_set).enumerate() {
            let total = own[WEIGHTS].reduce_sum();
            let mean = |place: usize| own[place].reduce_sum() / total;
            out.ln_evidence[set] = sums.largest[set] + (total / draws as f64).ln();
            out.health.effective_sizes.push((total / mean(SQUARED_WEIGHTS)) as f32);
            out.entropy[set] = out.ln_evidence[set] - mean(LN_JOINT);
            for target in 0..sums.targets {
                let offset = mean(FIRST_TARGET + target);
                out.means[(target, set)] = self.centres[target] + offset;
                if sums.query.wants.variances {
                    // Rounding can take the variance of a single draw just below 0.
                    out.variances[(target, set)] =
                        (mean(FIRST_TARGET + sums.targets + target) - offset.powi(2)).max(0.0);
                }
            }
            let draw = self.order[sums.picked[set].min(draws - 1)] as usize;
            for parameter in 0..out.picks.rows() {
                out.picks[(parameter, set)] = parameters[(parameter, draw)];
            }
        }
    }

    /// The log likelihood of one data set at each draw of a block.
    #[inline(always)]
    fn ln_weights<S: Simd>(&self, s: S, terms: &[Row], data: &[f64]) -> [Vector<S>; WIDE] {
        let mut sums = [splat(s, 0.0); WIDE];
        match self.form {
            LikelihoodForm::EqualVariances => {
                for (mean, &y) in terms[MULTIPLIER + 1..].iter().zip(data) {
                    for (sum, mean) in sums.iter_mut().zip(&mean.0) {
                        let residual = splat(s, y) - load(s, mean);
                        *sum = residual.mul_add(residual, *sum);
                    }
                }
                for (index, sum) in sums.iter_mut().enumerate() {
                    *sum =
                        sum.mul_add(load(s, &terms[MULTIPLIER].0[index]), load(s, &terms[CONSTANT].0[index]));
                }
            }
            LikelihoodForm::UnequalVariances => {
                for ([scale, mean], &y) in terms[CONSTANT + 1..].as_chunks().0.iter().zip(data) {
                    for (index, sum) in sums.iter_mut().enumerate() {
                        let residual = splat(s, y).mul_sub(load(s, &scale.0[index]), load(s, &mean.0[index]));
                        *sum = residual.mul_add(residual, *sum);
                    }
                }
                for (sum, constant) in sums.iter_mut().zip(&terms[CONSTANT].0) {
                    *sum = load(s, constant) - *sum;
                }
            }
            LikelihoodForm::Linear => {
                sums = linear_form(s, &terms[CONSTANT + 1..], data);
                for (sum, constant) in sums.iter_mut().zip(&terms[CONSTANT].0) {
                    *sum += load(s, constant);
                }
            }
        }
        sums
    }

    /// Adds one block's draws to one data set's sums.
    #[inline(always)]
    fn visit<S: Simd>(&self, s: S, index: usize, set: usize, sums: &mut Sums<S>) {
        let block = self.block(index);
        let observations = sums.query.data.rows();
        let ln_weights = match block.is_expanded {
            true => linear_form(s, block.terms, &sums.expanded_data[set * block.terms.len()..]),
            false => self.ln_weights(s, block.terms, &sums.data[set * observations..][..observations]),
        };
        let best = ln_weights[0].max(ln_weights[1]).max(ln_weights[2].max(ln_weights[3]));
        let largest = &mut sums.largest[set];
        let own = &mut sums.sums[set * sums.sums_per_set..][..sums.sums_per_set];
        if !best.simd_gt(*largest - sums.cutoff).any_true() {
            return;
        }
        if best.simd_gt(*largest).any_true() {
            let shrinkage = math::exp_weight(splat(s, *largest - best.reduce_max()));
            for sum in own.iter_mut() {
                *sum *= shrinkage;
            }
            own[SQUARED_WEIGHTS] *= shrinkage;
            *largest = best.reduce_max();
        }
        let mut weights = ln_weights;
        for weight in &mut weights {
            *weight = math::exp_weight(*weight - *largest);
        }
        let total = (weights[0] + weights[1]) + (weights[2] + weights[3]);
        own[WEIGHTS] += total;
        own[SQUARED_WEIGHTS] = weighted_sum(&weights, &weights, own[SQUARED_WEIGHTS]);
        if sums.query.wants.entropy {
            let mut ln_likelihoods = ln_weights;
            for ln_likelihood in &mut ln_likelihoods {
                *ln_likelihood = ln_likelihood.max(*largest - WEIGHTLESS);
            }
            own[LN_JOINT] = weighted_sum(&weights, &loaded(s, block.ln_prior), own[LN_JOINT]);
            own[LN_JOINT] = weighted_sum(&weights, &ln_likelihoods, own[LN_JOINT]);
        }
        let (of_targets, of_squares) = own[FIRST_TARGET..].split_at_mut(sums.targets);
        for (sum, target) in of_targets.iter_mut().zip(block.targets) {
            *sum = weighted_sum(&weights, &loaded(s, target), *sum);
        }
        for (sum, target) in of_squares.iter_mut().zip(block.targets) {
            let mut squares = loaded(s, target);
            for square in &mut squares {
                *square *= *square;
            }
            *sum = weighted_sum(&weights, &squares, *sum);
        }
        if sums.query.wants.pick {
            // This block's draws replace the pick in proportion to their share of the weight so far.
            let mark = sums.query.streams[set].child(usize::MAX).uniform(index) * own[WEIGHTS].reduce_sum();
            if mark < total.reduce_sum() {
                sums.picked[set] = index * BLOCK + draw_at(weights.map(Lanes::from).as_flattened(), mark);
            }
        }
    }
}

/// Σ multiple · term. Odd and even terms are summed apart, since four sums alone would wait for each other.
#[inline(always)]
fn linear_form<S: Simd>(s: S, terms: &[Row], multiples: &[f64]) -> [Vector<S>; WIDE] {
    let (pairs, last) = terms.as_chunks::<2>();
    let mut halves = [[splat(s, 0.0); WIDE]; 2];
    for (pair, multiples) in pairs.iter().zip(multiples.as_chunks::<2>().0) {
        for half in 0..2 {
            for index in 0..WIDE {
                halves[half][index] =
                    load(s, &pair[half].0[index]).mul_add(multiples[half], halves[half][index]);
            }
        }
    }
    let [mut sums, others] = halves;
    for index in 0..WIDE {
        sums[index] += others[index];
        if let [last] = last {
            sums[index] = load(s, &last.0[index]).mul_add(multiples[terms.len() - 1], sums[index]);
        }
    }
    sums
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

/// `sum` + Σ weight · value.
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
