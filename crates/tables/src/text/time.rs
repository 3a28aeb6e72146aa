//! Dates and times, in the spellings that people and spreadsheets use.

use arrow_schema::TimeUnit;
use chrono::{DateTime, FixedOffset, LocalResult, NaiveDate, NaiveDateTime, NaiveTime, TimeZone, Timelike, Utc};
use chrono_tz::Tz;
use featureloop_common::time::Calendar;

use super::DateOrder;

pub(crate) const UNREADABLE: &str = "is not a time in any known spelling";

const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];
const WEEKDAYS: [&str; 7] = ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Written {
    pub date: NaiveDate,
    pub time: Option<NaiveTime>,
    /// Seconds east of UTC.
    offset: Option<i32>,
}

impl Written {
    pub fn local(time: NaiveDateTime) -> Self {
        Self { date: time.date(), time: Some(time.time()), offset: None }
    }

    /// Fails, with the reason, on a local time that a change of the clocks skips or repeats.
    pub fn instant(self, zone: Tz) -> Result<DateTime<Utc>, &'static str> {
        let Some(time) = self.time else {
            return DateTime::from_timestamp_micros(Calendar(zone).start_of(self.date.to_epoch_days()))
                .ok_or(UNREADABLE);
        };
        let local = self.date.and_time(time);
        let instant = match self.offset.and_then(FixedOffset::east_opt) {
            Some(offset) => offset.from_local_datetime(&local).map(|time| time.to_utc()),
            None => zone.from_local_datetime(&local).map(|time| time.to_utc()),
        };
        match instant {
            LocalResult::Single(instant) => Ok(instant),
            LocalResult::Ambiguous(..) => Err("happens twice in that time zone, so it needs an offset"),
            LocalResult::None => Err("does not exist in that time zone"),
        }
    }

    pub fn has_nanoseconds(self) -> bool {
        self.time.is_some_and(|time| time.nanosecond() % 1000 != 0)
    }
}

/// Reads a date and perhaps a time. Bare numbers and two-digit years count only in a column that `is_known` to hold times.
pub(crate) fn parse(text: &str, order: DateOrder, is_known: bool) -> Option<Written> {
    // Spark jobs often copy a folder's name, such as `dt=2025-08-15`, into a column.
    let text = if is_known && !text.starts_with(|first: char| first.is_ascii_digit()) {
        text.split_once('=').map_or(text, |(_, value)| value)
    } else {
        text
    };
    if is_known && let Some(written) = number(text) {
        return written;
    }
    let mut text = Scanner(text.as_bytes());
    let date = text.date(order, is_known)?;
    text.skip(b" ,");
    if text.0.is_empty() {
        return Some(Written { date, time: None, offset: None });
    }
    text.eat("t");
    let time = text.time_of_day()?;
    text.skip(b" ");
    let offset = if text.0.is_empty() { None } else { Some(text.offset()?) };
    text.0.is_empty().then_some(Written { date, time: Some(time), offset })
}

/// A compact date, or a count since 1970 whose size tells its unit. The outer `None` means that `text` is no number.
fn number(text: &str) -> Option<Option<Written>> {
    let (whole, fraction) = text.split_once(['.', ',']).unwrap_or((text, "0"));
    let count: i128 = whole.parse::<i64>().ok()?.into();
    let mut digits = Scanner(fraction.as_bytes());
    let billionths = i128::from(digits.billionths().filter(|_| digits.0.is_empty())?);

    if text.starts_with("19") || text.starts_with("20") {
        if let (8, Ok(date)) = (text.len(), NaiveDate::parse_from_str(text, "%Y%m%d")) {
            return Some(Some(Written { date, time: None, offset: None }));
        }
        if let (14, Ok(local)) = (text.len(), NaiveDateTime::parse_from_str(text, "%Y%m%d%H%M%S")) {
            return Some(Some(Written::local(local)));
        }
    }
    let nanoseconds_per_unit = match unit_of(count as i64) {
        None => return Some(None),
        Some(TimeUnit::Second) => 1_000_000_000,
        Some(TimeUnit::Millisecond) => 1_000_000,
        Some(TimeUnit::Microsecond) => 1_000,
        Some(TimeUnit::Nanosecond) => 1,
    };
    let sign = if text.starts_with('-') { -1 } else { 1 };
    let nanoseconds = count * nanoseconds_per_unit + sign * billionths * nanoseconds_per_unit / 1_000_000_000;
    let instant = DateTime::from_timestamp(
        nanoseconds.div_euclid(1_000_000_000) as i64,
        nanoseconds.rem_euclid(1_000_000_000) as u32,
    );
    Some(instant.map(|instant| Written { date: instant.date_naive(), time: Some(instant.time()), offset: Some(0) }))
}

fn unit_of(count: i64) -> Option<TimeUnit> {
    Some(match count.unsigned_abs() {
        // A spreadsheet's count of days, which as seconds would be a time on the first day of 1970.
        20_000..80_000 => return None,
        ..100_000_000_000 => TimeUnit::Second,
        100_000_000_000..100_000_000_000_000 => TimeUnit::Millisecond,
        100_000_000_000_000..100_000_000_000_000_000 => TimeUnit::Microsecond,
        _ => TimeUnit::Nanosecond,
    })
}

/// The unit of a count since 1970, unless its digits may be a compact date.
pub(crate) fn unit_of_plain_count(count: i64) -> Option<TimeUnit> {
    unit_of(count).filter(|_| !matches!(count, 19_000_000..21_000_000 | 19_000_000_000_000..21_000_000_000_000))
}

#[derive(Clone, Copy)]
enum DatePart {
    /// Its value, and its count of digits.
    Number(u32, usize),
    Month(u32),
}

struct Scanner<'a>(&'a [u8]);

impl<'a> Scanner<'a> {
    fn take_while(&mut self, wanted: impl Fn(&u8) -> bool) -> &'a [u8] {
        let taken;
        (taken, self.0) = self.0.split_at(self.0.iter().take_while(|byte| wanted(byte)).count());
        taken
    }

    fn skip(&mut self, bytes: &[u8]) -> &'a [u8] {
        self.take_while(|byte| bytes.contains(byte))
    }

    fn eat(&mut self, word: &str) -> bool {
        let rest = self.0.split_at_checked(word.len()).filter(|(start, _)| start.eq_ignore_ascii_case(word.as_bytes()));
        rest.map(|(_, rest)| self.0 = rest).is_some()
    }

    /// A number of at most `longest` digits, and their count.
    fn digits(&mut self, longest: usize) -> Option<(u32, usize)> {
        let digits = self.take_while(u8::is_ascii_digit);
        (1..=longest)
            .contains(&digits.len())
            .then(|| (digits.iter().fold(0, |value, digit| value * 10 + u32::from(digit - b'0')), digits.len()))
    }

    fn two_digits(&mut self) -> Option<u32> {
        self.digits(2).filter(|(_, count)| *count == 2).map(|(value, _)| value)
    }

    fn billionths(&mut self) -> Option<u32> {
        self.digits(9).map(|(value, count)| value * 10u32.pow(9 - count as u32))
    }

    /// Takes one of `names`, or its first three letters or more, and gives its index.
    fn name(&mut self, names: &[&str]) -> Option<usize> {
        let mut ahead = Self(self.0);
        let word = ahead.take_while(u8::is_ascii_alphabetic);
        let is_start_of =
            |name: &&str| name.as_bytes().get(..word.len()).is_some_and(|start| start.eq_ignore_ascii_case(word));
        let index = (word.len() >= 3).then(|| names.iter().position(is_start_of))??;
        *self = ahead;
        Some(index)
    }

    fn date_part(&mut self) -> Option<DatePart> {
        if let Some(index) = self.name(&MONTHS) {
            return Some(DatePart::Month(index as u32 + 1));
        }
        let (value, count) = self.digits(4)?;
        _ = ["st", "nd", "rd", "th"].iter().any(|suffix| self.eat(suffix));
        Some(DatePart::Number(value, count))
    }

    fn date(&mut self, order: DateOrder, takes_short_year: bool) -> Option<NaiveDate> {
        use DatePart::{Month, Number};
        const SEPARATORS: &[u8] = b"-/. ,";
        if self.name(&WEEKDAYS).is_some() {
            self.skip(SEPARATORS);
        }
        let (first, first_gap) = (self.date_part()?, self.skip(SEPARATORS));
        let (second, second_gap) = (self.date_part()?, self.skip(SEPARATORS));
        let third = self.date_part()?;
        let is_evenly_split = first_gap == second_gap && matches!(first_gap, b"-" | b"/" | b"." | b". ");
        let (year, month, day) = match (first, second, third) {
            (Number(..), Number(..), _) if !is_evenly_split => return None,
            (year @ Number(_, 4), Number(month, ..=2) | Month(month), Number(day, ..=2))
            | (Number(day, ..=2), Month(month), year)
            | (Month(month), Number(day, ..=2), year) => (year, month, day),
            (Number(day, ..=2), Number(month, ..=2), year) if order == DateOrder::Dmy => (year, month, day),
            (Number(month, ..=2), Number(day, ..=2), year) => (year, month, day),
            _ => return None,
        };
        let year = match year {
            Number(year, 4) => year,
            // As POSIX reads `%y`.
            Number(year, 2) if takes_short_year => year + if year < 69 { 2000 } else { 1900 },
            _ => return None,
        };
        NaiveDate::from_ymd_opt(year as i32, month, day)
    }

    fn time_of_day(&mut self) -> Option<NaiveTime> {
        let (mut hour, _) = self.digits(2)?;
        let minute = self.eat(":").then(|| self.two_digits())??;
        let second = if self.eat(":") { self.two_digits()? } else { 0 };
        let nanosecond = if self.eat(".") || self.eat(",") { self.billionths()? } else { 0 };
        _ = self.eat(" ") || self.eat("\u{202F}") || self.eat("\u{A0}");
        for (words, hours) in [(["am", "a.m."], 0), (["pm", "p.m."], 12)] {
            if words.iter().any(|word| self.eat(word)) {
                hour = (1..=12).contains(&hour).then_some(hour % 12 + hours)?;
            }
        }
        NaiveTime::from_hms_nano_opt(hour, minute, second, nanosecond)
    }

    fn offset(&mut self) -> Option<i32> {
        if ["z", "utc", "gmt"].iter().any(|name| self.eat(name)) && self.0.is_empty() {
            return Some(0);
        }
        let sign = if self.eat("+") { 1 } else { self.eat("-").then_some(-1)? };
        let (hours, minutes) = match self.digits(4)? {
            (both, 3..) => (both / 100, both % 100),
            (hours, _) if self.eat(":") => (hours, self.two_digits()?),
            (hours, _) => (hours, 0),
        };
        (hours < 24 && minutes < 60).then_some(sign * (hours * 3600 + minutes * 60) as i32)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn utc(text: &str) -> Option<String> {
        Some(parse(text, DateOrder::Dmy, true)?.instant(Tz::UTC).unwrap().naive_utc().to_string())
    }

    #[test]
    fn one_moment_in_many_spellings() {
        for text in [
            "2025-08-15T13:05:00Z",
            "2025-08-15 13:05",
            "2025-08-15 18:35:00+05:30",
            "2025-08-15t06:05:00.000 -0700",
            "2025-08-15 15:05:00+02",
            "2025/8/15 13:05:00 UTC",
            "15.08.2025 13:05",
            "15/8/25 1:05 PM",
            "15-Aug-2025 13:05",
            "August 15th, 2025, 1:05:00 pm",
            "Fri, 15 Aug 2025 13:05:00 GMT",
            "20250815130500",
            "1755263100",
            "1755263100.0",
            "1755263100000",
            "1755263100000000",
            "1755263100000000000",
        ] {
            assert_eq!(utc(text).as_deref(), Some("2025-08-15 13:05:00"), "{text}");
        }
        assert_eq!(utc("-1.5").unwrap(), "1969-12-31 23:59:58.500");
        assert_eq!(utc("2025-08-15 12:00 AM").unwrap(), "2025-08-15 00:00:00");
    }

    #[test]
    fn refuses_what_is_no_time() {
        for text in
            ["", "2025-02-30", "2025-08-15 25:00", "2025-08-15 13:05 IST", "2025-08/15", "45884.5", "13 pm", "1.2.3"]
        {
            assert_eq!(utc(text), None, "{text}");
        }
        assert_eq!(parse("1.2.10", DateOrder::Dmy, false), None);
    }

    #[test]
    fn a_change_of_the_clocks_is_not_guessed() {
        let berlin = |text| parse(text, DateOrder::Dmy, true).unwrap().instant(Tz::Europe__Berlin);
        assert_eq!(berlin("2025-10-26 01:30").unwrap().naive_utc().to_string(), "2025-10-25 23:30:00");
        assert!(berlin("2025-10-26 02:30").unwrap_err().contains("twice"));
        assert!(berlin("2025-03-30 02:30").unwrap_err().contains("does not exist"));
    }
}
