//! Seekable random numbers: any draw can be had from its key and index, on any thread.

use crate::Rows;
use crate::simd::prelude::*;
use sobol_burley::parts::{owen_scramble_rev, sobol_rev};

/// The SplitMix64 sequence that starts at a key.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Stream(u64);

fn mix(mut bits: u64) -> u64 {
    bits = (bits ^ (bits >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    bits = (bits ^ (bits >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    bits ^ (bits >> 31)
}

impl Stream {
    pub fn new(seed: u64) -> Self {
        Self(mix(seed ^ 0x2545_f491_4f6c_dd1d))
    }

    /// An independent stream for a numbered unit of work.
    pub fn child(self, index: usize) -> Self {
        Self(mix(self.bits(index) ^ 0xd134_2543_de82_ef95))
    }

    /// An independent stream for a purpose.
    pub fn named(self, purpose: &str) -> Self {
        purpose.bytes().fold(self.child(usize::from(u16::MAX)), |stream, byte| stream.child(byte.into()))
    }

    #[inline]
    pub fn bits(self, index: usize) -> u64 {
        mix(self.0.wrapping_add((index as u64).wrapping_add(1).wrapping_mul(0x9e37_79b9_7f4a_7c15)))
    }

    /// Strictly between 0 and 1.
    #[inline]
    pub fn uniform(self, index: usize) -> f64 {
        ((self.bits(index) >> 12) as i64 as f64 + 0.5) / (1u64 << 52) as f64
    }

    /// A coordinate of a point of this stream's scrambling of the Sobol sequence, strictly between 0
    /// and 1. Each 65,536 points are a new scrambling, and dimensions from 256 on are plain random.
    #[inline]
    pub fn sobol(self, index: usize, dimension: usize) -> f64 {
        if dimension >= sobol_burley::NUM_DIMENSIONS as usize {
            return self.child(dimension).uniform(index);
        }
        let key = self.bits((index >> 16 << 8) + dimension);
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

    #[inline]
    pub fn below(&mut self, count: usize) -> usize {
        (self.uniform() * count as f64) as usize
    }

    pub fn shuffle<T>(&mut self, items: &mut [T]) {
        for last in (1..items.len()).rev() {
            items.swap(last, self.below(last + 1));
        }
    }

    pub fn normal(&mut self) -> f64 {
        crate::special::normal_quantile(self.uniform())
    }

    /// Student's t, by Bailey's polar form, which is smooth in the degrees of freedom.
    pub fn student(&mut self, df: f64) -> f64 {
        let radius = (df * (-2.0 / df * self.uniform().ln()).exp_m1()).sqrt();
        radius * (std::f64::consts::TAU * self.uniform()).cos()
    }

    /// The logarithm of a gamma variable of scale 1, by Marsaglia and Tsang's method. With a small
    /// shape the variable itself would underflow.
    pub fn ln_gamma(&mut self, shape: f64) -> f64 {
        let boost = self.uniform().ln() / shape;
        let centre = shape + 2.0 / 3.0;
        loop {
            let normal = self.normal();
            let cube = (1.0 + normal / (9.0 * centre).sqrt()).powi(3);
            let rejected = self.uniform().ln() > 0.5 * normal * normal + centre * (1.0 - cube + cube.ln());
            if cube > 0.0 && !rejected || centre.is_nan() {
                return (centre * cube).ln() + boost;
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
