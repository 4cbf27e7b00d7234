//! Follows M = XᵀWX through a search, where W = V⁻¹ is fixed by the groups.
//!
//! A move changes k rows of X by Δ. With G for those rows of WX, and U = [G; Δ], M becomes M + UᵀCU, where
//! C = [0 I; I W]. So with A = M⁻¹ and S = C⁻¹ + UAUᵀ, its determinant is multiplied by (−1)ᵏ det S, and tr(LA)
//! falls by tr(S⁻¹ U ALA Uᵀ) (Arnouts and Goos, 2010).

use altdesign_base::{Context, Result};
use altdesign_design::Design;
use altdesign_search::GroupWalker;
use nalgebra::{DMatrix, DVectorView};

use super::criterion::LinearCriterion;
use crate::information::Inverses;
use crate::model::MeanCovariance;
use crate::study::Study;

/// What a singular M has added to its diagonal, for each run. It only ranks such designs, far behind all others.
const RIDGE: f64 = 1e-7;
/// A move that multiplies the determinant by less than this is scored afresh, as its update has lost its digits.
const COLLAPSE: f64 = 1e-6;

/// W, by units.
pub struct Precisions {
    pub(super) covariance: MeanCovariance,
    units: Vec<(Vec<usize>, DMatrix<f64>)>,
    /// For each run: its unit, and its place there.
    positions: Vec<[usize; 2]>,
    /// A design with the same groups, and their columns.
    template: Design,
    groupings: Vec<usize>,
}

impl Precisions {
    /// For the fitted model in the problem's groups, if its only correlations come from shifts.
    pub fn of(study: &Study) -> Result<Option<Self>> {
        let member = &study.fitted[0];
        let has_shifts_alone =
            !member.random.is_empty() && !member.random.vary_parameters() && member.discrepancy.is_none();
        let Some(template) = study.template().filter(|_| has_shifts_alone) else { return Ok(None) };
        let covariance =
            MeanCovariance::new(member, study.setup(template, &Context::default()), 1.0, |_, _| 1.0)?;
        let mut positions = vec![[0; 2]; template.runs()];
        let mut units = Vec::new();
        for (runs, block) in covariance.blocks() {
            let Some(root) = block.cholesky() else { return Ok(None) };
            runs.iter().enumerate().for_each(|(place, &run)| positions[run] = [units.len(), place]);
            units.push((runs.to_vec(), root.inverse()));
        }
        let groupings = member.random.terms.iter().map(|term| term.column).collect();
        Ok(Some(Self { covariance, units, positions, template: template.clone(), groupings }))
    }

    /// Whether a design has the problem's groups.
    pub(super) fn suit(&self, design: &Design) -> bool {
        let agree =
            |(run, own): (&[f64], &[f64])| self.groupings.iter().all(|&column| run[column] == own[column]);
        design.runs() == self.template.runs() && design.iter().zip(self.template.iter()).all(agree)
    }

    #[inline]
    fn between(&self, run: usize, other: usize) -> f64 {
        let [unit, place] = self.positions[run];
        let [other_unit, other_place] = self.positions[other];
        if unit == other_unit { self.units[unit].1[(place, other_place)] } else { 0.0 }
    }
}

/// A walker for XᵀWX + PᵀP, where the rows of P have an entry for each of the model's terms.
pub fn grouped_walker<'a>(
    criterion: &'a LinearCriterion,
    precisions: &'a Precisions,
    prior_rows: &DMatrix<f64>,
    design: &Design,
) -> Result<Box<dyn GroupWalker + 'a>> {
    let size = criterion.size();
    let terms = criterion.terms.at(design.values());
    if terms.iter().any(|term| !term.is_finite()) {
        design.iter().try_for_each(|run| criterion.basis.original.check_defined(run, &criterion.region))?;
    }
    let mut weighted = DMatrix::zeros(size, design.runs());
    for run in 0..design.runs() {
        spread(precisions, run, column(&terms, run), &mut weighted);
    }
    let mut information = &weighted * terms.transpose();
    if prior_rows.nrows() > 0 {
        let prior = prior_rows * criterion.basis.transform.transpose();
        information += prior.tr_mul(&prior);
    }
    let mut walker = GroupedWalker {
        criterion,
        precisions,
        adjustment: criterion.adjustment(design.runs(), 0),
        terms,
        weighted,
        information,
        forms: Vec::new(),
        measure: f64::INFINITY,
        changes: Vec::new(),
        small: Default::default(),
        image: vec![0.0; size],
        nodes: Vec::new(),
    };
    walker.invert();
    Ok(Box::new(walker))
}

struct GroupedWalker<'a> {
    criterion: &'a LinearCriterion,
    precisions: &'a Precisions,
    adjustment: f64,
    /// Xᵀ and (WX)ᵀ, so that a run is a column.
    terms: DMatrix<f64>,
    weighted: DMatrix<f64>,
    information: DMatrix<f64>,
    /// A; and then ALA for a trace, or the inverse of the nuisances' part of M for a determinant that has any.
    /// There are none while M is singular.
    forms: Vec<Form>,
    measure: f64,
    /// Δ of the last trial, a row after another.
    changes: Vec<f64>,
    /// U B Uᵀ for the matrix B of each form.
    small: [Vec<f64>; 2],
    image: Vec<f64>,
    nodes: Vec<f64>,
}

/// A symmetric matrix, with its products with the runs' rows of WX as far as they have been needed.
struct Form {
    matrix: DMatrix<f64>,
    images: DMatrix<f64>,
    has_image: Vec<bool>,
}

impl GroupedWalker<'_> {
    /// The measure of some information, with the inverses that it came from. A singular one has the ridge added.
    fn measure_of(&self, information: &DMatrix<f64>) -> Option<(f64, Inverses)> {
        let criterion = self.criterion;
        let ridge = RIDGE * self.terms.ncols() as f64;
        let with_ridge =
            || information + DMatrix::from_diagonal_element(criterion.size(), criterion.size(), ridge);
        let has_every_term = information.diagonal().min() > ridge;
        let inverses = has_every_term
            .then(|| Inverses::new(information.clone()))
            .flatten()
            .or_else(|| Inverses::new(with_ridge()))?;
        let measure = match criterion.loss.measure.is_logarithmic() {
            true => {
                criterion.basis.ln_determinant_gain(criterion.nuisances)
                    - inverses.ln_determinant(criterion.nuisances)
            }
            false => inverses.trace_along(&criterion.directions),
        };
        Some((measure, inverses))
    }

    fn invert(&mut self) {
        let criterion = self.criterion;
        self.forms.clear();
        self.measure = f64::INFINITY;
        let Some((measure, inverses)) = self.measure_of(&self.information) else { return };
        self.measure = measure;
        let inverse = inverses.of_leading(criterion.size());
        let second = match &criterion.weighting {
            Some(weighting) => Some(&inverse * weighting * &inverse),
            None => (criterion.nuisances > 0).then(|| inverses.of_leading(criterion.nuisances)),
        };
        let runs = self.terms.ncols();
        let form = |matrix| Form {
            matrix,
            images: DMatrix::zeros(criterion.size(), runs),
            has_image: vec![false; runs],
        };
        self.forms.extend([inverse].into_iter().chain(second).map(form));
    }

    fn find_changes(&mut self, design: &Design, rows: &[usize]) -> Result<()> {
        let size = self.criterion.size();
        self.changes.resize(rows.len() * size, 0.0);
        for (&row, change) in rows.iter().zip(self.changes.chunks_exact_mut(size)) {
            self.criterion.basis.tape.evaluate(design.run(row), change, &mut self.nodes);
            change.iter_mut().zip(column(&self.terms, row)).for_each(|(new, old)| *new -= old);
            if !change.iter().sum::<f64>().is_finite() {
                self.criterion.basis.original.check_defined(design.run(row), &self.criterion.region)?;
            }
        }
        Ok(())
    }

    /// M after the last changes: M + HᵀΔ + ΔᵀH, where H = G + ½ WΔ.
    fn changed_information(&mut self, rows: &[usize]) -> DMatrix<f64> {
        let size = self.criterion.size();
        let mut half = DMatrix::zeros(size, size);
        for (&row, change) in rows.iter().zip(self.changes.chunks_exact(size)) {
            self.image.copy_from_slice(column(&self.weighted, row));
            for (&other, theirs) in rows.iter().zip(self.changes.chunks_exact(size)) {
                add_multiple(&mut self.image, 0.5 * self.precisions.between(row, other), theirs);
            }
            for (own, &multiple) in half.as_mut_slice().chunks_exact_mut(size).zip(change) {
                add_multiple(own, multiple, &self.image);
            }
        }
        DMatrix::from_fn(size, size, |row, other| {
            self.information[(row, other)] + half[(row, other)] + half[(other, row)]
        })
    }

    /// The measure after the last changes, by the formulas above. `None` where they cannot be trusted.
    fn updated_measure(&mut self, rows: &[usize]) -> Option<f64> {
        let count = rows.len();
        let order = 2 * count;
        let is_trace = self.criterion.weighting.is_some();
        for (index, (form, small)) in self.forms.iter_mut().zip(&mut self.small).enumerate() {
            form.seen_by(&self.weighted, rows, &self.changes, &mut self.image, small);
            // C⁻¹ = [−W I; I 0].
            for (place, &row) in rows.iter().enumerate().filter(|_| index == 0 || !is_trace) {
                for (other_place, &other) in rows.iter().enumerate() {
                    small[place * order + other_place] -= self.precisions.between(row, other);
                }
                small[place * order + count + place] += 1.0;
                small[(count + place) * order + place] += 1.0;
            }
        }
        let sign = if count.is_multiple_of(2) { 1.0 } else { -1.0 };
        let [first, second] = &mut self.small;
        let ratio = sign * eliminate(first, if is_trace { second } else { &mut [] }, order);
        let measure = match (is_trace, self.forms.len()) {
            (true, _) => self.measure - second.iter().step_by(order + 1).sum::<f64>(),
            (false, 1) => self.measure - ratio.ln(),
            (false, _) => self.measure - (ratio / (sign * eliminate(second, &mut [], order))).ln(),
        };
        let is_sound = (COLLAPSE..COLLAPSE.recip()).contains(&ratio)
            && (!is_trace || measure > COLLAPSE.sqrt() * self.measure);
        Some(measure).filter(|measure| is_sound && measure.is_finite())
    }
}

impl GroupWalker for GroupedWalker<'_> {
    fn value(&self) -> f64 {
        self.criterion.combine(self.measure, self.adjustment)
    }

    fn try_rows(&mut self, design: &Design, rows: &[usize]) -> Result<f64> {
        self.find_changes(design, rows)?;
        let has_low_rank = !self.forms.is_empty() && rows.len() <= self.criterion.size();
        let measure = has_low_rank.then(|| self.updated_measure(rows)).flatten().unwrap_or_else(|| {
            let information = self.changed_information(rows);
            self.measure_of(&information).map_or(f64::INFINITY, |(measure, _)| measure)
        });
        Ok(self.criterion.combine(measure, self.adjustment))
    }

    fn set_rows(&mut self, design: &Design, rows: &[usize]) -> Result<()> {
        self.find_changes(design, rows)?;
        self.information = self.changed_information(rows);
        let size = self.criterion.size();
        for (&row, change) in rows.iter().zip(self.changes.chunks_exact(size)) {
            add_multiple(&mut self.terms.as_mut_slice()[row * size..][..size], 1.0, change);
            spread(self.precisions, row, change, &mut self.weighted);
        }
        self.invert();
        Ok(())
    }
}

impl Form {
    /// Gives `out` U B Uᵀ, by rows. `image` is scratch.
    fn seen_by(
        &mut self,
        weighted: &DMatrix<f64>,
        rows: &[usize],
        changes: &[f64],
        image: &mut [f64],
        out: &mut Vec<f64>,
    ) {
        let size = image.len();
        let count = rows.len();
        out.resize(4 * count * count, 0.0);
        let mut set = |row: usize, column: usize, value: f64| {
            out[row * 2 * count + column] = value;
            out[column * 2 * count + row] = value;
        };
        for (place, (&row, change)) in rows.iter().zip(changes.chunks_exact(size)).enumerate() {
            if !std::mem::replace(&mut self.has_image[row], true) {
                multiply(
                    &self.matrix,
                    column(weighted, row),
                    &mut self.images.as_mut_slice()[row * size..][..size],
                );
            }
            multiply(&self.matrix, change, image);
            for (other_place, (&other, theirs)) in rows.iter().zip(changes.chunks_exact(size)).enumerate() {
                set(place, count + other_place, dot(column(&self.images, row), theirs));
                if other_place <= place {
                    set(place, other_place, dot(column(&self.images, row), column(weighted, other)));
                    set(count + place, count + other_place, dot(image, theirs));
                }
            }
        }
    }
}

/// Adds what a run with these `terms` brings to (WX)ᵀ.
fn spread(precisions: &Precisions, run: usize, terms: &[f64], weighted: &mut DMatrix<f64>) {
    let [unit, place] = precisions.positions[run];
    let (runs, block) = &precisions.units[unit];
    for (&other, &weight) in runs.iter().zip(column(block, place)) {
        add_multiple(&mut weighted.as_mut_slice()[other * terms.len()..][..terms.len()], weight, terms);
    }
}

/// Returns the determinant of a square matrix by Gauss-Jordan elimination, which spoils it. A `right` side of the
/// same shape gets the diagonal of its quotient by it. nalgebra's would allocate, in a step that takes tens of nanoseconds.
fn eliminate(matrix: &mut [f64], right: &mut [f64], order: usize) -> f64 {
    let mut determinant = 1.0;
    for step in 0..order {
        let size = |row: usize| matrix[row * order + step].abs();
        let best = (step + 1..order).fold(step, |best, row| if size(row) > size(best) { row } else { best });
        for side in [&mut *matrix, &mut *right].into_iter().filter(|side| best != step && !side.is_empty()) {
            (0..order).for_each(|column| side.swap(step * order + column, best * order + column));
        }
        let pivot = matrix[step * order + step];
        determinant *= if best == step { pivot } else { -pivot };
        let reciprocal = pivot.recip();
        let first = if right.is_empty() { step + 1 } else { 0 };
        for row in (first..order).filter(|&row| row != step) {
            let multiple = matrix[row * order + step] * reciprocal;
            (step + 1..order)
                .for_each(|column| matrix[row * order + column] -= multiple * matrix[step * order + column]);
            if !right.is_empty() {
                (0..order).for_each(|column| {
                    right[row * order + column] -= multiple * right[step * order + column]
                });
            }
        }
    }
    for (row, entries) in right.chunks_exact_mut(order).enumerate() {
        entries[row] /= matrix[row * order + row];
    }
    determinant
}

#[inline]
fn column(matrix: &DMatrix<f64>, index: usize) -> &[f64] {
    &matrix.as_slice()[index * matrix.nrows()..][..matrix.nrows()]
}

/// A move along one axis changes few terms, so the zeros of `vector` are skipped.
#[inline]
fn multiply(matrix: &DMatrix<f64>, vector: &[f64], out: &mut [f64]) {
    out.fill(0.0);
    for (own, &multiple) in matrix.as_slice().chunks_exact(out.len()).zip(vector) {
        add_multiple(out, multiple, own);
    }
}

#[inline]
fn add_multiple(sum: &mut [f64], multiple: f64, other: &[f64]) {
    if multiple != 0.0 {
        sum.iter_mut().zip(other).for_each(|(sum, entry)| *sum += multiple * entry);
    }
}

#[inline]
fn dot(left: &[f64], right: &[f64]) -> f64 {
    DVectorView::from(left).dot(&DVectorView::from(right))
}
