//! Keys of any types as bytes that are equal when the keys are.
//!
//! Each column becomes text, so that the number 7, the float 7.0 and the text "7" are one key, and "007" is another.

use arrow_array::builder::BinaryBuilder;
use arrow_array::cast::AsArray;
use arrow_array::types::{Float64Type, Int64Type};
use arrow_array::{Array, ArrayRef, BinaryArray, BooleanArray, RecordBatch, StringArray};
use arrow_schema::DataType;
use featureloop_common::time::{DAY_NANOS, date_of, nanos_per_count};
use featureloop_common::words::quoted;
use featureloop_common::{Code, Error, Result, wire};
use featureloop_tables::cells::{self, cast};
use featureloop_tables::text::TextOptions;
use serde::{Deserialize, Serialize};

use crate::intake::Faults;

/// How all tables read one key column. Of two that can match, the later in this order is the one that both take.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) enum KeyForm {
    Text,
    Number,
    Flag,
    /// At this unit, in nanoseconds.
    Time(i64),
}

impl KeyForm {
    /// The form in which columns of all these types match with nothing lost.
    pub fn of<'a>(name: &str, types: impl IntoIterator<Item = &'a DataType>) -> Result<Self> {
        use DataType::*;
        let (mut form, mut decided_by) = (Self::Text, &Utf8);
        for data_type in types {
            let conflict = |reason: String| {
                Error::new(Code::TypeConflict, reason).at(|place| place.column = Some(name.to_owned()))
            };
            let own = match data_type {
                Utf8 | Binary | FixedSizeBinary(_) | Null => continue,
                Boolean => Self::Flag,
                Timestamp(..) | Date32 | Date64 => Self::Time(nanos_per_count(data_type).unwrap_or(1)),
                number if number.is_numeric() => Self::Number,
                other => return Err(conflict(format!("it is {other}, which cannot be a key"))),
            };
            form = match (form, own) {
                (Self::Time(known), Self::Time(unit)) => Self::Time(known.max(unit)),
                (Self::Text, _) | (Self::Number, Self::Number) | (Self::Flag, Self::Flag) => own,
                _ => {
                    return Err(conflict(format!(
                        "the key is {decided_by} in one table and {data_type} in another, which cannot match"
                    )));
                }
            };
            decided_by = data_type;
        }
        Ok(form)
    }

    fn texts(self, column: &ArrayRef, name: &str, options: &TextOptions, faults: &mut Faults) -> Result<BinaryArray> {
        let texts: ArrayRef = match (self, column.data_type()) {
            (Self::Flag, _) => {
                cast(&BooleanArray::from(faults.adopt(name, cells::booleans(column))?), &DataType::Utf8)?
            }
            (Self::Time(unit), _) => {
                let (times, calendar) = (faults.adopt(name, cells::times(column, options))?, options.calendar()?);
                let text = |time| match unit {
                    DAY_NANOS => date_of(calendar.day_of(time)).to_string(),
                    _ => calendar.floor(time, unit).to_string(),
                };
                return Ok(times.into_iter().map(|time| time.map(text)).collect());
            }
            (_, float) if float.is_floating() => return float_texts(column, name, faults),
            (Self::Number, other) if *other == DataType::Utf8 || other.is_decimal() => {
                let texts = cast(column, &DataType::Utf8)?;
                return Ok(texts.as_string::<i32>().iter().map(|text| text.map(without_trailing_zeros)).collect());
            }
            (_, DataType::UInt64) => cast(column, &DataType::Utf8)?,
            (_, integer) if integer.is_integer() => return integer_texts(column),
            _ => column.clone(),
        };
        Ok(cast(&texts, &DataType::Binary)?.as_binary().clone())
    }
}

/// Several times faster than Arrow's cast.
fn integer_texts(column: &ArrayRef) -> Result<BinaryArray> {
    let (mut texts, mut digits) = (BinaryBuilder::with_capacity(column.len(), 12 * column.len()), itoa::Buffer::new());
    for value in cast(column, &DataType::Int64)?.as_primitive::<Int64Type>() {
        texts.append_option(value.map(|value| digits.format(value)));
    }
    Ok(texts.finish())
}

/// NaN is null, since that is how pandas stores ids that have gaps.
fn float_texts(column: &ArrayRef, name: &str, faults: &mut Faults) -> Result<BinaryArray> {
    let (values, shortest) = (cast(column, &DataType::Float64)?, cast(column, &DataType::Utf8)?);
    let (values, shortest): (_, &StringArray) = (values.as_primitive::<Float64Type>(), shortest.as_string());
    let mut whole = cells::integers::<i64>(column)?;
    whole.faults.retain(|(row, _)| values.value(*row).fract() == 0.0);
    let text = |(row, whole): (usize, Option<i64>)| match whole {
        Some(whole) => Some(whole.to_string()),
        None => (values.is_valid(row) && !values.value(row).is_nan()).then(|| shortest.value(row).to_owned()),
    };
    Ok(faults.adopt(name, Ok(whole))?.into_iter().enumerate().map(text).collect())
}

pub(crate) fn without_trailing_zeros(text: &str) -> &str {
    let is_decimal = text.contains('.') && !text.contains(['e', 'E']) && text.parse::<f64>().is_ok();
    if is_decimal { text.trim_end_matches('0').trim_end_matches('.') } else { text }
}

/// The key columns of one table.
#[derive(Clone, Debug)]
pub(crate) struct Keys(pub Vec<(String, KeyForm)>);

impl FromIterator<Self> for Keys {
    fn from_iter<I: IntoIterator<Item = Self>>(keys: I) -> Self {
        Self(keys.into_iter().flat_map(|keys| keys.0).collect())
    }
}

impl Keys {
    /// Each column's text after a varint of its length. A key is null if any of its columns is null or absent.
    pub fn encode(&self, batch: &RecordBatch, options: &TextOptions, faults: &mut Faults) -> Result<BinaryArray> {
        let rows = batch.num_rows();
        let texts = |(name, form): &(String, KeyForm)| match batch.column_by_name(name) {
            Some(column) => form.texts(column, name, options, faults),
            None => Ok(BinaryArray::new_null(rows)),
        };
        let columns = self.0.iter().map(texts).collect::<Result<Vec<_>>>()?;
        let bytes = columns.iter().map(|column| rows + column.value_data().len()).sum();
        let (mut keys, mut key) = (BinaryBuilder::with_capacity(rows, bytes), Vec::new());
        for row in 0..rows {
            key.clear();
            for column in &columns {
                wire::write_varint(column.value_length(row) as u64, &mut key);
                key.extend_from_slice(column.value(row));
            }
            keys.append_option(columns.iter().all(|column| column.is_valid(row)).then_some(&key));
        }
        Ok(keys.finish())
    }

    /// For messages, as in `user_id "7", country "IN"`.
    pub fn describe(&self, key: &[u8]) -> String {
        let part = |((name, _), text): (&(String, KeyForm), &[u8])| {
            format!("{name} {}", quoted(&String::from_utf8_lossy(text)))
        };
        self.0.iter().zip(key_parts(key)).map(part).collect::<Vec<_>>().join(", ")
    }
}

pub(crate) fn key_parts(mut key: &[u8]) -> impl Iterator<Item = &[u8]> {
    std::iter::from_fn(move || wire::sized(&mut key).ok())
}
