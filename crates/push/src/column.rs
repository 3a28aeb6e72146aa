//! One feature's values, as the field of `Values` that its type belongs in.

use std::ops::Range;

use arrow_array::cast::AsArray;
use arrow_array::types::{Float32Type, Float64Type, Int64Type, UInt64Type};
use arrow_array::{Array, StringArray};
use arrow_buffer::{BooleanBuffer, NullBuffer, OffsetBuffer, ScalarBuffer};
use arrow_schema::DataType;
use featureloop_common::wire::{sized_len, write_sized, write_sized_head, write_varint};
use featureloop_common::{Error, Result};
use featureloop_values::{Element, FeatureType};

pub(crate) const STRINGS: u8 = 7;
pub(crate) const VECTORS: u8 = 9;

/// A type that the store has.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Kind {
    /// `None` for text.
    pub element: Option<Element>,
    pub is_vector: bool,
}

impl Kind {
    pub fn of(feature_type: FeatureType) -> Option<Self> {
        let (element, is_vector) = match feature_type {
            FeatureType::Bytes | FeatureType::Scalar(Element::Bf16) | FeatureType::Vector(Element::Bf16) => {
                return None;
            }
            FeatureType::Scalar(element) => (Some(element), false),
            FeatureType::Vector(element) => (Some(element), true),
            FeatureType::String => (None, false),
            FeatureType::StringVector => (None, true),
        };
        Some(Self { element, is_vector })
    }

    /// The type in which a [`Column`] takes its values, or its items.
    pub fn item_type(self) -> DataType {
        match self.item_field() {
            1 => DataType::Float32,
            2 => DataType::Float64,
            6 => DataType::UInt64,
            STRINGS => DataType::Utf8,
            8 => DataType::Boolean,
            _ => DataType::Int64,
        }
    }

    pub fn data_type(self) -> DataType {
        if self.is_vector { DataType::new_list(self.item_type(), true) } else { self.item_type() }
    }

    fn item_field(self) -> u8 {
        use Element::*;
        match self.element {
            Some(Fp8E4M3 | Fp8E5M2 | Fp16 | Bf16 | Fp32) => 1,
            Some(Fp64) => 2,
            Some(Int8 | Int16 | Int32) => 3,
            Some(Int64) => 4,
            Some(UInt8 | UInt16 | UInt32) => 5,
            Some(UInt64) => 6,
            None => STRINGS,
            Some(Bool) => 8,
        }
    }

    /// The field that packs a group's values together. Texts and vectors each have a tag of their own.
    pub(crate) fn packed_field(self) -> Option<u8> {
        (self.element.is_some() && !self.is_vector).then(|| self.item_field())
    }
}

pub struct Column {
    kind: Kind,
    items: Items,
    nulls: Option<NullBuffer>,
    /// Of vectors.
    offsets: Option<OffsetBuffer<i32>>,
}

enum Items {
    Floats(ScalarBuffer<f32>),
    Doubles(ScalarBuffer<f64>),
    /// A negative number is its two's complement, in `int32` too.
    Varints(ScalarBuffer<u64>),
    Flags(BooleanBuffer),
    Texts(StringArray),
}

impl Column {
    /// Takes an array of [`Kind::data_type`], whose values fit the kind, and whose vectors hold no nulls.
    pub fn new(kind: Kind, array: &dyn Array) -> Result<Self> {
        let list = array.as_list_opt::<i32>();
        let values = list.map_or(array, |list| list.values());
        let items = match values.data_type() {
            DataType::Float32 => Items::Floats(values.as_primitive::<Float32Type>().values().clone()),
            DataType::Float64 => Items::Doubles(values.as_primitive::<Float64Type>().values().clone()),
            DataType::Int64 => Items::Varints(values.as_primitive::<Int64Type>().values().inner().clone().into()),
            DataType::UInt64 => Items::Varints(values.as_primitive::<UInt64Type>().values().clone()),
            DataType::Boolean => Items::Flags(values.as_boolean().values().clone()),
            DataType::Utf8 => Items::Texts(values.as_string().clone()),
            other => return Err(Error::internal(format!("a feature is {other}"))),
        };
        Ok(Self { kind, items, nulls: array.nulls().cloned(), offsets: list.map(|list| list.offsets().clone()) })
    }

    #[inline]
    pub fn has(&self, row: usize) -> bool {
        self.nulls.as_ref().is_none_or(|nulls| nulls.is_valid(row))
    }

    /// Whether two rows would be sent alike, or are both null.
    pub fn are_same(&self, first: usize, second: usize) -> bool {
        let bytes_of = |row| {
            let mut bytes = Vec::new();
            self.has(row).then(|| self.write(row, &mut bytes, &mut Vec::new())).map(|()| bytes)
        };
        bytes_of(first) == bytes_of(second)
    }

    /// Appends a value that is present.
    #[inline]
    pub(crate) fn write(&self, row: usize, out: &mut Vec<u8>, scratch: &mut Vec<u8>) {
        match (&self.offsets, &self.items) {
            (Some(offsets), _) => self.write_vector(offsets[row] as usize..offsets[row + 1] as usize, out, scratch),
            (None, Items::Floats(values)) => out.extend_from_slice(&f64::from(values[row]).to_le_bytes()),
            (None, Items::Doubles(values)) => out.extend_from_slice(&values[row].to_le_bytes()),
            (None, Items::Varints(values)) => write_varint(values[row], out),
            (None, Items::Flags(values)) => out.push(values.value(row).into()),
            (None, Items::Texts(values)) => write_sized(STRINGS, values.value(row).as_bytes(), out),
        }
    }

    fn write_vector(&self, items: Range<usize>, out: &mut Vec<u8>, scratch: &mut Vec<u8>) {
        scratch.clear();
        match &self.items {
            Items::Floats(values) => write_doubles(values[items].iter().map(|&value| value.into()), scratch),
            Items::Doubles(values) => write_doubles(values[items].iter().copied(), scratch),
            Items::Varints(values) => values[items].iter().for_each(|&value| write_varint(value, scratch)),
            Items::Flags(values) => scratch.extend(items.map(|item| u8::from(values.value(item)))),
            Items::Texts(values) => items.for_each(|item| write_sized(STRINGS, values.value(item).as_bytes(), scratch)),
        }
        write_values(VECTORS, Kind { is_vector: false, ..self.kind }.packed_field(), scratch, out);
    }
}

fn write_doubles(values: impl ExactSizeIterator<Item = f64>, out: &mut Vec<u8>) {
    out.resize(8 * values.len(), 0);
    out.as_chunks_mut().0.iter_mut().zip(values).for_each(|(slot, value)| *slot = value.to_le_bytes());
}

/// Appends `field`, a message whose first field is a `Values` of `content`.
pub(crate) fn write_values(field: u8, packed_field: Option<u8>, content: &[u8], out: &mut Vec<u8>) {
    let packed_field = packed_field.filter(|_| !content.is_empty());
    let values_len = if packed_field.is_some() { sized_len(content.len()) } else { content.len() };
    write_sized_head(field, sized_len(values_len), out);
    write_sized_head(1, values_len, out);
    match packed_field {
        Some(field) => write_sized(field, content, out),
        None => out.extend_from_slice(content),
    }
}
