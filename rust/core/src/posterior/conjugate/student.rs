//! The entropy of the coefficients' posterior under an inverse-gamma variance, which is a multivariate Student's t.
//!
//! In k dimensions, with â degrees of freedom, the sum of squares b̂ and z = R (β − μ̂), minus its log density is
//!
//! ```text
//! ln Γ(â / 2) − ln Γ((â + k) / 2)  +  ½ k ln πb̂ − ln det R  +  ½ (â + k) ln(1 + |z|² / b̂).
//! ```
//!
//! The first part, and the mean of the last, depend on neither the data nor where the runs lie. They are here.

use altdesign_base::special::{digamma, ln_gamma};

#[derive(Clone, Copy)]
pub struct StudentT {
    /// â.
    pub degrees: f64,
    /// k.
    pub dimensions: f64,
}

impl StudentT {
    /// ln Γ(â / 2) − ln Γ((â + k) / 2).
    pub fn ln_gamma_ratio(self) -> f64 {
        ln_gamma(0.5 * self.degrees) - ln_gamma(self.exponent())
    }

    /// The mean of ½ (â + k) ln(1 + |z|² / b̂). If the last entries of z are `given`, it is that of the others, with the
    /// given ones' squares added to b̂.
    pub fn mean_kernel_term(self, given: f64) -> f64 {
        let exponent = self.exponent();
        exponent * (digamma(exponent) - digamma(0.5 * (self.degrees + given)))
    }

    fn exponent(self) -> f64 {
        0.5 * (self.degrees + self.dimensions)
    }
}
