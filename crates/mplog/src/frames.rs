//! `.log` files.
//!
//! A file is a run of frames: a u32 capacity, a u32 count of valid bytes, and a body of which the rest is padding. The
//! valid bytes are records: a u32 length, then a u64 time in nanoseconds (absent in older files) and a log.

use std::collections::VecDeque;
use std::io::Read;
use std::ops::Range;

use featureloop_common::{Code, Error, Limits, Result};

use crate::log::{is_plausible_log, starts_like_log};

const HEADER_LEN: usize = 8;
const LENGTH_LEN: usize = 4;
const REAL_TIMES: Range<u64> = 1_600_000_000_000_000_000..2_000_000_000_000_000_001;

#[derive(Clone, Copy)]
struct Header {
    capacity: usize,
    valid: usize,
}

impl Header {
    fn at(bytes: &[u8], offset: usize) -> Option<Self> {
        Some(Self { capacity: u32_at(bytes, offset)?, valid: u32_at(bytes, offset + 4)? })
    }

    fn is_consistent(self) -> bool {
        self.capacity >= HEADER_LEN && self.valid <= self.capacity - HEADER_LEN
    }
}

fn u32_at(bytes: &[u8], offset: usize) -> Option<usize> {
    Some(u32::from_le_bytes(*bytes.get(offset..)?.first_chunk()?) as usize)
}

/// Whether a file's first bytes are a frame's header, followed by a record that fits in it.
pub fn starts_with_frame(head: &[u8]) -> bool {
    // Text and protobuf have no zero among their first bytes, and a capacity that anyone uses has one.
    Header::at(head, 0).is_some_and(|header| {
        header.is_consistent()
            && head[..4].contains(&0)
            && (header.valid == 0 || u32_at(head, HEADER_LEN).is_none_or(|len| len + LENGTH_LEN <= header.valid))
    })
}

/// Bytes that could not be read as frames or records, whole, and why.
#[derive(Debug)]
pub struct Damage {
    pub error: Error,
    pub bytes: Vec<u8>,
}

#[derive(Debug)]
pub struct Record {
    /// Its count in the file, from 1.
    pub number: u64,
    /// With its time, in the frame's bytes.
    range: Range<usize>,
}

#[derive(Debug)]
pub struct Frame {
    /// Its count in the file, from 1.
    pub number: u64,
    pub capacity: usize,
    pub records: Vec<Record>,
    /// What follows the records, when a length is wrong or the file is cut short.
    pub damage: Option<Damage>,
    valid: Vec<u8>,
}

impl Frame {
    pub fn valid_len(&self) -> usize {
        self.valid.len()
    }

    pub fn bytes(&self, record: &Record) -> &[u8] {
        &self.valid[record.range.clone()]
    }

    /// The record's time, if it has one, and its log.
    pub fn split(&self, record: &Record) -> (Option<i64>, &[u8]) {
        let bytes = self.bytes(record);
        let Some((time, log)) = bytes.split_first_chunk() else { return (None, bytes) };
        let time = u64::from_le_bytes(*time);
        // The first eight bytes of a log with no time can look like one, as when its user id has five characters.
        let is_time = REAL_TIMES.contains(&time)
            && (!starts_like_log(bytes) || is_plausible_log(log) || !is_plausible_log(bytes));
        if is_time { (Some(time as i64), log) } else { (None, bytes) }
    }
}

/// Reads frame after frame, and finds its way back to a boundary after a bad header.
pub struct FrameReader<R> {
    input: R,
    limits: Limits,
    /// Bytes that were read while looking for a boundary, and belong to later frames.
    lookahead: VecDeque<u8>,
    padding: Vec<u8>,
    offset: u64,
    frames: u64,
    records: u64,
    usual_capacity: Option<usize>,
}

impl<R: Read> FrameReader<R> {
    pub fn new(input: R, limits: Limits) -> Self {
        let (lookahead, padding) = Default::default();
        Self { input, limits, lookahead, padding, offset: 0, frames: 0, records: 0, usual_capacity: None }
    }

    /// The next frame, or `None` at the end. Only a failure to read is an error; bad bytes come as [`Frame::damage`].
    pub fn next_frame(&mut self) -> Result<Option<Frame>> {
        let start = self.offset;
        let mut head = Vec::new();
        self.fill(&mut head, HEADER_LEN)?;
        if head.is_empty() {
            return Ok(None);
        }
        self.frames += 1;
        let header = match Header::at(&head, 0) {
            None => return self.skip_damage(start, head, invalid("the file ends inside a frame's header")),
            Some(header) if !header.is_consistent() => {
                let Header { capacity, valid } = header;
                let reason =
                    format!("the frame's header is damaged: it claims {valid} valid bytes in a capacity of {capacity}");
                return self.skip_damage(start, head, invalid(reason));
            }
            Some(header) if header.capacity > self.limits.max_record_size => {
                return self.skip_damage(start, head, self.limits.too_large("the frame"));
            }
            Some(header) => header,
        };

        let (mut valid, mut padding) = (Vec::new(), std::mem::take(&mut self.padding));
        padding.clear();
        self.fill(&mut valid, header.valid)?;
        let used = HEADER_LEN + header.valid;
        // With the next header too, in case a real one starts just inside the padding.
        self.fill(&mut padding, header.capacity - used + HEADER_LEN)?;
        // A capacity that is too large would pass later frames off as padding.
        let is_unusual = self.usual_capacity != Some(header.capacity);
        let hidden =
            is_unusual.then(|| Self::hidden_boundary(&padding, used)).flatten().filter(|&at| at < header.capacity);
        self.unread(padding.get(hidden.unwrap_or(header.capacity) - used..).unwrap_or_default());
        if let Some(boundary) = hidden {
            let reason = format!(
                "the frame's header is damaged: it claims a capacity of {}, and the next frame starts after {boundary} bytes",
                header.capacity
            );
            return Ok(Some(self.damaged_frame(start, [head, valid].concat(), invalid(reason))));
        }
        (self.padding, self.usual_capacity) = (padding, Some(header.capacity));
        Ok(Some(self.split_records(start, header, valid)))
    }

    fn split_records(&mut self, start: u64, header: Header, valid: Vec<u8>) -> Frame {
        let mut records = Vec::new();
        let mut at = 0;
        while let Some(len) = u32_at(&valid, at).filter(|len| at + LENGTH_LEN + len <= valid.len()) {
            at += LENGTH_LEN + len;
            if len > 0 {
                self.records += 1;
                records.push(Record { number: self.records, range: at - len..at });
            }
        }
        let reason = if valid.len() < header.valid {
            Some(format!("the file is cut short: the frame has {} of its {} valid bytes", valid.len(), header.valid))
        } else {
            (!is_zero(&valid[at..])).then(|| "a record's length runs past the frame's valid bytes".to_owned())
        };
        let damage =
            reason.map(|reason| self.damage(start + (HEADER_LEN + at) as u64, valid[at..].to_vec(), invalid(reason)));
        Frame { number: self.frames, capacity: header.capacity, records, damage, valid }
    }

    /// Reads on from a bad header, whose bytes are in `skipped`, to the next boundary.
    fn skip_damage(&mut self, start: u64, mut skipped: Vec<u8>, error: Error) -> Result<Option<Frame>> {
        let boundary = self.find_boundary(start, &mut skipped)?;
        let later = skipped.split_off(boundary.unwrap_or(usize::MAX).min(skipped.len()));
        self.unread(&later);
        // Space that was reserved and never written holds no logs.
        if is_zero(&skipped) {
            return Ok(Some(Frame {
                number: self.frames,
                capacity: skipped.len(),
                records: Vec::new(),
                damage: None,
                valid: Vec::new(),
            }));
        }
        Ok(Some(self.damaged_frame(start, skipped, error)))
    }

    /// The distance from the bad header at `start` to the next frame. `bytes` gets all that was read to find it.
    fn find_boundary(&mut self, start: u64, bytes: &mut Vec<u8>) -> Result<Option<usize>> {
        let limit = self.limits.max_record_size;
        let own_capacity = u32_at(bytes, 0).filter(|size| (HEADER_LEN..=limit).contains(size));
        for capacity in self.usual_capacity.into_iter().chain(own_capacity) {
            self.fill(bytes, capacity + HEADER_LEN)?;
            let is_followed =
                |next: &[u8]| next.is_empty() || starts_with_frame(next) && u32_at(next, 0) <= Some(limit);
            if bytes.get(capacity..).is_some_and(is_followed) {
                return Ok(Some(capacity));
            }
        }
        // A file's frames have one size, so a real header lies at a multiple of its capacity, and so does the next.
        for at in 1..limit {
            if bytes.len() < at + HEADER_LEN + LENGTH_LEN {
                self.fill(bytes, 2 * at + HEADER_LEN + LENGTH_LEN)?;
            }
            let Some(Header { capacity, valid }) = Header::at(bytes, at) else { break };
            if capacity <= limit
                && starts_with_frame(&bytes[at..])
                && (start + at as u64).is_multiple_of(capacity as u64)
            {
                self.fill(bytes, at + capacity + HEADER_LEN)?;
                let is_last = bytes.len() <= at + capacity && bytes.len() >= at + HEADER_LEN + valid && valid > 0;
                if is_last || u32_at(bytes, at + capacity) == Some(capacity) {
                    return Ok(Some(at));
                }
            }
        }
        Ok(None)
    }

    /// Looks in `bytes`, which lie `distance` after a frame's start, for a header whose capacity is its own distance from
    /// that start. A file's frames have one size, so that is the next frame.
    fn hidden_boundary(bytes: &[u8], distance: usize) -> Option<usize> {
        // Padding is usually zeros, and a header starts at most three bytes before its first other byte.
        let first = bytes.chunks(256).position(|chunk| !is_zero(chunk))? * 256;
        let is_boundary = |&at: &usize| u32_at(bytes, at) == Some(distance + at) && starts_with_frame(&bytes[at..]);
        (first.saturating_sub(3)..bytes.len()).find(is_boundary).map(|at| distance + at)
    }

    fn damaged_frame(&self, start: u64, bytes: Vec<u8>, error: Error) -> Frame {
        let (capacity, damage) = (bytes.len(), Some(self.damage(start, bytes, error)));
        Frame { number: self.frames, capacity, records: Vec::new(), damage, valid: Vec::new() }
    }

    fn damage(&self, offset: u64, bytes: Vec<u8>, error: Error) -> Damage {
        Damage { error: error.at(|place| (place.frame, place.byte) = (Some(self.frames), Some(offset))), bytes }
    }

    /// Reads until `bytes` has `len` of them, or the input ends.
    fn fill(&mut self, bytes: &mut Vec<u8>, len: usize) -> Result<()> {
        let wanted = len.saturating_sub(bytes.len());
        bytes.reserve_exact(wanted);
        let read = (&mut self.lookahead).chain(&mut self.input).take(wanted as u64).read_to_end(bytes);
        self.offset += read.map_err(|cause| Error::io("cannot read the file", cause))? as u64;
        Ok(())
    }

    fn unread(&mut self, bytes: &[u8]) {
        self.offset -= bytes.len() as u64;
        self.lookahead.extend(bytes);
        self.lookahead.rotate_right(bytes.len());
    }
}

fn is_zero(bytes: &[u8]) -> bool {
    bytes.chunks(256).all(|chunk| chunk.iter().fold(0, |all, byte| all | byte) == 0)
}

fn invalid(reason: impl Into<String>) -> Error {
    Error::new(Code::InvalidFormat, reason)
}
