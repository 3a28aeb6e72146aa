//! The files that the tasks share, found once, so that all see the same ones.

use featureloop_common::Result;
use featureloop_tables::input::{self, Input, InputFile};
use featureloop_tables::storage::Location;
use featureloop_tables::write::{StagedFolder, staging_in};
use serde::Serialize;

use crate::output::Destination;
use crate::{Host, JobOptions};

#[derive(Default, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Listing {
    files: Vec<ListedFile>,
    /// A hidden folder near the output, for the tasks' own outputs.
    staging: Option<String>,
    /// The format that those are in, for a job that writes a table.
    part_format: Option<featureloop_tables::write::OutputFormat>,
    /// What the job wants to say beside these.
    pub(crate) found: serde_json::Value,
}

#[derive(Serialize)]
struct ListedFile {
    input: String,
    name: String,
    size: u64,
    /// The Delta table that it belongs to, with its version.
    table: Option<String>,
}

impl Listing {
    pub(crate) fn add<'a>(&mut self, input: &str, files: impl IntoIterator<Item = &'a InputFile>) {
        let listed = |file: &InputFile| ListedFile {
            input: input.to_owned(),
            name: file.name.clone(),
            size: file.size,
            table: file.delta_table(),
        };
        self.files.extend(files.into_iter().map(listed));
    }

    /// For a job that writes a folder of its own layout. Whatever would refuse that is met now.
    pub(crate) fn of_named(options: &JobOptions, found: &[(String, Vec<InputFile>)], host: &dyn Host) -> Result<Self> {
        let mut listing = Self::default();
        found.iter().for_each(|(input, files)| listing.add(input, files));
        if let Some(output) = options.output.as_ref().map(|path| host.storage().at(path)) {
            options.refuse_inputs(&output, found.iter().flat_map(|(_, files)| files))?;
            StagedFolder::create(&output)?;
            listing.stage_in(&output);
        }
        Ok(listing)
    }

    /// For a job that writes a table.
    pub(crate) fn stage_table(
        &mut self,
        options: &JobOptions,
        files: &[InputFile],
        has_several: bool,
        host: &dyn Host,
    ) -> Result<()> {
        if options.output.is_some() {
            let destination = Destination::new(options, files, has_several, host.storage())?;
            destination.open(&[], host)?;
            if let Some((folder, format)) = destination.place_of_parts() {
                self.part_format = Some(format);
                self.stage_in(&folder);
            }
        }
        Ok(())
    }

    pub(crate) fn stage_in(&mut self, folder: &Location) {
        self.staging = Some(staging_in(folder).to_string());
    }
}

/// For a job that reads one input of tables, and writes one.
pub fn list_tables(inputs: &[Input], options: &JobOptions, host: &dyn Host) -> Result<Listing> {
    let (files, mut listing) = (input::find(inputs, &|_| true)?, Listing::default());
    listing.add("", &files);
    listing.stage_table(options, &files, false, host).map(|()| listing)
}
