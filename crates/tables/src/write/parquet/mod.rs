//! Parquet with zstd.
//!
//! A [`RowGroupEncoder`] does the work, on any thread, and a [`ParquetFile`] only appends what it made.

mod compressor;
mod long_bytes;
mod long_lists;
mod pages;
mod row_group;

use std::io::{self, Write};
use std::sync::Arc;

use arrow_array::RecordBatch;
use arrow_schema::{DataType, Field, Schema, SchemaRef, TimeUnit};
use featureloop_common::{Error, Result};
use parquet::arrow::ArrowWriter;
use parquet::basic::{Compression, ZstdLevel};
use parquet::errors::ParquetError;
use parquet::file::properties::{EnabledStatistics, WriterProperties, WriterPropertiesBuilder};
use parquet::file::writer::SerializedFileWriter;

pub use self::row_group::{RowGroup, RowGroupEncoder};
use super::{cannot_write, unwritable};
use crate::types::map_leaves;

const ZSTD_LEVEL: i32 = 1;

pub struct ParquetFile<W: Write + Send>(SerializedFileWriter<W>);

impl<W: Write + Send> ParquetFile<W> {
    pub fn new(output: W, schema: &SchemaRef) -> Result<Self> {
        let writer = ArrowWriter::try_new(output, storable(schema), Some(properties().build()));
        Ok(Self(writer.and_then(ArrowWriter::into_serialized_writer).map_err(failure)?.0))
    }

    /// Takes a row group that was encoded for the same schema.
    pub fn append(&mut self, group: RowGroup) -> Result<()> {
        self.0.next_row_group().and_then(|writer| group.write_to(writer)).map_err(failure)
    }

    pub fn bytes_written(&self) -> usize {
        self.0.bytes_written()
    }

    pub fn finish(self) -> Result<W> {
        self.0.into_inner().map_err(failure)
    }
}

/// One stream of batches to one file, with its columns encoded on several threads.
pub struct ParquetWriter<W: Write + Send> {
    encoder: RowGroupEncoder,
    file: ParquetFile<W>,
}

impl<W: Write + Send> ParquetWriter<W> {
    pub fn new(output: W, schema: &SchemaRef, threads: usize) -> Result<Self> {
        Ok(Self { encoder: RowGroupEncoder::on_threads(schema, threads), file: ParquetFile::new(output, schema)? })
    }

    pub fn write(&mut self, batch: &RecordBatch) -> Result<()> {
        self.encoder.write(batch)?.map_or(Ok(()), |group| self.file.append(group))
    }

    pub fn finish(mut self) -> Result<W> {
        self.encoder.flush()?.map_or(Ok(()), |group| self.file.append(group))?;
        self.file.finish()
    }
}

fn compression() -> Compression {
    Compression::ZSTD(ZstdLevel::try_new(ZSTD_LEVEL).expect("zstd has this level"))
}

fn properties() -> WriterPropertiesBuilder {
    WriterProperties::builder()
        .set_compression(compression())
        .set_statistics_enabled(EnabledStatistics::Chunk)
        .set_offset_index_disabled(true)
        .set_coerce_types(true)
}

/// Parquet has no seconds, and other readers would see plain integers.
fn storable(schema: &Schema) -> SchemaRef {
    let storable_field = |field: &Field| {
        field.clone().with_data_type(map_leaves(field.data_type(), &mut |leaf| match leaf {
            DataType::Timestamp(TimeUnit::Second, zone) => DataType::Timestamp(TimeUnit::Millisecond, zone.clone()),
            other => other.clone(),
        }))
    };
    Arc::new(Schema::new(schema.fields().iter().map(|field| storable_field(field)).collect::<Vec<_>>()))
}

fn failure(cause: ParquetError) -> Error {
    match cause {
        ParquetError::External(cause) => {
            cause.downcast::<io::Error>().map_or_else(unwritable, |cause| cannot_write(*cause))
        }
        other => unwritable(other),
    }
}
