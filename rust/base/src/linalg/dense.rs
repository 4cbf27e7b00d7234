//! Two factorisations of one matrix that nalgebra does not offer whole, put together from its parts.

use nalgebra::{DMatrix, DVector};

/// On the scale of correlations, an eigenvalue below this is rounding error.
const LEAST_EIGENVALUE: f64 = 1e-13;

/// R of X = Q R, with the columns kept in their order. Pivoting would reveal the rank too, but could not tell
/// which column is the first to depend on those before it.
pub struct OrderedQr {
    /// Square and upper triangular. The row of a dependent column is 0.
    pub factor: DMatrix<f64>,
    /// The columns that are combinations of earlier ones.
    pub dependent: Vec<usize>,
}

impl OrderedQr {
    /// A column is dependent if at most `tolerance` of its length lies outside the span of the earlier ones.
    pub fn new(mut matrix: DMatrix<f64>, tolerance: f64) -> Self {
        let size = matrix.ncols();
        let mut independent = Vec::new();
        let mut dependent = Vec::new();
        for column in 0..size {
            let rank = independent.len();
            let outside = matrix.view_range(rank.., column..=column).into_owned();
            if outside.norm() > tolerance * matrix.column(column).norm() {
                // The QR factorisation of one column is the reflection that takes it to its first axis.
                outside.qr().q_tr_mul(&mut matrix.view_range_mut(rank.., column..));
                independent.push(column);
            } else {
                dependent.push(column);
            }
        }
        let mut factor = DMatrix::zeros(size, size);
        for (row, &column) in independent.iter().enumerate() {
            factor.view_range_mut(column, column..).copy_from(&matrix.view_range(row, column..));
        }
        Self { factor, dependent }
    }

    pub fn rank(&self) -> usize {
        self.factor.ncols() - self.dependent.len()
    }

    pub fn independent(&self) -> Vec<usize> {
        (0..self.factor.ncols()).filter(|column| !self.dependent.contains(column)).collect()
    }

    /// The least-squares coefficients of a column on all the earlier ones; zeros if one of those is dependent.
    pub fn regression(&self, column: usize) -> DVector<f64> {
        let earlier = self.factor.view_range(..column, ..column);
        let coefficients = earlier.solve_upper_triangular(&self.factor.view_range(..column, column));
        coefficients.unwrap_or_else(|| DVector::zeros(column))
    }

    /// The earlier columns that each make up more than `least_share` of the first dependent column's length.
    pub fn first_dependence(&self, least_share: f64) -> Option<Dependence> {
        let column = *self.dependent.first()?;
        let coefficients = self.regression(column);
        let length = |column: usize| self.factor.column(column).norm();
        let matters =
            |&earlier: &usize| coefficients[earlier].abs() * length(earlier) > least_share * length(column);
        Some(Dependence { column, partners: (0..column).filter(matters).collect() })
    }
}

/// A column that is a combination of its `partners`. With none, it is 0.
pub struct Dependence {
    pub column: usize,
    pub partners: Vec<usize>,
}

/// G with G Gᵀ equal to a positive semidefinite matrix, whose rows may differ widely in size.
pub fn square_root(mut matrix: DMatrix<f64>) -> DMatrix<f64> {
    let sizes = matrix.diagonal().map(|square| if square > 0.0 { square.sqrt() } else { 1.0 });
    matrix.component_div_assign(&(&sizes * sizes.transpose()));
    let eigen = matrix.symmetric_eigen();
    let roots = eigen.eigenvalues.map(|value| if value > LEAST_EIGENVALUE { value.sqrt() } else { 0.0 });
    eigen.eigenvectors.component_mul(&(sizes * roots.transpose()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_dependent_column_is_named_with_its_partners_and_spoils_no_later_one() {
        let columns =
            [[1.0, 1.0, 1.0, 1.0], [1.0, 2.0, 3.0, 4.0], [5.0, 5.0, 5.0, 5.0], [1.0, 4.0, 9.0, 16.0]];
        let matrix = DMatrix::from_column_slice(4, 4, columns.as_flattened());
        let qr = OrderedQr::new(matrix.clone(), 1e-12);
        let dependence = qr.first_dependence(1e-7).unwrap();
        assert_eq!((qr.rank(), dependence.column, dependence.partners), (3, 2, vec![0]));
        assert!((qr.factor.tr_mul(&qr.factor) - matrix.tr_mul(&matrix)).amax() < 1e-11);
        assert!(qr.factor.diagonal().min() >= 0.0);
    }

    #[test]
    fn columns_beyond_the_number_of_rows_are_dependent() {
        let qr = OrderedQr::new(DMatrix::from_row_slice(1, 3, &[0.0, -2.0, 3.0]), 1e-12);
        assert_eq!(qr.dependent, [0, 2]);
        assert_eq!(OrderedQr::new(DMatrix::zeros(0, 2), 1e-12).rank(), 0);
    }
}
