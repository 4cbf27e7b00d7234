//! Tries a run in each lane, by updates of low rank.
//!
//! A move is a few *changes*: the trial's copies come, and each old run goes, as a negative number of copies.
//! Each adds a term of rank one to M, which the inverses follow by Sherman and Morrison's formula, and f vᵀ +
//! v fᵀ to U.

use super::state::{Columns, Sums};
use super::whole_walker::try_whole;
use crate::estimator::closed_form::case::{Case, Traces};
use crate::estimator::closed_form::formula::{ClosedForm, Formula};
use crate::model::Places;
use altdesign_base::linalg::dot;
use altdesign_base::simd::prelude::*;
use altdesign_base::{Result, Rows};
use altdesign_design::Design;
use altdesign_search::{Objective, Walker};
use nalgebra::{DMatrix, DVector};
use smallvec::{SmallVec, smallvec};

/// A change that leaves less than this share of a determinant makes the design singular, for all that updates
/// can tell.
const LEAST_RATIO: f64 = 1e-9;
/// Columns up to this length stay off the heap, where aligned memory is slow to get.
const INLINE_TERMS: usize = 24;

pub struct LowRankWalker<'a> {
    form: &'a ClosedForm,
    formula: Formula<'a>,
    design: Design,
    places: Places,
    columns: Vec<Columns<'a>>,
    /// `None` while the design is too near to singular. Its trials are then scored as whole designs.
    sums: Option<Vec<Sums>>,
    value: f64,
}

/// One entry for each term.
type Column<S> = SmallVec<[Vector<S>; INLINE_TERMS]>;

struct Change<S: Simd> {
    copies: f64,
    /// All the regressors' functions.
    functions: Column<S>,
    /// Times the discrepancy's variance.
    kernel: Column<S>,
    /// Its covariance with each run, through the discrepancy.
    covariances: Column<S>,
    /// Its row, if it is in the design.
    row: Option<usize>,
}

/// An inverse after some changes: `base` + Σ weight · z zᵀ.
struct Updated<'a, S: Simd> {
    base: &'a DMatrix<f64>,
    parts: Vec<(Vector<S>, Column<S>)>,
    /// What the determinant was multiplied by; NaN where the matrix has become singular.
    ratio: Vector<S>,
}

impl<'a> LowRankWalker<'a> {
    pub fn new(form: &'a ClosedForm, design: &Design) -> Result<Self> {
        let study = &*form.study;
        let places = Places::of(design, &study.region);
        let of_case = |(case, regressors): (&'a Case, _)| {
            Columns::new(
                study,
                case,
                regressors,
                design,
                &places,
                &case.kernel_moments_at(study, &places, &[]),
            )
        };
        let columns = form.regressed_cases().map(of_case).collect();
        let formula = form.formula(design.runs());
        let mut walker =
            Self { form, formula, design: design.clone(), places, columns, sums: None, value: 0.0 };
        walker.add_up()?;
        Ok(walker)
    }

    fn add_up(&mut self) -> Result<()> {
        self.sums = self.columns.iter().map(Columns::sums).collect();
        let of_sums = |sums: &Vec<Sums>| {
            let cases = self.form.cases.iter().zip(sums);
            self.formula.loss(cases.map(|(case, sums)| self.formula.means(case, sums.traces)))
        };
        self.value = match self.sums.as_ref().map(of_sums).filter(|value| value.is_finite()) {
            Some(value) => value,
            None => {
                self.sums = None;
                self.form.value(&self.design)?
            }
        };
        Ok(())
    }

    #[simd]
    fn try_vector<S: Simd>(&self, s: S, sums: &[Sums], rows: &[usize], trials: &Design, values: &mut [f64]) {
        let study = &*self.form.study;
        let places = Places::of(trials, &study.region);
        let mut traces = Vec::new();
        for (columns, sums) in self.columns.iter().zip(sums) {
            let mut changes = vec![self.arrival(s, columns, trials, &places, rows.len())];
            for &row in rows {
                let is_copy = |change: &&mut Change<S>| {
                    change.row.is_some_and(|own| self.design.run(own) == self.design.run(row))
                };
                match changes.iter_mut().find(is_copy) {
                    Some(change) => change.copies -= 1.0,
                    None => changes.push(Change::departure(s, columns, row)),
                }
            }
            traces.push(traces_after(s, columns, sums, &changes));
        }
        for (lane, value) in values.iter_mut().enumerate() {
            let cases = self.form.cases.iter().zip(&traces);
            let means = cases.map(|(case, traces)| self.formula.means(case, traces.map(|trace| trace[lane])));
            // NaN becomes infinity.
            *value = self.formula.loss(means).min(f64::INFINITY);
        }
    }

    #[simd]
    fn arrival<S: Simd>(
        &self,
        s: S,
        columns: &Columns,
        trials: &Design,
        places: &Places,
        copies: usize,
    ) -> Change<S> {
        let variance = columns.regressors.discrepancy_variance;
        let moments = columns.case.kernel_moments_at(&self.form.study, places, &[]);
        let mut covariances = smallvec![splat(s, 0.0); columns.covariances.nrows()];
        if let Some(correlation) = columns.correlation {
            for (run, covariance) in covariances.iter_mut().enumerate() {
                let mut square = [[0.0; LANES]];
                places.squared_distances(s, |factor| [self.places.units[(factor, run)]; LANES], &mut square);
                *covariance = correlation.at(load(s, &square[0])) * variance;
            }
        }
        Change {
            copies: copies as f64,
            functions: first_vectors(s, &columns.regressors.functions.in_lanes(trials.values()), 1.0),
            kernel: first_vectors(s, &moments, variance),
            covariances,
            row: None,
        }
    }
}

impl Walker for LowRankWalker<'_> {
    fn value(&self) -> f64 {
        self.value
    }

    fn try_runs(&mut self, rows: &[usize], trials: &[f64], values: &mut [f64]) -> Result<()> {
        let Some(sums) = &self.sums else { return try_whole(self.form, &self.design, rows, trials, values) };
        let columns = self.design.columns();
        for (trials, values) in trials.chunks(LANES * columns).zip(values.chunks_mut(LANES)) {
            dispatch!(s => self.try_vector(s, sums, rows, &Design::new(columns, trials.to_vec()), values));
        }
        let mut infinite = trials.chunks(columns).zip(values).filter(|(_, value)| value.is_infinite());
        infinite.try_for_each(|(run, _)| self.form.model.terms.check_defined(run, &self.form.study.region))
    }

    fn set_run(&mut self, rows: &[usize], run: &[f64]) -> Result<()> {
        let study = &*self.form.study;
        let place = Places::of(&Design::new(run.len(), run.to_vec()), &study.region);
        let of_run = |columns: &Columns| {
            let moments = columns.case.kernel_moments_at(study, &place, &[]).column(0);
            let functions = DVector::from_vec(columns.regressors.functions.in_lanes(run).column(0));
            (functions, DVector::from_vec(moments) * columns.regressors.discrepancy_variance)
        };
        let new: Vec<_> = self.columns.iter().map(of_run).collect();
        for &row in rows {
            self.design.set_runs(&[row], run);
            (0..place.units.rows())
                .for_each(|factor| self.places.units[(factor, row)] = place.units[(factor, 0)]);
            for (columns, (functions, kernel)) in self.columns.iter_mut().zip(&new) {
                columns.replace(row, functions, kernel, &self.places);
            }
        }
        self.add_up()
    }
}

impl<S: Simd> Change<S> {
    #[inline(always)]
    fn departure(s: S, columns: &Columns, row: usize) -> Self {
        let [functions, kernel] = [&columns.functions, &columns.kernel].map(|matrix| matrix.column(row));
        Self {
            copies: -1.0,
            functions: splats(s, functions.as_slice()),
            kernel: splats(s, kernel.as_slice()),
            covariances: splats(s, columns.covariances.column(row).as_slice()),
            row: Some(row),
        }
    }

    /// Its v. The second moment of the score grows with the products of every pair of runs, old or changed.
    #[simd]
    fn partner(&self, s: S, columns: &Columns, sums: &Sums, changes: &[Self]) -> Column<S> {
        let regressors = columns.regressors;
        let size = regressors.terms;
        let departures = size..regressors.variance_row();
        let mut partner = times(s, &sums.score, size, &self.functions[departures.clone()]);
        let of_runs = match self.row {
            Some(row) => splats(s, columns.coloured.column(row).as_slice()),
            None => times(s, &columns.functions, size, &self.covariances),
        };
        add_multiple(&mut partner, splat(s, 1.0), &of_runs);
        add_multiple(&mut partner, self.functions[departures.end] * 0.5, &self.functions);
        for other in changes {
            let covariance = match (self.row, other.row) {
                _ if columns.correlation.is_none() => splat(s, 0.0),
                (_, Some(row)) => self.covariances[row],
                (Some(row), None) => other.covariances[row],
                (None, None) => splat(s, regressors.discrepancy_variance),
            };
            let product = covariance + dot(s, &self.functions[departures.clone()], &other.functions[size..]);
            add_multiple(&mut partner, product * (0.5 * other.copies), &other.functions);
        }
        for entry in &mut partner {
            *entry *= self.copies;
        }
        partner
    }
}

impl<'a, S: Simd> Updated<'a, S> {
    /// `base` is the inverse of a leading block of this `size`.
    #[simd]
    fn new(s: S, base: &'a DMatrix<f64>, size: usize, changes: &[Change<S>]) -> Self {
        let mut updated = Self { base, parts: Vec::new(), ratio: splat(s, 1.0) };
        for change in changes.iter().filter(|_| size > 0) {
            let solved = updated.times(s, &change.functions);
            let ratio = dot(s, &solved, &change.functions).mul_add(change.copies, 1.0);
            let ratio = ratio.simd_gt(LEAST_RATIO).select(ratio, splat(s, f64::NAN));
            updated.ratio *= ratio;
            updated.parts.push((splat(s, -change.copies) / ratio, solved));
        }
        updated
    }

    #[simd]
    fn times(&self, s: S, x: &[Vector<S>]) -> Column<S> {
        let mut product = times(s, self.base, self.base.nrows(), x);
        for (weight, part) in &self.parts {
            add_multiple(&mut product, *weight * dot(s, part, x), part);
        }
        product
    }

    /// What the changes add to its trace with a matrix.
    #[simd]
    fn added_trace(&self, s: S, matrix: &DMatrix<f64>) -> Vector<S> {
        let mut sum = splat(s, 0.0);
        for (weight, part) in &self.parts {
            sum = weight.mul_add(dot(s, part, &times(s, matrix, matrix.nrows(), part)), sum);
        }
        sum
    }
}

#[simd]
fn traces_after<S: Simd>(s: S, columns: &Columns, sums: &Sums, changes: &[Change<S>]) -> Traces<Vector<S>> {
    let regressors = columns.regressors;
    let size = regressors.terms;
    let weighting = &regressors.weighting;
    let whole = Updated::new(s, &sums.whole, size, changes);
    let of_free = Updated::new(s, &sums.of_free, regressors.free, changes);
    // A product with 0 carries a singular lane's NaN into every trace.
    let fault = whole.ratio * 0.0;
    let mut traces = Traces {
        error: fault + sums.traces.error,
        free: fault + sums.traces.free + of_free.added_trace(s, weighting),
        distance: fault + sums.traces.distance,
        residual: fault + sums.traces.residual,
        ln_determinant: math::ln(whole.ratio) + sums.traces.ln_determinant,
    };
    traces.ln_determinant -=
        math::ln(Updated::new(s, &sums.of_nuisances, regressors.nuisances, changes).ratio);
    if !regressors.has_data() {
        return traces;
    }

    // Q, with the parts of N first. First come its changes under the old U.
    let mut of_common = Updated { base: &sums.of_common, parts: whole.parts.clone(), ratio: whole.ratio };
    for (weight, part) in &of_free.parts {
        of_common.parts.push((-*weight, part.clone()));
    }
    traces.error += of_common.added_trace(s, &sums.weighted_moments) * 2.0;
    for (place, (weight, part)) in of_common.parts.iter().enumerate() {
        let of_moments = times(s, &sums.moments, size, part);
        let weighted = times(s, weighting, size, part);
        let explained = *weight * dot(s, part, &of_moments);
        traces.distance += explained;
        if place < whole.parts.len() {
            traces.residual -= explained;
        }
        for (other_weight, other) in &of_common.parts {
            traces.error += *weight * *other_weight * dot(s, other, &of_moments) * dot(s, other, &weighted);
        }
    }
    if !sums.with_truth.is_empty() {
        traces.error -= whole.added_trace(s, &sums.with_truth) * 2.0;
    }
    for change in changes {
        let partner = change.partner(s, columns, sums, changes);
        let common_loading = of_common.times(s, &change.functions);
        let loading =
            if regressors.free == 0 { common_loading.clone() } else { whole.times(s, &change.functions) };
        let weighted = times(s, weighting, size, &common_loading);
        let of_truth = dot(s, &loading, &change.kernel) * change.copies;
        traces.error += (dot(s, &weighted, &of_common.times(s, &partner)) - of_truth) * 2.0;
        traces.distance += dot(s, &common_loading, &partner) * 2.0;
        let (variance, departures) = change.functions[size..].split_last().expect("data have a variance");
        let squares = dot(s, departures, departures) + *variance + regressors.discrepancy_variance;
        traces.residual += squares * change.copies - dot(s, &loading, &partner) * 2.0;
    }
    traces
}

/// The first `rows` of a matrix, times as many entries of x as it has columns.
#[simd]
fn times<S: Simd>(s: S, matrix: &DMatrix<f64>, rows: usize, x: &[Vector<S>]) -> Column<S> {
    const GROUP: usize = 5;
    let mut product: Column<S> = smallvec![splat(s, 0.0); rows];
    let sums = &mut product[..];
    let column = |index: usize| &matrix.as_slice()[index * matrix.nrows()..][..rows];
    // Several columns at a time, so that a sum is loaded and stored less often.
    let (groups, rest) = x[..matrix.ncols().min(x.len())].as_chunks::<GROUP>();
    for (group, multiples) in groups.iter().enumerate() {
        let columns: [&[f64]; GROUP] = std::array::from_fn(|place| column(group * GROUP + place));
        for (row, sum) in sums.iter_mut().enumerate() {
            for (multiple, column) in multiples.iter().zip(columns) {
                *sum = multiple.mul_add(column[row], *sum);
            }
        }
    }
    for (place, multiple) in rest.iter().enumerate() {
        for (sum, &entry) in sums.iter_mut().zip(column(groups.len() * GROUP + place)) {
            *sum = multiple.mul_add(entry, *sum);
        }
    }
    product
}

#[inline(always)]
fn add_multiple<S: Simd>(sum: &mut [Vector<S>], multiple: Vector<S>, other: &[Vector<S>]) {
    for (sum, &entry) in sum.iter_mut().zip(other) {
        *sum = multiple.mul_add(entry, *sum);
    }
}

#[inline(always)]
fn splats<S: Simd>(s: S, entries: &[f64]) -> Column<S> {
    let mut column = smallvec![splat(s, 0.0); entries.len()];
    for (out, &entry) in column.iter_mut().zip(entries) {
        *out = splat(s, entry);
    }
    column
}

/// A `multiple` of the first vector of each row.
#[inline(always)]
fn first_vectors<S: Simd>(s: S, rows: &Rows, multiple: f64) -> Column<S> {
    let mut column = smallvec![splat(s, multiple); rows.rows()];
    for (row, entry) in column.iter_mut().enumerate() {
        *entry *= rows.load(s, row, 0);
    }
    column
}
