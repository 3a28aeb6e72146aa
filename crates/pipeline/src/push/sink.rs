//! Where joined entities go: a table, a snapshot, and the outbox.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, BinaryArray, BooleanArray, Int64Array, RecordBatch, StringArray};
use arrow_schema::{DataType, Field, Schema, SchemaRef};
use featureloop_common::{Error, Result};
use featureloop_push::{Column, Packer};
use featureloop_tables::input::InputFile;
use featureloop_tables::read::BadRecord;
use featureloop_tables::types::batch_of;
use featureloop_tables::write::OutputFormat;

use super::joining::Joined;
use super::messages::VALUE;
use super::outbox::Outbox;
use super::plan::Plan;
use super::{FeatureCount, Product, PushOptions, Pushed};
use crate::keys::key_parts;
use crate::options::OnError;
use crate::output::TableOutput;
use crate::{Host, JobOptions};

pub(super) struct Chunk {
    content: Content,
    defaults: Vec<u64>,
    withheld: u64,
}

enum Content {
    Table(RecordBatch),
    /// Every entity, and those to send.
    Entities([BinaryArray; 2]),
}

/// The part of the work that any thread can do.
pub(super) fn prepare(plan: &Plan, joined: Joined, options: &PushOptions) -> Result<Chunk> {
    let mut arrays: Vec<_> = joined.sides.iter().map(|arrays| arrays.iter()).collect();
    let features = plan.features.iter().filter_map(|feature| Some((feature, arrays[feature.side].next()?)));
    if options.product == Product::Joined {
        let key = |part: usize| {
            let texts = joined.keys.iter().map(|key| key_parts(key?).nth(part).map(String::from_utf8_lossy));
            Ok(Arc::new(texts.collect::<StringArray>()) as ArrayRef)
        };
        let filled = features.map(|(feature, array)| {
            let places: Vec<_> =
                (0..array.len()).map(|row| if array.is_valid(row) { (0, row) } else { (1, 0) }).collect();
            arrow_select::interleave::interleave(&[array, &feature.default], &places).map_err(Error::internal)
        });
        let columns = (0..plan.entity.keys.len()).map(key).chain(filled).collect::<Result<_>>()?;
        let content = Content::Table(batch_of(&joined_schema(plan), columns, joined.keys.len())?);
        return Ok(Chunk { content, defaults: Vec::new(), withheld: joined.withheld });
    }
    let columns = features.map(|(feature, array)| Column::new(feature.kind, array));
    let entities = plan.layout.encode(&joined.keys, &columns.collect::<Result<Vec<_>>>()?)?;
    let mut changed = entities.data.clone();
    if let Some(earlier) = &joined.earlier {
        let differs = |(row, digest): (usize, &Option<u64>)| {
            Ok(Some(*digest != Some(plan.digester.digest(entities.data.value(row))?)))
        };
        let mask: BooleanArray = earlier.iter().enumerate().map(differs).collect::<Result<_>>()?;
        changed = arrow_select::filter::filter(&changed, &mask).map_err(Error::internal)?.as_binary().clone();
    }
    Ok(Chunk {
        content: Content::Entities([entities.data, changed]),
        defaults: entities.defaults,
        withheld: joined.withheld,
    })
}

fn joined_schema(plan: &Plan) -> SchemaRef {
    let keys = plan.entity.keys.iter().map(|name| Field::new(name, DataType::Utf8, true));
    let features =
        plan.features.iter().map(|feature| Field::new(&feature.spec.joined_name, feature.kind.data_type(), true));
    Arc::new(Schema::new(keys.chain(features).collect::<Vec<_>>()))
}

fn messages_schema() -> SchemaRef {
    Arc::new(Schema::new(vec![
        Field::new(VALUE, DataType::Binary, true),
        Field::new("intra_batch_id", DataType::Int64, true),
    ]))
}

/// `count` is that of the messages before these.
fn write_messages(output: &mut TableOutput, messages: &BinaryArray, count: u64) -> Result<()> {
    let ids = Int64Array::from_iter_values((count as i64..).take(messages.len()));
    output.add(batch_of(&messages_schema(), vec![Arc::new(messages.clone()), Arc::new(ids)], messages.len())?)
}

pub(super) struct Sink<'a> {
    options: &'a PushOptions,
    output: TableOutput<'a>,
    /// With the count of its messages.
    snapshot: Option<(TableOutput<'a>, u64)>,
    outbox: Option<Outbox<'a>>,
    /// For the snapshot, and for what is sent.
    packers: Option<[Packer; 2]>,
    pushed: Pushed,
    /// Where the current entity's are among `pushed.features`.
    first_feature: usize,
}

impl<'a> Sink<'a> {
    pub fn open(
        options: &'a PushOptions,
        files: &[InputFile],
        outbox: Option<Outbox<'a>>,
        host: &'a dyn Host,
        pushed: Pushed,
    ) -> Result<Self> {
        // The job has decided what to tolerate by the time a record comes here.
        let mut output =
            TableOutput::open(&JobOptions { on_error: OnError::Quarantine, ..options.job.clone() }, files, host)?;
        if options.product == Product::Messages {
            output.begin(&messages_schema())?;
        }
        let mut snapshot = None;
        if let Some(path) = options.save_snapshot.as_ref().filter(|_| !options.dry_run) {
            let job = JobOptions {
                output: Some(path.clone()),
                output_format: options.snapshot_format,
                default_format: Some(OutputFormat::Parquet),
                ..JobOptions::default()
            };
            snapshot.insert((TableOutput::open(&job, files, host)?, 0)).0.begin(&messages_schema())?;
        }
        Ok(Self { options, output, snapshot, outbox, packers: None, pushed, first_feature: 0 })
    }

    pub fn reject(&mut self, record: BadRecord) -> Result<()> {
        self.pushed.output.quarantined += 1;
        self.output.reject(record)
    }

    pub fn begin(&mut self, plan: &Plan) -> Result<()> {
        self.packers = Some([(); 2].map(|()| Packer::new(plan.layout.head(), self.options.intra_batch_size.get())));
        self.first_feature = self.pushed.features.len();
        self.pushed.features.extend(plan.features.iter().map(|feature| FeatureCount {
            entity: plan.entity.label.clone(),
            group: feature.spec.group.clone(),
            feature: feature.spec.label.clone(),
            values: 0,
            defaults: 0,
        }));
        if self.options.product == Product::Joined { self.output.begin(&joined_schema(plan)) } else { Ok(()) }
    }

    pub fn add(&mut self, Chunk { content, defaults, withheld }: Chunk) -> Result<()> {
        self.pushed.withheld += withheld;
        let [all, changed] = match content {
            Content::Table(batch) => return self.output.add(batch),
            Content::Entities(entities) => entities,
        };
        self.pushed.entities += changed.len() as u64;
        self.pushed.unchanged += (all.len() - changed.len()) as u64;
        for (count, defaults) in self.pushed.features[self.first_feature..].iter_mut().zip(defaults) {
            count.values += all.len() as u64;
            count.defaults += defaults;
        }
        let [for_snapshot, for_sending] =
            self.packers.as_mut().ok_or_else(|| Error::internal("no entity was begun"))?;
        let all = if self.snapshot.is_some() { all } else { all.slice(0, 0) };
        let messages = [for_snapshot.add(&all)?, for_sending.add(&changed)?];
        self.write(messages)
    }

    pub fn end(&mut self, rows_in: u64) -> Result<()> {
        self.pushed.rows_in += rows_in;
        self.packers.take().map_or(Ok(()), |packers| self.write(packers.map(Packer::finish)))
    }

    fn write(&mut self, [all, messages]: [BinaryArray; 2]) -> Result<()> {
        if let Some((snapshot, count)) = self.snapshot.as_mut().filter(|_| !all.is_empty()) {
            write_messages(snapshot, &all, std::mem::replace(count, *count + all.len() as u64))?;
        }
        if messages.is_empty() {
            return Ok(());
        }
        if self.options.product == Product::Messages {
            // A shard's ids are its own.
            let first = self.options.job.cluster.as_ref().map_or(0, |cluster| u64::from(cluster.shard) << 32);
            write_messages(&mut self.output, &messages, first + self.pushed.messages)?;
        }
        self.pushed.messages += messages.len() as u64;
        self.pushed.bytes += messages.value_data().len() as u64;
        let is_sent = self.options.sends();
        self.outbox.as_mut().map_or(Ok(()), |outbox| outbox.add(messages, is_sent))
    }

    /// The quarantine is safe before anything is sent, and the snapshot appears only once everything has been.
    pub fn finish(mut self, threads: usize, host: &dyn Host) -> Result<Pushed> {
        if self.options.dry_run {
            return Ok(self.pushed);
        }
        let mut output = self.output.commit()?;
        output.warnings.append(&mut self.pushed.output.warnings);
        self.outbox.filter(|_| self.options.sends()).map(|outbox| outbox.send(threads, host)).transpose()?;
        self.snapshot.map(|(snapshot, _)| snapshot.commit()).transpose()?;
        Ok(Pushed { output, ..self.pushed })
    }
}
