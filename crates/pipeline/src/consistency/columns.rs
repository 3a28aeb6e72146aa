//! Feature columns, as several files or schema versions give them together.

use std::collections::HashMap;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, MapArray, RecordBatch, StringArray, StructArray};
use arrow_buffer::OffsetBuffer;
use arrow_schema::{DataType, Field, FieldRef};
use featureloop_common::{Error, Result};
use featureloop_tables::types::{SchemaUnion, conform_column, unite};
use featureloop_values::{Element, FeatureType, TYPE_METADATA_KEY};

/// Unites fields by name, each given with its file. A float keeps the narrowest precision that it had anywhere, or the
/// rows that were served so would all mismatch.
pub(super) fn unite_features<'a>(fields: impl Iterator<Item = (&'a FieldRef, &'a str)>) -> Result<Vec<Field>> {
    let (mut union, mut narrowest) = (SchemaUnion::default(), HashMap::<&String, Element>::new());
    for (field, file) in fields {
        union.add(field, file)?;
        if let Some(own) = precision_of(field) {
            let known = narrowest.entry(field.name()).or_insert(own);
            *known = std::cmp::min_by_key(*known, own, |element| element.precision());
        }
    }
    let with_precision =
        |field: Field| match narrowest.get(field.name()).filter(|&&element| Some(element) != precision_of(&field)) {
            Some(element) => {
                field.with_metadata(HashMap::from([(TYPE_METADATA_KEY.to_owned(), element.name().to_owned())]))
            }
            None => field,
        };
    Ok(union.finish().into_iter().map(with_precision).collect())
}

fn precision_of(field: &Field) -> Option<Element> {
    let stated = field.metadata().get(TYPE_METADATA_KEY).and_then(|name| FeatureType::parse(name)?.float());
    stated.or(match field.data_type() {
        DataType::List(item) => precision_of(item),
        DataType::Float16 => Some(Element::Fp16),
        DataType::Float32 => Some(Element::Fp32),
        DataType::Float64 => Some(Element::Fp64),
        _ => None,
    })
}

/// JSON has no maps, so an object whose partner is a map is read as one. Gives the field as it is to be read.
pub(super) fn as_partner_has_it(field: &Field, partner: &DataType) -> Field {
    let (DataType::Struct(members), DataType::Map(..)) = (field.data_type(), partner) else { return field.clone() };
    let as_float = |data_type: &DataType| if data_type.is_integer() { DataType::Float64 } else { data_type.clone() };
    let wider = |known: DataType, member: &FieldRef| {
        unite(&known, member.data_type()).or_else(|| unite(&as_float(&known), &as_float(member.data_type())))
    };
    let Some(values) = members.iter().try_fold(DataType::Null, wider) else { return field.clone() };
    Field::new_map(
        field.name(),
        "entries",
        Field::new("key", DataType::Utf8, false),
        Field::new("value", values, true),
        false,
        true,
    )
}

/// The column `name` with the type of `field`.
pub(super) fn read_column(batch: &RecordBatch, name: &str, field: &Field) -> Result<ArrayRef> {
    let column = batch.column_by_name(name);
    match (column.and_then(|column| column.as_struct_opt()), field.data_type()) {
        (Some(objects), DataType::Map(entries, _)) => as_map(objects, entries),
        _ => conform_column(column, field, batch.num_rows()),
    }
}

/// A member that is null is no entry.
fn as_map(objects: &StructArray, entries: &FieldRef) -> Result<ArrayRef> {
    let DataType::Struct(parts) = entries.data_type() else { return Err(Error::internal("a map has no entries")) };
    let conform = |member| conform_column(Some(member), &parts[1], objects.len());
    let members = objects.columns().iter().map(conform).collect::<Result<Vec<_>>>()?;
    let nulls: Vec<_> = members.iter().map(|member| member.logical_nulls()).collect();
    let mut present = Vec::new();
    let offsets = OffsetBuffer::from_lengths((0..objects.len()).map(|row| {
        let before = present.len();
        let is_entry =
            |member: &usize| objects.is_valid(row) && nulls[*member].as_ref().is_none_or(|nulls| nulls.is_valid(row));
        present.extend((0..members.len()).filter(is_entry).map(|member| (member, row)));
        present.len() - before
    }));
    let keys = StringArray::from_iter_values(present.iter().map(|(member, _)| objects.fields()[*member].name()));
    let values = match members.iter().map(AsRef::as_ref).collect::<Vec<_>>() {
        members if members.is_empty() => arrow_array::new_empty_array(parts[1].data_type()),
        members => arrow_select::interleave::interleave(&members, &present).map_err(Error::internal)?,
    };
    let pairs = StructArray::new(parts.clone(), vec![Arc::new(keys), values], None);
    Ok(Arc::new(MapArray::new(entries.clone(), offsets, pairs, objects.nulls().cloned(), false)))
}
