//! The small files and the folders that a job keeps beside its tables.

use std::path::Path;
use std::{fs, io};

use featureloop_common::{Code, Error, Locate, Result};
use serde::de::DeserializeOwned;

/// `None` when there is no such file.
pub fn read_json<T: DeserializeOwned>(path: &Path) -> Result<Option<T>> {
    let bytes = unless_absent(fs::read(path)).map_err(|cause| Error::io("cannot read the file", cause));
    let parse = |bytes: Vec<u8>| {
        serde_json::from_slice(&bytes).map_err(|cause| Error::caused(Code::InvalidInput, "the file is damaged", cause))
    };
    bytes.and_then(|bytes| bytes.map(parse).transpose()).in_file(path.display())
}

/// The names in a folder, in order; none when it is absent.
pub fn list_folder(path: &Path) -> Result<Vec<String>> {
    let list = || fs::read_dir(path)?.map(|entry| Ok(entry?.file_name().to_string_lossy().into_owned())).collect();
    let names =
        unless_absent(list()).map_err(|cause| Error::io("cannot list the folder", cause).in_file(path.display()))?;
    let mut names: Vec<String> = names.unwrap_or_default();
    names.sort();
    Ok(names)
}

fn unless_absent<T>(outcome: io::Result<T>) -> io::Result<Option<T>> {
    match outcome {
        Err(cause) if matches!(cause.kind(), io::ErrorKind::NotFound | io::ErrorKind::NotADirectory) => Ok(None),
        other => other.map(Some),
    }
}
