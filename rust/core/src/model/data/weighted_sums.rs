//! Weighted means for a batch of draws, over points whose weights come one point at a time, as logarithms.

use altdesign_base::Rows;
use altdesign_base::simd::prelude::*;

pub struct WeightedSums {
    /// The largest log weight so far, which the others are measured from.
    tops: Vec<Lanes>,
    /// The sums of the weights and of their squares, and then of each quantity times them.
    sums: Rows,
}

const WEIGHTS: usize = 0;
const SQUARES: usize = 1;
const FIRST_QUANTITY: usize = 2;

impl WeightedSums {
    pub fn new(quantities: usize, width: usize) -> Self {
        let sums = Rows::zeros(FIRST_QUANTITY + quantities, width);
        Self { tops: vec![[f64::MIN; LANES]; sums.vectors()], sums }
    }

    /// A point with no weight may have `quantities` that are NaN.
    pub fn add(&mut self, ln_weights: &[Lanes], quantities: &Rows) {
        #[simd]
        fn kernel<S: Simd>(s: S, own: &mut WeightedSums, ln_weights: &[Lanes], quantities: &Rows) {
            let WeightedSums { tops, sums } = own;
            for (vector, (top, ln_weight)) in tops.iter_mut().zip(ln_weights).enumerate() {
                let new_top = load(s, top).max(load(s, ln_weight));
                let kept = math::exp(load(s, top) - new_top);
                let weight = math::exp(load(s, ln_weight) - new_top);
                *top = new_top.into();
                sums.store(WEIGHTS, vector, sums.load(s, WEIGHTS, vector).mul_add(kept, weight));
                sums.store(
                    SQUARES,
                    vector,
                    sums.load(s, SQUARES, vector).mul_add(kept * kept, weight * weight),
                );
                for row in FIRST_QUANTITY..sums.rows() {
                    let term = weight * quantities.load(s, row - FIRST_QUANTITY, vector);
                    let term = weight.simd_gt(f64::EPSILON).select(term, splat(s, 0.0));
                    sums.store(row, vector, sums.load(s, row, vector).mul_add(kept, term));
                }
            }
        }
        dispatch!(s => kernel(s, self, ln_weights, quantities));
    }

    /// The logarithm of the sum of one draw's weights.
    pub fn ln_total(&self, draw: usize) -> f64 {
        self.tops.as_flattened()[draw] + self.sums[(WEIGHTS, draw)].ln()
    }

    pub fn mean(&self, quantity: usize, draw: usize) -> f64 {
        self.sums[(FIRST_QUANTITY + quantity, draw)] / self.sums[(WEIGHTS, draw)]
    }

    /// (Σ w)² / Σ w².
    pub fn effective_size(&self, draw: usize) -> f64 {
        self.sums[(WEIGHTS, draw)].powi(2) / self.sums[(SQUARES, draw)]
    }
}
