//! A file's bytes, with gzip or zstd undone.

use std::collections::VecDeque;
use std::fs::File;
use std::io::{self, Cursor, Read, Seek};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use bytes::Bytes;
use featureloop_common::{Code, Error, Result};
use flate2::read::MultiGzDecoder;

use super::remote::Stream;
use super::{InputFile, RandomAccess, Source};

/// Enough to tell any format from any other.
const HEAD_LEN: u64 = 4096;

/// An open file, at its start.
pub struct Content {
    /// The first bytes, which `reader` gives again.
    pub head: Vec<u8>,
    /// `gzip` or `zstd`.
    pub compression: Option<&'static str>,
    pub reader: Box<dyn Read + Send>,
    pub meter: Meter,
}

/// Says how far into a file its reader is, without standing between the two.
pub struct Meter {
    position: Position,
    reported: u64,
}

enum Position {
    /// Shared with the reader's handle.
    OfFile(File),
    Counted(Arc<AtomicU64>),
}

impl Meter {
    /// The stored bytes that were read since the last call.
    pub fn advance(&mut self) -> u64 {
        let position = match &mut self.position {
            Position::OfFile(file) => file.stream_position().unwrap_or(self.reported),
            Position::Counted(count) => count.load(Relaxed),
        };
        position.saturating_sub(std::mem::replace(&mut self.reported, position))
    }
}

impl InputFile {
    /// Opens the file as it is stored, compressed or not.
    pub fn open_raw(&self) -> Result<Content> {
        let (reader, position): (Box<dyn Read + Send>, _) = match &self.source {
            Source::Memory(pieces) => (Box::new(Pieces::new(pieces)), Position::Counted(Arc::new(self.size.into()))),
            Source::Bucket(file) => {
                let stream = Stream::open(file.clone())?;
                let position = Position::Counted(stream.position.clone());
                (Box::new(stream), position)
            }
            Source::Disk(path) => {
                let file = File::open(path).map_err(cannot_read)?;
                (Box::new(file.try_clone().map_err(cannot_read)?), Position::OfFile(file))
            }
        };
        let (head, reader) = peek(reader)?;
        let compression = match head[..] {
            [0x1F, 0x8B, 0x08, ..] => Some("gzip"),
            // The second is a skippable frame, which parallel compressors put first.
            [0x28, 0xB5, 0x2F, 0xFD, ..] | [0x50..=0x5F, 0x2A, 0x4D, 0x18, ..] => Some("zstd"),
            _ => None,
        };
        Ok(Content { head, compression, reader, meter: Meter { position, reported: 0 } })
    }

    pub fn open(&self) -> Result<Content> {
        let content = self.open_raw()?;
        let decoder: Box<dyn Read + Send> = match content.compression {
            None => return Ok(content),
            Some("gzip") => Box::new(Decompressing("gzip", MultiGzDecoder::new(content.reader))),
            Some(name) => Box::new(Decompressing(name, zstd::Decoder::new(content.reader).map_err(cannot_read)?)),
        };
        let (head, reader) = peek(decoder)?;
        Ok(Content { head, reader, ..content })
    }

    /// For formats that are read out of order. A compressed file is first unpacked into a temporary one.
    pub(crate) fn open_random_access(&self) -> Result<RandomAccess> {
        let mut content = self.open()?;
        if content.compression.is_none() {
            return self.open_stored();
        }
        let unpack =
            |mut file: File| io::copy(&mut content.reader, &mut file).and_then(|_| RandomAccess::on_disk(file));
        tempfile::tempfile()
            .and_then(unpack)
            .map_err(|cause| Error::io("cannot unpack it into a temporary file", cause))
    }

    fn open_stored(&self) -> Result<RandomAccess> {
        Ok(match &self.source {
            Source::Memory(pieces) if pieces.len() == 1 => RandomAccess::in_memory(pieces[0].clone()),
            Source::Memory(pieces) => RandomAccess::in_memory(pieces.concat().into()),
            Source::Bucket(file) => RandomAccess::in_bucket(file.clone(), self.size),
            Source::Disk(path) => File::open(path).and_then(RandomAccess::on_disk).map_err(cannot_read)?,
        })
    }
}

fn peek(mut reader: Box<dyn Read + Send>) -> Result<(Vec<u8>, Box<dyn Read + Send>)> {
    let mut head = Vec::with_capacity(HEAD_LEN as usize);
    reader.by_ref().take(HEAD_LEN).read_to_end(&mut head).map_err(cannot_read)?;
    Ok((head.clone(), Box::new(Cursor::new(head).chain(reader))))
}

fn cannot_read(cause: io::Error) -> Error {
    Error::io("cannot read the file", cause)
}

pub(crate) struct Pieces(VecDeque<Bytes>);

impl Pieces {
    pub fn new(pieces: &[Bytes]) -> Self {
        Self(pieces.iter().cloned().collect())
    }
}

impl Read for Pieces {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.0.front().is_some_and(Bytes::is_empty) {
            self.0.pop_front();
        }
        self.0.front_mut().map_or(Ok(0), |piece| bytes::Buf::reader(piece).read(buffer))
    }
}

/// Tells damaged data from a failing disk or network.
struct Decompressing<R>(&'static str, R);

impl<R: Read> Read for Decompressing<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.1.read(buffer).map_err(|cause| match cause.raw_os_error() {
            Some(_) => cause,
            None if cause.get_ref().is_some_and(|inner| inner.is::<Error>()) => cause,
            None => io::Error::other(Error::caused(
                Code::InvalidInput,
                &format!("the {} data is damaged or cut short", self.0),
                cause,
            )),
        })
    }
}
