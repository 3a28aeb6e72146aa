//! Parquet with zstd, its columns encoded on several threads.

use std::collections::HashSet;
use std::io::{self, Write};
use std::sync::{Arc, Mutex};
use std::thread;

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, RecordBatch};
use arrow_schema::{DataType, Field, Schema, SchemaRef, TimeUnit};
use featureloop_common::{Error, Result, new_thread};
use parquet::arrow::arrow_writer::{ArrowColumnWriter, ArrowLeafColumn, ArrowRowGroupWriterFactory, compute_leaves};
use parquet::arrow::{ArrowSchemaConverter, ArrowWriter};
use parquet::basic::{Compression, ZstdLevel};
use parquet::errors::ParquetError;
use parquet::file::properties::{EnabledStatistics, WriterProperties};
use parquet::file::writer::SerializedFileWriter;

use super::{cannot_write, unwritable};
use crate::types::{conform, map_leaves};

/// Rows wait until there are this many bytes of them, so that each thread gets a long run of each column.
const PENDING_BYTES: usize = 16 << 20;
/// A row group stays in memory until it is complete.
const ROW_GROUP_BYTES: usize = 64 << 20;
const ROW_GROUP_ROWS: usize = 1 << 20;
const SAMPLED_VALUES: usize = 2048;

pub(super) struct ParquetWriter<W: Write + Send> {
    schema: SchemaRef,
    threads: usize,
    pending: Vec<RecordBatch>,
    pending_bytes: usize,
    /// Until the first rows are written, since they choose the encodings.
    output: Option<W>,
    file: Option<OpenFile<W>>,
}

struct OpenFile<W: Write> {
    writer: SerializedFileWriter<W>,
    factory: ArrowRowGroupWriterFactory,
    /// The leaves of the row group in progress.
    columns: Vec<ArrowColumnWriter>,
    rows: usize,
}

impl<W: Write + Send> ParquetWriter<W> {
    pub fn new(output: W, schema: &SchemaRef, threads: usize) -> Self {
        // Parquet has no seconds, and other readers would see plain integers.
        let storable = |field: &Field| {
            field.clone().with_data_type(map_leaves(field.data_type(), &mut |leaf| match leaf {
                DataType::Timestamp(TimeUnit::Second, zone) => DataType::Timestamp(TimeUnit::Millisecond, zone.clone()),
                other => other.clone(),
            }))
        };
        let schema = Arc::new(Schema::new(schema.fields().iter().map(|field| storable(field)).collect::<Vec<_>>()));
        Self { schema, threads, pending: Vec::new(), pending_bytes: 0, output: Some(output), file: None }
    }

    pub fn write(&mut self, batch: &RecordBatch) -> Result<()> {
        self.pending_bytes +=
            batch.columns().iter().map(|column| column.to_data().get_slice_memory_size().unwrap_or(0)).sum::<usize>();
        self.pending.push(conform(batch, &self.schema)?);
        if self.pending_bytes >= PENDING_BYTES { self.write_pending().map(drop).map_err(failure) } else { Ok(()) }
    }

    pub fn finish(mut self) -> Result<W> {
        let threads = self.threads;
        self.write_pending().and_then(|file| file.close_row_group(threads)).map_err(failure)?;
        self.file.expect("opened just above").writer.into_inner().map_err(failure)
    }

    fn write_pending(&mut self) -> Result<&mut OpenFile<W>, ParquetError> {
        if let Some(output) = self.output.take() {
            self.file = Some(OpenFile::new(output, &self.schema, &self.pending)?);
        }
        let file = self.file.as_mut().ok_or_else(|| ParquetError::General("the file failed to open".to_owned()))?;
        let batches = std::mem::take(&mut self.pending);
        self.pending_bytes = 0;
        if batches.iter().all(|batch| batch.num_rows() == 0) {
            return Ok(file);
        }
        if file.columns.is_empty() {
            file.columns = file.factory.create_column_writers(file.writer.flushed_row_groups().len())?;
        }

        // Each field takes as many of the writers as it has leaves.
        let leaves = file.writer.schema_descr();
        let mut writers = &mut file.columns[..];
        let mut first_leaf = 0;
        let work = self.schema.fields().iter().enumerate().map(|(index, field)| {
            let count = (first_leaf..leaves.num_columns())
                .take_while(|&leaf| leaves.get_column_root_idx(leaf) == index)
                .count();
            first_leaf += count;
            (index, field, writers.split_off_mut(..count).expect("there is a writer for each leaf"))
        });
        on_threads(work.collect(), self.threads, |(index, field, writers)| {
            batches.iter().try_for_each(|batch| {
                let leaves: Vec<ArrowLeafColumn> = compute_leaves(field, batch.column(index))?;
                writers.iter_mut().zip(&leaves).try_for_each(|(writer, leaf)| writer.write(leaf))
            })
        })?;

        file.rows += batches.iter().map(RecordBatch::num_rows).sum::<usize>();
        let bytes: usize = file.columns.iter().map(ArrowColumnWriter::get_estimated_total_bytes).sum();
        if bytes >= ROW_GROUP_BYTES || file.rows >= ROW_GROUP_ROWS {
            file.close_row_group(self.threads)?;
        }
        Ok(file)
    }
}

impl<W: Write + Send> OpenFile<W> {
    fn new(output: W, schema: &SchemaRef, first_rows: &[RecordBatch]) -> Result<Self, ParquetError> {
        let mut properties = WriterProperties::builder()
            .set_compression(Compression::ZSTD(ZstdLevel::try_new(1)?))
            .set_statistics_enabled(EnabledStatistics::Chunk)
            .set_coerce_types(true);
        let leaves = ArrowSchemaConverter::new().with_coerce_types(true).convert(schema)?;
        let sample = first_rows.iter().max_by_key(|batch| batch.num_rows());
        for (leaf, column) in leaves.columns().iter().enumerate() {
            if sample.is_some_and(|batch| is_mostly_distinct(batch.column(leaves.get_column_root_idx(leaf)))) {
                properties = properties.set_column_dictionary_enabled(column.path().clone(), false);
            }
        }
        let (writer, factory) =
            ArrowWriter::try_new(output, schema.clone(), Some(properties.build()))?.into_serialized_writer()?;
        Ok(Self { writer, factory, columns: Vec::new(), rows: 0 })
    }

    fn close_row_group(&mut self, threads: usize) -> Result<(), ParquetError> {
        if std::mem::take(&mut self.rows) == 0 {
            return Ok(());
        }
        let chunks = on_threads(std::mem::take(&mut self.columns), threads, ArrowColumnWriter::close)?;
        let mut group = self.writer.next_row_group()?;
        chunks.into_iter().try_for_each(|chunk| chunk.append_to_row_group(&mut group))?;
        group.close().map(drop)
    }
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

/// Maps `items` in order, with threads that each take the next item when they are free.
fn on_threads<T: Send, U: Send>(
    items: Vec<T>,
    threads: usize,
    work: impl Fn(T) -> Result<U, ParquetError> + Sync,
) -> Result<Vec<U>, ParquetError> {
    let helpers = threads.min(items.len()).saturating_sub(1);
    let queue = Mutex::new(items.into_iter().enumerate());
    let next = || queue.lock().expect("taking an item does not panic").next();
    let drain = || std::iter::from_fn(next).map(|(index, item)| (index, work(item))).collect::<Vec<_>>();
    let mut results = thread::scope(|scope| {
        let helpers: Vec<_> = (0..helpers).filter_map(|_| new_thread().spawn_scoped(scope, drain).ok()).collect();
        let mut results = drain();
        results.extend(
            helpers
                .into_iter()
                .flat_map(|helper| helper.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))),
        );
        results
    });
    results.sort_unstable_by_key(|(index, _)| *index);
    results.into_iter().map(|(_, result)| result).collect()
}

fn failure(cause: ParquetError) -> Error {
    match cause {
        ParquetError::External(cause) => {
            cause.downcast::<io::Error>().map_or_else(unwritable, |cause| cannot_write(*cause))
        }
        other => unwritable(other),
    }
}
