//! The points at which a predictive loss is averaged over the region, made fine enough for the models' curves.

use crate::model::{MeanScratch, Member};
use altdesign_base::random::Stream;
use altdesign_base::{Context, Result, Rows};
use altdesign_design::{Design, Region, Rule};

/// Relative errors: one that a rule may have, and one that brings a warning.
const TOLERANCE: f64 = 0.004;
const DOUBTFUL: f64 = 0.01;
const MOST_POINTS: usize = 4096;
/// The points of the rule that the others are judged by, and the nanoseconds that it may cost.
const REFERENCE_POINTS: (usize, usize) = (2048, 16_384);
const REFERENCE_COST: f64 = 1e8;
const DRAWS: usize = 16;
/// Points evaluated at once.
const PIECE: usize = 1024;

pub struct Prediction {
    pub rule: Rule,
    /// Why the rule cannot be trusted, if it cannot.
    pub doubt: Option<String>,
}

/// Draws of each member's curves, whose squares and squared slopes stand for what a loss will average.
struct Probes<'a> {
    members: Vec<(&'a Member, Rows)>,
    /// Curves are measured from their value here, so that a high level does not hide their shape.
    anchor: Design,
    context: &'a Context,
}

impl Prediction {
    /// The smallest rule that agrees with a far finer one.
    pub fn new(region: &Region, members: &[&Member], context: &Context) -> Result<Self> {
        let fewest = [96, 256, 512].get(region.factors() - 1).copied().unwrap_or(1024);
        let first = thinned(region.quadrature(fewest, None)?, MOST_POINTS);
        let cost: f64 = members.iter().map(|member| member.mean.cost(PIECE, true)).sum();
        let affordable = (REFERENCE_COST / cost * (PIECE / DRAWS) as f64) as usize;
        let finest = 1 << affordable.clamp(REFERENCE_POINTS.0, REFERENCE_POINTS.1).ilog2();
        let probes = Probes::new(members, &first, context);
        let reference = probes.means(&thinned(region.uniform_rule(finest)?, finest.max(MOST_POINTS)))?;

        let mut best = (probes.error(&first, &reference)?, first);
        let sizes = [fewest, 4 * fewest, MOST_POINTS].into_iter().filter(|&size| 2 * size <= finest);
        // Often a curve is sharp along one factor only, which then gets most of the points.
        let favourites = || (0..region.factors()).map(Some).filter(|_| region.has_plain_box()).chain([None]);
        for (size, favoured) in sizes.flat_map(|size| favourites().map(move |favoured| (size, favoured))) {
            if best.0 <= TOLERANCE {
                break;
            }
            let rule = thinned(region.quadrature(size, favoured)?, MOST_POINTS);
            let error = probes.error(&rule, &reference)?;
            best = if error < best.0 { (error, rule) } else { best };
        }
        let doubt = (best.0 > DOUBTFUL).then(|| {
            format!(
                "the mean changes too sharply to be averaged over the region on {} points, which may put this loss \
                 off by {:.0}% or more. Narrow the factors' ranges to where the mean changes",
                best.1.weights.len(),
                100.0 * best.0
            )
        });
        Ok(Self { rule: best.1, doubt })
    }
}

impl<'a> Probes<'a> {
    fn new(members: &[&'a Member], rule: &Rule, context: &'a Context) -> Self {
        Self {
            members: members
                .iter()
                .filter(|member| member.mean.exists())
                .map(|&of| (of, of.prior.typical_draws(DRAWS)))
                .collect(),
            anchor: Design::new(rule.points.columns(), rule.points.run(0).to_vec()),
            context,
        }
    }

    /// For each member's curves and slopes, the mean square under a rule at each draw.
    fn means(&self, rule: &Rule) -> Result<Vec<[f64; DRAWS]>> {
        let (columns, mut all) = (rule.points.columns(), Vec::new());
        for (member, draws) in &self.members {
            let (mut scratch, stride) = (MeanScratch::default(), 1 + member.plan.mean_parameters);
            let mut curves = |points: &Design| {
                let mut out = Rows::default();
                member.mean.evaluate((points, draws), true, &mut out, &mut scratch, self.context)?;
                member.apply_links(draws, true, &mut out);
                Ok(out)
            };
            let anchor = curves(&self.anchor)?;
            let mut sums = vec![[0.0; DRAWS]; anchor.rows()];
            for (points, weights) in
                rule.points.values().chunks(PIECE * columns).zip(rule.weights.chunks(PIECE))
            {
                let values: Rows = curves(&Design::new(columns, points.to_vec()))?;
                for row in 0..values.rows() {
                    let (output, weight) = (row % anchor.rows(), weights[row / anchor.rows()]);
                    for (draw, sum) in sums[output].iter_mut().enumerate() {
                        let level = if output % stride == 0 { anchor[(output, draw)] } else { 0.0 };
                        *sum += weight * (values[(row, draw)] - level).powi(2);
                    }
                }
            }
            all.extend(sums);
        }
        Ok(all)
    }

    /// The largest relative error of any curve, over all the draws. What is undefined is for the loss to report.
    fn error(&self, rule: &Rule, reference: &[[f64; DRAWS]]) -> Result<f64> {
        let relative = |(found, due): (&[f64; DRAWS], &[f64; DRAWS])| {
            (found.iter().sum::<f64>() / due.iter().sum::<f64>() - 1.0).abs()
        };
        let errors = self.means(rule)?.iter().zip(reference).map(relative).collect::<Vec<_>>();
        Ok(errors.into_iter().filter(|error| error.is_finite()).fold(0.0, f64::max))
    }
}

/// A rule over a long list of candidates, cut to an evenly spread sample of them.
fn thinned(rule: Rule, most: usize) -> Rule {
    if rule.weights.len() <= most {
        return rule;
    }
    let row = |stratum: usize| {
        let share = (stratum as f64 + Stream::new(0).uniform(stratum)) / most as f64;
        (share * rule.weights.len() as f64) as usize
    };
    let values = (0..most).flat_map(|stratum| rule.points.run(row(stratum))).copied().collect();
    Rule { points: Design::new(rule.points.columns(), values), weights: vec![1.0 / most as f64; most] }
}
