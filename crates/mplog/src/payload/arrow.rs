//! The "arrow" format: an IPC stream with a binary column per feature.
//!
//! The stream is split into messages here, so that no length in it is trusted with an allocation.

use std::collections::HashMap;
use std::sync::Arc;

use arrow_buffer::Buffer;
use arrow_ipc as ipc;
use arrow_schema::{Schema, SchemaRef};
use featureloop_common::{Error, Limits, Result};

use super::cells::{CellWriter, IndexedColumns};
use crate::Format;

/// The last schema that a decoder saw. A model's logs all repeat one, and it costs as much to read as many rows do.
#[derive(Default)]
pub(crate) struct ArrowSchemaCache(Option<KnownSchema>);

struct KnownSchema {
    header: Vec<u8>,
    schema: SchemaRef,
    columns: IndexedColumns,
}

pub(super) fn decode(mut stream: &[u8], cache: &mut ArrowSchemaCache, writer: &mut CellWriter) -> Result<()> {
    let header = schema_header(&mut stream)?;
    let known = match &mut cache.0 {
        Some(known) if known.header == header => known,
        stale => {
            let schema = ipc::convert::try_schema_from_flatbuffer_bytes(header).map_err(damaged)?;
            // The server declares its columns not nullable, and then writes nulls.
            let fields = schema.fields().iter().map(|field| field.as_ref().clone().with_nullable(true));
            let schema = Arc::new(Schema::new(fields.collect::<Vec<_>>()));
            let columns = IndexedColumns::new(&schema, writer)?;
            stale.insert(KnownSchema { header: header.to_vec(), schema, columns })
        }
    };
    while let Some(Batch { header, body, version }) = next_batch(&mut stream, writer.limits())? {
        let (schema, projection) = (known.schema.clone(), Some(known.columns.projection.as_slice()));
        let batch =
            ipc::reader::read_record_batch(&Buffer::from(body), header, schema, &HashMap::new(), projection, &version)
                .map_err(damaged)?;
        writer.write_columns(batch.columns(), batch.num_rows(), &known.columns.sources)?;
    }
    Ok(())
}

pub(super) fn count_rows(mut stream: &[u8], limits: &Limits) -> Result<usize> {
    schema_header(&mut stream)?;
    let mut rows = 0usize;
    while let Some(batch) = next_batch(&mut stream, limits)? {
        rows = rows.saturating_add(batch.header.length().try_into().map_err(damaged)?);
    }
    Ok(rows)
}

struct Batch<'a> {
    header: ipc::RecordBatch<'a>,
    body: &'a [u8],
    version: ipc::MetadataVersion,
}

fn schema_header<'a>(stream: &mut &'a [u8]) -> Result<&'a [u8]> {
    next_header(stream)?.ok_or_else(|| damaged("it has no schema"))
}

fn next_header<'a>(stream: &mut &'a [u8]) -> Result<Option<&'a [u8]>> {
    if stream.is_empty() {
        return Ok(None);
    }
    let &[0xFF, 0xFF, 0xFF, 0xFF, a, b, c, d] = take(stream, 8)? else {
        return Err(damaged("a message does not start with FF FF FF FF"));
    };
    match u32::from_le_bytes([a, b, c, d]) {
        0 if stream.is_empty() => Ok(None),
        0 => Err(damaged("bytes follow the end of the stream")),
        len => take(stream, len.into()).map(Some),
    }
}

fn next_batch<'a>(stream: &mut &'a [u8], limits: &Limits) -> Result<Option<Batch<'a>>> {
    let Some(header) = next_header(stream)? else { return Ok(None) };
    let message = ipc::root_as_message(header).map_err(damaged)?;
    let header = message.header_as_record_batch().ok_or_else(|| damaged("a message is not a record batch"))?;
    let body = take(stream, message.bodyLength())?;
    if header.compression().is_some() {
        // Each compressed buffer starts with its size once decompressed, or with -1.
        let claimed =
            header.buffers().into_iter().flatten().filter(|buffer| buffer.length() > 0).filter_map(|buffer| {
                let size = body.get(usize::try_from(buffer.offset()).ok()?..)?.first_chunk()?;
                usize::try_from(i64::from_le_bytes(*size)).ok()
            });
        limits.check_size("the decompressed payload", claimed.fold(0, usize::saturating_add))?;
    }
    Ok(Some(Batch { header, body, version: message.version() }))
}

fn take<'a>(stream: &mut &'a [u8], len: i64) -> Result<&'a [u8]> {
    usize::try_from(len).ok().and_then(|len| stream.split_off(..len)).ok_or_else(|| damaged("it is cut short"))
}

fn damaged(cause: impl std::fmt::Display) -> Error {
    super::damaged(Format::Arrow, cause)
}
