//! Finds each data set's modes: first from the truth and the starts, then wherever the scouts see more.

use super::climb::Peaks;
use super::effort::Effort;
use super::scouts::{Scan, Scouts};
use super::shape::{DistinctModes, Mode, Shaper};
use super::starts::Starts;
use super::surface::{Surface, WeightedData};
use crate::belief::{Coordinate, Points};
use crate::model::DataModel;
use altdesign_base::{Result, Rows};

/// A mode is near enough once a further step promises less than this many nats.
const MODE_TOLERANCE: f64 = 0.01;
/// What has less than e⁻²⁵ of a posterior's mass cannot move its variance, even from thousands of deviations away.
const NEGLIGIBLE: f64 = 25.0;
/// A scout is a *stray* beyond this squared Mahalanobis distance from every mode, plus so much for each dimension.
const STRAY_DISTANCE: f64 = 25.0;
const STRAY_DISTANCE_PER_DIMENSION: f64 = 3.0;
/// Strays matter once they add this share to the posterior's variance.
pub const NOTABLE_STRAYS: f64 = 0.002;
/// A survey makes so many climbs for each data set. It takes the prior to rule out a mode whose density is this many
/// nats below that of the highest.
const SURVEY_CLIMBS: usize = 8;
const RULED_OUT: f64 = 30.0;

pub struct ModeFinder<'a> {
    pub model: DataModel<'a>,
    pub effort: Effort,
    starts: Starts,
    scouts: Scouts,
}

/// A batch of data sets, and the parameters to vary.
#[derive(Clone, Copy)]
pub struct ModeQuery<'a> {
    pub data: &'a Rows,
    /// As in [`crate::posterior::Query`].
    pub truth: &'a Rows,
    pub given: &'a [usize],
    pub shaper: &'a Shaper<'a>,
    /// Whether to look for modes that are too light to matter to these data.
    pub is_exhaustive: bool,
}

/// What was found of one posterior.
#[derive(Default)]
pub struct Modes {
    /// The highest first.
    pub distinct: DistinctModes,
    /// About what the mass away from them adds to the variance, as a share of it.
    pub strays: f64,
}

/// The scouts that have mass away from the modes.
#[derive(Default)]
struct Strays {
    share: f64,
    largest_share: f64,
    largest: usize,
}

impl<'a> ModeFinder<'a> {
    pub fn new(model: DataModel<'a>, effort: Effort) -> Result<Self> {
        let scouts = Scouts::new(&model, effort.scouts(model.member.mean_parameters), effort.is_multimodal)?;
        Ok(Self { starts: Starts::new(&model, effort.starts())?, scouts, model, effort })
    }

    pub fn scouts(&self) -> usize {
        self.scouts.count()
    }

    /// The coordinates of some parameters, for a [`Shaper`].
    pub fn coordinates(&self, free: &[usize]) -> Vec<Coordinate> {
        free.iter().map(|&index| self.model.member.belief.coordinates[index]).collect()
    }

    /// Climbs from each column of `starts`, for its data set among `sets`.
    pub fn climb(&self, query: ModeQuery, sets: &[usize], starts: Rows, tolerance: f64) -> Result<Peaks> {
        let data = [WeightedData { weight: 1.0, observations: query.data }];
        let surface = Surface { model: &self.model, data: &data, with_prior: true, free: query.shaper.free };
        surface.climb(sets, starts, tolerance)
    }

    pub fn find(&self, query: ModeQuery) -> Result<Vec<Modes>> {
        let starts = self.starts.choose(&self.model, query.data, query.truth, query.given)?;
        let per_set = starts.per_set;
        let peaks = self.climb(query, &starts.sets(), starts.points, MODE_TOLERANCE)?;
        let mut found = Vec::with_capacity(query.data.width());
        let mut scan = Scan::default();
        let mut sets = Vec::new();
        let mut scouts = Vec::new();
        for set in 0..query.data.width() {
            let mut modes = Modes::default();
            query.shaper.add_modes(&peaks, set * per_set..(set + 1) * per_set, &mut modes.distinct);
            if self.model.member.mean_parameters > 0 && (query.given.is_empty() || self.effort.is_multimodal)
            {
                self.scouts.scan(&self.model, query.data, set, &mut scan)?;
                self.choose_scouts(query, &scan, &mut modes, &mut scouts);
                sets.resize(scouts.len(), set);
            }
            found.push(modes);
        }
        if !scouts.is_empty() {
            self.climb_from_scouts(query, &sets, &scouts, &mut found)?;
        }
        Ok(found)
    }

    /// Adds to `chosen` the scouts to climb from, and notes in `modes` what the strays weigh.
    fn choose_scouts(&self, query: ModeQuery, scan: &Scan, modes: &mut Modes, chosen: &mut Vec<usize>) {
        // The scouts know nothing of given parameters, so they can then only suggest starts.
        let ln_evidence = match query.given.is_empty() && !query.is_exhaustive {
            true => modes.distinct.iter().map(|mode| mode.ln_mass).fold(f64::NEG_INFINITY, f64::max),
            false => f64::NEG_INFINITY,
        };
        if ln_evidence.is_finite() {
            let strays = self.strays(query.shaper, scan, &modes.distinct, ln_evidence);
            modes.strays = strays.share;
            chosen.extend((strays.share > NOTABLE_STRAYS).then_some(strays.largest));
        }
        if self.effort.is_multimodal {
            let summits = self.scouts.summits(scan, ln_evidence - NEGLIGIBLE);
            let count = if query.is_exhaustive { self.effort.rival_summits() } else { self.effort.summits() };
            chosen.extend(summits.iter().take(count).map(|summit| summit.scout));
        }
    }

    fn strays(&self, shaper: &Shaper, scan: &Scan, modes: &[Mode], ln_evidence: f64) -> Strays {
        let dimensions = shaper.dimensions() as f64;
        let mut strays = Strays::default();
        let heavy =
            scan.ln_masses().iter().enumerate().filter(|(_, ln_mass)| **ln_mass > ln_evidence - NEGLIGIBLE);
        for (scout, ln_mass) in heavy {
            let place = shaper.free.iter().map(|&index| self.scouts.working[(index, scout)]);
            let distances = modes.iter().map(|mode| mode.component.squared_distance(place.clone()));
            let distance = distances.fold(f64::INFINITY, f64::min);
            if distance > STRAY_DISTANCE + STRAY_DISTANCE_PER_DIMENSION * dimensions {
                let share = (ln_mass - ln_evidence).exp() * distance / dimensions;
                strays.share += share;
                if share > strays.largest_share {
                    strays.largest_share = share;
                    strays.largest = scout;
                }
            }
        }
        strays
    }

    /// `sets` has the data set of each of the `scouts`, in order.
    fn climb_from_scouts(
        &self,
        query: ModeQuery,
        sets: &[usize],
        scouts: &[usize],
        found: &mut [Modes],
    ) -> Result<()> {
        let coordinates = &self.model.member.belief.coordinates;
        let starts = Rows::from_fn(coordinates.len(), scouts.len(), |index, start| {
            match query.given.contains(&index) {
                true => coordinates[index].scale.working(query.truth[(index, sets[start])]),
                false => self.scouts.working[(index, scouts[start])],
            }
        });
        let peaks = self.climb(query, sets, starts, MODE_TOLERANCE)?;
        let mut first = 0;
        for of_set in sets.chunk_by(usize::eq) {
            query.shaper.add_modes(&peaks, first..first + of_set.len(), &mut found[of_set[0]].distinct);
            first += of_set.len();
        }
        Ok(())
    }

    /// All the member's parameters on their working scales, with the centres of some `modes` as columns.
    pub fn points_of(&self, shaper: &Shaper, modes: &[&Mode]) -> Rows {
        let coordinates = &self.model.member.belief.coordinates;
        Rows::from_fn(coordinates.len(), modes.len(), |index, column| {
            match shaper.free.iter().position(|&free| free == index) {
                Some(place) => modes[column].component.centre[place],
                None => coordinates[index].centre,
            }
        })
    }

    fn ln_prior(&self, shaper: &Shaper, mode: &Mode) -> f64 {
        let belief = &self.model.member.belief;
        let working = self.points_of(shaper, &[mode]);
        let mut natural = Rows::default();
        belief.to_natural(&working, &mut natural);
        let mut sum = [Default::default()];
        belief.add_ln_density(shaper.free, Points { working: &working, natural: &natural }, &mut sum);
        belief.add_ln_jacobian(shaper.free, &working, &mut sum);
        sum[0][0]
    }
}

/// Whether any of a few data sets has a second mode that the prior does not rule out, however badly it fits. Such a mode
/// is common even where it seldom wins. The climbs start from wide scouts in turn, whatever their fit.
pub fn sees_other_modes(model: DataModel, data: &Rows, truth: &Rows) -> Result<bool> {
    let model = model.with_variances_integrated_out();
    let free = model.parameters();
    if model.member.mean_parameters == 0 {
        return Ok(false);
    }
    let climbs = 0..data.width() * SURVEY_CLIMBS;
    let scouts = Scouts::new(&model, climbs.end.next_power_of_two(), true)?;
    let finder = ModeFinder { scouts, ..ModeFinder::new(model, Effort::new(0, None))? };
    let shaper = Shaper { free: &free, coordinates: &finder.coordinates(&free) };
    let query = ModeQuery { data, truth, given: &[], shaper: &shaper, is_exhaustive: true };
    let mut found = finder.find(query)?;
    let sets: Vec<usize> = climbs.clone().map(|climb| climb / SURVEY_CLIMBS).collect();
    finder.climb_from_scouts(query, &sets, &climbs.collect::<Vec<_>>(), &mut found)?;
    Ok(found.iter().any(|modes| {
        let Some((highest, others)) = modes.distinct.split_first() else { return false };
        others.iter().any(|mode| {
            mode.is_settled
                && highest.component.squared_distance(mode.component.centre.iter().copied()) > STRAY_DISTANCE
                && finder.ln_prior(&shaper, mode) > finder.ln_prior(&shaper, highest) - RULED_OUT
        })
    }))
}
