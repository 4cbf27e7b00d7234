//! Chooses each lane's step size, and notices when it is stiff or stuck.
//!
//! After a step of size h whose error is `err` times what is allowed, the next has the size h · safety · err^(−1/q),
//! within limits, where the error grows as h^q. See Hairer, Nørsett and Wanner, Solving Ordinary Differential
//! Equations I, section II.4.

use crate::batch::set_where;
use crate::methods::Method;
use altdesign_base::simd::prelude::*;

/// A guess, which the first few steps correct.
const FIRST_STEP: f64 = 0.03;
/// Aims below the allowed error, so that the next step is seldom rejected.
const SAFETY: f64 = 0.9;
/// Limits on the ratio of a step to the one before, since the rule holds only for similar sizes.
const LEAST_GROWTH: f64 = 0.1;
const MOST_GROWTH: f64 = 8.0;
/// Added to a squared error, so that 0 has a logarithm.
const LEAST_SQUARED_ERROR: f64 = 1e-30;
/// The shortest step is this share of the time, which is some tens of roundings, plus a little for time 0.
const SHORTEST_SHARE: f64 = 1e-14;
const SHORTEST_AT_ZERO: f64 = 1e-30;
/// A step with (h λ)² above this is near the explicit method's limit of stability, which is at |h λ| ≈ 3.3.
const EDGE_OF_STABILITY: f64 = 4.0;
/// A lane turns to the stiff method after this many steps there.
const STIFF_STEPS: f64 = 40.0;

/// What the lanes of one vector remember between steps.
#[derive(Clone)]
#[repr(align(64))]
pub struct Control {
    /// The size of the next step, unless a stop comes first.
    pub next_step: Lanes,
    /// The time of the next dose or switch, which no step may cross.
    pub stop: Lanes,
    /// How many accepted steps were at the edge of stability.
    stiff_steps: Lanes,
    /// 1 where even the shortest step failed, or else 0.
    stalled: Lanes,
}

impl Control {
    pub const START: Self = Self {
        next_step: [FIRST_STEP; LANES],
        stop: [0.0; LANES],
        stiff_steps: [0.0; LANES],
        stalled: [0.0; LANES],
    };

    /// The lanes that a method should go on with.
    #[inline(always)]
    pub fn suits<S: Simd>(&self, s: S, method: Method) -> Mask<S> {
        let most_stiff_steps = if method == Method::Explicit { STIFF_STEPS } else { f64::INFINITY };
        load(s, &self.stalled).simd_eq(0.0) & load(s, &self.stiff_steps).simd_lt(most_stiff_steps)
    }

    /// `stiffness` is (h λ)², for the largest eigenvalue λ of the Jacobian.
    #[inline(always)]
    pub fn count_stiff_steps<S: Simd>(&mut self, s: S, accepted: Mask<S>, stiffness: Vector<S>) {
        let one_more = load(s, &self.stiff_steps) + 1.0;
        set_where(s, accepted & stiffness.simd_gt(EDGE_OF_STABILITY), &mut self.stiff_steps, one_more);
    }

    /// Gives up on some lanes.
    #[inline(always)]
    pub fn stall<S: Simd>(&mut self, s: S, lanes: Mask<S>) {
        set_where(s, lanes, &mut self.stalled, splat(s, 1.0));
    }

    pub fn has_stalled(&self, lane: usize) -> bool {
        self.stalled[lane] != 0.0
    }
}

#[inline(always)]
pub fn shortest_step<S: Simd>(time: Vector<S>) -> Vector<S> {
    time.mul_add(SHORTEST_SHARE, SHORTEST_AT_ZERO)
}

/// The ratio of the next step to one that had this squared error. An error that is NaN gives the least.
#[inline(always)]
pub fn growth<S: Simd>(s: S, method: Method, squared_error: Vector<S>) -> Vector<S> {
    let exponent = -0.5 / method.error_order();
    let growth = math::exp(math::ln(squared_error + LEAST_SQUARED_ERROR) * exponent) * SAFETY;
    growth.simd_gt(LEAST_GROWTH).select(growth.min(MOST_GROWTH), splat(s, LEAST_GROWTH))
}
