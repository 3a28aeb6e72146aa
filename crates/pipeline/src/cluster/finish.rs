//! Makes one output of those that tasks have staged. Only the attempts that Spark counted are named to it.

use std::collections::HashMap;
use std::path::Path;
use std::sync::Arc;

use arrow_schema::Schema;
use featureloop_common::{Error, Result};
use featureloop_tables::input::{self, Input};
use featureloop_tables::read::{Wanted, united_columns};
use featureloop_tables::storage::Location;
use featureloop_tables::types::conform;
use featureloop_tables::write::{StagedFolder, files_of, remove_staging};

use super::Notes;
use crate::intake::{open_tables, require_table};
use crate::output::{Destination, ONLY_TABLE, OutputSummary};
use crate::run_folder::RunFolder;
use crate::{Host, JobOptions};

/// Moves the tables of `parts` into `folder`, each in its own subfolder, and numbers them anew.
pub(crate) fn adopt_tables(folder: &mut StagedFolder, parts: impl IntoIterator<Item = Location>) -> Result<()> {
    let mut counts = HashMap::<String, usize>::new();
    for part in parts {
        for name in files_of(&part)?.into_iter().filter(|name| !name.starts_with('_')) {
            let (path, extension) = name.rsplit_once('.').unwrap_or((&name, ""));
            let stem = path.rsplit_once("part-").map_or(path.to_owned(), |(folders, _)| format!("{folders}part"));
            let count = counts.entry(stem.clone()).or_default();
            folder.adopt(&format!("{stem}-{count:05}.{extension}"), &part.join(&name))?;
            *count += 1;
        }
    }
    Ok(())
}

/// `name_of` gives the quarantine that an input's bad records belong in.
pub(crate) fn adopt_quarantines(folder: &mut RunFolder, notes: &Notes, name_of: impl Fn(&str) -> &str) -> Result<()> {
    notes.inputs.iter().try_for_each(|(input, notes)| folder.adopt_quarantine(name_of(input), &notes.quarantines))
}

/// A folder takes the parts as they are. A single file has to be written from them.
pub fn finish_table(options: &TableParts, host: &dyn Host) -> Result<OutputSummary> {
    let (job, storage) = (&options.job, host.storage());
    let cluster = job.cluster.as_ref().ok_or_else(|| Error::internal("there are no parts"))?;
    let (destination, parts) = (
        Destination::new(job, &[], options.split_by_model, storage)?,
        cluster.parts.iter().map(|part| storage.at(part)),
    );
    let mut output = if destination.is_folder() {
        let mut output = destination.open(&[], host)?;
        output.folder().map(|folder| adopt_tables(folder, parts)).transpose()?;
        output
    } else {
        let mut files = input::find(&parts.map(Input::Path).collect::<Vec<_>>(), &|_| true)?;
        // The folders above the parts are the output's, and no columns.
        files.iter_mut().for_each(|file| file.partitions.clear());
        let tables = open_tables(files, &Wanted::default(), &job.text, host.monitor(), require_table)?;
        let schema = Arc::new(Schema::new(united_columns(&tables, |_| true)?));
        let mut output = destination.open(&[(ONLY_TABLE.to_owned(), schema.clone())], host)?;
        for rows in tables.iter().flat_map(|table| table.read()) {
            output.add(destination.rows(0, conform(&rows?.batch, &schema)?)?)?;
        }
        output
    };
    cluster.notes.inputs.values().try_for_each(|input| output.adopt_quarantine(&input.quarantines))?;
    output.commit()
}

#[derive(serde::Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct TableParts {
    #[serde(default)]
    split_by_model: bool,
    #[serde(flatten)]
    job: JobOptions,
}

/// Removes the folder that a listing named for staging.
pub fn discard(options: &JobOptions, host: &dyn Host) -> Result<()> {
    remove_staging(&host.storage().at(options.output.as_deref().unwrap_or(Path::new(""))))
}
