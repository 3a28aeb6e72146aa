//! The jobs that work from a join.

mod backfiller;
mod check;
mod check_day;
mod flatten;
mod lag;
mod logs;
mod naming;
mod outputs;
pub mod shards;
mod source;

use std::sync::Arc;

use arrow_schema::{Field, Schema};
use featureloop_common::Result;
use featureloop_common::words::{quoted, suggest};
use featureloop_common::{Code, Error};
use featureloop_consistency::join::Join;
use featureloop_tables::input::Input;
use featureloop_tables::read::{Hint, Wanted, united_columns};
use featureloop_tables::types::{batch_of, conform};
use serde::Deserialize;

use self::backfiller::{Backfiller, Held};
pub use self::check::check;
pub(super) use self::lag::LagEstimate;
use self::source::Source;
use super::{MeasureOptions, keyed};
use crate::Host;
use crate::intake::{Intake, find_tables, keep_rows};
use crate::output::{OutputSummary, TableOutput};
use crate::spill::Store;

#[derive(Debug, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct JoinOptions {
    join: serde_json::Value,
    /// Works on this one alone.
    group: Option<String>,
    #[serde(flatten)]
    measure: MeasureOptions,
}

impl JoinOptions {
    fn join(&self) -> Result<Join> {
        self.measure.check()?;
        let join = Join::parse(&self.join)?;
        let Some(name) = &self.group else { return Ok(join) };
        match join.groups.iter().find(|group| group.name == *name) {
            Some(group) => Ok(Join { name: name.clone(), groups: vec![group.clone()] }),
            None => Err(Error::new(Code::InvalidOption, format!("the join has no group {}", quoted(name)))
                .hint(suggest(name, join.groups.iter().map(|group| group.name.as_str())))),
        }
    }

    /// All columns of a table of requests, with keys kept as they are spelled.
    fn wanted(&self, join: &Join) -> Wanted {
        let keys = naming::keys(join).into_iter().map(|key| (key.to_owned(), Hint::Identifier));
        let times = naming::time_names(self, join).into_iter().map(|name| (name.to_owned(), Hint::Auto));
        Wanted { columns: keys.chain(times).collect(), ..Wanted::default() }
    }
}

/// Gives each request the join's features as of its own time. Requests keep their columns and their order.
pub fn backfill(inputs: &[Input], options: &JoinOptions, host: &dyn Host) -> Result<OutputSummary> {
    let (join, job, monitor) = (options.join()?, &options.measure.job, host.monitor());
    let store = Store::new(&options.measure.spill, job.most_threads(), monitor)?;
    let tables = find_tables(&job.inputs_named("requests", inputs), &options.wanted(&join), &job.text, monitor)?;
    let time = naming::time_column(options, &join, &tables)?;
    let sources = Source::open_all(&join, inputs, job, monitor)?;
    let files: Vec<_> =
        tables.iter().chain(sources.iter().flat_map(|source| &source.tables)).map(|table| table.file.clone()).collect();
    let mut output = TableOutput::open(job, &files, host)?;

    monitor.begin(files.iter().map(|file| file.size).sum());
    let intake = Intake::new(job.threads_for(&files), monitor);
    let (own, mut requests) = (Arc::new(Schema::new(united_columns(&tables, |_| true)?)), Vec::new());
    let convert = |batch: &_, faults: &mut _| {
        keyed::require_times(batch, &time, &job.text, faults)?;
        keep_rows(conform(batch, &own)?, |row| faults.is_good()[row])
    };
    intake.read(
        &tables,
        convert,
        |batch| Held::new(&store, batch).map(|held| requests.push(held)),
        |record| output.reject(record),
    )?;

    let backfiller = Backfiller { store: &store, intake: &intake, options: &options.measure, time: &time };
    let requests: Vec<&Held> = requests.iter().collect();
    let results =
        sources.iter().map(|source| backfiller.backfill(source, &requests, &mut |record| output.reject(record)));
    let results = results.collect::<Result<Vec<_>>>()?;

    let features =
        naming::features(&join, &sources, |name| own.column_with_name(name).is_some(), naming::Bare::UnlessTaken);
    let fields = own.fields().iter().map(|field| Field::clone(field)).chain(features.into_iter().flatten());
    let schema = Arc::new(Schema::new(fields.collect::<Vec<_>>()));
    output.begin(&schema)?;
    for (index, held) in requests.iter().enumerate() {
        let mut columns = held.stored.load()?.columns().to_vec();
        for result in &results {
            columns.extend_from_slice(result[index].load()?.columns());
        }
        output.add(batch_of(&schema, columns, held.stored.rows)?)?;
    }
    output.commit()
}
