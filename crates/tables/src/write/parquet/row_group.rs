//! Batches to row groups in memory.

use std::io::{self, Write};

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, RecordBatch};
use arrow_schema::{DataType, Field, SchemaRef};
use featureloop_common::{Result, map_on};
use foldhash::HashSet;
use parquet::arrow::arrow_writer::{ArrowColumnChunk, ArrowColumnWriter, compute_leaves};
use parquet::arrow::{ArrowSchemaConverter, ArrowWriter};
use parquet::column::writer::ColumnCloseResult;
use parquet::errors::ParquetError;
use parquet::file::writer::SerializedRowGroupWriter;

use super::long_bytes::LongBytesWriter;
use super::long_lists::LongListWriter;
use super::pages::WrittenPages;
use super::{failure, properties, storable};
use crate::types::conform;

/// Rows wait until there are this many bytes of them, so that each thread gets a long run of each column.
const PENDING_BYTES: usize = 16 << 20;
/// A row group stays in memory until it is complete, for us and for most readers.
const ROW_GROUP_BYTES: usize = 64 << 20;
const ROW_GROUP_ROWS: usize = 1 << 20;
const SAMPLED_VALUES: usize = 2048;

pub struct RowGroupEncoder {
    schema: SchemaRef,
    threads: usize,
    most_pending_bytes: usize,
    pending: Vec<RecordBatch>,
    pending_bytes: usize,
    /// One for each field, once the group's first rows have chosen the encodings.
    writers: Vec<FieldWriter>,
    rows: usize,
}

impl RowGroupEncoder {
    /// Encodes each batch at once, while it is in the caller's cache.
    pub fn new(schema: &SchemaRef) -> Self {
        Self { most_pending_bytes: 0, ..Self::on_threads(schema, 1) }
    }

    pub(super) fn on_threads(schema: &SchemaRef, threads: usize) -> Self {
        let (pending, writers) = Default::default();
        Self {
            schema: storable(schema),
            threads,
            most_pending_bytes: PENDING_BYTES,
            pending,
            pending_bytes: 0,
            writers,
            rows: 0,
        }
    }

    /// Gives a row group when one is full.
    pub fn write(&mut self, batch: &RecordBatch) -> Result<Option<RowGroup>> {
        if batch.num_rows() == 0 {
            return Ok(None);
        }
        self.pending_bytes +=
            batch.columns().iter().map(|column| column.to_data().get_slice_memory_size().unwrap_or(0)).sum::<usize>();
        self.pending.push(conform(batch, &self.schema)?);
        if self.pending_bytes < self.most_pending_bytes {
            return Ok(None);
        }
        self.encode_pending()?;
        let bytes: usize = self.writers.iter().map(FieldWriter::bytes).sum();
        if bytes >= ROW_GROUP_BYTES || self.rows >= ROW_GROUP_ROWS { self.flush() } else { Ok(None) }
    }

    /// Ends the row group in progress, if it has rows.
    pub fn flush(&mut self) -> Result<Option<RowGroup>> {
        self.encode_pending()?;
        if std::mem::take(&mut self.rows) == 0 {
            return Ok(None);
        }
        let chunks = map_on(self.threads, std::mem::take(&mut self.writers).into_iter(), |writer| {
            writer.close().map_err(failure)
        })?;
        Ok(Some(RowGroup(chunks.into_iter().flatten().collect())))
    }

    fn encode_pending(&mut self) -> Result<()> {
        let batches = std::mem::take(&mut self.pending);
        self.pending_bytes = 0;
        let Some(sample) = batches.iter().max_by_key(|batch| batch.num_rows()) else { return Ok(()) };
        if self.rows == 0 {
            self.writers = choose_writers(sample).map_err(failure)?;
        }
        self.rows += batches.iter().map(RecordBatch::num_rows).sum::<usize>();
        let write = |(index, writer): (usize, &mut FieldWriter)| {
            batches
                .iter()
                .try_for_each(|batch| writer.write(self.schema.field(index), batch.column(index)))
                .map_err(failure)
        };
        map_on(self.threads, self.writers.iter_mut().enumerate(), write).map(drop)
    }
}

/// Encoded and compressed, and in no file yet.
pub struct RowGroup(Vec<Chunk>);

enum Chunk {
    General(ArrowColumnChunk),
    Own(WrittenPages, ColumnCloseResult),
}

impl RowGroup {
    pub fn bytes(&self) -> usize {
        let bytes = self.0.iter().map(|chunk| match chunk {
            Chunk::General(chunk) => chunk.close().bytes_written,
            Chunk::Own(_, close) => close.bytes_written,
        });
        bytes.sum::<u64>() as usize
    }

    pub(super) fn write_to(self, mut writer: SerializedRowGroupWriter<impl Write + Send>) -> Result<(), ParquetError> {
        self.0.into_iter().try_for_each(|chunk| match chunk {
            Chunk::General(chunk) => chunk.append_to_row_group(&mut writer),
            Chunk::Own(pages, close) => writer.append_column(&pages, close),
        })?;
        writer.close().map(drop)
    }
}

enum FieldWriter {
    /// One for each leaf.
    General(Vec<ArrowColumnWriter>),
    LongLists(Box<LongListWriter>),
    LongBytes(Box<LongBytesWriter>),
}

impl FieldWriter {
    fn write(&mut self, field: &Field, column: &ArrayRef) -> Result<(), ParquetError> {
        match self {
            Self::General(writers) => writers
                .iter_mut()
                .zip(&compute_leaves(field, column)?)
                .try_for_each(|(writer, leaf)| writer.write(leaf)),
            Self::LongLists(writer) => writer.write(column.as_list()),
            Self::LongBytes(writer) => writer.write(column.as_binary()),
        }
    }

    fn bytes(&self) -> usize {
        match self {
            Self::General(writers) => writers.iter().map(ArrowColumnWriter::get_estimated_total_bytes).sum(),
            Self::LongLists(writer) => writer.pages.uncompressed_bytes,
            Self::LongBytes(writer) => writer.0.uncompressed_bytes,
        }
    }

    fn close(self) -> Result<Vec<Chunk>, ParquetError> {
        let own = |(pages, close)| vec![Chunk::Own(pages, close)];
        match self {
            Self::General(writers) => writers.into_iter().map(|writer| writer.close().map(Chunk::General)).collect(),
            Self::LongLists(writer) => writer.pages.close().map(own),
            Self::LongBytes(writer) => writer.0.close().map(own),
        }
    }
}

fn choose_writers(sample: &RecordBatch) -> Result<Vec<FieldWriter>, ParquetError> {
    let leaves = ArrowSchemaConverter::new().with_coerce_types(true).convert(sample.schema_ref())?;
    let mut properties = properties();
    for (leaf, column) in leaves.columns().iter().enumerate() {
        if is_mostly_distinct(sample.column(leaves.get_column_root_idx(leaf))) {
            properties = properties.set_column_dictionary_enabled(column.path().clone(), false);
        }
    }
    // The library makes column writers only by way of a file's.
    let (_, factory) =
        ArrowWriter::try_new(io::sink(), sample.schema(), Some(properties.build()))?.into_serialized_writer()?;
    let mut general = factory.create_column_writers(0)?.into_iter().enumerate().peekable();
    let writers =
        sample.schema_ref().fields().iter().zip(sample.columns()).enumerate().map(|(index, (field, column))| {
            let own = std::iter::from_fn(|| general.next_if(|(leaf, _)| leaves.get_column_root_idx(*leaf) == index));
            let (positions, writers): (Vec<usize>, _) = own.unzip();
            Ok(if LongListWriter::suits(column) {
                FieldWriter::LongLists(Box::new(LongListWriter::new(leaves.column(positions[0]), field)?))
            } else if LongBytesWriter::suits(column) && is_mostly_distinct(column) {
                FieldWriter::LongBytes(Box::new(LongBytesWriter::new(leaves.column(positions[0]))?))
            } else {
                FieldWriter::General(writers)
            })
        });
    writers.collect()
}

/// Whether a dictionary would cost its hashing and save nothing, going by the first values.
fn is_mostly_distinct(array: &ArrayRef) -> bool {
    if let Some(list) = array.as_list_opt::<i32>() {
        return is_mostly_distinct(list.values());
    }
    let (data, len) = (array.to_data(), array.len().min(SAMPLED_VALUES));
    let distinct: HashSet<&[u8]> = match (array.data_type(), array.data_type().primitive_width()) {
        (DataType::Utf8, _) => array.as_string::<i32>().iter().take(len).flatten().map(str::as_bytes).collect(),
        (DataType::Binary, _) => array.as_binary::<i32>().iter().take(len).flatten().collect(),
        (_, Some(width)) => data.buffers()[0].chunks(width).skip(data.offset()).take(len).collect(),
        _ => return false,
    };
    distinct.len() * 2 > len
}
