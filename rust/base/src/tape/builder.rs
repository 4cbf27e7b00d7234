//! Builds tapes, folding constants and sharing equal subexpressions.

use super::{Node, Op, Tape};
use std::collections::HashMap;

/// Methods return the index of a node, which later calls take as an argument.
pub struct Builder {
    inputs: usize,
    nodes: Vec<Node>,
    known: HashMap<(Op, [usize; 3], u64), usize>,
}

impl Builder {
    pub fn new(inputs: usize) -> Self {
        Self { inputs, nodes: Vec::new(), known: HashMap::new() }
    }

    pub fn input(&mut self, index: usize) -> usize {
        self.intern(Node { op: Op::Input, args: [index, 0, 0], value: 0.0 })
    }

    pub fn constant(&mut self, value: f64) -> usize {
        self.intern(Node { op: Op::Constant, args: [0; 3], value })
    }

    pub fn unary(&mut self, op: Op, a: usize) -> usize {
        self.apply(op, [a, 0, 0])
    }

    pub fn binary(&mut self, op: Op, a: usize, b: usize) -> usize {
        self.apply(op, [a, b, 0])
    }

    pub fn apply(&mut self, op: Op, args: [usize; 3]) -> usize {
        let node = Node { op, args, value: 0.0 };
        let [a, b, c] = args.map(|arg| self.value_of(arg));
        if node.operands().iter().all(|&operand| self.value_of(operand).is_some()) {
            let [a, b, c] = [a, b, c].map(Option::unwrap_or_default);
            return self.constant(op.apply(a, b, c));
        }
        match (op, a, b) {
            (Op::Add, Some(0.0), _) | (Op::Mul | Op::Chain, Some(1.0), _) => args[1],
            (Op::Add | Op::Sub, _, Some(0.0)) | (Op::Mul | Op::Chain | Op::Div, _, Some(1.0)) => args[0],
            (Op::Sub, Some(0.0), _) => self.unary(Op::Neg, args[1]),
            (Op::Chain, Some(0.0), _) | (Op::Chain, _, Some(0.0)) => self.constant(0.0),
            (Op::Chain, Some(value), _) | (Op::Chain, _, Some(value)) if value.is_finite() => {
                self.apply(Op::Mul, args)
            }
            (Op::Pow, _, Some(0.5)) => self.unary(Op::Sqrt, args[0]),
            (Op::Pow, _, Some(power)) if power.fract() == 0.0 && power.abs() <= 16.0 => {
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

    /// Copies a tape in with the `vanishing` inputs at 0, and with products of 0 folded away.
    pub fn inline_at_zero(&mut self, tape: &Tape, vanishing: impl Fn(usize) -> bool) -> Vec<usize> {
        let (zero, mut copies) = (self.constant(0.0), Vec::<usize>::new());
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
        let mut needed = vec![false; self.nodes.len()];
        outputs.iter().for_each(|&output| needed[output] = true);
        for (index, node) in self.nodes.iter().enumerate().rev() {
            if needed[index] {
                node.operands().iter().for_each(|&operand| needed[operand] = true);
            }
        }
        let (mut nodes, mut places) = (Vec::new(), Vec::new());
        for (node, needed) in self.nodes.iter().zip(needed) {
            places.push(nodes.len());
            if needed {
                nodes.push(renumber(node, &places));
            }
        }
        Tape { inputs: self.inputs, nodes, outputs: outputs.iter().map(|&output| places[output]).collect() }
    }

    pub(super) fn value_of(&self, index: usize) -> Option<f64> {
        self.nodes.get(index).filter(|node| node.op == Op::Constant).map(|node| node.value)
    }

    pub(super) fn node(&self, index: usize) -> Node {
        self.nodes[index]
    }

    fn whole_power(&mut self, base: usize, power: i32) -> usize {
        match power {
            0 => self.constant(1.0),
            ..0 => {
                let (one, positive) = (self.constant(1.0), self.whole_power(base, -power));
                self.binary(Op::Div, one, positive)
            }
            _ => {
                let half = self.whole_power(base, power / 2);
                let even = self.binary(Op::Mul, half, half);
                if power % 2 == 0 { even } else { self.binary(Op::Mul, even, base) }
            }
        }
    }

    fn intern(&mut self, node: Node) -> usize {
        *self.known.entry((node.op, node.args, node.value.to_bits())).or_insert_with(|| {
            self.nodes.push(node);
            self.nodes.len() - 1
        })
    }
}

fn renumber(node: &Node, places: &[usize]) -> Node {
    let mut copy = *node;
    copy.args[..node.op.arity()].iter_mut().for_each(|arg| *arg = places[*arg]);
    copy
}

impl Tape {
    /// The same function in fewer steps.
    pub fn simplified(&self) -> Tape {
        let mut builder = Builder::new(self.inputs);
        let inputs: Vec<usize> = (0..self.inputs).map(|input| builder.input(input)).collect();
        let outputs = builder.inline(self, &inputs);
        builder.finish(&outputs)
    }
}
