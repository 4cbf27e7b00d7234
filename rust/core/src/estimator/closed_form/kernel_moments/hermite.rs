//! Tables of functions on the unit scale, read by Hermite's cubic between evenly spaced knots.

use altdesign_base::Rows;
use altdesign_base::simd::prelude::*;

/// Each row of `knots` holds some vectors of values and then their derivatives, and `out` gets the same at a
/// `centre` from 0 to 1. The derivatives are left out unless they are wanted.
#[inline(always)]
pub fn interpolate<S: Simd>(s: S, knots: &Rows, centre: f64, wants_slopes: bool, out: &mut [Lanes]) {
    let length = knots.vectors() / 2;
    let intervals = (knots.rows() - 1) as f64;
    let knot = ((centre * intervals) as usize).min(knots.rows() - 2);
    let x = centre * intervals - knot as f64;
    let rest = 1.0 - x;
    // What multiplies the first knot's mean and derivative, and then the second's.
    let of_means = [
        rest * rest * (1.0 + 2.0 * x),
        x * rest * rest / intervals,
        x * x * (1.0 + 2.0 * rest),
        -x * x * rest / intervals,
    ];
    let rise = 6.0 * x * rest * intervals;
    let of_slopes = [-rise, rest * (1.0 - 3.0 * x), rise, x * (1.0 - 3.0 * rest)];
    let (first_means, first_slopes) = knots.lanes(knot).split_at(length);
    let (second_means, second_slopes) = knots.lanes(knot + 1).split_at(length);
    let (means, slopes) = out.split_at_mut(length);
    for (out, shares) in
        [(means, of_means), (slopes, of_slopes)].into_iter().take(1 + usize::from(wants_slopes))
    {
        let firsts = first_means.iter().zip(first_slopes);
        let seconds = second_means.iter().zip(second_slopes);
        for ((out, first), second) in out.iter_mut().zip(firsts).zip(seconds) {
            let of_first = load(s, first.0).mul_add(shares[0], load(s, first.1) * shares[1]);
            *out =
                load(s, second.0).mul_add(shares[2], load(s, second.1).mul_add(shares[3], of_first)).into();
        }
    }
}
