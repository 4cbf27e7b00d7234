//! The mean of each product of two terms over the region.

use altdesign_base::{Result, Tape, problem};
use altdesign_design::{Region, Rule};
use nalgebra::DMatrix;
use std::collections::HashMap;

/// Points of a rule for a region that is not a box, and the most that one term is tabulated on.
const POINTS: usize = 1 << 15;
/// Points whose products are added at once.
const PANEL: usize = 256;
const ORDERS: [usize; 6] = [128, 32, 12, 8, 6, 4];

/// Values and weights for one factor.
type FactorRule = (Vec<f64>, Vec<f64>);

/// Block effects count as 0. In a box, the result is exact for polynomial terms.
pub(crate) fn mean_products(terms: &Tape, region: &Region) -> Result<DMatrix<f64>> {
    let reads: Vec<Vec<bool>> =
        (0..region.factors()).map(|factor| terms.outputs_reading(|input| input == factor)).collect();
    let factors_of: Vec<Vec<usize>> = (0..terms.outputs.len())
        .map(|term| (0..region.factors()).filter(|&factor| reads[factor][term]).collect())
        .collect();
    let fitting_rules = ORDERS.iter().filter(|_| region.has_plain_box()).find_map(|&order| {
        let rules: Vec<FactorRule> =
            (0..region.factors()).map(|factor| region.factor_rule(factor, order)).collect();
        let sizes = factors_of.iter().map(|factors| grid_size(factors, &rules));
        let fits =
            sizes.clone().all(|size| size <= POINTS) && (order <= 8 || sizes.sum::<usize>() <= 2 * POINTS);
        fits.then_some(rules)
    });
    let products = match fitting_rules {
        Some(rules) => in_box(terms, &factors_of, &rules),
        None => by_quadrature(terms, region)?,
    };
    if products.iter().all(|value| value.is_finite()) {
        return Ok(products);
    }
    Err(problem!(
        "terms: the loss averages predictions over the factors' whole ranges, and a term is undefined in \
         part of them. Change the term or the ranges. Terms see factors coded to [-1, 1] unless coded = false."
    ))
}

/// G with G Gᵀ equal to the mean products.
pub(crate) fn square_root(mut products: DMatrix<f64>) -> DMatrix<f64> {
    // On the scale of correlations, an eigenvalue this small is rounding error.
    const LEAST: f64 = 1e-13;
    let sizes = products.diagonal().map(|square| if square > 0.0 { square.sqrt() } else { 1.0 });
    products.component_div_assign(&(&sizes * sizes.transpose()));
    let eigen = products.symmetric_eigen();
    let roots = eigen.eigenvalues.map(|value| if value > LEAST { value.sqrt() } else { 0.0 });
    eigen.eigenvectors.component_mul(&(sizes * roots.transpose()))
}

fn by_quadrature(terms: &Tape, region: &Region) -> Result<DMatrix<f64>> {
    let Rule { points, weights } = region.quadrature(POINTS, None)?;
    let size = terms.outputs.len();
    let (mut products, mut nodes) = (DMatrix::zeros(size, size), Vec::new());
    for (points, weights) in points.values().chunks(PANEL * points.columns()).zip(weights.chunks(PANEL)) {
        let mut panel = DMatrix::zeros(size, weights.len());
        let columns = panel.as_mut_slice().chunks_mut(size);
        for ((values, point), weight) in columns.zip(points.chunks(region.columns())).zip(weights) {
            terms.evaluate(point, values, &mut nodes);
            values.iter_mut().for_each(|value| *value *= weight.sqrt());
        }
        products.gemm(1.0, &panel, &panel.transpose(), 1.0);
    }
    Ok(products)
}

/// Given the factors that two terms share they are independent, so each term needs a grid over its own
/// factors only.
fn in_box(terms: &Tape, factors_of: &[Vec<usize>], rules: &[FactorRule]) -> DMatrix<f64> {
    let size = factors_of.len();
    let tables: Vec<Vec<f64>> =
        (0..size).map(|term| tabulate(terms, term, &factors_of[term], rules)).collect();
    let mut means: HashMap<(usize, Vec<usize>), Vec<f64>> = HashMap::new();
    let mut products = DMatrix::zeros(size, size);
    for row in 0..size {
        for column in 0..=row {
            let mut shared = factors_of[row].clone();
            shared.retain(|factor| factors_of[column].contains(factor));
            let [left, right] = [row, column].map(|term| {
                let mean = || average_out(&tables[term], &factors_of[term], &shared, rules);
                means.entry((term, shared.clone())).or_insert_with(mean).clone()
            });
            let both: Vec<f64> = left.iter().zip(right).map(|(left, right)| left * right).collect();
            products[(row, column)] = average_out(&both, &shared, &[], rules)[0];
        }
    }
    products.fill_upper_triangle_with_lower_triangle();
    products
}

fn grid_size(factors: &[usize], rules: &[FactorRule]) -> usize {
    factors.iter().fold(1, |size, &factor| rules[factor].0.len().saturating_mul(size))
}

/// A term on the grid of its factors, the first of which varies fastest.
fn tabulate(terms: &Tape, term: usize, factors: &[usize], rules: &[FactorRule]) -> Vec<f64> {
    let tape = Tape { outputs: vec![terms.outputs[term]], ..terms.clone() }.simplified();
    // A block of −1 is none of the blocks.
    let (mut run, mut nodes) = (vec![-1.0; terms.inputs], Vec::new());
    let mut table = vec![0.0; grid_size(factors, rules)];
    for (mut point, value) in table.iter_mut().enumerate() {
        for &factor in factors {
            let values = &rules[factor].0;
            (run[factor], point) = (values[point % values.len()], point / values.len());
        }
        tape.evaluate(&run, std::slice::from_mut(value), &mut nodes);
    }
    table
}

/// The mean of a table over those of its factors that are not `kept`.
fn average_out(table: &[f64], factors: &[usize], kept: &[usize], rules: &[FactorRule]) -> Vec<f64> {
    let mut means = vec![0.0; grid_size(kept, rules)];
    for (mut point, &value) in table.iter().enumerate() {
        let (mut weight, mut place, mut stride) = (1.0, 0, 1);
        for factor in factors {
            let weights = &rules[*factor].1;
            if kept.contains(factor) {
                (place, stride) = (place + stride * (point % weights.len()), stride * weights.len());
            } else {
                weight *= weights[point % weights.len()];
            }
            point /= weights.len();
        }
        means[place] += weight * value;
    }
    means
}
