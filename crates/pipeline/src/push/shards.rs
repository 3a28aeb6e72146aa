//! A push on a cluster, of one kind of entity at a time, where a shard is some keys.

use std::sync::Arc;

use arrow_array::{Array, ArrayRef, BinaryArray, RecordBatch};
use arrow_schema::{DataType, Field, Schema};
use featureloop_common::{Error, Result, wire};
use featureloop_push::{Query, key_values};
use featureloop_tables::input::{self, Input};
use featureloop_tables::read::Wanted;
use featureloop_tables::types::batch_of;
use serde::Deserialize;

use super::messages::{self, VALUE};
use super::outbox::records_of;
use super::plan::Plan;
use super::source::Source;
use super::{PushOptions, Pushed};
use crate::cluster::{Listing, Notes, Routes, Scatter};
use crate::intake::{require_column, require_table, types_of};
use crate::keys::Keys;
use crate::options::OnError;
use crate::output::OutputSummary;
use crate::table_job::TableJob;
use crate::{Host, JobOptions};

/// It finds the partition of each source, too.
pub fn list(inputs: &[Input], options: &PushOptions, host: &dyn Host) -> Result<Listing> {
    options.entities.iter().try_for_each(|entity| Plan::new(entity).map(drop))?;
    let (job, mut listing, mut partitions) = (&options.job, Listing::default(), Vec::new());
    listing.add("changedSince", &input::find(&job.inputs_named("changedSince", inputs), &|_| true)?);
    let mut all = Vec::new();
    for (index, spec) in options.sources.iter().enumerate() {
        let (files, partition) = spec.find(&job.inputs_named(&index.to_string(), inputs))?;
        listing.add(&index.to_string(), &files);
        all.extend(files);
        partitions.push(partition);
    }
    listing.found = partitions.into();
    listing.stage_table(job, &all, false, host).map(|()| listing)
}

pub fn scatter(inputs: &[Input], options: &PushOptions, host: &dyn Host) -> Result<Notes> {
    let job = JobOptions { on_error: OnError::Quarantine, ..options.job.clone() };
    let tolerate = |error: &Error| options.tolerate(error);
    let scatter = Scatter::open(&job, host)?.tolerating(&tolerate);
    let plan = Plan::new(options.entities.first().ok_or_else(|| Error::internal("a scatter has no entity"))?)?;
    let sources = Source::open_all(&plan, inputs, options, host.monitor(), &mut Pushed::new(options))?;
    match sources.into_iter().find(|source| !source.tables.is_empty()) {
        Some(mut source) => {
            let keys = plan.entity.keys.iter().map(|key| scatter.key(key, key, types_of(&source.tables, key)));
            source.keys = keys.collect::<Result<Keys>>()?;
            scatter.forward(&source.tables, |batch, faults| {
                let keys = source.read_keys(batch, faults)?;
                // A row with a bad value is sent too, so that its entity is withheld.
                let routes = Routes::of_keys(&keys, |row| faults.is_good()[row]);
                source.convert(batch, faults).map(|_| routes)
            })?;
        }
        None => scatter.read(&messages::open(inputs, &job, host.monitor())?, |name, batch, _| {
            let (singles, keys) = one_entity_each(&messages::values_of(batch)?)?;
            scatter.send(name, &singles, &Routes::of_keys(&keys, |_| true))
        })?,
    }
    if options.dry_run { scatter.finish_without_quarantine() } else { scatter.finish() }
}

/// A message for each entity of these messages, and its key.
fn one_entity_each(values: &BinaryArray) -> Result<(RecordBatch, BinaryArray)> {
    let (mut singles, mut keys) = (Vec::new(), Vec::new());
    for row in 0..values.len() {
        let query = Query::parse(values.value(row))?;
        for entity in query.entities {
            let mut key = Vec::new();
            for part in key_values(entity)? {
                wire::write_varint(part.len() as u64, &mut key);
                key.extend_from_slice(part);
            }
            singles.push([&query.head, entity].concat());
            keys.push(key);
        }
    }
    let singles = RecordBatch::try_from_iter([(VALUE, Arc::new(BinaryArray::from_iter_values(singles)) as ArrayRef)]);
    Ok((singles.map_err(Error::internal)?, BinaryArray::from_iter_values(keys)))
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct RecordOptions {
    max_request_size: usize,
    #[serde(flatten)]
    job: JobOptions,
}

/// Messages to the keys and values of Kafka's records, each with its count of entities.
pub fn records(inputs: &[Input], options: &RecordOptions, host: &dyn Host) -> Result<OutputSummary> {
    let job = TableJob::open(inputs, &Wanted::default(), &options.job, host, require_table)?;
    require_column(&job.tables, &[VALUE], "")?;
    let columns = [("key", DataType::Binary), (VALUE, DataType::Binary), ("entities", DataType::Int32)];
    let schema = Arc::new(Schema::new(columns.map(|(name, data_type)| Field::new(name, data_type, true)).to_vec()));
    let transform = |rows: &featureloop_tables::read::Rows, _: &mut _| {
        let (messages, mut keys, mut values, mut counts) =
            (messages::values_of(&rows.batch)?, Vec::new(), Vec::new(), Vec::new());
        for row in 0..messages.len() {
            let query = Query::parse(messages.value(row))?;
            for (key, run) in records_of(&query, options.max_request_size)? {
                keys.push(key);
                values.push([&[&query.head[..]], run].concat().concat());
                counts.push(run.len() as i32);
            }
        }
        let count = counts.len();
        let columns: [ArrayRef; 3] = [
            Arc::new(keys.into_iter().collect::<BinaryArray>()),
            Arc::new(BinaryArray::from_iter_values(values)),
            Arc::new(arrow_array::Int32Array::from(counts)),
        ];
        batch_of(&schema, columns.to_vec(), count)
    };
    job.run(&schema, transform, |_| Ok(()))
}
