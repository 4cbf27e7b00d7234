//! A vector of eight doubles, in memory and in registers. Each of its places is called a lane.

use fearless_simd::{Simd, SimdBase};

/// The same on every processor: a narrower one uses several registers for a vector.
pub const LANES: usize = 8;
/// A vector in memory.
pub type Lanes = [f64; LANES];
/// A vector in registers. `.into()` gives its [`Lanes`].
pub type Vector<S> = fearless_simd::f64x8<S>;
/// True or false for each lane, as a comparison of vectors gives.
pub type Mask<S> = fearless_simd::mask64x8<S>;

#[inline(always)]
pub fn load<S: Simd>(s: S, lanes: &Lanes) -> Vector<S> {
    Vector::load_array_ref(s, lanes)
}

/// The same value in every lane.
#[inline(always)]
pub fn splat<S: Simd>(s: S, value: f64) -> Vector<S> {
    Vector::splat(s, value)
}

/// As many of a vector's lanes as one register holds. A kernel with many sums takes a part at a time, since
/// on a narrow processor whole vectors would not fit into the registers.
pub type Part<S> = <S as Simd>::f64s;

/// The first lane of each part.
#[inline(always)]
pub fn parts<S: Simd>(_: S) -> impl Iterator<Item = usize> {
    (0..LANES / Part::<S>::LEN).map(|part| part * Part::<S>::LEN)
}

#[inline(always)]
pub fn load_part<S: Simd>(s: S, lanes: &Lanes, first: usize) -> Part<S> {
    Part::<S>::from_slice(s, &lanes[first..][..Part::<S>::LEN])
}

#[inline(always)]
pub fn store_part<S: Simd>(_: S, lanes: &mut Lanes, first: usize, part: Part<S>) {
    part.store_slice(&mut lanes[first..][..Part::<S>::LEN]);
}
