//! Builds tapes, folding constants and sharing equal subexpressions.

use super::expression::{Node, Tape};
use super::op::Op;
use std::collections::HashMap;

/// Whole powers up to this become a few products, which cost less than a logarithm and an exponential.
const LARGEST_EXPANDED_POWER: f64 = 16.0;

/// Methods return the index of a node, which later calls take as an argument.
#[derive(Clone)]
pub struct Builder {
    inputs: usize,
    nodes: Vec<Node>,
    /// The index of each node, so that none is added twice.
    known: HashMap<NodeKey, usize>,
}

/// A [`Node`] that can be hashed.
#[derive(Clone, PartialEq, Eq, Hash)]
struct NodeKey {
    op: Op,
    args: [usize; 3],
    value_bits: u64,
}

impl Builder {
    pub fn new(inputs: usize) -> Self {
        Self { inputs, nodes: Vec::new(), known: HashMap::new() }
    }

    pub fn input(&mut self, index: usize) -> usize {
        self.intern(Node { op: Op::Input, args: [index, 0, 0], value: 0.0 })
    }

    /// The node of each input.
    pub fn all_inputs(&mut self) -> Vec<usize> {
        (0..self.inputs).map(|index| self.input(index)).collect()
    }

    pub fn constant(&mut self, value: f64) -> usize {
        self.intern(Node::constant(value))
    }

    pub fn unary(&mut self, op: Op, a: usize) -> usize {
        self.apply(op, [a, 0, 0])
    }

    pub fn binary(&mut self, op: Op, a: usize, b: usize) -> usize {
        self.apply(op, [a, b, 0])
    }

    /// Adds an operation, or something simpler that equals it. Arguments beyond its arity must be 0.
    pub fn apply(&mut self, op: Op, args: [usize; 3]) -> usize {
        let node = Node { op, args, value: 0.0 };
        let constants = args.map(|arg| self.value_of(arg));
        if constants[..op.arity()].iter().all(Option::is_some) {
            let [a, b, c] = constants.map(Option::unwrap_or_default);
            return self.constant(op.apply(a, b, c));
        }
        // A product with 0 stays, since the other side may be infinite or NaN.
        match (op, constants[0], constants[1]) {
            (Op::Add, Some(0.0), _) | (Op::Mul | Op::Chain, Some(1.0), _) => args[1],
            (Op::Add | Op::Sub, _, Some(0.0)) | (Op::Mul | Op::Chain | Op::Div, _, Some(1.0)) => args[0],
            (Op::Sub, Some(0.0), _) => self.unary(Op::Neg, args[1]),
            (Op::Chain, Some(0.0), _) | (Op::Chain, _, Some(0.0)) => self.constant(0.0),
            (Op::Chain, Some(value), _) | (Op::Chain, _, Some(value)) if value.is_finite() => {
                self.apply(Op::Mul, args)
            }
            (Op::Pow, _, Some(0.5)) => self.unary(Op::Sqrt, args[0]),
            (Op::Pow, _, Some(power)) if power.fract() == 0.0 && power.abs() <= LARGEST_EXPANDED_POWER => {
                self.whole_power(args[0], power as i32)
            }
            (Op::Where, Some(condition), _) => args[if condition != 0.0 { 1 } else { 2 }],
            (Op::Where, ..) if args[1] == args[2] => args[1],
            _ => self.intern(node),
        }
    }

    /// Copies a tape in, with the given nodes as its inputs, and returns the nodes of its outputs.
    pub fn inline(&mut self, tape: &Tape, inputs: &[usize]) -> Vec<usize> {
        let mut copies: Vec<usize> = Vec::with_capacity(tape.nodes.len());
        for node in &tape.nodes {
            copies.push(match node.op {
                Op::Input => inputs[node.args[0]],
                Op::Constant => self.constant(node.value),
                op => self.apply(op, renumber(node, &copies).args),
            });
        }
        tape.outputs.iter().map(|&output| copies[output]).collect()
    }

    /// As [`Self::inline`], for a tape that has the builder's own inputs.
    pub fn import(&mut self, tape: &Tape) -> Vec<usize> {
        let inputs = self.all_inputs();
        self.inline(tape, &inputs)
    }

    /// Copies a tape in with the `vanishing` inputs at 0, and with products of 0 folded away.
    pub fn inline_at_zero(&mut self, tape: &Tape, vanishing: impl Fn(usize) -> bool) -> Vec<usize> {
        let zero = self.constant(0.0);
        let mut copies: Vec<usize> = Vec::new();
        for node in &tape.nodes {
            let args = renumber(node, &copies).args;
            copies.push(match node.op {
                Op::Input if vanishing(args[0]) => zero,
                Op::Input => self.input(args[0]),
                Op::Constant => self.constant(node.value),
                Op::Mul | Op::Div | Op::Neg if args[0] == zero => zero,
                Op::Mul if args[1] == zero => zero,
                op => self.apply(op, args),
            });
        }
        tape.outputs.iter().map(|&output| copies[output]).collect()
    }

    /// A tape of what the outputs need, and no more.
    pub fn finish(self, outputs: &[usize]) -> Tape {
        let mut nodes = Vec::new();
        let mut new_indices = Vec::new();
        for (node, is_needed) in self.nodes.iter().zip(self.needed_by(outputs)) {
            new_indices.push(nodes.len());
            if is_needed {
                nodes.push(renumber(node, &new_indices));
            }
        }
        let outputs = outputs.iter().map(|&output| new_indices[output]).collect();
        Tape { inputs: self.inputs, nodes, outputs }
    }

    /// For each node, whether any of `outputs` depends on it.
    fn needed_by(&self, outputs: &[usize]) -> Vec<bool> {
        let mut needed = vec![false; self.nodes.len()];
        for &output in outputs {
            needed[output] = true;
        }
        for (index, node) in self.nodes.iter().enumerate().rev() {
            if needed[index] {
                for &operand in node.operands() {
                    needed[operand] = true;
                }
            }
        }
        needed
    }

    /// The value of a node, if it is a constant.
    pub(super) fn value_of(&self, index: usize) -> Option<f64> {
        self.nodes.get(index).filter(|node| node.op == Op::Constant).map(|node| node.value)
    }

    pub(super) fn node(&self, index: usize) -> Node {
        self.nodes[index]
    }

    /// By repeated squaring.
    fn whole_power(&mut self, base: usize, power: i32) -> usize {
        match power {
            0 => self.constant(1.0),
            ..0 => {
                let one = self.constant(1.0);
                let positive = self.whole_power(base, -power);
                self.binary(Op::Div, one, positive)
            }
            _ => {
                let half = self.whole_power(base, power / 2);
                let even = self.binary(Op::Mul, half, half);
                if power % 2 == 0 { even } else { self.binary(Op::Mul, even, base) }
            }
        }
    }

    /// The index of a node, which is added unless it is there already.
    fn intern(&mut self, node: Node) -> usize {
        let key = NodeKey { op: node.op, args: node.args, value_bits: node.value.to_bits() };
        *self.known.entry(key).or_insert_with(|| {
            self.nodes.push(node);
            self.nodes.len() - 1
        })
    }
}

/// A copy of a node that reads its operands at their new indices.
fn renumber(node: &Node, new_indices: &[usize]) -> Node {
    let mut copy = *node;
    for arg in &mut copy.args[..node.op.arity()] {
        *arg = new_indices[*arg];
    }
    copy
}

impl Tape {
    /// The same function in fewer steps.
    pub fn simplified(&self) -> Tape {
        let mut builder = Builder::new(self.inputs);
        let outputs = builder.import(self);
        builder.finish(&outputs)
    }
}
