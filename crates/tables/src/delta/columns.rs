//! A table's columns, and how a file's become them: it may name them otherwise, lack some, or hold narrower types.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, ListArray, MapArray, StringArray, StructArray, UInt32Array, new_null_array};
use arrow_schema::{ArrowError, DataType, Field, Fields};
use delta_kernel::engine::arrow_conversion::TryFromKernel;
use delta_kernel::schema::{self as delta, StructField, StructType};
use delta_kernel::table_features::ColumnMappingMode;
use featureloop_common::{Code, Error, Locate, Result};
use parquet::arrow::PARQUET_FIELD_ID_META_KEY;

use crate::types::{conform_column, plain};

pub(crate) struct Column {
    pub field: Field,
    /// In the files, and among the log's partition values.
    pub(super) stored_name: String,
    /// Set where the table's columns are found by their ids.
    id: Option<String>,
    /// A struct's fields, a list's item, or a map's key and value.
    children: Vec<Column>,
}

impl Column {
    pub(super) fn all_of(fields: &StructType, mode: ColumnMappingMode) -> Result<Vec<Self>> {
        let column_of = |field: &StructField| {
            let column = Self::new(field.name(), field.data_type(), mode)
                .at(|place| place.column = Some(field.name().clone()))?;
            let id = field.column_mapping_id().filter(|_| mode == ColumnMappingMode::Id).map(|id| id.to_string());
            Ok(Self { stored_name: field.physical_name(mode).to_owned(), id, ..column })
        };
        fields.fields().map(column_of).collect()
    }

    fn new(name: &str, data_type: &delta::DataType, mode: ColumnMappingMode) -> Result<Self> {
        let unreadable = |feature: &str| {
            Error::new(Code::InvalidInput, format!("the Delta table needs what featureloop cannot read: {feature}"))
        };
        let children = match data_type {
            delta::DataType::Struct(fields) => Self::all_of(fields, mode)?,
            delta::DataType::Array(list) => vec![Self::new("item", &list.element_type, mode)?],
            delta::DataType::Map(map) => {
                vec![Self::new("key", &map.key_type, mode)?, Self::new("value", &map.value_type, mode)?]
            }
            _ => Vec::new(),
        };
        let mut fields: Vec<Field> = children.iter().map(|child| child.field.clone()).collect();
        let data_type = match data_type {
            delta::DataType::Struct(_) => DataType::Struct(fields.into()),
            delta::DataType::Array(_) => DataType::List(fields.remove(0).into()),
            delta::DataType::Map(_) => {
                fields[0].set_nullable(false);
                DataType::Map(Field::new_struct("entries", fields, false).into(), false)
            }
            delta::DataType::Variant(_) => return Err(unreadable("variantType")),
            other => DataType::try_from_kernel(other).map_err(|_| unreadable(&other.to_string()))?,
        };
        Ok(Self { field: Field::new(name, data_type, true), stored_name: name.to_owned(), id: None, children })
    }

    /// Which of a file's fields this is; `None` if the column is newer than the file.
    pub fn position_in(&self, stored: &Fields) -> Result<Option<usize>> {
        let id_of = |field: &Field| field.metadata().get(PARQUET_FIELD_ID_META_KEY).cloned();
        if self.id.is_none() {
            let named = |is_same: fn(&str, &str) -> bool| {
                stored.iter().position(|field| is_same(field.name(), &self.stored_name))
            };
            return Ok(named(|left, right| left == right).or_else(|| named(str::eq_ignore_ascii_case)));
        }
        if !stored.is_empty() && stored.iter().all(|field| id_of(field).is_none()) {
            return Err(Error::new(
                Code::InvalidInput,
                "the Delta table finds its columns by id, and this file has no ids",
            ));
        }
        Ok(stored.iter().position(|field| id_of(field) == self.id))
    }

    /// A partition's value, which the log has as text, for each row.
    pub fn repeat(&self, value: Option<&str>, rows: usize) -> Result<ArrayRef> {
        let value = conform_column(Some(&(Arc::new(StringArray::from(vec![value])) as ArrayRef)), &self.field, 1)?;
        arrow_select::take::take(&value, &UInt32Array::from_value(0, rows), None).map_err(Error::internal)
    }

    /// Gives a file's values the table's names and types.
    pub fn adopt(&self, stored: Option<&ArrayRef>, rows: usize) -> Result<ArrayRef> {
        let Some(stored) = stored else { return Ok(new_null_array(self.field.data_type(), rows)) };
        if self.children.is_empty() {
            return conform_column(Some(stored), &self.field, rows);
        }
        let stored =
            conform_column(Some(stored), &Field::new(self.field.name(), plain(stored.data_type()), true), rows)?;
        let (nulls, inner) = (stored.nulls().cloned(), |at: usize, values: &ArrayRef| {
            self.children[at].adopt(Some(values), values.len())
        });
        let misfit =
            |cause: ArrowError| Error::caused(Code::InvalidInput, "the file does not fit the Delta table", cause);
        Ok(match (self.field.data_type(), stored.data_type()) {
            (DataType::Struct(fields), DataType::Struct(own)) => {
                let child = |column: &Self| {
                    column.adopt(column.position_in(own)?.map(|at| stored.as_struct().column(at)), rows)
                };
                let columns = self.children.iter().map(child).collect::<Result<_>>()?;
                Arc::new(StructArray::try_new(fields.clone(), columns, nulls).map_err(misfit)?)
            }
            (DataType::List(item), DataType::List(_)) => {
                let list = stored.as_list::<i32>();
                Arc::new(
                    ListArray::try_new(item.clone(), list.offsets().clone(), inner(0, list.values())?, nulls)
                        .map_err(misfit)?,
                )
            }
            (DataType::Map(entry, _), DataType::Map(..)) => {
                let (map, DataType::Struct(fields)) = (stored.as_map(), entry.data_type()) else {
                    return Err(Error::internal("a map's entries are no struct"));
                };
                let entries =
                    StructArray::try_new(fields.clone(), vec![inner(0, map.keys())?, inner(1, map.values())?], None);
                let map = entries
                    .and_then(|entries| MapArray::try_new(entry.clone(), map.offsets().clone(), entries, nulls, false));
                Arc::new(map.map_err(misfit)?)
            }
            (wanted, found) => {
                let reason = format!("it is {found} in this file and {wanted} in the Delta table");
                return Err(
                    Error::new(Code::TypeConflict, reason).at(|place| place.column = Some(self.field.name().clone()))
                );
            }
        })
    }
}
