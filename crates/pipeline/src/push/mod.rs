//! Feature tables to the online store's messages, and those to Kafka's batches.
//!
//! Whatever can fail comes first: messages wait in the [`Outbox`] until all of them have been made.

mod conform;
mod joining;
mod messages;
mod outbox;
mod plan;
mod repeats;
pub mod shards;
mod sink;
mod source;

use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::sync::Mutex;

use featureloop_common::words::quoted;
use featureloop_common::{Code, Error, Result};
use featureloop_tables::input::Input;
use featureloop_tables::read::BadRecord;
use featureloop_tables::write::OutputFormat;
use serde::{Deserialize, Serialize};

use self::joining::Joiner;
pub use self::outbox::send_messages;
use self::outbox::{KafkaOptions, Outbox};
use self::plan::{EntitySpec, Plan};
use self::sink::Sink;
use self::source::{NO_KEY, Source, SourceSpec};
use crate::intake::Intake;
use crate::ordered::lock;
use crate::output::OutputSummary;
use crate::spill::{SpillOptions, Store};
use crate::{Host, JobOptions};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "camelCase")]
enum Product {
    /// Only opens the sources, and finds their columns.
    Check,
    /// Only the summary, and what goes to Kafka.
    Summary,
    /// The joined table, with its defaults.
    Joined,
    Messages,
}

#[derive(Debug, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct PushOptions {
    entities: Vec<EntitySpec>,
    /// The inputs of each are named by its position.
    sources: Vec<SourceSpec>,
    product: Product,
    intra_batch_size: NonZeroUsize,
    /// The column whose greatest value picks among the rows of one key.
    order_by: Option<String>,
    /// The rows are updates from a topic: the later of two wins, and a column may be absent for a while.
    #[serde(default)]
    is_stream: bool,
    /// Leaves no file, and sends nothing.
    #[serde(default)]
    dry_run: bool,
    save_snapshot: Option<PathBuf>,
    /// Replaces what its extension says.
    snapshot_format: Option<OutputFormat>,
    kafka: Option<KafkaOptions>,
    #[serde(flatten)]
    spill: SpillOptions,
    #[serde(flatten)]
    job: JobOptions,
}

impl PushOptions {
    /// Gives back a bad record's error if it must end the job. Tables often have a few rows with no key, which belong to
    /// no entity, and go to quarantine in any case.
    fn tolerate(&self, error: &Error) -> Result<()> {
        match error.reason() {
            NO_KEY if self.job.cluster.is_some() && self.job.quarantine.is_none() && !self.dry_run => {
                Err(error.clone().hint("Such rows need a quarantine, in a folder that all executors can reach."))
            }
            NO_KEY => Ok(()),
            _ => self.job.on_error.tolerate(error),
        }
    }

    /// Whether the outbox sends, and does not only check. On a cluster, Spark's own connector sends.
    fn sends(&self) -> bool {
        !self.dry_run && self.job.cluster.is_none()
    }
}

#[derive(Default, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Pushed {
    /// Of all sources.
    rows_in: u64,
    /// Those in the messages.
    entities: u64,
    unchanged: u64,
    /// A row of theirs is in quarantine, and its defaults would overwrite real values.
    withheld: u64,
    messages: u64,
    bytes: u64,
    features: Vec<FeatureCount>,
    /// The partition that was read of each source.
    partitions: Vec<Option<String>>,
    #[serde(flatten)]
    output: OutputSummary,
}

impl Pushed {
    fn new(options: &PushOptions) -> Self {
        Self { partitions: vec![None; options.sources.len()], ..Self::default() }
    }
}

#[derive(Serialize)]
struct FeatureCount {
    entity: String,
    group: String,
    feature: String,
    /// The entities that were joined, and those of them that took its default.
    values: u64,
    defaults: u64,
}

pub fn push(inputs: &[Input], options: &PushOptions, host: &dyn Host) -> Result<Pushed> {
    let (job, monitor) = (&options.job, host.monitor());
    job.text.check()?;
    let plans = options.entities.iter().map(Plan::new).collect::<Result<Vec<_>>>()?;
    let mut pushed = Pushed::new(options);
    let sources = plans
        .iter()
        .map(|plan| Source::open_all(plan, inputs, options, monitor, &mut pushed))
        .collect::<Result<Vec<_>>>()?;
    if let Some(name) =
        options.order_by.as_ref().filter(|_| sources.iter().flatten().all(|source| source.order.is_none()))
    {
        let reason = format!("no source has the column {} that --order-by names", quoted(name));
        return Err(Error::new(Code::InvalidOption, reason));
    }
    let earlier = job.inputs_named("changedSince", inputs);
    let earlier = (!earlier.is_empty()).then(|| messages::open(&earlier, job, monitor)).transpose()?;
    if options.product == Product::Check {
        return Ok(pushed);
    }

    let store = Store::new(&options.spill, job.most_threads(), monitor)?;
    let files: Vec<_> =
        sources.iter().flatten().flat_map(|source| &source.tables).map(|table| table.file.clone()).collect();
    let outbox = options.kafka.as_ref().map(|kafka| Outbox::new(&store, kafka));
    let sink = Mutex::new(Sink::open(options, &files, outbox, host, pushed)?);
    let intake = Intake {
        is_stream: options.is_stream || job.cluster.is_some(),
        ..Intake::new(job.threads_for(&files), monitor)
    };
    let reject = |record: BadRecord| options.tolerate(&record.error).and_then(|()| lock(&sink).reject(record));
    for (plan, sources) in plans.iter().zip(&sources) {
        lock(&sink).begin(plan)?;
        let joiner = Joiner { plan, sources, earlier: earlier.as_deref(), options, store: &store, intake: &intake };
        let rows_in =
            joiner.join(|joined| sink::prepare(plan, joined, options), |chunk| lock(&sink).add(chunk), &reject)?;
        lock(&sink).end(rows_in)?;
    }
    sink.into_inner().map_err(|_| Error::internal("the output was left half-written"))?.finish(intake.threads, host)
}
