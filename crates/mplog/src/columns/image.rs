//! A batch laid out as Arrow IPC lays it out, before any of it is written.
//!
//! Knowing the layout first lets a flush make one allocation, and convert each column straight into its final place.

use std::collections::HashMap;

use arrow_array::RecordBatch;
use arrow_buffer::{MutableBuffer, bit_util};
use arrow_ipc as ipc;
use arrow_schema::SchemaRef;
use featureloop_common::{Error, Result};
use featureloop_values::Conversion;
use flatbuffers::FlatBufferBuilder;

const ALIGNMENT: usize = 8;
const CONTINUATION: [u8; 4] = [0xFF; 4];

enum Content<'a> {
    Values(Conversion, &'a [u8]),
    Validity { null_rows: &'a [u32] },
}

pub(crate) struct BatchImage<'a> {
    rows: usize,
    nodes: Vec<ipc::FieldNode>,
    buffers: Vec<ipc::Buffer>,
    /// The buffers that are not empty, each with its length.
    contents: Vec<(Content<'a>, usize)>,
    body_len: usize,
}

impl<'a> BatchImage<'a> {
    pub(super) fn new(rows: usize, nodes: usize) -> Self {
        let (buffers, contents) = (Vec::with_capacity(3 * nodes), Vec::with_capacity(2 * nodes));
        Self { rows, nodes: Vec::with_capacity(nodes), buffers, contents, body_len: 0 }
    }

    /// Starts an array, with its validity buffer.
    #[inline]
    pub(super) fn node(&mut self, len: usize, null_rows: &'a [u32]) {
        self.nodes.push(ipc::FieldNode::new(len as i64, null_rows.len() as i64));
        self.push(Content::Validity { null_rows }, if null_rows.is_empty() { 0 } else { len.div_ceil(8) });
    }

    #[inline]
    pub(super) fn buffer(&mut self, conversion: Conversion, logged: &'a [u8]) {
        self.push(Content::Values(conversion, logged), conversion.output_len(logged.len()));
    }

    #[inline]
    fn push(&mut self, content: Content<'a>, len: usize) {
        self.buffers.push(ipc::Buffer::new(self.body_len as i64, len as i64));
        if len > 0 {
            self.contents.push((content, len));
            self.body_len += len.next_multiple_of(ALIGNMENT);
        }
    }

    fn header(&self) -> FlatBufferBuilder<'static> {
        let mut builder =
            FlatBufferBuilder::with_capacity(size_of_val(&*self.nodes) + size_of_val(&*self.buffers) + 128);
        let batch = ipc::RecordBatchArgs {
            length: self.rows as i64,
            nodes: Some(builder.create_vector(&self.nodes)),
            buffers: Some(builder.create_vector(&self.buffers)),
            ..Default::default()
        };
        let message = ipc::MessageArgs {
            version: ipc::MetadataVersion::V5,
            header_type: ipc::MessageHeader::RecordBatch,
            header: Some(ipc::RecordBatch::create(&mut builder, &batch).as_union_value()),
            bodyLength: self.body_len as i64,
            custom_metadata: None,
        };
        let message = ipc::Message::create(&mut builder, &message);
        builder.finish(message, None);
        builder
    }

    /// Overwrites every byte of `body`, the padding too, since the memory may hold something else's data.
    fn write_body(&self, mut body: &mut [u8]) {
        for (content, len) in &self.contents {
            let padded;
            (padded, body) = body.split_at_mut(len.next_multiple_of(ALIGNMENT));
            *padded.last_chunk_mut().expect("empty buffers are left out") = [0; ALIGNMENT];
            let output = &mut padded[..*len];
            match content {
                Content::Values(conversion, logged) => conversion.apply(logged, output),
                Content::Validity { null_rows } => {
                    output.fill(0xFF);
                    null_rows.iter().for_each(|&row| bit_util::unset_bit(output, row as usize));
                }
            }
        }
    }

    pub fn to_message<B: AsMut<[u8]>>(&self, allocate: impl FnOnce(usize) -> Result<B>) -> Result<B> {
        let header = self.header();
        let header = header.finished_data();
        let header_len = header.len().next_multiple_of(ALIGNMENT);
        let mut message = allocate(8 + header_len + self.body_len)?;
        let (head, body) = message.as_mut().split_at_mut(8 + header_len);
        head[..4].copy_from_slice(&CONTINUATION);
        head[4..8].copy_from_slice(&(header_len as u32).to_le_bytes());
        head[8..8 + header.len()].copy_from_slice(header);
        head[8 + header.len()..].fill(0);
        self.write_body(body);
        Ok(message)
    }

    pub fn to_batch(&self, schema: &SchemaRef) -> Result<RecordBatch> {
        let mut body = MutableBuffer::from_len_zeroed(self.body_len);
        self.write_body(&mut body);
        let header = self.header();
        let message = ipc::root_as_message(header.finished_data()).map_err(Error::internal)?;
        let batch = message.header_as_record_batch().expect("written just above");
        ipc::reader::read_record_batch(&body.into(), batch, schema.clone(), &HashMap::new(), None, &message.version())
            .map_err(Error::internal)
    }
}
