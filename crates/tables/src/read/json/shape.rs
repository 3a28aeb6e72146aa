//! Finds the type of JSON values from all of them, and builds arrays of that type.

use std::collections::HashMap;
use std::sync::Arc;

use arrow_array::{ArrayRef, ListArray, StructArray};
use arrow_buffer::{NullBufferBuilder, OffsetBuffer};
use arrow_schema::{DataType, Field, Fields};
use chrono_tz::Tz;
use featureloop_common::json::{Members, parse, text_of};
use featureloop_common::words::quoted;
use featureloop_common::{Code, Error, Result};
use serde_json::value::RawValue;

use crate::read::Hint;
use crate::text::{Profile, Reading, TextColumn, TextOptions};

/// An object with more keys than this is a map of data rather than a struct, and stays JSON text.
const MOST_STRUCT_FIELDS: usize = 1000;

pub(in crate::read) enum Shape {
    Null,
    Boolean,
    /// Numbers, with the strings that stand for NaN and the infinities.
    Number {
        profile: Box<Profile>,
        has_digits: bool,
    },
    List(Box<Shape>),
    Struct {
        fields: Vec<(String, Shape)>,
        positions: HashMap<String, usize>,
    },
    /// Strings, and any mixture of kinds: values that are not strings are kept as JSON text.
    Text,
}

impl Shape {
    pub(super) fn observe(&mut self, value: &RawValue) -> Result<()> {
        let json = value.get();
        let is_non_finite = matches!(json, r#""NaN""# | r#""Infinity""# | r#""-Infinity""#);
        let first = if is_non_finite { b'0' } else { json.as_bytes()[0] };
        if matches!(self, Self::Null) {
            *self = match first {
                b'n' => Self::Null,
                b't' | b'f' => Self::Boolean,
                b'"' => Self::Text,
                b'[' => Self::List(Box::new(Self::Null)),
                b'{' => Self::Struct { fields: Vec::new(), positions: HashMap::new() },
                _ => Self::Number {
                    profile: Box::new(Profile::new(Hint::Auto, &TextOptions::default())),
                    has_digits: false,
                },
            };
        }
        match (&mut *self, first) {
            (_, b'n') | (Self::Text, _) | (Self::Boolean, b't' | b'f') => {}
            (Self::Number { profile, has_digits }, b'-' | b'0'..=b'9') => {
                *has_digits |= !is_non_finite;
                profile.observe(json.trim_matches('"'), false, &|error| error);
            }
            (Self::List(items), b'[') => {
                parse::<Vec<&RawValue>>(json)?.into_iter().try_for_each(|item| items.observe(item))?
            }
            (Self::Struct { fields, positions }, b'{') if fields.len() <= MOST_STRUCT_FIELDS => {
                let members: Members = parse(json)?;
                for (key, value) in members.keys.into_iter().zip(members.values) {
                    let position = positions.get(&*key).copied().unwrap_or_else(|| {
                        positions.insert(key.to_string(), fields.len());
                        fields.push((key.into_owned(), Self::Null));
                        fields.len() - 1
                    });
                    fields[position].1.observe(value)?;
                }
            }
            _ => *self = Self::Text,
        }
        Ok(())
    }
}

pub(super) enum JsonColumn {
    Scalar(TextColumn, DataType),
    List { items: Box<JsonColumn>, lengths: Vec<usize>, nulls: NullBufferBuilder },
    Struct { names: Vec<String>, fields: Vec<JsonColumn>, positions: HashMap<String, usize>, nulls: NullBufferBuilder },
}

impl JsonColumn {
    pub fn scalar(reading: Reading, zone: Tz) -> Self {
        Self::Scalar(TextColumn::new(reading, zone), reading.data_type())
    }

    pub fn new(shape: &Shape, zone: Tz) -> Result<Self> {
        Ok(match shape {
            Shape::Null => Self::scalar(Reading::Null, zone),
            Shape::Boolean => Self::scalar(Reading::Boolean, zone),
            Shape::Number { profile, has_digits: true } => Self::scalar(profile.reading()?, zone),
            Shape::List(items) => Self::List {
                items: Box::new(Self::new(items, zone)?),
                lengths: Vec::new(),
                nulls: NullBufferBuilder::new(0),
            },
            Shape::Struct { fields, positions } if (1..=MOST_STRUCT_FIELDS).contains(&fields.len()) => Self::Struct {
                names: fields.iter().map(|(name, _)| name.clone()).collect(),
                fields: fields.iter().map(|(_, shape)| Self::new(shape, zone)).collect::<Result<_>>()?,
                positions: positions.clone(),
                nulls: NullBufferBuilder::new(0),
            },
            _ => Self::scalar(Reading::Text, zone),
        })
    }

    pub fn data_type(&self) -> DataType {
        match self {
            Self::Scalar(_, data_type) => data_type.clone(),
            Self::List { items, .. } => DataType::new_list(items.data_type(), true),
            Self::Struct { names, fields, .. } => DataType::Struct(struct_fields(names, fields)),
        }
    }

    /// Always adds a row, as [`TextColumn::push`] does.
    pub fn push(&mut self, value: Option<&RawValue>) -> Result<()> {
        let value = value.filter(|value| value.get() != "null");
        match self {
            Self::Scalar(column, _) => {
                let text = value.map_or(Ok(None), text_of);
                column.push(text.as_ref().ok().and_then(Option::as_deref)).and(text.map(drop))
            }
            Self::List { items, lengths, nulls } => {
                let values = value.map_or(Ok(Vec::new()), |value| parse::<Vec<&RawValue>>(value.get()));
                nulls.append(value.is_some());
                lengths.push(values.as_ref().map_or(0, Vec::len));
                values?.into_iter().map(|value| items.push(Some(value))).fold(Ok(()), Result::and)
            }
            Self::Struct { fields, positions, nulls, .. } => {
                let mut values = vec![None; fields.len()];
                let placed =
                    value.map_or(Ok(Members::default()), |value| parse::<Members>(value.get())).and_then(|members| {
                        members.keys.iter().zip(members.values).try_for_each(|(key, value)| {
                            match positions.get(&**key) {
                                Some(&position) if values[position].replace(value).is_none() => Ok(()),
                                _ => Err(Error::new(
                                    Code::InvalidInput,
                                    format!("an object has the key {} twice", quoted(key)),
                                )),
                            }
                        })
                    });
                nulls.append(value.is_some());
                fields.iter_mut().zip(values).map(|(field, value)| field.push(value)).fold(placed, Result::and)
            }
        }
    }

    pub fn finish(&mut self) -> Result<ArrayRef> {
        Ok(match self {
            Self::Scalar(column, _) => column.finish()?,
            Self::List { items, lengths, nulls } => {
                let (item, offsets) =
                    (Field::new_list_field(items.data_type(), true), OffsetBuffer::from_lengths(lengths.drain(..)));
                Arc::new(
                    ListArray::try_new(Arc::new(item), offsets, items.finish()?, nulls.finish())
                        .map_err(Error::internal)?,
                )
            }
            Self::Struct { names, fields, nulls, .. } => {
                let columns = fields.iter_mut().map(Self::finish).collect::<Result<_>>()?;
                Arc::new(
                    StructArray::try_new(struct_fields(names, fields), columns, nulls.finish())
                        .map_err(Error::internal)?,
                )
            }
        })
    }
}

fn struct_fields(names: &[String], columns: &[JsonColumn]) -> Fields {
    names.iter().zip(columns).map(|(name, column)| Field::new(name, column.data_type(), true)).collect()
}
