//! The choice of methods, and the tape of one step of each.

use super::error_norm::{ErrorNorm, local_tolerance};
use super::writer::Writer;
use super::{dormand_prince, rodas};
use crate::analysis::accuracy::Accuracy;
use crate::layout::Layout;
use altdesign_base::Tape;
use altdesign_base::tape::Op;
use std::ops::{Index, IndexMut};

#[derive(Clone, Copy, PartialEq)]
pub enum Method {
    /// Dormand and Prince's pair, of order 5.
    Explicit,
    /// RODAS, a Rosenbrock method of order 4.
    Stiff,
}

impl Method {
    /// In the order in which they are tried.
    pub const ALL: [Self; 2] = [Self::Explicit, Self::Stiff];

    /// The power of the step size in the estimate of the error.
    pub fn error_order(self) -> f64 {
        match self {
            Self::Explicit => 5.0,
            Self::Stiff => 4.0,
        }
    }

    /// A tape from the rows of the `layout` to those that `StepOutputs` describes.
    pub fn step_tape(self, rates: &Tape, layout: &Layout, accuracy: Accuracy) -> Tape {
        let mut writer = Writer::new(rates, layout);
        let step = match self {
            Self::Explicit => dormand_prince::step(&mut writer),
            Self::Stiff => rodas::step(&mut writer),
        };
        let end = writer.with_sensitivities(&step.end);
        let error = writer.with_sensitivities(&step.error);
        let bends = step.bends.map(|bend| writer.with_sensitivities(&bend));

        let norm = ErrorNorm::new(&mut writer, &end, accuracy);
        let allowed = local_tolerance(accuracy.tolerance);
        let mut squared_error = norm.squared(&mut writer, &error, allowed);
        if self == Self::Stiff {
            // A fast state is right at the ends of any step, so the curve between needs its own limit.
            let squared_bend = norm.squared(&mut writer, &bends[1], rodas::largest_cubic_bend(allowed));
            squared_error = writer.builder.binary(Op::Add, squared_error, squared_bend);
        }
        let outputs = [vec![squared_error, step.stiffness], norm.peaks, end, bends.concat()];
        writer.builder.finish(&outputs.concat())
    }
}

/// A value for each method.
#[derive(Clone, Copy, Default)]
pub struct PerMethod<T>([T; Method::ALL.len()]);

impl<T> Index<Method> for PerMethod<T> {
    type Output = T;

    #[inline(always)]
    fn index(&self, method: Method) -> &T {
        &self.0[method as usize]
    }
}

impl<T> IndexMut<Method> for PerMethod<T> {
    #[inline(always)]
    fn index_mut(&mut self, method: Method) -> &mut T {
        &mut self.0[method as usize]
    }
}
