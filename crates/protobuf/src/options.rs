//! The choices that shape the mapping between a message and its columns.

use std::collections::{BTreeMap, BTreeSet};
use std::num::NonZeroUsize;

use featureloop_common::Limits;
use serde::Deserialize;

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct ConverterOptions {
    /// The type's full name, or any ending of it that is unique.
    pub message: String,
    /// Paths such as `device.os`; `None` is every field.
    pub fields: Option<Vec<String>>,
    pub names: Names,
    pub enums: Enums,
    pub defaults: Defaults,
    pub time_unit: TimeUnit,
    /// How many times a type may be a struct on one path.
    pub max_recursion: Option<NonZeroUsize>,
    pub unpack_any: bool,
    pub keep_unknown_fields: bool,
    pub ignore_unknown_columns: bool,
    /// For each message type that the caller maps itself, the name of its column's type.
    pub serializers: BTreeMap<String, String>,
    /// The message types that the caller maps back itself.
    pub deserializers: BTreeSet<String>,
    /// Those functions take and give whole messages, and not their usual columns.
    pub functions_take_bytes: bool,
    #[serde(flatten)]
    pub limits: Limits,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Names {
    #[default]
    Proto,
    Camel,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Enums {
    #[default]
    Name,
    Number,
}

/// What a field without presence gives when it has its default value.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Defaults {
    #[default]
    Value,
    Null,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum TimeUnit {
    #[default]
    Us,
    Ns,
}

impl TimeUnit {
    pub(crate) fn arrow(self) -> arrow_schema::TimeUnit {
        if self == Self::Us { arrow_schema::TimeUnit::Microsecond } else { arrow_schema::TimeUnit::Nanosecond }
    }
}
