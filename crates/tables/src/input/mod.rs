//! From what the user named to files, and from a file to its bytes.

mod content;
mod find;
mod random_access;
mod small;

use std::path::{Path, PathBuf};

use bytes::Bytes;

pub use self::content::{Content, Meter};
pub use self::find::{NULL_PARTITION, find, not_found, partitions};
pub(crate) use self::random_access::RandomAccess;
pub use self::small::{list_folder, read_json};

/// What the user named.
#[derive(Clone, Debug)]
pub enum Input {
    /// A file, a folder or a glob.
    Path(String),
    /// A stream that the caller saved to a temporary file; messages use its name.
    Spooled { name: String, path: PathBuf },
    /// A file's bytes, in any number of pieces.
    Memory { name: String, pieces: Vec<Bytes> },
}

#[derive(Clone, Debug)]
pub struct InputFile {
    /// What messages call it.
    pub name: String,
    pub size: u64,
    /// From the `key=value` folders above it.
    pub partitions: Vec<(String, Option<String>)>,
    source: Source,
}

#[derive(Clone, Debug)]
enum Source {
    Disk(PathBuf),
    Memory(Vec<Bytes>),
}

impl InputFile {
    pub(crate) fn pieces(&self) -> Option<&[Bytes]> {
        if let Source::Memory(pieces) = &self.source { Some(pieces) } else { None }
    }

    pub fn path(&self) -> Option<&Path> {
        match &self.source {
            Source::Disk(path) => Some(path),
            Source::Memory(_) => None,
        }
    }
}
