//! A file for formats that are read out of order. Each clone has a position of its own, so threads can share one.

use std::fs::File;
use std::io::{self, BufReader, Read, Seek, SeekFrom};
use std::sync::Arc;

use bytes::Bytes;
use parquet::errors::ParquetError;
use parquet::file::reader::{ChunkReader, Length};

#[derive(Clone)]
pub(crate) struct RandomAccess {
    stored: Stored,
    length: u64,
    position: u64,
}

#[derive(Clone)]
enum Stored {
    Disk(Arc<File>),
    Memory(Bytes),
}

impl RandomAccess {
    pub(super) fn on_disk(file: File) -> io::Result<Self> {
        Ok(Self { length: file.metadata()?.len(), stored: Stored::Disk(Arc::new(file)), position: 0 })
    }

    pub(super) fn in_memory(bytes: Bytes) -> Self {
        Self { length: bytes.len() as u64, stored: Stored::Memory(bytes), position: 0 }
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
        if let Stored::Memory(bytes) = &self.stored {
            return Ok(bytes.slice(start as usize..start as usize + length));
        }
        let mut bytes = vec![0; length];
        self.at(start).read_exact(&mut bytes)?;
        Ok(bytes.into())
    }
}
