//! Linear algebra.
//!
//! One matrix is nalgebra's job; [`dense`] adds two things on top of it, and [`single`] has two exceptions. The rest
//! is for many small symmetric matrices at once, one in each lane of a vector, with their lower triangles [`packed`] by rows.
//! Such a matrix M = Xᵀ W X can be factorised in three ways:
//!
//! | By | From | For |
//! |---|---|---|
//! | [`cholesky`] | M itself | Speed, at the cost of half the digits when X is ill-conditioned |
//! | [`householder_update`] | Panels of rows of X | Telling a poor X from a singular one |
//! | [`Givens`] | One weighted row at a time | The same, with weights of any size and cheap updates |
//!
//! What needs its eigenvalues takes it to a [`Tridiagonal`] form.

mod cholesky;
pub mod dense;
mod givens;
mod householder;
mod packing;
mod products;
pub mod single;
mod tridiagonal;

pub use cholesky::{
    cholesky, diagonal, ln_determinant, multiply_lower, multiply_upper, solve_lower, solve_lower_rows,
    solve_upper, whiten_direction,
};
pub use givens::{Givens, Rotation, WeightScale};
pub use householder::{PANEL, householder_update};
pub use packing::{packed, triangle};
pub use products::{
    add_cross, add_gram, add_outer, dot, dot_products, multiply, quadratic_form, summed_products,
    symmetric_product,
};
pub use tridiagonal::{SmallTriangle, Tridiagonal, largest_eigenvalue};
