//! Parquet files.

use std::sync::Arc;

use arrow_array::RecordBatch;
use arrow_schema::{DataType, Field, Schema, TimeUnit};
use featureloop_common::{Code, Error, Result, contain_panic};
use parquet::arrow::ProjectionMask;
use parquet::arrow::arrow_reader::{
    ArrowReaderMetadata, ArrowReaderOptions, ParquetRecordBatchReader, ParquetRecordBatchReaderBuilder,
};
use parquet::basic::Type;

use super::{BATCH_ROWS, Catalog, Hint, Origin, Rows, RowsIterator, TypedColumns, column_names};
use crate::input::{InputFile, RandomAccess};
use crate::types::map_leaves;

/// The footer is read again with the rows, since keeping every file's would make memory grow with the input.
pub(super) struct Layout {
    pub columns: TypedColumns,
    pub rows: u64,
    options: ArrowReaderOptions,
}

pub(super) fn survey(file: &InputFile, catalog: &mut Catalog) -> Result<(Layout, Vec<String>)> {
    let metadata = footer(&file.open_random_access()?, &ArrowReaderOptions::new())?;
    let names = column_names(metadata.schema());
    let ids = catalog.resolve(&names)?;

    let mut leaves = metadata.parquet_schema().columns().iter();
    let fields = metadata.schema().fields().iter().zip(&ids).map(|(field, id)| {
        // INT96 as nanoseconds would wrap outside the years 1678 to 2261.
        let data_type =
            map_leaves(field.data_type(), &mut |leaf| match leaves.next().map(|leaf| leaf.physical_type()) {
                Some(Type::INT96) => DataType::Timestamp(TimeUnit::Microsecond, Some("UTC".into())),
                _ => leaf.clone(),
            });
        let is_opaque = id.is_some_and(|id| catalog.hint(id) == Hint::Opaque);
        field.as_ref().clone().with_data_type(match data_type {
            DataType::Utf8 | DataType::LargeUtf8 if is_opaque => DataType::Utf8View,
            DataType::Binary | DataType::LargeBinary if is_opaque => DataType::BinaryView,
            other => other,
        })
    });
    let schema = Arc::new(Schema::new(fields.collect::<Vec<Field>>()));
    let columns = TypedColumns::new(&schema, &ids, catalog);
    let options = if schema.fields() == metadata.schema().fields() {
        ArrowReaderOptions::new()
    } else {
        ArrowReaderOptions::new().with_schema(schema)
    };
    let rows = metadata.metadata().file_metadata().num_rows().max(0) as u64;
    Ok((Layout { columns, rows, options }, names))
}

pub(super) fn read(file: &InputFile, layout: &Layout, batch_bytes: usize) -> Result<RowsIterator> {
    let content = file.open_random_access()?;
    let metadata = footer(&content, &layout.options)?;
    let projection = ProjectionMask::roots(metadata.parquet_schema(), layout.columns.positions.iter().copied());
    let bytes_per_row = file.size as f64 / metadata.metadata().file_metadata().num_rows().max(1) as f64;
    let mut reader = Reader { content, metadata, projection, batch_bytes, next_group: 0, group: None };
    let mut rows_before = 0;
    Ok(Box::new(std::iter::from_fn(move || {
        let batch = contain_panic(|| reader.next_batch(rows_before), damaged).transpose()?;
        Some(batch.map(|batch| {
            let origin = Origin::After(rows_before);
            rows_before += batch.num_rows() as u64;
            Rows {
                bytes_read: (batch.num_rows() as f64 * bytes_per_row).ceil() as u64,
                batch,
                rejected: Vec::new(),
                origin,
            }
        }))
    })))
}

fn footer(content: &RandomAccess, options: &ArrowReaderOptions) -> Result<ArrowReaderMetadata> {
    contain_panic(|| ArrowReaderMetadata::load(content, options.clone()).map_err(damaged), damaged)
}

struct Reader {
    content: RandomAccess,
    metadata: ArrowReaderMetadata,
    projection: ProjectionMask,
    batch_bytes: usize,
    next_group: usize,
    group: Option<ParquetRecordBatchReader>,
}

impl Reader {
    fn next_batch(&mut self, rows_before: u64) -> Result<Option<RecordBatch>> {
        loop {
            if let Some(batch) = self.group.as_mut().and_then(Iterator::next) {
                return batch.map(Some).map_err(|cause| damaged(cause).at(|place| place.row = Some(rows_before + 1)));
            }
            self.group = None;
            let groups = self.metadata.metadata().row_groups();
            let claimed: i64 = groups[..self.next_group].iter().map(|group| group.num_rows()).sum();
            if claimed as u64 != rows_before {
                return Err(damaged(format!("its footer claims {claimed} rows where there are {rows_before}")));
            }
            let Some(group) = groups.get(self.next_group) else { return Ok(None) };

            // Rows range from a few bytes to megabytes, so each row group gets a batch size of its own.
            let chunks = group.columns().iter().enumerate().filter(|(leaf, _)| self.projection.leaf_included(*leaf));
            let bytes: i64 = chunks
                .map(|(_, chunk)| chunk.uncompressed_size().max(chunk.unencoded_byte_array_data_bytes().unwrap_or(0)))
                .sum();
            let bytes_per_row = usize::try_from(bytes / group.num_rows().max(1)).unwrap_or(0).max(1);
            let content = self.content.try_clone().map_err(|cause| Error::io("cannot read the file", cause))?;
            let reader = ParquetRecordBatchReaderBuilder::new_with_metadata(content, self.metadata.clone())
                .with_row_groups(vec![self.next_group])
                .with_projection(self.projection.clone())
                .with_batch_size((self.batch_bytes / bytes_per_row).clamp(1, BATCH_ROWS));
            self.group = Some(reader.build().map_err(damaged)?);
            self.next_group += 1;
        }
    }
}

fn damaged(cause: impl std::fmt::Display) -> Error {
    Error::caused(Code::InvalidInput, "the Parquet file is damaged or cut short", cause)
}
