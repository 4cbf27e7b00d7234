//! The linear map η = A z from independent standard normals to the groups' effects, for a batch of draws.
//!
//! Within a group it is the Cholesky factor of the term's covariance. Along correlated groups it is the
//! autoregression ηᵢ = r ηⱼ + √(1 − r²) eᵢ, where j is the group before i and r = ρ^(i − j).

use altdesign_base::Rows;
use altdesign_base::linalg::{cholesky, multiply_lower, multiply_upper, packed, triangle};
use altdesign_base::simd::prelude::*;

use super::membership::{Membership, TermGroups};

pub struct Colouring<'a> {
    membership: &'a Membership<'a>,
    /// For each term: the packed factor, and r for each group if there is a correlation. The first group's is 0.
    roots: Vec<Rows>,
    memories: Vec<Rows>,
}

impl<'a> Colouring<'a> {
    /// The effects of a draw whose covariance is not positive definite are NaN.
    pub fn new(membership: &'a Membership<'a>, draws: &Rows) -> Self {
        let groupings = membership.groupings.iter();
        Self {
            membership,
            roots: groupings.clone().map(|groups| dispatch!(s => root(s, groups, draws))).collect(),
            memories: groupings.map(|groups| memories(groups, draws)).collect(),
        }
    }

    /// The effects that some standard `normals` stand for.
    pub fn effects(&self, normals: &Rows) -> Rows {
        #[simd]
        fn kernel<S: Simd>(s: S, colouring: &Colouring, rows: &mut Rows) {
            let mut entries = vec![splat(s, 0.0); rows.rows()];
            let mut root = Vec::new();
            for vector in 0..rows.vectors() {
                rows.load_column(s, vector, &mut entries);
                colouring.multiply(s, vector, &mut entries, &mut root);
                rows.store_column(vector, &entries);
            }
        }
        let mut effects = normals.clone();
        dispatch!(s => kernel(s, self, &mut effects));
        effects
    }

    /// x ← A x at one vector of draws. `root` is scratch.
    #[inline(always)]
    fn multiply<S: Simd>(&self, s: S, vector: usize, x: &mut [Vector<S>], root: &mut Vec<Vector<S>>) {
        for (term, groups) in self.membership.groupings.iter().enumerate() {
            let (size, own) = self.prepare(s, term, groups, vector, x, root);
            for group in 0..groups.numbers.len() {
                multiply_lower(s, root, &mut own[group * size..][..size]);
                if group > 0 && groups.term.correlation.is_some() {
                    let memory = self.memories[term].load(s, group, vector);
                    let fresh = (-(memory * memory) + 1.0).sqrt();
                    for place in group * size..(group + 1) * size {
                        own[place] = memory.mul_add(own[place - size], fresh * own[place]);
                    }
                }
            }
        }
    }

    /// x ← Aᵀ x, which turns derivatives by the effects into those by the normals.
    #[simd]
    pub fn to_normals<S: Simd>(&self, s: S, vector: usize, x: &mut [Vector<S>], root: &mut Vec<Vector<S>>) {
        for (term, groups) in self.membership.groupings.iter().enumerate() {
            let (size, own) = self.prepare(s, term, groups, vector, x, root);
            for group in (0..groups.numbers.len()).rev() {
                if group > 0 && groups.term.correlation.is_some() {
                    let memory = self.memories[term].load(s, group, vector);
                    let fresh = (-(memory * memory) + 1.0).sqrt();
                    for place in group * size..(group + 1) * size {
                        own[place - size] = memory.mul_add(own[place], own[place - size]);
                        own[place] *= fresh;
                    }
                }
                multiply_upper(s, root, &mut own[group * size..][..size]);
            }
        }
    }

    /// Loads a term's `root`, and returns its size with its part of x.
    #[inline(always)]
    fn prepare<'x, S: Simd>(
        &self,
        s: S,
        term: usize,
        groups: &TermGroups,
        vector: usize,
        x: &'x mut [Vector<S>],
        root: &mut Vec<Vector<S>>,
    ) -> (usize, &'x mut [Vector<S>]) {
        root.resize(self.roots[term].rows(), splat(s, 0.0));
        self.roots[term].load_column(s, vector, root);
        (groups.term.targets.len(), &mut x[groups.first_row..])
    }
}

#[simd]
fn root<S: Simd>(s: S, groups: &TermGroups, draws: &Rows) -> Rows {
    let size = groups.term.targets.len();
    let mut roots = Rows::zeros(triangle(size), draws.width());
    let mut matrix = vec![splat(s, 0.0); triangle(size)];
    for vector in 0..draws.vectors() {
        for row in 0..size {
            for column in 0..=row {
                matrix[packed(row, column)] = groups.term.covariance_at(s, row, column, draws, vector);
            }
        }
        // A lone variance of 0 gives an effect of 0.
        let is_definite = cholesky(s, &mut matrix, size, 0.0);
        if size > 1 {
            matrix[1] = is_definite.select(matrix[1], splat(s, f64::NAN));
        }
        roots.store_column(vector, &matrix);
    }
    roots
}

fn memories(groups: &TermGroups, draws: &Rows) -> Rows {
    let Some(correlation) = groups.term.correlation else { return Rows::default() };
    Rows::from_fn(groups.numbers.len(), draws.width(), |group, draw| match group {
        0 => 0.0,
        _ => {
            let apart = groups.numbers[group] - groups.numbers[group - 1];
            correlation.at(|index| draws[(index, draw)]).powi(apart as i32)
        }
    })
}
