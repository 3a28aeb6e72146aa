//! A column of each side, brought to one form in which their values compare.

use std::ops::Range;
use std::sync::OnceLock;

use arrow_array::cast::AsArray;
use arrow_array::types::{Decimal128Type, Int64Type};
use arrow_array::{Array, ArrayRef, ArrowPrimitiveType, BinaryArray, new_null_array};
use arrow_buffer::{NullBuffer, OffsetBuffer, ScalarBuffer};
use arrow_cast::{CastOptions, cast_with_options};
use arrow_schema::DataType;
use featureloop_common::time::nanos_per_count;
use featureloop_common::{Code, Error, Result};

use super::maps::match_entries;
use super::numbers::{Decimals, Floats, Integers, Numbers};
use super::plan::{Kind, Node, Tolerance, without_null};
use super::{BACKFILLED, LOGGED};

pub(super) struct Columns {
    /// As they came, for examples.
    pub arrays: [ArrayRef; 2],
    pub values: Values,
    pub tolerance: Tolerance,
    pub feature: Option<usize>,
    nulls: [Option<NullBuffer>; 2],
    /// For each row, and then for `Pair::ABSENT`. Bytes are looked up twice as fast as bits.
    is_present: [OnceLock<Vec<bool>>; 2],
}

pub(super) enum Values {
    Bytes(Box<[BinaryArray; 2]>),
    /// Booleans and times, which are equal or not, and have no distance.
    Codes([ScalarBuffer<i64>; 2]),
    Integers(Integers),
    Decimals(Decimals),
    Floats(Floats),
    List(Spans, Box<Columns>),
    /// The keys, and the values.
    Map(Spans, Box<[Columns; 2]>),
    Struct(Vec<Columns>),
}

/// Where each row's items are.
pub(super) struct Spans([OffsetBuffer<i32>; 2]);

impl Spans {
    #[inline]
    pub fn of(&self, side: usize, row: usize) -> Range<usize> {
        self.0[side][row] as usize..self.0[side][row + 1] as usize
    }
}

impl Columns {
    pub fn new(node: &Node, arrays: [&ArrayRef; 2]) -> Result<Self> {
        let types = without_null(arrays.map(|array| array.data_type()));
        let arrays = [LOGGED, BACKFILLED].map(|side| match arrays[side].data_type() {
            DataType::Null => new_null_array(types[side], arrays[side].len()),
            _ => arrays[side].clone(),
        });
        let values = Values::new(&node.kind, arrays.each_ref())?;
        let nulls = arrays.each_ref().map(|array| array.logical_nulls().filter(|nulls| nulls.null_count() > 0));
        Ok(Self {
            arrays,
            values,
            tolerance: node.tolerance,
            feature: node.feature,
            nulls,
            is_present: Default::default(),
        })
    }

    #[inline]
    pub fn has(&self, side: usize, row: usize) -> bool {
        self.nulls[side].as_ref().is_none_or(|nulls| nulls.is_valid(row))
    }

    /// [`Columns::has`] of each side, for many rows, among which may be `Pair::ABSENT`.
    #[inline]
    pub fn presence(&self) -> [impl Fn(u32) -> bool; 2] {
        [self.presence_on(LOGGED), self.presence_on(BACKFILLED)]
    }

    #[inline]
    fn presence_on(&self, side: usize) -> impl Fn(u32) -> bool {
        let rows = self.arrays[side].len();
        let is_present = self.is_present[side].get_or_init(|| {
            let mut is_present = vec![true; rows + 1];
            is_present[rows] = false;
            if let Some(nulls) = &self.nulls[side] {
                (!nulls.inner()).set_indices().for_each(|row| is_present[row] = false);
            }
            is_present
        });
        let is_present = &is_present[..=rows];
        move |row| is_present[rows.min(row as usize)]
    }

    /// Partners lie anywhere in the backfilled side. Passing over it in order first costs far less than missing the cache.
    pub fn warm(&self) {
        fn touch<T: Copy>(values: &[T]) {
            values.iter().step_by(64 / size_of::<T>()).for_each(|value| _ = std::hint::black_box(*value));
        }
        match &self.values {
            Values::Bytes(sides) => {
                let offsets = sides[BACKFILLED].value_offsets();
                touch(offsets);
                touch(&sides[BACKFILLED].value_data()[offsets[0] as usize..offsets[offsets.len() - 1] as usize]);
            }
            Values::Codes(sides) | Values::Integers(Integers(sides)) => touch(&sides[BACKFILLED]),
            Values::Decimals(numbers) => touch(&numbers.sides[BACKFILLED]),
            Values::Floats(numbers) => touch(&numbers.sides[BACKFILLED]),
            Values::List(spans, items) => {
                touch(&spans.0[BACKFILLED]);
                items.warm();
            }
            Values::Map(spans, entries) => {
                touch(&spans.0[BACKFILLED]);
                entries.iter().for_each(Self::warm);
            }
            Values::Struct(_) => {}
        }
    }

    /// Null equals null.
    #[inline]
    pub fn equal(&self, a: usize, b: usize) -> bool {
        match (self.has(LOGGED, a), self.has(BACKFILLED, b)) {
            (true, true) => self.values_equal(a, b),
            (has_a, has_b) => has_a == has_b,
        }
    }

    /// Of two values that are present.
    #[inline]
    pub fn values_equal(&self, a: usize, b: usize) -> bool {
        match &self.values {
            Values::Bytes(sides) => bytes_equal(sides[LOGGED].value(a), sides[BACKFILLED].value(b)),
            Values::Codes(sides) => sides[LOGGED][a] == sides[BACKFILLED][b],
            Values::Integers(numbers) => numbers.agree(a, b, self.tolerance),
            Values::Decimals(numbers) => numbers.agree(a, b, self.tolerance),
            Values::Floats(numbers) => numbers.agree(a, b, self.tolerance),
            _ => self.nested_equal(a, b),
        }
    }

    fn nested_equal(&self, a: usize, b: usize) -> bool {
        match &self.values {
            Values::List(spans, items) => items.runs_equal(spans.of(LOGGED, a), spans.of(BACKFILLED, b)),
            Values::Map(spans, entries) => {
                let (logged, backfilled) = (spans.of(LOGGED, a), spans.of(BACKFILLED, b));
                let (lengths, mut same) = ([logged.len(), backfilled.len()], 0);
                match_entries(&entries[0], logged, backfilled, |a, b| same += usize::from(entries[1].equal(a, b)));
                lengths == [same; 2]
            }
            Values::Struct(fields) => fields.iter().all(|field| field.equal(a, b)),
            _ => self.values_equal(a, b),
        }
    }

    #[inline]
    pub fn runs_equal(&self, logged: Range<usize>, backfilled: Range<usize>) -> bool {
        if logged.len() != backfilled.len() {
            return false;
        }
        let is_identical = matches!(self.nulls, [None, None])
            && match &self.values {
                Values::Integers(Integers([a, b])) | Values::Codes([a, b]) => {
                    a[logged.clone()] == b[backfilled.clone()]
                }
                Values::Floats(Floats { sides: [a, b], remainders: None, .. }) => {
                    a[logged.clone()] == b[backfilled.clone()]
                }
                _ => false,
            };
        is_identical || logged.zip(backfilled).all(|(a, b)| self.equal(a, b))
    }

    /// Bytes for each of `rows` that are the same for values that are equal with no tolerance.
    pub fn identities(&self, side: usize, rows: Range<usize>) -> Identities {
        let mut identities = Identities { bytes: Vec::new(), ends: Vec::with_capacity(rows.len()) };
        for row in rows {
            self.identify(side, row, &mut identities.bytes);
            identities.ends.push(identities.bytes.len());
        }
        identities
    }

    fn identify(&self, side: usize, row: usize, out: &mut Vec<u8>) {
        out.push(self.has(side, row).into());
        match &self.values {
            _ if !self.has(side, row) => {}
            Values::Bytes(sides) => {
                out.extend(sides[side].value_length(row).to_le_bytes());
                out.extend(sides[side].value(row));
            }
            Values::Codes(sides) | Values::Integers(Integers(sides)) => out.extend(sides[side][row].to_le_bytes()),
            Values::Decimals(numbers) => out.extend(numbers.sides[side][row].to_le_bytes()),
            Values::Floats(numbers) => numbers.identify(side, row, out),
            Values::List(spans, items) => {
                out.extend(spans.of(side, row).len().to_le_bytes());
                spans.of(side, row).for_each(|item| items.identify(side, item, out));
            }
            Values::Map(spans, entries) => {
                let [keys, values] = entries.each_ref().map(|part| part.identities(side, spans.of(side, row)));
                let mut sorted: Vec<_> = keys.iter().zip(values.iter()).collect();
                sorted.sort_unstable();
                out.extend(sorted.len().to_le_bytes());
                sorted.into_iter().for_each(|(key, value)| out.extend(key.iter().chain(value)));
            }
            Values::Struct(fields) => fields.iter().for_each(|field| field.identify(side, row, out)),
        }
    }
}

/// Most texts are too short to be worth a call.
#[inline]
fn bytes_equal(a: &[u8], b: &[u8]) -> bool {
    match a.len() {
        length if length != b.len() => false,
        4..8 => (a.first_chunk::<4>() == b.first_chunk()) & (a.last_chunk::<4>() == b.last_chunk()),
        8..=16 => (a.first_chunk::<8>() == b.first_chunk()) & (a.last_chunk::<8>() == b.last_chunk()),
        _ => a == b,
    }
}

pub(super) struct Identities {
    bytes: Vec<u8>,
    ends: Vec<usize>,
}

impl Identities {
    pub fn iter(&self) -> impl Iterator<Item = &[u8]> {
        self.ends.iter().scan(0, |start, &end| Some(&self.bytes[std::mem::replace(start, end)..end]))
    }
}

impl Values {
    fn new(kind: &Kind, arrays: [&ArrayRef; 2]) -> Result<Self> {
        let integers = |array: &ArrayRef| numbers_of::<Int64Type>(array, &DataType::Int64);
        Ok(match kind {
            Kind::Bytes => {
                Self::Bytes(Box::new(both(arrays, |array| Ok(cast(array, &DataType::Binary)?.as_binary().clone()))?))
            }
            Kind::Flags => Self::Codes(both(arrays, integers)?),
            Kind::Times(unit) => Self::Codes(both(arrays, |array| {
                let per_unit = unit / nanos_per_count(array.data_type()).unwrap_or(*unit);
                Ok(integers(array)?.iter().map(|count| count.div_euclid(per_unit)).collect())
            })?),
            Kind::Integers => Self::Integers(Integers(both(arrays, integers)?)),
            Kind::Decimals(scale) => Self::Decimals(Decimals {
                sides: both(arrays, |array| numbers_of::<Decimal128Type>(array, &DataType::Decimal128(38, *scale)))?,
                divisor: 10f64.powi((*scale).into()),
            }),
            Kind::Floats { precision, served } => Self::Floats(Floats::new(arrays, *precision, *served)?),
            Kind::List(item) => {
                let lists = arrays.map(|array| array.as_list::<i32>());
                let items = Columns::new(item, lists.map(|list| list.values()))?;
                Self::List(Spans(lists.map(|list| list.offsets().clone())), Box::new(items))
            }
            Kind::Map { keys, values } => {
                let maps = arrays.map(|array| array.as_map());
                let entries = [
                    Columns::new(keys, maps.map(|map| map.keys()))?,
                    Columns::new(values, maps.map(|map| map.values()))?,
                ];
                Self::Map(Spans(maps.map(|map| map.offsets().clone())), Box::new(entries))
            }
            Kind::Struct(fields) => {
                let [logged, backfilled] = arrays.map(|array| array.as_struct());
                let field = |([a, b], node): &([usize; 2], Node)| {
                    Columns::new(node, [logged.column(*a), backfilled.column(*b)])
                };
                Self::Struct(fields.iter().map(field).collect::<Result<_>>()?)
            }
        })
    }
}

pub(super) fn both<T, U>([logged, backfilled]: [T; 2], read: impl Fn(T) -> Result<U>) -> Result<[U; 2]> {
    Ok([read(logged)?, read(backfilled)?])
}

pub(crate) fn numbers_of<T: ArrowPrimitiveType>(
    array: &ArrayRef,
    data_type: &DataType,
) -> Result<ScalarBuffer<T::Native>> {
    Ok(cast(array, data_type)?.as_primitive::<T>().values().clone())
}

fn cast(array: &ArrayRef, data_type: &DataType) -> Result<ArrayRef> {
    cast_with_options(array, data_type, &CastOptions { safe: false, ..CastOptions::default() })
        .map_err(|cause| Error::caused(Code::TypeConflict, &format!("a value does not fit {data_type}"), cause))
}
