//! A file for formats that are read out of order. Each clone has a position of its own, so threads can share one.

use std::fs::File;
use std::io::{self, BufReader, Read, Seek, SeekFrom};
use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use featureloop_common::{Error, Result};
use parquet::errors::ParquetError;
use parquet::file::reader::{ChunkReader, Length};

use super::remote::{RemoteFile, Windows};

#[derive(Clone)]
pub(crate) struct RandomAccess {
    stored: Stored,
    length: u64,
    position: u64,
}

#[derive(Clone)]
enum Stored {
    Disk(Arc<File>),
    Bucket(Arc<Windows>),
    Memory(Bytes),
}

impl RandomAccess {
    pub(super) fn on_disk(file: File) -> io::Result<Self> {
        Ok(Self { length: file.metadata()?.len(), stored: Stored::Disk(Arc::new(file)), position: 0 })
    }

    pub(super) fn in_memory(bytes: Bytes) -> Self {
        Self { length: bytes.len() as u64, stored: Stored::Memory(bytes), position: 0 }
    }

    pub(super) fn in_bucket(file: Arc<RemoteFile>, length: u64) -> Self {
        Self { length, stored: Stored::Bucket(Arc::new(Windows::new(file))), position: 0 }
    }

    /// Says which ranges are read now, and which after those. Only a bucket needs to know.
    pub fn announce(&self, ranges: impl FnOnce() -> [Vec<Range<u64>>; 2]) -> Result<()> {
        let Stored::Bucket(windows) = &self.stored else { return Ok(()) };
        let [now, next] = ranges();
        windows.announce(now, next)
    }

    /// Gives a failed request's own error in place of the one that a reader made of it.
    pub fn blame(&self, error: Error) -> Error {
        if let Stored::Bucket(windows) = &self.stored { windows.failure().unwrap_or(error) } else { error }
    }

    fn at(&self, position: u64) -> Self {
        Self { position, ..self.clone() }
    }
}

impl Read for RandomAccess {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = match &self.stored {
            #[cfg(unix)]
            Stored::Disk(file) => std::os::unix::fs::FileExt::read_at(&**file, buffer, self.position)?,
            #[cfg(windows)]
            Stored::Disk(file) => std::os::windows::fs::FileExt::seek_read(&**file, buffer, self.position)?,
            Stored::Bucket(_) if self.position >= self.length => 0,
            Stored::Bucket(windows) => {
                // A read for more than a page header's buffer is for a whole block.
                let least =
                    if buffer.len() > 64 << 10 { (buffer.len() as u64).min(self.length - self.position) } else { 1 };
                windows.bytes_from(self.position, least).map_err(io::Error::other)?.as_ref().read(buffer)?
            }
            Stored::Memory(bytes) => (&bytes[self.position.min(self.length) as usize..]).read(buffer)?,
        };
        self.position += count as u64;
        Ok(count)
    }
}

impl Seek for RandomAccess {
    fn seek(&mut self, target: SeekFrom) -> io::Result<u64> {
        let position = match target {
            SeekFrom::Start(position) => Some(position),
            SeekFrom::End(offset) => self.length.checked_add_signed(offset),
            SeekFrom::Current(offset) => self.position.checked_add_signed(offset),
        };
        self.position = position.ok_or_else(|| io::Error::other("a place lies before the start of the file"))?;
        Ok(self.position)
    }
}

impl Length for RandomAccess {
    fn len(&self) -> u64 {
        self.length
    }
}

impl ChunkReader for RandomAccess {
    type T = BufReader<Self>;

    fn get_read(&self, start: u64) -> Result<Self::T, ParquetError> {
        Ok(BufReader::new(self.at(start)))
    }

    fn get_bytes(&self, start: u64, length: usize) -> Result<Bytes, ParquetError> {
        // The length comes from the file, and would be reserved unchecked.
        if start.saturating_add(length as u64) > self.length {
            return Err(ParquetError::EOF(format!("{length} bytes at {start} lie past the end of the file")));
        }
        Ok(match &self.stored {
            Stored::Memory(bytes) => bytes.slice(start as usize..start as usize + length),
            Stored::Bucket(windows) => {
                windows.bytes_from(start, length as u64).map_err(io::Error::other)?.slice(..length)
            }
            Stored::Disk(_) => {
                let mut bytes = vec![0; length];
                self.at(start).read_exact(&mut bytes)?;
                bytes.into()
            }
        })
    }
}
