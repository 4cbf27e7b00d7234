//! The parabola through the loss at a run and at a point on each side of it.

/// A look along an axis.
#[derive(Clone, Copy)]
pub(super) struct Probe {
    /// How far from the run, on the unit scale.
    pub offset: f64,
    /// The loss there, less the loss at the run.
    pub rise: f64,
}

impl Probe {
    fn secant(self) -> f64 {
        self.rise / self.offset
    }
}

/// rise = slope · offset + ½ curvature · offset², fitted by divided differences.
pub(super) struct Parabola {
    left: Probe,
    right: Probe,
    pub curvature: f64,
}

impl Parabola {
    pub fn through(left: Probe, right: Probe) -> Self {
        Self { left, right, curvature: 2.0 * (right.secant() - left.secant()) / (right.offset - left.offset) }
    }

    /// At the run.
    pub fn slope(&self) -> f64 {
        self.right.secant() - 0.5 * self.curvature * self.right.offset
    }

    /// The offset of the lowest point, −slope / curvature, if there is one and the probes enclose the run.
    pub fn vertex(&self) -> Option<f64> {
        let vertex = 0.5 * self.right.offset - self.right.secant() / self.curvature;
        let encloses = self.left.offset < 0.0 && self.right.offset > 0.0;
        (encloses && self.curvature > 0.0 && vertex.is_finite()).then_some(vertex)
    }
}
