//! Seeks out the rare noise that makes a wrong mode win, by importance sampling.
//!
//! Each truth has its rival modes, and K candidates for the multipliers of Student's t (K = 1 for any other noise). For
//! each pair, δ is the shift of the noise's standard normals z that is likeliest to make the rival win. With the
//! probability α a data set keeps its first candidate and plain noise. Otherwise it takes a candidate j and a rival k,
//! with probabilities βⱼₖ that follow the loss at stake. The candidates are exchangeable, so the weight
//! 1 / (α + K Σₖ βⱼₖ exp(δⱼₖ·z − ½ |δⱼₖ|²)) leaves the mean unchanged.

use super::risk_map::share_for;
use crate::model::{DataModel, Latents, Member, Multipliers};
use crate::posterior::laplace::{RivalFinder, Rivals};
use altdesign_base::{Result, Rows};

/// At most this share of the data sets is sought, so that no weight is above 4.
const MOST_SOUGHT: f64 = 0.75;
/// A rival that adds less than this share to the loss is left to chance.
const LEAST_RISK: f64 = 1e-6;

pub struct Seeker<'a> {
    pub finders: Vec<(&'a Member, RivalFinder<'a>)>,
}

/// One rival with one candidate.
struct Way {
    candidate: usize,
    /// δ is `multiple` times this `column` of one of the tables of gradients.
    table: usize,
    column: usize,
    multiple: f64,
    /// About the share that it adds to the loss; and once a choice is made, β.
    risk: f64,
}

/// The ways in which each data set of a batch can go wrong.
pub struct Ways {
    of_sets: Vec<Vec<Way>>,
    /// Of the rivals' log odds, by the normals.
    gradients: Vec<Rows>,
    candidates: usize,
}

/// The choices for a batch of data sets.
pub struct Sought {
    pub multipliers: Multipliers,
    pub shifts: Rows,
    /// Those of the candidate that each data set took.
    ways: Ways,
    /// α.
    plain_shares: Vec<f64>,
}

impl Seeker<'_> {
    /// For the `designer` with these `parameters`.
    pub fn ways(&self, designer: &DataModel, parameters: &Rows, candidates: &[&Multipliers]) -> Result<Ways> {
        let predictors = designer.member.defined_values(designer.setup, parameters)?;
        let mut means = predictors.clone();
        designer.member.apply_links(parameters, &mut means);
        let of_sets = (0..parameters.width()).map(|_| Vec::new()).collect();
        let mut ways = Ways { of_sets, gradients: Vec::new(), candidates: candidates.len() };
        for (fitted, finder) in &self.finders {
            let rivals = finder.find(&means, &fitted.truth(designer.member, parameters))?;
            let sets: Vec<usize> = rivals.each.iter().map(|rival| rival.set).collect();
            let predictors = predictors.gather(&sets);
            let mut latents = Latents { parameters: parameters.gather(&sets), multipliers: Rows::default() };
            for (candidate, multipliers) in candidates.iter().enumerate() {
                latents.multipliers = multipliers.values.gather(&sets);
                let mut gradients = rivals.gradients.clone();
                designer.to_gradients_by_normals(&latents, &predictors, &mut gradients);
                ways.add(&rivals, gradients, candidate, |set| fitted.probability * multipliers.weights[set]);
            }
        }
        Ok(ways)
    }
}

impl Ways {
    fn add(&mut self, rivals: &Rivals, gradients: Rows, candidate: usize, weight: impl Fn(usize) -> f64) {
        let mut variances = vec![0.0; rivals.each.len()];
        for row in 0..gradients.rows() {
            variances.iter_mut().zip(gradients.row(row)).for_each(|(sum, entry)| *sum += entry * entry);
        }
        for (column, (rival, variance)) in rivals.each.iter().zip(variances).enumerate() {
            // The log odds are normal with the mean −gap. Chernoff's bound on the mean of min(1, odds) is least at this
            // multiple of their gradient.
            let multiple = (rival.gap / variance).clamp(0.0, 1.0);
            let ln_chance = multiple * (0.5 * multiple * variance - rival.gap);
            // A normal tail beyond r is about the bound over 2 + 2r.
            let chance = ln_chance.exp() / (2.0 + 2.0 * multiple * variance.sqrt());
            let risk = weight(rival.set) * rival.harm * chance;
            if risk > LEAST_RISK && risk.is_finite() {
                self.of_sets[rival.set].push(Way {
                    candidate,
                    table: self.gradients.len(),
                    column,
                    multiple,
                    risk,
                });
            }
        }
        self.gradients.push(gradients);
    }

    /// About the share that wrong modes add to one data set's loss.
    pub fn risk(&self, set: usize) -> f64 {
        self.of_sets[set].iter().map(|way| way.risk).sum::<f64>() / self.candidates as f64
    }

    /// `uniform` gives each data set a number for its choice.
    pub fn choose(
        mut self,
        observations: usize,
        candidates: &[&Multipliers],
        uniform: impl Fn(usize) -> f64,
    ) -> Sought {
        let sets = self.of_sets.len();
        let mut shifts = Rows::zeros(observations, sets);
        let mut taken = Vec::with_capacity(sets);
        let mut plain_shares = Vec::with_capacity(sets);
        for set in 0..sets {
            let risk = self.risk(set);
            let sought = share_for(risk).min(MOST_SOUGHT);
            let mut ways = std::mem::take(&mut self.of_sets[set]);
            ways.iter_mut().for_each(|way| way.risk *= sought / (risk * self.candidates as f64));
            let mut left = uniform(set);
            let chosen = ways.iter().find(|way| {
                left -= way.risk;
                left < 0.0
            });
            for (observation, shift) in chosen.into_iter().flat_map(|way| self.shift(way)).enumerate() {
                shifts[(observation, set)] = shift;
            }
            let candidate = chosen.map_or(0, |way| way.candidate);
            ways.retain(|way| way.candidate == candidate);
            self.of_sets[set] = ways;
            taken.push(candidates[candidate]);
            plain_shares.push(1.0 - sought);
        }
        let multipliers = Multipliers {
            values: Rows::from_fn(candidates[0].values.rows(), sets, |row, set| {
                taken[set].values[(row, set)]
            }),
            weights: (0..sets).map(|set| taken[set].weights[set]).collect(),
        };
        Sought { multipliers, shifts, ways: self, plain_shares }
    }

    /// δ.
    fn shift(&self, way: &Way) -> impl Iterator<Item = f64> {
        let gradients = &self.gradients[way.table];
        (0..gradients.rows()).map(|observation| way.multiple * gradients[(observation, way.column)])
    }
}

impl Sought {
    /// What undoes the seeking for one data set, given the shifted `normals` of all.
    pub fn weight(&self, normals: &Rows, set: usize) -> f64 {
        let density = |way: &Way| {
            let terms = self
                .ways
                .shift(way)
                .enumerate()
                .map(|(row, shift)| shift * (normals[(row, set)] - 0.5 * shift));
            way.risk * terms.sum::<f64>().exp()
        };
        let sought: f64 = self.ways.of_sets[set].iter().map(density).sum();
        (self.plain_shares[set] + self.ways.candidates as f64 * sought).recip()
    }
}
