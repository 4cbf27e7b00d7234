//! Sets of parameters on their way through one solution, a set in each lane.

use crate::system::System;
use altdesign_base::Rows;
use altdesign_base::simd::prelude::*;
use altdesign_base::tape::Registers;

/// The most vectors in a batch. A program takes this many in one pass over its steps.
pub const BATCH_VECTORS: usize = 8;

/// Called with the index of a time, when the batch holds the components at that time.
pub type Observer<'a> = &'a mut dyn FnMut(usize, &mut Batch);

#[derive(Default)]
pub struct Batch {
    /// The rows of the system's layout.
    pub inputs: Rows,
    /// The outputs of [`System::constants`], which begin with the components at time 0.
    pub constants: Rows,
    pub registers: Registers,
}

impl Batch {
    /// Takes the columns of `parameters` from the vector `first_vector` on, at time 0 and before any dose.
    pub fn begin(&mut self, system: &System, point: &[f64], parameters: &Rows, first_vector: usize) {
        let first_lane = first_vector * LANES;
        let width = (parameters.width() - first_lane).min(BATCH_VECTORS * LANES);
        self.inputs.reshape(system.layout.rows(), width);
        self.set_point(point);
        for (parameter, row) in system.layout.parameters.clone().enumerate() {
            let (values, padding) = self.inputs.lanes_mut(row).as_flattened_mut().split_at_mut(width);
            values.copy_from_slice(&parameters.row(parameter)[first_lane..][..width]);
            // Spare lanes repeat the last set, so that they need no more steps than it does.
            padding.fill(values[width - 1]);
        }
        system.constants.run(&[], &self.inputs, &mut self.constants, &mut self.registers);
        self.restart(system);
    }

    /// Puts the components back to their values at time 0.
    pub fn restart(&mut self, system: &System) {
        for (component, row) in system.layout.components.clone().enumerate() {
            self.inputs.lanes_mut(row).copy_from_slice(self.constants.lanes(component));
        }
    }

    pub fn set_point(&mut self, point: &[f64]) {
        for (column, &value) in point.iter().enumerate() {
            self.set_row(column, value);
        }
    }

    /// Gives a row of the inputs the same value in every lane.
    pub fn set_row(&mut self, row: usize, value: f64) {
        self.inputs.lanes_mut(row).fill([value; LANES]);
    }

    /// One vector of a row of the inputs.
    #[inline(always)]
    pub fn get<S: Simd>(&self, s: S, row: usize, vector: usize) -> Vector<S> {
        load(s, self.inputs.at(row, vector))
    }
}

/// Changes only the lanes where `mask` is true.
#[inline(always)]
pub fn set_where<S: Simd>(s: S, mask: Mask<S>, lanes: &mut Lanes, value: Vector<S>) {
    *lanes = mask.select(value, load(s, lanes)).into();
}
