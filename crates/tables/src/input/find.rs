//! Expands folders and globs into files, in a fixed order.

use std::path::{Path, PathBuf};
use std::{fs, io};

use featureloop_common::words::nearest;
use featureloop_common::{Code, Error, Result};
use percent_encoding::percent_decode_str;

use super::{Input, InputFile, Source};

pub const NULL_PARTITION: &str = "__HIVE_DEFAULT_PARTITION__";

/// Lists the files of `inputs`. A folder that `enter` refuses is not opened, and the files under it are left out.
pub fn find(inputs: &[Input], enter: &dyn Fn(&Path) -> bool) -> Result<Vec<InputFile>> {
    let mut search = Search { enter, files: Vec::new(), skipped_any: false };
    for input in inputs {
        match input {
            Input::Path(path) => search.add_input(path).map_err(|error| match error.place().file {
                None => error.in_file(path),
                Some(_) => error,
            })?,
            Input::Spooled { name, path } => {
                let size = metadata(path)?.len();
                search.files.push(InputFile {
                    name: name.clone(),
                    size,
                    partitions: Vec::new(),
                    source: Source::Disk(path.clone()),
                });
            }
            Input::Memory { name, pieces } => {
                let (size, source) =
                    (pieces.iter().map(|piece| piece.len() as u64).sum(), Source::Memory(pieces.clone()));
                search.files.push(InputFile { name: name.clone(), size, partitions: Vec::new(), source });
            }
        }
    }
    Ok(search.files)
}

struct Search<'a> {
    enter: &'a dyn Fn(&Path) -> bool,
    files: Vec<InputFile>,
    skipped_any: bool,
}

impl Search<'_> {
    fn add_input(&mut self, input: &str) -> Result<()> {
        let (path, before) = (Path::new(input), self.files.len());
        self.skipped_any = false;
        if input.contains("://") {
            return Err(
                Error::new(Code::InvalidOption, "URLs are not supported yet").hint("Copy the data to a local folder.")
            );
        }
        if path.exists() {
            self.add(path)?;
        } else if input.contains(['*', '?', '[']) {
            self.add_matches(input)?;
        } else {
            return Err(not_found(path));
        }
        if self.files.len() == before && !self.skipped_any {
            return Err(Error::new(Code::InputNotFound, "there are no files to read")
                .hint("Names that start with _ or . are skipped."));
        }
        Ok(())
    }

    fn add_matches(&mut self, pattern: &str) -> Result<()> {
        let matches = glob::glob(pattern)
            .map_err(|cause| Error::caused(Code::InvalidOption, "the glob is not valid", cause.msg))?;
        let is_spelled_out =
            |name: &str| pattern.split(['/', '\\']).any(|part| part == name || part.starts_with(&name[..1]));
        let mut last_folder: Option<PathBuf> = None;
        for path in matches {
            let path = path.map_err(|cause| Error::caused(Code::Io, "cannot list a folder", cause))?;
            let is_hidden_match =
                path.iter().filter_map(|name| name.to_str()).any(|name| is_hidden(name) && !is_spelled_out(name));
            // `**` matches a folder and then what is in it.
            let is_repeat = last_folder.as_ref().is_some_and(|folder| path.starts_with(folder));
            if !is_hidden_match && !is_repeat {
                self.add(&path)?;
                last_folder = Some(path);
            }
        }
        Ok(())
    }

    fn add(&mut self, path: &Path) -> Result<()> {
        let metadata = metadata(path)?;
        let folder = if metadata.is_dir() { path } else { path.parent().unwrap_or(path) };
        if !(self.enter)(folder) {
            self.skipped_any = true;
        } else if metadata.is_dir() {
            let names = fs::read_dir(path)
                .and_then(|entries| entries.map(|entry| Ok(entry?.file_name())).collect::<io::Result<Vec<_>>>());
            let mut names =
                names.map_err(|cause| Error::io("cannot list the folder", cause).in_file(path.display()))?;
            names.retain(|name| !is_hidden(&name.to_string_lossy()));
            names.sort();
            names.iter().try_for_each(|name| self.add(&path.join(name)))?;
        } else if metadata.is_file() {
            let (name, source) = (path.display().to_string(), Source::Disk(path.to_owned()));
            self.files.push(InputFile { name, size: metadata.len(), partitions: partitions(folder), source });
        } else {
            return Err(Error::new(Code::InvalidInput, "this is neither a file nor a folder").in_file(path.display()));
        }
        Ok(())
    }
}

fn is_hidden(name: &str) -> bool {
    name.starts_with(['_', '.'])
}

fn metadata(path: &Path) -> Result<fs::Metadata> {
    fs::metadata(path).map_err(|cause| Error::io("cannot open it", cause).in_file(path.display()))
}

/// The columns that the `key=value` parts of a path give.
pub fn partitions(folder: &Path) -> Vec<(String, Option<String>)> {
    let decoded = |text| percent_decode_str(text).decode_utf8().map_or_else(|_| text.to_owned(), String::from);
    let pairs = folder.iter().filter_map(|name| name.to_str()?.split_once('=')).filter(|(key, _)| !key.is_empty());
    pairs.map(|(key, value)| (decoded(key), (value != NULL_PARTITION).then(|| decoded(value)))).collect()
}

/// The error for a path that leads nowhere, with the nearest name in its folder.
pub fn not_found(path: &Path) -> Error {
    let error = match fs::metadata(path) {
        Err(cause) if cause.kind() != io::ErrorKind::NotFound => return Error::io("cannot open it", cause),
        _ => Error::new(Code::InputNotFound, "there is no such file or folder"),
    };
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    let entries = fs::read_dir(folder).into_iter().flatten().flatten();
    let names: Vec<String> = entries.filter_map(|entry| entry.file_name().into_string().ok()).collect();
    match path.file_name().and_then(|name| nearest(name.to_str()?, names.iter().map(String::as_str))) {
        Some(hint) => error.hint(hint),
        None => error,
    }
}
