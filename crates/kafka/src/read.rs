//! What a fetch gives for one partition, to its committed records.

use std::sync::Arc;

use arrow_array::builder::{BinaryBuilder, Int64Builder, TimestampMillisecondBuilder};
use arrow_array::cast::AsArray;
use arrow_array::{ArrayRef, Int32Array, RecordBatch};
use featureloop_common::wire::{WireError, signed_varint};
use featureloop_common::{Code, Error, Limits, Result};
use serde::Deserialize;

use crate::*;

// The bits of a batch's attributes.
const CODEC: u16 = 0b111;
const HAS_APPEND_TIME: u16 = 1 << 3;
const IS_TRANSACTIONAL: u16 = 1 << 4;
const IS_CONTROL: u16 = 1 << 5;

/// Compressed batches may expand a thousandfold. Those beyond this are left for the next fetch.
const ENOUGH_BYTES: usize = 32 << 20;

#[derive(Debug, Deserialize)]
pub struct ReadOptions {
    pub partition: i32,
    /// The offsets that are wanted. A fetch starts with the whole batch that holds the first.
    pub start: i64,
    pub end: Option<i64>,
    /// The producer and the first offset of each transaction that was aborted.
    pub aborted: Vec<(i64, i64)>,
    #[serde(flatten)]
    pub limits: Limits,
}

pub struct Fetched {
    pub records: RecordBatch,
    /// Where the next fetch starts.
    pub next: i64,
    /// Records with no value, which only mark a key as deleted, and are left out.
    pub tombstones: u32,
}

impl Fetched {
    /// The values, one on each line. In JSON a line break can only be a space.
    pub fn lines(&self) -> Vec<u8> {
        let mut lines = Vec::new();
        for value in self.records.column(0).as_binary::<i32>().iter().flatten() {
            lines.extend(value.iter().map(|&byte| if matches!(byte, b'\n' | b'\r') { b' ' } else { byte }));
            lines.push(b'\n');
        }
        lines
    }
}

#[derive(Default)]
struct Columns {
    values: BinaryBuilder,
    keys: BinaryBuilder,
    offsets: Int64Builder,
    times: TimestampMillisecondBuilder,
    tombstones: u32,
}

pub fn read_records(mut bytes: &[u8], options: &ReadOptions) -> Result<Fetched> {
    let (mut columns, mut next, mut aborted) = (Columns::default(), options.start, options.aborted.clone());
    let end = options.end.unwrap_or(i64::MAX);
    // The last batch may be cut short by the fetch's limit.
    while let Some(length) = bytes.get(..HEADER_LEN).map(|header| u32::from_be_bytes(get(header, LENGTH)))
        && let Some(batch) = bytes.split_off(..(length as usize).saturating_add(LEADER_EPOCH).max(HEADER_LEN))
        && next < end
        && columns.values.values_slice().len() < ENOUGH_BYTES
    {
        let (first, producer) = (i64::from_be_bytes(get(batch, 0)), i64::from_be_bytes(get(batch, PRODUCER_ID)));
        let damaged = |cause: &str| {
            Error::caused(Code::InvalidInput, &format!("the batch at offset {first} cannot be read"), cause)
        };
        if batch[MAGIC] != 2 {
            return Err(damaged("its format is from before Kafka 0.11"));
        }
        if u32::from_be_bytes(get(batch, CHECKSUM)) != crc32c::crc32c(&batch[ATTRIBUTES..]) {
            return Err(damaged("its checksum is wrong"));
        }
        let attributes = u16::from_be_bytes(get(batch, ATTRIBUTES));
        let is_its_transaction = |&(id, start): &(i64, i64)| id == producer && start <= first;
        if attributes & IS_CONTROL != 0 {
            aborted.retain(|transaction| !is_its_transaction(transaction));
        } else if attributes & IS_TRANSACTIONAL == 0 || !aborted.iter().any(is_its_transaction) {
            let unpacked;
            let records = match Compression::of_code(attributes & CODEC)
                .ok_or_else(|| damaged("its codec is unknown"))?
            {
                Compression::None => &batch[HEADER_LEN..],
                codec => {
                    let limit = options.limits.max_record_size.min(1 << 30);
                    let outcome =
                        codec.decompress(&batch[HEADER_LEN..], limit).map_err(|cause| damaged(&cause.to_string()))?;
                    unpacked = outcome.ok_or_else(|| {
                        Error::new(
                            Code::LimitExceeded,
                            format!("the batch at offset {first} expands to over {limit} bytes"),
                        )
                        .hint("If it is sound, raise --max-record-size.")
                    })?;
                    &unpacked
                }
            };
            columns.add(batch, records, options.start..end).map_err(|cause| damaged(&cause.to_string()))?;
        }
        next =
            next.max(first.saturating_add(1 + i64::from(i32::from_be_bytes(get(batch, LAST_OFFSET_DELTA))))).min(end);
    }

    let offsets = columns.offsets.finish();
    let arrays: [(&str, ArrayRef, bool); 5] = [
        ("value", Arc::new(columns.values.finish()), true),
        ("kafka_key", Arc::new(columns.keys.finish()), true),
        ("kafka_partition", Arc::new(Int32Array::from_value(options.partition, offsets.len())), true),
        ("kafka_offset", Arc::new(offsets), true),
        ("kafka_timestamp", Arc::new(columns.times.finish().with_timezone("UTC")), true),
    ];
    let records = RecordBatch::try_from_iter_with_nullable(arrays).map_err(Error::internal)?;
    Ok(Fetched { records, next, tombstones: columns.tombstones })
}

impl Columns {
    fn add(&mut self, header: &[u8], mut records: &[u8], wanted: std::ops::Range<i64>) -> Result<(), WireError> {
        let has_append_time = u16::from_be_bytes(get(header, ATTRIBUTES)) & HAS_APPEND_TIME != 0;
        let [first_offset, first_time, last_time] =
            [0, FIRST_TIME, LAST_TIME].map(|at| i64::from_be_bytes(get(header, at)));
        for _ in 0..i32::from_be_bytes(get(header, COUNT)) {
            let mut record = nullable(&mut records)?.and_then(|record| record.get(1..)).ok_or(WireError::CutShort)?;
            let (time, offset) = (
                first_time.wrapping_add(signed_varint(&mut record)?),
                first_offset.wrapping_add(signed_varint(&mut record)?),
            );
            match (nullable(&mut record)?, nullable(&mut record)?) {
                _ if !wanted.contains(&offset) => {}
                (_, None) => self.tombstones += 1,
                (key, Some(value)) => {
                    self.values.append_value(value);
                    self.keys.append_option(key);
                    self.offsets.append_value(offset);
                    self.times
                        .append_option(Some(if has_append_time { last_time } else { time }).filter(|&time| time >= 0));
                }
            }
        }
        Ok(())
    }
}

fn get<const WIDTH: usize>(header: &[u8], at: usize) -> [u8; WIDTH] {
    std::array::from_fn(|index| header[at + index])
}

fn nullable<'a>(bytes: &mut &'a [u8]) -> Result<Option<&'a [u8]>, WireError> {
    let length = usize::try_from(signed_varint(bytes)?).ok();
    length.map(|length| bytes.split_off(..length).ok_or(WireError::LengthPastEnd)).transpose()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn damage_is_an_error_and_a_cut_batch_waits() {
        let options = ReadOptions { partition: 0, start: 1, end: None, aborted: Vec::new(), limits: Limits::default() };
        for code in 0..5 {
            let (mut writer, mut batch) = (BatchWriter::default(), Vec::new());
            (0..3).for_each(|index| writer.add(None, [&[index; 200][..]].into_iter()));
            writer.finish(Compression::of_code(code).unwrap(), 0, &mut batch).unwrap();
            seal(&mut batch, -1, -1, -1);
            let fetched = read_records(&batch, &options).unwrap();
            assert_eq!((fetched.records["value"].as_binary::<i32>().value(1), fetched.next), (&[2; 200][..], 3));
            assert_eq!(read_records(&batch[..batch.len() - 1], &options).unwrap().next, 1);
            batch[HEADER_LEN] ^= 1;
            assert!(read_records(&batch, &options).is_err());
        }
    }
}
