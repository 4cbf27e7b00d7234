//! Draws the true parameters more often where a wrong mode threatens, as at a frequency that has a close alias.
//!
//! The cube of their uniform numbers is halved again and again, along each dimension in turn. A point is warped by
//! choosing each half with its probability, which keeps Sobol points evenly spread (Clarberg and others 2005).

/// Further parameters would leave too few halvings for each.
const MOST_DIMENSIONS: usize = 6;
const POINTS_PER_CELL: usize = 4;
/// At least half of the draws stay uniform, for what the pilot has missed.
const MOST_WARPED: f64 = 0.5;
/// Wrong modes that add less than this share to the loss hardly matter.
const NOTABLE_RISK: f64 = 0.01;

pub struct RiskMap {
    /// The parameters whose uniform numbers it warps.
    parameters: Vec<usize>,
    /// The probability of the whole cube at 1, and of the halves of n at 2n and 2n + 1.
    tree: Vec<f64>,
    /// The mean of the pilot's risks.
    risk: f64,
}

/// One truth of a pilot.
pub struct Reading {
    /// One for each parameter.
    pub uniforms: Vec<f64>,
    /// About the share that wrong modes add to its loss.
    pub risk: f64,
}

/// The share of the draws to spend on rare events that add this share to the loss. The root guards against a risk that
/// is misjudged either way.
pub fn share_for(risk: f64) -> f64 {
    1.0 - (1.0 + risk.sqrt()).recip()
}

impl RiskMap {
    /// Of some `parameters`, the most important first.
    pub fn new(mut parameters: Vec<usize>, readings: &[Reading]) -> Self {
        parameters.truncate(MOST_DIMENSIONS);
        let halvings =
            if parameters.is_empty() { 0 } else { (readings.len() / POINTS_PER_CELL).max(1).ilog2() };
        let cells = 1 << halvings;
        let total: f64 = readings.iter().map(|reading| reading.risk).sum();
        let mut map =
            Self { parameters, tree: vec![0.0; 2 * cells], risk: total / readings.len().max(1) as f64 };
        let warped = share_for(map.risk).min(MOST_WARPED);
        map.tree[cells..].fill((1.0 - warped) / cells as f64);
        for reading in readings.iter().filter(|reading| reading.risk > 0.0) {
            let cell = map.descend(&mut reading.uniforms.clone(), |_| 0.5);
            map.tree[cell] += warped * reading.risk / total;
        }
        for node in (1..cells).rev() {
            map.tree[node] = map.tree[2 * node] + map.tree[2 * node + 1];
        }
        map
    }

    /// Whether wrong modes add enough to the loss to matter.
    pub fn is_notable(&self) -> bool {
        self.risk > NOTABLE_RISK
    }

    /// Warps a uniform number for each parameter, and returns the importance weight.
    pub fn warp(&self, uniforms: &mut [f64]) -> f64 {
        let cell = self.descend(uniforms, |node| self.tree[2 * node] / self.tree[node]);
        for halving in (0..self.halvings()).rev() {
            let is_upper = cell >> (self.halvings() - 1 - halving) & 1;
            let uniform = &mut uniforms[self.parameters[halving % self.parameters.len()]];
            *uniform = (0.5 * (*uniform + is_upper as f64)).clamp(f64::EPSILON, 1.0 - f64::EPSILON);
        }
        (self.tree[cell] * (self.tree.len() / 2) as f64).recip()
    }

    fn halvings(&self) -> usize {
        self.tree.len().ilog2() as usize - 1
    }

    /// Returns a point's cell, where `lower_share` of each node goes to its lower half. Leaves its place in that cell.
    fn descend(&self, uniforms: &mut [f64], lower_share: impl Fn(usize) -> f64) -> usize {
        let mut node = 1;
        for &parameter in self.parameters.iter().cycle().take(self.halvings()) {
            let lower = lower_share(node);
            let uniform = &mut uniforms[parameter];
            let is_upper = *uniform >= lower;
            *uniform = if is_upper { (*uniform - lower) / (1.0 - lower) } else { *uniform / lower };
            node = 2 * node + usize::from(is_upper);
        }
        node
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use altdesign_base::random::Stream;

    #[test]
    fn warped_points_crowd_the_risk_and_keep_the_mean() {
        let point =
            |index| (0..3).map(|dimension| Stream::new(1).sobol(index, dimension)).collect::<Vec<f64>>();
        let is_risky = |at: &[f64]| at[0] > 0.9 && at[2] < 0.2;
        let reading =
            |index| Reading { risk: 100.0 * f64::from(is_risky(&point(index))), uniforms: point(index) };
        let map = RiskMap::new(vec![0, 2], &(0..1024).map(reading).collect::<Vec<_>>());
        let mut risky = 0;
        let mut mean = 0.0;
        for index in 0..1 << 16 {
            let mut at = point(index);
            mean += map.warp(&mut at) * at[0] * at[1] * at[2].powi(2) / 65536.0;
            risky += usize::from(is_risky(&at));
        }
        assert!((mean - 1.0 / 12.0).abs() < 1e-4, "{mean}");
        assert!(risky > 65536 / 3, "{risky}");
    }
}
