//! Converting a few messages on the caller's thread, for services.

use arrow_array::{ArrayRef, BooleanArray};
use arrow_schema::Schema;
use featureloop_common::{Error, Result};
use featureloop_protobuf::{Confluent, Converted, Converter};
use featureloop_tables::storage::Storage;

use super::decode::message_fields;
use super::functions::{HostFunctions, column_batch};
use super::{ProtoOptions, shortened_times_warning};
use crate::ipc;

pub struct InMemory(Converter);

impl InMemory {
    pub fn new(options: &ProtoOptions, storage: &Storage) -> Result<Self> {
        options.converter(storage).map(Self)
    }

    /// The IPC schema of a decoded table with a column for each field.
    pub fn schema(&self) -> Result<Vec<u8>> {
        ipc::schema_message(&Schema::new(message_fields(&self.0, "value", true)))
    }

    /// Gives the IPC messages of a table with the column `value`, and perhaps a warning.
    pub fn decode(
        &self,
        messages: &[Option<&[u8]>],
        ask: impl Fn(String) -> Result<String>,
    ) -> Result<([Vec<u8>; 2], Option<String>)> {
        let cells: Vec<&[u8]> = messages.iter().map(|message| message.unwrap_or_default()).collect();
        let (is_present, _) =
            BooleanArray::from_iter(messages.iter().map(|message| Some(message.is_some()))).into_parts();
        let converted = self.0.decode(&cells, Some(is_present.into()), &HostFunctions(ask))?;
        let warning = shortened_times_warning(converted.shortened_times);
        Ok((ipc::messages(&column_batch(unless_faulty(converted, &cells)?)?)?, warning))
    }

    /// Encodes the named column of an IPC stream.
    pub fn encode(&self, table: &[u8], column: &str, ask: impl Fn(String) -> Result<String>) -> Result<[Vec<u8>; 2]> {
        let table = ipc::read_table(table)?;
        let values = table.column_by_name(column).ok_or_else(|| Error::internal("the column is not in its table"))?;
        ipc::messages(&column_batch(unless_faulty(self.0.encode(values, &HostFunctions(ask))?, &[])?)?)
    }
}

fn unless_faulty(converted: Converted, messages: &[&[u8]]) -> Result<ArrayRef> {
    let Some(fault) = converted.faults.into_iter().next() else { return Ok(converted.array) };
    let error = Confluent::explain(messages.get(fault.row).copied().unwrap_or_default(), fault.error);
    Err(error.at(|place| place.row = Some(fault.row as u64 + 1)))
}
