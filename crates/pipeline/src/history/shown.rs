//! The items that a carousel showed: a list of structs, or the same as JSON text, as CSV holds it.

use std::sync::Arc;

use arrow_array::builder::{ListBuilder, StringBuilder};
use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, BooleanArray, Int64Array, ListArray, StringArray, make_array};
use arrow_buffer::NullBuffer;
use arrow_schema::DataType;
use featureloop_common::json::{Members, parse, text_of};
use featureloop_common::words::{quoted, suggest};
use featureloop_common::{Code, Error, Locate, Result};
use featureloop_history::carousels::Shown;
use featureloop_tables::cells::{self, cast, is_text, wrong_type};
use serde_json::value::RawValue;

use super::sources::{Kind, Role, Source, advice};
use crate::intake::Faults;

const WANTED: &str = "lists of items";

pub(super) fn read(column: &ArrayRef, source: &Source, faults: &mut Faults) -> Result<Shown> {
    let name = &source.names(Role::Shown)[0];
    read_lists(column, source, &mut |row, error| faults.add(row, name, error))
        .at(|place| place.column = Some(name.clone()))
}

fn read_lists(column: &ArrayRef, source: &Source, fault: &mut dyn FnMut(usize, Error)) -> Result<Shown> {
    let lists = match column.data_type() {
        DataType::List(_) => column.as_list::<i32>().clone(),
        text if is_text(text) => split_json(cast(column, &DataType::Utf8)?.as_string(), fault),
        other => return Err(wrong_type(other, WANTED)),
    };
    for row in (0..lists.len()).filter(|&row| lists.is_null(row)) {
        fault(row, Error::new(Code::InvalidInput, "the record has no impressions"));
    }
    let (first, last) = (lists.offsets()[0] as usize, lists.offsets()[lists.len()] as usize);
    let mut item_fault = |index: usize, error: Error| {
        let row = lists.offsets().partition_point(|&offset| offset as usize <= first + index) - 1;
        let position = first + index - lists.offsets()[row] as usize + 1;
        fault(row, Error::new(error.code(), format!("in impression {position}, {}", error.reason())));
    };

    let [items, labels] = split_fields(&lists.values().slice(first, last - first), source, &mut item_fault)?;
    let (items, labels) = (cells::integers::<i64>(&items)?, cells::booleans(&labels)?);
    items.faults.into_iter().chain(labels.faults).for_each(|(index, error)| item_fault(index, error));
    for (index, _) in items.values.iter().enumerate().filter(|(_, item)| item.is_none()) {
        item_fault(index, Error::new(Code::InvalidInput, "there is no item"));
    }
    Ok(Shown {
        counts: lists.offsets().lengths().collect(),
        items: Int64Array::from_iter_values(items.values.into_iter().map(Option::unwrap_or_default)),
        labels: BooleanArray::from(labels.values),
    })
}

/// JSON arrays to lists of their elements' text.
fn split_json(texts: &StringArray, fault: &mut dyn FnMut(usize, Error)) -> ListArray {
    let mut lists = ListBuilder::new(StringBuilder::new());
    for (row, text) in texts.iter().enumerate() {
        let elements =
            text.and_then(|text| parse::<Option<Vec<&RawValue>>>(text).map_err(|error| fault(row, error)).ok()?);
        lists.append_option(elements.map(|elements| elements.into_iter().map(|element| Some(element.get()))));
    }
    lists.finish()
}

/// The items' ids and their labels, in whatever types they have.
fn split_fields(items: &ArrayRef, source: &Source, fault: &mut dyn FnMut(usize, Error)) -> Result<[ArrayRef; 2]> {
    let roles = [Role::Item, Role::Label];
    let position = |role: Role, names: &[&str]| {
        names.iter().position(|name| name.trim().eq_ignore_ascii_case(&source.names(role)[0]))
    };
    if let Some(structs) = items.as_struct_opt() {
        let field = |role: Role| {
            let (wanted, names) = (&source.names(role)[0], structs.column_names());
            let Some(values) = position(role, &names).map(|position| structs.column(position)) else {
                let hint = format!("{} {}", suggest(wanted, names), advice(Kind::Impressions, role));
                return Err(
                    Error::new(Code::InvalidInput, format!("its items have no field {}", quoted(wanted))).hint(hint)
                );
            };
            if values.data_type() == &DataType::Null {
                return Ok(values.clone());
            }
            let nulls = NullBuffer::union(structs.nulls(), values.nulls());
            values.to_data().into_builder().nulls(nulls).build().map(make_array).map_err(Error::internal)
        };
        return Ok([field(Role::Item)?, field(Role::Label)?]);
    }
    if !is_text(items.data_type()) {
        return Err(wrong_type(&DataType::new_list(items.data_type().clone(), true), "lists of items with labels"));
    }
    let mut fields = roles.map(|_| StringBuilder::new());
    for (index, text) in cast(items, &DataType::Utf8)?.as_string::<i32>().iter().enumerate() {
        let members =
            text.and_then(|text| parse::<Members>(text).map_err(|error| fault(index, error)).ok()).unwrap_or_default();
        let names: Vec<&str> = members.keys.iter().map(AsRef::as_ref).collect();
        for (role, field) in roles.into_iter().zip(&mut fields) {
            let value = position(role, &names).map_or(Ok(None), |position| text_of(members.values[position]));
            field.append_option(value.map_err(|error| fault(index, error)).ok().flatten());
        }
    }
    Ok(fields.map(|mut field| Arc::new(field.finish()) as ArrayRef))
}
