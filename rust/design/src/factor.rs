//! The values that one factor can take, which are called its *settings*.
//!
//! The *unit scale* maps the factor's range to [0, 1]: linearly, or by its logarithm for a log factor.

use crate::effort::FEW_SETTINGS;
use altdesign_base::tape::Tape;

use crate::numbers::{round_to, show_number};
use crate::plan::{DomainPlan, FactorPlan, Interval};

/// How far, as a share of its size, a number may be from a setting and still count as that setting.
const SLACK: f64 = 1e-9;
/// A number that changes by less than this share when it is rounded is taken to be that decimal.
const DECIMAL_SLACK: f64 = 1e-14;
/// The share by which four printed digits may be off.
const PRINTING: f64 = 5e-4;
const MOST_DECIMALS: i32 = 30;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Direction {
    Down,
    Up,
}

impl Direction {
    pub const BOTH: [Self; 2] = [Self::Down, Self::Up];

    /// The direction of a change. No change counts as down.
    pub(crate) fn of(change: f64) -> Self {
        if change > 0.0 { Self::Up } else { Self::Down }
    }

    pub fn sign(self) -> f64 {
        match self {
            Self::Down => -1.0,
            Self::Up => 1.0,
        }
    }
}

#[derive(Clone, Debug)]
pub struct Factor {
    pub(crate) name: String,
    pub(crate) low: f64,
    pub(crate) high: f64,
    pub(crate) log: bool,
    pub(crate) min_gap: Option<f64>,
    /// As in its plan.
    pub(crate) equals: Option<Tape>,
    is_hidden: bool,
    is_group: bool,
    is_categorical: bool,
    settings: Settings,
    /// Every setting, where searches try them all.
    few: Option<Vec<f64>>,
}

#[derive(Clone, Debug)]
enum Settings {
    Continuous,
    /// `low + k · step` for k below `count`, rounded to `decimals` places if `low` and `step` have so few.
    Stepped {
        step: f64,
        count: usize,
        decimals: Option<i32>,
    },
    Levels(Vec<f64>),
    /// A run holds the index of its label.
    Text(Vec<String>),
}

impl Settings {
    fn stepped(low: f64, high: f64, step: f64) -> Self {
        let count = (((high - low) / step + SLACK) as usize).saturating_add(1);
        let is_short = |x: f64, decimals| (round_to(x, decimals) - x).abs() <= DECIMAL_SLACK * x.abs();
        let decimals =
            (0..MOST_DECIMALS).find(|&decimals| is_short(low, decimals) && is_short(step, decimals));
        Self::Stepped { step, count, decimals }
    }
}

impl Factor {
    /// `None` if the plan leaves no finite value to choose.
    pub(crate) fn new(plan: &FactorPlan) -> Option<Self> {
        let factor = |low, high, log, settings| Self {
            name: plan.name.clone(),
            low,
            high,
            log,
            min_gap: plan.min_gap,
            equals: plan.equals.clone(),
            is_hidden: plan.is_hidden,
            is_group: matches!(plan.domain, DomainPlan::Group { .. }),
            is_categorical: matches!(plan.domain, DomainPlan::Levels { are_categories: true, .. }),
            settings,
            few: None,
        };
        let mut factor = match &plan.domain {
            DomainPlan::Range { low, high, .. } if !(low <= high && (high - low).is_finite()) => return None,
            &DomainPlan::Range { low, high, step: None, log } => factor(low, high, log, Settings::Continuous),
            &DomainPlan::Range { low, high, step: Some(step), log } => {
                factor(low, high, log, Settings::stepped(low, high, step))
            }
            DomainPlan::Levels { values, log, .. } => {
                let low = *values.first()?;
                let high = *values.last()?;
                // A control at 0 and one other level give no ratio to build a log scale on.
                let log = *log && (low > 0.0 || values.len() > 2);
                factor(low, high, log, Settings::Levels(values.clone()))
            }
            DomainPlan::Group { numbers } => {
                factor(*numbers.first()?, *numbers.last()?, false, Settings::Levels(numbers.clone()))
            }
            DomainPlan::Text { labels } => {
                let last = labels.len().checked_sub(1)?;
                factor(0.0, last as f64, false, Settings::Text(labels.clone()))
            }
        };
        if let Some(count) = factor.count().filter(|&count| count <= FEW_SETTINGS || factor.is_text()) {
            factor.few = Some((0..count).map(|index| factor.setting(index)).collect());
        }
        Some(factor)
    }

    /// As a mean or a maximum over the region sees it: with its whole range, unless only its settings mean anything.
    pub(crate) fn relaxed(&self) -> Self {
        let own = Self { min_gap: None, ..self.clone() };
        if self.is_averaged_over_settings() {
            own
        } else {
            Self { settings: Settings::Continuous, few: None, ..own }
        }
    }

    /// Every setting, if they are few enough to try or have no order.
    pub fn few_settings(&self) -> Option<&[f64]> {
        self.few.as_deref()
    }

    pub fn is_text(&self) -> bool {
        matches!(self.settings, Settings::Text(_))
    }

    /// Whether it is the number of a run's group.
    pub fn is_group(&self) -> bool {
        self.is_group
    }

    /// Whether a search chooses it, as it does not a group or a computed factor.
    pub fn is_chosen(&self) -> bool {
        !self.is_group && self.equals.is_none()
    }

    /// Whether runs that differ in it are different treatments.
    pub fn is_visible(&self) -> bool {
        !self.is_hidden
    }

    /// Whether it counts towards the distance between two runs.
    pub fn has_distance(&self) -> bool {
        !self.is_hidden && !self.is_group
    }

    /// Leaves it this one setting.
    pub(crate) fn fix(&mut self, value: f64) {
        self.low = value;
        self.high = value;
        self.log = false;
        self.settings = Settings::Levels(vec![value]);
        self.few = Some(vec![value]);
    }

    pub fn is_log(&self) -> bool {
        self.log
    }

    pub fn is_continuous(&self) -> bool {
        matches!(self.settings, Settings::Continuous)
    }

    /// Whether it is a range with a `step` that gives too many settings to try them all.
    pub fn has_fine_steps(&self) -> bool {
        matches!(self.settings, Settings::Stepped { .. }) && self.few.is_none()
    }

    pub(crate) fn width(&self) -> f64 {
        self.high - self.low
    }

    /// The `min_gap`, or 0.
    pub(crate) fn gap(&self) -> f64 {
        self.min_gap.unwrap_or(0.0)
    }

    /// How many settings there are, unless the factor is continuous.
    pub(crate) fn count(&self) -> Option<usize> {
        match &self.settings {
            Settings::Continuous => None,
            Settings::Stepped { count, .. } => Some(*count),
            Settings::Levels(values) => Some(values.len()),
            Settings::Text(labels) => Some(labels.len()),
        }
    }

    /// The setting at `index`, counted upwards, of a factor that is not continuous.
    pub(crate) fn setting(&self, index: usize) -> f64 {
        match &self.settings {
            Settings::Stepped { step, decimals, .. } => {
                let value = self.low + index as f64 * step;
                decimals.map_or(value, |decimals| round_to(value, decimals)).clamp(self.low, self.high)
            }
            Settings::Levels(values) => values[index],
            Settings::Continuous | Settings::Text(_) => index as f64,
        }
    }

    fn nearest_index(&self, value: f64) -> usize {
        match &self.settings {
            Settings::Continuous => 0,
            Settings::Stepped { step, count, .. } => {
                (((value - self.low) / step + 0.5) as usize).min(count - 1)
            }
            Settings::Levels(values) => {
                let above = values.partition_point(|&level| level < value).min(values.len() - 1);
                let is_below_nearer = above > 0 && value - values[above - 1] < values[above] - value;
                above - usize::from(is_below_nearer)
            }
            Settings::Text(labels) => ((value + 0.5) as usize).min(labels.len() - 1),
        }
    }

    /// The setting nearest to `value`.
    pub fn snap(&self, value: f64) -> f64 {
        if self.is_continuous() {
            value.clamp(self.low, self.high)
        } else {
            self.setting(self.nearest_index(value))
        }
    }

    /// The nearest setting at or beyond `value`, or else the last one in that direction.
    pub(crate) fn snap_towards(&self, value: f64, direction: Direction) -> f64 {
        let nearest = self.snap(value);
        if self.is_close(nearest, value) || Direction::of(nearest - value) == direction {
            nearest
        } else {
            self.next(nearest, direction)
        }
    }

    /// The setting next to `value`. That is `value` itself at an end, and for a continuous factor.
    fn next(&self, value: f64, direction: Direction) -> f64 {
        let Some(count) = self.count() else { return value };
        let index = self.nearest_index(value);
        self.setting(match direction {
            Direction::Down => index.saturating_sub(1),
            Direction::Up => (index + 1).min(count - 1),
        })
    }

    /// The setting at a signed `distance` from `value` on the unit scale. Where the settings are too
    /// coarse for so short a step, it is the next one.
    pub fn step_from(&self, value: f64, distance: f64) -> f64 {
        let setting = self.snap(self.at_unit(self.unit(value) + distance));
        if setting == value { self.next(value, Direction::of(distance)) } else { setting }
    }

    pub(crate) fn contains(&self, value: f64) -> bool {
        self.is_group || self.is_close(self.snap(value), value)
    }

    /// Whether two values differ only by rounding.
    pub(crate) fn is_close(&self, a: f64, b: f64) -> bool {
        let size = if self.log { a.abs() } else { self.width() };
        (a - b).abs() <= SLACK * size + 4.0 * f64::EPSILON * a.abs()
    }

    /// Whether a table that was printed with a few digits may show an `exact` value so.
    pub(crate) fn is_printed_as(&self, exact: f64, shown: f64) -> bool {
        exact == shown || self.is_close(exact, shown) || (exact - shown).abs() <= PRINTING * exact.abs()
    }

    /// Whether two runs with these values are at least `min_gap` apart, rounding aside.
    pub(crate) fn keeps_gap(&self, a: f64, b: f64) -> bool {
        let Some(gap) = self.min_gap else { return true };
        let rounding = 16.0 * f64::EPSILON * a.abs().max(b.abs()).max(gap);
        (a - b).abs() >= gap - rounding
    }

    /// The first setting on one side of `value` that keeps the gap from it, if there is one.
    pub(crate) fn clear_of(&self, value: f64, direction: Direction) -> Option<f64> {
        let first = self.snap_towards(value + direction.sign() * self.min_gap?, direction);
        let is_clear =
            |&setting: &f64| Direction::of(setting - value) == direction && self.keeps_gap(setting, value);
        [first, self.next(first, direction)].into_iter().find(is_clear)
    }

    /// `value` on the unit scale. A text level keeps its index.
    pub fn unit(&self, value: f64) -> f64 {
        if self.is_text() {
            value
        } else if self.high == self.low {
            0.0
        } else if self.log {
            let start = self.log_scale_start();
            let is_control = value == 0.0 && self.low == 0.0;
            let ln_ratio = if is_control { 0.0 } else { (value / start).ln() };
            ln_ratio / (self.high / start).ln()
        } else {
            (value - self.low) / self.width()
        }
    }

    /// The inverse of `unit` for a numeric factor. The value is in the range, but may not be a setting.
    pub fn at_unit(&self, unit: f64) -> f64 {
        if unit >= 1.0 {
            self.high
        } else if !self.log {
            self.low + unit.max(0.0) * self.width()
        } else if unit <= 0.0 {
            self.low
        } else {
            let start = self.log_scale_start();
            start * (self.high / start).powf(unit)
        }
    }

    /// The derivative of `at_unit`, where it gives `value`.
    pub fn natural_per_unit(&self, value: f64) -> f64 {
        if self.log { value * (self.high / self.log_scale_start()).ln() } else { self.width() }
    }

    /// The value that lies `share` of the way through `interval`, on the unit scale.
    pub fn interpolate(&self, interval: Interval, share: f64) -> f64 {
        self.at_unit(self.unit(interval.low) + share * self.distance(interval.low, interval.high))
    }

    /// Where a log scale starts. A control at 0 stands one average step below the other levels.
    fn log_scale_start(&self) -> f64 {
        match &self.settings {
            Settings::Levels(levels) if self.low == 0.0 => {
                let steps = (levels.len() - 2) as f64;
                levels[1] * (levels[1] / self.high).powf(1.0 / steps)
            }
            _ => self.low,
        }
    }

    /// Whether a mean over the factor is one over its settings, and not over the range between them.
    pub fn is_averaged_over_settings(&self) -> bool {
        self.is_text()
            || self.is_group
            || self.is_categorical
            || self.count() == Some(1)
            || (self.log && matches!(self.settings, Settings::Levels(_)))
    }

    /// The setting that a uniform number chooses: each equally often, or each decade on a log scale.
    pub(crate) fn quantile(&self, uniform: f64) -> f64 {
        match self.count() {
            Some(count) if !self.log || self.is_averaged_over_settings() => {
                self.setting(((uniform * count as f64) as usize).min(count - 1))
            }
            _ => self.snap(self.at_unit(uniform)),
        }
    }

    /// The distance between two values on the unit scale. Different text levels are 1 apart.
    pub fn distance(&self, a: f64, b: f64) -> f64 {
        if a == b {
            0.0
        } else if self.is_text() {
            1.0
        } else {
            (self.unit(a) - self.unit(b)).abs()
        }
    }

    /// A value for a message.
    pub(crate) fn show(&self, value: f64) -> String {
        match &self.settings {
            Settings::Text(labels) if self.contains(value) => {
                format!("'{}'", labels[self.nearest_index(value)])
            }
            _ => show_number(value),
        }
    }

    /// What the values must be, to follow "is not" in a message.
    pub(crate) fn describe(&self) -> String {
        let range = format!("from {} to {}", show_number(self.low), show_number(self.high));
        match &self.settings {
            Settings::Continuous => format!("in its range {range}"),
            Settings::Stepped { step, .. } => format!("on its steps of {} {range}", show_number(*step)),
            Settings::Levels(_) | Settings::Text(_) => "one of its levels".into(),
        }
    }
}
