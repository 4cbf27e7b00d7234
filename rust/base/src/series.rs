//! Taylor coefficients for the functions of single numbers and of vectors, highest power first.

/// (eˣ − 1) / x = Σ xᵏ⁻¹ / k!, for k = 13, ..., 1.
pub const EXPREL: [f64; 13] = {
    let mut terms = [1.0; 13];
    let mut k = 2;
    while k <= 13 {
        terms[13 - k] = terms[14 - k] / k as f64;
        k += 1;
    }
    terms
};
/// The series serves for |x| below this, where eˣ − 1 would lose digits.
pub const EXPREL_RADIUS: f64 = 0.35;

/// The derivative of (eˣ − 1) / x, which is Σ k xᵏ⁻¹ / (k + 1)!, for k = 12, ..., 1.
pub const EXPREL_DERIVATIVE: [f64; 12] = {
    let mut terms = [0.0; 12];
    let mut factorial = 1.0;
    let mut k = 1;
    while k <= 12 {
        factorial *= (k + 1) as f64;
        terms[12 - k] = k as f64 / factorial;
        k += 1;
    }
    terms
};
/// The series serves for |x| below this, where the closed form would lose digits.
pub const EXPREL_DERIVATIVE_RADIUS: f64 = 0.25;

/// 2 atanh(x) / x = Σ 2 (x²)ᵏ / (2k + 1), for k = 9, ..., 0: a polynomial in x².
pub const TWICE_ATANH: [f64; 10] = {
    let mut terms = [0.0; 10];
    let mut k = 0;
    while k < 10 {
        terms[9 - k] = 2.0 / (2 * k + 1) as f64;
        k += 1;
    }
    terms
};
