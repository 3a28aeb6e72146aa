//! Expands folders, globs and Delta tables into files, in a fixed order.

mod in_bucket;
mod on_disk;

use std::path::Path;
use std::sync::Arc;

use bytes::Bytes;
use featureloop_common::{Code, Error, Result};
use percent_encoding::percent_decode_str;

use super::remote::Shelf;
use super::{Input, InputFile, Source};
use crate::delta::{self, DeltaTable};
use crate::storage::{Location, Stored};
use crate::write::REPLACING;

pub const NULL_PARTITION: &str = "__HIVE_DEFAULT_PARTITION__";
const WILDCARDS: [char; 3] = ['*', '?', '['];

/// Lists the files of `inputs`. A folder that `enter` refuses is not opened, and the files under it are left out.
pub fn find(inputs: &[Input], enter: &dyn Fn(&Path) -> bool) -> Result<Vec<InputFile>> {
    let mut search = Search { enter, files: Vec::new(), skipped_any: false, shelf: Arc::default() };
    for input in inputs {
        match input {
            Input::Path(location) => search.add_input(location).map_err(|error| match error.place().file {
                None => error.in_file(location),
                Some(_) => error,
            })?,
            Input::Files { table, names } => {
                let files = find(&[Input::Path(table.clone())], enter)?;
                search.files.extend(files.into_iter().filter(|file| names.contains(&file.name)));
            }
            Input::Spooled { name, path } => {
                search.push(name.clone(), on_disk::metadata(path)?.len(), None, Source::Disk(path.clone()));
            }
            Input::Memory { name, pieces } => search.push_memory(name.clone(), pieces.clone()),
        }
    }
    Ok(search.files)
}

struct Search<'a> {
    enter: &'a dyn Fn(&Path) -> bool,
    files: Vec<InputFile>,
    skipped_any: bool,
    shelf: Arc<Shelf>,
}

impl Search<'_> {
    fn add_input(&mut self, input: &Location) -> Result<()> {
        let before = self.files.len();
        self.skipped_any = false;
        if let Some((table, version)) = delta::split_version(input)? {
            self.add_delta(&DeltaTable::open(&table, Some(version))?, &table)?;
        } else if let Some(root) = delta::table_above(input)? {
            self.add_delta(&DeltaTable::open(&root, None)?, input)?;
        } else if let Some(object) = input.object()? {
            self.add_from_bucket(input, &object)?;
        } else {
            self.add_from_disk(input)?;
        }
        if self.files.len() == before && !self.skipped_any {
            return Err(Error::new(Code::InputNotFound, "there are no files to read")
                .hint("Names that start with _ or . are skipped."));
        }
        Ok(())
    }

    /// Adds the files of `part`, which is the table or a partition of it.
    fn add_delta(&mut self, table: &DeltaTable, part: &Location) -> Result<()> {
        let wanted = partitions(part.path());
        if table.files.is_empty() {
            self.push_memory(part.to_string(), vec![table.empty_stream()?]);
        }
        for file in &table.files {
            let own = partitions(file.folder.path());
            if !wanted.iter().all(|pair| own.contains(pair)) {
                continue;
            }
            if !file.folder.path().ancestors().take(file.values.len() + 1).all(self.enter) {
                self.skipped_any = true;
                continue;
            }
            let source = match file.location.object()? {
                Some(object) => self.shelve(Stored { object, size: file.size, version_tag: None }, &file.location),
                None => Source::Disk(file.location.path().to_owned()),
            };
            self.push(file.location.to_string(), file.size, Some(file.folder.clone()), source).delta =
                Some(file.clone());
        }
        Ok(())
    }

    fn shelve(&self, stored: Stored, near: &Location) -> Source {
        Source::Bucket(self.shelf.add(stored, near.storage().clone()))
    }

    fn push_memory(&mut self, name: String, pieces: Vec<Bytes>) {
        self.push(name, pieces.iter().map(|piece| piece.len() as u64).sum(), None, Source::Memory(pieces));
    }

    fn push(&mut self, name: String, size: u64, folder: Option<Location>, source: Source) -> &mut InputFile {
        let partitions = folder.as_ref().map_or_else(Vec::new, |folder| partitions(folder.path()));
        self.files.push(InputFile { name, size, partitions, folder, source, delta: None });
        self.files.last_mut().expect("pushed just above")
    }
}

/// The columns that the `key=value` parts of a path give.
pub fn partitions(folder: &Path) -> Vec<(String, Option<String>)> {
    let decoded = |text| percent_decode_str(text).decode_utf8().map_or_else(|_| text.to_owned(), String::from);
    let pairs = folder.iter().filter_map(|name| name.to_str()?.split_once('=')).filter(|(key, _)| !key.is_empty());
    pairs.map(|(key, value)| (decoded(key), (value != NULL_PARTITION).then(|| decoded(value)))).collect()
}

fn is_hidden(name: &str) -> bool {
    name.starts_with(['_', '.'])
}

/// A glob reaches a hidden name only by spelling out its start.
fn is_hidden_from(pattern: &str, name: &str) -> bool {
    is_hidden(name) && !pattern.split(['/', '\\']).any(|part| part.starts_with(&name[..1]))
}

fn invalid_glob(cause: glob::PatternError) -> Error {
    Error::caused(Code::InvalidOption, "the glob is not valid", cause.msg)
}

fn glob_in_delta(table: impl std::fmt::Display) -> Error {
    Error::new(
        Code::InvalidOption,
        format!("the glob reaches into the Delta table {table}, whose log says which files count"),
    )
    .hint("Name the table, or a partition's folder.")
}

/// Fails for a folder that holds parts of two outputs.
fn refuse_half_replaced<'a>(folder: impl std::fmt::Display, mut names: impl Iterator<Item = &'a str>) -> Result<()> {
    if names.any(|name| name == REPLACING) {
        let error =
            Error::new(Code::InvalidInput, "a run has begun to replace this folder's files, and has not finished");
        return Err(error.hint("Wait for it, or run it again.").in_file(folder));
    }
    Ok(())
}
