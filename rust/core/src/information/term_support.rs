//! Refuses a region or a number of runs with which no design can estimate every term of a linear model.

use super::basis::{Basis, DEPENDENT, defined_rows, reference_runs, sample_size};
use crate::model::Terms;
use altdesign_base::linalg::dense::{Dependence, OrderedQr};
use altdesign_base::{Result, problem};
use altdesign_design::{Design, Region};

/// A term may rest on runs too rare for a small sample. The large one has at most so many entries and runs.
const MOST_ENTRIES: usize = 4_000_000;
const MOST_RUNS: usize = 50_000;
/// An earlier term is named if it makes up more than this share of the dependent one.
const NOTABLE_SHARE: f64 = 1e-7;

/// The rank of a design's model matrix.
pub fn rank(terms: &Terms, design: &Design) -> usize {
    let rank_of = |design: &Design| OrderedQr::new(defined_rows(terms, design), DEPENDENT).rank();
    // A few of very many runs usually have the full rank already.
    let stride = design.runs() / sample_size(terms.count());
    if stride > 1 {
        let few = Design::new(design.columns(), design.iter().step_by(stride).flatten().copied().collect());
        if rank_of(&few) == terms.count() {
            return terms.count();
        }
    }
    rank_of(design)
}

/// `spare_run` says why the design needs a run beyond those that the terms need, if it does.
pub fn check_term_support(basis: &Basis, region: &Region, spare_run: Option<&str>) -> Result<()> {
    check_region(basis, region)?;
    check_runs(&basis.original, region, spare_run)
}

fn check_region(basis: &Basis, region: &Region) -> Result<()> {
    let terms = &basis.original;
    let dependence_among = |count: usize| -> Result<Option<Dependence>> {
        let runs = reference_runs(region, count);
        runs.iter().try_for_each(|run| terms.check_defined(run, region))?;
        Ok(OrderedQr::new(terms.model_matrix(&runs), DEPENDENT).first_dependence(NOTABLE_SHARE))
    };
    if dependence_among(sample_size(terms.count()))?.is_none() {
        return Ok(());
    }
    let Some(dependence) = dependence_among((MOST_ENTRIES / terms.count()).min(MOST_RUNS))? else {
        return Ok(());
    };
    let partners: Vec<String> =
        dependence.partners.iter().map(|&term| format!("`{}`", terms.names[term])).collect();
    let relation = match &partners[..] {
        [] => "always 0".to_owned(),
        [partner] => format!("a multiple of {partner}"),
        _ => format!("a combination of {}", partners.join(", ")),
    };
    let advice = match basis.has_lost_digits() {
        true => " If it is only nearly so, as high powers of a year are, use coded = true.",
        false => "",
    };
    Err(problem!(
        NotEstimable,
        "terms",
        "the region cannot support `{}`: over the allowed runs it is {relation}. Drop the term, or allow more levels \
         or runs that separate it.{advice}",
        terms.names[dependence.column],
    ))
}

fn check_runs(terms: &Terms, region: &Region, spare_run: Option<&str>) -> Result<()> {
    let existing = region.existing();
    let existing_rank = rank(terms, existing);
    let new_runs = region.total_runs() - existing.runs();
    let needed = terms.count() - existing_rank + usize::from(spare_run.is_some());
    if new_runs >= needed {
        return Ok(());
    }
    let reads_block = terms.tape.outputs_reading(|input| input == region.factors());
    let mut reasons = vec![match reads_block.iter().filter(|&&reads| reads).count() {
        0 => format!("the model has {} terms", terms.count()),
        effects => format!("the model has {} terms and {effects} block effect(s)", terms.count() - effects),
    }];
    if existing.runs() > 0 {
        reasons.push(format!("the existing runs count for {existing_rank}"));
    }
    reasons.extend(spare_run.map(str::to_owned));
    Err(problem!(
        TooFewRuns,
        "runs",
        "too few runs: {}. Ask for at least {needed} runs instead of {new_runs}, or drop terms.",
        reasons.join(", and ")
    ))
}
