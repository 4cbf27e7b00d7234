//! Gaussian elimination on a matrix of tape nodes. Entries that are known to be 0 add no work to the tape.
//!
//! Rows are never exchanged, since every lane runs the same tape. For the matrix I / (γ h) − J of a stiff step that
//! is safe: a poor pivot spoils the step, which is then tried shorter, until the diagonal dominates.

use super::writer::{Nodes, Writer};
use altdesign_base::tape::Op;

/// A = L U, where L has ones on its diagonal.
pub struct Lu {
    /// L below the diagonal, U above it, and the reciprocals of U's diagonal on it.
    rows: Vec<Nodes>,
}

impl Lu {
    pub fn new(writer: &mut Writer, mut rows: Vec<Nodes>) -> Self {
        let size = rows.len();
        for pivot in 0..size {
            rows[pivot][pivot] = writer.reciprocal(rows[pivot][pivot]);
            for row in pivot + 1..size {
                rows[row][pivot] = writer.times(rows[row][pivot], rows[pivot][pivot]);
                for column in pivot + 1..size {
                    let product = writer.times(rows[row][pivot], rows[pivot][column]);
                    rows[row][column] = writer.builder.binary(Op::Sub, rows[row][column], product);
                }
            }
        }
        Self { rows }
    }

    /// A⁻¹ x, by forward and then back substitution.
    pub fn solve(&self, writer: &mut Writer, mut x: Nodes) -> Nodes {
        for row in 0..x.len() {
            let known = writer.dot(&self.rows[row][..row], &x[..row]);
            x[row] = writer.builder.binary(Op::Sub, x[row], known);
        }
        for row in (0..x.len()).rev() {
            let known = writer.dot(&self.rows[row][row + 1..], &x[row + 1..]);
            let rest = writer.builder.binary(Op::Sub, x[row], known);
            x[row] = writer.times(rest, self.rows[row][row]);
        }
        x
    }
}
