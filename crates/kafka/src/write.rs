//! Records to a batch.

use featureloop_common::wire::write_varint;
use featureloop_common::{Error, Result};

use crate::*;

/// What a request, a batch and a record add to one key and value, at most.
pub const MOST_OVERHEAD: usize = 1024;

#[derive(Default)]
pub struct BatchWriter {
    /// A header that is still blank, and the records.
    bytes: Vec<u8>,
    count: u32,
}

impl BatchWriter {
    /// Before compression; 0 with no records.
    pub fn size(&self) -> usize {
        self.bytes.len()
    }

    /// The value is its parts, end to end.
    pub fn add<'a>(&mut self, key: Option<&[u8]>, value: impl Iterator<Item = &'a [u8]> + Clone) {
        let value_len: usize = value.clone().map(<[u8]>::len).sum();
        // No attributes, and the batch's own time.
        let mut head = vec![0, 0];
        write_signed(self.count.into(), &mut head);
        write_signed(key.map_or(-1, |key| key.len() as i64), &mut head);
        head.extend_from_slice(key.unwrap_or_default());
        write_signed(value_len as i64, &mut head);

        self.bytes.resize(self.bytes.len().max(HEADER_LEN), 0);
        write_signed((head.len() + value_len + 1) as i64, &mut self.bytes);
        self.bytes.extend_from_slice(&head);
        value.for_each(|part| self.bytes.extend_from_slice(part));
        // No headers.
        self.bytes.push(0);
        self.count += 1;
    }

    /// Appends the batch, which still needs its [`seal`], and starts another. `time` is in milliseconds since 1970.
    pub fn finish(&mut self, compression: Compression, time: i64, out: &mut Vec<u8>) -> Result<()> {
        let (header, records) = self.bytes.split_at(HEADER_LEN);
        let packed = (compression != Compression::None)
            .then(|| compression.compress(records))
            .transpose()
            .map_err(Error::internal)?;
        // A batch that grew could pass the limit that it was made for.
        let (compression, records) = match &packed {
            Some(packed) if packed.len() < records.len() => (compression, &packed[..]),
            _ => (Compression::None, records),
        };
        let start = out.len();
        out.reserve_exact(HEADER_LEN + records.len());
        [header, records].into_iter().for_each(|part| out.extend_from_slice(part));
        let batch = &mut out[start..];
        put(batch, LENGTH, ((batch.len() - LEADER_EPOCH) as u32).to_be_bytes());
        put(batch, LEADER_EPOCH, (-1i32).to_be_bytes());
        put(batch, MAGIC, [2]);
        put(batch, ATTRIBUTES, (compression as u16).to_be_bytes());
        put(batch, LAST_OFFSET_DELTA, (self.count - 1).to_be_bytes());
        put(batch, FIRST_TIME, time.to_be_bytes());
        put(batch, LAST_TIME, time.to_be_bytes());
        put(batch, COUNT, std::mem::take(&mut self.count).to_be_bytes());
        self.bytes.clear();
        Ok(())
    }
}

/// Gives a batch its producer, its place in that one's sequence, and its checksum. All are -1 without idempotence.
pub fn seal(batch: &mut [u8], producer_id: i64, epoch: i16, sequence: i32) {
    put(batch, PRODUCER_ID, producer_id.to_be_bytes());
    put(batch, PRODUCER_EPOCH, epoch.to_be_bytes());
    put(batch, SEQUENCE, sequence.to_be_bytes());
    put(batch, CHECKSUM, crc32c::crc32c(&batch[ATTRIBUTES..]).to_be_bytes());
}

fn put<const WIDTH: usize>(batch: &mut [u8], at: usize, bytes: [u8; WIDTH]) {
    batch[at..at + WIDTH].copy_from_slice(&bytes);
}

fn write_signed(value: i64, out: &mut Vec<u8>) {
    write_varint((value << 1 ^ value >> 63) as u64, out);
}

/// As the Java client chooses it: by MurmurHash2, with that client's seed.
pub fn partition_of(key: &[u8], partitions: u32) -> u32 {
    const FACTOR: u32 = 0x5BD1_E995;
    let (words, tail) = key.as_chunks();
    let mut hash = words.iter().fold(0x9747_B28C ^ key.len() as u32, |hash, word| {
        let word = u32::from_le_bytes(*word).wrapping_mul(FACTOR);
        hash.wrapping_mul(FACTOR) ^ (word ^ word >> 24).wrapping_mul(FACTOR)
    });
    if !tail.is_empty() {
        hash = (hash ^ tail.iter().rfold(0, |word, &byte| word << 8 | u32::from(byte))).wrapping_mul(FACTOR);
    }
    hash = (hash ^ hash >> 13).wrapping_mul(FACTOR);
    ((hash ^ hash >> 15) & 0x7FFF_FFFF) % partitions
}
