//! Reads objects in ranges, and hides the time that each request takes.
//!
//! A job goes over its files in order several times: for their formats, for their columns, and for their rows. So when it
//! asks for a [`Part`] of one file, the same part of the next ones is fetched too.

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::io::{self, Read};
use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};

use bytes::{Buf, Bytes};
use featureloop_common::{Error, Result};

use crate::storage::{Download, Storage, Stored};

/// Enough for a compressed file's first block. A file of up to this size takes one request.
const START_BYTES: u64 = 256 << 10;
/// Of Parquet, whose first bytes may be those of a column that nobody wants.
const PARQUET_START_BYTES: u64 = 4 << 10;
const END_BYTES: u64 = 64 << 10;
const BLOCK_BYTES: u64 = 4 << 20;
const BLOCKS_AHEAD: usize = 4;
/// Fetching a gap of up to this size costs less than a second request.
const LARGEST_GAP: u64 = 16 << 10;
const FILES_AHEAD: usize = 64;
const BYTES_AHEAD: u64 = 32 << 20;
const SHELF_BYTES: u64 = 64 << 20;

#[derive(Clone, Copy, PartialEq)]
enum Part {
    Start,
    End,
    /// What a reading of the rows needs first.
    Body,
}

/// The objects of one input, in order, and what has been fetched of them.
#[derive(Default)]
pub(super) struct Shelf(Mutex<Shelved>);

/// A file's position, and a range of it.
type PieceKey = (usize, Range<u64>);

#[derive(Default)]
struct Shelved {
    /// Weak, so that nothing is fetched of a file that the job has set aside.
    files: Vec<Weak<RemoteFile>>,
    /// Each with the clock's count when it was last asked for.
    pieces: HashMap<PieceKey, (Download, u64)>,
    by_last_use: BTreeMap<u64, PieceKey>,
    clock: u64,
    bytes: u64,
}

impl Shelf {
    pub fn add(self: &Arc<Self>, stored: Stored, storage: Storage) -> Arc<RemoteFile> {
        let is_parquet = stored.object.name().ends_with(".parquet") && stored.size > 2 * END_BYTES;
        let start_len = stored.size.min(if is_parquet { PARQUET_START_BYTES } else { START_BYTES });
        let first_block = start_len..stored.size.min(start_len + BLOCK_BYTES);
        let body = Mutex::new(Some(first_block).into_iter().filter(|_| !is_parquet).collect());
        let mut shelved = lock(&self.0);
        let file =
            Arc::new(RemoteFile { stored, storage, shelf: self.clone(), index: shelved.files.len(), start_len, body });
        shelved.files.push(Arc::downgrade(&file));
        file
    }
}

impl Shelved {
    /// What was asked for longest ago goes first, so never what the job is about to read.
    fn keep(&mut self, file: &RemoteFile, range: Range<u64>) -> Result<Download> {
        let key = (file.index, range.clone());
        let download = self.take(&key).map_or_else(|| file.stored.download(range.clone()), Ok)?;
        (self.bytes, self.clock) = (self.bytes + length(&range), self.clock + 1);
        self.pieces.insert(key.clone(), (download.clone(), self.clock));
        self.by_last_use.insert(self.clock, key);
        while self.bytes > SHELF_BYTES
            && let Some((_, oldest)) = self.by_last_use.pop_first()
        {
            self.take(&oldest);
        }
        Ok(download)
    }

    fn take(&mut self, key: &PieceKey) -> Option<Download> {
        let (download, last_use) = self.pieces.remove(key)?;
        self.by_last_use.remove(&last_use);
        self.bytes -= length(&key.1);
        Some(download)
    }
}

pub(super) struct RemoteFile {
    stored: Stored,
    storage: Storage,
    shelf: Arc<Shelf>,
    index: usize,
    start_len: u64,
    body: Mutex<Vec<Range<u64>>>,
}

impl RemoteFile {
    pub fn expect_first(&self, ranges: Vec<Range<u64>>) {
        *lock(&self.body) = self.requests_for(ranges);
    }

    /// Joins neighbours, and leaves out what comes with the file's start or lies past its end.
    fn requests_for(&self, mut ranges: Vec<Range<u64>>) -> Vec<Range<u64>> {
        ranges.retain(|range| self.start_len < range.end && range.end <= self.stored.size);
        ranges.sort_by_key(|range| range.start);
        ranges.dedup_by(|next, last| {
            let is_near = next.start <= last.end + LARGEST_GAP;
            last.end = if is_near { last.end.max(next.end) } else { last.end };
            is_near
        });
        ranges
    }

    fn range_of_end(&self) -> Range<u64> {
        self.stored.size.saturating_sub(END_BYTES).max(self.start_len)..self.stored.size
    }

    fn ranges_of(&self, part: Part) -> Vec<Range<u64>> {
        match part {
            Part::Start => Vec::from_iter(Some(0..self.start_len)),
            Part::End => vec![self.range_of_end()],
            Part::Body => lock(&self.body).clone(),
        }
    }

    fn fetch_for_next_files(&self, part: Part) -> Result<()> {
        let (mut shelved, mut bytes) = (lock(&self.shelf.0), 0);
        let next: Vec<_> = shelved.files[self.index + 1..].iter().filter_map(Weak::upgrade).take(FILES_AHEAD).collect();
        for file in &next {
            for range in file.ranges_of(part).into_iter().filter(|range| !range.is_empty()) {
                bytes += length(&range);
                if bytes > BYTES_AHEAD {
                    return Ok(());
                }
                drop(shelved.keep(file, range)?);
            }
        }
        Ok(())
    }

    /// For what a later pass needs again.
    fn read_and_keep(&self, range: Range<u64>, part: Option<Part>) -> Result<Bytes> {
        let download = lock(&self.shelf.0).keep(self, range)?;
        part.map(|part| self.fetch_for_next_files(part)).transpose()?;
        self.storage.wait(download)
    }

    fn fetch_once(&self, range: Range<u64>) -> Result<Download> {
        let fetched = lock(&self.shelf.0).take(&(self.index, range.clone()));
        fetched.map_or_else(|| self.stored.download(range), Ok)
    }
}

/// Reads an object from its start to its end.
pub(super) struct Stream {
    file: Arc<RemoteFile>,
    current: Bytes,
    ahead: VecDeque<Download>,
    requested: u64,
    pub position: Arc<AtomicU64>,
}

impl Stream {
    pub fn open(file: Arc<RemoteFile>) -> Result<Self> {
        let current = file.read_and_keep(0..file.start_len, Some(Part::Start))?;
        Ok(Self { requested: file.start_len, file, current, ahead: VecDeque::new(), position: Arc::default() })
    }

    fn next_block(&mut self) -> Result<Bytes> {
        let (file, is_first) = (&self.file, self.requested == self.file.start_len);
        while self.ahead.len() < BLOCKS_AHEAD && self.requested < file.stored.size {
            let end = file.stored.size.min(self.requested + BLOCK_BYTES);
            self.ahead.push_back(file.fetch_once(std::mem::replace(&mut self.requested, end)..end)?);
        }
        if is_first {
            file.fetch_for_next_files(Part::Body)?;
        }
        self.ahead.pop_front().map_or(Ok(Bytes::new()), |block| file.storage.wait(block))
    }
}

impl Read for Stream {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.current.is_empty() {
            self.current = self.next_block().map_err(io::Error::other)?;
        }
        let count = (&mut self.current).reader().read(buffer)?;
        self.position.fetch_add(count as u64, Relaxed);
        Ok(count)
    }
}

/// Reads an object out of order, from the ranges that its reader has announced.
pub(super) struct Windows {
    file: Arc<RemoteFile>,
    state: Mutex<Held>,
}

#[derive(Default)]
struct Held {
    announced: Vec<(Range<u64>, Download)>,
    /// The latest bytes that were not announced, and where they start.
    latest: (u64, Bytes),
    failure: Option<Error>,
}

impl Windows {
    pub fn new(file: Arc<RemoteFile>) -> Self {
        Self { file, state: Mutex::default() }
    }

    /// Fetches these groups of ranges, and lets go of all others.
    pub fn announce(&self, now: Vec<Range<u64>>, next: Vec<Range<u64>>) -> Result<()> {
        let (mut ranges, next) = (self.file.requests_for(now), self.file.requests_for(next));
        if next.iter().map(length).sum::<u64>() <= SHELF_BYTES {
            ranges.extend(next);
        }
        let mut state = lock(&self.state);
        let mut earlier: HashMap<_, _> =
            state.announced.drain(..).filter(|(range, _)| ranges.contains(range)).collect();
        for range in ranges {
            let download = earlier.remove(&range).map_or_else(|| self.file.fetch_once(range.clone()), Ok)?;
            state.announced.push((range, download));
        }
        self.file.fetch_for_next_files(Part::Body)
    }

    /// Some bytes from `start` on, which lies inside the file: at least `least`.
    pub fn bytes_from(&self, start: u64, least: u64) -> Result<Bytes> {
        let found = self.window_with(start..start + least);
        found.map(|(first, bytes)| bytes.slice((start - first) as usize..)).inspect_err(|error| {
            lock(&self.state).failure.get_or_insert_with(|| error.clone());
        })
    }

    fn window_with(&self, wanted: Range<u64>) -> Result<(u64, Bytes)> {
        let (file, covers) = (&self.file, |range: &Range<u64>| range.start <= wanted.start && wanted.end <= range.end);
        let state = lock(&self.state);
        if covers(&(state.latest.0..state.latest.0 + state.latest.1.len() as u64)) {
            return Ok(state.latest.clone());
        }
        let announced = state.announced.iter().find(|(range, _)| covers(range)).cloned();
        drop(state);
        if let Some((range, download)) = announced {
            let arrived = download.peek().cloned();
            return Ok((range.start, arrived.unwrap_or_else(|| file.storage.wait(download))?));
        }
        let (range, part) = match (0..file.start_len, file.range_of_end()) {
            (start, _) if covers(&start) => (start, None),
            (_, end) if covers(&end) => (end, Some(Part::End)),
            _ => (wanted.start..file.stored.size.min(wanted.end.max(wanted.start + END_BYTES)), None),
        };
        let window = (range.start, file.read_and_keep(range, part)?);
        lock(&self.state).latest = window.clone();
        Ok(window)
    }

    /// Why a read failed, for readers that keep only its words.
    pub fn failure(&self) -> Option<Error> {
        lock(&self.state).failure.clone()
    }
}

fn length(range: &Range<u64>) -> u64 {
    range.end - range.start
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
