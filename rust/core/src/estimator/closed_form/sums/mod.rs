//! The closed forms from sums over the runs, which is quick but loses digits on a poor design. It serves
//! batches, the moves of a search and gradients, and leaves poor designs to the least squares of `case`.
//!
//! In a well-conditioned basis of the terms f, let M = XᵀX + PᵀP. Write the designer's data as X β + g + e,
//! where β holds the truths, the *departures* g are what is left of the designer's mean, and e has the
//! covariance Σ. The estimate then errs by M⁻¹u, where the score u = Xᵀ(g + e) − PᵀP(β − μ) has the second
//! moment U = H Hᵀ + XᵀΣX.
//!
//! Let N = M⁻¹, let F be the inverse of the block of the *free* coefficients, which have no truth, and Q = N
//! − F. A loss then needs only these `Traces`, where Λ weighs the targets:
//!
//! | Name | Value |
//! |---|---|
//! | `error` | tr(Λ Q U Q), and for predictions the unavoidable part less 2 tr(N XᵀK) |
//! | `free` | tr(Λ F) |
//! | `distance` | tr(Q U) |
//! | `residual` | The data's mean sum of squares, less tr(N U) |
//! | `ln_determinant` | Of M's Schur complement of the nuisances |

mod batch;
mod gradient;
mod spread;
mod state;
mod walker;
mod whole_walker;

pub(super) use batch::score_vectors;
pub(super) use gradient::gradient;
pub(super) use walker::LowRankWalker;
pub(super) use whole_walker::WholeWalker;
