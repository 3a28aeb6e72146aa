//! The history job, and each of its stages alone.
//!
//! Carousels and actions are shuffled by customer, and each partition then has all that its histories need.

mod batches;
mod build;
mod customers;
mod day_files;
mod examples;
mod mock;
mod options;
mod quality;
mod read_actions;
mod read_carousels;
pub mod shards;
mod shown;
mod sources;
mod union;

use std::time::Instant;

use arrow_array::RecordBatch;
use arrow_schema::DataType;
use featureloop_common::Result;
use featureloop_common::time::Calendar;
use featureloop_history::hash_customers;
use featureloop_tables::input::{Input, InputFile};
use featureloop_tables::read::BadRecord;
use serde::Serialize;

pub use self::batches::training_batches;
pub use self::mock::mock;
pub use self::options::HistoryOptions;
use self::options::Stage;
use self::quality::Quality;
use self::sources::{Kind, Role, Source};
use crate::Host;
use crate::intake::Intake;
use crate::output::{OutputSummary, TableOutput};
use crate::run_folder::RunFolder;
use crate::spill::Store;

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct HistorySummary {
    #[serde(flatten)]
    output: OutputSummary,
    quality: Quality,
    stages: Vec<StageTime>,
    spilled_bytes: u64,
}

#[derive(Serialize)]
struct StageTime {
    name: &'static str,
    seconds: f64,
}

/// Sets a bad record aside, or fails.
type Reject<'a> = &'a mut (dyn FnMut(Kind, BadRecord) -> Result<()> + Send);

struct Job<'a> {
    options: &'a HistoryOptions,
    intake: Intake<'a>,
    store: &'a Store<'a>,
    calendar: Calendar,
    customer_type: DataType,
    has_arrivals: bool,
    /// So far.
    has_wide_items: bool,
    quality: Quality,
    warnings: Vec<String>,
    stages: Vec<StageTime>,
    stage_start: Instant,
}

/// With an output, it writes a folder of days. With none, it sends a stage's table to the host.
pub fn run(inputs: &[Input], options: &HistoryOptions, host: &dyn Host) -> Result<HistorySummary> {
    options.check()?;
    let (start, monitor) = (Instant::now(), host.monitor());
    let store = Store::new(&options.spill, options.job.most_threads(), monitor)?;
    let found = sources::find(inputs, options)?;
    let files: Vec<InputFile> = found.iter().flat_map(|(_, files)| files.clone()).collect();
    let folder = options
        .job
        .output
        .as_deref()
        .map(|path| RunFolder::create(&host.storage().at(path), files.iter(), &options.job))
        .transpose()?;

    monitor.begin(files.iter().map(|file| file.size).sum());
    let sources = found
        .into_iter()
        .map(|(kind, files)| Source::open(kind, files, options, monitor))
        .collect::<Result<Vec<_>>>()?;
    let customers = customers::choose_type(&sources, &options.job, monitor)?;
    let mut job = Job {
        stage_start: start,
        ..Job::new(options, &sources, customers, &store, options.job.threads_for(&files), host)?
    };
    job.end_stage("open");

    let mut output = match folder {
        Some(folder) => job.write_days(&sources, folder)?,
        None => {
            let mut table = TableOutput::open(&options.job, &files, host)?;
            match options.stage {
                Stage::Actions => job.send_actions(&sources, &mut table),
                Stage::Examples => job.send_examples(&sources, &mut table),
                Stage::Histories | Stage::Inputs => job.send_histories(&sources, &mut table),
            }?;
            table.commit()?
        }
    };
    output.warnings.splice(..0, job.warnings);
    Ok(HistorySummary { output, quality: job.quality, stages: job.stages, spilled_bytes: store.spilled_bytes() })
}

impl<'a> Job<'a> {
    fn new(
        options: &'a HistoryOptions,
        sources: &[Source],
        (customer_type, warning): (DataType, Option<String>),
        store: &'a Store<'a>,
        threads: usize,
        host: &'a dyn Host,
    ) -> Result<Self> {
        Ok(Self {
            options,
            intake: Intake::new(threads, host.monitor()),
            store,
            calendar: options.job.text.calendar()?,
            customer_type,
            has_arrivals: sources.iter().any(|source| source.has(Role::Arrival)),
            has_wide_items: options.job.notes().has_wide_items,
            quality: Quality { quality_version: 1, ..Quality::default() },
            warnings: warning.into_iter().collect(),
            stages: Vec::new(),
            stage_start: Instant::now(),
        })
    }

    fn end_stage(&mut self, name: &'static str) {
        let start = std::mem::replace(&mut self.stage_start, Instant::now());
        self.stages.push(StageTime { name, seconds: start.elapsed().as_secs_f64() });
    }

    fn item_type(&self) -> DataType {
        if self.has_wide_items { DataType::Int64 } else { DataType::Int32 }
    }
}

fn customer_keys(batch: &RecordBatch) -> Vec<u64> {
    hash_customers(batch.column(0))
}
