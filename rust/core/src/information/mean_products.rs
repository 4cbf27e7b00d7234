//! The moment matrix B of a linear model: the mean over the region of each product of two terms. The mean variance
//! of prediction is tr(B M⁻¹).

use super::smoothness::{are_rough, rule_for};
use altdesign_base::{Result, Tape, leave_if_stopped, problem};
use altdesign_design::{Region, Rule};
use nalgebra::DMatrix;
use std::collections::HashMap;

/// Points of a rule for a region that is not a box, and the most that one term is tabulated on.
const POINTS: usize = 1 << 15;
/// Points whose products are added at once.
const PANEL: usize = 256;
/// The numbers of Gauss-Legendre points for each factor that are tried, until the grids fit.
const ORDERS: [usize; 6] = [128, 32, 12, 8, 6, 4];
/// Above this order, the grids of all the terms together must fit in twice `POINTS` too.
const PLAIN_ORDER: usize = 8;

/// Values and weights for the mean over one factor.
struct FactorRule {
    values: Vec<f64>,
    weights: Vec<f64>,
}

/// Block effects count as 0. In a box, the result is exact for polynomial terms.
pub fn mean_products(terms: &Tape, region: &Region) -> Result<DMatrix<f64>> {
    let readers: Vec<Vec<bool>> =
        (0..region.factors()).map(|factor| terms.outputs_reading(|input| input == factor)).collect();
    let factors_of = |term: usize| (0..region.factors()).filter(|&factor| readers[factor][term]).collect();
    let factors_by_term: Vec<Vec<usize>> = (0..terms.outputs.len()).map(factors_of).collect();
    let products = match box_rules(region, &factors_by_term) {
        Some(rules) if !are_rough(terms, region) => in_box(terms, &factors_by_term, &rules),
        _ => by_quadrature(terms, region)?,
    };
    if products.iter().all(|value| value.is_finite()) {
        return Ok(products);
    }
    Err(problem!(
        Undefined,
        "terms",
        "the loss averages predictions over the factors' whole ranges, and a term is undefined in part of them. \
         Change the term or the ranges. Terms see factors coded to [-1, 1] unless coded = false."
    ))
}

/// The finest rule for each factor on whose grids the terms can be tabulated, if the region is a box.
fn box_rules(region: &Region, factors_by_term: &[Vec<usize>]) -> Option<Vec<FactorRule>> {
    if !region.has_plain_box() {
        return None;
    }
    ORDERS.into_iter().find_map(|order| {
        let of_factor = |factor: usize| {
            let (values, weights) = region.factor_rule(factor, order);
            FactorRule { values, weights }
        };
        let rules: Vec<FactorRule> = (0..region.factors()).map(of_factor).collect();
        let sizes = factors_by_term.iter().map(|factors| grid_size(factors, &rules));
        let each_fits = sizes.clone().all(|size| size <= POINTS);
        (each_fits && (order <= PLAIN_ORDER || sizes.sum::<usize>() <= 2 * POINTS)).then_some(rules)
    })
}

fn by_quadrature(terms: &Tape, region: &Region) -> Result<DMatrix<f64>> {
    let Rule { points, weights } = rule_for(terms, region, POINTS)?;
    let size = terms.outputs.len();
    let mut products = DMatrix::zeros(size, size);
    let mut scratch = Vec::new();
    for (points, weights) in points.values().chunks(PANEL * points.columns()).zip(weights.chunks(PANEL)) {
        leave_if_stopped();
        let mut panel = DMatrix::zeros(size, weights.len());
        let columns = panel.as_mut_slice().chunks_mut(size);
        for ((values, point), weight) in columns.zip(points.chunks(region.columns())).zip(weights) {
            terms.evaluate(point, values, &mut scratch);
            values.iter_mut().for_each(|value| *value *= weight.sqrt());
        }
        products.gemm(1.0, &panel, &panel.transpose(), 1.0);
    }
    Ok(products)
}

/// Given the factors that two terms share they are independent, so each term needs a grid over its own
/// factors only: E fg = E (E[f | shared] · E[g | shared]).
fn in_box(terms: &Tape, factors_by_term: &[Vec<usize>], rules: &[FactorRule]) -> DMatrix<f64> {
    let size = factors_by_term.len();
    let tables: Vec<Vec<f64>> =
        (0..size).map(|term| tabulate(terms, term, &factors_by_term[term], rules)).collect();
    // By term and shared factors.
    let mut conditional_means: HashMap<(usize, Vec<usize>), Vec<f64>> = HashMap::new();
    let mut products = DMatrix::zeros(size, size);
    for row in 0..size {
        leave_if_stopped();
        for column in 0..=row {
            let mut shared = factors_by_term[row].clone();
            shared.retain(|factor| factors_by_term[column].contains(factor));
            let [left, right] = [row, column].map(|term| {
                let mean = || average_out(&tables[term], &factors_by_term[term], &shared, rules);
                conditional_means.entry((term, shared.clone())).or_insert_with(mean).clone()
            });
            let both: Vec<f64> = left.iter().zip(right).map(|(left, right)| left * right).collect();
            products[(row, column)] = average_out(&both, &shared, &[], rules)[0];
        }
    }
    products.fill_upper_triangle_with_lower_triangle();
    products
}

fn grid_size(factors: &[usize], rules: &[FactorRule]) -> usize {
    factors.iter().fold(1, |size, &factor| rules[factor].values.len().saturating_mul(size))
}

/// A term on the grid of its factors, the first of which varies fastest.
fn tabulate(terms: &Tape, term: usize, factors: &[usize], rules: &[FactorRule]) -> Vec<f64> {
    let tape = Tape { outputs: vec![terms.outputs[term]], ..terms.clone() }.simplified();
    // A block of −1 is none of the blocks.
    let mut run = vec![-1.0; terms.inputs];
    let mut scratch = Vec::new();
    let mut table = vec![0.0; grid_size(factors, rules)];
    for (mut point, value) in table.iter_mut().enumerate() {
        for &factor in factors {
            let values = &rules[factor].values;
            run[factor] = values[point % values.len()];
            point /= values.len();
        }
        tape.evaluate(&run, std::slice::from_mut(value), &mut scratch);
    }
    table
}

/// The mean of a table over those of its factors that are not `kept`.
fn average_out(table: &[f64], factors: &[usize], kept: &[usize], rules: &[FactorRule]) -> Vec<f64> {
    let mut means = vec![0.0; grid_size(kept, rules)];
    for (mut point, &value) in table.iter().enumerate() {
        let mut weight = 1.0;
        let mut place = 0;
        let mut stride = 1;
        for factor in factors {
            let weights = &rules[*factor].weights;
            let node = point % weights.len();
            if kept.contains(factor) {
                place += stride * node;
                stride *= weights.len();
            } else {
                weight *= weights[node];
            }
            point /= weights.len();
        }
        means[place] += weight * value;
    }
    means
}
