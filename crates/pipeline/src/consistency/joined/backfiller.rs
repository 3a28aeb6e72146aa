//! Brings a group's events and the requests together by key, and the features back into the requests' order.

use std::ops::Range;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::UInt64Type;
use arrow_array::{Array, ArrayRef, BinaryArray, RecordBatch, UInt32Array, UInt64Array, new_empty_array};
use arrow_buffer::BooleanBufferBuilder;
use arrow_schema::{Field, SchemaRef};
use featureloop_common::hash::{hash_bytes, mix};
use featureloop_common::time::{DAY_NANOS, Instant};
use featureloop_common::words::{quoted, suggest};
use featureloop_common::{Code, Error, Result};
use featureloop_consistency::backfill::{Requests, Sight, Timeline};
use featureloop_tables::read::BadRecord;

use super::source::Source;
use crate::consistency::columns::read_column;
use crate::consistency::{MeasureOptions, keyed};
use crate::intake::{Faults, Intake, keep_rows, types_of};
use crate::keys::{KeyForm, Keys};
use crate::ordered::{Emit, run_ordered};
use crate::spill::{self, Partition, Partitions, Shuffle, Store, Stored, concat};

pub(super) const REQUESTS: usize = 0;
const EVENTS: usize = 1;

pub(super) type Reject<'a> = &'a mut (dyn FnMut(BadRecord) -> Result<()> + Send);

/// A batch of requests, each of which has a time.
pub(super) struct Held<'a> {
    pub stored: Stored<'a>,
    pub schema: SchemaRef,
}

impl<'a> Held<'a> {
    pub fn new(store: &'a Store<'a>, batch: RecordBatch) -> Result<Self> {
        Ok(Self { schema: batch.schema(), stored: store.put(batch)? })
    }
}

pub(super) struct Backfiller<'a> {
    pub store: &'a Store<'a>,
    pub intake: &'a Intake<'a>,
    pub options: &'a MeasureOptions,
    /// The requests' column.
    pub time: &'a str,
}

impl<'a> Backfiller<'a> {
    pub fn workers(&self) -> usize {
        self.options.spill.workers(self.intake.threads)
    }

    /// Gives a batch of the group's features for each batch of requests.
    pub fn backfill(&self, source: &Source, requests: &[&Held], reject: Reject) -> Result<Vec<Stored<'a>>> {
        let partitions = self.partition(source, requests, &[], source.group.lag, reject)?;
        let sight = Sight::of(source.group, self.options.job.text.calendar()?);
        // Spread over all keys, positions fill the shuffle's ranges evenly.
        let spread = u64::MAX / requests.iter().map(|held| held.stored.rows as u64).sum::<u64>().max(1);
        let work = |partition: Partition, emit: Emit<RecordBatch>| {
            sweep(source, &partition, |timeline, batch, requests, part| {
                let positions = keyed::columns(batch)[0].as_primitive::<UInt64Type>();
                let routes = requests.rows[part.clone()].iter().map(|&row| positions.value(row as usize) * spread);
                let routes: ArrayRef = Arc::new(UInt64Array::from_iter_values(routes));
                emit(spill::unnamed([vec![routes], timeline.features(requests, part, sight)?].concat())?)
            })
        };
        let mut by_position = Shuffle::new(self.store, &spill::routes);
        run_ordered(self.workers(), self.intake.monitor, partitions, || work, |batch| by_position.add(0, batch))?;

        let mut in_order = InOrder { partitions: by_position.finish()?, rest: None };
        let empty = || spill::unnamed(source.features.iter().map(|field| new_empty_array(field.data_type())).collect());
        requests.iter().map(|held| self.store.put(in_order.take(held.stored.rows)?.map_or_else(empty, Ok)?)).collect()
    }

    /// After its key and time, each request has its position among all, and then `carried`. Only the events that a
    /// request could see with a lag up to `longest_lag` are kept.
    pub fn partition(
        &self,
        source: &Source,
        requests: &[&Held],
        carried: &[Field],
        longest_lag: i64,
        reject: Reject,
    ) -> Result<Partitions<'a>> {
        let (text, group) = (&self.options.job.text, source.group);
        let [request_keys, event_keys] = keys_of(source, requests)?;
        let mut shuffle = Shuffle::new(self.store, &spill::routes);
        let (mut asked, mut position) = (KeyFilter::new(requests.iter().map(|held| held.stored.rows).sum()), 0);
        let (mut earliest, mut latest) = (i128::MAX, i128::MIN);
        for held in requests {
            let (batch, mut faults) = (held.stored.load()?, Faults::new(held.stored.rows));
            let (keys, times) = (
                request_keys.encode(&batch, text, &mut faults)?,
                keyed::read_times(&batch, self.time, text, &mut faults)?,
            );
            faults.into_first()?;
            let positions = position..position + batch.num_rows() as u64;
            let routes: Vec<u64> = keys
                .iter()
                .zip(positions.clone())
                .map(|(key, position)| key.map_or(mix(position), hash_bytes))
                .collect();
            routes.iter().for_each(|&route| asked.add(route));
            for time in times.iter().flatten() {
                (earliest, latest) = (earliest.min(time.as_nanos()), latest.max(time.as_nanos()));
            }
            position = positions.end;
            let positions: ArrayRef = Arc::new(UInt64Array::from_iter_values(positions));
            let columns = carried.iter().map(|field| read_column(&batch, field.name(), field));
            shuffle.add(
                REQUESTS,
                keyed::keyed(routes, keys, &times, [Ok(positions)].into_iter().chain(columns).collect::<Result<_>>()?)?,
            )?;
        }

        // A snapshot's midnight and a sawtooth's hop each reach up to a day further back, and a day may have 25 hours.
        let longest_window = group.features.iter().try_fold(0, |longest, feature| Some(feature.window?.max(longest)));
        let reach =
            longest_window.map(|window| i128::from(window) + i128::from(longest_lag) + i128::from(3 * DAY_NANOS));
        let seen = reach.map_or(i128::MIN, |reach| earliest - reach)..latest;
        let convert = |batch: &RecordBatch, faults: &mut Faults| {
            let (keys, times) =
                (event_keys.encode(batch, text, faults)?, keyed::require_times(batch, &group.time, text, faults)?);
            let routes: Vec<u64> = keys.iter().map(|key| hash_bytes(key.unwrap_or_default())).collect();
            let columns =
                source.columns.iter().map(|field| read_column(batch, field.name(), field)).collect::<Result<_>>()?;
            let is_kept = |row: usize| {
                faults.is_good()[row]
                    && keys.is_valid(row)
                    && asked.may_have(routes[row])
                    && times[row].is_some_and(|time| seen.contains(&time.as_nanos()))
            };
            keep_rows(keyed::keyed(routes.clone(), keys.clone(), &times, columns)?, is_kept)
        };
        self.intake.read(&source.tables, convert, |batch| shuffle.add(EVENTS, batch), reject)?;
        shuffle.finish()
    }
}

/// Sorts a partition, and gives `visit` each batch of its requests, a part at a time.
pub(super) fn sweep(
    source: &Source,
    partition: &Partition,
    mut visit: impl FnMut(&Timeline, &RecordBatch, &Requests, Range<usize>) -> Result<()>,
) -> Result<()> {
    let no_events = || {
        let columns = source.columns.iter().map(|field| new_empty_array(field.data_type())).collect();
        keyed::keyed(Vec::new(), BinaryArray::new_null(0), &[], columns)
    };
    fn nanos(batch: &RecordBatch) -> impl Iterator<Item = i128> {
        keyed::times(batch).map(|time| time.map_or(0, Instant::as_nanos))
    }
    let events = partition.whole(EVENTS)?.map_or_else(no_events, Ok)?;
    let timeline = Timeline::new(source.group, keyed::keys(&events), nanos(&events), keyed::columns(&events))?;
    for batch in partition.loads(REQUESTS) {
        let batch = batch?;
        let requests = timeline.sort(keyed::keys(&batch), nanos(&batch));
        timeline.parts(&requests).try_for_each(|part| visit(&timeline, &batch, &requests, part))?;
    }
    Ok(())
}

/// As the requests and the events have them.
fn keys_of(source: &Source, requests: &[&Held]) -> Result<[Keys; 2]> {
    let mut keys = [Keys(Vec::new()), Keys(Vec::new())];
    for (name, column) in &source.group.keys {
        let asked = || requests.iter().filter_map(|held| Some(held.schema.column_with_name(name)?.1.data_type()));
        if let (None, Some(first)) = (asked().next(), requests.first()) {
            let reason = format!(
                "the requests have no key {}, which the group {} needs",
                quoted(name),
                quoted(&source.group.name)
            );
            return Err(Error::new(Code::InvalidInput, reason)
                .hint(suggest(name, first.schema.fields().iter().map(|field| field.name().as_str()))));
        }
        let form = KeyForm::of(name, asked().chain(types_of(&source.tables, column)))?;
        keys[REQUESTS].0.push((name.clone(), form));
        keys[EVENTS].0.push((column.clone(), form));
    }
    Ok(keys)
}

/// A bit for each hash. It lets a few other keys through, whose events no request then reads.
struct KeyFilter(BooleanBufferBuilder);

impl KeyFilter {
    fn new(keys: usize) -> Self {
        let mut bits = BooleanBufferBuilder::new(0);
        bits.append_n(keys.saturating_mul(32).clamp(64, 1 << 28).next_power_of_two(), false);
        Self(bits)
    }

    fn add(&mut self, hash: u64) {
        self.0.set_bit(hash as usize & (self.0.len() - 1), true);
    }

    fn may_have(&self, hash: u64) -> bool {
        self.0.get_bit(hash as usize & (self.0.len() - 1))
    }
}

/// Hands out rows in the order of their routes, without those.
struct InOrder<'a> {
    partitions: Partitions<'a>,
    /// Of the partition that is open.
    rest: Option<RecordBatch>,
}

impl InOrder<'_> {
    fn take(&mut self, mut rows: usize) -> Result<Option<RecordBatch>> {
        let mut parts = Vec::new();
        while rows > 0 {
            let batch = self.rest.take().map_or_else(|| self.sort_next(), Ok)?;
            let count = rows.min(batch.num_rows());
            self.rest = (count < batch.num_rows()).then(|| batch.slice(count, batch.num_rows() - count));
            parts.push(batch.slice(0, count));
            rows -= count;
        }
        concat(parts)
    }

    fn sort_next(&mut self) -> Result<RecordBatch> {
        let batch = self.partitions.next().map(|partition| partition?.whole(0)).transpose()?.flatten();
        let batch = batch.ok_or_else(|| Error::internal("some requests got no features"))?;
        let mut order: Vec<(u64, u32)> = spill::routes(&batch).into_iter().zip(0..).collect();
        order.sort_unstable();
        let order = UInt32Array::from_iter_values(order.into_iter().map(|(_, row)| row));
        spill::unnamed(arrow_select::take::take_arrays(&batch.columns()[1..], &order, None).map_err(Error::internal)?)
    }
}
