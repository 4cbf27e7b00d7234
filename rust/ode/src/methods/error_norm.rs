//! Measures the error of a step: √Σ (eᵢ / scaleᵢ)², over the states and their sensitivities.
//!
//! With |y| the larger size at the two ends of the step, the scale of
//! - a state y is |y| + floor · peak + [`COMMON_FLOOR`] · Σ peaks;
//! - a sensitivity s = ∂y/∂θ is |s| + scale(y) / |θ|, since it matters once a relative change in θ would show in y.

use super::writer::{Nodes, Writer};
use crate::analysis::accuracy::Accuracy;
use altdesign_base::tape::Op;

/// The share of the tolerance that one step may use, since the errors of steps add up.
const LOCAL_SHARE: f64 = 0.4;
/// Long steps have larger errors than they estimate, so a tolerance is cut to this times its own square root. That
/// changes only those above 1e-6.
const LOOSE_TOLERANCE_FACTOR: f64 = 1e-3;
/// Errors are absolute once a state is this far below the sum of all the states' peaks.
const COMMON_FLOOR: f64 = 1e-20;
/// Added to that sum, so that no scale is 0 while all the states are.
const LEAST_PEAK: f64 = 1e-200;

/// The relative error that one step may make.
pub fn local_tolerance(tolerance: f64) -> f64 {
    LOCAL_SHARE * tolerance.min(LOOSE_TOLERANCE_FACTOR * tolerance.sqrt())
}

pub struct ErrorNorm {
    /// Each state's largest size, this step included.
    pub peaks: Nodes,
    /// The reciprocal of each component's scale.
    weights: Nodes,
}

impl ErrorNorm {
    /// For a step that takes the components to `end`.
    pub fn new(writer: &mut Writer, end: &[usize], accuracy: Accuracy) -> Self {
        let layout = writer.layout;
        let states = layout.states.len();
        let sizes = sizes(writer, end);
        let (state_sizes, sensitivity_sizes) = sizes.split_at(states);
        let mut peaks = Nodes::new();
        for (row, &size) in layout.peaks.clone().zip(state_sizes) {
            peaks.push(writer.larger(writer.rows[row], size));
        }
        let mut scales = state_scales(writer, state_sizes, &peaks, accuracy);
        for (&parameter, sizes) in layout.varied.iter().zip(sensitivity_sizes.chunks(states)) {
            let per_size = reciprocal_size(writer, writer.rows[parameter]);
            let floors = writer.scale(per_size, &scales[..states]);
            scales.extend(writer.elementwise(Op::Add, sizes, &floors));
        }
        let weights = scales.iter().map(|&scale| writer.reciprocal(scale)).collect();
        Self { peaks, weights }
    }

    /// (‖values‖ / allowed)².
    pub fn squared(&self, writer: &mut Writer, values: &[usize], allowed: f64) -> usize {
        let weighted = writer.elementwise(Op::Mul, values, &self.weights);
        let square = writer.dot(&weighted, &weighted);
        writer.combine_numbers(&[allowed.powi(-2)], &[square])
    }
}

/// Each component's larger size at the two ends of the step.
fn sizes(writer: &mut Writer, end: &[usize]) -> Nodes {
    let mut sizes = Nodes::new();
    for (row, &end) in writer.layout.components.clone().zip(end) {
        let before = writer.builder.unary(Op::Abs, writer.rows[row]);
        let after = writer.builder.unary(Op::Abs, end);
        sizes.push(writer.larger(before, after));
    }
    sizes
}

fn state_scales(writer: &mut Writer, sizes: &[usize], peaks: &[usize], accuracy: Accuracy) -> Nodes {
    let mut sum_of_peaks = writer.builder.constant(LEAST_PEAK);
    let mut floors = Nodes::new();
    for (state, &peak) in peaks.iter().enumerate() {
        sum_of_peaks = writer.builder.binary(Op::Add, sum_of_peaks, peak);
        floors.push(writer.builder.constant(accuracy.floor(writer.rates, writer.layout, state)));
    }
    let terms =
        [sizes.to_vec(), writer.elementwise(Op::Mul, &floors, peaks), vec![sum_of_peaks; peaks.len()]];
    writer.combine(&[1.0, 1.0, COMMON_FLOOR], &terms)
}

/// 1 / |θ|, or 1 where θ is 0.
fn reciprocal_size(writer: &mut Writer, parameter: usize) -> usize {
    let one = writer.builder.constant(1.0);
    let size = writer.builder.unary(Op::Abs, parameter);
    let size_or_one = writer.builder.apply(Op::Where, [size, size, one]);
    writer.reciprocal(size_or_one)
}
