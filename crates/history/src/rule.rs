//! Which actions make a history, and how it is laid out.

use featureloop_common::time::{Calendar, Day};
use featureloop_common::{Code, Error, Limits, Result};
use foldhash::HashSet;
use serde::Deserialize;

use crate::actions::Action;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Dedup {
    Consecutive,
    All,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Pad {
    Left,
    Right,
    None,
}

/// What orders actions of one moment and one type.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum TieBreak {
    Item,
    /// A later row is the more recent.
    Input,
}

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct Rule {
    pub train_days: u32,
    pub lookback_days: u32,
    pub max_actions: u32,
    pub dedup: Option<Dedup>,
    pub tie_break: TieBreak,
    pub pad: Pad,
    pub with_times: bool,
    pub with_length: bool,
}

impl Default for Rule {
    fn default() -> Self {
        Self {
            train_days: 14,
            lookback_days: 365,
            max_actions: 1000,
            dedup: None,
            tie_break: TieBreak::Item,
            pad: Pad::Right,
            with_times: false,
            with_length: false,
        }
    }
}

impl Rule {
    /// Any age within this many days fits a 32-bit count of seconds.
    const LONGEST_LOOKBACK_WITH_TIMES: u32 = 24_000;

    pub fn check(&self, limits: &Limits) -> Result<()> {
        let counts =
            [("train-days", self.train_days), ("lookback-days", self.lookback_days), ("max-actions", self.max_actions)];
        if let Some((flag, _)) = counts.iter().find(|(_, count)| *count == 0) {
            return Err(Error::new(Code::InvalidOption, format!("--{flag} must be 1 or more")));
        }
        if self.with_times && self.lookback_days > Self::LONGEST_LOOKBACK_WITH_TIMES {
            let reason = format!("with --with-times, --lookback-days is at most {}", Self::LONGEST_LOOKBACK_WITH_TIMES);
            return Err(Error::new(Code::InvalidOption, reason));
        }
        limits.check_size("a list of --max-actions items", self.max_actions as usize * size_of::<i64>())
    }

    pub fn first_train_day(&self, last_day: Day) -> Day {
        last_day.saturating_sub_unsigned(self.train_days - 1)
    }

    /// The microseconds from which the histories of these days take their actions.
    pub fn span(&self, first_day: Day, last_day: Day, calendar: Calendar) -> std::ops::Range<i64> {
        calendar.start_of(first_day.saturating_sub_unsigned(self.lookback_days))..calendar.start_of(last_day)
    }

    /// The positions of a day's history in a timeline, which has the latest action first.
    pub(crate) fn select(&self, timeline: &[Action], day: Day, calendar: Calendar) -> impl Iterator<Item = usize> {
        let span = self.span(day, day, calendar);
        let count_since = |start: i64| timeline.partition_point(|action| action.micros >= start);
        let (mut previous, mut seen) = (None, HashSet::default());
        let is_taken = move |&position: &usize| {
            let Action { item, kind, arrived, .. } = timeline[position];
            arrived < span.end
                && match self.dedup {
                    None => true,
                    Some(Dedup::Consecutive) => previous.replace((item, kind)) != Some((item, kind)),
                    Some(Dedup::All) => seen.insert((item, kind)),
                }
        };
        (count_since(span.end)..count_since(span.start)).filter(is_taken).take(self.max_actions as usize)
    }
}
