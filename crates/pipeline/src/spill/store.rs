//! Holds batches: in memory while there is room, and then in a temporary file.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::PathBuf;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU64, AtomicUsize};
use std::sync::{Mutex, PoisonError};

use arrow_array::{ArrayRef, RecordBatch};
use arrow_buffer::{Buffer, MutableBuffer};
use arrow_ipc::reader::StreamDecoder;
use arrow_ipc::writer::StreamWriter;
use featureloop_common::{Code, Error, Monitor, Result};

use super::SpillOptions;

pub(crate) struct Store<'a> {
    pub options: &'a SpillOptions,
    pub(super) threads: usize,
    monitor: &'a Monitor,
    room: AtomicUsize,
    /// It has no name, so the system removes it however the process ends.
    file: Mutex<Option<File>>,
    spilled_bytes: AtomicU64,
}

/// A batch in the store. Dropping it gives its room back.
pub(crate) struct Stored<'a> {
    store: &'a Store<'a>,
    place: Place,
    /// In memory.
    pub bytes: usize,
    pub rows: usize,
}

enum Place {
    Memory(RecordBatch),
    Disk { start: u64, length: usize },
}

impl<'a> Store<'a> {
    pub fn new(options: &'a SpillOptions, threads: usize, monitor: &'a Monitor) -> Result<Self> {
        if let Some(folder) = options.spill_dir.as_ref().filter(|folder| !folder.is_dir()) {
            return Err(
                Error::new(Code::InvalidOption, "--spill-dir must name a folder that exists").in_file(folder.display())
            );
        }
        Ok(Self {
            options,
            threads,
            monitor,
            room: options.share().into(),
            file: Mutex::new(None),
            spilled_bytes: 0.into(),
        })
    }

    pub fn spilled_bytes(&self) -> u64 {
        self.spilled_bytes.load(Relaxed)
    }

    pub fn put(&'a self, batch: RecordBatch) -> Result<Stored<'a>> {
        let (bytes, rows) = (bytes_of(&batch), batch.num_rows());
        let has_room = self.room.fetch_update(Relaxed, Relaxed, |room| room.checked_sub(bytes)).is_ok();
        let place = if has_room { Place::Memory(batch) } else { self.write(&batch, bytes)? };
        Ok(Stored { store: self, place, bytes, rows })
    }

    fn write(&self, batch: &RecordBatch, bytes: usize) -> Result<Place> {
        let mut writer =
            StreamWriter::try_new(Vec::with_capacity(bytes), batch.schema_ref()).map_err(Error::internal)?;
        writer.write(batch).map_err(Error::internal)?;
        let stream = writer.get_ref();
        let start = self
            .with_file(|file| file.seek(SeekFrom::End(0)).and_then(|start| file.write_all(stream).map(|()| start)))?;
        self.spilled_bytes.fetch_add(stream.len() as u64, Relaxed);
        Ok(Place::Disk { start, length: stream.len() })
    }

    fn read(&self, start: u64, length: usize) -> Result<RecordBatch> {
        let mut stream = MutableBuffer::from_len_zeroed(length);
        self.with_file(|file| file.seek(SeekFrom::Start(start)).and_then(|_| file.read_exact(&mut stream)))?;
        let batch = StreamDecoder::new().decode(&mut Buffer::from(stream)).map_err(Error::internal)?;
        batch.ok_or_else(|| Error::internal("a spilled batch is missing"))
    }

    fn with_file<T>(&self, work: impl FnOnce(&mut File) -> io::Result<T>) -> Result<T> {
        let folder = || -> PathBuf { self.options.spill_dir.clone().unwrap_or_else(std::env::temp_dir) };
        let outcome = match &mut *self.file.lock().unwrap_or_else(PoisonError::into_inner) {
            Some(file) => work(file),
            unopened => tempfile::tempfile_in(folder()).and_then(|file| work(unopened.insert(file))),
        };
        outcome.map_err(|cause| {
            Error::io("cannot spill rows to this folder", cause)
                .hint("Name another with --spill-dir, or raise --memory-limit.")
                .in_file(folder().display())
        })
    }
}

/// Columns may share one buffer, as those read from Arrow files do, so only the part that each uses counts.
pub(crate) fn bytes_of(batch: &RecordBatch) -> usize {
    const PER_COLUMN: usize = 200;
    let bytes = |column: &ArrayRef| {
        column.to_data().get_slice_memory_size().unwrap_or_else(|_| column.get_buffer_memory_size())
    };
    batch.columns().iter().map(|column| PER_COLUMN + bytes(column)).sum()
}

impl Stored<'_> {
    pub fn load(&self) -> Result<RecordBatch> {
        self.store.monitor.check()?;
        match self.place {
            Place::Memory(ref batch) => Ok(batch.clone()),
            Place::Disk { start, length } => self.store.read(start, length),
        }
    }
}

impl Drop for Stored<'_> {
    fn drop(&mut self) {
        if matches!(self.place, Place::Memory(_)) {
            self.store.room.fetch_add(self.bytes, Relaxed);
        }
    }
}
