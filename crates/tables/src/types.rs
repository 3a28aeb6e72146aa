//! One plain form for each kind of column, and the union of columns whose types differ.

use std::collections::HashMap;
use std::sync::Arc;

use arrow_array::{Array, ArrayRef, RecordBatch, RecordBatchOptions, new_null_array};
use arrow_cast::{CastOptions, cast_with_options};
use arrow_schema::{DataType, Field, FieldRef, SchemaRef};
use featureloop_common::{Code, Error, Result};

/// Rebuilds a type with `map_leaf` applied to each type in it that has no children, in depth-first order.
pub(crate) fn map_leaves(data_type: &DataType, map_leaf: &mut impl FnMut(&DataType) -> DataType) -> DataType {
    use DataType::*;
    let mut map_field = |field: &FieldRef| with_type(field, map_leaves(field.data_type(), map_leaf));
    match data_type {
        List(item) => List(map_field(item)),
        LargeList(item) => LargeList(map_field(item)),
        ListView(item) => ListView(map_field(item)),
        LargeListView(item) => LargeListView(map_field(item)),
        FixedSizeList(item, len) => FixedSizeList(map_field(item), *len),
        Map(entries, is_sorted) => Map(map_field(entries), *is_sorted),
        Struct(fields) => Struct(fields.iter().map(map_field).collect()),
        leaf => map_leaf(leaf),
    }
}

fn with_type(field: &FieldRef, data_type: DataType) -> FieldRef {
    Arc::new(field.as_ref().clone().with_data_type(data_type))
}

/// The type without its choices of layout: no dictionaries, runs, views or large offsets. Jobs need know only these.
pub fn plain(data_type: &DataType) -> DataType {
    use DataType::*;
    let plain_field = |field: &FieldRef| with_type(field, plain(field.data_type()));
    match data_type {
        Dictionary(_, values) => plain(values),
        RunEndEncoded(_, values) => plain(values.data_type()),
        LargeUtf8 | Utf8View => Utf8,
        LargeBinary | BinaryView => Binary,
        Decimal32(precision, scale) | Decimal64(precision, scale) => Decimal128(*precision, *scale),
        List(item) | LargeList(item) | ListView(item) | LargeListView(item) | FixedSizeList(item, _) => {
            DataType::new_list(plain(item.data_type()), true)
        }
        Map(entries, is_sorted) => Map(plain_field(entries), *is_sorted),
        Struct(fields) => Struct(fields.iter().map(plain_field).collect()),
        other => other.clone(),
    }
}

/// The narrowest type that holds every value of two plain types, if there is one.
pub fn unite(left: &DataType, right: &DataType) -> Option<DataType> {
    use DataType::*;
    Some(match (left, right) {
        _ if left == right => left.clone(),
        (Null, other) | (other, Null) => other.clone(),
        (List(left), List(right)) => DataType::new_list(unite(left.data_type(), right.data_type())?, true),
        (Struct(left), Struct(right)) if left.len() == right.len() => {
            let unite_field = |field: &FieldRef| {
                Some(Field::new(field.name(), unite(field.data_type(), right.find(field.name())?.1.data_type())?, true))
            };
            Struct(left.iter().map(unite_field).collect::<Option<_>>()?)
        }
        // A time with no zone is UTC, and a zone only says how to show an instant.
        (Timestamp(left_unit, _), Timestamp(right_unit, _)) => {
            Timestamp(*left_unit.max(right_unit), Some("UTC".into()))
        }
        (Timestamp(unit, _), Date32) | (Date32, Timestamp(unit, _)) => Timestamp(*unit, Some("UTC".into())),
        (Duration(left), Duration(right)) => Duration(*left.max(right)),
        (Decimal128(left_digits, left_scale), Decimal128(right_digits, right_scale)) => {
            let scale = *left_scale.max(right_scale);
            let whole_digits = (*left_digits as i8 - left_scale).max(*right_digits as i8 - right_scale);
            Decimal128(u8::try_from(whole_digits + scale).ok().filter(|&digits| digits <= 38)?, scale)
        }
        // An identifier that one file stores as a number keeps all its digits as text.
        (Utf8, integer) | (integer, Utf8) if integer.is_integer() => Utf8,
        _ => [Int16, UInt16, Int32, UInt32, Int64, UInt64, Float32, Float64]
            .into_iter()
            .find(|wide| holds_number(wide, left) && holds_number(wide, right))?,
    })
}

fn holds_number(wide: &DataType, narrow: &DataType) -> bool {
    let (Some(wide_bytes), Some(narrow_bytes)) = (wide.primitive_width(), narrow.primitive_width()) else {
        return false;
    };
    let is_same_kind =
        (wide.is_floating(), wide.is_signed_integer()) == (narrow.is_floating(), narrow.is_signed_integer());
    match (narrow.is_integer() || narrow.is_floating(), is_same_kind) {
        (true, true) => wide_bytes >= narrow_bytes,
        (true, false) => narrow.is_integer() && !wide.is_unsigned_integer() && wide_bytes > narrow_bytes,
        (false, _) => false,
    }
}

/// Unites columns by name, in the order in which they first appear.
#[derive(Default)]
pub struct SchemaUnion {
    /// Each with the file that gave it its type.
    fields: Vec<(Field, String)>,
    positions: HashMap<String, usize>,
}

impl SchemaUnion {
    pub fn add(&mut self, field: &Field, file: &str) -> Result<()> {
        let field = field.clone().with_data_type(plain(field.data_type())).with_nullable(true);
        let Some(&position) = self.positions.get(field.name()) else {
            self.positions.insert(field.name().clone(), self.fields.len());
            self.fields.push((field, file.to_owned()));
            return Ok(());
        };
        let (known, known_file) = &mut self.fields[position];
        let Some(data_type) = unite(known.data_type(), field.data_type()) else {
            let reason = format!(
                "it is {} here and {} in {known_file}, and no type holds both",
                field.data_type(),
                known.data_type()
            );
            let error = Error::new(Code::TypeConflict, reason).hint("Read the files separately.");
            return Err(error.in_file(file).at(|place| place.column = Some(field.name().clone())));
        };
        if data_type != *known.data_type() {
            file.clone_into(known_file);
        }
        // Metadata that the two do not share would describe only some of the rows.
        let metadata = if known.metadata() == field.metadata() { known.metadata().clone() } else { Default::default() };
        *known = Field::new(field.name(), data_type, true).with_metadata(metadata);
        Ok(())
    }

    pub fn get(&self, name: &str) -> Option<&Field> {
        self.positions.get(name).map(|&position| &self.fields[position].0)
    }

    pub fn finish(self) -> Vec<Field> {
        self.fields.into_iter().map(|(field, _)| field).collect()
    }
}

/// Gives a column, or nulls for an absent one, the type of `field`, which is its [`unite`]d or its plain form.
pub fn conform_column(column: Option<&ArrayRef>, field: &Field, rows: usize) -> Result<ArrayRef> {
    let Some(column) = column else { return Ok(new_null_array(field.data_type(), rows)) };
    if column.data_type() == field.data_type() {
        return Ok(column.clone());
    }
    cast_with_options(column, field.data_type(), &CastOptions { safe: false, ..Default::default() }).map_err(|cause| {
        Error::caused(Code::TypeConflict, &format!("a value does not fit {}", field.data_type()), cause)
            .at(|place| place.column = Some(field.name().clone()))
    })
}

/// Gives `batch` the columns of `schema`, matched by name.
pub fn conform(batch: &RecordBatch, schema: &SchemaRef) -> Result<RecordBatch> {
    let names = batch.schema_ref().fields().iter().map(|field| field.name());
    let by_name: HashMap<&String, &ArrayRef> = names.zip(batch.columns()).collect();
    let columns =
        schema.fields().iter().map(|field| conform_column(by_name.get(field.name()).copied(), field, batch.num_rows()));
    batch_of(schema, columns.collect::<Result<_>>()?, batch.num_rows())
}

/// A batch that keeps its count of rows even with no columns.
pub fn batch_of(schema: &SchemaRef, columns: Vec<ArrayRef>, rows: usize) -> Result<RecordBatch> {
    RecordBatch::try_new_with_options(schema.clone(), columns, &RecordBatchOptions::new().with_row_count(Some(rows)))
        .map_err(Error::internal)
}

#[cfg(test)]
mod tests {
    use arrow_schema::DataType::*;
    use arrow_schema::TimeUnit::{Millisecond, Nanosecond};

    use super::*;

    #[test]
    fn types_unite_only_when_nothing_is_lost() {
        for (left, right, expected) in [
            (Int8, Int32, Some(Int32)),
            (UInt8, UInt16, Some(UInt16)),
            (UInt32, Int8, Some(Int64)),
            (Int16, Float16, Some(Float32)),
            (Int32, Float32, Some(Float64)),
            (Null, Binary, Some(Binary)),
            (Int64, Utf8, Some(Utf8)),
            (Decimal128(5, 2), Decimal128(10, 0), Some(Decimal128(12, 2))),
            (
                Timestamp(Millisecond, None),
                Timestamp(Nanosecond, None),
                Some(Timestamp(Nanosecond, Some("UTC".into()))),
            ),
            (Int64, Float64, None),
            (UInt64, Int8, None),
            (Float64, Utf8, None),
            (Boolean, Int8, None),
            (Date32, Int32, None),
        ] {
            assert_eq!(
                (unite(&left, &right), unite(&right, &left)),
                (expected.clone(), expected),
                "{left} with {right}"
            );
        }
    }
}
