//! The types that are not messages, and their wire types.

use std::sync::Arc;

use arrow_schema::DataType;
use featureloop_common::Result;
use prost_reflect::{EnumDescriptor, Kind};

use crate::fault::invalid;

pub(crate) const BILLION: i128 = 1_000_000_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum WireType {
    Varint = 0,
    Fixed64 = 1,
    Sized = 2,
    Group = 3,
    Fixed32 = 5,
}

impl WireType {
    pub fn of(kind: &Kind) -> Self {
        match kind {
            Kind::Double | Kind::Fixed64 | Kind::Sfixed64 => Self::Fixed64,
            Kind::Float | Kind::Fixed32 | Kind::Sfixed32 => Self::Fixed32,
            Kind::String | Kind::Bytes | Kind::Message(_) => Self::Sized,
            _ => Self::Varint,
        }
    }

    /// Whether its values are numbers, which a repeated field may pack.
    pub fn is_number(self) -> bool {
        !matches!(self, Self::Sized | Self::Group)
    }
}

/// An enum is an `Int32` here.
pub(crate) fn data_type(kind: &Kind) -> DataType {
    match kind {
        Kind::Double => DataType::Float64,
        Kind::Float => DataType::Float32,
        Kind::Int32 | Kind::Sint32 | Kind::Sfixed32 | Kind::Enum(_) => DataType::Int32,
        Kind::Int64 | Kind::Sint64 | Kind::Sfixed64 => DataType::Int64,
        Kind::Uint32 | Kind::Fixed32 => DataType::UInt32,
        Kind::Uint64 | Kind::Fixed64 => DataType::UInt64,
        Kind::Bool => DataType::Boolean,
        Kind::String => DataType::Utf8,
        Kind::Bytes | Kind::Message(_) => DataType::Binary,
    }
}

#[derive(Debug)]
pub(crate) struct EnumNames {
    /// Sorted by number. Of aliases, the first that was declared.
    by_number: Vec<(i32, String)>,
    /// Sorted by name.
    by_name: Vec<(i32, String)>,
}

impl EnumNames {
    pub fn new(descriptor: &EnumDescriptor) -> Arc<Self> {
        let declared = &descriptor.enum_descriptor_proto().value;
        let mut by_number: Vec<_> = declared.iter().map(|value| (value.number(), value.name().to_owned())).collect();
        let mut by_name = by_number.clone();
        by_name.sort_by(|left, right| left.1.cmp(&right.1));
        by_number.sort_by_key(|(number, _)| *number);
        by_number.dedup_by_key(|(number, _)| *number);
        Arc::new(Self { by_number, by_name })
    }

    pub fn all(&self) -> impl Iterator<Item = &str> {
        self.by_name.iter().map(|(_, name)| name.as_str())
    }

    #[inline]
    pub fn number(&self, name: &str) -> Option<i32> {
        Some(self.by_name[self.by_name.binary_search_by(|(_, known)| known.as_str().cmp(name)).ok()?].0)
    }

    #[inline]
    pub fn name(&self, number: i32) -> Option<&str> {
        // Most enums count up from zero.
        let counted = self.by_number.get(number as usize).filter(|(found, _)| *found == number);
        let searched =
            || Some(&self.by_number[self.by_number.binary_search_by_key(&number, |(number, _)| *number).ok()?]);
        counted.or_else(searched).map(|(_, name)| name.as_str())
    }
}

/// Checks the ranges that `timestamp.proto` and `duration.proto` give: the years 1 to 9999, and 10,000 years.
#[inline]
pub(crate) fn check_time(seconds: i64, nanos: i32, is_duration: bool) -> Result<()> {
    let is_valid = nanos.unsigned_abs() < BILLION as u32
        && if is_duration {
            seconds.unsigned_abs() <= 315_576_000_000 && seconds.signum() * i64::from(nanos.signum()) >= 0
        } else {
            (-62_135_596_800..=253_402_300_799).contains(&seconds) && nanos >= 0
        };
    let name = if is_duration { "Duration" } else { "Timestamp" };
    if is_valid {
        Ok(())
    } else {
        Err(invalid(format!("{seconds} seconds and {nanos} nanos are outside the range of a {name}")))
    }
}
