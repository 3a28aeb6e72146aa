//! Small tables as Arrow IPC, for the host.

use arrow_array::RecordBatch;
use arrow_ipc::reader::StreamReader;
use arrow_ipc::writer::StreamWriter;
use arrow_schema::Schema;
use arrow_select::concat::concat_batches;
use featureloop_common::{Error, Result};

pub fn schema_message(schema: &Schema) -> Result<Vec<u8>> {
    Ok(std::mem::take(StreamWriter::try_new(Vec::new(), schema).map_err(Error::internal)?.get_mut()))
}

/// The schema's message and the batch's.
pub fn messages(batch: &RecordBatch) -> Result<[Vec<u8>; 2]> {
    let mut writer = StreamWriter::try_new(Vec::new(), batch.schema_ref()).map_err(Error::internal)?;
    let schema = std::mem::take(writer.get_mut());
    writer.write(batch).map_err(Error::internal)?;
    Ok([schema, std::mem::take(writer.get_mut())])
}

/// Reads a stream that the host wrote, as one batch.
pub fn read_table(stream: &[u8]) -> Result<RecordBatch> {
    let reader = StreamReader::try_new(stream, None).map_err(Error::internal)?;
    let schema = reader.schema();
    reader.collect::<Result<Vec<_>, _>>().and_then(|batches| concat_batches(&schema, &batches)).map_err(Error::internal)
}
