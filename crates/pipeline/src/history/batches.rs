//! Training inputs as batches for a trainer: a day at a time, shuffled, sharded and perhaps exploded.

use std::collections::BTreeMap;
use std::num::NonZeroUsize;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::UInt64Type;
use arrow_array::{Array, ArrayRef, RecordBatch, UInt64Array};
use arrow_schema::{DataType, Field, Schema, SchemaRef};
use arrow_select::coalesce::BatchCoalescer;
use arrow_select::take::take;
use featureloop_common::hash::{Random, hash_bytes, mix};
use featureloop_common::{Code, Error, Result};
use featureloop_history::carousels;
use featureloop_tables::cells::{cast, wrong_type};
use featureloop_tables::input::{self, Input};
use featureloop_tables::read::{TableFile, Wanted, united_columns};
use featureloop_tables::types::{batch_of, conform};
use serde::Deserialize;

use crate::intake::{keep_rows, open_tables, require_column, require_table};
use crate::output::{OutputSummary, TableOutput};
use crate::spill::{Shuffle, SpillOptions, Store};
use crate::{Host, JobOptions};

const ADVICE: &str = "Give a folder that the history job wrote.";
const SHOWN: &str = "impressions";

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct BatchOptions {
    batch_size: NonZeroUsize,
    seed: u64,
    shard: u64,
    shards: u64,
    #[serde(flatten)]
    spill: SpillOptions,
    #[serde(flatten)]
    job: JobOptions,
}

pub fn training_batches(inputs: &[Input], options: &BatchOptions, host: &dyn Host) -> Result<OutputSummary> {
    let (files, monitor) = (input::find(inputs, &|_| true)?, host.monitor());
    let store = Store::new(&options.spill, 1, monitor)?;
    let mut output = TableOutput::open(&options.job, &files, host)?;
    monitor.begin(files.iter().map(|file| file.size).sum());
    let tables = open_tables(files, &Wanted::default(), &options.job.text, monitor, require_table)?;
    for names in [&["customer_id"][..], &["actions"], &["action_types"], &[SHOWN, "impression_item_id"]] {
        require_column(&tables, names, ADVICE)?;
    }
    let stored = Arc::new(Schema::new(united_columns(&tables, |_| true)?));
    let schema = exploded_schema(&stored)?;
    output.begin(&schema)?;

    let mut days: BTreeMap<&str, Vec<&TableFile>> = BTreeMap::new();
    for table in &tables {
        let day =
            table.file.partitions.iter().rfind(|(key, _)| key == "as_of_date").and_then(|(_, day)| day.as_deref());
        let missing = || {
            Error::new(Code::InvalidInput, "it is in no folder as_of_date=DAY").hint(ADVICE).in_file(&table.file.name)
        };
        days.entry(day.ok_or_else(missing)?).or_default().push(table);
    }
    for (day, tables) in days {
        let mut shuffle = Shuffle::new(&store, &sort_keys);
        let (mut random, mut position) = (Random::new(mix(options.seed) ^ hash_bytes(day.as_bytes())), 0);
        for rows in tables.iter().flat_map(|table| table.read()) {
            let rows = rows?;
            monitor.check()?;
            monitor.add_bytes(rows.bytes_read);
            rows.rejected.into_iter().try_for_each(|record| output.reject(record))?;
            let batch = with_sort_keys(conform(&rows.batch, &stored)?, &mut random)?;
            shuffle.add(0, keep_rows(batch, |row| (position + row as u64) % options.shards == options.shard)?)?;
            position += rows.batch.num_rows() as u64;
        }

        let mut batches = BatchCoalescer::new(schema.clone(), options.batch_size.get());
        let mut send = |batches: &mut BatchCoalescer| {
            std::iter::from_fn(|| batches.next_completed_batch()).try_for_each(|batch| output.add(batch))
        };
        for partition in shuffle.finish()? {
            for batch in partition?.loads(0) {
                explode(&batch?, &schema, options.batch_size.get(), |examples| {
                    batches.push_batch(examples).map_err(Error::internal)?;
                    send(&mut batches)
                })?;
            }
        }
        batches.finish_buffered_batch().map_err(Error::internal)?;
        send(&mut batches)?;
    }
    output.commit()
}

fn with_sort_keys(batch: RecordBatch, random: &mut Random) -> Result<RecordBatch> {
    let keys: ArrayRef = Arc::new(UInt64Array::from_iter_values((0..batch.num_rows()).map(|_| random.bits())));
    let names = batch.schema_ref().fields().iter().map(|field| field.name().as_str());
    let columns = [("", keys)].into_iter().chain(names.zip(batch.columns().iter().cloned()));
    RecordBatch::try_from_iter_with_nullable(columns.map(|(name, column)| (name, column, true)))
        .map_err(Error::internal)
}

fn sort_keys(batch: &RecordBatch) -> Vec<u64> {
    batch.column(0).as_primitive::<UInt64Type>().values().to_vec()
}

/// Labels are floats, as a loss function takes them.
fn exploded_schema(stored: &Schema) -> Result<SchemaRef> {
    let mut fields = Vec::new();
    for field in stored.fields() {
        match (field.name().as_str(), field.data_type()) {
            (SHOWN, data_type) => {
                let item = if let DataType::List(item) = data_type { Some(item.data_type()) } else { None };
                let Some(DataType::Struct(parts)) =
                    item.filter(|item| matches!(item, DataType::Struct(parts) if parts.len() == 2))
                else {
                    return Err(wrong_type(data_type, "lists of items with labels")
                        .at(|place| place.column = Some(SHOWN.to_owned())));
                };
                fields.push(Field::new("impression_item_id", parts[0].data_type().clone(), true));
                fields.push(Field::new("is_order", DataType::Float32, true));
            }
            ("is_order", _) => fields.push(Field::new("is_order", DataType::Float32, true)),
            _ => fields.push(field.as_ref().clone()),
        }
    }
    Ok(Arc::new(Schema::new(fields)))
}

/// In the order of the sort keys. The items of a carousel stay together, unless they were stored exploded.
fn explode(
    batch: &RecordBatch,
    schema: &SchemaRef,
    size: usize,
    mut emit: impl FnMut(RecordBatch) -> Result<()>,
) -> Result<()> {
    let (keys, shown) = (sort_keys(batch), batch.column_by_name(SHOWN).map(|lists| lists.as_list::<i32>()));
    let mut rows: Vec<u32> = (0..batch.num_rows() as u32).collect();
    rows.sort_by_key(|&row| keys[row as usize]);
    carousels::picks(&rows, shown, size).try_for_each(|picks| {
        let column_of = |field: &Arc<Field>| {
            let part = ["impression_item_id", "is_order"].iter().position(|name| name == field.name());
            let (values, indices): (&dyn Array, _) = match (shown, &picks.items, part) {
                (Some(shown), Some(items), Some(part)) => (shown.values().as_struct().column(part), items),
                _ => (&batch[field.name().as_str()], &picks.rows),
            };
            cast(&take(values, indices, None).map_err(Error::internal)?, field.data_type())
        };
        emit(batch_of(schema, schema.fields().iter().map(column_of).collect::<Result<_>>()?, picks.rows.len())?)
    })
}
