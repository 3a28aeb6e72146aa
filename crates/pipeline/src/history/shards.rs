//! The history job on a cluster, where a shard is some customers.

use arrow_schema::DataType;
use featureloop_common::{Error, Result};
use featureloop_history::{actions, carousels, hash_customers};
use featureloop_tables::input::Input;
use serde::Deserialize;

use super::read_actions::ActionReader;
use super::read_carousels::ranking_field;
use super::sources::{self, Kind, Source};
use super::{HistoryOptions, Job, customers};
use crate::cluster::{Listing, Notes, Routes, Scatter, adopt_quarantines, adopt_tables};
use crate::run_folder::RunFolder;
use crate::spill::Store;
use crate::{Host, JobOptions};

pub fn list(inputs: &[Input], options: &HistoryOptions, host: &dyn Host) -> Result<Listing> {
    options.check()?;
    let found = sources::find(inputs, options)?.into_iter().map(|(kind, files)| (kind.name().to_owned(), files));
    Listing::of_named(&options.job, &found.collect::<Vec<_>>(), host)
}

pub fn scatter(inputs: &[Input], options: &HistoryOptions, host: &dyn Host) -> Result<Notes> {
    let (scatter, store) = (Scatter::open(&options.job, host)?, Store::new(&options.spill, 1, host.monitor())?);
    let (kind, files) =
        sources::find(inputs, options)?.pop().ok_or_else(|| Error::internal("a scatter has no input"))?;
    let sources = [Source::open(kind, files, options, host.monitor())?];
    scatter.notes().text_id_warning = customers::find_text_id(&sources, host.monitor())?;
    // As text, ids route alike whatever type they end up with.
    let (job, [source]) = (Job::new(options, &sources, (DataType::Utf8, None), &store, 1, host)?, &sources);
    let (ranking, reader) = (ranking_field(source)?, ActionReader::new(&job, source, i64::MIN..i64::MAX)?);
    scatter.forward(&source.tables, |batch, faults| {
        match kind {
            Kind::Histories => drop(job.read_days(batch, source, faults)?),
            Kind::Impressions => {
                let converted = job.convert_carousels(batch, source, &ranking, faults)?;
                let mut items = (0..converted.num_rows()).flat_map(|row| carousels::items_of(&converted, row));
                let mut notes = scatter.notes();
                notes.has_wide_items |= items.any(|(item, _)| i32::try_from(item).is_err());
                notes.days.extend(carousels::days(&converted));
            }
            _ => {
                let (converted, tally) = reader.convert(batch, faults)?;
                let mut notes = scatter.notes();
                notes.has_wide_items |= tally.has_wide_items;
                notes.has_nanos |= actions::of_batch(&converted).any(|action| action.nanos > 0);
            }
        }
        let hashes = hash_customers(&customers::read(batch, source, &DataType::Utf8, faults)?);
        Ok(Routes::new(hashes.into_iter().zip(faults.is_good()).map(|(hash, is_good)| is_good.then_some(hash))))
    })?;
    scatter.finish()
}

#[derive(Deserialize)]
pub struct FinishOptions {
    /// The sum of the shards'.
    quality: serde_json::Value,
    #[serde(flatten)]
    job: JobOptions,
}

/// Gives a warning for each quarantine.
pub fn finish(options: &FinishOptions, host: &dyn Host) -> Result<Vec<String>> {
    let (Some(output), Some(cluster)) = (&options.job.output, &options.job.cluster) else {
        return Err(Error::internal("there is no folder to finish"));
    };
    let mut folder = RunFolder::create(&host.storage().at(output), std::iter::empty(), &options.job)?;
    adopt_tables(folder.staged(), cluster.parts.iter().map(|part| host.storage().at(part)))?;
    adopt_quarantines(&mut folder, &cluster.notes, |input| input)?;
    folder.write_json("_quality.json", &options.quality)?;
    folder.commit(host.monitor())
}
