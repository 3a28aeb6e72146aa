//! A file that takes its name only once it is complete.

use std::fs::{self, File};
use std::hash::{BuildHasher, RandomState};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};
use std::sync::mpsc::Sender;
use std::time::SystemTime;

use featureloop_common::{Code, Error, Locate, Result};
use tempfile::{Builder, TempPath};

use super::cannot_write;
use crate::storage::{Location, Sealed, Upload};

const BUFFER_BYTES: usize = 256 << 10;
const STAGING_PREFIX: &str = ".featureloop-";
const STAGING_SUFFIX: &str = ".partial";

/// Dropping it leaves nothing behind.
pub struct StagedFile {
    target: Location,
    staging: Staging,
}

enum Staging {
    /// Under a hidden name beside its target, which readers of the folder skip.
    Disk { file: BufWriter<File>, path: TempPath, real_target: PathBuf },
    /// A file of a folder is handed to that, which publishes all of them together.
    Bucket { upload: Box<Upload>, folder: Option<Sender<Sealed>> },
}

/// A file that lacks only its name.
enum Closed {
    Disk { path: TempPath, real_target: PathBuf },
    Bucket { sealed: Sealed, folder: Option<Sender<Sealed>> },
}

impl StagedFile {
    pub fn create(target: &Location) -> Result<Self> {
        if let Some(object) = target.object()? {
            // Otherwise a wrong bucket would come to light only after all the work.
            target.storage().wait(object.probe())?;
        }
        Self::for_folder(target, target.clone(), None)
    }

    /// It is written to `target`, and messages call it `shown`.
    pub(super) fn for_folder(target: &Location, shown: Location, folder: Option<Sender<Sealed>>) -> Result<Self> {
        let staging = match target.object()? {
            Some(object) => Staging::Bucket { upload: Box::new(Upload::new(object, target.storage().clone())), folder },
            None => stage_on_disk(target.path()).in_file(&shown)?,
        };
        Ok(Self { target: shown, staging })
    }

    /// Writes a small file, whole.
    pub fn write_whole(mut self, bytes: &[u8]) -> Result<()> {
        self.write_all(bytes).map_err(cannot_write)?;
        Self::commit_all(vec![self])
    }

    /// Gives the files their names, in order, once the last byte of each has been written.
    pub fn commit_all(files: Vec<Self>) -> Result<()> {
        let closed = files.into_iter().map(|Self { target, staging }| Ok((staging.close().in_file(&target)?, target)));
        for (closed, target) in closed.collect::<Result<Vec<_>>>()? {
            match closed {
                Closed::Disk { path, real_target } => {
                    path.persist(real_target).map_err(|failure| cannot_write(failure.error))
                }
                Closed::Bucket { sealed, folder: Some(folder) } => {
                    folder.send(sealed).map_err(|_| Error::internal("a file outlived its folder"))
                }
                Closed::Bucket { mut sealed, folder: None } => target.storage().wait(sealed.publish()),
            }
            .in_file(&target)?;
        }
        Ok(())
    }
}

impl Staging {
    fn close(self) -> Result<Closed> {
        Ok(match self {
            Self::Disk { file, path, real_target } => {
                file.into_inner().map_err(|failure| cannot_write(failure.into_error()))?;
                Closed::Disk { path, real_target }
            }
            Self::Bucket { upload, folder } => Closed::Bucket { sealed: upload.seal(folder.is_some())?, folder },
        })
    }
}

fn stage_on_disk(target: &Path) -> Result<Staging> {
    // Following a link replaces the file behind it, as writing in place would.
    let real_target = fs::canonicalize(target).unwrap_or_else(|_| target.to_owned());
    let earlier = fs::metadata(&real_target).ok();
    if earlier.as_ref().is_some_and(|earlier| !earlier.is_file()) {
        return Err(Error::new(Code::OutputRefused, "the output exists, and is not a regular file"));
    }
    let folder = create_parent(&real_target)?;
    let (file, path) =
        staging_name().make_in(folder, |path| File::create_new(path)).map_err(cannot_write)?.into_parts();
    if let Some(earlier) = earlier {
        file.set_permissions(earlier.permissions()).map_err(cannot_write)?;
    }
    Ok(Staging::Disk { file: BufWriter::with_capacity(BUFFER_BYTES, file), path, real_target })
}

impl Write for StagedFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        match &mut self.staging {
            Staging::Disk { file, .. } => file.write(bytes).map_err(|cause| match cause.kind() {
                io::ErrorKind::Interrupted => cause,
                _ => io::Error::other(cannot_write(cause).in_file(&self.target)),
            }),
            Staging::Bucket { upload, .. } => upload.write(bytes).map_err(io::Error::other),
        }
    }

    /// Nobody reads the file before the commit, which flushes.
    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

pub(super) fn staging_name() -> Builder<'static, 'static> {
    let mut builder = Builder::new();
    builder.prefix(STAGING_PREFIX).suffix(STAGING_SUFFIX);
    builder
}

/// A name in `folder` that nobody else has, and that readers skip.
pub fn staging_in(folder: &Location) -> Location {
    folder.join(format!("{STAGING_PREFIX}{:016x}{STAGING_SUFFIX}", RandomState::new().hash_one(SystemTime::now())))
}

fn is_staging(name: &str) -> bool {
    name.starts_with(STAGING_PREFIX) && name.ends_with(STAGING_SUFFIX)
}

/// Removes a folder that [`staging_in`] named, with all that is in it.
pub fn remove_staging(folder: &Location) -> Result<()> {
    if !folder.path().file_name().and_then(|name| name.to_str()).is_some_and(is_staging) {
        return Err(Error::internal(format!("{folder} is no staging folder")));
    }
    match folder.object()? {
        Some(prefix) => folder.storage().wait(prefix.remove_all()),
        None if folder.path().exists() => {
            fs::remove_dir_all(folder.path()).map_err(cannot_write).in_file(folder)?;
            // This succeeds only if the job failed, and the output's folder was made for staging alone.
            _ = fs::remove_dir(folder.parent().path());
            Ok(())
        }
        None => Ok(()),
    }
}

/// Removes what a killed run was staging in a folder on a disk. No other run may be writing there.
pub fn remove_abandoned(folder: &Location) {
    for entry in fs::read_dir(folder.path()).into_iter().flatten().flatten() {
        if entry.file_name().to_str().is_some_and(is_staging) {
            // Readers skip such names, so one that stays does no harm.
            _ = fs::remove_dir_all(entry.path()).or_else(|_| fs::remove_file(entry.path()));
        }
    }
}

pub(super) fn create_parent(path: &Path) -> Result<&Path> {
    let parent = path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."));
    fs::create_dir_all(parent).map_err(|cause| Error::io("cannot create the output's folder", cause))?;
    Ok(parent)
}

/// Fails when `output` is one of `inputs`, or a folder that holds one.
pub fn refuse_inputs(output: &Location, inputs: impl IntoIterator<Item = Location>) -> Result<()> {
    let Some(real_output) = output.identity() else { return Ok(()) };
    for input in inputs {
        if let Some(real_input) = input.identity().filter(|real| real.starts_with(&real_output)) {
            let reason =
                format!("the output {} the input {input}", if real_input == real_output { "is" } else { "holds" });
            return Err(Error::new(Code::OutputRefused, reason).hint("Write it somewhere else.").in_file(output));
        }
    }
    Ok(())
}
