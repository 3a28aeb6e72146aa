//! Arrow IPC files and streams.

use std::collections::VecDeque;
use std::io::BufReader;

use arrow_array::{RecordBatch, RecordBatchReader};
use arrow_buffer::Buffer;
use arrow_ipc::reader::{FileReader, StreamDecoder, StreamReader, read_footer_length};
use arrow_schema::ArrowError;
use bytes::Bytes;
use featureloop_common::{Code, Error, Result, contain_panic};
use parquet::file::reader::{ChunkReader, Length};

use super::{Catalog, Origin, Rows, RowsIterator, TableFormat, TypedColumns, column_names};
use crate::input::{InputFile, RandomAccess};

pub(super) struct Layout {
    pub columns: TypedColumns,
    format: TableFormat,
}

pub(super) fn survey(file: &InputFile, format: TableFormat, catalog: &mut Catalog) -> Result<(Layout, Vec<String>)> {
    let schema = open(file, format, None)?.schema();
    let names = column_names(&schema);
    let columns = TypedColumns::new(&schema, &catalog.resolve(&names)?, catalog);
    Ok((Layout { columns, format }, names))
}

pub(super) fn read(file: &InputFile, layout: &Layout, batch_bytes: usize) -> Result<RowsIterator> {
    let positions = layout.columns.positions.clone();
    let is_plain_stream = layout.format == TableFormat::ArrowStream && file.open_raw()?.compression.is_none();
    let mut reader: Box<dyn Iterator<Item = _> + Send> = match file.pieces().filter(|_| is_plain_stream) {
        Some(pieces) => Box::new(in_place(pieces).map(move |batch| batch?.project(&positions))),
        None => open(file, layout.format, Some(positions))?,
    };
    let batches =
        std::iter::from_fn(move || contain_panic(|| reader.next().transpose().map_err(failed), damaged).transpose());
    let pieces = batches.flat_map(move |batch| {
        batch.map_or_else(|error| vec![Err(error)], |batch| split(&batch, batch_bytes).map(Ok).collect())
    });
    let mut rows_before = 0;
    Ok(Box::new(pieces.map(move |piece| {
        let (batch, bytes_read) = piece?;
        let origin = Origin::After(rows_before);
        rows_before += batch.num_rows() as u64;
        Ok(Rows { batch, rejected: Vec::new(), bytes_read, origin })
    })))
}

fn open(
    file: &InputFile,
    format: TableFormat,
    projection: Option<Vec<usize>>,
) -> Result<Box<dyn RecordBatchReader + Send>> {
    let open = || -> Result<Box<dyn RecordBatchReader + Send>> {
        Ok(if format == TableFormat::ArrowFile {
            Box::new(FileReader::try_new(with_sound_lengths(file.open_random_access()?)?, projection).map_err(failed)?)
        } else {
            Box::new(StreamReader::try_new(BufReader::new(file.open()?.reader), projection).map_err(failed)?)
        })
    };
    contain_panic(open, damaged)
}

/// Arrow's reader reserves whatever the footer claims.
fn with_sound_lengths(content: RandomAccess) -> Result<RandomAccess> {
    const TRAILER_BYTES: usize = 10;
    let bytes_before = |end: u64, len: usize| {
        let start = end.checked_sub(len as u64).ok_or_else(|| damaged("its footer is longer than the file"))?;
        content.get_bytes(start, len).map_err(|cause| content.blame(damaged(cause)))
    };
    let trailer = bytes_before(content.len(), TRAILER_BYTES)?;
    let footer_len = read_footer_length(trailer[..].try_into().map_err(Error::internal)?).map_err(damaged)?;
    let footer = bytes_before(content.len() - TRAILER_BYTES as u64, footer_len)?;
    let footer = arrow_ipc::root_as_footer(&footer).map_err(damaged)?;
    let fits = |block: &arrow_ipc::Block| {
        let parts = [block.offset(), block.metaDataLength().into(), block.bodyLength()];
        parts.iter().all(|&part| part >= 0) && parts.map(i128::from).iter().sum::<i128>() <= content.len().into()
    };
    let mut blocks = footer.recordBatches().into_iter().chain(footer.dictionaries()).flatten();
    if blocks.all(fits) { Ok(content) } else { Err(damaged("a batch lies past the end of the file")) }
}

/// Reads a stream in memory without copying it.
fn in_place(pieces: &[Bytes]) -> impl Iterator<Item = Result<RecordBatch, ArrowError>> + Send + use<> {
    let mut unread: VecDeque<Buffer> = pieces.iter().cloned().map(Buffer::from).collect();
    let mut decoder = StreamDecoder::new();
    std::iter::from_fn(move || {
        while let Some(piece) = unread.front_mut() {
            if let Some(batch) = decoder.decode(piece).transpose() {
                return Some(batch);
            }
            unread.pop_front();
        }
        std::mem::take(&mut decoder).finish().err().map(Err)
    })
}

/// A writer may put a whole table in one batch; pieces of it can go to several threads. Each comes with its size.
fn split(batch: &RecordBatch, batch_bytes: usize) -> impl Iterator<Item = (RecordBatch, u64)> {
    let size: usize = batch.columns().iter().map(|column| column.to_data().get_slice_memory_size().unwrap_or(0)).sum();
    let (rows, pieces) = (batch.num_rows(), size.div_ceil(batch_bytes).max(1));
    let step = rows.div_ceil(pieces).max(1);
    (0..rows).step_by(step).map(move |start| (batch.slice(start, step.min(rows - start)), (size / pieces) as u64))
}

fn failed(cause: ArrowError) -> Error {
    match cause {
        ArrowError::IoError(_, cause) => cause.downcast().unwrap_or_else(damaged),
        other => damaged(other),
    }
}

fn damaged(cause: impl std::fmt::Display) -> Error {
    Error::caused(Code::InvalidInput, "the Arrow data is damaged or cut short", cause)
}
