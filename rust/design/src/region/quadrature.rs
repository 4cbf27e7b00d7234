//! Points xᵢ and weights wᵢ such that Σ wᵢ f(xᵢ) approximates the mean of f over the region.

use super::definition::Region;
use super::pieces::Blends;
use super::uniform::WeightedPoints;
use crate::design::Design;
use crate::effort::pieces::{MOST_LISTED, PROBES};
use altdesign_base::Result;
use altdesign_base::random::Stream;
use std::f64::consts::PI;

/// Four Gauss-Legendre points average the square of a cubic exactly. With fewer, Sobol points are safer.
const LEAST_ORDER: usize = 4;
/// Finding a rule takes time in proportion to the square of its order.
const GREATEST_ORDER: usize = 2048;
/// Newton's method converges quadratically from the first guess at a node, so a few steps are enough.
const NEWTON_STEPS: usize = 6;
/// The block of a point that is in none.
const NO_BLOCK: f64 = -1.0;

/// Points, in no block (−1), and their weights, which sum to 1.
pub struct Rule {
    pub points: Design,
    pub weights: Vec<f64>,
}

/// A point of a rule in one dimension.
#[derive(Clone, Copy)]
struct Node {
    value: f64,
    weight: f64,
}

impl Region {
    /// At most `wanted` points, or else all the candidates. Numeric factors vary over their whole range,
    /// whatever their steps or levels. In a box, a `favoured` factor gets all the points that the others
    /// can spare.
    pub fn quadrature(&self, wanted: usize, favoured: Option<usize>) -> Result<Rule> {
        self.check_has_runs()?;
        match self.product_rule_order(wanted, favoured) {
            Some(order) => Ok(self.product_rule(order, favoured)),
            None => self.rule_of_pieces(wanted).map_or_else(|| self.uniform_rule(wanted), Ok),
        }
    }

    /// A product rule on each piece, if the pieces are few and each is a whole box or simplex.
    fn rule_of_pieces(&self, wanted: usize) -> Option<Rule> {
        if self.given_candidates.is_some() || self.switches.is_equated.contains(&true) {
            return None;
        }
        let pieces = self.pieces()?;
        if pieces.count() > MOST_LISTED || pieces.on == pieces.switches.len() {
            return None;
        }
        let mut allowed = Vec::new();
        for off in pieces.all() {
            let blends = match self.blends_without(&off) {
                Blends::Empty => continue,
                Blends::NoMixture => None,
                Blends::Of(own) => Some(own),
            };
            let mut run = vec![0.0; self.factors()];
            let is_allowed = |probe: &usize| {
                let uniforms: Vec<f64> =
                    (0..self.factors()).map(|factor| Stream::new(0).child(*probe).uniform(factor)).collect();
                self.place_within_bounds(&uniforms, &off, blends.as_ref(), &mut run)
                    && self.meets_constraints(&run)
            };
            match (0..PROBES).filter(is_allowed).count() {
                0 => {}
                PROBES => allowed.push(self.whole_piece(&off, blends)),
                _ => return None,
            }
        }
        let mut points = WeightedPoints::new(self.factors());
        for piece in &allowed {
            let rule = piece.product_rule(piece.product_rule_order(wanted / allowed.len(), None)?, None);
            let size = piece.mixture.as_ref().map_or(1.0, |blends| blends.hull_volume);
            for (point, weight) in rule.points.iter().zip(&rule.weights) {
                // The rule reaches nearer the corners than the probes did.
                self.meets_constraints(point)
                    .then(|| points.push(&point[..self.factors()], size * weight))?;
            }
        }
        (!allowed.is_empty()).then(|| self.normalised(points))
    }

    /// The same with evenly spread points, which asks no smoothness of the function.
    pub fn uniform_rule(&self, wanted: usize) -> Result<Rule> {
        self.check_has_runs()?;
        let points = match self.candidates() {
            Some(candidates) => WeightedPoints::equally(self.factors(), candidates.iter()),
            None => self.uniform_points(wanted.max(1))?,
        };
        Ok(self.normalised(points))
    }

    /// Values and weights for the mean over one factor: text levels or a log series, or else `points`
    /// Gauss-Legendre points over a numeric factor's whole range, on its own scale.
    pub fn factor_rule(&self, index: usize, points: usize) -> (Vec<f64>, Vec<f64>) {
        self.factor_nodes(index, points).iter().map(|node| (node.value, node.weight)).unzip()
    }

    fn factor_nodes(&self, index: usize, points: usize) -> Vec<Node> {
        let factor = &self.factors[index];
        if let Some(count) = factor.count().filter(|_| factor.is_averaged_over_settings()) {
            let weight = 1.0 / count as f64;
            return (0..count).map(|level| Node { value: factor.setting(level), weight }).collect();
        }
        gauss_legendre(points).map(|node| Node { value: factor.at_unit(node.value), ..node }).collect()
    }

    /// The highest order of a product rule with at most `wanted` points. There is one only for a box, or
    /// a box times a simplex.
    fn product_rule_order(&self, wanted: usize, favoured: Option<usize>) -> Option<usize> {
        let is_simple = self.mixture.as_ref().is_none_or(|mixture| mixture.is_simplex());
        if !is_simple || !self.constraints.is_empty() || self.given_candidates.is_some() {
            return None;
        }
        let is_small = |&order: &usize| self.product_rule_size(order, favoured) <= wanted;
        (LEAST_ORDER..=GREATEST_ORDER).take_while(is_small).last()
    }

    fn product_rule_size(&self, order: usize, favoured: Option<usize>) -> usize {
        (0..self.factors())
            .map(|index| self.nodes_along(index, order, favoured))
            .fold(1, usize::saturating_mul)
    }

    /// How many nodes the factor `index` has in a product rule.
    fn nodes_along(&self, index: usize, order: usize, favoured: Option<usize>) -> usize {
        let factor = &self.factors[index];
        let parts = self.mixture_parts();
        if let Some(count) = factor.count().filter(|_| factor.is_averaged_over_settings()) {
            count
        } else if parts.last() == Some(&index) {
            // The last part makes up the total.
            1
        } else if parts.contains(&index) {
            // The simplex's Jacobian raises the degree.
            order + (parts.len() - 1) / 2
        } else if favoured.is_some_and(|favoured| favoured != index) {
            LEAST_ORDER
        } else {
            order
        }
    }

    /// The tensor product of the factors' rules. A mixture's parts are then mapped from a cube to their simplex.
    fn product_rule(&self, order: usize, favoured: Option<usize>) -> Rule {
        let mut rules: Vec<Vec<Node>> = Vec::new();
        for index in 0..self.factors() {
            let count = self.nodes_along(index, order, favoured);
            let is_part = self.mixture_parts().contains(&index);
            rules.push(if is_part {
                gauss_legendre(count).collect()
            } else {
                self.factor_nodes(index, count)
            });
        }
        let mut points = WeightedPoints::new(self.factors());
        let mut run = vec![0.0; self.factors()];
        for point in 0..self.product_rule_size(order, favoured) {
            // The point's number has a digit for each factor, in the base of that factor's count of nodes.
            let mut digits = point;
            let mut weight = 1.0;
            for (value, nodes) in run.iter_mut().zip(&rules) {
                let node = nodes[digits % nodes.len()];
                digits /= nodes.len();
                *value = node.value;
                weight *= node.weight;
            }
            if let Some(mixture) = &self.mixture {
                weight *= mixture.place_smoothly(&run.clone(), &mut run);
            }
            points.push(&run, weight);
        }
        self.normalised(points)
    }

    fn mixture_parts(&self) -> &[usize] {
        self.mixture.as_ref().map_or(&[], |mixture| &mixture.parts)
    }

    fn normalised(&self, weighted: WeightedPoints) -> Rule {
        let mut points = Design::new(self.columns(), Vec::new());
        let mut run = vec![NO_BLOCK; self.columns()];
        for settings in weighted.points.iter() {
            self.copy_settings(settings, &mut run);
            self.complete(&mut run);
            points.push(&run);
        }
        let total: f64 = weighted.weights.iter().sum();
        Rule { points, weights: weighted.weights.into_iter().map(|weight| weight / total).collect() }
    }
}

/// The Gauss-Legendre rule for the mean over [0, 1].
///
/// On [−1, 1] the nodes are the roots x of the Legendre polynomial Pₙ, found by Newton's method from
/// −cos(π (i + ¾) / (n + ½)), and the weights of the mean are 1 / ((1 − x²) Pₙ′(x)²).
fn gauss_legendre(order: usize) -> impl Iterator<Item = Node> {
    (0..order).map(move |index| {
        let mut x = -(PI * (index as f64 + 0.75) / (order as f64 + 0.5)).cos();
        let mut slope = 1.0;
        for _ in 0..NEWTON_STEPS {
            let polynomial = Legendre::at(order, x);
            slope = polynomial.slope;
            x -= polynomial.value / slope;
        }
        Node { value: 0.5 * (x + 1.0), weight: 1.0 / ((1.0 - x * x) * slope * slope) }
    })
}

/// Pₙ(x) and Pₙ′(x).
struct Legendre {
    value: f64,
    slope: f64,
}

impl Legendre {
    /// By k Pₖ = (2k − 1) x Pₖ₋₁ − (k − 1) Pₖ₋₂, and Pₙ′ = n (x Pₙ − Pₙ₋₁) / (x² − 1).
    fn at(order: usize, x: f64) -> Self {
        let mut value = 1.0;
        let mut previous = 0.0;
        for k in 1..=order {
            let next = ((2 * k - 1) as f64 * x * value - (k - 1) as f64 * previous) / k as f64;
            previous = value;
            value = next;
        }
        Self { value, slope: order as f64 * (x * value - previous) / (x * x - 1.0) }
    }
}
