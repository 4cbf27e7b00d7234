//! The outputs for one set of parameters, with a point in each lane.

use crate::batch::Batch;
use crate::pieces::Pieces;
use crate::system::System;
use altdesign_base::Rows;
use altdesign_base::simd::prelude::*;

/// The one solution that serves every point.
pub struct Course<'a> {
    pub(crate) system: &'a System,
    pub(crate) parameters: Vec<f64>,
    /// The components before time 0.
    pub(crate) start: Vec<f64>,
    pub(crate) pieces: Pieces,
}

#[derive(Default)]
pub struct CourseScratch {
    batch: Batch,
    outputs: Rows,
}

impl Course<'_> {
    /// `points` has a row for each column of one point after another, and `out` gets a row for each output
    /// and its derivatives likewise. Each of their columns has its own points. They are NaN beyond the plan's
    /// last time.
    pub fn jacobians(&self, points: &Rows, out: &mut Rows, scratch: &mut CourseScratch) {
        let CourseScratch { batch, outputs } = scratch;
        let layout = &self.system.layout;
        let columns = layout.parameters.start;
        let rows = self.system.outputs.outputs();
        out.reshape(points.rows() / columns * rows, points.width());
        batch.inputs.reshape(layout.rows(), points.width());
        for (row, &value) in layout.parameters.clone().zip(&self.parameters) {
            batch.set_row(row, value);
        }
        for point in 0..points.rows() / columns {
            for column in 0..columns {
                batch.inputs.lanes_mut(column).copy_from_slice(points.lanes(point * columns + column));
            }
            let times = points.lanes(point * columns + layout.time).as_flattened();
            dispatch!(s => self.fill_components(s, times, &mut batch.inputs));
            self.system.outputs.run(&[], &batch.inputs, outputs, &mut batch.registers);
            for row in 0..rows {
                out.lanes_mut(point * rows + row).copy_from_slice(outputs.lanes(row));
            }
        }
    }

    #[simd]
    fn fill_components<S: Simd>(&self, s: S, times: &[f64], inputs: &mut Rows) {
        let (cells, stride) = inputs.all_lanes_mut();
        let cells = cells[self.system.layout.components.start * stride..].as_flattened_mut();
        for (lane, &time) in times.iter().enumerate() {
            let mut write = |component: usize, value: f64| cells[component * stride * LANES + lane] = value;
            if time < 0.0 {
                self.start.iter().enumerate().for_each(|(component, &value)| write(component, value));
            } else {
                self.pieces.read(s, time, write);
            }
        }
    }
}
