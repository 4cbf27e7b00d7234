//! How hard to work at each posterior.

use altdesign_base::simd::LANES;

/// For each level: the starts of the search for modes, and the multiple of the fewest draws.
const STARTS: [usize; Effort::LEVELS] = [1, 4, 12, 32, 64];
const DRAW_MULTIPLES: [usize; Effort::LEVELS] = [1, 2, 8, 32, 128];
/// For each level, where there may be several modes: the multiple of the fewest scouts, and the summits to climb from.
const SCOUT_MULTIPLES: [usize; Effort::LEVELS] = [1, 2, 8, 32, 64];
const SUMMITS: [usize; Effort::LEVELS] = [6, 12, 24, 48, 64];
/// The summits that are kept as rivals of the truth, over those of one posterior.
const RIVAL_MULTIPLE: usize = 2;
/// The scouts where a survey has seen only one mode, and the most for any posterior.
const FEW_SCOUTS: usize = 32;
const MOST_SCOUTS: usize = 8192;
/// The most draws at level 0. It doubles with each level.
const MOST_DRAWS: usize = 4096;
/// A sample is good enough if its effective size is this share of its draws. Even for a normal posterior, each
/// dimension costs the proposal's heavy tails some of their efficiency, and so lowers the share by a factor.
const GOOD_SHARE: f64 = 0.6;
const SHARE_PER_DIMENSION: f64 = 0.92;
/// So is an effective size of this at level 0, which doubles with each level.
const GOOD_SIZE: u32 = 200;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Effort {
    /// From 0 to `Self::LEVELS - 1`. Each level has more starts and more draws than the one before.
    pub level: usize,
    /// Inner draws, if they are not to follow from the level.
    pub draws: Option<usize>,
    /// What further modes and adaptations were found to multiply the work by.
    pub load: f64,
    /// Whether the posteriors may have several modes, which are then looked for everywhere.
    pub is_multimodal: bool,
}

impl Effort {
    pub const LEVELS: usize = 5;

    pub fn new(level: usize, draws: Option<usize>) -> Self {
        Self { level, draws, load: 1.0, is_multimodal: false }
    }

    /// So many levels higher, as far as they go.
    pub fn raised(self, levels: usize) -> Self {
        Self { level: (self.level + levels).min(Self::LEVELS - 1), ..self }
    }

    pub fn starts(self) -> usize {
        STARTS[self.level]
    }

    /// For a mean with so many parameters.
    pub fn scouts(self, parameters: usize) -> usize {
        let fewest = match parameters {
            _ if !self.is_multimodal => FEW_SCOUTS,
            0..=1 => 128,
            2 => 512,
            _ => 1024,
        };
        (fewest * SCOUT_MULTIPLES[self.level]).min(MOST_SCOUTS)
    }

    pub fn summits(self) -> usize {
        if self.is_multimodal { SUMMITS[self.level] } else { 0 }
    }

    /// Noise can raise any of many modes, where given data have raised only a few.
    pub fn rival_summits(self) -> usize {
        RIVAL_MULTIPLE * self.summits()
    }

    /// The draws of a first proposal in so many dimensions.
    pub fn draws(self, dimensions: usize) -> usize {
        if let Some(draws) = self.draws {
            return draws.next_multiple_of(LANES);
        }
        let fewest = match dimensions {
            0..=2 => 64,
            3 => 128,
            4..=5 => 256,
            6..=8 => 512,
            9..=13 => 1024,
            _ => 2048,
        };
        (fewest * DRAW_MULTIPLES[self.level]).min(MOST_DRAWS << self.level)
    }

    /// The effective size of a sample that needs no better proposal.
    pub(super) fn good_size(self, dimensions: usize) -> f64 {
        let share = GOOD_SHARE * SHARE_PER_DIMENSION.powi(dimensions as i32);
        (share * self.draws(dimensions) as f64).min(f64::from(GOOD_SIZE << self.level))
    }
}
