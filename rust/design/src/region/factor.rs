//! The values that one factor can take.

use super::plan::{DomainPlan, FactorPlan};

/// How far, as a share of its size, a number may be from a setting and still count as that setting.
const SLACK: f64 = 1e-9;
/// A numeric factor with at most this many settings has them all tried.
const FEW_SETTINGS: usize = 12;

#[derive(Clone, Debug)]
pub struct Factor {
    pub name: String,
    pub low: f64,
    pub high: f64,
    pub log: bool,
    pub min_gap: Option<f64>,
    settings: Settings,
    few: Option<Vec<f64>>,
}

#[derive(Clone, Debug)]
enum Settings {
    Continuous,
    /// Every setting is a decimal with at most `decimals` places, if there is such a number.
    Stepped {
        step: f64,
        count: usize,
        decimals: Option<i32>,
    },
    Levels(Vec<f64>),
    Text(Vec<String>),
}

impl Factor {
    pub fn new(plan: &FactorPlan) -> Self {
        let (low, high, log, settings) = match &plan.domain {
            &DomainPlan::Range { low, high, step: None, log } => (low, high, log, Settings::Continuous),
            &DomainPlan::Range { low, high, step: Some(step), log } => {
                let count = (((high - low) / step + SLACK) as usize).saturating_add(1);
                let is_short = |x: f64, decimals| (round_to(x, decimals) - x).abs() <= 1e-14 * x.abs();
                let decimals = (0..30).find(|&decimals| is_short(low, decimals) && is_short(step, decimals));
                (low, high, log, Settings::Stepped { step, count, decimals })
            }
            DomainPlan::Levels { values, log } => (
                values[0],
                values[values.len() - 1],
                *log && (values[0] > 0.0 || values.len() > 2),
                Settings::Levels(values.clone()),
            ),
            DomainPlan::Text { labels } => {
                (0.0, (labels.len() - 1) as f64, false, Settings::Text(labels.clone()))
            }
        };
        let factor =
            Self { name: plan.name.clone(), low, high, log, min_gap: plan.min_gap, settings, few: None };
        let count = factor.count().filter(|&count| count <= FEW_SETTINGS || factor.is_text());
        Self { few: count.map(|count| (0..count).map(|index| factor.setting(index)).collect()), ..factor }
    }

    /// Every setting, if they are few enough to try or have no order.
    pub fn few_settings(&self) -> Option<&[f64]> {
        self.few.as_deref()
    }

    pub fn is_text(&self) -> bool {
        matches!(self.settings, Settings::Text(_))
    }

    pub fn is_continuous(&self) -> bool {
        matches!(self.settings, Settings::Continuous)
    }

    /// How many settings there are, unless the factor is continuous.
    pub fn count(&self) -> Option<usize> {
        match &self.settings {
            Settings::Continuous => None,
            Settings::Stepped { count, .. } => Some(*count),
            Settings::Levels(values) => Some(values.len()),
            Settings::Text(labels) => Some(labels.len()),
        }
    }

    /// The setting at `index`, counted upwards, of a factor that is not continuous.
    pub fn setting(&self, index: usize) -> f64 {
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
                above - usize::from(above > 0 && value - values[above - 1] < values[above] - value)
            }
            Settings::Text(labels) => ((value + 0.5) as usize).min(labels.len() - 1),
        }
    }

    /// The nearest value that can be set.
    pub fn snap(&self, value: f64) -> f64 {
        if self.is_continuous() {
            value.clamp(self.low, self.high)
        } else {
            self.setting(self.nearest_index(value))
        }
    }

    /// The nearest value that can be set at or beyond `value`, or else the last one in that direction.
    pub fn snap_towards(&self, value: f64, upwards: bool) -> f64 {
        let nearest = self.snap(value);
        if self.is_close(nearest, value) || (nearest > value) == upwards {
            nearest
        } else {
            self.next(nearest, upwards)
        }
    }

    /// The setting beside `value`. That is `value` itself at an end, and for a continuous factor.
    pub fn next(&self, value: f64, upwards: bool) -> f64 {
        let Some(count) = self.count() else { return value };
        let index = self.nearest_index(value);
        self.setting(if upwards { (index + 1).min(count - 1) } else { index.saturating_sub(1) })
    }

    pub fn contains(&self, value: f64) -> bool {
        self.is_close(self.snap(value), value)
    }

    pub fn is_close(&self, a: f64, b: f64) -> bool {
        let size = if self.log { a.abs() } else { self.high - self.low };
        (a - b).abs() <= SLACK * size + 4.0 * f64::EPSILON * a.abs()
    }

    /// Whether two runs with these values are far enough apart.
    pub fn keeps_gap(&self, a: f64, b: f64) -> bool {
        self.min_gap
            .is_none_or(|gap| (a - b).abs() >= gap - 16.0 * f64::EPSILON * a.abs().max(b.abs()).max(gap))
    }

    /// The first setting above or below `value` that keeps the gap from it, if there is one.
    pub fn clear_of(&self, value: f64, upwards: bool) -> Option<f64> {
        let gap = self.min_gap?;
        let first = self.snap_towards(if upwards { value + gap } else { value - gap }, upwards);
        let is_clear = |&setting: &f64| (setting > value) == upwards && self.keeps_gap(setting, value);
        [first, self.next(first, upwards)].into_iter().find(is_clear)
    }

    /// The setting at `distance` from `value` on the unit scale, or the next one if that is no further.
    pub fn beside(&self, value: f64, distance: f64) -> f64 {
        let setting = self.snap(self.at_unit(self.unit(value) + distance));
        if setting == value { self.next(value, distance > 0.0) } else { setting }
    }

    /// Where `value` lies between the ends, 0 and 1. A text level keeps its index.
    pub fn unit(&self, value: f64) -> f64 {
        if self.is_text() {
            value
        } else if self.high == self.low {
            0.0
        } else if self.log {
            let lowest = self.lowest_positive();
            (if value == 0.0 && self.low == 0.0 { 0.0 } else { (value / lowest).ln() })
                / (self.high / lowest).ln()
        } else {
            (value - self.low) / (self.high - self.low)
        }
    }

    /// The inverse of `unit` for a numeric factor, whether or not the value can be set.
    pub fn at_unit(&self, unit: f64) -> f64 {
        if unit >= 1.0 {
            self.high
        } else if self.log {
            if unit <= 0.0 {
                self.low
            } else {
                self.lowest_positive() * (self.high / self.lowest_positive()).powf(unit)
            }
        } else {
            self.low + unit.max(0.0) * (self.high - self.low)
        }
    }

    /// Where a log scale starts. A control at 0 stands one average step below the other levels.
    fn lowest_positive(&self) -> f64 {
        match &self.settings {
            Settings::Levels(levels) if self.low == 0.0 => {
                levels[1] * (levels[1] / self.high).powf(1.0 / (levels.len() - 2) as f64)
            }
            _ => self.low,
        }
    }

    /// Whether a mean over the factor is one over its settings, and not over the range between them.
    pub fn is_averaged_over_settings(&self) -> bool {
        self.is_text() || self.log && matches!(self.settings, Settings::Levels(_))
    }

    /// The setting that a uniform number chooses: each equally often, or each decade on a log scale.
    pub fn quantile(&self, uniform: f64) -> f64 {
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

    pub fn show(&self, value: f64) -> String {
        match &self.settings {
            Settings::Text(labels) if self.contains(value) => {
                format!("'{}'", labels[self.nearest_index(value)])
            }
            _ => show_number(value),
        }
    }

    /// What the values must be, to follow "is not".
    pub fn describe(&self) -> String {
        let range = format!("from {} to {}", show_number(self.low), show_number(self.high));
        match &self.settings {
            Settings::Continuous => format!("in its range {range}"),
            Settings::Stepped { step, .. } => format!("on its steps of {} {range}", show_number(*step)),
            Settings::Levels(_) | Settings::Text(_) => "one of its levels".into(),
        }
    }
}

/// The double nearest to `value` rounded to `decimals` places, which may be negative. Never −0.
pub fn round_to(value: f64, decimals: i32) -> f64 {
    let scale = 10f64.powi(decimals.abs());
    let rounded =
        if decimals >= 0 { (value * scale).round() / scale } else { (value / scale).round() * scale };
    if rounded.is_finite() { rounded + 0.0 } else { value }
}

/// A number for a message, to ten significant digits.
pub fn show_number(value: f64) -> String {
    let short: f64 = format!("{value:.9e}").parse().unwrap_or(value);
    if short == 0.0 || (1e-5..1e12).contains(&short.abs()) {
        format!("{}", short + 0.0)
    } else {
        format!("{short:e}")
    }
}
