//! Terms as products of *profiles*, which are functions of one factor each, as those of a polynomial or a
//! spline are.

use crate::model::{RunFunctions, Terms};
use altdesign_base::Result;
use altdesign_design::Region;

/// The points of the region at which a term is held against its product, and the share of its size by which
/// they may differ.
const CHECKED_POINTS: usize = 128;
const ROUNDING: f64 = 1e-10;
/// Two profiles that differ by no more than this are the same.
const SAME: f64 = 1e-14;

pub struct Products {
    /// For each factor, its distinct profiles, each at the nodes of the factor's rule. Their largest value is
    /// 1.
    pub profiles: Vec<Vec<Vec<f64>>>,
    pub terms: Vec<Product>,
}

pub struct Product {
    pub scale: f64,
    /// For each factor, the index of its profile.
    pub profiles: Vec<usize>,
}

impl Products {
    /// `nodes` has the settings of each factor of a box. `None` if some term is not a product.
    pub fn of(terms: &Terms, nodes: &[Vec<f64>], region: &Region) -> Result<Option<Self>> {
        let points = region.uniform_rule(CHECKED_POINTS)?.points;
        let mut products = Self { profiles: vec![Vec::new(); nodes.len()], terms: Vec::new() };
        for &output in &terms.tape.outputs {
            let tape = terms.tape.with_outputs(&[output]).simplified();
            let read = tape.inputs_of(tape.outputs[0]);
            let term = RunFunctions::new(tape);
            let values = term.in_lanes(points.values()).row(0).to_vec();
            let peak = place_of_largest(&values);
            // A block's effect is 0 all over the region. A term that only seems to be tells nothing of its
            // shape.
            if values[peak] == 0.0 && read.iter().all(|&column| column < nodes.len()) {
                return Ok(None);
            }
            let along = |factor: usize, settings: &[f64]| -> Vec<f64> {
                if values[peak] == 0.0 || !read.contains(&factor) {
                    return vec![1.0; settings.len()];
                }
                let mut runs = points.run(peak).repeat(settings.len());
                runs.chunks_mut(points.columns())
                    .zip(settings)
                    .for_each(|(run, &setting)| run[factor] = setting);
                term.in_lanes(&runs).row(0).iter().map(|value| value / values[peak]).collect()
            };
            let mut rebuilt = vec![values[peak]; values.len()];
            let mut product = Product { scale: values[peak], profiles: Vec::new() };
            for (factor, nodes) in nodes.iter().enumerate() {
                let settings: Vec<f64> = points.iter().map(|point| point[factor]).collect();
                rebuilt.iter_mut().zip(along(factor, &settings)).for_each(|(value, own)| *value *= own);
                let profile = along(factor, nodes);
                let largest = profile[place_of_largest(&profile)];
                product.scale *= largest;
                product
                    .profiles
                    .push(products.index_of(factor, profile.iter().map(|value| value / largest).collect()));
            }
            if !agree(&rebuilt, &values, ROUNDING * values[peak].abs()) || !product.scale.is_finite() {
                return Ok(None);
            }
            products.terms.push(product);
        }
        let is_defined = products.profiles.iter().flatten().flatten().all(|value| value.is_finite());
        Ok(is_defined.then_some(products))
    }

    /// It is added if it is new.
    fn index_of(&mut self, factor: usize, profile: Vec<f64>) -> usize {
        let known = &mut self.profiles[factor];
        known.iter().position(|other| agree(other, &profile, SAME)).unwrap_or_else(|| {
            known.push(profile);
            known.len() - 1
        })
    }
}

/// The first of those that tie in rounding, so that multiples of one profile agree on it.
fn place_of_largest(values: &[f64]) -> usize {
    let largest = values.iter().fold(0.0, |largest, value| value.abs().max(largest));
    values.iter().position(|value| value.abs() >= (1.0 - ROUNDING) * largest).unwrap_or(0)
}

fn agree(one: &[f64], other: &[f64], tolerance: f64) -> bool {
    one.iter().zip(other).all(|(one, other)| (one - other).abs() <= tolerance)
}
