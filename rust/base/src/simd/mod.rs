//! Vectors of eight doubles, and the choice of instructions at run time.
//!
//! A kernel is a `#[simd] fn kernel<S: Simd>(s: S, ..)`, entered by `dispatch!(s => kernel(s, ..))`.
//! Its helpers are `#[simd]` too, or `#[inline(always)]`; so are its closures. Anything else is compiled
//! without the vector instructions, and is many times slower.

pub mod math;

use fearless_simd::Level;
use std::sync::LazyLock;

/// Everything that a kernel needs.
pub mod prelude {
    pub use super::{LANES, Lanes, Mask, Vector, load, math, splat};
    pub use crate::dispatch;
    pub use fearless_simd::{self, prelude::*};
    pub use fearless_simd_macros::simd;
}
use prelude::{Simd, SimdBase};

pub const LANES: usize = 8;
/// A vector in memory.
pub type Lanes = [f64; LANES];
/// A vector in registers. `.into()` gives its [`Lanes`].
pub type Vector<S> = fearless_simd::f64x8<S>;
pub type Mask<S> = fearless_simd::mask64x8<S>;

#[inline(always)]
pub fn load<S: Simd>(s: S, lanes: &Lanes) -> Vector<S> {
    Vector::load_array_ref(s, lanes)
}

#[inline(always)]
pub fn splat<S: Simd>(s: S, value: f64) -> Vector<S> {
    Vector::splat(s, value)
}

/// The instruction sets that kernels are compiled for.
#[derive(Clone, Copy, Debug)]
pub enum Instructions {
    #[cfg(target_arch = "x86_64")]
    Avx512(tokens::Avx512),
    #[cfg(target_arch = "x86_64")]
    Avx2(fearless_simd::Avx2),
    Baseline(tokens::Baseline),
}

#[cfg(all(target_arch = "x86_64", not(feature = "avx2-only")))]
mod tokens {
    pub use fearless_simd::{Avx512, Sse2 as Baseline};

    pub fn widest_and_baseline(level: fearless_simd::Level) -> (Option<Avx512>, Option<Baseline>) {
        (level.as_avx512(), level.as_sse2())
    }
}

/// One token for every variant means one copy of each kernel, and a third of the time to compile.
#[cfg(all(target_arch = "x86_64", feature = "avx2-only"))]
mod tokens {
    pub use fearless_simd::{Avx2 as Avx512, Avx2 as Baseline};

    pub fn widest_and_baseline(_: fearless_simd::Level) -> (Option<Avx512>, Option<Baseline>) {
        (None, None)
    }
}

#[cfg(not(target_arch = "x86_64"))]
mod tokens {
    #[cfg(not(target_arch = "aarch64"))]
    pub use fearless_simd::Fallback as Baseline;
    #[cfg(target_arch = "aarch64")]
    pub use fearless_simd::Neon as Baseline;
}

impl Instructions {
    /// Those that this machine has, best first.
    pub fn supported() -> Vec<Self> {
        let level = Level::new();
        #[cfg(target_arch = "x86_64")]
        let all = {
            let (widest, baseline) = tokens::widest_and_baseline(level);
            [widest.map(Self::Avx512), level.as_avx2().map(Self::Avx2), baseline.map(Self::Baseline)]
        };
        #[cfg(target_arch = "aarch64")]
        let all = [level.as_neon().map(Self::Baseline)];
        #[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
        let all = [Some(Self::Baseline(tokens::Baseline::new()))];
        all.into_iter().flatten().collect()
    }

    /// The best, unless the environment variable `ALTDESIGN_SIMD` names another that is supported.
    #[inline]
    pub fn current() -> Self {
        static CURRENT: LazyLock<Instructions> = LazyLock::new(|| {
            let supported = Instructions::supported();
            let wanted = std::env::var("ALTDESIGN_SIMD").unwrap_or_default();
            *supported.iter().find(|level| level.name() == wanted).unwrap_or(&supported[0])
        });
        *CURRENT
    }

    pub fn name(self) -> &'static str {
        match self {
            #[cfg(target_arch = "x86_64")]
            Self::Avx512(_) => "avx512",
            #[cfg(target_arch = "x86_64")]
            Self::Avx2(_) => "avx2",
            Self::Baseline(_) if cfg!(target_arch = "aarch64") => "neon",
            Self::Baseline(_) => "portable",
        }
    }
}

/// Evaluates a call of a `#[simd]` kernel with the token of the current, or the given, instructions.
#[macro_export]
macro_rules! dispatch {
    ($s:ident => $call:expr) => {
        $crate::dispatch!($crate::simd::Instructions::current(), $s => $call)
    };
    ($instructions:expr, $s:ident => $call:expr) => {
        match $instructions {
            #[cfg(target_arch = "x86_64")]
            $crate::simd::Instructions::Avx512($s) => $call,
            #[cfg(target_arch = "x86_64")]
            $crate::simd::Instructions::Avx2($s) => $call,
            $crate::simd::Instructions::Baseline($s) => $call,
        }
    };
}
