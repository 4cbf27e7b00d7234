//! Whole designs in the region: random, spread out, and in order.

use super::Region;
use super::sampling::ATTEMPTS;
use crate::design::Design;
use altdesign_base::Result;
use altdesign_base::random::{Rng, Stream};

/// Pairs of values that spreading a design may compare.
const SPREADING_WORK: usize = 20_000_000;
/// Allowed runs from which a tight design is packed, and how often that is tried.
const PACKING_SAMPLE: usize = 16_384;
const PACKINGS: usize = 64;

/// Designs that show that the region holds one. There are none if it seems not to.
#[derive(Clone, Debug)]
pub(super) struct Proof {
    pub designs: Vec<Design>,
    /// Whether they had to be packed, as random designs failed.
    is_tight: bool,
}

impl Region {
    /// A random design in the region, existing runs first.
    pub fn random_design(&self, rng: &mut Rng) -> Result<Design> {
        // Where designs are hard to come by, those that passed the check serve for want of others.
        let Proof { designs, is_tight } = self.proof();
        let placed = if *is_tight { None } else { self.attempt_design(rng) };
        let mut design = placed
            .or_else(|| designs.get(rng.below(designs.len())).cloned())
            .ok_or_else(|| self.why_no_design())?;
        for (row, block) in self.free_rows().zip(self.block_of_each_run()) {
            design.run_mut(row)[self.factors()] = block as f64;
        }
        Ok(design)
    }

    pub(super) fn proof(&self) -> &Proof {
        self.proof.get_or_init(|| {
            let mut rng = Stream::new(0).named("check").rng();
            let mut designs: Vec<Design> =
                (0..3).find_map(|_| self.attempt_design(&mut rng)).into_iter().collect();
            // Ladders that were made apart seldom pair up within constraints.
            let is_tight = designs.is_empty() && self.gapped.len() > 1 && self.catalogue().is_none();
            if is_tight {
                let sample = self.sample_runs(PACKING_SAMPLE, 0);
                designs
                    .extend((0..PACKINGS).filter_map(|_| self.pick(sample.iter().collect(), true, &mut rng)));
            }
            Proof { designs, is_tight }
        })
    }

    fn attempt_design(&self, rng: &mut Rng) -> Option<Design> {
        // Runs placed at random jam long before the range is full, so later attempts pack them.
        let mut attempts = [None, None, Some(1.0), Some(0.5), Some(0.1)].into_iter().chain([Some(0.0); 8]);
        attempts.find_map(|looseness| match (looseness, self.catalogue()) {
            (None, _) => self.scatter(&[], rng),
            (Some(looseness), Some(listed)) => self.pick(listed.iter().collect(), looseness == 0.0, rng),
            (Some(looseness), None) => {
                let ladders = self.gapped.iter().map(|&factor| self.ladder(factor, looseness, rng));
                self.scatter(&ladders.collect::<Option<Vec<_>>>()?, rng)
            }
        })
    }

    /// Adds random runs one by one. `ladders` is empty, or gives the values of each factor with a gap.
    fn scatter(&self, ladders: &[Vec<f64>], rng: &mut Rng) -> Option<Design> {
        let held = &self.gapped[..ladders.len()];
        let mut design = self.existing.clone();
        let mut run = vec![0.0; self.columns()];
        for index in 0..self.runs {
            held.iter().zip(ladders).for_each(|(&factor, ladder)| run[factor] = ladder[index]);
            (0..ATTEMPTS)
                .find(|_| self.draw_run(held, &mut run, rng) && self.fits(&run, 1, design.iter()))?;
            design.push(&run);
        }
        Some(design)
    }

    /// Takes every listed run that fits: at random or, `packed`, along a diagonal of the factors with a gap.
    fn pick(&self, mut listed: Vec<&[f64]>, packed: bool, rng: &mut Rng) -> Option<Design> {
        rng.shuffle(&mut listed);
        if packed {
            let slope = |&index: &usize| (index, (rng.uniform() - 0.5).signum() * (0.5 + rng.uniform()));
            let slopes: Vec<(usize, f64)> = self.gapped.iter().map(slope).collect();
            let height = |run: &[f64]| -> f64 {
                slopes
                    .iter()
                    .map(|&(at, slope)| slope * run[at] / self.factors[at].min_gap.unwrap_or(1.0))
                    .sum()
            };
            listed.sort_by_cached_key(|run| (1e6 * height(run)) as i64);
        }
        let mut design = self.existing.clone();
        let mut run = vec![0.0; self.columns()];
        for settings in listed {
            run[..settings.len()].copy_from_slice(settings);
            while design.runs() < self.total_runs() && self.fits(&run, 1, design.iter()) {
                design.push(&run);
            }
        }
        (design.runs() == self.total_runs()).then_some(design)
    }

    /// A value of a factor for each new run, with its gap kept, in random order. `looseness` is the share
    /// of the spare range that is scattered between them.
    fn ladder(&self, index: usize, looseness: f64, rng: &mut Rng) -> Option<Vec<f64>> {
        let factor = &self.factors[index];
        let (gap, range) = (factor.min_gap?, factor.high - factor.low);
        let spare = looseness * (range - gap * (self.total_runs() - 1) as f64).max(0.0) / self.runs as f64;
        let mut values = Vec::new();
        let mut run = vec![0.0; self.columns()];
        let mut wanted = factor.low + spare * rng.uniform();
        while values.len() < self.runs {
            let value = factor.snap_towards(wanted, true);
            if value < wanted && !factor.is_close(value, wanted) {
                return None;
            }
            run[index] = value;
            wanted = if let Some(old) = self.existing.iter().find(|old| !factor.keeps_gap(value, old[index]))
            {
                (old[index] + gap).max(wanted + 1e-8 * range)
            } else if (0..4).any(|_| self.draw_run(&[index], &mut run, rng)) {
                values.push(value);
                value + gap + 2.0 * spare * rng.uniform()
            } else {
                value.max(wanted) + range / 960.0
            };
        }
        rng.shuffle(&mut values);
        Some(values)
    }

    /// A design whose runs are spread out in the region and in each factor alone, by the maximum
    /// projection criterion (Joseph, Gul and Ba, 2015).
    pub fn space_filling(&self, seed: u64) -> Result<Design> {
        const SWEEPS: usize = 16;
        self.check()?;
        let mut rng = Stream::new(seed).named("space filling").rng();
        let mut design = self.random_design(&mut rng)?;
        let pairs = SWEEPS * self.runs * self.total_runs() * self.factors();
        let mut run = vec![0.0; self.columns()];
        for row in (0..SWEEPS).flat_map(|_| self.free_rows()) {
            run.copy_from_slice(design.run(row));
            let mut least = self.crowding(&design, row, &run);
            for _ in 0..(SPREADING_WORK / pairs).min(64) {
                if self.draw_run(&[], &mut run, &mut rng) && self.fits_in(&design, &[row], &run) {
                    let crowding = self.crowding(&design, row, &run);
                    if crowding < least {
                        least = crowding;
                        design.run_mut(row).copy_from_slice(&run);
                    }
                }
            }
        }
        Ok(self.sorted(&self.rounded(&design, 3).unwrap_or(design)))
    }

    fn crowding(&self, design: &Design, row: usize, run: &[f64]) -> f64 {
        let closeness = |other: &[f64]| {
            let apart = self.factors.iter().enumerate().map(|(index, factor)| {
                factor.distance(run[index], other[index])
                    + factor.count().map_or(1e-4, |count| 1.0 / count as f64)
            });
            apart.product::<f64>().powi(-2)
        };
        design.iter().enumerate().filter(|&(other, _)| other != row).map(|(_, other)| closeness(other)).sum()
    }

    /// The design with its new runs in order of block, then of each factor.
    pub fn sorted(&self, design: &Design) -> Design {
        let mut runs: Vec<&[f64]> = design.iter().collect();
        runs[self.existing.runs()..].sort_by(|a, b| {
            let columns = (self.factors()..self.columns()).chain(0..self.factors());
            columns
                .fold(std::cmp::Ordering::Equal, |order, column| order.then(a[column].total_cmp(&b[column])))
        });
        Design::new(self.columns(), runs.concat())
    }
}
