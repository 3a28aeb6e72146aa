//! Tables as Arrow IPC, for the host.

use std::sync::Arc;

use arrow_array::{RecordBatch, StructArray};
use arrow_data::ArrayData;
use arrow_ipc::reader::{StreamDecoder, StreamReader};
use arrow_ipc::writer::StreamWriter;
use arrow_schema::{ArrowError, DataType, Schema};
use arrow_select::concat::concat_batches;
use featureloop_common::{Error, Result};
use featureloop_tables::types::batch_of;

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

/// Turns the pieces that a job sends into batches. The schema's piece gives one with no rows.
#[derive(Default)]
pub struct BatchDecoder(StreamDecoder);

impl BatchDecoder {
    pub fn decode(&mut self, piece: Vec<u8>) -> Result<Option<RecordBatch>> {
        if self.0.schema().is_some() {
            return self.0.decode(&mut piece.into()).map_err(Error::internal);
        }
        let schema = StreamReader::try_new(&piece[..], None).map_err(Error::internal)?.schema();
        self.0.decode(&mut piece.into()).map_err(Error::internal)?;
        Ok(Some(RecordBatch::new_empty(schema)))
    }
}

/// The batch that a struct from the C data interface stands for.
pub fn batch_of_data(schema: Schema, data: &ArrayData) -> Result<RecordBatch> {
    let columns = StructArray::from(unsliced(data, 0, data.len()).map_err(Error::internal)?).into_parts().1;
    batch_of(&Arc::new(schema), columns, data.len())
}

/// Rows `start..start + len`, with the offset of each struct handed down to its children.
///
/// In the C data interface, a struct's offset applies to its children on top of their own. Arrow's slicing applies it
/// twice to a struct in a struct, and then panics or reads the wrong rows.
fn unsliced(data: &ArrayData, start: usize, len: usize) -> Result<ArrayData, ArrowError> {
    let (offset, is_struct) = (data.offset() + start, matches!(data.data_type(), DataType::Struct(_)));
    let child_of =
        |child: &ArrayData| if is_struct { unsliced(child, offset, len) } else { unsliced(child, 0, child.len()) };
    let children = data.child_data().iter().map(child_of).collect::<Result<_, _>>()?;
    let nulls = data.nulls().map(|nulls| nulls.slice(start, len));
    let builder = data.clone().into_builder().len(len).nulls(nulls).child_data(children);
    builder.offset(if is_struct { 0 } else { offset }).build()
}
