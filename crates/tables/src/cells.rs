//! A column as the integers, booleans or times that a job needs, whatever type its file gave it.
//!
//! A cell that is none of these becomes a fault of its row, and a column whose type holds none is an error.

use arrow_array::cast::AsArray;
use arrow_array::types::*;
use arrow_array::{Array, ArrayRef, downcast_integer_array};
use arrow_schema::{DataType, TimeUnit};
use chrono::DateTime;
use featureloop_common::time::{Calendar, DAY_MICROS, Instant, SECOND_MICROS};
use featureloop_common::words::quoted;
use featureloop_common::{Code, Error, Result};

use crate::text::{DateOrder, TextOptions, is_null_word, number, time};

/// A value is `None` for a null, and for a cell that has a fault.
pub struct Cells<T> {
    pub values: Vec<Option<T>>,
    pub faults: Vec<(usize, Error)>,
}

impl<T: Copy> Cells<T> {
    pub fn read<S>(cells: impl Iterator<Item = Option<S>>, mut read: impl FnMut(S) -> Result<Option<T>>) -> Self {
        let (mut values, mut faults) = (Vec::with_capacity(cells.size_hint().0), Vec::new());
        for cell in cells {
            let value = cell.map_or(Ok(None), &mut read).unwrap_or_else(|error| {
                faults.push((values.len(), error));
                None
            });
            values.push(value);
        }
        Self { values, faults }
    }

    fn read_text(array: &dyn Array, read: impl Fn(&str) -> Result<T>) -> Result<Self> {
        let texts = cast(array, &DataType::Utf8)?;
        let cells =
            texts.as_string::<i32>().iter().map(|cell| cell.map(str::trim_ascii).filter(|cell| !is_null_word(cell)));
        // Dates come in long runs.
        let mut last = ("", None);
        Ok(Self::read(cells, |cell| {
            if cell != last.0 {
                last = (cell, Some(read(cell)?));
            }
            Ok(last.1)
        }))
    }
}

/// Whole floats count, and NaN is null, since that is how pandas stores integers that have gaps.
pub fn integers<T: TryFrom<i128> + Copy>(array: &dyn Array) -> Result<Cells<T>> {
    let fit = |value: i128| T::try_from(value).map_err(|_| bad_cell(&value.to_string(), "is out of range"));
    let not_whole = |text: &str| bad_cell(text, "is not a whole number");
    Ok(downcast_integer_array!(
        array => Cells::read(array.iter(), |value| fit(value.into()).map(Some)),
        float if float.is_floating() => {
            let exact_below = match float {
                DataType::Float16 => 1u64 << 11,
                DataType::Float32 => 1 << 24,
                _ => 1 << 53,
            };
            Cells::read(cast(array, &DataType::Float64)?.as_primitive::<Float64Type>().iter(), |value| match value {
                _ if value.is_nan() => Ok(None),
                _ if value.fract() != 0.0 => Err(not_whole(&value.to_string())),
                _ if value.abs() >= exact_below as f64 => {
                    Err(bad_cell(&value.to_string(), "is a float so large that it may have lost digits"))
                }
                _ => fit(value as i128).map(Some),
            })
        }
        text if is_text(text) || text.is_decimal() => Cells::read_text(array, |text| {
            let whole = text.split_once('.').filter(|(_, rest)| rest.bytes().all(|digit| digit == b'0'));
            fit(whole.map_or(text, |(whole, _)| whole).parse().map_err(|_| not_whole(text))?)
        })?,
        other => return Err(wrong_type(other, "whole numbers")),
    ))
}

pub fn floats_from_text(array: &dyn Array) -> Result<Cells<f64>> {
    if !is_text(array.data_type()) {
        return Err(wrong_type(array.data_type(), "numbers"));
    }
    Cells::read_text(array, |text| {
        let is_spelled_out = !text.contains(|character: char| character.is_ascii_digit());
        text.parse()
            .ok()
            .filter(|value: &f64| value.is_finite() || is_spelled_out)
            .ok_or_else(|| bad_cell(text, "is not a number"))
    })
}

pub fn booleans(array: &dyn Array) -> Result<Cells<bool>> {
    match array.data_type() {
        DataType::Boolean => Ok(Cells { values: array.as_boolean().iter().collect(), faults: Vec::new() }),
        other if is_text(other) || other.is_numeric() => Cells::read_text(array, |text| {
            number::boolean(text.strip_suffix(".0").unwrap_or(text))
                .ok_or_else(|| bad_cell(text, "is neither true nor false"))
        }),
        other => Err(wrong_type(other, "true and false")),
    }
}

/// A date counts as its first moment, and a number as a count since 1970 whose size tells its unit.
pub fn times(array: &dyn Array, options: &TextOptions) -> Result<Cells<Instant>> {
    let calendar = options.calendar()?;
    let in_range = |count: i64, time: Option<Instant>| {
        time.map(Some).ok_or_else(|| bad_cell(&count.to_string(), "counts a time outside the years 1 to 9999"))
    };
    let counts = || Ok::<_, Error>(cast(array, &DataType::Int64)?.as_primitive::<Int64Type>().clone());
    Ok(match array.data_type() {
        DataType::Timestamp(unit, zone) => {
            let is_local = zone.is_none() && options.timezone.is_some();
            Cells::read(counts()?.iter(), |count| match in_range(count, instant_of(count, *unit))? {
                Some(clock) if is_local => on_local_clock(clock, calendar).map(Some),
                time => Ok(time),
            })
        }
        date @ (DataType::Date32 | DataType::Date64) => Cells::read(counts()?.iter(), |count| {
            let day = if *date == DataType::Date64 { count.div_euclid(DAY_MICROS / 1000) } else { count };
            in_range(count, i32::try_from(day).ok().and_then(|day| Instant::from_micros(calendar.start_of(day))))
        }),
        integer if integer.is_signed_integer() => Cells::read(counts()?.iter(), |count| {
            let unit = time::unit_of_plain_count(count);
            unit.map_or_else(
                || parse_time(&count.to_string(), options, calendar).map(Some),
                |unit| in_range(count, instant_of(count, unit)),
            )
        }),
        other if is_text(other) || other.is_numeric() => {
            Cells::read_text(array, |text| parse_time(text, options, calendar))?
        }
        other => return Err(wrong_type(other, "times")),
    })
}

fn instant_of(count: i64, unit: TimeUnit) -> Option<Instant> {
    match unit {
        TimeUnit::Second => Instant::from_micros(count.checked_mul(SECOND_MICROS)?),
        TimeUnit::Millisecond => Instant::from_micros(count.checked_mul(1000)?),
        TimeUnit::Microsecond => Instant::from_micros(count),
        TimeUnit::Nanosecond => Some(Instant::from_nanos(count)),
    }
}

fn on_local_clock(clock: Instant, calendar: Calendar) -> Result<Instant> {
    let local = DateTime::from_timestamp_micros(clock.micros).unwrap_or_default().naive_utc();
    let time = time::Written::local(local).instant(calendar.0).map_err(|why| bad_cell(&local.to_string(), why))?;
    Ok(Instant { micros: time.timestamp_micros(), ..clock })
}

/// Each cell stands alone here, so a date that has two readings needs the option.
fn parse_time(text: &str, options: &TextOptions, calendar: Calendar) -> Result<Instant> {
    let read = |order| time::parse(text, order, true);
    let written = match options.date_order {
        Some(order) => read(order),
        // A year comes first, as it nearly always does.
        None if text.bytes().take_while(u8::is_ascii_digit).count() >= 4 => read(DateOrder::Dmy),
        None => match (read(DateOrder::Dmy), read(DateOrder::Mdy)) {
            (Some(first), Some(second)) if first != second => {
                let reason = format!("{} may have the day or the month first", quoted(text));
                return Err(Error::new(Code::AmbiguousInput, reason).hint("Pass --date-order dmy or --date-order mdy."));
            }
            (first, second) => first.or(second),
        },
    };
    let time = written.ok_or(time::UNREADABLE).and_then(|written| written.instant(calendar.0));
    time.and_then(|time| Instant::from_utc(time).ok_or("is outside the years 1 to 9999"))
        .map_err(|why| bad_cell(text, why))
}

/// A column of nothing but nulls passes for text.
pub fn is_text(data_type: &DataType) -> bool {
    matches!(data_type, DataType::Utf8 | DataType::Utf8View | DataType::Null)
}

pub fn cast(array: &dyn Array, data_type: &DataType) -> Result<ArrayRef> {
    arrow_cast::cast(array, data_type).map_err(Error::internal)
}

pub fn bad_cell(text: &str, why: &str) -> Error {
    Error::new(Code::InvalidInput, format!("{} {why}", quoted(text)))
}

pub fn wrong_type(data_type: &DataType, wanted: &str) -> Error {
    Error::new(Code::TypeConflict, format!("it is {data_type}, where {wanted} are needed"))
}
