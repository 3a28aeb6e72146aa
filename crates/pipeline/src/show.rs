//! What a table holds: its first rows, which go to the host, and its count of rows in each partition.

use std::sync::Arc;

use arrow_schema::Schema;
use featureloop_common::Result;
use featureloop_tables::input::{self, Input};
use featureloop_tables::read::{Wanted, united_columns};
use featureloop_tables::types::conform;
use serde::{Deserialize, Serialize};

use crate::intake::{open_tables, require_table};
use crate::output::TableOutput;
use crate::{Host, JobOptions};

#[derive(Deserialize)]
pub struct ShowOptions {
    rows: usize,
    #[serde(flatten)]
    job: JobOptions,
}

#[derive(Default, Serialize)]
pub struct PartitionSize {
    /// Its `key=value` folders.
    name: String,
    files: u64,
    bytes: u64,
    rows: u64,
}

pub fn show(inputs: &[Input], options: &ShowOptions, host: &dyn Host) -> Result<Vec<PartitionSize>> {
    let (files, monitor) = (input::find(inputs, &|_| true)?, host.monitor());
    let mut output = TableOutput::open(&options.job, &files, host)?;
    monitor.begin(files.iter().map(|file| file.size).sum());
    let tables = open_tables(files, &Wanted::default(), &options.job.text, monitor, require_table)?;
    let schema = Arc::new(Schema::new(united_columns(&tables, |_| true)?));
    output.begin(&schema)?;

    let (mut partitions, mut wanted) = (Vec::<PartitionSize>::new(), options.rows);
    for table in &tables {
        let (mut counted, mut batches) = (0, table.read());
        while (wanted > 0 || table.stated_rows().is_none())
            && let Some(rows) = batches.next().transpose()?
        {
            monitor.check()?;
            monitor.add_bytes(rows.bytes_read);
            rows.rejected.into_iter().try_for_each(|record| output.reject(record))?;
            counted += rows.batch.num_rows() as u64;
            let sample = rows.batch.slice(0, wanted.min(rows.batch.num_rows()));
            if sample.num_rows() > 0 {
                wanted -= sample.num_rows();
                output.add(conform(&sample, &schema)?)?;
            }
        }
        let folders =
            table.file.partitions.iter().map(|(key, value)| format!("{key}={}", value.as_deref().unwrap_or("null")));
        let name = folders.collect::<Vec<_>>().join("/");
        if partitions.last().is_none_or(|last| last.name != name) {
            partitions.push(PartitionSize { name, ..PartitionSize::default() });
        }
        let partition = partitions.last_mut().expect("pushed just above");
        partition.files += 1;
        partition.bytes += table.file.size;
        partition.rows += table.stated_rows().unwrap_or(counted);
    }
    output.commit()?;
    Ok(partitions)
}
