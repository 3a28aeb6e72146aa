//! Holds messages until all are known to be sound, and then hands them to the host as Kafka's record batches.
//!
//! Each piece is a batch after three little-endian numbers: its partition (i32, -1 for any), its entities (u32), and the
//! count of messages from which a later run must resume if this batch is not acknowledged (u64).

use std::num::NonZeroU32;
use std::sync::Arc;
use std::time::{SystemTime, UNIX_EPOCH};

use arrow_array::cast::AsArray;
use arrow_array::{Array, BinaryArray, RecordBatch};
use featureloop_common::hash::{hash_bytes, mix};
use featureloop_common::{Error, Result};
use featureloop_kafka::{BatchWriter, Compression, MOST_OVERHEAD, partition_of};
use featureloop_push::{Query, key_values};
use featureloop_tables::input::Input;
use serde::Deserialize;
use serde_json::json;

use super::messages::{self, Digesters, VALUE};
use crate::intake::{Faults, Intake};
use crate::ordered::{Emit, run_ordered};
use crate::spill::{SpillOptions, Store, Stored, unnamed};
use crate::{Host, JobOptions};

/// A checkpoint moves in steps of at most this.
const STEP_BYTES: usize = 4 << 20;

#[derive(Debug, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct KafkaOptions {
    partitions: NonZeroU32,
    compression: Compression,
    batch_size: usize,
    max_request_size: usize,
    /// In entities a second.
    rate_limit: Option<f64>,
    has_checkpoint: bool,
}

pub(super) struct Outbox<'a> {
    store: &'a Store<'a>,
    options: &'a KafkaOptions,
    held: Vec<Stored<'a>>,
    messages: usize,
    entities: usize,
    /// Of the entities' keys and values, in order, and of where messages end.
    fingerprint: u64,
    digesters: Digesters,
}

/// A record's key, and the entities of its value.
type Record<'q, 'e> = (Option<Vec<u8>>, &'q [&'e [u8]]);

/// The records of a message, each of which fits a request. One with a single entity has that one's key.
pub(super) fn records_of<'q, 'e>(query: &'q Query<'e>, max_request_size: usize) -> Result<Vec<Record<'q, 'e>>> {
    let longest_key =
        query.entities.iter().try_fold(0, |longest, entity| Ok::<_, Error>(key_of(entity)?.len().max(longest)))?;
    let runs = query.split(max_request_size.saturating_sub(MOST_OVERHEAD + longest_key))?;
    runs.into_iter().map(|run| Ok((if let [entity] = run { Some(key_of(entity)?) } else { None }, run))).collect()
}

fn key_of(entity: &[u8]) -> Result<Vec<u8>> {
    Ok(key_values(entity)?.join(&b'|'))
}

impl<'a> Outbox<'a> {
    pub fn new(store: &'a Store<'a>, options: &'a KafkaOptions) -> Self {
        Self {
            store,
            options,
            held: Vec::new(),
            messages: 0,
            entities: 0,
            fingerprint: 0,
            digesters: Digesters::default(),
        }
    }

    /// Checks messages, and with `is_kept`, holds them.
    pub fn add(&mut self, messages: BinaryArray, is_kept: bool) -> Result<()> {
        for row in 0..messages.len() {
            let query = Query::parse(messages.value(row))?;
            records_of(&query, self.options.max_request_size)?;
            self.entities += query.entities.len();
            if self.options.has_checkpoint {
                let digester = self.digesters.of(&query.head, None)?;
                self.fingerprint = mix(self.fingerprint ^ hash_bytes(&digester.label));
                for entity in query.entities {
                    self.fingerprint =
                        mix(mix(self.fingerprint ^ hash_bytes(&key_of(entity)?)) ^ digester.digest(entity)?);
                }
            }
        }
        self.messages += messages.len();
        if is_kept {
            self.held.push(self.store.put(unnamed(vec![Arc::new(messages)])?)?);
        }
        Ok(())
    }

    /// Asks the host how many messages an earlier run delivered, sends the rest, and waits until they are acknowledged.
    pub fn send(self, threads: usize, host: &dyn Host) -> Result<()> {
        let (options, monitor) = (self.options, host.monitor());
        let question = json!({ "messages": self.messages, "entities": self.entities, "fingerprint": format!("{:016x}", self.fingerprint) });
        let delivered: usize = serde_json::from_str(&host.ask(question.to_string())?).map_err(Error::internal)?;
        monitor.begin(self.held.iter().map(|stored| stored.bytes as u64).sum());
        // Under a rate limit, a step is a tenth of a second's worth.
        let paced = options
            .rate_limit
            .map_or(usize::MAX, |rate| (rate / 10.0 * self.messages as f64 / self.entities as f64) as usize);
        let mut end = 0;
        let steps = self.held.into_iter().flat_map(|stored| {
            let (start, rows) = (end, stored.rows);
            end += rows;
            let step = paced.min(STEP_BYTES * rows / stored.bytes).max(1);
            let (first, stored) = (delivered.saturating_sub(start).min(rows), Arc::new(stored));
            (first..rows).step_by(step).map(move |row| (stored.clone(), row, step.min(rows - row), start + row))
        });
        let mut loaded: Option<(Arc<Stored>, RecordBatch)> = None;
        let steps = steps.map(|(stored, row, length, position)| {
            let entry = match loaded.take() {
                Some(entry) if Arc::ptr_eq(&entry.0, &stored) => entry,
                _ => (stored.clone(), stored.load()?),
            };
            monitor.add_bytes((stored.bytes * length / stored.rows) as u64);
            Ok((loaded.insert(entry).1.column(0).as_binary::<i32>().slice(row, length), position))
        });
        let work = |(messages, position): (BinaryArray, usize), emit: Emit<Vec<Vec<u8>>>| {
            emit(batches_of(&messages, position, options)?)
        };
        run_ordered(
            threads,
            monitor,
            steps,
            || work,
            |pieces| pieces.into_iter().try_for_each(|piece| host.send(piece)),
        )?;
        host.ask("null".to_owned()).map(drop)
    }
}

fn batches_of(messages: &BinaryArray, position: usize, options: &KafkaOptions) -> Result<Vec<Vec<u8>>> {
    let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_millis() as i64;
    let limit = options.batch_size.min(options.max_request_size.saturating_sub(MOST_OVERHEAD));
    // One for each partition, after that of the records with no key; each with its count of entities.
    let mut writers: Vec<(BatchWriter, u32)> = (0..=options.partitions.get()).map(|_| Default::default()).collect();
    let mut pieces = Vec::new();
    let mut finish = |slot: usize, (writer, entities): &mut (BatchWriter, u32)| {
        let mut piece = [(slot as i32 - 1).to_le_bytes(), std::mem::take(entities).to_le_bytes()].concat();
        piece.extend((position as u64).to_le_bytes());
        writer.finish(options.compression, now, &mut piece).map(|()| pieces.push(piece))
    };
    for row in 0..messages.len() {
        let query = Query::parse(messages.value(row))?;
        for (key, run) in records_of(&query, options.max_request_size)? {
            let slot = key.as_ref().map_or(0, |key| 1 + partition_of(key, options.partitions.get()) as usize);
            let value = std::iter::once(&query.head[..]).chain(run.iter().copied());
            let size = value.clone().chain(key.as_deref()).map(<[u8]>::len).sum::<usize>();
            if writers[slot].0.size() > 0 && writers[slot].0.size() + size > limit {
                finish(slot, &mut writers[slot])?;
            }
            writers[slot].0.add(key.as_deref(), value);
            writers[slot].1 += run.len() as u32;
        }
    }
    writers
        .iter_mut()
        .enumerate()
        .filter(|(_, (writer, _))| writer.size() > 0)
        .try_for_each(|(slot, writer)| finish(slot, writer))?;
    Ok(pieces)
}

#[derive(Debug, Deserialize)]
pub struct SendOptions {
    kafka: KafkaOptions,
    #[serde(flatten)]
    spill: SpillOptions,
    #[serde(flatten)]
    job: JobOptions,
}

/// The job that sends a table of messages.
pub fn send_messages(inputs: &[Input], options: &SendOptions, host: &dyn Host) -> Result<()> {
    let (job, monitor) = (&options.job, host.monitor());
    let (tables, store) =
        (messages::open(inputs, job, monitor)?, Store::new(&options.spill, job.most_threads(), monitor)?);
    let intake = Intake::new(job.threads_for(tables.iter().map(|table| &table.file)), monitor);
    let convert = |batch: &RecordBatch, faults: &mut Faults| {
        let values = messages::values_of(batch)?;
        (0..values.len()).for_each(|row| {
            Query::parse(values.value(row)).err().into_iter().for_each(|error| faults.add(row, VALUE, error))
        });
        Ok(values)
    };
    let mut outbox = Outbox::new(&store, &options.kafka);
    monitor.begin(tables.iter().map(|table| table.file.size).sum());
    intake.read(&tables, convert, |values| outbox.add(values, true), |record| Err(record.error))?;
    outbox.send(intake.threads, host)
}
