//! The equations compiled to programs, with or without the sensitivities of the states to the parameters.
//!
//! Every program reads the rows that [`Layout`] describes.

use crate::analysis::accuracy::Accuracy;
use crate::analysis::switches::{INSET, Switches};
use crate::layout::Layout;
use crate::linear::LinearSystem;
use crate::methods::{Method, PerMethod, StepOutputs};
use crate::plan::{DosePlan, DoseTime, OdePlan};
use altdesign_base::Tape;
use altdesign_base::tape::{Builder, Op, Program};
use std::ops::Range;
use std::sync::OnceLock;

pub struct System {
    pub layout: Layout,
    pub accuracy: Accuracy,
    /// Whether the rates vary with time between switches.
    pub has_forcing: bool,
    /// What is computed once for a solution: the components at time 0, the doses, and the times of switches.
    pub constants: Program,
    pub doses: Vec<Dose>,
    /// The rows of the constants that hold the times of switches.
    pub switch_times: Range<usize>,
    /// Each output and, with sensitivities, its derivative by each parameter.
    pub outputs: Program,
    /// Present if matrix exponentials can solve the system.
    pub linear: Option<LinearSystem>,
    pub step_outputs: StepOutputs,
    rates: Tape,
    /// Compiled on first use, since most systems never need the stiff method.
    steps: PerMethod<OnceLock<Program>>,
}

pub struct Dose {
    /// The row of the constants that holds its time.
    pub time_row: usize,
    /// Of the state, and of each of its sensitivities.
    pub jumps: Vec<Jump>,
}

pub struct Jump {
    pub component: usize,
    /// The row of the constants that holds the size of the jump.
    pub amount_row: usize,
}

impl System {
    /// `columns` is the number of a point's columns.
    pub fn new(
        plan: &OdePlan,
        columns: usize,
        switches: &Switches,
        with_sensitivities: bool,
        accuracy: Accuracy,
    ) -> Self {
        let layout = Layout::new(plan, columns, with_sensitivities);
        let mut constants = Constants { builder: layout.builder(), layout: &layout, nodes: Vec::new() };
        constants.add_start(&plan.start);
        let doses: Vec<Dose> = plan.doses.iter().map(|dose| constants.add_dose(dose)).collect();
        let switch_times = constants.add_switch_times(&switches.times);

        let is_piecewise_constant = !switches.has_forcing && !switches.depend_on_parameters;
        Self {
            accuracy,
            has_forcing: switches.has_forcing,
            constants: Program::new(&constants.builder.finish(&constants.nodes), 0),
            doses,
            switch_times,
            outputs: output_program(&plan.mean, &layout, with_sensitivities),
            linear: if is_piecewise_constant { LinearSystem::new(&plan.rates, &layout) } else { None },
            step_outputs: StepOutputs::new(&layout),
            rates: plan.rates.clone(),
            steps: PerMethod::default(),
            layout,
        }
    }

    pub fn parameters(&self) -> usize {
        self.layout.parameters.len()
    }

    /// The program that tries one step of a method.
    pub fn step(&self, method: Method) -> &Program {
        self.steps[method]
            .get_or_init(|| Program::new(&method.step_tape(&self.rates, &self.layout, self.accuracy), 0))
    }
}

/// Collects the outputs of [`System::constants`].
struct Constants<'a> {
    builder: Builder,
    layout: &'a Layout,
    nodes: Vec<usize>,
}

impl Constants<'_> {
    fn add_start(&mut self, start: &Tape) {
        let states = self.at_start(start);
        self.nodes.extend(self.layout.with_sensitivities(&mut self.builder, &states));
    }

    fn add_dose(&mut self, dose: &DosePlan) -> Dose {
        let time = match &dose.time {
            DoseTime::Fixed(time) => self.builder.constant(*time),
            DoseTime::Computed(tape) => self.computed_time(tape),
        };
        let time_row = self.nodes.len();
        self.nodes.push(time);
        let amount = self.at_start(&dose.amount);
        let amounts = self.layout.with_sensitivities(&mut self.builder, &amount);
        let mut jumps = Vec::new();
        for (component, node) in self.layout.components_of(dose.state).zip(amounts) {
            jumps.push(Jump { component, amount_row: self.nodes.len() });
            self.nodes.push(node);
        }
        Dose { time_row, jumps }
    }

    /// Its node. A dose that would come before the start makes every component NaN, so it cannot go unnoticed.
    fn computed_time(&mut self, tape: &Tape) -> usize {
        let time = self.at_start(tape)[0];
        let zero = self.builder.constant(0.0);
        let undefined = self.builder.constant(f64::NAN);
        let is_reached = self.builder.binary(Op::LessEqual, zero, time);
        for start in &mut self.nodes[..self.layout.components.len()] {
            *start = self.builder.apply(Op::Where, [is_reached, *start, undefined]);
        }
        // A run at 0.3 has to see a dose at 3 × 0.1, which is a rounding later.
        let earlier = self.builder.constant(1.0 - INSET);
        self.builder.binary(Op::Mul, time, earlier)
    }

    /// Returns their rows.
    fn add_switch_times(&mut self, times: &Tape) -> Range<usize> {
        let first = self.nodes.len();
        let times = self.at_start(times);
        self.nodes.extend(times);
        first..self.nodes.len()
    }

    /// The nodes of a tape's outputs, at time 0.
    fn at_start(&mut self, tape: &Tape) -> Vec<usize> {
        let mut inputs = self.builder.all_inputs();
        inputs[self.layout.time] = self.builder.constant(0.0);
        self.builder.inline(tape, &inputs)
    }
}

fn output_program(outputs: &Tape, layout: &Layout, with_derivatives: bool) -> Program {
    let mut builder = layout.builder();
    let mut nodes = Vec::new();
    for value in builder.import(outputs) {
        nodes.push(value);
        if with_derivatives {
            for parameter in layout.parameters.clone() {
                nodes.extend(layout.total_derivatives(&mut builder, &[value], parameter));
            }
        }
    }
    Program::new(&builder.finish(&nodes), 0)
}
