//! Bad records, each whole with its place and reason, as JSON Lines.

use std::io::{BufRead, BufReader, Write};
use std::path::Path;

use featureloop_common::{Code, Error, Place, Result};
use featureloop_tables::input::{self, Input};
use featureloop_tables::read::{BadRecord, RecordContent};
use featureloop_tables::storage::Location;
use featureloop_tables::write::{StagedFile, cannot_write, write_json_lines};
use serde::Serialize;
use serde_json::value::RawValue;

/// How every line starts, by which a later run knows the file as ours.
const LINE_START: &[u8] = br#"{"quarantineVersion":"#;

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct Line<'a> {
    quarantine_version: u32,
    code: Code,
    place: &'a Place,
    reason: &'a str,
    #[serde(flatten)]
    content: Content<'a>,
}

#[derive(Serialize)]
#[serde(rename_all = "lowercase")]
enum Content<'a> {
    Base64(String),
    Text(&'a str),
    Row(Box<RawValue>),
}

pub(crate) struct Quarantine {
    /// Where users find it.
    pub path: Location,
    pub count: u64,
    /// Opened by the first bad record, so that a clean run leaves no file.
    pub file: Option<StagedFile>,
}

impl Quarantine {
    pub fn new(path: Location) -> Self {
        Self { path, count: 0, file: None }
    }

    /// Fails when a file that is no quarantine has this one's name.
    pub fn check_replaceable(&self) -> Result<()> {
        if self.path.kind()?.is_none() || is_quarantine(&self.path) {
            return Ok(());
        }
        let error =
            Error::new(Code::OutputRefused, "the quarantine would replace a file that featureloop did not write");
        Err(error.hint("Choose another with --quarantine.").in_file(&self.path))
    }

    pub fn add(&mut self, record: &BadRecord, create: impl FnOnce(&Location) -> Result<StagedFile>) -> Result<()> {
        let content = match &record.content {
            RecordContent::Bytes(bytes) => Content::Base64(base64_simd::STANDARD.encode_to_string(bytes)),
            RecordContent::Text(text) => Content::Text(text),
            RecordContent::Row(row) => {
                let mut json = Vec::new();
                write_json_lines(row, &mut json)?;
                Content::Row(serde_json::from_slice(&json).map_err(Error::internal)?)
            }
        };
        let error = &record.error;
        let line =
            Line { quarantine_version: 1, code: error.code(), place: error.place(), reason: error.reason(), content };
        self.count += 1;
        let file = self.open(create)?;
        serde_json::to_writer(&mut *file, &line)
            .map_err(Into::into)
            .and_then(|()| file.write_all(b"\n"))
            .map_err(cannot_write)
    }

    /// Appends the quarantine of a task.
    pub fn adopt(&mut self, staged: &Path, create: impl FnOnce(&Location) -> Result<StagedFile>) -> Result<()> {
        let staged = input::find(&[Input::Path(self.path.storage().at(staged))], &|_| true)?.remove(0);
        let (file, mut count) = (self.open(create)?, 0);
        for line in BufReader::new(staged.open()?.reader).split(b'\n') {
            line.and_then(|line| file.write_all(&line)).and_then(|()| file.write_all(b"\n")).map_err(cannot_write)?;
            count += 1;
        }
        self.count += count;
        Ok(())
    }

    fn open(&mut self, create: impl FnOnce(&Location) -> Result<StagedFile>) -> Result<&mut StagedFile> {
        Ok(match &mut self.file {
            Some(file) => file,
            unopened => unopened.insert(create(&self.path)?),
        })
    }

    /// Removes an earlier run's quarantine, which would seem to belong to an output that has no bad records.
    pub fn remove_stale(&self) -> Result<()> {
        if self.count > 0 || !is_quarantine(&self.path) {
            return Ok(());
        }
        self.path.remove()
    }
}

fn is_quarantine(path: &Location) -> bool {
    // Opening a pipe would block.
    (path.is_url() || path.path().is_file())
        && path.read_start(LINE_START.len()).is_ok_and(|start| start.as_deref() == Some(LINE_START))
}
