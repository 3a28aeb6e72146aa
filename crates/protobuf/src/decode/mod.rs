//! Wire bytes to columns, a level at a time.

mod leaves;
mod scan;

use std::collections::HashSet;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, BooleanArray, ListArray, MapArray, StructArray};
use arrow_buffer::{BooleanBuffer, NullBuffer, OffsetBuffer};
use arrow_schema::DataType;
use featureloop_common::{Code, Error, Result};
use prost_reflect::Kind;

use self::scan::Collected;
use crate::check;
use crate::converter::Context;
use crate::custom::{Direction, cast_exactly};
use crate::fault::invalid;
use crate::plan::{FieldPlan, Form, Message, Node, Shape};

/// A column from the content of sized fields or groups. Null cells are empty.
pub(crate) fn from_cells(
    node: &Node,
    cells: &[&[u8]],
    nulls: Option<NullBuffer>,
    context: &mut Context,
) -> Result<ArrayRef> {
    Ok(match &node.form {
        Form::Scalar(Kind::String) => leaves::strings(cells, nulls, &mut context.faults),
        Form::Scalar(_) | Form::Enum(_) => Arc::new(leaves::binaries(cells, nulls)),
        Form::Struct(plan) => Arc::new(messages(plan, cells, nulls, context)?),
        Form::Wrapper(plan) => messages(plan, cells, nulls, context)?.column(0).clone(),
        Form::Timestamp(plan) | Form::Duration(plan) => {
            leaves::times(&messages(plan, cells, nulls, context)?, &node.data_type, context)
        }
        Form::Json(descriptor) => leaves::json_texts(descriptor, cells, nulls, context)?,
        Form::Bytes(descriptor, depth) => {
            for (row, cell) in cells.iter().enumerate().filter(|(_, cell)| !cell.is_empty()) {
                context.faults.or_default(row, check::message(cell, descriptor, *depth, &context.options.limits));
            }
            Arc::new(leaves::binaries(cells, nulls))
        }
        Form::Custom(name, usual) => {
            let mark = context.faults.mark();
            let values = from_cells(usual, cells, nulls, context)?;
            let values = context.faults.hide(mark, &values)?;
            let mapped = context.custom.map(Direction::Decode, name, values)?;
            cast_exactly(&mapped, &node.data_type).map_err(|cause| {
                Error::caused(
                    Code::TypeConflict,
                    &format!("the serializer of {name} gave what its type cannot hold"),
                    cause,
                )
            })?
        }
    })
}

fn messages(plan: &Message, cells: &[&[u8]], nulls: Option<NullBuffer>, context: &mut Context) -> Result<StructArray> {
    // An empty message takes two bytes in a list, and a place in every column here.
    let places = cells.len().saturating_mul(plan.columns.len());
    context.options.limits.check_size("a batch of messages, once decoded,", places)?;
    let (collected, unknown_fields) = scan::scan(plan, cells, context);
    let mut columns = Vec::with_capacity(plan.columns.len());
    for (field, collected) in plan.fields.iter().zip(collected) {
        let Some(node) = &field.node else { continue };
        let mark = context.faults.mark();
        columns.push(match field.shape {
            Shape::List | Shape::Map => {
                repeated(field, node, plan.columns[columns.len()].data_type(), collected, nulls.as_ref(), context)?
            }
            _ => singular(field, node, collected, nulls.as_ref(), context)?,
        });
        context.faults.put_in_field(mark, field.descriptor.name());
    }
    if plan.keeps_unknown_fields {
        columns.push(Arc::new(unknown_fields));
    } else if columns.is_empty() {
        columns.push(Arc::new(BooleanArray::new(BooleanBuffer::new_set(cells.len()), nulls.clone())));
    }
    StructArray::try_new(plan.columns.clone(), columns, nulls).map_err(Error::internal)
}

fn singular(
    field: &FieldPlan,
    node: &Node,
    collected: Collected,
    message_nulls: Option<&NullBuffer>,
    context: &mut Context,
) -> Result<ArrayRef> {
    let Collected { numbers, cells, is_set, merged, .. } = collected;
    let mut cells = cells;
    merged.iter().for_each(|(&row, bytes)| cells[row] = bytes);
    if field.shape == Shape::Required {
        let is_missing = |&row: &usize| !is_set[row] && message_nulls.is_none_or(|nulls| nulls.is_valid(row));
        (0..is_set.len())
            .filter(is_missing)
            .for_each(|row| context.faults.add(row, invalid("the field is required, and the message lacks it")));
    }
    let is_number = field.wire_type.is_number();
    let nulls = match field.shape {
        Shape::Optional | Shape::Required => nulls_where(is_set.len(), |row| !is_set[row]),
        _ if field.default_is_null => {
            nulls_where(is_set.len(), |row| if is_number { numbers[row] == 0 } else { cells[row].is_empty() })
        }
        _ => message_nulls.cloned(),
    };
    if is_number { Ok(leaves::numbers(node, &numbers, nulls)) } else { from_cells(node, &cells, nulls, context) }
}

fn repeated(
    field: &FieldPlan,
    node: &Node,
    data_type: &DataType,
    collected: Collected,
    message_nulls: Option<&NullBuffer>,
    context: &mut Context,
) -> Result<ArrayRef> {
    let Collected { numbers, cells, mut ends, .. } = collected;
    // A row with no items ends where the one before it does.
    for row in 1..ends.len() {
        ends[row] = ends[row].max(ends[row - 1]);
    }
    let mark = context.faults.mark();
    let items = if field.wire_type.is_number() {
        leaves::numbers(node, &numbers, None)
    } else {
        from_cells(node, &cells, None, context)?
    };
    context.faults.put_in_lists(mark, &ends);

    let nulls = if field.default_is_null {
        nulls_where(ends.len() - 1, |row| ends[row] == ends[row + 1])
    } else {
        message_nulls.cloned()
    };
    let array: Result<ArrayRef, _> = match data_type {
        DataType::Map(entry, _) => {
            let (offsets, entries) = without_replaced_keys(OffsetBuffer::new(ends.into()), items)?;
            MapArray::try_new(entry.clone(), offsets, entries.as_struct().clone(), nulls, false)
                .map(|map| Arc::new(map) as _)
        }
        DataType::List(item) => ListArray::try_new(item.clone(), OffsetBuffer::new(ends.into()), items, nulls)
            .map(|list| Arc::new(list) as _),
        _ => unreachable!("a repeated field is a list or a map"),
    };
    array.map_err(Error::internal)
}

fn nulls_where(rows: usize, is_null: impl Fn(usize) -> bool) -> Option<NullBuffer> {
    Some(NullBuffer::new(BooleanBuffer::collect_bool(rows, |row| !is_null(row)))).filter(|nulls| nulls.null_count() > 0)
}

/// Of a map's entries with one key, the last wins.
fn without_replaced_keys(offsets: OffsetBuffer<i32>, entries: ArrayRef) -> Result<(OffsetBuffer<i32>, ArrayRef)> {
    /// Up to this many keys, comparing each pair is quicker than hashing.
    const FEW: usize = 8;
    let keys = entries.as_struct().column(0);
    let (data, strings, booleans) = (keys.to_data(), keys.as_string_opt::<i32>(), keys.as_boolean_opt());
    let width = keys.data_type().primitive_width().unwrap_or_default();
    let key = |index: usize| match (strings, booleans) {
        (Some(strings), _) => strings.value(index).as_bytes(),
        (_, Some(booleans)) => &b"1"[..usize::from(booleans.value(index))],
        _ => &data.buffers()[0][index * width..][..width],
    };
    let (mut is_kept, mut later) = (vec![true; keys.len()], HashSet::new());
    for range in offsets.windows(2).map(|ends| ends[0] as usize..ends[1] as usize) {
        if range.len() <= FEW {
            range
                .clone()
                .for_each(|index| is_kept[index] = (index + 1..range.end).all(|other| key(other) != key(index)));
        } else {
            later.clear();
            range.rev().for_each(|index| is_kept[index] = later.insert(key(index)));
        }
    }
    if !is_kept.contains(&false) {
        return Ok((offsets, entries.clone()));
    }
    let lengths = offsets
        .windows(2)
        .map(|ends| is_kept[ends[0] as usize..ends[1] as usize].iter().filter(|&&is_kept| is_kept).count());
    let offsets = OffsetBuffer::from_lengths(lengths);
    Ok((offsets, arrow_select::filter::filter(&entries, &is_kept.into()).map_err(Error::internal)?))
}
