//! Moments, and the days of a time zone.

use arrow_schema::{DataType, TimeUnit};
use chrono::{DateTime, NaiveDate, NaiveTime, SecondsFormat, TimeDelta, TimeZone, Timelike, Utc};
use chrono_tz::Tz;

pub const SECOND_MICROS: i64 = 1_000_000;
pub const DAY_MICROS: i64 = 86_400 * SECOND_MICROS;
pub const DAY_NANOS: i64 = 1000 * DAY_MICROS;

/// A count of days since 1970, as Arrow's `Date32` is.
pub type Day = i32;

/// A moment in the years 1 to 9999, to the nanosecond, which no single 64-bit count holds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Instant {
    pub micros: i64,
    /// Below 1,000.
    pub nanos: u16,
}

impl Instant {
    const MICROS: std::ops::Range<i64> = -719_162 * DAY_MICROS..2_932_897 * DAY_MICROS;

    pub fn from_micros(micros: i64) -> Option<Self> {
        Self::MICROS.contains(&micros).then_some(Self { micros, nanos: 0 })
    }

    pub fn from_nanos(nanos: i64) -> Self {
        Self { micros: nanos.div_euclid(1000), nanos: nanos.rem_euclid(1000) as u16 }
    }

    pub fn from_utc(time: DateTime<Utc>) -> Option<Self> {
        Some(Self { nanos: (time.nanosecond() % 1000) as u16, ..Self::from_micros(time.timestamp_micros())? })
    }

    pub fn now() -> Self {
        Self::from_utc(std::time::SystemTime::now().into()).unwrap_or_default()
    }

    pub fn as_nanos(self) -> i128 {
        i128::from(self.micros) * 1000 + i128::from(self.nanos)
    }
}

/// ISO 8601 in UTC, with the digits that it needs.
impl std::fmt::Display for Instant {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let time = DateTime::from_timestamp_micros(self.micros).unwrap_or_default();
        f.write_str(&(time + TimeDelta::nanoseconds(self.nanos.into())).to_rfc3339_opts(SecondsFormat::AutoSi, true))
    }
}

/// The unit of a type that counts time.
pub fn nanos_per_count(data_type: &DataType) -> Option<i64> {
    use DataType::*;
    Some(match data_type {
        Date32 => DAY_NANOS,
        Date64 => 1_000_000,
        Timestamp(unit, _) | Time32(unit) | Time64(unit) | Duration(unit) => match unit {
            TimeUnit::Second => 1_000_000_000,
            TimeUnit::Millisecond => 1_000_000,
            TimeUnit::Microsecond => 1000,
            TimeUnit::Nanosecond => 1,
        },
        _ => return None,
    })
}

/// Days beyond the calendar's ends stand for its first and last.
pub fn date_of(day: Day) -> NaiveDate {
    NaiveDate::from_epoch_days(day.clamp(-90_000_000, 90_000_000)).expect("within the calendar")
}

/// Divides time into the days of one zone. A day lasts until the next first begins, so no later moment is in an earlier
/// day, even where the clocks go back across midnight.
#[derive(Clone, Copy, Debug)]
pub struct Calendar(pub Tz);

impl Calendar {
    /// The first microsecond of a day. Where the clocks skip midnight, it is the one that they skip to.
    pub fn start_of(self, day: Day) -> i64 {
        let midnight = date_of(day).and_time(NaiveTime::MIN);
        if self.0 == Tz::UTC {
            return midnight.and_utc().timestamp_micros();
        }
        let first =
            (0..).find_map(|minutes| self.0.from_local_datetime(&(midnight + TimeDelta::minutes(minutes))).earliest());
        first.expect("every gap ends").timestamp_micros()
    }

    /// The minutes since midnight that a clock shows.
    pub fn minute_of(self, time: Instant) -> u16 {
        let local = DateTime::from_timestamp_micros(time.micros).unwrap_or_default().with_timezone(&self.0);
        (local.hour() * 60 + local.minute()) as u16
    }

    /// The start of the day, or of the shorter unit, that `time` is in. `unit` is in nanoseconds.
    #[inline]
    pub fn floor(self, time: Instant, unit: i64) -> Instant {
        match unit {
            ..1000 => time,
            DAY_NANOS => Instant { micros: self.start_of(self.day_of(time)), nanos: 0 },
            _ => Instant { micros: time.micros - time.micros.rem_euclid(unit / 1000), nanos: 0 },
        }
    }

    pub fn day_of(self, time: Instant) -> Day {
        if self.0 == Tz::UTC {
            return time.micros.div_euclid(DAY_MICROS) as Day;
        }
        let local = DateTime::from_timestamp_micros(time.micros).unwrap_or_default().with_timezone(&self.0);
        let day = local.date_naive().to_epoch_days();
        day + Day::from(local.hour() >= 22 && time.micros >= self.start_of(day + 1))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_moment_lies_between_its_days_start_and_the_next() {
        // These skipped a midnight, repeated one, and skipped a whole day.
        for (zone, first) in [
            (Tz::America__Sao_Paulo, "2017-10-13"),
            (Tz::America__St_Johns, "2009-10-30"),
            (Tz::Pacific__Apia, "2011-12-28"),
        ] {
            let calendar = Calendar(zone);
            let start = calendar.start_of(first.parse::<NaiveDate>().unwrap().to_epoch_days());
            for minute in 0..5 * 24 * 60 {
                let time = Instant::from_micros(start + minute * 60 * SECOND_MICROS).unwrap();
                let day = calendar.day_of(time);
                assert!((calendar.start_of(day)..calendar.start_of(day + 1)).contains(&time.micros), "{zone} {minute}");
            }
        }
    }
}
