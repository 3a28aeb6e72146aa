//! Opens columns of structs, lists and maps. CSV and JSON files hold them as JSON text, which opens to columns of text.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, StringArray, StructArray, UInt32Array};
use arrow_buffer::{NullBuffer, OffsetBuffer};
use arrow_schema::{DataType, Field};
use featureloop_common::json::{Members, parse, text_of};
use featureloop_common::{Error, Result};
use serde_json::value::RawValue;

use super::mismatch;
use crate::converter::Context;

type Text<'a> = Option<Cow<'a, str>>;

pub(super) fn structs(array: &ArrayRef, context: &mut Context) -> Result<StructArray> {
    if let Some(structs) = array.as_struct_opt() {
        return Ok(structs.clone());
    }
    let mut columns: BTreeMap<Cow<str>, Vec<Text>> = BTreeMap::new();
    for (row, json) in json_rows(array, "a struct")? {
        for (key, value) in context.faults.or_default(row, members(json)) {
            columns.entry(key).or_insert_with(|| vec![None; array.len()])[row] = value;
        }
        context.options.limits.check_features(columns.len())?;
    }
    let fields = columns.keys().map(|name| Field::new(&**name, DataType::Utf8, true)).collect();
    StructArray::try_new_with_length(
        fields,
        columns.into_values().map(texts).collect(),
        array.nulls().cloned(),
        array.len(),
    )
    .map_err(Error::internal)
}

/// The items of the lists that are not null, and where each row's lie.
pub(super) fn items(array: &ArrayRef, context: &mut Context) -> Result<(OffsetBuffer<i32>, ArrayRef)> {
    if let Some(list) = array.as_list_opt::<i32>() {
        return used_items(list.offsets(), list.nulls(), list.values());
    }
    let (mut lengths, mut items) = (vec![0; array.len()], Vec::new());
    for (row, json) in json_rows(array, "a list")? {
        let parsed = parse::<Vec<&RawValue>>(json).and_then(|items| items.into_iter().map(text_of).collect());
        let parsed: Vec<Text> = context.faults.or_default(row, parsed);
        lengths[row] = parsed.len();
        items.extend(parsed);
    }
    Ok((OffsetBuffer::from_lengths(lengths), texts(items)))
}

/// Like [`items`], for maps. The entries are structs of `key` and `value`.
pub(super) fn entries(array: &ArrayRef, context: &mut Context) -> Result<(OffsetBuffer<i32>, ArrayRef)> {
    match array.data_type() {
        DataType::List(_) => return items(array, context),
        DataType::Map(..) => {
            let map = array.as_map();
            return used_items(
                map.offsets(),
                map.nulls(),
                &entry_structs(map.keys().clone(), map.values().clone(), None),
            );
        }
        _ => {}
    }
    let (mut lengths, mut keys, mut values) = (vec![0; array.len()], Vec::new(), Vec::new());
    for (row, json) in json_rows(array, "a map")? {
        for (key, value) in context.faults.or_default(row, members(json)) {
            lengths[row] += 1;
            keys.push(Some(key));
            values.push(value);
        }
    }
    Ok((OffsetBuffer::from_lengths(lengths), entry_structs(texts(keys), texts(values), None)))
}

pub(super) fn entry_structs(keys: ArrayRef, values: ArrayRef, nulls: Option<NullBuffer>) -> ArrayRef {
    let fields =
        [("key", &keys), ("value", &values)].map(|(name, array)| Field::new(name, array.data_type().clone(), true));
    Arc::new(StructArray::new(fields.to_vec().into(), vec![keys, values], nulls))
}

/// Leaves out the items that a slice or a null hides.
fn used_items(
    offsets: &OffsetBuffer<i32>,
    nulls: Option<&NullBuffer>,
    items: &ArrayRef,
) -> Result<(OffsetBuffer<i32>, ArrayRef)> {
    let ranges = offsets.windows(2).enumerate().map(|(row, ends)| {
        let is_null = nulls.is_some_and(|nulls| nulls.is_null(row));
        ends[0] as u32..ends[usize::from(!is_null)] as u32
    });
    let used = OffsetBuffer::<i32>::from_lengths(ranges.clone().map(|range| range.len()));
    let (first, count) = (offsets[0], used[used.len() - 1]);
    if count == offsets[offsets.len() - 1] - first {
        return Ok((used, items.slice(first as usize, count as usize)));
    }
    let indices = UInt32Array::from_iter_values(ranges.flatten());
    Ok((used, arrow_select::take::take(items, &indices, None).map_err(Error::internal)?))
}

fn json_rows<'a>(array: &'a ArrayRef, wanted: &str) -> Result<impl Iterator<Item = (usize, &'a str)> + use<'a>> {
    let texts = array.as_string_opt::<i32>().ok_or_else(|| mismatch(array, wanted))?;
    Ok(texts.iter().enumerate().filter_map(|(row, text)| Some((row, text?))))
}

fn members(json: &str) -> Result<Vec<(Cow<'_, str>, Text<'_>)>> {
    let Members { keys, values } = parse(json)?;
    keys.into_iter().zip(values).map(|(key, value)| Ok((key, text_of(value)?))).collect()
}

fn texts(values: Vec<Text>) -> ArrayRef {
    Arc::new(StringArray::from_iter(values))
}
