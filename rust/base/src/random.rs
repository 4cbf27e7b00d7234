//! Seekable random numbers: any draw can be had from its key and index, on any thread.

use crate::rows::Rows;
use crate::simd::prelude::*;
use crate::special;
use sobol_burley::parts::{owen_scramble_rev, sobol_rev};

/// SplitMix64's increment: 2⁶⁴ over the golden ratio.
const GOLDEN_GAMMA: u64 = 0x9e37_79b9_7f4a_7c15;
/// Arbitrary bits that set the keys of new streams apart from the seed, and from the draws of their parent.
const SEED_SALT: u64 = 0x2545_f491_4f6c_dd1d;
const CHILD_SALT: u64 = 0xd134_2543_de82_ef95;
/// The child under which the named streams lie.
const NAMED_BRANCH: usize = u16::MAX as usize;
/// The points and the dimensions that `sobol_burley` has direction numbers for.
const SOBOL_POINTS: usize = 1 << 16;
const SOBOL_DIMENSIONS: usize = sobol_burley::NUM_DIMENSIONS as usize;

/// The SplitMix64 sequence that starts at a key (Steele, Lea and Flood, 2014): draw i is mix(key + (i + 1) γ).
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Stream(u64);

/// SplitMix64's output function, a bijection in which every bit depends on every other.
fn mix(mut bits: u64) -> u64 {
    bits = (bits ^ (bits >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    bits = (bits ^ (bits >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    bits ^ (bits >> 31)
}

impl Stream {
    pub fn new(seed: u64) -> Self {
        Self(mix(seed ^ SEED_SALT))
    }

    /// An independent stream for a numbered unit of work.
    pub fn child(self, index: usize) -> Self {
        Self(mix(self.bits(index) ^ CHILD_SALT))
    }

    /// An independent stream for a purpose.
    pub fn named(self, purpose: &str) -> Self {
        let mut stream = self.child(NAMED_BRANCH);
        for byte in purpose.bytes() {
            stream = stream.child(byte.into());
        }
        stream
    }

    /// 64 random bits.
    #[inline]
    pub fn bits(self, index: usize) -> u64 {
        mix(self.0.wrapping_add((index as u64).wrapping_add(1).wrapping_mul(GOLDEN_GAMMA)))
    }

    /// The middle of one of 2⁵² equal cells, and so strictly between 0 and 1.
    #[inline]
    pub fn uniform(self, index: usize) -> f64 {
        ((self.bits(index) >> 12) as i64 as f64 + 0.5) / (1u64 << 52) as f64
    }

    /// A coordinate of a point of this stream's scrambling of the Sobol sequence, strictly between 0
    /// and 1. Each 65,536 points are a new scrambling, and dimensions from 256 on are plain random.
    /// The scrambling is that of Burley (2020), Practical hash-based Owen scrambling.
    #[inline]
    pub fn sobol(self, index: usize, dimension: usize) -> f64 {
        if dimension >= SOBOL_DIMENSIONS {
            return self.child(dimension).uniform(index);
        }
        let scrambling = index / SOBOL_POINTS;
        let key = self.bits(scrambling * SOBOL_DIMENSIONS + dimension);
        let plain = sobol_rev((index as u32).reverse_bits(), dimension as u32);
        // The digital shift makes each point exactly uniform, whatever the quality of the scrambler.
        let scrambled = owen_scramble_rev(plain, key as u32).reverse_bits() ^ (key >> 32) as u32;
        (f64::from(scrambled) + 0.5) / (1u64 << 32) as f64
    }

    /// Reads the stream in order.
    pub fn rng(self) -> Rng {
        Rng { stream: self, position: 0 }
    }
}

/// A [`Stream`] that is read in order, for work that does not know how many draws it needs.
#[derive(Clone, Debug)]
pub struct Rng {
    stream: Stream,
    position: usize,
}

impl Rng {
    #[inline]
    pub fn uniform(&mut self) -> f64 {
        self.position += 1;
        self.stream.uniform(self.position - 1)
    }

    /// One of 0, ..., `count` − 1, each as likely.
    #[inline]
    pub fn below(&mut self, count: usize) -> usize {
        (self.uniform() * count as f64) as usize
    }

    /// The Fisher-Yates shuffle.
    pub fn shuffle<T>(&mut self, items: &mut [T]) {
        for last in (1..items.len()).rev() {
            items.swap(last, self.below(last + 1));
        }
    }

    /// Standard normal, by inversion.
    pub fn normal(&mut self) -> f64 {
        special::normal_quantile(self.uniform())
    }

    /// Student's t, by the polar form of Bailey (1994), which is smooth in the degrees of freedom ν:
    /// √(ν (U^(−2/ν) − 1)) cos 2πV, for uniform U and V.
    pub fn student(&mut self, df: f64) -> f64 {
        let radius = (df * (-2.0 / df * self.uniform().ln()).exp_m1()).sqrt();
        radius * (std::f64::consts::TAU * self.uniform()).cos()
    }

    /// The logarithm of a gamma variable of scale 1. With a small shape the variable itself would underflow.
    ///
    /// Marsaglia and Tsang (2000) draw Gamma(shape + 1) by rejection, as d (1 + Z / √(9d))³ with d = shape + ⅔ and
    /// Z normal. Its product with U^(1/shape) is Gamma(shape).
    pub fn ln_gamma(&mut self, shape: f64) -> f64 {
        let ln_shrinkage = self.uniform().ln() / shape;
        let centre = shape + 2.0 / 3.0;
        loop {
            let normal = self.normal();
            let cube = (1.0 + normal / (9.0 * centre).sqrt()).powi(3);
            let rejected = self.uniform().ln() > 0.5 * normal * normal + centre * (1.0 - cube + cube.ln());
            if (cube > 0.0 && !rejected) || centre.is_nan() {
                return (centre * cube).ln() + ln_shrinkage;
            }
        }
    }
}

/// Turns uniform draws into standard normal ones.
pub fn to_normal(draws: &mut Rows) {
    #[simd]
    fn kernel<S: Simd>(s: S, draws: &mut Rows) {
        for row in 0..draws.rows() {
            for lanes in draws.lanes_mut(row) {
                *lanes = math::normal_quantile(load(s, lanes)).into();
            }
        }
    }
    dispatch!(s => kernel(s, draws));
}
