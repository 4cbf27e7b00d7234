//! A model's terms, recombined so that they are far from collinear over the region.
//!
//! A year and its square differ by parts in a hundred thousand, which would leave few digits in an
//! inverse. Subtracting earlier terms from such a term changes no determinant and no prediction.

use altdesign_base::tape::{Builder, Op};
use altdesign_base::{Result, Tape, problem};
use altdesign_design::{Design, Region};
use nalgebra::{DMatrix, DVector};

/// A term with less than this share of its length outside the span of earlier terms is recombined.
const COLLINEAR: f64 = 0.02;
/// With less than this share, what is left of it is rounding error.
const DEPENDENT: f64 = 1e-12;
/// Of `Basis::tolerance`. It is larger where recombining has magnified the rounding errors.
const LEAST_TOLERANCE: f64 = 1e-9;
/// Terms whose typical size is further than this factor from 1 are rescaled.
const SIZE_RANGE: f64 = 30.0;

pub(crate) struct Basis {
    original: Tape,
    names: Vec<String>,
    terms: Tape,
    /// The basis's terms are this matrix times the model's.
    transform: DMatrix<f64>,
    /// What each term was multiplied by.
    scales: Vec<f64>,
    /// The typical size over the region of what each term adds to those before it.
    novelties: Vec<f64>,
    tolerance: f64,
}

/// Refuses a region or a number of runs with which no design can estimate every term.
pub fn check_support(terms: &Tape, names: &[String], region: &Region) -> Result<()> {
    let order: Vec<usize> = (0..terms.outputs.len()).collect();
    Basis::new(terms, names, &order, region).check_support(region, None)
}

impl Basis {
    /// The basis's first k terms span the same functions as the first k of `order`.
    pub fn new(original: &Tape, names: &[String], order: &[usize], region: &Region) -> Self {
        let size = order.len();
        let sample = model_matrix(original, &reference_runs(region, 256 + 4 * size)).select_columns(order);
        let rows = (sample.nrows() as f64).sqrt();
        // The columns of R have the same lengths and angles as the terms, and are far shorter.
        let reduced = triangular_factor(&sample).0;
        let reads: Vec<Vec<bool>> =
            (0..original.inputs).map(|column| original.outputs_reading(|input| input == column)).collect();
        let is_nested = |a: usize, b: usize| reads.iter().all(|reads| !reads[order[a]] || reads[order[b]]);

        let (mut transform, mut scales) = (DMatrix::zeros(size, size), vec![1.0; size]);
        let (mut earlier, mut least_share) = (Vec::new(), 1.0f64);
        for term in 0..size {
            transform[(term, order[term])] = 1.0;
            let (mut length, novel) = (reduced.column(term).norm(), reduced[(term, term)]);
            if novel == 0.0 {
                continue;
            }
            if novel < COLLINEAR * length {
                least_share = least_share.min(novel / length);
                // Terms that read no other factors are tried first: they keep a move's effect sparse.
                let nested = earlier.iter().copied().filter(|&other| is_nested(other, term)).collect();
                for others in [nested, earlier.clone()] {
                    let (slopes, residual) =
                        regress(reduced.column(term).into(), reduced.select_columns(&others));
                    others.iter().zip(&slopes).for_each(|(&k, slope)| transform[(term, order[k])] = -slope);
                    length = residual;
                    if novel >= COLLINEAR * length {
                        break;
                    }
                }
            }
            if !(1.0 / SIZE_RANGE..SIZE_RANGE).contains(&(length / rows)) {
                scales[term] = (rows / length).log2().round().exp2();
                transform.row_mut(term).scale_mut(scales[term]);
            }
            earlier.push(term);
        }
        Self {
            terms: recombine(original, &transform),
            original: original.clone(),
            names: names[..size].to_vec(),
            transform,
            scales,
            novelties: reduced.diagonal().iter().map(|length| length / rows.max(1.0)).collect(),
            tolerance: (30.0 * f64::EPSILON / least_share).clamp(LEAST_TOLERANCE, 1e-3),
        }
    }

    pub fn original(&self) -> &Tape {
        &self.original
    }

    pub fn terms(&self) -> &Tape {
        &self.terms
    }

    pub fn transform(&self) -> &DMatrix<f64> {
        &self.transform
    }

    /// What rescaling has added to ln det of the Schur complement of the terms before `first`.
    pub fn ln_determinant_gain(&self, first: usize) -> f64 {
        self.scales[first..].iter().filter(|&&scale| scale != 1.0).map(|scale| 2.0 * scale.ln()).sum()
    }

    /// A column of the model matrix with at most this share of its length outside the span of the
    /// earlier columns depends on them. Terms are near 1 in size, so a column this short does too.
    pub fn tolerance(&self) -> f64 {
        self.tolerance
    }

    /// The same test for a column of the model's own terms, in the basis's order, with this `length`
    /// and this much of it `outside` the span.
    pub fn is_negligible(&self, term: usize, outside: f64, length: f64) -> bool {
        outside <= (self.tolerance * self.novelties[term]).max(DEPENDENT * length)
    }

    pub fn rank(&self, design: &Design) -> usize {
        self.names.len() - triangular_factor(&model_matrix(&self.original, design)).1.len()
    }

    /// Fails if a term has no finite value at the run.
    pub fn check_defined(&self, run: &[f64], region: &Region) -> Result<()> {
        let Some(term) = self.original.at(run).iter().position(|value| !value.is_finite()) else {
            return Ok(());
        };
        Err(problem!(
            "terms: `{}` is undefined at the run {}. Change the term, or keep the factors' ranges inside its \
             domain. Terms see factors coded to [-1, 1] unless coded = false.",
            self.names[term],
            region.describe_run(run)
        ))
    }

    /// `spare` says why the design needs a run beyond those that the terms need, if it does.
    pub fn check_support(&self, region: &Region, spare: Option<&str>) -> Result<()> {
        let (size, existing) = (self.names.len(), region.existing());
        let unsupported = |count| {
            let runs = reference_runs(region, count);
            runs.iter().try_for_each(|run| self.check_defined(run, region))?;
            let (reduced, dependent) = triangular_factor(&model_matrix(&self.original, &runs));
            Ok(dependent.first().map(|&term| (term, reduced)))
        };
        // A term may rest on runs too rare for the small sample.
        if unsupported(256 + 4 * size)?.is_some()
            && let Some((term, reduced)) = unsupported((4_000_000 / size).min(50_000))?
        {
            return Err(problem!(
                "terms: the region cannot support `{}`: over the allowed runs it is {}. Drop the term, or allow \
                 more levels or runs that separate it.{}",
                self.names[term],
                self.describe_dependence(term, &reduced),
                if self.tolerance > LEAST_TOLERANCE {
                    " If it is only nearly so, as high powers of a year are, use coded = true."
                } else {
                    ""
                }
            ));
        }
        let (rank, new_runs) = (self.rank(existing), region.total_runs() - existing.runs());
        let needed = size - rank + usize::from(spare.is_some());
        if new_runs >= needed {
            return Ok(());
        }
        let block_terms = self.original.outputs_reading(|input| input == region.factors());
        let mut reasons = vec![match block_terms.iter().filter(|&&reads| reads).count() {
            0 => format!("the model has {size} terms"),
            effects => format!("the model has {} terms and {effects} block effect(s)", size - effects),
        }];
        if existing.runs() > 0 {
            reasons.push(format!("the existing runs count for {rank}"));
        }
        reasons.extend(spare.map(str::to_owned));
        Err(problem!(
            "runs: too few runs: {}. Ask for at least {needed} runs instead of {new_runs}, or drop terms.",
            reasons.join(", and ")
        ))
    }

    /// For the first term that depends on those before it.
    fn describe_dependence(&self, term: usize, reduced: &DMatrix<f64>) -> String {
        let (slopes, _) = regress(reduced.column(term).into(), reduced.columns(0, term).into());
        let matters =
            |&k: &usize| slopes[k].abs() * reduced.column(k).norm() > 1e-7 * reduced.column(term).norm();
        let partners: Vec<String> =
            (0..term).filter(matters).map(|k| format!("`{}`", self.names[k])).collect();
        match partners.len() {
            0 => "always 0".to_owned(),
            1 => format!("a multiple of {}", partners[0]),
            _ => format!("a combination of {}", partners.join(", ")),
        }
    }
}

/// The existing runs and a sample of allowed ones, linked so that blocks and terms can be told apart.
fn reference_runs(region: &Region, count: usize) -> Design {
    let sample = region.sample_runs(count, 0);
    let mut values = [region.existing().values(), sample.values()].concat();
    let (factors, blocks) = (region.factors(), region.new_blocks());
    if !blocks.is_empty() && sample.runs() > 0 {
        let in_first_block = sample.iter().map(|run| (run, blocks.start));
        for (run, block) in in_first_block.chain(blocks.clone().map(|block| (sample.run(0), block))) {
            values.extend(run[..factors].iter().chain(&[block as f64]));
        }
    }
    Design::new(region.columns(), values)
}

/// Without the runs at which a term is undefined.
fn model_matrix(terms: &Tape, design: &Design) -> DMatrix<f64> {
    let defined = design.iter().map(|run| terms.at(run)).filter(|row| row.iter().all(|x| x.is_finite()));
    let rows: Vec<Vec<f64>> = defined.collect();
    DMatrix::from_fn(rows.len(), terms.outputs.len(), |run, term| rows[run][term])
}

/// R of a QR factorisation, and the columns that depend on earlier ones, whose rows of R are 0.
fn triangular_factor(matrix: &DMatrix<f64>) -> (DMatrix<f64>, Vec<usize>) {
    let size = matrix.ncols();
    let (mut factor, mut dependent) = (DMatrix::zeros(size, size), Vec::new());
    let mut directions: Vec<(usize, DVector<f64>)> = Vec::new();
    for column in 0..size {
        let mut rest: DVector<f64> = matrix.column(column).into();
        let length = rest.norm();
        // Gram-Schmidt is accurate if it is repeated wherever much has cancelled.
        for _ in 0..2 {
            for (row, direction) in &directions {
                let along = direction.dot(&rest);
                rest.axpy(-along, direction, 1.0);
                factor[(*row, column)] += along;
            }
            if rest.norm() > 0.1 * length {
                break;
            }
        }
        if rest.norm() > DEPENDENT * length {
            factor[(column, column)] = rest.normalize_mut();
            directions.push((column, rest));
        } else {
            dependent.push(column);
        }
    }
    (factor, dependent)
}

/// The least-squares slopes on independent columns, and the length of the residual.
fn regress(response: DVector<f64>, columns: DMatrix<f64>) -> (DVector<f64>, f64) {
    let count = columns.ncols();
    let mut both = columns.insert_column(count, 0.0);
    both.set_column(count, &response);
    let factor = triangular_factor(&both).0;
    let along = factor.view((0, count), (count, 1)).column(0).into_owned();
    let slopes = factor.view((0, 0), (count, count)).solve_upper_triangular(&along);
    (slopes.unwrap_or_else(|| DVector::zeros(count)), factor[(count, count)])
}

fn recombine(terms: &Tape, transform: &DMatrix<f64>) -> Tape {
    let mut builder = Builder::new(terms.inputs);
    let inputs: Vec<usize> = (0..terms.inputs).map(|input| builder.input(input)).collect();
    let originals = builder.inline(terms, &inputs);
    let mut outputs = vec![builder.constant(0.0); originals.len()];
    for (output, weights) in outputs.iter_mut().zip(transform.row_iter()) {
        for (&weight, &original) in weights.iter().zip(&originals).filter(|pair| *pair.0 != 0.0) {
            let weight = builder.constant(weight);
            let part = builder.binary(Op::Mul, weight, original);
            *output = builder.binary(Op::Add, *output, part);
        }
    }
    builder.finish(&outputs)
}
