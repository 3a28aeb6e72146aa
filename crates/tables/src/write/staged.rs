//! A file that takes its name only once it is complete.

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use featureloop_common::{Code, Error, Locate, Result};
use tempfile::{Builder, TempPath};

use super::cannot_write;

const BUFFER_BYTES: usize = 256 << 10;
const STAGING_PREFIX: &str = ".featureloop-";
const STAGING_SUFFIX: &str = ".partial";

/// Written under a hidden name beside its target, which readers of the folder skip. Dropping it removes it.
pub struct StagedFile {
    file: BufWriter<File>,
    staging: TempPath,
    target: PathBuf,
}

impl StagedFile {
    pub fn create(path: &Path) -> Result<Self> {
        Self::try_create(path).in_file(path.display())
    }

    fn try_create(path: &Path) -> Result<Self> {
        // Following a link replaces the file behind it, as writing in place would.
        let target = fs::canonicalize(path).unwrap_or_else(|_| path.to_owned());
        let earlier = fs::metadata(&target).ok();
        if earlier.as_ref().is_some_and(|earlier| !earlier.is_file()) {
            return Err(Error::new(Code::OutputRefused, "the output exists, and is not a regular file"));
        }
        let folder = create_parent(&target)?;
        let (file, staging) =
            staging_name().make_in(folder, |path| File::create_new(path)).map_err(cannot_write)?.into_parts();
        if let Some(earlier) = earlier {
            file.set_permissions(earlier.permissions()).map_err(cannot_write)?;
        }
        Ok(Self { file: BufWriter::with_capacity(BUFFER_BYTES, file), staging, target })
    }

    /// Gives the files their names, in order, once the last byte of each has been written.
    pub fn commit_all(files: Vec<Self>) -> Result<()> {
        let closed = files.into_iter().map(|Self { file, staging, target }| match file.into_inner() {
            Ok(_) => Ok((staging, target)),
            Err(failure) => Err(cannot_write(failure.into_error()).in_file(target.display())),
        });
        for (staging, target) in closed.collect::<Result<Vec<_>>>()? {
            staging.persist(&target).map_err(|failure| cannot_write(failure.error).in_file(target.display()))?;
        }
        Ok(())
    }

    fn located(&self, cause: io::Error) -> io::Error {
        if cause.kind() == io::ErrorKind::Interrupted {
            cause
        } else {
            io::Error::other(cannot_write(cause).in_file(self.target.display()))
        }
    }
}

impl Write for StagedFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.file.write(bytes).map_err(|cause| self.located(cause))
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

/// Removes what a killed run was staging in `folder`. No other run may be writing there.
pub fn remove_abandoned(folder: &Path) {
    let is_staging = |name: &str| name.starts_with(STAGING_PREFIX) && name.ends_with(STAGING_SUFFIX);
    for entry in fs::read_dir(folder).into_iter().flatten().flatten() {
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
pub fn refuse_inputs<'a>(output: &Path, inputs: impl IntoIterator<Item = &'a Path>) -> Result<()> {
    let Ok(real_output) = fs::canonicalize(output) else { return Ok(()) };
    match inputs.into_iter().find(|input| fs::canonicalize(input).is_ok_and(|input| input.starts_with(&real_output))) {
        None => Ok(()),
        Some(input) => {
            let relation = if real_output.is_dir() { "holds" } else { "is" };
            let reason = format!("the output {relation} the input {}", input.display());
            Err(Error::new(Code::OutputRefused, reason).hint("Write it somewhere else.").in_file(output.display()))
        }
    }
}
