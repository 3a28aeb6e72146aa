//! Cells to the three payload formats.

use std::sync::Arc;

use arrow_array::builder::{BinaryBuilder, Int64Builder, MapBuilder, MapFieldNames};
use arrow_array::{Array, ArrayRef, BinaryArray, RecordBatch};
use arrow_ipc::writer::StreamWriter;
use arrow_schema::ArrowError;
use featureloop_common::{Code, Error, Result};
use featureloop_values::FeatureType;
use parquet::arrow::ArrowWriter;
use parquet::errors::ParquetError;
use parquet::file::properties::{EnabledStatistics, WriterProperties};

use crate::FeatureSchema;

pub(super) fn rows(cells: &[BinaryArray], schema: &FeatureSchema, count: usize) -> Result<Vec<Vec<u8>>> {
    let row = |index: usize| {
        let mut row = vec![1];
        for (cells, feature) in cells.iter().zip(&schema.features) {
            let cell = cells.value(index);
            match feature.kind {
                // A row has no null scalar: the server puts in zero, and clears the flag.
                FeatureType::Scalar(element) if cells.is_null(index) => {
                    row[0] = 0;
                    row.resize(row.len() + element.width(), 0);
                }
                FeatureType::Scalar(_) => {}
                _ => row
                    .extend(u16::try_from(cell.len()).map_err(|_| too_long(cell, index, &feature.name))?.to_le_bytes()),
            }
            row.extend(cell);
        }
        Ok(row)
    };
    (0..count).map(row).collect()
}

fn too_long(cell: &[u8], index: usize, feature: &str) -> Error {
    Error::new(Code::InvalidInput, format!("the value takes {} bytes, and a row holds 65535 at most", cell.len()))
        .hint("The arrow and parquet formats have no such limit.")
        .at(|place| (place.row, place.feature) = (Some(index as u64 + 1), Some(feature.to_owned())))
}

pub(super) fn arrow(cells: Vec<BinaryArray>) -> Result<Vec<u8>, ArrowError> {
    let columns =
        cells.into_iter().enumerate().map(|(index, cells)| (index.to_string(), Arc::new(cells) as ArrayRef, true));
    let batch = RecordBatch::try_from_iter_with_nullable(columns)?;
    let mut writer = StreamWriter::try_new(Vec::new(), batch.schema_ref())?;
    writer.write(&batch)?;
    writer.into_inner()
}

pub(super) fn parquet(cells: &[BinaryArray], count: usize) -> Result<Vec<u8>, ParquetError> {
    let names = MapFieldNames { entry: "key_value".to_owned(), key: "key".to_owned(), value: "value".to_owned() };
    let mut map = MapBuilder::new(Some(names), Int64Builder::new(), BinaryBuilder::new());
    for row in 0..count {
        for (index, cells) in (0..).zip(cells).filter(|(_, cells)| cells.is_valid(row)) {
            map.keys().append_value(index);
            map.values().append_value(cells.value(row));
        }
        map.append(true)?;
    }
    let batch = RecordBatch::try_from_iter([("Features", Arc::new(map.finish()) as ArrayRef)])?;
    let properties =
        WriterProperties::builder().set_dictionary_enabled(false).set_statistics_enabled(EnabledStatistics::None);
    let mut writer = ArrowWriter::try_new(Vec::new(), batch.schema(), Some(properties.build()))?;
    writer.write(&batch)?;
    writer.into_inner()
}
