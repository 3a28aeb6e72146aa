//! The caller's own serializers and deserializers, reached by asking the host.

use arrow_array::{Array, ArrayRef, RecordBatch};
use base64_simd::STANDARD;
use featureloop_common::{Error, Result};
use featureloop_protobuf::{Custom, Direction};
use serde_json::json;

use crate::ipc;

/// The question has a column as IPC messages, and the answer is one as an IPC stream; all in base64, inside JSON.
pub(super) struct HostFunctions<F>(pub F);

impl<F: Fn(String) -> Result<String>> Custom for HostFunctions<F> {
    fn map(&self, direction: Direction, type_name: &str, values: ArrayRef) -> Result<ArrayRef> {
        if values.logical_null_count() == values.len() {
            return Ok(values);
        }
        let messages = ipc::messages(&column_batch(values)?)?.map(|message| STANDARD.encode_to_string(message));
        let answer = self.0(json!({ "direction": direction, "type": type_name, "messages": messages }).to_string())?;
        let stream = STANDARD.decode_to_vec(answer.trim_matches('"')).map_err(Error::internal)?;
        Ok(ipc::read_table(&stream)?.column(0).clone())
    }
}

pub(super) fn column_batch(values: ArrayRef) -> Result<RecordBatch> {
    RecordBatch::try_from_iter_with_nullable([("value", values, true)]).map_err(Error::internal)
}
