//! Times our algebra on one matrix beside nalgebra's. Each side reuses its memory where it can.

use altdesign_base::Rows;
use altdesign_base::linalg::single::{cholesky, eliminate, solve};
use altdesign_base::simd::prelude::*;
use nalgebra::{DMatrix, DVector};
use std::hint::black_box;
use std::time::Instant;

/// The sides take turns, and each one's quickest turn counts, which sheds most of a shared machine's noise.
const TURNS: usize = 50;
const CALLS_IN_TURN: usize = 500;

fn positive_definite(size: usize) -> DMatrix<f64> {
    DMatrix::from_fn(size, size, |row, column| 0.5f64.powi(row.abs_diff(column) as i32))
}

fn nanoseconds(job: &mut impl FnMut()) -> f64 {
    let start = Instant::now();
    (0..CALLS_IN_TURN).for_each(|_| job());
    start.elapsed().as_nanos() as f64 / CALLS_IN_TURN as f64
}

fn compare(label: &str, size: usize, mut ours: impl FnMut(), mut nalgebras: impl FnMut()) {
    let mut our_time = f64::INFINITY;
    let mut their_time = f64::INFINITY;
    for _ in 0..TURNS {
        our_time = our_time.min(nanoseconds(&mut ours));
        their_time = their_time.min(nanoseconds(&mut nalgebras));
    }
    println!("| {label}, {size} rows | {our_time:.0} ns | nalgebra {:.1}x as long |", their_time / our_time);
}

fn newton_step(size: usize) {
    let matrix = positive_definite(size);
    let packed: Vec<f64> = (0..size).flat_map(|row| matrix.column(row).as_slice()[..=row].to_vec()).collect();
    let mut factor = packed.clone();
    let mut step = vec![0.0; size];
    let ours = || {
        factor.copy_from_slice(black_box(&packed));
        step.fill(1.0);
        assert!(cholesky(&mut factor, size));
        solve(&factor, &mut step);
        black_box(&step);
    };

    let mut room = matrix.clone();
    let mut step = DVector::zeros(size);
    let nalgebras = || {
        room.copy_from(black_box(&matrix));
        step.fill(1.0);
        let factor = std::mem::take(&mut room).cholesky().expect("it is positive definite");
        factor.solve_mut(&mut step);
        room = factor.unpack_dirty();
        black_box(&step);
    };
    compare("Factorise and solve", size, ours, nalgebras);
}

#[simd]
fn sweep<S: Simd>(s: S, matrix: &mut Rows, scratch: &mut Rows) {
    for pivot in 0..matrix.rows() {
        eliminate(s, matrix, pivot, scratch);
    }
}

/// Each call inverts the result of the last.
fn inverse(size: usize) {
    let mut matrix = positive_definite(size);
    let mut rows = Rows::from_fn(size, size, |row, column| matrix[(row, column)]);
    let mut scratch = Rows::default();
    let ours = || dispatch!(s => sweep(s, black_box(&mut rows), &mut scratch));
    let nalgebras = || {
        matrix =
            black_box(std::mem::take(&mut matrix)).cholesky().expect("it is positive definite").inverse();
    };
    compare("Invert", size, ours, nalgebras);
}

fn main() {
    [2, 4, 10].into_iter().for_each(newton_step);
    [6, 28, 66].into_iter().for_each(inverse);
}
