//! Message types that the caller maps with functions of its own.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, ListArray, StructArray, new_null_array};
use arrow_cast::{CastOptions, cast_with_options};
use arrow_schema::{DataType, Field, TimeUnit};
use featureloop_common::words::quoted;
use featureloop_common::{Code, Error, Result};
use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Direction {
    Decode,
    Encode,
}

pub trait Custom {
    /// Maps each value of a column with the function for a message type, and null to null.
    fn map(&self, direction: Direction, type_name: &str, values: ArrayRef) -> Result<ArrayRef>;
}

/// For options that name no functions.
pub struct NoCustom;

impl Custom for NoCustom {
    fn map(&self, _: Direction, type_name: &str, _: ArrayRef) -> Result<ArrayRef> {
        Err(Error::internal(format!("there is no function for {type_name}")))
    }
}

/// Reads a type as a `Table`'s schema spells it.
pub(crate) fn parse_type(name: &str) -> Result<DataType> {
    try_parse_type(name).ok_or_else(|| {
        Error::new(Code::InvalidOption, format!("a serializer's type cannot be {}", quoted(name)))
            .hint("Write it as a Table's schema does: utf8, int64, decimal(18, 2), list<float32>, struct<a: bool>.")
    })
}

fn try_parse_type(name: &str) -> Option<DataType> {
    use DataType::*;
    let name = name.trim();
    let Some((outer, inner)) = name.split_once(['<', '(', '[']) else {
        let simple = [Int8, Int16, Int32, Int64, UInt8, UInt16, UInt32, UInt64, Float32, Float64, Utf8, Binary];
        let aliases = [("bool", Boolean), ("date", Date32)];
        return simple
            .into_iter()
            .find(|simple| simple.to_string().eq_ignore_ascii_case(name))
            .or(aliases.into_iter().find(|(alias, _)| *alias == name).map(|(_, found)| found));
    };
    let mut depth = 0;
    let is_separator = |character| {
        depth += i32::from("<([".contains(character)) - i32::from(">)]".contains(character));
        character == ',' && depth == 0
    };
    let parts: Vec<&str> = inner.strip_suffix(['>', ')', ']'])?.split(is_separator).map(str::trim).collect();
    let unit = |name: &str| {
        Some(
            [TimeUnit::Second, TimeUnit::Millisecond, TimeUnit::Microsecond, TimeUnit::Nanosecond]
                [["s", "ms", "us", "ns"].iter().position(|unit| *unit == name)?],
        )
    };
    let field = |part: &&str| {
        part.split_once(':').and_then(|(name, inner)| Some(Field::new(name, try_parse_type(inner)?, true)))
    };
    Some(match (outer, &parts[..]) {
        ("list", [item]) => DataType::new_list(try_parse_type(item)?, true),
        ("struct", fields) => Struct(fields.iter().map(field).collect::<Option<_>>()?),
        ("decimal", [digits, scale]) => {
            Decimal128(digits.parse().ok().filter(|digits| (1..=38).contains(digits))?, scale.parse().ok()?)
        }
        ("duration", [name]) => Duration(unit(name)?),
        ("timestamp", [name, zone @ ..]) => Timestamp(unit(name)?, zone.first().map(|&zone| zone.into())),
        _ => return None,
    })
}

/// Gives a serializer's results the type that it declared, unless that would change one of them.
pub(crate) fn cast_exactly(array: &ArrayRef, data_type: &DataType) -> Result<ArrayRef, String> {
    let cast = |array: &ArrayRef, to: &DataType| {
        cast_with_options(array, to, &CastOptions { safe: false, ..Default::default() })
            .map_err(|cause| cause.to_string())
    };
    let changed = || format!("a {} value would change as {data_type}", array.data_type());
    match (array.data_type(), data_type) {
        (from, to) if from == to => Ok(array.clone()),
        _ if array.logical_null_count() == array.len() => Ok(new_null_array(data_type, array.len())),
        (DataType::List(_), DataType::List(item)) => {
            let (_, offsets, items, nulls) = array.as_list::<i32>().clone().into_parts();
            Ok(Arc::new(ListArray::new(item.clone(), offsets, cast_exactly(&items, item.data_type())?, nulls)))
        }
        (DataType::Struct(given), DataType::Struct(fields))
            if given.iter().all(|field| fields.find(field.name()).is_some()) =>
        {
            let column = |field: &Arc<Field>| match array.as_struct().column_by_name(field.name()) {
                Some(column) => cast_exactly(column, field.data_type()),
                None => Ok(new_null_array(field.data_type(), array.len())),
            };
            Ok(Arc::new(StructArray::new(
                fields.clone(),
                fields.iter().map(column).collect::<Result<_, _>>()?,
                array.nulls().cloned(),
            )))
        }
        (DataType::Utf8, DataType::Decimal128(_, scale)) => {
            let fits = |text: &str| {
                text.split_once('.').map_or(0, |(_, fraction)| fraction.trim_end_matches('0').len()) <= *scale as usize
            };
            if array.as_string::<i32>().iter().flatten().all(fits) { cast(array, data_type) } else { Err(changed()) }
        }
        // JavaScript has only doubles, so asking for Float32 is asking to round.
        (DataType::Float64, DataType::Float32) => cast(array, data_type),
        (from, to) => {
            let result = cast(array, to)?;
            if &cast(&result, from)? == array { Ok(result) } else { Err(changed()) }
        }
    }
}
