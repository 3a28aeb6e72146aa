//! A folder of files that appears whole or not at all.
//!
//! Its `_SUCCESS` lists the files that we wrote, so that a later run replaces those and deletes nothing else.

use std::collections::BTreeSet;
use std::path::{Component, Path};
use std::sync::mpsc::{Receiver, Sender, channel};
use std::sync::{Mutex, PoisonError};
use std::{fs, io};

use featureloop_common::{Code, Error, Locate, Result};
use futures::future::try_join_all;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde::{Deserialize, Serialize};
use tempfile::TempDir;

use super::staged::{create_parent, staging_name};
use super::{StagedFile, cannot_write};
use crate::storage::{Kind, Location, Object, Sealed, runtime};

const SUCCESS: &str = "_SUCCESS";
/// Stands in for `_SUCCESS` while one output's files replace another's.
pub(crate) const REPLACING: &str = "_REPLACING";

#[derive(Serialize, Deserialize)]
struct Manifest {
    featureloop: u32,
    files: BTreeSet<String>,
}

pub struct StagedFolder {
    staging: Staging,
    target: Location,
    /// What an earlier run wrote.
    earlier: BTreeSet<String>,
    files: BTreeSet<String>,
}

enum Staging {
    /// A folder that is new takes its name in one step.
    Disk { folder: TempDir, is_new: bool },
    /// Files send their uploads here once those have all their bytes. A copy is a source and its target.
    Bucket { sender: Sender<Sealed>, uploads: Mutex<Receiver<Sealed>>, copies: Vec<[Object; 2]> },
}

impl StagedFolder {
    pub fn create(target: &Location) -> Result<Self> {
        Self::try_create(target).in_file(target)
    }

    fn try_create(target: &Location) -> Result<Self> {
        let kind = target.kind()?;
        if kind == Some(Kind::File) {
            return Err(refused("the output must be a folder, and a file has its name"));
        }
        let earlier = kind.map(|_| files_of(target)).transpose()?.unwrap_or_default();
        let staging = if target.is_url() {
            let (sender, receiver) = channel();
            Staging::Bucket { sender, uploads: Mutex::new(receiver), copies: Vec::new() }
        } else {
            // Inside a folder that exists, since it may be a mount point, which no rename can enter.
            let beside = if kind.is_some() { target.path() } else { create_parent(target.path())? };
            Staging::Disk { folder: staging_name().tempdir_in(beside).map_err(cannot_write)?, is_new: kind.is_none() }
        };
        Ok(Self { staging, target: target.clone(), earlier, files: BTreeSet::new() })
    }

    /// Starts a file, to be committed before the folder. `name` is relative, with parts from [`safe_file_name`].
    pub fn create_file(&mut self, name: &str) -> Result<StagedFile> {
        let staged = self.claim(name)?;
        StagedFile::for_folder(
            &staged,
            self.target.join(name),
            if let Staging::Bucket { sender, .. } = &self.staging { Some(sender.clone()) } else { None },
        )
    }

    /// Takes over a file that was written for this folder, on the same disk or in the same bucket.
    pub fn adopt(&mut self, name: &str, file: &Location) -> Result<()> {
        let staged = self.claim(name)?;
        match (&mut self.staging, file.object()?.zip(staged.object()?)) {
            (Staging::Bucket { copies, .. }, Some(copy)) => copies.push(copy.into()),
            _ => {
                create_parent(staged.path())?;
                fs::rename(file.path(), staged.path()).map_err(cannot_write).in_file(file)?;
            }
        }
        Ok(())
    }

    /// Gives the place where the file with this name is to be written.
    fn claim(&mut self, name: &str) -> Result<Location> {
        let target = self.target.join(name);
        if !self.earlier.contains(name) && target.read_start(0)?.is_some() {
            return Err(refused("a file that featureloop did not write has this name").in_file(target));
        }
        let staged = match &self.staging {
            Staging::Disk { folder, .. } => target.storage().at(folder.path().join(name)),
            Staging::Bucket { .. } => target.clone(),
        };
        // A disk may not tell letter cases apart.
        if !self.files.insert(name.to_owned()) || (!staged.is_url() && staged.path().exists()) {
            return Err(refused("two outputs would have this name").in_file(target));
        }
        Ok(staged)
    }

    /// Adds a small file, whole.
    pub fn write_file(&mut self, name: &str, bytes: &[u8]) -> Result<()> {
        self.create_file(name)?.write_whole(bytes)
    }

    pub fn commit(self) -> Result<()> {
        match &self.staging {
            Staging::Disk { folder, is_new } => {
                self.publish_on_disk(folder.path(), *is_new).map_err(cannot_write).in_file(&self.target)
            }
            Staging::Bucket { uploads, copies, .. } => self
                .publish_in_bucket(uploads.lock().unwrap_or_else(PoisonError::into_inner).try_iter().collect(), copies),
        }
    }

    fn publish_on_disk(&self, staging: &Path, is_new: bool) -> io::Result<()> {
        let target = self.target.path();
        let publish = |name: &str| fs::rename(staging.join(name), target.join(name));
        fs::write(staging.join(SUCCESS), manifest(self.files.clone())?)?;
        if is_new {
            return fs::rename(staging, target);
        }
        fs::write(staging.join(REPLACING), manifest(&self.earlier | &self.files)?)?;
        publish(REPLACING)?;
        remove_if_present(&target.join(SUCCESS))?;
        for stale in self.earlier.difference(&self.files) {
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

    /// Once begun, this is not cancelled: that would leave neither the earlier output nor this one.
    fn publish_in_bucket(&self, mut uploads: Vec<Sealed>, copies: &[[Object; 2]]) -> Result<()> {
        let object =
            |name: &str| self.target.join(name).object()?.ok_or_else(|| Error::internal("a bucket has a path"));
        let manifest = |files| manifest(files).map(Into::into).map_err(Error::internal);
        let (success, replacing) = (object(SUCCESS)?, object(REPLACING)?);
        let stale = self.earlier.difference(&self.files).map(|name| object(name)).collect::<Result<Vec<_>>>()?;
        runtime()?.block_on(async {
            replacing.write(manifest(&self.earlier | &self.files)?).await?;
            success.remove().await?;
            try_join_all(stale.iter().map(Object::remove)).await?;
            try_join_all(uploads.iter_mut().map(Sealed::publish)).await?;
            try_join_all(copies.iter().map(|[source, target]| target.copy_from(source))).await?;
            success.write(manifest(self.files.clone())?).await?;
            replacing.remove().await
        })
    }
}

fn manifest(files: BTreeSet<String>) -> serde_json::Result<Vec<u8>> {
    serde_json::to_vec(&Manifest { featureloop: 1, files })
}

/// The files that we wrote to a folder.
pub fn files_of(folder: &Location) -> Result<BTreeSet<String>> {
    let found = [REPLACING, SUCCESS].iter().find_map(|name| folder.join(name).read().transpose());
    let Some(bytes) = found.transpose()? else { return Ok(BTreeSet::new()) };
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
