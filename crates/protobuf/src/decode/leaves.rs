//! The columns that have no columns inside them.

use std::fmt::Write;
use std::sync::Arc;

use arrow_array::builder::StringBuilder;
use arrow_array::cast::AsArray;
use arrow_array::types::*;
use arrow_array::{
    Array, ArrayRef, BinaryArray, BooleanArray, Int64Array, PrimitiveArray, StringArray, StructArray, make_array,
};
use arrow_buffer::{BooleanBuffer, NullBuffer, OffsetBuffer};
use arrow_schema::DataType;
use featureloop_common::wire::unzigzag;
use featureloop_common::{Error, Result};
use prost_reflect::{Kind, MessageDescriptor};

use crate::converter::Context;
use crate::fault::{Faults, invalid};
use crate::options::TimeUnit;
use crate::plan::{Form, Node};
use crate::scalar::{BILLION, check_time};
use crate::{check, json};

pub(super) fn numbers(node: &Node, numbers: &[u64], nulls: Option<NullBuffer>) -> ArrayRef {
    fn column<T: ArrowPrimitiveType>(
        numbers: &[u64],
        nulls: Option<NullBuffer>,
        value: impl Fn(u64) -> T::Native,
    ) -> ArrayRef {
        Arc::new(PrimitiveArray::<T>::new(numbers.iter().map(|&number| value(number)).collect(), nulls))
    }
    match &node.form {
        Form::Scalar(Kind::Double) => column::<Float64Type>(numbers, nulls, f64::from_bits),
        Form::Scalar(Kind::Float) => column::<Float32Type>(numbers, nulls, |bits| f32::from_bits(bits as u32)),
        Form::Scalar(Kind::Int64 | Kind::Sfixed64) => column::<Int64Type>(numbers, nulls, |number| number as i64),
        Form::Scalar(Kind::Uint32 | Kind::Fixed32) => column::<UInt32Type>(numbers, nulls, |number| number as u32),
        Form::Scalar(Kind::Uint64 | Kind::Fixed64) => column::<UInt64Type>(numbers, nulls, |number| number),
        Form::Scalar(Kind::Sint32) => {
            column::<Int32Type>(numbers, nulls, |number| unzigzag((number as u32).into()) as i32)
        }
        Form::Scalar(Kind::Sint64) => column::<Int64Type>(numbers, nulls, unzigzag),
        Form::Scalar(Kind::Bool) => {
            Arc::new(BooleanArray::new(BooleanBuffer::collect_bool(numbers.len(), |row| numbers[row] != 0), nulls))
        }
        Form::Enum(names) => {
            let mut texts = StringBuilder::with_capacity(numbers.len(), 8 * numbers.len());
            for (row, &number) in numbers.iter().enumerate() {
                match names.name(number as i32) {
                    _ if nulls.as_ref().is_some_and(|nulls| nulls.is_null(row)) => texts.append_null(),
                    Some(name) => texts.append_value(name),
                    None => {
                        _ = write!(texts, "{}", number as i32);
                        texts.append_value("");
                    }
                }
            }
            Arc::new(texts.finish())
        }
        _ => column::<Int32Type>(numbers, nulls, |number| number as i32),
    }
}

pub(super) fn binaries(cells: &[&[u8]], nulls: Option<NullBuffer>) -> BinaryArray {
    BinaryArray::new(OffsetBuffer::from_lengths(cells.iter().map(|cell| cell.len())), cells.concat().into(), nulls)
}

pub(super) fn strings(cells: &[&[u8]], nulls: Option<NullBuffer>, faults: &mut Faults) -> ArrayRef {
    Arc::new(StringArray::try_from_binary(binaries(cells, nulls.clone())).unwrap_or_else(|_| {
        let texts = cells.iter().enumerate().map(|(row, cell)| faults.or_default(row, check::text(cell)));
        let (offsets, bytes, _) = StringArray::from_iter_values(texts).into_parts();
        StringArray::new(offsets, bytes, nulls)
    }))
}

pub(super) fn json_texts(
    descriptor: &MessageDescriptor,
    cells: &[&[u8]],
    nulls: Option<NullBuffer>,
    context: &mut Context,
) -> Result<ArrayRef> {
    let mut bytes = Vec::new();
    let lengths = cells.iter().enumerate().map(|(row, cell)| {
        let start = bytes.len();
        if nulls.as_ref().is_none_or(|nulls| nulls.is_valid(row))
            && let Err(error) = json::write(cell, descriptor, &context.options.limits, &mut bytes)
        {
            bytes.truncate(start);
            context.faults.add(row, error);
        }
        bytes.len() - start
    });
    let offsets = OffsetBuffer::from_lengths(lengths);
    Ok(Arc::new(StringArray::try_new(offsets, bytes.into(), nulls).map_err(Error::internal)?))
}

/// Timestamps or durations, from their seconds and nanos.
pub(super) fn times(parts: &StructArray, data_type: &DataType, context: &mut Context) -> ArrayRef {
    let (seconds, nanos) = (parts.column(0).as_primitive::<Int64Type>(), parts.column(1).as_primitive::<Int32Type>());
    let (is_duration, unit) = (matches!(data_type, DataType::Duration(_)), context.options.time_unit);
    let mut count = |seconds: i64, nanos: i32| {
        check_time(seconds, nanos, is_duration)?;
        if unit == TimeUnit::Us {
            context.shortened_times += u64::from(nanos % 1000 != 0);
            return Ok(seconds * 1_000_000 + i64::from(nanos / 1000));
        }
        i64::try_from(i128::from(seconds) * BILLION + i128::from(nanos)).map_err(|_| {
            invalid(format!("{seconds} seconds overflow 64 bits as nanoseconds")).hint("Microseconds hold every time.")
        })
    };
    let rows = seconds.values().iter().zip(nanos.values()).enumerate();
    let counts = rows.map(|(row, (&seconds, &nanos))| context.faults.or_default(row, count(seconds, nanos))).collect();
    let counts = Int64Array::new(counts, parts.nulls().cloned()).into_data().into_builder();
    make_array(counts.data_type(data_type.clone()).build().expect("times are 64-bit counts"))
}
