//! What steps hand each other: rows of bytes, which a shuffle moves without knowing their types.

use std::sync::Arc;

use arrow_array::{ArrayRef, BinaryArray, Int32Array, Int64Array, StringArray};
use arrow_schema::{DataType, Field, Schema, SchemaRef};
use featureloop_common::Result;
use featureloop_tables::read::BadRecord;
use featureloop_tables::types::batch_of;
use featureloop_tables::write::OutputFormat;

use crate::output::{OutputSummary, TableOutput};
use crate::{Host, JobOptions};

/// Spark makes batches of 10,000 rows whatever their size, and a batch must stay under 2 GiB.
const PARCEL_BYTES: usize = 64 << 10;

/// Sends them to the host. Those of one shard, input and stub, joined in order, are the bytes that were sent.
pub(crate) struct Parcels<'a> {
    output: TableOutput<'a>,
    schema: SchemaRef,
}

impl<'a> Parcels<'a> {
    pub fn open(options: &JobOptions, host: &'a dyn Host) -> Result<Self> {
        let options = JobOptions { output: None, output_format: Some(OutputFormat::ArrowStream), ..options.clone() };
        let columns = [
            ("shard", DataType::Int32),
            ("input", DataType::Utf8),
            ("stub", DataType::Int64),
            ("bytes", DataType::Binary),
        ];
        let schema = Arc::new(Schema::new(columns.map(|(name, data_type)| Field::new(name, data_type, true)).to_vec()));
        let mut output = TableOutput::open(&options, &[], host)?;
        output.begin(&schema)?;
        Ok(Self { output, schema })
    }

    pub fn send(&mut self, shard: i32, input: &str, stub: i64, bytes: &[u8]) -> Result<()> {
        let count = bytes.len().div_ceil(PARCEL_BYTES);
        let columns: [ArrayRef; 4] = [
            Arc::new(Int32Array::from_value(shard, count)),
            Arc::new(StringArray::new_repeated(input, count)),
            Arc::new(Int64Array::from_value(stub, count)),
            Arc::new(BinaryArray::from_iter_values(bytes.chunks(PARCEL_BYTES))),
        ];
        self.output.add(batch_of(&self.schema, columns.to_vec(), count)?)
    }

    pub fn reject(&mut self, record: BadRecord) -> Result<()> {
        self.output.reject(record)
    }

    pub fn commit(self) -> Result<OutputSummary> {
        self.output.commit()
    }
}
