//! Vector arithmetic on the nodes of a tape, in which the methods write their formulas.
//!
//! Nothing is computed here: each `usize` is a node, which stands for a number that the tape will compute.

use super::outputs::BENDS;
use crate::analysis::switches::INSET;
use crate::layout::Layout;
use altdesign_base::Tape;
use altdesign_base::tape::{Builder, Op};

/// A vector, usually with a node for each state.
pub type Nodes = Vec<usize>;

/// What a method makes of the states in one step.
pub struct Step {
    pub end: Nodes,
    /// An estimate of the error in `end`.
    pub error: Nodes,
    /// The coefficients of the dense output.
    pub bends: [Nodes; BENDS],
    /// (h λ)², for an estimate λ of the largest eigenvalue of the Jacobian. It is 0 if the method need not know.
    pub stiffness: usize,
}

pub struct Writer<'a> {
    pub builder: Builder,
    pub rates: &'a Tape,
    pub layout: &'a Layout,
    /// The node of each row of the layout.
    pub rows: Nodes,
    pub zero: usize,
}

impl<'a> Writer<'a> {
    pub fn new(rates: &'a Tape, layout: &'a Layout) -> Self {
        let mut builder = layout.builder();
        let rows = builder.all_inputs();
        let zero = builder.constant(0.0);
        Self { builder, rates, layout, rows, zero }
    }

    /// The states at the start of the step.
    pub fn start(&self) -> Nodes {
        self.rows[self.layout.states.clone()].to_vec()
    }

    pub fn step_size(&self) -> usize {
        self.rows[self.layout.step_size]
    }

    /// f(t + fraction · h, states). The time is moved a little into the step, since either end may be a switch.
    pub fn rates_at(&mut self, fraction: f64, states: &[usize]) -> Nodes {
        let inset = if fraction == 0.0 { 1.0 + INSET } else { 1.0 - INSET };
        let weights = [inset, (fraction * inset).max(INSET)];
        let time = self.combine_numbers(&weights, &[self.rows[self.layout.time], self.step_size()]);
        let mut inputs = self.rows.clone();
        inputs[self.layout.time] = time;
        inputs[self.layout.states.clone()].copy_from_slice(states);
        self.builder.inline(self.rates, &inputs)
    }

    /// From a node for each state, a node for each component.
    pub fn with_sensitivities(&mut self, values: &[usize]) -> Nodes {
        self.layout.with_sensitivities(&mut self.builder, values)
    }

    /// Σ weight · vector. With no vectors, a zero for each state.
    pub fn combine(&mut self, weights: &[f64], vectors: &[Nodes]) -> Nodes {
        let length = vectors.first().map_or(self.layout.states.len(), Vec::len);
        let mut sums = vec![self.zero; length];
        for (&weight, vector) in weights.iter().zip(vectors) {
            let size = self.builder.constant(weight.abs());
            let op = if weight < 0.0 { Op::Sub } else { Op::Add };
            // Each product is next to its sum, so that a program can take them as one step.
            for (sum, &node) in sums.iter_mut().zip(vector) {
                let product = self.times(size, node);
                *sum = self.builder.binary(op, *sum, product);
            }
        }
        sums
    }

    /// Σ weight · number.
    pub fn combine_numbers(&mut self, weights: &[f64], numbers: &[usize]) -> usize {
        let vectors: Vec<Nodes> = numbers.iter().map(|&number| vec![number]).collect();
        self.combine(weights, &vectors)[0]
    }

    pub fn elementwise(&mut self, op: Op, left: &[usize], right: &[usize]) -> Nodes {
        left.iter().zip(right).map(|(&a, &b)| self.builder.binary(op, a, b)).collect()
    }

    pub fn scale(&mut self, factor: usize, vector: &[usize]) -> Nodes {
        vector.iter().map(|&node| self.times(factor, node)).collect()
    }

    /// Over as many entries as the shorter side has.
    pub fn dot(&mut self, left: &[usize], right: &[usize]) -> usize {
        let mut sum = self.zero;
        for (&a, &b) in left.iter().zip(right) {
            let product = self.times(a, b);
            sum = self.builder.binary(Op::Add, sum, product);
        }
        sum
    }

    /// A product that adds no node if either side is known to be 0.
    pub fn times(&mut self, a: usize, b: usize) -> usize {
        if a == self.zero || b == self.zero { self.zero } else { self.builder.binary(Op::Mul, a, b) }
    }

    pub fn reciprocal(&mut self, node: usize) -> usize {
        let one = self.builder.constant(1.0);
        self.builder.binary(Op::Div, one, node)
    }

    /// By a comparison and a choice, which a program runs on whole vectors, unlike `Op::Maximum`.
    pub fn larger(&mut self, a: usize, b: usize) -> usize {
        let keeps_first = self.builder.binary(Op::Less, b, a);
        self.builder.apply(Op::Where, [keeps_first, a, b])
    }
}
