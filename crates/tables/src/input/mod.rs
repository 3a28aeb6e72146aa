//! From what the user named to files, and from a file to its bytes.

mod content;
mod find;
mod random_access;
mod remote;

use std::collections::HashSet;
use std::path::PathBuf;
use std::sync::Arc;

use bytes::Bytes;

pub(crate) use self::content::Pieces;
pub use self::content::{Content, Meter};
pub use self::find::{NULL_PARTITION, find, partitions};
pub(crate) use self::random_access::RandomAccess;
use self::remote::RemoteFile;
pub use crate::delta::DELTA_LOG;
use crate::delta::DeltaFile;
use crate::storage::Location;

/// What the user named.
#[derive(Clone)]
pub enum Input {
    /// A file, a folder, a glob or a Delta table.
    Path(Location),
    /// Some files of a Delta table.
    Files { table: Location, names: HashSet<String> },
    /// A stream that the caller saved to a temporary file; messages use its name.
    Spooled { name: String, path: PathBuf },
    /// A file's bytes, in any number of pieces.
    Memory { name: String, pieces: Vec<Bytes> },
}

#[derive(Clone)]
pub struct InputFile {
    /// What messages call it.
    pub name: String,
    pub size: u64,
    /// From the `key=value` folders above it.
    pub partitions: Vec<(String, Option<String>)>,
    /// For a file of a Delta table, the folder that its partition values would give it.
    folder: Option<Location>,
    source: Source,
    pub(crate) delta: Option<Arc<DeltaFile>>,
}

#[derive(Clone)]
enum Source {
    Disk(PathBuf),
    Bucket(Arc<RemoteFile>),
    Memory(Vec<Bytes>),
}

impl InputFile {
    pub(crate) fn pieces(&self) -> Option<&[Bytes]> {
        if let Source::Memory(pieces) = &self.source { Some(pieces) } else { None }
    }

    /// `None` for a stream and for bytes in memory.
    pub fn folder(&self) -> Option<&Location> {
        self.folder.as_ref()
    }

    pub fn location(&self) -> Option<Location> {
        Some(self.folder.as_ref()?.storage().at(&self.name))
    }

    /// The Delta table that it belongs to, with its version.
    pub fn delta_table(&self) -> Option<String> {
        self.delta.as_ref().map(|delta| delta.table())
    }

    /// Says which bytes a reading starts with, so that they can be fetched while earlier files are read.
    pub(crate) fn expect_first(&self, ranges: impl FnOnce() -> Vec<std::ops::Range<u64>>) {
        if let Source::Bucket(file) = &self.source {
            file.expect_first(ranges());
        }
    }
}
