//! `--from` and `--to`, which pick folders by the date and the hour in their names.

use std::ops::Range;
use std::path::Path;

use chrono::{Days, Months, NaiveDate, NaiveDateTime, NaiveTime, TimeDelta};
use featureloop_common::words::quoted;
use featureloop_common::{Code, Error, Result};

type Span = Range<NaiveDateTime>;

pub(super) struct Period(Span);

impl Period {
    /// `None` when neither end is given. Both ends are inclusive.
    pub fn new(from: Option<&str>, to: Option<&str>) -> Result<Option<Self>> {
        let parse = |flag: &str, text: &str| {
            let span = match text.split_once(['T', ' ']) {
                Some((day, hour)) => date(day).and_then(|day| hour_span(day, hour)),
                None => date(text).and_then(day_span),
            };
            span.ok_or_else(|| {
                Error::new(Code::InvalidOption, format!("{flag} cannot be {}", quoted(text)))
                    .hint("Write 2025-08-15, or 2025-08-15T09.")
            })
        };
        let start = from.map_or(Ok(NaiveDateTime::MIN), |text| parse("--from", text).map(|span| span.start))?;
        let end = to.map_or(Ok(NaiveDateTime::MAX), |text| parse("--to", text).map(|span| span.end))?;
        if start >= end {
            return Err(Error::new(Code::InvalidOption, "--from is after --to"));
        }
        Ok(from.or(to).map(|_| Self(start..end)))
    }

    /// Only a folder's own name can rule it out: a date further up may be, say, that of an export.
    pub fn may_hold(&self, folder: &Path) -> bool {
        let span = span_of(folder);
        span == folder.parent().and_then(span_of) || span.is_none_or(|span| self.overlaps(&span))
    }

    /// `None` when no part of the path has a date.
    pub fn holds(&self, folder: &Path) -> Option<bool> {
        Some(self.overlaps(&span_of(folder)?))
    }

    fn overlaps(&self, span: &Span) -> bool {
        span.start < self.0.end && self.0.start < span.end
    }
}

/// The time that the last dated names in `folder` stand for: `2025-08-15/09`, `dt=2025-08-15`, or `year=2025/month=8/…`.
fn span_of(folder: &Path) -> Option<Span> {
    folder.iter().filter_map(|name| name.to_str()).fold(None, |outer: Option<Span>, name| {
        let (key, value) = name.split_once('=').unwrap_or(("", name));
        let start = outer.as_ref().map(|outer| outer.start.date());
        let is_in_day = outer.as_ref().is_some_and(|outer| outer.end - outer.start == TimeDelta::days(1));
        let steps = || value.parse::<u32>().ok()?.checked_sub(1);
        let inner = || match key.to_ascii_lowercase().as_str() {
            "year" => months_span(NaiveDate::from_ymd_opt(value.parse().ok()?, 1, 1)?, 12),
            "month" => months_span(start?.checked_add_months(Months::new(steps()?))?, 1),
            "day" if value.len() <= 2 => day_span(start?.checked_add_days(Days::new(steps()?.into()))?),
            "" | "hour" | "hr" if is_in_day && value.len() <= 2 => hour_span(start?, value),
            _ => day_span(date(value)?),
        };
        inner().or(outer)
    })
}

fn date(text: &str) -> Option<NaiveDate> {
    NaiveDate::parse_from_str(text, "%Y-%m-%d").ok().filter(|_| text.len() == 10)
}

fn months_span(first: NaiveDate, months: u32) -> Option<Span> {
    Some(first.and_time(NaiveTime::MIN)..first.checked_add_months(Months::new(months))?.and_time(NaiveTime::MIN))
}

fn day_span(day: NaiveDate) -> Option<Span> {
    Some(day.and_time(NaiveTime::MIN)..day.succ_opt()?.and_time(NaiveTime::MIN))
}

fn hour_span(day: NaiveDate, hour: &str) -> Option<Span> {
    let start = day.and_hms_opt(hour.parse().ok()?, 0, 0)?;
    Some(start..start.checked_add_signed(TimeDelta::hours(1))?)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_ends_are_inclusive() {
        let period = Period::new(Some("2025-08-15T09"), Some("2025-08-16")).unwrap().unwrap();
        for (folder, expected) in [
            ("m/2025-08-15", true),
            ("m/2025-08-15/08", false),
            ("m/2025-08-15/09", true),
            ("m/2025-08-16/23", true),
            ("m/2025-08-17", false),
            ("year=2024", false),
            ("year=2025/month=08", true),
            ("year=2025/month=8/day=15/hour=8", false),
            ("dt=2025-08-16/hour=23", true),
            ("exports/2026-01-01/m", true),
        ] {
            assert_eq!(period.may_hold(Path::new(folder)), expected, "{folder}");
        }
        assert_eq!(period.holds(Path::new("exports/2026-01-01/m/2025-08-16/00")), Some(true));
        assert_eq!(period.holds(Path::new("m")), None);
    }
}
