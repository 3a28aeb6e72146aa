//! Columns to wire bytes, from the deepest level up, so that each length is known before it is written.

mod assemble;
mod containers;
mod leaves;

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, BinaryArray, StructArray};
use arrow_buffer::{NullBuffer, OffsetBuffer};
use arrow_schema::{DataType, Field};
use featureloop_common::words::{quoted, suggest};
use featureloop_common::{Code, Error, Result};
use prost_reflect::{Kind, MessageDescriptor};

use self::assemble::{Part, assemble};
use crate::converter::Context;
use crate::custom::Direction;
use crate::fault::{inside, invalid};
use crate::plan::{FieldPlan, Form, Message, Node, PRESENT, Shape, UNKNOWN_FIELDS, is_named};
use crate::{check, json};

/// A column's values as the wire holds them, with no tags and no lengths.
pub(crate) enum Encoded {
    /// Every row is null.
    Absent,
    Numbers(Vec<u64>, Option<NullBuffer>),
    Cells(BinaryArray),
}

impl Encoded {
    pub fn into_binary(self, rows: usize) -> BinaryArray {
        if let Self::Cells(cells) = self { cells } else { BinaryArray::new_null(rows) }
    }

    #[inline(always)]
    fn is_valid(&self, row: usize) -> bool {
        match self {
            Self::Absent => false,
            Self::Numbers(_, nulls) => nulls.as_ref().is_none_or(|nulls| nulls.is_valid(row)),
            Self::Cells(cells) => cells.is_valid(row),
        }
    }
}

pub(crate) fn values(node: &Node, array: &ArrayRef, context: &mut Context) -> Result<Encoded> {
    // A column of nulls may have any type, since nothing showed its writer the right one.
    if array.logical_null_count() == array.len() {
        return Ok(Encoded::Absent);
    }
    let of_parts = |plan: &Message, parts: Vec<ArrayRef>, context: &mut Context| {
        let fields = plan
            .fields
            .iter()
            .zip(&parts)
            .map(|(field, part)| Field::new(field.descriptor.name(), part.data_type().clone(), true));
        messages(plan, &StructArray::new(fields.collect(), parts, array.logical_nulls()), context)
    };
    let cells = match &node.form {
        Form::Scalar(Kind::String) => leaves::strings(array)?,
        Form::Scalar(Kind::Bytes) => leaves::bytes(array, context)?,
        Form::Scalar(kind) => {
            return Ok(Encoded::Numbers(leaves::numbers(kind, array, context)?, array.logical_nulls()));
        }
        Form::Enum(names) => return Ok(Encoded::Numbers(leaves::enums(names, array, context)?, array.logical_nulls())),
        Form::Struct(plan) if array.data_type() == &DataType::Binary => {
            ready_messages(&plan.descriptor, plan.depth, array, context)?
        }
        Form::Struct(plan) => messages(plan, &containers::structs(array, context)?, context)?,
        Form::Bytes(descriptor, depth) => ready_messages(descriptor, *depth, array, context)?,
        Form::Wrapper(plan) => of_parts(plan, vec![array.clone()], context)?,
        Form::Timestamp(plan) => of_parts(plan, leaves::time_parts(array, false, context)?, context)?,
        Form::Duration(plan) => of_parts(plan, leaves::time_parts(array, true, context)?, context)?,
        Form::Json(descriptor) => {
            let texts = array.as_string_opt::<i32>().ok_or_else(|| mismatch(array, "JSON text"))?;
            cells_from(array, context, |row, out| json::read(texts.value(row), descriptor, out))
        }
        Form::Custom(name, usual) => {
            // JavaScript has no decimals, and text keeps the point where a count would not.
            let is_decimal = matches!(array.data_type(), DataType::Decimal128(..) | DataType::Decimal256(..));
            let given = if is_decimal && !matches!(usual.form, Form::Bytes(..)) {
                arrow_cast::cast(array, &DataType::Utf8).map_err(Error::internal)?
            } else {
                array.clone()
            };
            return values(usual, &context.custom.map(Direction::Encode, name, given)?, context);
        }
    };
    Ok(Encoded::Cells(cells))
}

fn messages(plan: &Message, structs: &StructArray, context: &mut Context) -> Result<BinaryArray> {
    let (mut parts, mut unknown_fields) = (Vec::<Part>::new(), None);
    // A null message's fields may hold anything, and must raise no fault.
    let (columns, arrays) = structs.flatten();
    for (column, array) in columns.iter().zip(&arrays) {
        let name = column.name();
        let exact = plan.fields.iter().find(|field| field.descriptor.name() == name);
        match exact.or_else(|| plan.fields.iter().find(|field| is_named(&field.descriptor, name))) {
            Some(field) => {
                let mark = context.faults.mark();
                let part = part(field, array, context).map_err(|error| inside(field.descriptor.name(), error))?;
                context.faults.put_in_field(mark, field.descriptor.name());
                if parts.iter().any(|other| other.field.number == field.number) {
                    return Err(inside(
                        field.descriptor.name(),
                        Error::new(Code::InvalidInput, "two columns name this field"),
                    ));
                }
                parts.push(part);
            }
            None if name == UNKNOWN_FIELDS && array.logical_null_count() < array.len() => {
                unknown_fields = Some(ready_messages(&plan.descriptor, plan.depth, array, context)?);
            }
            None if name == UNKNOWN_FIELDS || name == PRESENT || context.options.ignore_unknown_columns => {}
            None => {
                let nearest = suggest(name, plan.fields.iter().map(|field| field.descriptor.name()));
                let reason = format!("the column {} matches no field of {}", quoted(name), plan.descriptor.full_name());
                return Err(Error::new(Code::InvalidInput, reason)
                    .hint(format!("{nearest} --ignore-unknown-columns leaves it out of the message.")));
            }
        }
    }
    parts.sort_by_key(|part| part.field.number);
    check_presence(plan, &parts, structs, context);
    assemble(&parts, unknown_fields.as_ref(), structs.len(), structs.nulls().cloned())
}

fn part<'a>(field: &'a FieldPlan, array: &ArrayRef, context: &mut Context) -> Result<Part<'a>> {
    let node = field.node.as_ref().expect("the way back picks every field");
    if !matches!(field.shape, Shape::List | Shape::Map) || array.logical_null_count() == array.len() {
        return Ok(Part { field, values: values(node, array, context)?, offsets: None });
    }
    if let (Shape::Map, Some(object)) = (field.shape, array.as_struct_opt()) {
        return map_from_object(field, node, object, context);
    }
    let (offsets, items) = if field.shape == Shape::Map {
        containers::entries(array, context)?
    } else {
        containers::items(array, context)?
    };
    let mark = context.faults.mark();
    let encoded = values(node, &items, context)?;
    if !matches!(&encoded, Encoded::Numbers(_, None)) {
        (0..items.len())
            .filter(|&index| !encoded.is_valid(index))
            .for_each(|index| context.faults.add(index, invalid("a repeated field cannot hold a null")));
    }
    context.faults.put_in_lists(mark, &offsets);
    Ok(Part { field, values: encoded, offsets: Some(offsets) })
}

/// Row objects hold a map as an object, which arrives as a struct with a column for every key that any row has.
fn map_from_object<'a>(
    field: &'a FieldPlan,
    entry: &Node,
    object: &StructArray,
    context: &mut Context,
) -> Result<Part<'a>> {
    let (keys, columns) = object.flatten();
    let mut by_key = Vec::new();
    for (key, column) in keys.iter().zip(columns) {
        let repeated_key: ArrayRef = Arc::new(arrow_array::StringArray::new_repeated(key.name(), object.len()));
        let entries = containers::entry_structs(repeated_key, column.clone(), column.logical_nulls());
        by_key.push(values(entry, &entries, context)?.into_binary(object.len()));
    }
    let of_row =
        |row| by_key.iter().filter(move |entries| entries.is_valid(row)).map(move |entries| entries.value(row));
    let offsets = OffsetBuffer::from_lengths((0..object.len()).map(|row| of_row(row).count()));
    let entries = BinaryArray::from((0..object.len()).flat_map(of_row).collect::<Vec<_>>());
    Ok(Part { field, values: Encoded::Cells(entries), offsets: Some(offsets) })
}

/// Finds required fields that are null, and oneofs with two members set.
fn check_presence(plan: &Message, parts: &[Part], structs: &StructArray, context: &mut Context) {
    let rows = || (0..structs.len()).filter(|&row| structs.is_valid(row));
    for field in plan.fields.iter().filter(|field| matches!(field.shape, Shape::Required | Shape::Entry)) {
        let part = parts.iter().find(|part| part.field.number == field.number);
        let reason = if field.shape == Shape::Entry {
            "a map cannot hold a null"
        } else {
            "the field is required, and it is null"
        };
        for row in rows().filter(|&row| !part.is_some_and(|part| part.values.is_valid(row))) {
            context.faults.add(row, inside(field.descriptor.name(), invalid(reason)));
        }
    }
    for oneof in 0..plan.oneofs {
        let members: Vec<&Part> = parts.iter().filter(|part| part.field.oneof == Some(oneof)).collect();
        for row in rows().take_while(|_| members.len() > 1) {
            let mut set =
                members.iter().filter(|part| part.values.is_valid(row)).map(|part| part.field.descriptor.name());
            if let (Some(first), Some(second)) = (set.next(), set.next()) {
                context.faults.add(
                    row,
                    inside(second, invalid(format!("{first} is set too, and a oneof has one member at most"))),
                );
            }
        }
    }
}

/// Messages that come as bytes already.
fn ready_messages(
    descriptor: &MessageDescriptor,
    depth: usize,
    array: &ArrayRef,
    context: &mut Context,
) -> Result<BinaryArray> {
    let cells = leaves::bytes(array, context)
        .map_err(|error| error.hint("Below --max-recursion levels, a message comes as its bytes."))?;
    for (row, cell) in cells.iter().enumerate() {
        context
            .faults
            .or_default(row, check::message(cell.unwrap_or_default(), descriptor, depth, &context.options.limits));
    }
    Ok(cells)
}

/// Makes a cell for each row that is not null.
fn cells_from(
    array: &dyn Array,
    context: &mut Context,
    write: impl Fn(usize, &mut Vec<u8>) -> Result<()>,
) -> BinaryArray {
    let mut bytes = Vec::new();
    let offsets = OffsetBuffer::from_lengths((0..array.len()).map(|row| {
        let start = bytes.len();
        if array.is_valid(row) {
            context.faults.or_default(row, write(row, &mut bytes));
        }
        bytes.len() - start
    }));
    BinaryArray::new(offsets, bytes.into(), array.nulls().cloned())
}

fn mismatch(array: &dyn Array, wanted: &str) -> Error {
    Error::new(Code::TypeConflict, format!("the field takes {wanted}, and its column is {}", array.data_type()))
}
