//! The folder of a job that reads several inputs: its files, and a quarantine for each input.

use std::collections::BTreeMap;
use std::path::PathBuf;

use arrow_array::RecordBatch;
use featureloop_common::{Error, Monitor, Result};
use featureloop_tables::input::InputFile;
use featureloop_tables::read::BadRecord;
use featureloop_tables::storage::Location;
use featureloop_tables::write::{ParquetWriter, StagedFile, StagedFolder};
use serde::Serialize;

use crate::JobOptions;
use crate::options::OnError;
use crate::quarantine::Quarantine;

/// Dropping it leaves nothing behind.
pub(crate) struct RunFolder {
    quarantines: BTreeMap<String, Quarantine>,
    staged: StagedFolder,
    path: Location,
    on_error: OnError,
}

impl RunFolder {
    pub fn create<'a>(
        path: &Location,
        inputs: impl Iterator<Item = &'a InputFile>,
        options: &'a JobOptions,
    ) -> Result<Self> {
        options.refuse_inputs(path, inputs)?;
        let staged = StagedFolder::create(path)?;
        Ok(Self { quarantines: BTreeMap::new(), staged, path: path.clone(), on_error: options.on_error })
    }

    pub fn reject(&mut self, input: &str, record: &BadRecord) -> Result<()> {
        self.on_error.tolerate(&record.error)?;
        let (quarantine, create) = self.quarantine_of(input);
        quarantine.add(record, create)
    }

    /// Appends the quarantines that tasks have staged.
    pub fn adopt_quarantine(&mut self, input: &str, staged: &[PathBuf]) -> Result<()> {
        staged.iter().try_for_each(|file| {
            let (quarantine, create) = self.quarantine_of(input);
            quarantine.adopt(file, create)
        })
    }

    fn quarantine_of(&mut self, input: &str) -> (&mut Quarantine, impl FnOnce(&Location) -> Result<StagedFile>) {
        let (name, staged) = (format!("_quarantine_{input}/part-00000.jsonl"), &mut self.staged);
        let quarantine =
            self.quarantines.entry(input.to_owned()).or_insert_with(|| Quarantine::new(self.path.join(&name)));
        (quarantine, move |_: &Location| staged.create_file(&name))
    }

    pub fn staged(&mut self) -> &mut StagedFolder {
        &mut self.staged
    }

    /// The file is to be committed before the folder.
    pub fn create_file(&mut self, name: &str) -> Result<StagedFile> {
        self.staged.create_file(name)
    }

    pub fn write_json(&mut self, name: &str, value: &impl Serialize) -> Result<()> {
        let mut json = serde_json::to_vec_pretty(value).map_err(Error::internal)?;
        json.push(b'\n');
        self.staged.write_file(name, &json)
    }

    /// For what only programs read.
    pub fn write_compact_json(&mut self, name: &str, value: &impl Serialize) -> Result<()> {
        self.staged.write_file(name, &serde_json::to_vec(value).map_err(Error::internal)?)
    }

    pub fn write_parquet(&mut self, name: &str, batch: &RecordBatch) -> Result<()> {
        let mut writer = ParquetWriter::new(self.create_file(name)?, batch.schema_ref(), 1)?;
        writer.write(batch)?;
        StagedFile::commit_all(vec![writer.finish()?])
    }

    /// Gives a warning for each quarantine.
    pub fn commit(mut self, monitor: &Monitor) -> Result<Vec<String>> {
        StagedFile::commit_all(
            self.quarantines.values_mut().filter_map(|quarantine| quarantine.file.take()).collect(),
        )?;
        monitor.check()?;
        self.staged.commit()?;
        let warning = |Quarantine { count, path, .. }: &Quarantine| {
            format!("{count} bad {} in {path}.", if *count == 1 { "record is" } else { "records are" })
        };
        Ok(self.quarantines.values().map(warning).collect())
    }
}
