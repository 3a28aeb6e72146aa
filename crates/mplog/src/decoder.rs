//! The push decoder: logs go in one at a time, and come out as a batch.

use std::sync::Arc;

use arrow_array::RecordBatch;
use featureloop_common::words::counted;
use featureloop_common::{Code, Error, Result};

use crate::columns::Columns;
use crate::payload::{self, ArrowSchemaCache};
use crate::{Log, Plan};

/// Keeps its buffers between flushes, so that a long-lived decoder stops allocating.
pub struct Decoder {
    plan: Arc<Plan>,
    columns: Columns,
    arrow_schemas: ArrowSchemaCache,
}

impl Decoder {
    pub fn new(plan: Arc<Plan>) -> Self {
        Self { columns: Columns::new(&plan), arrow_schemas: ArrowSchemaCache::default(), plan }
    }

    /// Appends a row for each of the log's entities, and gives their count. After an error, none has been appended.
    pub fn decode(&mut self, log: &Log) -> Result<usize> {
        let start = self.columns.rows();
        self.append(log).map_err(|error| {
            self.columns.truncate(start);
            error.at(|place| {
                let id = place.entity.and_then(|entity| log.entities.get(entity as usize - 1));
                place.entity_id = id.map(|id| String::from_utf8_lossy(id).into_owned());
            })
        })
    }

    fn append(&mut self, log: &Log) -> Result<usize> {
        let count = payload::decode(log, &self.plan, &mut self.columns, &mut self.arrow_schemas)?;
        if !log.entities.is_empty() && log.entities.len() != count {
            let (ids, rows) = (counted(log.entities.len(), "entity id"), counted(count, "row"));
            return Err(Error::new(Code::DecodeFailed, format!("the log has {ids} but {rows} of features"))
                .hint("It was cut short, or its ids belong to another log.")
                .at(|place| place.entity = Some(log.entities.len().min(count) as u64 + 1)));
        }
        self.columns.finish_log(log, count)?;
        Ok(count)
    }

    /// The rows that wait for a flush.
    pub fn rows(&self) -> usize {
        self.columns.rows()
    }

    /// The size of the values that wait for a flush.
    pub fn buffered_bytes(&self) -> usize {
        self.columns.buffered_bytes()
    }

    /// Takes the rows out, with the columns of [`Plan::schema`].
    pub fn flush(&mut self) -> Result<RecordBatch> {
        let batch = self.columns.image(&self.plan).to_batch(self.plan.schema(self.columns.has_wrapped_log()));
        self.columns.truncate(0);
        batch
    }

    /// Takes the rows out as the record batch message of an Arrow IPC stream, in memory that `allocate` supplies.
    ///
    /// No Arrow array is built on the way; for a small log that would cost more than decoding it.
    pub fn flush_ipc<B: AsMut<[u8]>>(&mut self, allocate: impl FnOnce(usize) -> Result<B>) -> Result<B> {
        let message = self.columns.image(&self.plan).to_message(allocate);
        self.columns.truncate(0);
        message
    }
}
