//! A column of any type to a feature's declared one. The store narrows numbers with no check, so the check is here.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::{Float32Type, Float64Type, Int64Type};
use arrow_array::{
    Array, ArrayRef, BooleanArray, Float64Array, Int64Array, ListArray, StringArray, UInt64Array, new_null_array,
};
use arrow_buffer::{NullBuffer, OffsetBuffer};
use arrow_schema::{DataType, Field};
use featureloop_common::{Code, Error, Result};
use featureloop_push::Kind;
use featureloop_tables::cells::{self, Cells, cast, wrong_type};
use featureloop_values::{Element, Number};

/// An array of [`Kind::data_type`], and the rows that do not fit, whose values in it mean nothing.
pub(super) type Conformed = (ArrayRef, Vec<(usize, Error)>);

pub(super) fn conform(column: &ArrayRef, kind: Kind) -> Result<Conformed> {
    match column.data_type() {
        DataType::Null => Ok((new_null_array(&kind.data_type(), column.len()), Vec::new())),
        _ if !kind.is_vector => scalars(column, kind.element),
        DataType::List(_) => vectors(column.as_list(), kind),
        DataType::Utf8 => vectors(&split(column.as_string()), kind),
        other => Err(wrong_type(other, "lists")),
    }
}

fn vectors(lists: &ListArray, kind: Kind) -> Result<Conformed> {
    let (items, faults) = conform(lists.values(), Kind { is_vector: false, ..kind })?;
    let null_items = items.nulls().filter(|nulls| nulls.null_count() > 0).map(|nulls| !nulls.inner());
    let null_faults = null_items.iter().flat_map(|nulls| nulls.set_indices());
    let null_fault = Error::new(Code::InvalidInput, "the vector holds a null");
    let row_of = |(item, error): (usize, Error)| {
        let row = lists.offsets().partition_point(|&offset| offset as usize <= item).checked_sub(1)?;
        (row < lists.len() && lists.is_valid(row)).then_some((row, error))
    };
    let faults =
        faults.into_iter().chain(null_faults.map(|item| (item, null_fault.clone()))).filter_map(row_of).collect();
    let item = Arc::new(Field::new_list_field(kind.item_type(), true));
    Ok((Arc::new(ListArray::new(item, lists.offsets().clone(), items, lists.nulls().cloned())), faults))
}

/// `[1,2,3]`, `1,2,3`, or a JSON list of strings.
fn split(texts: &StringArray) -> ListArray {
    let items_of = |text: Option<&str>| -> Vec<Option<String>> {
        let text = text.unwrap_or_default().trim();
        let bare = text.strip_prefix('[').and_then(|text| text.strip_suffix(']')).unwrap_or(text).trim();
        let plain = || bare.split(',').filter(|_| !bare.is_empty()).map(|item| Some(item.trim().to_owned())).collect();
        serde_json::from_str(text).unwrap_or_else(|_| plain())
    };
    let rows: Vec<_> = texts.iter().map(items_of).collect();
    let (offsets, items) = (OffsetBuffer::from_lengths(rows.iter().map(Vec::len)), rows.into_iter().flatten());
    let field = Arc::new(Field::new_list_field(DataType::Utf8, true));
    ListArray::new(field, offsets, Arc::new(items.collect::<StringArray>()), texts.nulls().cloned())
}

fn scalars(column: &ArrayRef, element: Option<Element>) -> Result<Conformed> {
    fn built<T, A: Array + From<Vec<Option<T>>> + 'static>(Cells { values, faults }: Cells<T>) -> Conformed {
        (Arc::new(A::from(values)), faults)
    }
    match (element, column.data_type()) {
        (None, nested) if nested.is_nested() || *nested == DataType::Binary => Err(wrong_type(nested, "texts")),
        (None, _) => Ok((cast(column, &DataType::Utf8)?, Vec::new())),
        (Some(Element::Bool), _) => cells::booleans(column).map(built::<_, BooleanArray>),
        (Some(_), DataType::Boolean) => scalars(&cast(column, &DataType::UInt8)?, element),
        (Some(Element::UInt64), _) => cells::integers(column).map(built::<_, UInt64Array>),
        (Some(element), data_type) => match element.integer_range() {
            Some(range) if data_type.is_integer() && *data_type != DataType::UInt64 => {
                Ok(integers((cast(column, &DataType::Int64)?, Vec::new()), element, range))
            }
            Some(range) => Ok(integers(built::<_, Int64Array>(cells::integers(column)?), element, range)),
            None if *data_type == DataType::Float32 => floats((column.clone(), Vec::new()), element),
            None if data_type.is_numeric() => floats((cast(column, &DataType::Float64)?, Vec::new()), element),
            None => floats(built::<_, Float64Array>(cells::floats_from_text(column)?), element),
        },
    }
}

fn integers((array, mut faults): Conformed, element: Element, (least, greatest): (i128, i128)) -> Conformed {
    let values = array.as_primitive::<Int64Type>().values();
    let is_outside = |value: i64| value < least as i64 || value > greatest as i64;
    faults.extend(suspects(values, array.nulls(), is_outside).map(|row| (row, misfit(values[row], element))));
    (array, faults)
}

/// The store gets all but FP64 as float32, and narrows from that.
fn floats((array, mut faults): Conformed, element: Element) -> Result<Conformed> {
    if element == Element::Fp64 {
        return Ok((cast(&array, &DataType::Float64)?, faults));
    }
    let greatest = match element {
        Element::Fp8E4M3 => 448.0,
        Element::Fp8E5M2 => 57_344.0,
        Element::Fp16 => 65_504.0,
        _ => f32::MAX,
    };
    let narrowed = cast(&array, &DataType::Float32)?;
    let values = narrowed.as_primitive::<Float32Type>().values();
    for row in suspects(values, array.nulls(), |value| value.abs() > greatest) {
        let given = array.as_primitive_opt::<Float64Type>().map_or(values[row].into(), |wide| wide.value(row));
        let sent = f64::from(values[row]);
        if sent.is_finite() != given.is_finite() || element.pack(Number::Float(sent), &mut Vec::new()).is_none() {
            faults.push((row, misfit(Number::Float(given), element)));
        }
    }
    Ok((narrowed, faults))
}

/// The rows that have a value for which `holds`. There are nearly never any, and finding that out has no branch.
fn suspects<'a, T: Copy>(
    values: &'a [T],
    nulls: Option<&'a NullBuffer>,
    holds: impl Fn(T) -> bool + 'a,
) -> impl Iterator<Item = usize> + 'a {
    let searched = if values.iter().fold(false, |any, &value| any | holds(value)) { values.len() } else { 0 };
    (0..searched).filter(move |&row| holds(values[row]) && nulls.is_none_or(|nulls| nulls.is_valid(row)))
}

fn misfit(value: impl std::fmt::Display, element: Element) -> Error {
    Error::new(Code::InvalidInput, format!("{value} does not fit {}", element.name()))
}
