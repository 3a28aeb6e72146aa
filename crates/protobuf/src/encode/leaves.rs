//! Columns of single values to their wire form. A value of another type is taken when nothing of it is lost.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::Float64Type;
use arrow_array::{Array, ArrayRef, BinaryArray, Int32Array, Int64Array, downcast_integer_array};
use arrow_schema::{DataType, TimeUnit};
use featureloop_common::words::{quoted, suggest};
use featureloop_common::{Error, Result, TextEncoding};
use prost_reflect::Kind;

use super::{cells_from, mismatch};
use crate::converter::Context;
use crate::fault::invalid;
use crate::scalar::{self, BILLION, EnumNames, check_time};

pub(super) fn numbers(kind: &Kind, array: &ArrayRef, context: &mut Context) -> Result<Vec<u64>> {
    let own_type = scalar::data_type(kind);
    let unfit = |value: &dyn std::fmt::Display| invalid(format!("{value} does not fit {kind:?} without loss"));
    let (target, zigzags) = (Target::of(&own_type), matches!(kind, Kind::Sint32 | Kind::Sint64));
    let of_integer = |value: i128| target.of_integer(value, zigzags).ok_or_else(|| unfit(&value));
    let of_float = |value: f64| target.of_float(value, zigzags).ok_or_else(|| unfit(&value));
    let array = array.as_ref();
    Ok(downcast_integer_array!(
        array => each(array, context, |row| of_integer(array.value(row).into())),
        DataType::Float32 if target == Target::Float32 => {
            array.as_primitive::<arrow_array::types::Float32Type>().values().iter().map(|value| value.to_bits().into()).collect()
        }
        DataType::Float16 | DataType::Float32 | DataType::Float64 => {
            let doubles = arrow_cast::cast(array, &DataType::Float64).map_err(Error::internal)?;
            let doubles = doubles.as_primitive::<Float64Type>().values();
            each(array, context, |row| of_float(doubles[row]))
        }
        DataType::Boolean if target == Target::Bool => array.as_boolean().values().iter().map(u64::from).collect(),
        DataType::Utf8 | DataType::Decimal128(..) => {
            let texts = arrow_cast::cast(array, &DataType::Utf8).map_err(Error::internal)?;
            each(array, context, |row| {
                let text = texts.as_string::<i32>().value(row).trim();
                let whole = text.split_once('.').filter(|(_, zeros)| zeros.bytes().all(|digit| digit == b'0')).map_or(text, |(whole, _)| whole);
                match (whole.parse::<i128>(), text.parse::<f64>(), text.to_ascii_lowercase().parse::<bool>()) {
                    (.., Ok(value)) if target == Target::Bool => Ok(value.into()),
                    // Zero may have a sign, and a long float may be written with no exponent.
                    (Ok(value), ..) if (value != 0 && whole == text) || !own_type.is_floating() => of_integer(value),
                    (_, Ok(value), _) if own_type.is_floating() || value.abs() < 2f64.powi(53) => of_float(value),
                    _ => Err(unfit(&quoted(text))),
                }
            })
        }
        _ => return Err(mismatch(array, &format!("{kind:?}"))),
    ))
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Target {
    Integer { least: i64, greatest: u64 },
    Bool,
    Float32,
    Float64,
}

impl Target {
    fn of(data_type: &DataType) -> Self {
        match data_type {
            DataType::Int32 => Self::Integer { least: i32::MIN.into(), greatest: i32::MAX as u64 },
            DataType::Int64 => Self::Integer { least: i64::MIN, greatest: i64::MAX as u64 },
            DataType::UInt32 => Self::Integer { least: 0, greatest: u32::MAX.into() },
            DataType::UInt64 => Self::Integer { least: 0, greatest: u64::MAX },
            DataType::Float32 => Self::Float32,
            DataType::Float64 => Self::Float64,
            _ => Self::Bool,
        }
    }

    #[inline(always)]
    fn of_integer(self, value: i128, zigzags: bool) -> Option<u64> {
        match self {
            Self::Integer { least, greatest } if !(least.into()..=greatest.into()).contains(&value) => None,
            Self::Integer { .. } if zigzags => Some((value << 1 ^ value >> 127) as u64),
            Self::Integer { .. } => Some(value as u64),
            Self::Bool => matches!(value, 0 | 1).then_some(value as u64),
            Self::Float32 => (value as f32 as i128 == value).then(|| (value as f32).to_bits().into()),
            Self::Float64 => (value as f64 as i128 == value).then(|| (value as f64).to_bits()),
        }
    }

    #[inline(always)]
    fn of_float(self, value: f64, zigzags: bool) -> Option<u64> {
        match self {
            Self::Float64 => Some(value.to_bits()),
            Self::Float32 if f64::from(value as f32) == value || value.is_nan() => {
                Some((value as f32).to_bits().into())
            }
            Self::Float32 => float_that_prints_as(value).map(|narrow| narrow.to_bits().into()),
            _ => (value.fract() == 0.0).then(|| self.of_integer(value as i128, zigzags))?,
        }
    }
}

/// `0.1` loses nothing as a float, since it prints as `0.1` again.
fn float_that_prints_as(value: f64) -> Option<f32> {
    let text = format!("{value:e}");
    let narrow: f32 = text.parse().ok()?;
    let decimals = text.split(['.', 'e']).nth(1).filter(|_| text.contains('.')).map_or(0, str::len);
    // Printers differ where a float lies halfway between two texts.
    (format!("{narrow:.decimals$e}") == text || format!("{narrow:e}") == text).then_some(narrow)
}

/// Converts each row; a null may hold anything, and raises no fault.
#[inline(always)]
fn each<T: Default>(array: &dyn Array, context: &mut Context, convert: impl Fn(usize) -> Result<T>) -> Vec<T> {
    let nulls = array.nulls();
    let convert = |row| {
        if nulls.is_some_and(|nulls| nulls.is_null(row)) {
            T::default()
        } else {
            context.faults.or_default(row, convert(row))
        }
    };
    (0..array.len()).map(convert).collect()
}

pub(super) fn enums(names: &EnumNames, array: &ArrayRef, context: &mut Context) -> Result<Vec<u64>> {
    let Some(texts) = array.as_string_opt::<i32>() else { return numbers(&Kind::Int32, array, context) };
    Ok(each(array, context, |row| {
        let text = texts.value(row);
        let number = names.number(text).or_else(|| text.parse().ok());
        let unknown =
            || invalid(format!("{} is not a value of the enum", quoted(text))).hint(suggest(text, names.all()));
        number.map(|number| number as u64).ok_or_else(unknown)
    }))
}

pub(super) fn strings(array: &ArrayRef) -> Result<BinaryArray> {
    if !(array.data_type() == &DataType::Utf8 || array.data_type().is_integer()) {
        return Err(mismatch(array, "text"));
    }
    Ok(arrow_cast::cast(array, &DataType::Utf8).map_err(Error::internal)?.as_string::<i32>().clone().into())
}

/// Text is base64, as CSV and JSON files hold bytes.
pub(super) fn bytes(array: &ArrayRef, context: &mut Context) -> Result<BinaryArray> {
    match array.data_type() {
        DataType::Binary | DataType::FixedSizeBinary(_) => {
            Ok(arrow_cast::cast(array, &DataType::Binary).map_err(Error::internal)?.as_binary().clone())
        }
        DataType::Utf8 => Ok(cells_from(array, context, |row, out| {
            TextEncoding::Base64.append(array.as_string::<i32>().value(row).as_bytes(), out)
        })),
        _ => Err(mismatch(array, "bytes")),
    }
}

/// The columns of seconds and of nanos. A plain integer counts the unit that decoding would give.
pub(super) fn time_parts(array: &ArrayRef, is_duration: bool, context: &mut Context) -> Result<Vec<ArrayRef>> {
    let split = |seconds: i64, nanos: i64| {
        // A duration's two parts share their sign, and a timestamp's nanos count forward.
        let (seconds, nanos) =
            if nanos < 0 && !is_duration { (seconds - 1, nanos + BILLION as i64) } else { (seconds, nanos) };
        check_time(seconds, nanos as i32, is_duration).map(|()| (seconds, nanos as i32))
    };
    let unit = match array.data_type() {
        DataType::Timestamp(unit, _) if !is_duration => Some(*unit),
        DataType::Duration(unit) if is_duration => Some(*unit),
        DataType::Int32 | DataType::Int64 => Some(context.options.time_unit.arrow()),
        DataType::Date32 if !is_duration => {
            let times =
                arrow_cast::cast(array, &DataType::Timestamp(TimeUnit::Second, None)).map_err(Error::internal)?;
            return time_parts(&times, false, context);
        }
        DataType::Utf8 => None,
        _ => return Err(mismatch(array, if is_duration { "a duration" } else { "a timestamp" })),
    };
    let parts = if let Some(unit) = unit {
        let counts = arrow_cast::cast(array, &DataType::Int64).map_err(Error::internal)?;
        let (counts, per_second) =
            (counts.as_primitive::<arrow_array::types::Int64Type>().values(), 1000i64.pow(unit as u32));
        let nanos_each = BILLION as i64 / per_second;
        each(array, context, |row| split(counts[row] / per_second, counts[row] % per_second * nanos_each))
    } else {
        each(array, context, |row| {
            let text = array.as_string::<i32>().value(row);
            let parsed = if is_duration { parse_duration(text) } else { parse_timestamp(text) };
            let example = if is_duration { "1.5s or PT1.5S" } else { "2025-08-15T09:30:00Z" };
            parsed
                .ok_or_else(|| invalid(format!("{} is not written like {example}", quoted(text))))
                .and_then(|(seconds, nanos)| split(seconds, nanos))
        })
    };
    let (seconds, nanos): (Vec<i64>, Vec<i32>) = parts.into_iter().unzip();
    Ok(vec![Arc::new(Int64Array::from(seconds)), Arc::new(Int32Array::from(nanos))])
}

fn parse_timestamp(text: &str) -> Option<(i64, i64)> {
    let time = arrow_cast::parse::string_to_datetime(&chrono::Utc, text).ok()?;
    Some((time.timestamp(), time.timestamp_subsec_nanos().into()))
}

/// As protobuf's JSON writes durations, or as our own text formats do.
fn parse_duration(text: &str) -> Option<(i64, i64)> {
    let (sign, unsigned) = text.strip_prefix('-').map_or((1, text), |rest| (-1, rest));
    let seconds = if unsigned == "P0D" {
        "0"
    } else {
        unsigned.strip_prefix("PT").unwrap_or(unsigned).strip_suffix(['s', 'S'])?
    };
    let (whole, fraction) = seconds.split_once('.').unwrap_or((seconds, ""));
    let nanos = format!("{fraction:0<9}").parse::<u32>().ok().filter(|_| fraction.len() <= 9)?;
    Some((sign * i64::try_from(whole.parse::<u64>().ok()?).ok()?, sign * i64::from(nanos)))
}
