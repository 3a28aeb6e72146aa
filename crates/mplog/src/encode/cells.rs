//! A column to its cells, written so that a decoder left to choose reads back the same values.

use arrow_array::builder::BinaryBuilder;
use arrow_array::cast::AsArray;
use arrow_array::types::{Float16Type, Float32Type, Float64Type};
use arrow_array::{Array, ArrayRef, BinaryArray, downcast_integer_array};
use arrow_schema::DataType;
use featureloop_common::{Code, Error, Locate, Result};
use featureloop_values::{BytesPrefix, Element, FeatureType, Number, is_read_as_json};

use crate::Feature;

pub(super) fn encode(column: &ArrayRef, feature: &Feature) -> Result<BinaryArray> {
    let mut cells = BinaryBuilder::with_capacity(column.len(), 0);
    let (nulls, mut cell) = (column.logical_nulls(), Vec::new());
    for row in 0..column.len() {
        if nulls.as_ref().is_some_and(|nulls| nulls.is_null(row)) {
            cells.append_null();
            continue;
        }
        cell.clear();
        write_cell(column, row, feature.kind, &mut cell)
            .at(|place| (place.row, place.feature) = (Some(row as u64 + 1), Some(feature.name.clone())))?;
        cells.append_value(&cell);
    }
    Ok(cells.finish())
}

fn write_cell(column: &ArrayRef, row: usize, kind: FeatureType, cell: &mut Vec<u8>) -> Result<()> {
    match (kind, column.data_type()) {
        (FeatureType::Scalar(element), _) => pack(element, number(column, row, kind)?, cell)?,
        (FeatureType::String, DataType::Utf8) => cell.extend(column.as_string::<i32>().value(row).bytes()),
        (FeatureType::Bytes, DataType::Utf8) => write_bytes(column.as_string::<i32>().value(row).as_bytes(), cell),
        (FeatureType::Bytes, DataType::Binary) => write_bytes(column.as_binary::<i32>().value(row), cell),
        (FeatureType::Vector(_) | FeatureType::StringVector, DataType::List(_)) => {
            write_vector(&column.as_list::<i32>().value(row), kind, cell)?;
        }
        // A `Uint8Array` arrives as binary.
        (FeatureType::Vector(element), DataType::Binary) => {
            let bytes = column.as_binary::<i32>().value(row);
            write_numbers(element, &bytes.iter().map(|&byte| Number::Integer(byte.into())).collect::<Vec<_>>(), cell)?;
        }
        (_, data_type) => return Err(wrong_type(data_type, kind)),
    }
    Ok(())
}

fn write_bytes(bytes: &[u8], cell: &mut Vec<u8>) {
    // Bytes that would read as null, or lose their first two, are protected by an inner size.
    if bytes.is_empty() || BytesPrefix::Strip.content(bytes).is_ok() {
        cell.extend((bytes.len() as u16).to_le_bytes());
    }
    cell.extend(bytes);
}

fn write_vector(items: &ArrayRef, kind: FeatureType, cell: &mut Vec<u8>) -> Result<()> {
    if items.logical_null_count() > 0 {
        return Err(Error::new(Code::InvalidInput, "the vector holds a null, which a log cannot"));
    }
    if let FeatureType::Vector(element) = kind {
        let numbers = (0..items.len()).map(|index| number(items, index, kind)).collect::<Result<Vec<_>>>()?;
        return write_numbers(element, &numbers, cell);
    }
    let strings: Vec<&str> = match items.as_string_opt::<i32>() {
        Some(strings) => strings.iter().flatten().collect(),
        None if items.is_empty() => Vec::new(),
        None => return Err(wrong_type(items.data_type(), kind)),
    };
    serde_json::to_writer(cell, &strings).map_err(Error::internal)
}

fn write_numbers(element: Element, numbers: &[Number], cell: &mut Vec<u8>) -> Result<()> {
    numbers.iter().try_for_each(|&number| pack(element, number, cell))?;
    // Packed bytes that would read as null or as JSON are written as JSON, and longer than four bytes, which makes it so.
    if cell.is_empty() || is_read_as_json(element, cell) {
        let text = |number: &Number| match *number {
            Number::Float(whole) if whole.fract() == 0.0 && whole != 0.0 => format!("{whole:.0}"),
            number => number.to_string(),
        };
        *cell = format!("[{:3}]", numbers.iter().map(text).collect::<Vec<_>>().join(",")).into_bytes();
    }
    Ok(())
}

fn number(array: &ArrayRef, index: usize, kind: FeatureType) -> Result<Number> {
    let array = array.as_ref();
    Ok(downcast_integer_array!(
        array => Number::Integer(array.value(index).into()),
        DataType::Boolean => Number::Bool(array.as_boolean().value(index)),
        DataType::Float16 => Number::Float(array.as_primitive::<Float16Type>().value(index).into()),
        DataType::Float32 => Number::Float(array.as_primitive::<Float32Type>().value(index).into()),
        DataType::Float64 => Number::Float(array.as_primitive::<Float64Type>().value(index)),
        data_type => return Err(wrong_type(data_type, kind)),
    ))
}

fn pack(element: Element, number: Number, cell: &mut Vec<u8>) -> Result<()> {
    element
        .pack(number, cell)
        .ok_or_else(|| Error::new(Code::InvalidInput, format!("{number} does not fit {}", element.name())))
}

fn wrong_type(data_type: &DataType, kind: FeatureType) -> Error {
    Error::new(Code::InvalidInput, format!("a {data_type} value cannot be logged as {kind}"))
}
