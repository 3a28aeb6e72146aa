//! Finds files on a disk.

use std::path::{Path, PathBuf};
use std::{fs, io};

use featureloop_common::{Code, Error, Result};

use super::{Search, Source, WILDCARDS, glob_in_delta, invalid_glob, is_hidden, is_hidden_from, refuse_half_replaced};
use crate::delta::{DELTA_LOG, DeltaTable};
use crate::storage::{Location, Storage};

impl Search<'_> {
    pub(super) fn add_from_disk(&mut self, input: &Location) -> Result<()> {
        let (text, storage) = (input.to_string(), input.storage());
        if input.path().exists() {
            self.add_path(input.path(), storage)
        } else if text.contains(WILDCARDS) {
            self.add_matches(&text, storage)
        } else {
            input.kind().and(Err(input.not_found()))
        }
    }

    fn add_matches(&mut self, pattern: &str, storage: &Storage) -> Result<()> {
        let mut last_folder: Option<PathBuf> = None;
        for path in glob::glob(pattern).map_err(invalid_glob)? {
            let path = path.map_err(|cause| Error::caused(Code::Io, "cannot list a folder", cause))?;
            let is_hidden_match =
                path.iter().filter_map(|name| name.to_str()).any(|name| is_hidden_from(pattern, name));
            // `**` matches a folder and then what is in it.
            let is_repeat = last_folder.as_ref().is_some_and(|folder| path.starts_with(folder));
            if is_hidden_match || is_repeat {
                continue;
            }
            if let Some(table) = path.ancestors().skip(1).find(|folder| folder.join(DELTA_LOG).is_dir()) {
                return Err(glob_in_delta(table.display()));
            }
            self.add_path(&path, storage)?;
            last_folder = Some(path);
        }
        Ok(())
    }

    fn add_path(&mut self, path: &Path, storage: &Storage) -> Result<()> {
        let metadata = metadata(path)?;
        let folder = if metadata.is_dir() { path } else { path.parent().unwrap_or(path) };
        if !(self.enter)(folder) {
            self.skipped_any = true;
        } else if metadata.is_dir() {
            self.add_folder(path, storage)?;
        } else if metadata.is_file() {
            self.push(
                path.display().to_string(),
                metadata.len(),
                Some(storage.at(folder)),
                Source::Disk(path.to_owned()),
            );
        } else {
            return Err(Error::new(Code::InvalidInput, "this is neither a file nor a folder").in_file(path.display()));
        }
        Ok(())
    }

    fn add_folder(&mut self, path: &Path, storage: &Storage) -> Result<()> {
        let names = fs::read_dir(path)
            .and_then(|entries| entries.map(|entry| Ok(entry?.file_name())).collect::<io::Result<Vec<_>>>());
        let mut names = names.map_err(|cause| Error::io("cannot list the folder", cause).in_file(path.display()))?;
        if names.iter().any(|name| name == DELTA_LOG) {
            return self.add_delta(&DeltaTable::open(&storage.at(path), None)?, &storage.at(path));
        }
        refuse_half_replaced(path.display(), names.iter().filter_map(|name| name.to_str()))?;
        names.retain(|name| !is_hidden(&name.to_string_lossy()));
        names.sort();
        names.iter().try_for_each(|name| self.add_path(&path.join(name), storage))
    }
}

pub(super) fn metadata(path: &Path) -> Result<fs::Metadata> {
    fs::metadata(path).map_err(|cause| Error::io("cannot open it", cause).in_file(path.display()))
}
