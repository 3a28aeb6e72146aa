//! One feature's values, as the field of `Values` that its type belongs in.

use std::ops::Range;

use arrow_array::cast::AsArray;
use arrow_array::types::{Float32Type, Float64Type, Int64Type, UInt64Type};
use arrow_array::{Array, StringArray};
use arrow_buffer::{BooleanBuffer, NullBuffer, OffsetBuffer, ScalarBuffer};
use arrow_schema::DataType;
use featureloop_common::wire::{short_varint, sized_len, write_sized, write_sized_head, write_varint};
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
    pub(crate) fn has(&self, row: usize) -> bool {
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

    /// Of a packed kind: puts each row's number, as [`write_numbers`] takes it, in its slot. Gives the count of rows that
    /// have none, and got `default`.
    pub(crate) fn gather<'a>(&self, rows: Range<usize>, default: u64, slots: impl Iterator<Item = &'a mut u64>) -> u64 {
        let pairs = rows.zip(slots);
        match &self.items {
            Items::Floats(values) => self.fill(pairs, default, |row| f64::from(values[row]).to_bits()),
            Items::Doubles(values) => self.fill(pairs, default, |row| values[row].to_bits()),
            Items::Varints(values) => self.fill(pairs, default, |row| values[row]),
            Items::Flags(values) => self.fill(pairs, default, |row| values.value(row).into()),
            Items::Texts(_) => unreachable!("texts are not packed"),
        }
    }

    #[inline]
    fn fill<'a>(
        &self,
        pairs: impl Iterator<Item = (usize, &'a mut u64)>,
        default: u64,
        number_of: impl Fn(usize) -> u64,
    ) -> u64 {
        pairs.fold(0, |defaults, (row, slot)| {
            let is_present = self.has(row);
            *slot = if is_present { number_of(row) } else { default };
            defaults + u64::from(!is_present)
        })
    }

    /// Appends a value that is present.
    #[inline]
    pub(crate) fn write(&self, row: usize, out: &mut Vec<u8>, scratch: &mut Vec<u8>) {
        match (&self.offsets, &self.items) {
            (Some(offsets), _) => self.write_vector(offsets[row] as usize..offsets[row + 1] as usize, out, scratch),
            (None, Items::Texts(values)) => write_sized(STRINGS, values.value(row).as_bytes(), out),
            (None, _) => write_numbers(self.kind, &[self.number(row)], out),
        }
    }

    /// Of a packed kind.
    pub(crate) fn number(&self, row: usize) -> u64 {
        let mut number = 0;
        self.gather(row..row + 1, 0, [&mut number].into_iter());
        number
    }

    fn write_vector(&self, items: Range<usize>, out: &mut Vec<u8>, scratch: &mut Vec<u8>) {
        scratch.clear();
        match &self.items {
            Items::Floats(values) => {
                write_fixed(values[items].iter().map(|&value| f64::from(value).to_bits()), scratch)
            }
            Items::Doubles(values) => write_fixed(values[items].iter().map(|value| value.to_bits()), scratch),
            Items::Varints(values) => write_varints(&values[items], scratch),
            Items::Flags(values) => scratch.extend(items.map(|item| u8::from(values.value(item)))),
            Items::Texts(values) => items.for_each(|item| write_sized(STRINGS, values.value(item).as_bytes(), scratch)),
        }
        write_values(VECTORS, Kind { is_vector: false, ..self.kind }.packed_field(), scratch, out);
    }
}

/// Appends the content of a packed field. A float comes as the bits of its double.
pub(crate) fn write_numbers(kind: Kind, numbers: &[u64], out: &mut Vec<u8>) {
    match kind.item_field() {
        1 | 2 => write_fixed(numbers.iter().copied(), out),
        _ => write_varints(numbers, out),
    }
}

fn write_fixed(words: impl ExactSizeIterator<Item = u64>, out: &mut Vec<u8>) {
    let start = out.len();
    out.resize(start + 8 * words.len(), 0);
    out[start..].as_chunks_mut().0.iter_mut().zip(words).for_each(|(slot, word)| *slot = word.to_le_bytes());
}

/// It writes whole words and takes back the excess, since branches on lengths would be mispredicted.
fn write_varints(numbers: &[u64], out: &mut Vec<u8>) {
    for &number in numbers {
        if number < 1 << 56 {
            let ((word, len), start) = (short_varint(number), out.len());
            out.extend_from_slice(&word.to_le_bytes());
            out.truncate(start + len);
        } else {
            write_varint(number, out);
        }
    }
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
