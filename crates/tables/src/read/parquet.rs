//! Parquet files.

use std::ops::Range;
use std::sync::Arc;

use arrow_array::RecordBatch;
use arrow_schema::{DataType, Field, Schema, TimeUnit};
use featureloop_common::{Code, Error, Locate, Result, contain_panic, map_on};
use parquet::arrow::ProjectionMask;
use parquet::arrow::arrow_reader::{
    ArrowReaderMetadata, ArrowReaderOptions, ParquetRecordBatchReader, ParquetRecordBatchReaderBuilder,
};
use parquet::basic::Type;
use parquet::file::metadata::{ColumnChunkMetaData, RowGroupMetaData};

use super::delta::Mapping;
use super::{BATCH_ROWS, Catalog, Hint, Origin, Rows, RowsIterator, TypedColumns, column_names};
use crate::input::{InputFile, RandomAccess};
use crate::types::map_leaves;

/// Less of a batch is not worth a thread.
const LEAST_SHARE_BYTES: usize = 128 << 10;

/// The footer is read again with the rows, since keeping every file's would make memory grow with the input.
pub(super) struct Layout {
    pub columns: TypedColumns,
    pub rows: u64,
    options: ArrowReaderOptions,
    delta: Option<Mapping>,
}

impl Layout {
    /// Of the file's columns that are read, in order.
    fn positions(&self) -> &[usize] {
        self.delta.as_ref().map_or(&self.columns.positions, |delta| &delta.read)
    }
}

pub(super) fn survey(file: &InputFile, catalog: &mut Catalog) -> Result<(Layout, Vec<String>)> {
    let metadata = footer(&file.open_random_access()?, &ArrowReaderOptions::new())?;
    let table_schema = file.delta.as_ref().map(|delta| delta.schema());
    let names = column_names(table_schema.as_ref().unwrap_or(metadata.schema()));
    let ids = catalog.resolve(&names)?;

    let mut leaves = metadata.parquet_schema().columns().iter();
    let fields = metadata.schema().fields().iter().enumerate().map(|(position, field)| {
        // INT96 as nanoseconds would wrap outside the years 1678 to 2261.
        let data_type =
            map_leaves(field.data_type(), &mut |leaf| match leaves.next().map(|leaf| leaf.physical_type()) {
                Some(Type::INT96) => DataType::Timestamp(TimeUnit::Microsecond, Some("UTC".into())),
                _ => leaf.clone(),
            });
        let is_opaque = file.delta.is_none() && ids[position].is_some_and(|id| catalog.hint(id) == Hint::Opaque);
        field.as_ref().clone().with_data_type(match data_type {
            DataType::Utf8 | DataType::LargeUtf8 if is_opaque => DataType::Utf8View,
            DataType::Binary | DataType::LargeBinary if is_opaque => DataType::BinaryView,
            other => other,
        })
    });
    let schema = Arc::new(Schema::new(fields.collect::<Vec<Field>>()));
    let columns = TypedColumns::new(table_schema.as_ref().unwrap_or(&schema), &ids, catalog);
    let delta =
        file.delta.as_ref().map(|delta| Mapping::new(delta, &columns.positions, schema.fields())).transpose()?;
    let options = if schema.fields() == metadata.schema().fields() {
        ArrowReaderOptions::new()
    } else {
        ArrowReaderOptions::new().with_schema(schema)
    };
    let rows = metadata.metadata().file_metadata().num_rows().max(0) as u64;
    let rows = rows.saturating_sub(file.delta.as_ref().map_or(0, |delta| delta.deleted_count()));
    let layout = Layout { columns, rows, options, delta };
    file.expect_first(|| ranges_of(&metadata, 0, layout.positions()));
    Ok((layout, names))
}

pub(super) fn read(file: &InputFile, layout: &Layout, batch_bytes: usize, threads: usize) -> Result<RowsIterator> {
    let content = file.open_random_access()?;
    let metadata = footer(&content, &layout.options)?;
    let positions = layout.positions().to_vec();
    let bytes_per_row = file.size as f64 / metadata.metadata().file_metadata().num_rows().max(1) as f64;
    let mut reader = Reader { content, metadata, positions, batch_bytes, threads, next_group: 0, shares: Vec::new() };
    let mut into_table = layout.delta.clone().map(Mapping::start).transpose()?;
    let (mut stored_rows, mut rows_before) = (0, 0);
    Ok(Box::new(std::iter::from_fn(move || {
        let batch = contain_panic(|| reader.next_batch(stored_rows), damaged).transpose()?;
        Some(batch.map_err(|error| reader.content.blame(error)).and_then(|mut batch| {
            let bytes_read = (batch.num_rows() as f64 * bytes_per_row).ceil() as u64;
            stored_rows += batch.num_rows() as u64;
            if let Some(into_table) = &mut into_table {
                batch = into_table(batch)?;
            }
            let origin = Origin::After(rows_before);
            rows_before += batch.num_rows() as u64;
            Ok(Rows { bytes_read, batch, rejected: Vec::new(), origin })
        }))
    })))
}

fn footer(content: &RandomAccess, options: &ArrowReaderOptions) -> Result<ArrowReaderMetadata> {
    contain_panic(|| ArrowReaderMetadata::load(content, options.clone()).map_err(damaged), damaged)
        .map_err(|error| content.blame(error))
}

/// Where a row group stores the columns at `positions`.
fn ranges_of(metadata: &ArrowReaderMetadata, group: usize, positions: &[usize]) -> Vec<Range<u64>> {
    let chunks =
        metadata.metadata().row_groups().get(group).into_iter().flat_map(|group| group.columns().iter().enumerate());
    let is_read = |leaf: usize| positions.binary_search(&metadata.parquet_schema().get_column_root_idx(leaf)).is_ok();
    let range_of = |chunk: &ColumnChunkMetaData| {
        let start = u64::try_from(chunk.dictionary_page_offset().unwrap_or(chunk.data_page_offset())).ok()?;
        Some(start..start + u64::try_from(chunk.compressed_size()).ok()?)
    };
    chunks.filter(|(leaf, _)| is_read(*leaf)).filter_map(|(_, chunk)| range_of(chunk)).collect()
}

struct Reader {
    content: RandomAccess,
    metadata: ArrowReaderMetadata,
    /// Of the wanted columns, in order.
    positions: Vec<usize>,
    batch_bytes: usize,
    threads: usize,
    next_group: usize,
    /// Each reads some neighbouring columns of the current row group.
    shares: Vec<ParquetRecordBatchReader>,
}

impl Reader {
    fn next_batch(&mut self, rows_before: u64) -> Result<Option<RecordBatch>> {
        loop {
            if let Some(batch) = self.next_in_group().at(|place| place.row = Some(rows_before + 1))? {
                return Ok(Some(batch));
            }
            self.shares.clear();
            let groups = self.metadata.metadata().row_groups();
            let claimed: i64 = groups[..self.next_group].iter().map(|group| group.num_rows()).sum();
            if claimed as u64 != rows_before {
                return Err(damaged(format!("its footer claims {claimed} rows where there are {rows_before}")));
            }
            let Some(group) = groups.get(self.next_group) else { return Ok(None) };
            self.content
                .announce(|| [0, 1].map(|ahead| ranges_of(&self.metadata, self.next_group + ahead, &self.positions)))?;
            self.shares = self.open_shares(group)?;
            self.next_group += 1;
        }
    }

    fn next_in_group(&mut self) -> Result<Option<RecordBatch>> {
        let next =
            |share: &mut ParquetRecordBatchReader| contain_panic(|| share.next().transpose().map_err(damaged), damaged);
        let mut parts = map_on(self.threads, self.shares.iter_mut(), next)?;
        if parts.len() == 1 || parts.iter().all(Option::is_none) {
            return Ok(parts.pop().flatten());
        }
        let parts: Vec<_> =
            parts.into_iter().collect::<Option<_>>().ok_or_else(|| damaged("its columns differ in length"))?;
        let fields: Vec<_> = parts.iter().flat_map(|part| part.schema_ref().fields().iter().cloned()).collect();
        let columns = parts.iter().flat_map(RecordBatch::columns).cloned().collect();
        RecordBatch::try_new(Arc::new(Schema::new(fields)), columns).map(Some).map_err(damaged)
    }

    fn open_shares(&self, group: &RowGroupMetaData) -> Result<Vec<ParquetRecordBatchReader>> {
        let schema = self.metadata.parquet_schema();
        let mut sizes = vec![0usize; schema.root_schema().get_fields().len()];
        for (leaf, chunk) in group.columns().iter().enumerate() {
            let bytes = chunk.uncompressed_size().max(chunk.unencoded_byte_array_data_bytes().unwrap_or(0));
            let size = &mut sizes[schema.get_column_root_idx(leaf)];
            *size = size.saturating_add(bytes.try_into().unwrap_or(0));
        }
        let bytes = self.positions.iter().map(|&position| sizes[position]).fold(0, usize::saturating_add);
        // Rows range from a few bytes to megabytes, so each row group gets a batch size of its own.
        let bytes_per_row = (bytes / group.num_rows().max(1) as usize).max(1);
        let batch_rows = (self.batch_bytes / bytes_per_row).clamp(1, BATCH_ROWS);

        let worthwhile = bytes.min(batch_rows * bytes_per_row) / LEAST_SHARE_BYTES;
        let count = if self.threads == 1 { 1 } else { worthwhile.clamp(1, 4 * self.threads) };
        let (mut shares, mut filled) = (vec![Vec::new()], 0usize);
        for &position in &self.positions {
            if filled > bytes / count {
                shares.push(Vec::new());
                filled = 0;
            }
            filled = filled.saturating_add(sizes[position]);
            shares.last_mut().into_iter().for_each(|share| share.push(position));
        }
        let open = |positions: Vec<usize>| {
            ParquetRecordBatchReaderBuilder::new_with_metadata(self.content.clone(), self.metadata.clone())
                .with_row_groups(vec![self.next_group])
                .with_projection(ProjectionMask::roots(schema, positions))
                .with_batch_size(batch_rows)
                .build()
                .map_err(damaged)
        };
        shares.into_iter().map(open).collect()
    }
}

fn damaged(cause: impl std::fmt::Display) -> Error {
    Error::caused(Code::InvalidInput, "the Parquet file is damaged or cut short", cause)
}
