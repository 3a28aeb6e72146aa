//! The outer join of an entity's sources.

use arrow_array::cast::AsArray;
use arrow_array::types::UInt64Type;
use arrow_array::{ArrayRef, BinaryArray, RecordBatch, UInt32Array, new_null_array};
use featureloop_common::{Code, Error, Result};
use featureloop_tables::read::{BadRecord, TableFile};

use super::plan::Plan;
use super::repeats::{Chooser, Entry, entries_of};
use super::source::{FIRST_FEATURE, IS_SOUND, KEY, Source, routes_of};
use super::{PushOptions, messages};
use crate::intake::{Faults, Intake, keep_rows};
use crate::ordered::{Emit, run_ordered};
use crate::spill::{Partition, Shuffle, Store, concat, routes, unnamed};

/// Some entities.
pub(super) struct Joined {
    pub keys: BinaryArray,
    /// For each side, its features, with a row for each entity.
    pub sides: Vec<Vec<ArrayRef>>,
    /// What the earlier push had for each entity, if there is one.
    pub earlier: Option<Vec<Option<u64>>>,
    pub withheld: u64,
}

pub(super) struct Joiner<'a> {
    pub plan: &'a Plan<'a>,
    pub sources: &'a [Source<'a>],
    pub earlier: Option<&'a [TableFile]>,
    pub options: &'a PushOptions,
    pub store: &'a Store<'a>,
    pub intake: &'a Intake<'a>,
}

impl Joiner<'_> {
    /// `prepare` runs on any thread. The entities come in an order that their keys decide. Gives the count of rows read.
    pub fn join<T>(
        &self,
        prepare: impl Fn(Joined) -> Result<T> + Sync,
        take: impl FnMut(T) -> Result<()> + Send,
        reject: &(dyn Fn(BadRecord) -> Result<()> + Sync),
    ) -> Result<u64> {
        let (intake, tables) = (self.intake, || {
            self.sources.iter().flat_map(|source| &source.tables).chain(self.earlier.into_iter().flatten())
        });
        let bytes = tables().map(|table| table.file.size).sum();
        // One source with no key twice has nothing to join, and keeps its own order.
        if let ([source], None) = (self.sources, self.earlier)
            && !self.options.is_stream
            && self.has_unique_keys(source)?
        {
            intake.monitor.begin(bytes);
            let convert = |batch: &RecordBatch, faults: &mut Faults| prepare(alone(source.convert(batch, faults)?)?);
            return Ok(intake.read(&source.tables, convert, take, reject)?.rows_in);
        }

        intake.monitor.begin(bytes);
        let (mut shuffle, mut rows_in) = (Shuffle::sized(self.store, &routes, 2 * bytes as usize, Vec::new()), 0);
        for (side, source) in self.sources.iter().enumerate() {
            let convert = |batch: &RecordBatch, faults: &mut Faults| source.convert(batch, faults);
            rows_in += intake.read(&source.tables, convert, |batch| shuffle.add(side, batch), reject)?.rows_in;
        }
        let digests = |batch: &RecordBatch, faults: &mut Faults| messages::digests(batch, &self.plan.digester, faults);
        let add = |batch| shuffle.add(self.sources.len(), batch);
        intake.read(self.earlier.unwrap_or_default(), digests, add, |record| Err(record.error))?;

        let partitions = shuffle.finish()?;
        intake.monitor.begin(partitions.total_bytes as u64);
        let work = |partition: Partition, emit: Emit<T>| {
            intake.monitor.add_bytes(partition.bytes() as u64);
            emit(prepare(self.join_partition(&partition)?)?)
        };
        run_ordered(self.options.spill.workers(intake.threads), intake.monitor, partitions, || work, take)
            .map(|()| rows_in)
    }

    /// By their hashes, so it may say no when they are.
    fn has_unique_keys(&self, source: &Source) -> Result<bool> {
        let mut shuffle = Shuffle::new(self.store, &routes);
        let convert = |batch: &RecordBatch, faults: &mut Faults| {
            let keys = source.read_keys(batch, faults)?;
            keep_rows(unnamed(vec![routes_of(&keys)])?, |row| faults.is_good()[row])
        };
        self.intake.monitor.begin(source.tables.iter().map(|table| table.file.size).sum());
        // Bad records are met again, in their turn.
        match self.intake.read(
            &source.key_tables(self.intake.monitor)?,
            convert,
            |batch| shuffle.add(0, batch),
            |_| Ok(()),
        ) {
            Err(error) if error.code() == Code::InvalidInput => return Ok(false),
            outcome => outcome?,
        };
        for partition in shuffle.finish()? {
            let mut hashes = partition?.whole(0)?.as_ref().map(routes).unwrap_or_default();
            hashes.sort_unstable();
            if hashes.windows(2).any(|pair| pair[0] == pair[1]) {
                return Ok(false);
            }
        }
        Ok(true)
    }

    fn join_partition(&self, partition: &Partition) -> Result<Joined> {
        let mut batches = Vec::new();
        for side in 0..self.sources.len() {
            batches.push(self.load(partition, side)?);
        }
        batches.push(partition.whole(self.sources.len())?);
        let mut entries: Vec<Entry> = batches
            .iter()
            .enumerate()
            .flat_map(|(side, batch)| batch.iter().flat_map(move |batch| entries_of(batch, side)))
            .collect();
        entries.sort_unstable();
        let choosers = (0..self.sources.len())
            .map(|side| batches[side].as_ref().map(|batch| Chooser::new(self, side, batch)).transpose());
        let choosers = choosers.collect::<Result<Vec<_>>>()?;
        let digests = batches[self.sources.len()].as_ref().map(|batch| batch.column(2).as_primitive::<UInt64Type>());

        let (mut keys, mut rows, mut earlier, mut withheld) =
            (Vec::new(), vec![Vec::new(); self.sources.len()], Vec::new(), 0);
        for entity in entries.chunk_by(|a, b| (a.route, a.key) == (b.route, b.key)) {
            let (current, before) = entity.split_at(entity.partition_point(|entry| entry.side < self.sources.len()));
            let is_sound =
                |entry: &Entry| choosers[entry.side].as_ref().is_none_or(|chooser| chooser.is_sound(entry.row));
            if current.is_empty() || !current.iter().all(is_sound) {
                withheld += u64::from(!current.is_empty());
                continue;
            }
            rows.iter_mut().for_each(|rows| rows.push(None));
            for own in current.chunk_by(|a, b| a.side == b.side) {
                rows[own[0].side][keys.len()] =
                    choosers[own[0].side].as_ref().map(|chooser| chooser.choose(own)).transpose()?;
            }
            keys.push(entity[0].key);
            earlier.push(before.last().zip(digests).map(|(entry, digests)| digests.value(entry.row as usize)));
        }
        let in_line =
            |(side, rows): (usize, Vec<_>)| self.in_line(side, batches[side].as_ref(), &rows.into_iter().collect());
        let sides = rows.into_iter().enumerate().map(in_line).collect::<Result<_>>()?;
        Ok(Joined {
            keys: BinaryArray::from_iter_values(keys),
            sides,
            earlier: self.earlier.map(|_| earlier),
            withheld,
        })
    }

    /// Rows lie anywhere in their batch. Fetched a column at a time, they miss the cache far less than an entity at a time.
    fn in_line(&self, side: usize, batch: Option<&RecordBatch>, rows: &UInt32Array) -> Result<Vec<ArrayRef>> {
        let Some(batch) = batch else {
            let features = self.plan.features_of(side);
            return Ok(features.map(|feature| new_null_array(&feature.kind.data_type(), rows.len())).collect());
        };
        arrow_select::take::take_arrays(&batch.columns()[FIRST_FEATURE..], rows, None).map_err(Error::internal)
    }

    /// A side is over the limit only if one key has very many rows, so those that cannot win are dropped between loads.
    fn load(&self, partition: &Partition, side: usize) -> Result<Option<RecordBatch>> {
        let mut loaded: Option<RecordBatch> = None;
        for load in partition.loads(side) {
            let contenders = loaded.map(|batch| Chooser::new(self, side, &batch)?.contenders()).transpose()?;
            loaded = concat(contenders.into_iter().chain([load?]).collect())?;
        }
        Ok(loaded)
    }
}

fn alone(batch: RecordBatch) -> Result<Joined> {
    let (rows, is_sound) = (batch.num_rows(), batch.column(IS_SOUND).as_boolean().clone());
    let batch = keep_rows(batch, |row| is_sound.value(row))?;
    let sides = vec![batch.columns()[FIRST_FEATURE..].to_vec()];
    Ok(Joined {
        keys: batch.column(KEY).as_binary().clone(),
        sides,
        earlier: None,
        withheld: (rows - batch.num_rows()) as u64,
    })
}
