//! A folder of files that appears whole or not at all.
//!
//! Its `_SUCCESS` lists the files that we wrote, so that a later run replaces those and deletes nothing else.

use std::collections::BTreeSet;
use std::io::Write;
use std::path::{Component, Path, PathBuf};
use std::{fs, io};

use featureloop_common::{Code, Error, Locate, Result};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde::{Deserialize, Serialize};
use tempfile::TempDir;

use super::staged::{create_parent, staging_name};
use super::{StagedFile, cannot_write};

const SUCCESS: &str = "_SUCCESS";
/// Stands in for `_SUCCESS` while one output's files replace another's.
const REPLACING: &str = "_REPLACING";

#[derive(Serialize, Deserialize)]
struct Manifest {
    featureloop: u32,
    files: BTreeSet<String>,
}

pub struct StagedFolder {
    staging: TempDir,
    target: PathBuf,
    /// What an earlier run wrote; `None` when there is no folder yet.
    earlier: Option<BTreeSet<String>>,
    files: BTreeSet<String>,
}

impl StagedFolder {
    pub fn create(path: &Path) -> Result<Self> {
        Self::try_create(path).in_file(path.display())
    }

    fn try_create(path: &Path) -> Result<Self> {
        if path.exists() && !path.is_dir() {
            return Err(refused("the output must be a folder, and a file has its name"));
        }
        let earlier = path.exists().then(|| earlier_files(path)).transpose()?;
        // Inside a folder that exists, since it may be a mount point, which no rename can enter.
        let beside = if earlier.is_some() { path } else { create_parent(path)? };
        let staging = staging_name().tempdir_in(beside).map_err(cannot_write)?;
        Ok(Self { staging, target: path.to_owned(), earlier, files: BTreeSet::new() })
    }

    /// Starts a file, to be committed before the folder. `name` is relative, with parts from [`safe_file_name`].
    pub fn create_file(&mut self, name: &str) -> Result<StagedFile> {
        let (staged, target) = (self.staging.path().join(name), self.target.join(name));
        if target.exists() && !self.earlier.as_ref().is_some_and(|earlier| earlier.contains(name)) {
            return Err(refused("a file that featureloop did not write has this name").in_file(target.display()));
        }
        if staged.exists() || !self.files.insert(name.to_owned()) {
            return Err(refused("two outputs would have this name").in_file(target.display()));
        }
        StagedFile::create(&staged)
    }

    /// Adds a small file, whole.
    pub fn write_file(&mut self, name: &str, bytes: &[u8]) -> Result<()> {
        let mut file = self.create_file(name)?;
        file.write_all(bytes).map_err(cannot_write)?;
        StagedFile::commit_all(vec![file])
    }

    pub fn commit(self) -> Result<()> {
        self.publish().map_err(cannot_write).in_file(self.target.display())
    }

    fn publish(&self) -> io::Result<()> {
        let (staging, target) = (self.staging.path(), &self.target);
        let write_manifest = |name: &str, files: BTreeSet<String>| {
            fs::write(staging.join(name), serde_json::to_vec(&Manifest { featureloop: 1, files })?)
        };
        let publish = |name: &str| fs::rename(staging.join(name), target.join(name));
        write_manifest(SUCCESS, self.files.clone())?;
        let Some(earlier) = &self.earlier else { return fs::rename(staging, target) };

        write_manifest(REPLACING, earlier | &self.files)?;
        publish(REPLACING)?;
        remove_if_present(&target.join(SUCCESS))?;
        for stale in earlier.difference(&self.files) {
            remove_if_present(&target.join(stale))?;
            // Its folders go too once they are empty, which is the only time that this succeeds.
            let folders = Path::new(stale).ancestors().skip(1).filter(|folder| !folder.as_os_str().is_empty());
            _ = folders.map(|folder| target.join(folder)).try_for_each(fs::remove_dir);
        }
        for name in &self.files {
            fs::create_dir_all(target.join(name).parent().unwrap_or(target))?;
            publish(name)?;
        }
        publish(SUCCESS)?;
        fs::remove_file(target.join(REPLACING))
    }
}

fn earlier_files(folder: &Path) -> Result<BTreeSet<String>> {
    let Some(bytes) = [REPLACING, SUCCESS].iter().find_map(|name| fs::read(folder.join(name)).ok()) else {
        return Ok(BTreeSet::new());
    };
    let stays_inside = |name: &String| Path::new(name).components().all(|part| matches!(part, Component::Normal(_)));
    match serde_json::from_slice::<Manifest>(&bytes) {
        Ok(manifest) if manifest.files.iter().all(stays_inside) => Ok(manifest.files),
        _ => Err(refused("the folder holds another program's output, which would be mixed with this one")),
    }
}

fn remove_if_present(path: &Path) -> io::Result<()> {
    fs::remove_file(path).or_else(|cause| if cause.kind() == io::ErrorKind::NotFound { Ok(()) } else { Err(cause) })
}

fn refused(reason: &str) -> Error {
    Error::new(Code::OutputRefused, reason).hint("Remove it, or write somewhere else.")
}

/// A name from the data as one part of a path: it cannot leave its folder, be hidden, or stand for another name.
pub fn safe_file_name(name: &str) -> String {
    const UNSAFE: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.');
    match name.split_at_checked(1) {
        None if name.is_empty() => "%".to_owned(),
        Some((first @ ("." | "_"), rest)) => {
            format!("{}{}", utf8_percent_encode(first, NON_ALPHANUMERIC), utf8_percent_encode(rest, UNSAFE))
        }
        _ => utf8_percent_encode(name, UNSAFE).to_string(),
    }
}
