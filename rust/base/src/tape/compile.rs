//! Turns the nodes of a tape into steps on registers.
//!
//! The tape's first inputs come from a run, which is the same in every lane, and the others from a draw, which
//! differs between lanes. What a node depends on decides how often it is computed:
//!
//! | Depends on | Computed | Its register |
//! |---|---|---|
//! | The run alone, or nothing | Once a run, as a single number | One of the first, which are called uniform |
//! | The draw alone | Once a draw | Its own, since every run reads it |
//! | Both | For each run and draw | Reused after its last reader |

use super::builder::Builder;
use super::expression::Tape;
use super::op::Op;
use super::step::Step;

#[derive(Clone, Debug)]
pub(super) struct Compiled {
    /// From a run to the values of the uniform registers.
    pub uniform: Tape,
    pub loads: Vec<Load>,
    pub per_draw: Vec<Step>,
    pub per_run: Vec<Step>,
    /// The register of each output.
    pub outputs: Vec<usize>,
    /// How many registers there are.
    pub registers: usize,
}

/// A row of the draws that is copied to a register.
#[derive(Clone, Copy, Debug)]
pub(super) struct Load {
    pub row: usize,
    pub register: usize,
}

/// The first `columns` inputs of the tape come from the run.
pub(super) fn compile(tape: &Tape, columns: usize) -> Compiled {
    let tape = tape.simplified();
    let mut compiler = Compiler::new(&tape, columns);
    for index in 0..tape.nodes.len() {
        if compiler.reads_draw[index] {
            compiler.add_node(index);
        }
    }
    compiler.code.outputs = tape.outputs.iter().map(|&output| compiler.register_of[output]).collect();
    compiler.code
}

/// The last reader of a node whose register must outlast every step.
const OUTPUT: usize = usize::MAX;

struct Compiler<'a> {
    tape: &'a Tape,
    columns: usize,
    /// These four have an entry for each node.
    reads_run: Vec<bool>,
    reads_draw: Vec<bool>,
    last_reader: Vec<Option<usize>>,
    register_of: Vec<usize>,
    free_registers: Vec<usize>,
    code: Compiled,
}

impl<'a> Compiler<'a> {
    /// Gives the uniform nodes their registers.
    fn new(tape: &'a Tape, columns: usize) -> Self {
        let reads_draw = tape.nodes_reading(|input| input >= columns);
        let last_reader = last_readers(tape, &reads_draw);
        let mut uniform_nodes = Vec::new();
        let mut register_of = vec![0; tape.nodes.len()];
        for index in 0..tape.nodes.len() {
            if !reads_draw[index] && last_reader[index].is_some() {
                register_of[index] = uniform_nodes.len();
                uniform_nodes.push(index);
            }
        }
        let code = Compiled {
            uniform: uniform_tape(tape, columns, &uniform_nodes),
            loads: Vec::new(),
            per_draw: Vec::new(),
            per_run: Vec::new(),
            outputs: Vec::new(),
            registers: uniform_nodes.len(),
        };
        let reads_run = tape.nodes_reading(|input| input < columns);
        Self {
            tape,
            columns,
            reads_run,
            reads_draw,
            last_reader,
            register_of,
            free_registers: Vec::new(),
            code,
        }
    }

    /// Adds the load or the step of a node that reads the draw.
    fn add_node(&mut self, index: usize) {
        let node = self.tape.nodes[index];
        let register = self.take_register(index);
        self.register_of[index] = register;
        if node.op == Op::Input {
            self.code.loads.push(Load { row: node.args[0] - self.columns, register });
            return;
        }
        let args = node.args.map(|arg| self.register_of[arg]);
        let step =
            self.absorb_product(index, Step { op: node.op, has_product: false, args, result: register });
        self.steps_for(index).push(step);
        for &operand in node.operands() {
            if self.is_temporary(operand) && self.last_reader[operand] == Some(index) {
                // So that x · x frees the register of x only once.
                self.last_reader[operand] = None;
                self.free_registers.push(self.register_of[operand]);
            }
        }
    }

    /// Whether no later run needs the node's value. Without columns there is only one run.
    fn is_temporary(&self, index: usize) -> bool {
        self.reads_draw[index] && (self.reads_run[index] || self.columns == 0)
    }

    fn take_register(&mut self, index: usize) -> usize {
        // Loads come before all steps, so they cannot take over from one.
        let is_load = self.tape.nodes[index].op == Op::Input;
        if self.is_temporary(index)
            && !is_load
            && let Some(register) = self.free_registers.pop()
        {
            return register;
        }
        self.code.registers += 1;
        self.code.registers - 1
    }

    fn steps_for(&mut self, index: usize) -> &mut Vec<Step> {
        if self.reads_run[index] { &mut self.code.per_run } else { &mut self.code.per_draw }
    }

    /// Merges a sum or a difference with the step before it, if that is a product that nothing else reads.
    fn absorb_product(&mut self, index: usize, step: Step) -> Step {
        let sides: &[usize] = match step.op {
            Op::Add => &[0, 1],
            Op::Sub => &[1],
            _ => return step,
        };
        let Some(&previous) = self.steps_for(index).last() else { return step };
        if previous.op != Op::Mul || step.args[0] == step.args[1] {
            return step;
        }
        for &side in sides {
            let operand = self.tape.nodes[index].args[side];
            if previous.result == step.args[side] && self.last_reader[operand] == Some(index) {
                self.steps_for(index).pop();
                let args = [step.args[1 - side], previous.args[0], previous.args[1]];
                return Step { has_product: true, args, ..step };
            }
        }
        step
    }
}

/// For each node, the last that reads it among those that read the draw, or else [`OUTPUT`] if it is one.
fn last_readers(tape: &Tape, reads_draw: &[bool]) -> Vec<Option<usize>> {
    let mut last_reader = vec![None; tape.nodes.len()];
    for (index, node) in tape.nodes.iter().enumerate() {
        if reads_draw[index] {
            for &operand in node.operands() {
                last_reader[operand] = Some(index);
            }
        }
    }
    for &output in &tape.outputs {
        last_reader[output] = Some(OUTPUT);
    }
    last_reader
}

/// A tape from the run's columns alone to `nodes`, none of which reads the draw.
fn uniform_tape(tape: &Tape, columns: usize, nodes: &[usize]) -> Tape {
    let mut builder = Builder::new(columns);
    let unread = builder.constant(0.0);
    let mut inputs = builder.all_inputs();
    inputs.resize(tape.inputs, unread);
    let outputs = builder.inline(&tape.with_outputs(nodes), &inputs);
    builder.finish(&outputs)
}
