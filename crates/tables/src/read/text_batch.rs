//! What the CSV and JSON readers share: records become a batch, and bad ones are set aside.

use std::sync::Arc;

use arrow_array::{ArrayRef, BooleanArray};
use arrow_schema::{Field, Schema};
use featureloop_common::{Code, Error, Result};

use super::{BATCH_ROWS, BadRecord, Origin, RecordContent, Rows, RowsIterator};
use crate::input::Meter;
use crate::types::batch_of;

pub(super) trait RecordReader: Send + 'static {
    /// Reads one record into the columns and reports it to `batch`. Gives `false` at the end of the file.
    fn read_record(&mut self, batch: &mut TextBatch) -> Result<bool>;

    fn finish_columns(&mut self) -> Result<Vec<ArrayRef>>;
}

#[derive(Default)]
pub(super) struct TextBatch {
    /// For each row in the columns, whether it is good.
    is_good: Vec<bool>,
    records: TextRecords,
    rejected: Vec<BadRecord>,
    bytes: usize,
}

impl TextBatch {
    /// A record that added a row to every column; `outcome` says whether its cells were all readable.
    pub fn add_row(&mut self, record: &[u8], line: u64, outcome: Result<()>) {
        self.is_good.push(outcome.is_ok());
        match outcome {
            Ok(()) => {
                self.records.lines.push(line);
                self.records.text.extend_from_slice(record);
                self.records.ends.push(self.records.text.len());
                self.bytes += record.len();
            }
            Err(error) => self.reject(record, line, error),
        }
    }

    /// A record that added nothing to the columns.
    pub fn reject(&mut self, record: &[u8], line: u64, error: Error) {
        self.bytes += record.len();
        self.rejected.push(BadRecord { error: error.at(|place| place.line = Some(line)), content: content_of(record) });
    }
}

/// The records behind a batch's rows, as the file has them.
#[derive(Default)]
pub(super) struct TextRecords {
    /// The line on which each starts.
    pub lines: Vec<u64>,
    text: Vec<u8>,
    ends: Vec<usize>,
}

impl TextRecords {
    pub fn content(&self, index: usize) -> RecordContent {
        let start = index.checked_sub(1).map_or(0, |earlier| self.ends[earlier]);
        content_of(&self.text[start..self.ends[index]])
    }
}

fn content_of(record: &[u8]) -> RecordContent {
    match str::from_utf8(record) {
        Ok(text) => RecordContent::Text(text.trim_end_matches(['\r', '\n']).to_owned()),
        Err(_) => RecordContent::Bytes(record.to_vec()),
    }
}

pub(super) fn as_text(record: &[u8]) -> Result<&str> {
    simdutf8::basic::from_utf8(record).map_err(|_| {
        Error::new(Code::InvalidInput, "the record is not valid UTF-8")
            .hint("If the file has another encoding, name it with --encoding.")
    })
}

pub(super) fn batches(
    mut reader: impl RecordReader,
    fields: Vec<Field>,
    mut meter: Meter,
    batch_bytes: usize,
) -> RowsIterator {
    let schema = Arc::new(Schema::new(fields));
    let mut next = move || {
        let mut text = TextBatch::default();
        while text.bytes < batch_bytes && text.is_good.len() < BATCH_ROWS && reader.read_record(&mut text)? {}
        if text.is_good.is_empty() && text.rejected.is_empty() {
            return Ok(None);
        }
        let mut batch = batch_of(&schema, reader.finish_columns()?, text.is_good.len())?;
        if text.records.lines.len() < text.is_good.len() {
            batch = arrow_select::filter::filter_record_batch(&batch, &BooleanArray::from(text.is_good))
                .map_err(Error::internal)?;
        }
        Ok(Some(Rows {
            batch,
            rejected: text.rejected,
            bytes_read: meter.advance(),
            origin: Origin::Text(text.records),
        }))
    };
    Box::new(std::iter::from_fn(move || next().transpose()))
}
