//! The interpreter of a compiled tape: each step applies one operation to registers of several vectors.

use super::op::Op;
use crate::simd::prelude::*;
use std::cell::Cell;

/// Vectors in a register: enough work to hide the cost of interpreting a step. It must be a power of two.
pub(super) const BLOCK: usize = 8;

/// Cells let a step write one register while it reads others of the same slice.
pub(super) type Register = [Cell<Lanes>; BLOCK];

#[derive(Clone, Copy, Debug)]
pub(super) struct Step {
    pub op: Op,
    /// Whether the step is a ± b c, of its three `args`. The product is rounded as if it stood alone, so that what
    /// cancels exactly still does.
    pub has_product: bool,
    /// The registers that it reads.
    pub args: [usize; 3],
    /// The register that it writes.
    pub result: usize,
}

/// Reads a register. The first few are uniform: they hold one number for all lanes, in their first vector only.
#[derive(Clone, Copy)]
pub(super) struct Operand<'a> {
    register: &'a Register,
    /// Turns every index into 0 if the register is uniform.
    index_mask: usize,
}

impl<'a> Operand<'a> {
    #[inline(always)]
    pub fn new(registers: &'a [Register], index: usize, uniform: usize) -> Self {
        Self { register: &registers[index], index_mask: if index < uniform { 0 } else { BLOCK - 1 } }
    }

    #[inline(always)]
    pub fn get<S: Simd>(self, s: S, vector: usize) -> Vector<S> {
        // The second mask changes nothing, but spares a check of the bounds.
        load(s, &self.register[vector & self.index_mask & (BLOCK - 1)].get())
    }
}

/// Takes the steps on the first `length` vectors of the registers, of which the first `uniform` are uniform.
#[simd]
pub(super) fn execute<S: Simd>(s: S, steps: &[Step], registers: &[Register], uniform: usize, length: usize) {
    // Knowing this, the compiler drops checks from every step.
    assert!((1..=BLOCK).contains(&length));
    let zero = splat(s, 0.0);
    let one = splat(s, 1.0);
    for step in steps {
        let first = Operand::new(registers, step.args[0], uniform);
        let second = Operand::new(registers, step.args[1], uniform);
        let third = Operand::new(registers, step.args[2], uniform);
        let result = &registers[step.result][..length];
        // Fills the result from the first two operands and the index of the vector. A closure might not be inlined.
        macro_rules! each {
            (|$a:pat_param, $b:pat_param, $index:pat_param| $value:expr) => {
                for (index, cell) in result.iter().enumerate() {
                    let $a = first.get(s, index);
                    let $b = second.get(s, index);
                    let $index = index;
                    cell.set(Lanes::from($value));
                }
            };
        }
        match step.op {
            Op::Add if step.has_product => each!(|a, b, index| a + b * third.get(s, index)),
            Op::Sub if step.has_product => each!(|a, b, index| a - b * third.get(s, index)),
            Op::Add => each!(|a, b, _| a + b),
            Op::Sub => each!(|a, b, _| a - b),
            Op::Mul => each!(|a, b, _| a * b),
            Op::Div => each!(|a, b, _| a / b),
            Op::Chain => each!(|a, b, _| (a.simd_eq(zero) | b.simd_eq(zero)).select(zero, a * b)),
            Op::Neg => each!(|a, _, _| -a),
            Op::Abs => each!(|a, _, _| a.abs()),
            Op::Sqrt => each!(|a, _, _| a.sqrt()),
            Op::Exp => each!(|a, _, _| math::exp(a)),
            Op::Expm1 => each!(|a, _, _| math::exp_m1(a)),
            Op::Log => each!(|a, _, _| math::ln(a)),
            Op::Log1p => each!(|a, _, _| math::ln_1p(a)),
            Op::Expit => each!(|a, _, _| math::expit(a)),
            Op::Exprel => each!(|a, _, _| math::exprel(a)),
            Op::ExprelSlope => each!(|a, _, _| math::exprel_derivative(a)),
            Op::Pow => {
                each!(|a, b, _| math::ln(a) * b);
                each!(|a, b, index| math::pow(a, b, load(s, &result[index].get())));
            }
            Op::Less => each!(|a, b, _| a.simd_lt(b).select(one, zero)),
            Op::LessEqual => each!(|a, b, _| a.simd_le(b).select(one, zero)),
            Op::Equal => each!(|a, b, _| a.simd_eq(b).select(one, zero)),
            Op::Where => each!(|a, b, index| a.simd_eq(zero).select(third.get(s, index), b)),
            op => each!(|a, b, _| lane_by_lane(op, a.into(), b.into())),
        }
    }
}

/// For the operations that have no vector form here.
#[inline(never)]
fn lane_by_lane(op: Op, a: Lanes, b: Lanes) -> Lanes {
    std::array::from_fn(|lane| op.apply(a[lane], b[lane], 0.0))
}
