//! The kernel moments in a box, of terms that are products over the factors.
//!
//! With the correlation as a mixture of Gaussians, each moment is a sum of products of means over one factor.
//! Those are tabulated, so neither the work nor the error grows as a rule over the whole box would. The
//! Gaussians fill the lanes.

use super::gaussians::{gaussians, mass};
use super::hermite::interpolate;
use super::profiles::{Product, Products};
use crate::costs::closed_form as costs;
use crate::information::{Basis, FactorRules};
use crate::model::{MeanCorrelation, Places};
use altdesign_base::quadrature::Node;
use altdesign_base::simd::prelude::*;
use altdesign_base::{Result, Rows, leave_if_stopped};
use altdesign_design::Region;

/// The intervals of a table that are tried in turn, until the error is within the tolerance.
const INTERVALS: [usize; 4] = [64, 128, 256, 512];
const TOLERANCE: f64 = 1e-5;
/// The nodes of a factor's rule for each interval, and the rate of the narrowest Gaussian that they resolve
/// over the square of their number. A narrower one is widened to that, and keeps its area.
const NODES_PER_INTERVAL: f64 = 1.5;
const GREATEST_RATE: f64 = 0.25;

pub struct ByFactors {
    /// Of the Gaussians.
    weights: Vec<Lanes>,
    tables: Vec<Table>,
    products: Vec<Product>,
    /// For each of the model's terms, the basis's terms that it enters, with its multiple there.
    uses: Vec<Vec<(usize, f64)>>,
}

/// The means over one factor of each of its profiles times each Gaussian, as functions of the Gaussian's
/// centre.
struct Table {
    /// The rule's nodes on the unit scale, and each profile there times their weights.
    nodes: Vec<f64>,
    weighted_profiles: Vec<Vec<f64>>,
    /// The most that the factor adds to a squared distance.
    cap: f64,
    rates: Vec<Lanes>,
    /// What keeps the area of a widened Gaussian.
    heights: Vec<Lanes>,
    /// A row for each end of an interval, as [`Self::sum`] gives it. There are none for a factor of a few
    /// settings.
    knots: Rows,
}

impl ByFactors {
    /// With its error. `None` if the region is not a box, or some term is not a product of smooth profiles.
    pub fn new(basis: &Basis, correlation: &MeanCorrelation, region: &Region) -> Result<Option<(Self, f64)>> {
        // A group that a term reads has no distance, which the profiles would give it.
        let is_read_group =
            |index: usize| region.factor(index).is_group() && region.factor(index).is_visible();
        if !region.has_plain_box() || (0..region.factors()).any(is_read_group) {
            return Ok(None);
        }
        let is_range = |factor: usize| {
            !region.factor(factor).is_averaged_over_settings()
                && region.factor(factor).natural_per_unit(1.0) > 0.0
        };
        let dimensions = (0..region.factors()).filter(|&factor| is_range(factor)).count();
        let mixture = gaussians(correlation, dimensions);
        let greatest_rate = |intervals: usize| GREATEST_RATE * (intervals * intervals) as f64;
        // A run's fitted value weighs the discrepancy beside it about as many times as there are terms.
        let error = |intervals: usize| {
            let widened =
                mixture.iter().filter(|gaussian| dimensions > 0 && gaussian.value > greatest_rate(intervals));
            widened.map(|&gaussian| mass(gaussian, dimensions)).sum::<f64>() * basis.size() as f64
        };
        let intervals = INTERVALS
            .into_iter()
            .find(|&own| error(own) <= TOLERANCE)
            .unwrap_or(INTERVALS[INTERVALS.len() - 1]);
        let order = (NODES_PER_INTERVAL * intervals as f64) as usize;
        let rules: Vec<_> =
            (0..region.factors()).map(|factor| FactorRules::new(region, factor, order)).collect();
        let settings: Vec<_> = rules.iter().map(|rules| rules.settings.clone()).collect();
        let Some(Products { profiles, terms }) = Products::of(&basis.original, &settings, region)? else {
            return Ok(None);
        };
        let is_smooth =
            |(rules, own): (&FactorRules, &Vec<Vec<f64>>)| own.iter().all(|one| rules.agree_on(one));
        if !rules.iter().zip(&profiles).all(is_smooth) {
            return Ok(None);
        }

        let mut tables = Vec::new();
        for (index, mut weighted_profiles) in profiles.into_iter().enumerate() {
            let factor = region.factor(index);
            let weights = &rules[index].weights;
            for profile in &mut weighted_profiles {
                profile.truncate(weights.len());
                profile.iter_mut().zip(weights).for_each(|(value, weight)| *value *= weight);
            }
            let greatest = if is_range(index) { greatest_rate(intervals) } else { f64::MAX };
            let mut table = Table {
                nodes: rules[index].units[..weights.len()].to_vec(),
                weighted_profiles,
                cap: if factor.is_text() { 1.0 } else { f64::INFINITY },
                rates: in_lanes(&mixture, |gaussian| gaussian.value.min(greatest)),
                heights: in_lanes(&mixture, |gaussian| (greatest / gaussian.value).min(1.0).sqrt()),
                knots: Rows::default(),
            };
            if is_range(index) {
                table.tabulate(intervals);
            }
            tables.push(table);
        }
        let uses_of = |column: nalgebra::DVectorView<f64>| {
            column.iter().copied().enumerate().filter(|&(_, multiple)| multiple != 0.0).collect()
        };
        let uses = basis.transform.column_iter().map(uses_of).collect();
        Ok(Some((
            Self { weights: in_lanes(&mixture, |gaussian| gaussian.weight), tables, products: terms, uses },
            error(intervals),
        )))
    }

    /// How many knots its one factor has, if there is just one and that has a range.
    pub fn knots_of_only_factor(&self) -> Option<usize> {
        let [table] = &self.tables[..] else { return None };
        Some(table.knots.rows()).filter(|&knots| knots > 0)
    }

    pub fn cost(&self) -> f64 {
        let profiles = self.tables.iter().map(|table| table.weighted_profiles.len()).sum();
        costs::moments_by_factors(self.weights.len(), profiles, self.products.len(), self.tables.len())
    }

    /// As [`super::KernelMoments::at`], where `out` begins as zeros.
    #[simd]
    pub fn fill<S: Simd>(&self, s: S, runs: &Places, factors: &[usize], out: &mut Rows) {
        let vectors = self.weights.len();
        let mut means: Vec<Vec<Lanes>> =
            self.tables.iter().map(|table| vec![[0.0; LANES]; 2 * table.length()]).collect();
        for run in 0..runs.units.width() {
            for (factor, (table, means)) in self.tables.iter().zip(&mut means).enumerate() {
                table.look_up(s, runs.units[(factor, run)], !factors.is_empty(), means);
            }
            for part in 0..=factors.len() {
                let differentiated = part.checked_sub(1).map(|place| factors[place]);
                for (product, uses) in self.products.iter().zip(&self.uses) {
                    let mut sum = splat(s, 0.0);
                    for (vector, weights) in self.weights.iter().enumerate() {
                        let mut term = load(s, weights);
                        for (factor, (means, &profile)) in means.iter().zip(&product.profiles).enumerate() {
                            let first = if differentiated == Some(factor) { means.len() / 2 } else { 0 };
                            term *= load(s, &means[first + profile * vectors + vector]);
                        }
                        sum += term;
                    }
                    let moment = product.scale * sum.reduce_sum();
                    for &(term, multiple) in uses {
                        out[(part * self.products.len() + term, run)] += multiple * moment;
                    }
                }
            }
        }
    }
}

impl Table {
    /// The vectors of its means.
    fn length(&self) -> usize {
        self.weighted_profiles.len() * self.rates.len()
    }

    fn tabulate(&mut self, intervals: usize) {
        let mut knots = Rows::zeros(intervals + 1, 2 * self.length() * LANES);
        for knot in 0..=intervals {
            leave_if_stopped();
            dispatch!(s => self.sum(s, knot as f64 / intervals as f64, knots.lanes_mut(knot)));
        }
        self.knots = knots;
    }

    /// Writes the means of each profile in turn for Gaussians at this `centre`, and then their derivatives by
    /// it.
    #[simd]
    fn sum<S: Simd>(&self, s: S, centre: f64, out: &mut [Lanes]) {
        out.fill([0.0; LANES]);
        let (means, slopes) = out.split_at_mut(self.length());
        for (place, &node) in self.nodes.iter().enumerate() {
            let offset = node - centre;
            for (vector, (rates, heights)) in self.rates.iter().zip(&self.heights).enumerate() {
                let rate = load(s, rates);
                let value = math::exp_weight(rate * -(offset * offset).min(self.cap)) * load(s, heights);
                let slope = value * rate * (2.0 * offset);
                for (profile, weighted) in self.weighted_profiles.iter().enumerate() {
                    let at = profile * self.rates.len() + vector;
                    means[at] = value.mul_add(weighted[place], load(s, &means[at])).into();
                    slopes[at] = slope.mul_add(weighted[place], load(s, &slopes[at])).into();
                }
            }
        }
    }

    /// The same from the knots, with the derivatives only if they are wanted.
    #[inline(always)]
    fn look_up<S: Simd>(&self, s: S, centre: f64, wants_slopes: bool, out: &mut [Lanes]) {
        if self.knots.rows() == 0 || !(0.0..=1.0).contains(&centre) {
            return self.sum(s, centre, out);
        }
        interpolate(s, &self.knots, centre, wants_slopes, out);
    }
}

/// A number for each Gaussian, and zeros to fill the last vector.
fn in_lanes(mixture: &[Node], number: impl Fn(&Node) -> f64) -> Vec<Lanes> {
    mixture.chunks(LANES).map(|own| std::array::from_fn(|lane| own.get(lane).map_or(0.0, &number))).collect()
}
