//! A linear model's terms, recombined so that they are far from collinear over the region.
//!
//! A year and its square differ by parts in a hundred thousand, which would leave few digits in an
//! inverse. Subtracting earlier terms from such a term changes no determinant and no prediction.

use super::mean_products::mean_products;
use crate::model::{Interest, Terms};
use altdesign_base::linalg::dense::{OrderedQr, square_root};
use altdesign_base::tape::{Builder, Op};
use altdesign_base::{Result, Tape};
use altdesign_design::{Design, Region};
use nalgebra::DMatrix;

/// A term with less than this share of its length outside the span of earlier terms is recombined.
const COLLINEAR: f64 = 0.02;
/// With less than this share, what is left of it is rounding error.
pub(super) const DEPENDENT: f64 = 1e-12;
/// The range of [`Basis::tolerance`]. Within it, that is so many times the rounding error that recombining magnifies.
const LEAST_TOLERANCE: f64 = 1e-9;
const GREATEST_TOLERANCE: f64 = 1e-3;
const ROUNDING_MARGIN: f64 = 30.0;
/// Terms whose typical size is further than this factor from 1 are rescaled.
const SIZE_RANGE: f64 = 30.0;
/// The sample of the region has so many runs, and so many more for each term.
const SAMPLE_RUNS: usize = 256;
const SAMPLE_RUNS_PER_TERM: usize = 4;

pub struct Basis {
    /// The model's own terms.
    pub original: Terms,
    /// From the design's columns to the basis's terms.
    pub tape: Tape,
    /// The basis's terms are this matrix times the model's.
    pub transform: DMatrix<f64>,
    /// A column of the model matrix with at most this share of its length outside the span of the
    /// earlier columns depends on them. Terms are near 1 in size, so a column this short does too.
    pub tolerance: f64,
    /// What each term was multiplied by.
    scales: Vec<f64>,
    /// The typical size over the region of what each term adds to those before it.
    novelties: Vec<f64>,
}

impl Basis {
    /// The basis's first k terms span the same functions as the first k of `order`.
    pub fn new(original: &Terms, order: &[usize], region: &Region) -> Self {
        let size = order.len();
        let sample = defined_rows(original, &reference_runs(region, sample_size(size))).select_columns(order);
        // A column of the sample is this long if its term's typical size is 1.
        let unit_length = (sample.nrows() as f64).sqrt();
        // The columns of R have the same lengths and angles as the terms, and are far shorter.
        let reduced = OrderedQr::new(sample, DEPENDENT).factor;
        let tape = &original.tape;
        let readers: Vec<Vec<bool>> =
            (0..tape.inputs).map(|column| tape.outputs_reading(|input| input == column)).collect();
        let reads_no_more = |other: usize, term: usize| {
            readers.iter().all(|reads| !reads[order[other]] || reads[order[term]])
        };

        let mut transform = DMatrix::zeros(size, size);
        let mut scales = vec![1.0; size];
        let mut earlier = Vec::new();
        let mut least_share = 1.0f64;
        for term in 0..size {
            transform[(term, order[term])] = 1.0;
            let mut length = reduced.column(term).norm();
            let novelty = reduced[(term, term)];
            if novelty == 0.0 {
                continue;
            }
            if novelty < COLLINEAR * length {
                least_share = least_share.min(novelty / length);
                // Terms that read no other factors are tried first: they keep a move's effect sparse.
                let nested = earlier.iter().copied().filter(|&other| reads_no_more(other, term)).collect();
                for others in [nested, earlier.clone()] {
                    let regression =
                        OrderedQr::new(reduced.select_columns(&[&others[..], &[term]].concat()), DEPENDENT);
                    for (&other, coefficient) in others.iter().zip(&regression.regression(others.len())) {
                        transform[(term, order[other])] = -coefficient;
                    }
                    length = regression.factor[(others.len(), others.len())];
                    if novelty >= COLLINEAR * length {
                        break;
                    }
                }
            }
            if !(1.0 / SIZE_RANGE..SIZE_RANGE).contains(&(length / unit_length)) {
                // A power of 2 rounds nothing.
                scales[term] = (unit_length / length).log2().round().exp2();
                transform.row_mut(term).scale_mut(scales[term]);
            }
            earlier.push(term);
        }
        Self {
            original: original.clone(),
            tape: recombine(tape, &transform),
            transform,
            tolerance: (ROUNDING_MARGIN * f64::EPSILON / least_share)
                .clamp(LEAST_TOLERANCE, GREATEST_TOLERANCE),
            scales,
            novelties: reduced.diagonal().iter().map(|length| length / unit_length.max(1.0)).collect(),
        }
    }

    /// With the terms in the model's own order.
    pub fn in_own_order(original: &Terms, region: &Region) -> Self {
        Self::new(original, &(0..original.count()).collect::<Vec<_>>(), region)
    }

    pub fn size(&self) -> usize {
        self.tape.outputs.len()
    }

    /// Columns G for which a loss measures Gᵀ M⁻¹ G: the weighted gradients of linear targets in the basis's
    /// coefficients, or else a root of the region's moment matrix. That is triangular, which saves two thirds
    /// of the work on it.
    pub fn directions(
        &self,
        interest: &Interest,
        is_predictive: bool,
        region: &Region,
    ) -> Result<DMatrix<f64>> {
        if is_predictive {
            return Ok(square_root(mean_products(&self.tape, region)?)
                .transpose()
                .qr()
                .unpack_r()
                .transpose());
        }
        let mut targets = self.targets(interest);
        for (mut target, weight) in targets.column_iter_mut().zip(&interest.weights) {
            target *= weight.sqrt();
        }
        Ok(targets)
    }

    /// A column for each target with its gradient in the basis's coefficients, if those are constant.
    pub fn targets(&self, interest: &Interest) -> DMatrix<f64> {
        interest
            .gradients()
            .map_or_else(|| DMatrix::zeros(self.size(), 0), |gradients| &self.transform * gradients)
    }

    /// What rescaling has added to ln det of the Schur complement of the terms before `first`.
    pub fn ln_determinant_gain(&self, first: usize) -> f64 {
        self.scales[first..].iter().filter(|&&scale| scale != 1.0).map(|scale| 2.0 * scale.ln()).sum()
    }

    /// The test of [`Self::tolerance`] for a column of the model's own terms, in the basis's order, with this
    /// `length` and this much of it `outside` the span.
    pub fn is_negligible(&self, term: usize, outside: f64, length: f64) -> bool {
        outside <= (self.tolerance * self.novelties[term]).max(DEPENDENT * length)
    }

    /// Whether some terms are so nearly collinear that recombining them has cost digits.
    pub(super) fn has_lost_digits(&self) -> bool {
        self.tolerance > LEAST_TOLERANCE
    }
}

/// How many runs tell how so many terms vary over the region.
pub(super) fn sample_size(terms: usize) -> usize {
    SAMPLE_RUNS + SAMPLE_RUNS_PER_TERM * terms
}

/// The existing runs and a sample of allowed ones, linked so that blocks and terms can be told apart.
pub(super) fn reference_runs(region: &Region, count: usize) -> Design {
    let sample = region.sample_runs(count, 0);
    let mut values = [region.existing().values(), sample.values()].concat();
    let blocks = region.new_blocks();
    if !blocks.is_empty() && sample.runs() > 0 {
        let all_in_first_block = sample.iter().map(|run| (run, blocks.start));
        let first_in_all_blocks = blocks.clone().map(|block| (sample.run(0), block));
        for (run, block) in all_in_first_block.chain(first_in_all_blocks) {
            values.extend_from_slice(&run[..region.factors()]);
            values.push(block as f64);
        }
    }
    Design::new(region.columns(), values)
}

/// The model matrix, without the runs at which a term is undefined.
pub(super) fn defined_rows(terms: &Terms, design: &Design) -> DMatrix<f64> {
    let matrix = terms.model_matrix(design);
    let is_defined = |&run: &usize| matrix.row(run).iter().all(|term| term.is_finite());
    matrix.select_rows(&(0..design.runs()).filter(is_defined).collect::<Vec<_>>())
}

/// The mean product of each pair of some functions of a run, over a sample of the region.
pub fn sample_products(tape: &Tape, region: &Region) -> DMatrix<f64> {
    let functions = Terms { tape: tape.clone(), names: Vec::new(), offset: 0.0 };
    let sample = defined_rows(&functions, &reference_runs(region, sample_size(functions.count())));
    sample.tr_mul(&sample) / sample.nrows().max(1) as f64
}

fn recombine(terms: &Tape, transform: &DMatrix<f64>) -> Tape {
    let mut builder = Builder::new(terms.inputs);
    let inputs: Vec<usize> = (0..terms.inputs).map(|input| builder.input(input)).collect();
    let originals = builder.inline(terms, &inputs);
    let mut outputs = vec![builder.constant(0.0); originals.len()];
    for (output, weights) in outputs.iter_mut().zip(transform.row_iter()) {
        for (&weight, &original) in weights.iter().zip(&originals) {
            if weight != 0.0 {
                let weight = builder.constant(weight);
                let part = builder.binary(Op::Mul, weight, original);
                *output = builder.binary(Op::Add, *output, part);
            }
        }
    }
    builder.finish(&outputs)
}
