//! Chooses the vector instructions at run time, so that one build serves every processor.
//!
//! A token is a value that proves that the processor has an instruction set. A kernel is generic in the token's
//! type, and is compiled once for each.

use fearless_simd::Level;
use std::sync::LazyLock;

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

    pub fn widest(level: fearless_simd::Level) -> Option<Avx512> {
        level.as_avx512()
    }

    pub fn baseline(level: fearless_simd::Level) -> Option<Baseline> {
        level.as_sse2()
    }
}

/// One token for every variant means one copy of each kernel, and a third of the time to compile.
#[cfg(all(target_arch = "x86_64", feature = "avx2-only"))]
mod tokens {
    pub use fearless_simd::{Avx2 as Avx512, Avx2 as Baseline};

    pub fn widest(_: fearless_simd::Level) -> Option<Avx512> {
        None
    }

    pub fn baseline(_: fearless_simd::Level) -> Option<Baseline> {
        None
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
        let all = [
            tokens::widest(level).map(Self::Avx512),
            level.as_avx2().map(Self::Avx2),
            tokens::baseline(level).map(Self::Baseline),
        ];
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
        $crate::dispatch!($crate::simd::instructions::Instructions::current(), $s => $call)
    };
    ($instructions:expr, $s:ident => $call:expr) => {
        match $instructions {
            #[cfg(target_arch = "x86_64")]
            $crate::simd::instructions::Instructions::Avx512($s) => $call,
            #[cfg(target_arch = "x86_64")]
            $crate::simd::instructions::Instructions::Avx2($s) => $call,
            $crate::simd::instructions::Instructions::Baseline($s) => $call,
        }
    };
}
pub use dispatch;
