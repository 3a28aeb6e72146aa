//! Tables of messages, as an earlier push wrote them.

use std::sync::Arc;

use arrow_array::builder::BinaryBuilder;
use arrow_array::cast::AsArray;
use arrow_array::{Array, BinaryArray, RecordBatch, UInt64Array};
use arrow_schema::DataType;
use featureloop_common::hash::hash_bytes;
use featureloop_common::{Code, Error, Monitor, Result, TextEncoding, wire};
use featureloop_push::{Digester, Query, key_values};
use featureloop_tables::cells::{cast, wrong_type};
use featureloop_tables::input::Input;
use featureloop_tables::read::{Hint, TableFile, Wanted};

use crate::JobOptions;
use crate::intake::{Faults, find_tables, require_column};
use crate::spill::unnamed;

pub(super) const VALUE: &str = "value";

pub(super) fn open(inputs: &[Input], job: &JobOptions, monitor: &Monitor) -> Result<Vec<TableFile>> {
    let wanted = Wanted { columns: vec![(VALUE.to_owned(), Hint::Identifier)], rest: None, ..Wanted::default() };
    let tables = find_tables(inputs, &wanted, &job.text, monitor)?;
    require_column(&tables, &[VALUE], "A table of messages is what push writes with --output.").map(|()| tables)
}

/// Text is base64, as CSV and JSON hold bytes.
pub(super) fn values_of(batch: &RecordBatch) -> Result<BinaryArray> {
    let column =
        batch.column_by_name(VALUE).ok_or_else(|| Error::new(Code::InvalidInput, "the record has no columns"))?;
    let decoded = |text: Option<&str>| {
        let mut bytes = Vec::new();
        TextEncoding::Base64.append(text.unwrap_or_default().as_bytes(), &mut bytes).map(|()| Some(bytes))
    };
    match column.data_type() {
        DataType::Binary | DataType::Null => Ok(cast(column, &DataType::Binary)?.as_binary().clone()),
        DataType::Utf8 => column.as_string::<i32>().iter().map(decoded).collect(),
        other => Err(wrong_type(other, "messages")),
    }
}

/// The route, the key and the digest of each entity that has the label of `current`, over the features of `current`.
pub(super) fn digests(batch: &RecordBatch, current: &Digester, faults: &mut Faults) -> Result<RecordBatch> {
    let (values, mut known) = (values_of(batch)?, Digesters::default());
    let (mut routes, mut keys, mut digests, mut key) = (Vec::new(), BinaryBuilder::new(), Vec::new(), Vec::new());
    let mut add = |message: &[u8]| {
        let query = Query::parse(message)?;
        let digester = known.of(&query.head, Some(current))?;
        for entity in query.entities.iter().filter(|_| digester.label == current.label) {
            key.clear();
            for part in key_values(entity)? {
                wire::write_varint(part.len() as u64, &mut key);
                key.extend_from_slice(part);
            }
            digests.push(digester.digest(entity)?);
            routes.push(hash_bytes(&key));
            keys.append_value(&key);
        }
        Ok(())
    };
    for row in 0..values.len() {
        add(values.value(row)).unwrap_or_else(|error| faults.add(row, VALUE, error));
    }
    unnamed(vec![Arc::new(UInt64Array::from(routes)), Arc::new(keys.finish()), Arc::new(UInt64Array::from(digests))])
}

/// Messages come in long runs that have one head.
#[derive(Default)]
pub(super) struct Digesters(Option<(Vec<u8>, Digester)>);

impl Digesters {
    pub fn of(&mut self, head: &[u8], restriction: Option<&Digester>) -> Result<&Digester> {
        let entry = match self.0.take() {
            Some(entry) if entry.0 == head => entry,
            _ => {
                let mut digester = Digester::new(head)?;
                restriction.into_iter().for_each(|other| digester.restrict_to(other));
                (head.to_vec(), digester)
            }
        };
        Ok(&self.0.insert(entry).1)
    }
}
