//! A path or a URL, and what jobs do with small files and folders there.

use std::fmt;
use std::fs::{self, File};
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use featureloop_common::words::nearest;
use featureloop_common::{Code, Error, Locate, Result};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::{Object, Storage};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Kind {
    File,
    Folder,
}

#[derive(Clone)]
pub struct Location {
    path: PathBuf,
    storage: Storage,
}

impl Location {
    pub(super) fn new(path: PathBuf, storage: Storage) -> Self {
        Self { path, storage }
    }

    /// A URL's parts are those of a path too.
    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn storage(&self) -> &Storage {
        &self.storage
    }

    pub fn is_url(&self) -> bool {
        self.url().is_some()
    }

    fn url(&self) -> Option<&str> {
        let is_scheme = |scheme: &str| scheme.len() > 1 && scheme.bytes().all(|byte| byte.is_ascii_alphanumeric());
        self.path.to_str().filter(|text| text.split_once("://").is_some_and(|(scheme, _)| is_scheme(scheme)))
    }

    pub fn join(&self, name: impl AsRef<str>) -> Self {
        self.storage.at(match self.url() {
            Some(url) => format!("{}/{}", url.trim_end_matches('/'), name.as_ref()).into(),
            None => self.path.join(name.as_ref()),
        })
    }

    /// The folder that holds it.
    pub fn parent(&self) -> Self {
        self.storage.at(self.path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new(".")))
    }

    /// This, or the nearest folder above it, whose name is not `key=value`.
    pub fn above_partitions(&self) -> Self {
        let is_partition = |path: &&Path| path.file_name().is_some_and(|name| name.to_string_lossy().contains('='));
        self.storage.at(self.path.ancestors().find(|path| !is_partition(path)).unwrap_or(&self.path))
    }

    /// `None` for a path on a disk.
    pub(crate) fn object(&self) -> Result<Option<Object>> {
        self.url().map(|url| Object::parse(url, &self.storage)).transpose().in_file(self)
    }

    /// The one spelling of a place, by which two are compared; `None` for a path that leads nowhere.
    pub(crate) fn identity(&self) -> Option<PathBuf> {
        match self.url() {
            Some(url) => Some(url.replacen("s3a://", "s3://", 1).replacen("abfs://", "abfss://", 1).into()),
            None => fs::canonicalize(&self.path).ok(),
        }
    }

    /// `None` when nothing is there.
    pub fn kind(&self) -> Result<Option<Kind>> {
        let Some(object) = self.object()? else {
            let metadata = self.unless_absent("cannot open it", fs::metadata(&self.path))?;
            return Ok(metadata.map(|metadata| if metadata.is_dir() { Kind::Folder } else { Kind::File }));
        };
        let (file, listing) = self.storage.wait(object.look_up())?;
        Ok(file.map(|_| Kind::File).or((!listing.is_empty()).then_some(Kind::Folder)))
    }

    /// The names in a folder, in order; none when it is absent.
    pub fn list(&self) -> Result<Vec<String>> {
        let on_disk =
            || fs::read_dir(&self.path)?.map(|entry| Ok(entry?.file_name().to_string_lossy().into_owned())).collect();
        let mut names: Vec<String> = match self.object()? {
            Some(object) => self.storage.wait(object.list())?.names().map(str::to_owned).collect(),
            None => self.unless_absent("cannot list the folder", on_disk())?.unwrap_or_default(),
        };
        names.sort();
        Ok(names)
    }

    /// `None` when there is no such file.
    pub fn read(&self) -> Result<Option<Vec<u8>>> {
        self.read_start(usize::MAX)
    }

    pub fn read_start(&self, most: usize) -> Result<Option<Vec<u8>>> {
        if let Some(object) = self.object()? {
            return self.storage.wait(object.read(most));
        }
        let mut bytes = Vec::new();
        let read = File::open(&self.path).and_then(|file| file.take(most as u64).read_to_end(&mut bytes));
        Ok(self.unless_absent("cannot read the file", read)?.map(|_| bytes))
    }

    pub fn read_json<T: DeserializeOwned>(&self) -> Result<Option<T>> {
        let damaged = |cause| Error::caused(Code::InvalidInput, "the file is damaged", cause).in_file(self);
        self.read()?.map(|bytes| serde_json::from_slice(&bytes).map_err(damaged)).transpose()
    }

    /// Removes a file, if it is there.
    pub fn remove(&self) -> Result<()> {
        match self.object()? {
            Some(object) => self.storage.wait(object.remove()),
            None => self.unless_absent("cannot remove the file", fs::remove_file(&self.path)).map(drop),
        }
    }

    /// The error for a place where nothing is, with the nearest name in its folder.
    pub fn not_found(&self) -> Error {
        let reason =
            if self.is_url() { "no object has this key or this prefix" } else { "there is no such file or folder" };
        let error = Error::new(Code::InputNotFound, reason).in_file(self);
        let names = self.parent().list().unwrap_or_default();
        match self.path.file_name().and_then(|name| nearest(name.to_str()?, names.iter().map(String::as_str))) {
            Some(hint) => error.hint(hint),
            None => error,
        }
    }

    fn unless_absent<T>(&self, what: &str, outcome: io::Result<T>) -> Result<Option<T>> {
        match outcome {
            Ok(value) => Ok(Some(value)),
            Err(cause) if matches!(cause.kind(), io::ErrorKind::NotFound | io::ErrorKind::NotADirectory) => Ok(None),
            Err(cause) => Err(Error::io(what, cause).in_file(self)),
        }
    }
}

impl fmt::Display for Location {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.path.display().fmt(f)
    }
}
